"""Small data sets, and ways to look inside a Stan program, for the tests of all models."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

import stancp
from benchmarks import cases
from stancp.engines.cmdstan import CmdStan

FAMILIES = ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial"]
R_BOUNDS = (2, 7)
XY = {"coords": ("x", "y"), "lonlat": False}


def _cmdstan_problem():
    try:
        CmdStan()
    except stancp.EngineError as error:
        return str(error)
    return ""


needs_cmdstan = pytest.mark.skipif(bool(_cmdstan_problem()), reason=f"needs CmdStan: {_cmdstan_problem()}")
needs_cases = pytest.mark.skipif(not cases.FOLDER.is_dir(), reason="needs the reference cases (STANCP_CASES)")
ENGINES = ["embedded", pytest.param("cmdstan", marks=needs_cmdstan)]


def quiet_fit(model, **options):
    """A fit that is not meant to converge, or whose warnings the test reads from diagnostics()."""
    with warnings.catch_warnings(action="ignore", category=stancp.FitWarning):
        return model.fit(**{"seed": 1, "progress": False, "engine": "embedded"} | options)


def short_fit(model, **options):
    return quiet_fit(model, **{"chains": 2, "draws": 60, "warmup": 60, "max_treedepth": 6} | options)


def outcome(family, eta, rng):
    """Columns `out`, `n` (trials) and `shift` (an offset) for a predictor."""
    shift, n = rng.normal(0, 0.2, len(eta)), rng.integers(1, 6, len(eta))
    eta = eta + shift
    out = {
        "gaussian": lambda: rng.normal(eta, 0.5),
        "bernoulli": lambda: rng.binomial(1, expit(eta)),
        "binomial": lambda: rng.binomial(n, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negative_binomial": lambda: rng.negative_binomial(4, expit(-eta)),
    }[family]()
    return {"out": out, "n": n, "shift": shift}


def family_arguments(family):
    own = {"binomial": {"trials": "n"}, "negative_binomial": {"dispersion": R_BOUNDS}}
    return {"family": family, "offset": "shift"} | own.get(family, {})


def scatter(family="gaussian", rows=40, places=None, seed=0, effect=1.0):
    """Rows on the unit square, with an effect within 0.35 of its centre."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(places or rows, 2))
    place = np.arange(rows) % len(points)
    data = pd.DataFrame(points[place], columns=["x", "y"]).assign(x1=rng.normal(1, 1, rows), place=place + 1)
    data["w"] = rng.normal(size=len(points))[place]
    data["d"] = np.hypot(data.x - 0.5, data.y - 0.5)
    data["a"] = np.degrees(np.arctan2(data.y - 0.5, data.x - 0.5))
    return data.assign(**outcome(family, -0.5 + 0.3 * data.x1.to_numpy() + effect * (data.d.to_numpy() < 0.35), rng))


def sources(count=12, seed=5):
    return pd.DataFrame(np.random.default_rng(seed).uniform(size=(count, 2)), columns=["x", "y"])


def exposed(family="gaussian", rows=60, places=20, seed=0, effect=0.5, radius=0.25):
    data = scatter(family, rows, places, seed)
    count = (cdist(data[["x", "y"]], sources()) <= radius).sum(axis=1)
    return data.assign(**outcome(family, -0.8 + 0.3 * data.x1.to_numpy() + effect * count, np.random.default_rng(seed)))


def lattice(family="poisson", side=3, seed=0, jump=1.0):
    """Areas on a square grid, with a jump between its left and right, and their edges."""
    rng, ids = np.random.default_rng(seed), np.arange(side * side).reshape(side, side) + 1
    pairs = np.vstack([np.c_[ids[:, :-1].ravel(), ids[:, 1:].ravel()], np.c_[ids[:-1].ravel(), ids[1:].ravel()]])
    data = pd.DataFrame({"area": ids.ravel(), "x1": rng.normal(size=side * side)})
    eta = 0.8 + 0.3 * data.x1.to_numpy() + jump * (np.arange(side * side) % side >= side / 2)
    return data.assign(**outcome(family, eta - 1.3 * (family != "poisson"), rng)), pd.DataFrame(
        pairs, columns=["a", "b"]
    )


def panel(sites=4, times=7, seed=0, shift=0.0, missing=0):
    rng = np.random.default_rng(seed)
    points, when = rng.uniform(size=(sites, 2)), np.sort(rng.uniform(0, 5, times))
    data = pd.DataFrame(np.tile(points, (times, 1)), columns=["x", "y"]).assign(t=np.repeat(when, sites))
    data["x1"] = rng.normal(1, 1, len(data))
    data["out"] = 0.3 * data.x1 + shift * (data.t > when[times // 2]) + rng.normal(size=len(data))
    return data.sample(len(data) - missing, random_state=seed)


def small_models():
    """One small model of each kind, with its latent parts switched on."""
    areas, edges = lattice()
    return {
        "spillover": stancp.Spillover(
            "out ~ x1", scatter("poisson", 40, 12), **XY, source=(0.5, 0.5), family="poisson"
        ),
        "directional": stancp.Directional("out ~ x1", scatter(rows=60), **XY, source=(0.5, 0.5), knots=6),
        "buffers": stancp.Buffers(
            "out ~ x1", exposed(), **XY, sources=sources(), radius=(0, 0.5), radius_formula="~ w", knots=8
        ),
        "boundaries": stancp.Boundaries("out ~ x1", areas, area="area", neighbors=edges),
        "spacetime": stancp.SpaceTime("out ~ x1", panel(shift=3, missing=2), **XY, time="t"),
    }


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


def stan_log_density(density, values):
    """A program's log density on the constrained scale, with the negative binomial's dial integrated out."""
    if len(values.get("dial", ())):
        # Gauss-Legendre between half-integers, where the window of r moves
        nodes, weights = np.polynomial.legendre.leggauss(12)
        dials = np.add.outer(np.arange(R_BOUNDS[0], R_BOUNDS[1] + 1), nodes / 2).ravel()
        heights = [_constrained(density, values | {"dial": [dial]}) for dial in dials]
        return logsumexp(heights, b=np.resize(weights, len(dials)))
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
    density = model._density(data or model._stan_data)
    rng, gaps = np.random.default_rng(3), []
    for values in model._starts(points, rng).inits:
        values |= {name: rng.normal(0, sd, np.shape(values[name])) for name, sd in (spread or {}).items()}
        gaps.append(stan_log_density(density, values) - reference(values))
    assert np.isfinite(gaps).all()
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=2e-6)
    assert_gradient(density, density.unconstrain(values))


def assert_agrees(case, fit):
    assert cases.errors(case, fit).abs().max() <= 0.2
    assert fit.diagnostics()["max_r_hat"] <= 1.01


def monte_carlo_error(summary):
    """Stan gives none when a chain is constant, as a nearly certain change time may be; then take an ESS of 400."""
    return summary["mcse_mean"].fillna(summary["sd"] / 20)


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
