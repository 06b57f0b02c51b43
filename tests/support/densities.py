"""Log densities from SciPy, and their comparison with a Stan program's."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

from .data import R_BOUNDS


def log_pmf(family, data, eta, nuisance):
    """Each row's log likelihood from SciPy. `eta` lacks the offset, and may have leading axes."""
    y, eta = data["out"].to_numpy(), eta + data["shift"].to_numpy()
    if family == "gaussian":
        return stats.norm.logpdf(y, eta, np.sqrt(nuisance))
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(eta))
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, nuisance, expit(-eta))
    return stats.binom.logpmf(y, data["n"].to_numpy() if family == "binomial" else 1, expit(eta))


def sum_over_nuisance(family, values, sampled, log_joint):
    """The published priors of the coefficients and nuisance, with `log_joint(coef, nuisance)`, summed over r."""
    terms = []
    for nuisance in (
        range(R_BOUNDS[0], R_BOUNDS[1] + 1) if family == "negative_binomial" else values["noise_var"] or [1]
    ):
        coef = np.array(sampled)
        coef[0] -= np.log(nuisance) if family == "negative_binomial" else 0
        prior = stats.invgamma.logpdf(nuisance, 0.01, scale=0.01) if family == "gaussian" else 0
        terms.append(prior + stats.norm.logpdf(coef, 0, 100).sum() + log_joint(coef, nuisance))
    return logsumexp(terms)


def integrate_dial(log_density, r_bounds, order):
    """The log of the integral over the dial, by Gauss-Legendre between half-integers, where the window of r moves."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    dials = np.add.outer(np.arange(r_bounds[0], r_bounds[1] + 1), nodes / 2).ravel()
    return logsumexp([log_density(dial) for dial in dials], b=np.resize(weights / 2, len(dials)))


def stan_log_density(density, values):
    """A program's log density on the constrained scale, with the negative binomial's dial integrated out."""
    if len(values.get("dial", ())):
        return integrate_dial(lambda dial: _constrained(density, values | {"dial": [dial]}), R_BOUNDS, order=12)
    return _constrained(density, values)


def _constrained(density, values):
    point = density.unconstrain(values)
    # Every transform is elementwise, so one difference gives all their slopes.
    ahead, behind = (
        density.unconstrain({name: np.add(value, step) for name, value in values.items()}) for step in (1e-6, -1e-6)
    )
    return density(point)[0] + np.log((ahead - behind) / 2e-6).sum()


def assert_gradient(density, point):
    """The engine's gradient agrees with central differences along a random direction."""
    step = 1e-6 * np.random.default_rng(4).normal(size=len(point))
    slope = (density(point + step)[0] - density(point - step)[0]) / 2e-6
    assert density(point)[1] @ step / 1e-6 == pytest.approx(slope, rel=1e-4, abs=1e-4)


def assert_same_density(model, reference, data=None, points=3, spread=None):
    """The program's log density and `reference(values)` differ by a constant over some random points."""
    density = model.density(data)
    rng, gaps = np.random.default_rng(3), []
    for values in model.starts(points, rng).inits:
        values |= {name: rng.normal(0, sd, np.shape(values[name])) for name, sd in (spread or {}).items()}
        gaps.append(stan_log_density(density, values) - reference(values))
    assert np.isfinite(gaps).all()
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=2e-6)
    assert_gradient(density, density.unconstrain(values))


def spherical(u):
    return np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)


def local_kriging(correlation, points, knots, at_knots):
    """Means and left-out variances from each point's four nearest knots, one dense solve at a time."""
    result = []
    for point in points:
        near = np.argsort(cdist([point], knots)[0])[:4]
        link = correlation(cdist([point], knots[near])[0])
        weight = np.linalg.solve(correlation(cdist(knots[near], knots[near])) + 1e-8 * np.eye(len(near)), link)
        result.append((weight @ at_knots[near], 1 + 1e-8 - weight @ link))
    return np.transpose(result)
