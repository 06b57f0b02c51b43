"""Bayes factors against quadrature, and the words that go with them."""

import itertools

import numpy as np
import pytest
from scipy import signal, stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from support.data import FAMILIES, R_BOUNDS, XY, exposed, family_arguments, lattice, scatter, sources
from support.densities import log_pmf, spherical
from support.fits import quiet_fit

import stancp
from reference import exact_boundaries, quadrature
from stancp.core.evidence import from_draws, until_settled
from stancp.core.radius import Radius

NOISE = stancp.InverseGamma(3, 1)
PRIORS = {"beta": stancp.Normal(0, 2), "effect": stancp.Normal(0, 1)}
WIDTHS = (1, 0.5, 2)
pytestmark = pytest.mark.slow


def grid(prior, size=25):
    """Equally likely values."""
    return prior.scipy().ppf((np.arange(size) + 0.5) / size)


def gaussian(data, exposures, log_prior, effect_sd, fields=(0,)):
    noise, X = np.geomspace(0.08, 1.2, 22), np.c_[np.ones(len(data)), data.x1]
    covariances = [field + v * np.eye(len(data)) for field in fields for v in noise]
    mass = np.tile(NOISE.scipy().logpdf(noise) + np.log(noise), len(fields))
    y = (data.out - data["shift"]).to_numpy()
    return [quadrature.gaussian(y, X, 2, exposures, log_prior, w * effect_sd, covariances, mass) for w in WIDTHS]


def from_the_prior(data, batches, effect_sd, rng):
    """`gaussian` over equal batches of exposures from the prior.

    A few draws in a million can carry the sum, so each is kept with a chance that grows with its fit, and reweighted.
    """
    X = np.c_[np.ones(len(data)), data.x1]
    residuals = np.eye(len(data)) - X @ np.linalg.pinv(X)
    y = residuals @ (data.out - data["shift"]).to_numpy()
    kept, log_weights = [], []
    for batch in batches:
        rough = 0.5 * (batch @ y / y.std()) ** 2 / (np.sum(batch @ residuals * batch, axis=1) + effect_sd**-2)
        chance = np.minimum(300 * softmax(rough), 1)
        keep = rng.uniform(size=len(batch)) < chance
        kept.append(batch[keep])
        log_weights.append(-np.log(chance[keep] * len(batch)))
    return gaussian(data, np.vstack(kept), np.concatenate(log_weights) - np.log(len(kept)), effect_sd)


def assert_evidence(model, exact, draws=500):
    """`draws` should leave a Monte Carlo error well under the tolerance: a seed's chains differ between processors."""
    fit = quiet_fit(model, draws=draws)
    table = fit.evidence()
    assert max(np.abs(exact)) < 6 and (table["bound"] == "").all()
    np.testing.assert_allclose(np.log(table["bayes_factor"]), exact, atol=0.15)
    assert fit.no_effect(0.8) == pytest.approx(1 / (1 + table["bayes_factor"].iloc[0] / 4))
    assert fit.no_effect() == pytest.approx(1 - table["posterior"].iloc[0])


@pytest.mark.parametrize("effect", [0, 0.55])
@pytest.mark.parametrize("family", FAMILIES[1:])
def test_spillover_counts(family, effect):
    data = scatter(family, 80, effect=effect)
    model = stancp.Spillover("out ~ 1", data, distance="d", spatial=False, priors=PRIORS, **family_arguments(family))
    r = range(R_BOUNDS[0], R_BOUNDS[1] + 1) if family == "negative_binomial" else [1]
    arguments = (lambda eta, r: log_pmf(family, data, eta, r), np.linspace(-5, 3, 201), 2)
    assert_evidence(model, [quadrature.counts(*arguments, *quadrature.steps(data.d.to_numpy()), w, r) for w in WIDTHS])


@pytest.mark.parametrize("knots", ["no field", None, 20])
@pytest.mark.long
def test_spillover_gaussian(knots):
    data = scatter(rows=40, places=20, effect=0.45 if knots == "no field" else 0.7)
    priors, fields = PRIORS | {"noise_var": NOISE}, [0]
    if spatial := knots != "no field":
        priors |= {"spatial_var": stancp.InverseGamma(6, 0.5), "spatial_decay": stancp.Gamma(4, 2)}
        apart = cdist(data[["x", "y"]], data[["x", "y"]])
        pairs = itertools.product(grid(priors["spatial_var"], 10), grid(priors["spatial_decay"], 10))
        fields = [variance * spherical(decay * apart / apart.max()) for variance, decay in pairs]
    own = {"spatial": spatial, "knots": knots if spatial else None, **family_arguments("gaussian")}
    model = stancp.Spillover("out ~ x1", data, **XY, distance="d", priors=priors, **own)
    assert_evidence(model, gaussian(data, *quadrature.steps(data.d.to_numpy()), 1, fields), 4000 if spatial else 500)


@pytest.mark.long
def test_a_search_over_many_candidates_is_paid_for():
    data, places = scatter(rows=40, effect=0.8), np.random.default_rng(0).uniform(size=(60, 2))
    own = {"spatial": False, "priors": PRIORS | {"noise_var": NOISE}, **family_arguments("gaussian")}
    exposures, log_priors = zip(*map(quadrature.steps, cdist(places, data[["x", "y"]])), strict=True)
    exact = gaussian(data, np.vstack(exposures), np.concatenate(log_priors) - np.log(60), 1)
    assert_evidence(stancp.Spillover("out ~ x1", data, **XY, candidates=places, **own), exact)


@pytest.mark.parametrize("kind", ["fixed", "single", "spatial"])
@pytest.mark.long
def test_buffers(kind):
    data, rng, size = exposed(effect=0.17), np.random.default_rng(1), 2000
    own = {"radius": 0.25 if kind == "fixed" else (0, 0.5), "radius_formula": "~ 1" if kind == "spatial" else None}
    priors = PRIORS | {"noise_var": NOISE}
    model = stancp.Buffers("out ~ x1", data, **XY, sources=sources(), offset="shift", priors=priors, **own)
    apart, effect_sd = cdist(*[data[["x", "y"]][:20]] * 2), 1 / model.exposure_scale

    def counts(radii):
        return (cdist(data[["x", "y"]], sources()) <= radii[:, data.place - 1, None]).sum(axis=2)

    def spatial_radii():
        sd, decay = rng.uniform(size=(size, 1)), rng.gamma(2, 2, (size, 1, 1)) / apart.max()
        field = (np.linalg.cholesky(np.exp(-decay * apart)) @ rng.normal(size=(size, 20, 1)))[..., 0]
        return 0.5 * stats.norm.cdf(np.sqrt(1 - sd**2) * rng.normal(size=(size, 1)) + sd * field)

    if kind == "spatial":
        exact = from_the_prior(data, (counts(spatial_radii()) for _ in range(100)), effect_sd, rng)
    else:
        radii = np.full((1, 20), 0.25) if kind == "fixed" else np.outer(np.linspace(0, 0.5, 1001), np.ones(20))
        exact = gaussian(data, counts(radii), -np.log(len(radii)), effect_sd)
    assert_evidence(model, exact)


@pytest.mark.long
@pytest.mark.parametrize("effect", [0, 0.4])
def test_directional(effect, monkeypatch):
    data, rng, size = scatter(rows=60, effect=effect), np.random.default_rng(1), 100_000 if effect else 2000
    if effect:  # a large Bayes factor rests on rare draws, and the usual 4,000 at most leave an error of 0.08
        monkeypatch.setattr("stancp.core.sources._STAGES", ((16_000, 96),))
    priors = PRIORS | {"noise_var": NOISE}
    model = stancp.Directional("out ~ x1", data, distance="d", angle="a", offset="shift", priors=priors)
    arcs = np.radians(np.abs((np.subtract.outer(*[data.a.to_numpy()] * 2) + 180) % 360 - 180))

    def inside(decay):
        eta = rng.normal(size=(size, 60)) @ np.linalg.cholesky(np.exp(-decay * arcs) + 1e-9 * np.eye(60)).T
        sd = np.sqrt(0.2 / rng.gamma(2, size=(size, 1)))
        return data.d.to_numpy() <= rng.uniform(0, data.d.max(), (size, 1)) * np.exp(sd * eta)

    exact = from_the_prior(data, map(inside, grid(stancp.Gamma(2, 2), 50)), 1, rng)
    assert_evidence(model, exact, 4000 if effect else 500)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_boundaries_against_draws_from_the_prior(family):
    (data, edges), rng, size = lattice(family, jump=0.8), np.random.default_rng(1), 200_000
    priors = {"beta": stancp.Normal(0, 1), "effect_var": stancp.InverseGamma(3, 0.4)}
    priors |= {"noise_var": NOISE} if family == "gaussian" else {}
    own = {"area": "area", "neighbors": edges, "concentration": 1, "priors": priors, **family_arguments(family)}
    fit = quiet_fit(stancp.Boundaries("out ~ 1", data, **own), draws=500)
    sticks = exact_boundaries.simulate_allocations(9, edges.to_numpy() - 1, 1.0, size=5000, seed=1)
    sticks = np.tile([np.unique(own, return_inverse=True)[1] for own in sticks], (40, 1))
    effects = np.take_along_axis(rng.normal(size=(size, 9)), sticks, 1) * np.sqrt(0.4 / rng.gamma(3, size=(size, 1)))
    beta, noise = rng.normal(size=(size, 1)), 1 / rng.gamma(3, size=(size, 1))
    null, *others = (logsumexp(log_pmf(family, data, beta + w * effects, noise).sum(axis=1)) for w in (0, *WIDTHS))
    np.testing.assert_allclose(fit.evidence()["log_bayes_factor"], np.subtract(others, null), atol=0.15)
    jumps = np.abs(np.diff(effects[:, fit.model.edges])[..., 0])
    for least in (None, 0.3):
        expected = np.mean(jumps > (least or 0), axis=0)
        np.testing.assert_allclose(fit.boundaries(min_jump=least)["prior_probability"], expected, atol=0.025)


def test_a_flat_map_looks_flat_and_a_step_is_found():
    def fit(jump):
        data, edges = lattice(side=5, jump=0)
        data["out"] = np.random.default_rng(2).poisson(60 * np.exp(jump * (np.arange(25) % 5 > 2)))
        return quiet_fit(stancp.Boundaries("out ~ 1", data, area="area", neighbors=edges), draws=300)

    flat, step = fit(0), fit(1)
    assert flat.boundaries()["probability"].median() > 0.5 > flat.tables()["jumps"]["probability"].max()
    assert "evidence against" in flat.verdict() and "none can be said" in flat.verdict()
    assert set(step.boundaries(fdr=0.01, min_jump=0.5)["a"]) == {3, 8, 13, 18, 23}
    assert step.evidence()["bound"].iloc[0] == ">" and "rate ratio" in step.answer()


def test_the_verdict_leads_and_a_vague_prior_is_named():
    def fit(effect, **own):
        model = stancp.Spillover(
            "out ~ x1", scatter("poisson", 150, effect=effect), distance="d", spatial=False, family="poisson", **own
        )
        return quiet_fit(model, draws=500)

    none, strong, vague = fit(0), fit(2), fit(0.65, priors={"effect": stancp.Normal(0, 1000)})
    assert "If there is an effect, it reaches" in none.verdict() and "rate ratio would be" in none.answer()
    assert str(strong).startswith("There is strong evidence of an effect (Bayes factor above")
    assert "If there is" not in strong.verdict() and strong.no_effect() < 0.01
    assert "vague prior" in str(vague) and "vague prior" not in str(none) + str(strong)


@pytest.mark.parametrize("prior", [stancp.Uniform(1, 3), stancp.Beta(2, 4), stancp.Gamma(2, 1)])
def test_systematic_radii_are_weighed_back_to_their_prior_from_any_start(prior):
    radius, rng = Radius(prior, (1, 3)), np.random.default_rng(0)
    own = rng.uniform(1, 3, 50)
    radii, log_ratio = radius.proposals(own, radius.ends_between(rng.normal(1.5, 0.05, 500)), 4000)
    law = stats.beta(2, 4, 1, 2) if isinstance(prior, stancp.Beta) else prior.scipy()
    np.testing.assert_array_equal(radii[:, 0], own)
    np.testing.assert_allclose(
        np.mean(radii * np.exp(log_ratio), axis=1), law.expect(lb=1, ub=3, conditional=True), rtol=0.01
    )


@pytest.mark.parametrize(("sd", "draws"), [(0.1, (120, 120)), (0.8, (500, 1500)), (2.5, (2000, 2000))])
def test_the_evidence_takes_each_draw_once_and_only_as_many_as_it_needs(sd, draws):
    log_given, asked = np.random.default_rng(0).normal(1 + sd**2 / 2, sd, (1, 4000)), []

    def given_at(chosen):
        asked.extend(chosen)
        return log_given[:, chosen]

    found = from_draws(until_settled(given_at, (4, 1000), 2000))["fitted prior"]
    assert draws[0] <= len(set(asked)) == len(asked) <= draws[1]
    assert found.log_bayes_factor == pytest.approx(1, abs=3 * found.error)


def test_the_evidence_stops_early_when_its_error_is_the_chains_drift():
    steps = np.random.default_rng(0).normal(0, 0.6 * np.sqrt(1 - 0.97**2), (4, 1200))
    log_given, asked = 1 + 0.6**2 / 2 + signal.lfilter([1], [1, -0.97], steps)[None, :, 200:], []

    def given_at(chosen):
        asked.extend(chosen)
        return log_given.reshape(1, -1)[:, chosen]

    found = from_draws(until_settled(given_at, (4, 1000), 4000))["fitted prior"]
    from_all = from_draws(log_given)["fitted prior"]
    assert len(asked) < 1000 and from_all.error > 0.05
    assert found.error < 1.25 * from_all.error
    assert found.log_bayes_factor == pytest.approx(from_all.log_bayes_factor, abs=0.6 * from_all.error)
