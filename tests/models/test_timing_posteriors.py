"""Fits with after= or time=, against the enumeration of every radius and window."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit
from support.data import XY, scatter, sources
from support.densities import spherical
from support.fits import quiet_fit
from support.needs import needs_cases
from support.studies import matched

import stancp
from reference import cases, studies, timing

pytestmark = pytest.mark.long

BOUNDS, PLACES, TIMES, FEW = (0.1, 0.5), 10, 6, sources(3)
CANDIDATES = pd.DataFrame({"x": [0.5, 0.7], "y": [0.5, 0.7]})
SDS = {"beta": 2, "effect": 1, "near": 0.7}
AFTER, ONSET, EPISODE = {"after": "after"}, {"time": "t"}, {"time": "t", "timing": "episode"}


@dataclass
class Design:
    """`size` is an effect for which the enumeration gives a Bayes factor between 5 and 50."""

    terms: str
    options: dict
    size: float
    family: str = "gaussian"
    near: bool = True
    columns: list = field(default_factory=lambda: ["one"])  # of X
    ess: int = 1000


BUFFERS, WITH_AFTER = {"sources": FEW}, ["one", "after"]
DESIGNS = {
    "after": Design("1", AFTER, 0.6, columns=WITH_AFTER),
    "after_fading": Design("1", AFTER | {"kernel": "fading"}, 0.6, columns=WITH_AFTER),
    "after_any_strata": Design("strata(place)", AFTER | {"kernel": "any"}, 0.75, near=False, columns=["after"]),
    "after_candidates": Design("(1 | place)", AFTER | {"candidates": CANDIDATES}, 0.6, columns=WITH_AFTER),
    "after_counts": Design("strata(t)", AFTER, 0.6, "poisson", columns=[]),
    "buffers": Design("1", AFTER | BUFFERS, 0.6, columns=WITH_AFTER),
    "buffers_groups": Design("(1 | place)", AFTER | BUFFERS, 0.6, columns=WITH_AFTER),
    "buffers_counts": Design("strata(place)", AFTER | BUFFERS, 0.45, "poisson", near=False, columns=["after"]),
    "onset": Design("t", ONSET, 0.6, columns=["one", "t"]),
    "onset_field": Design("1", ONSET | {"spatial": True}, 0.75),
    "onset_strata": Design("strata(place)", ONSET, 0.9, near=False, columns=[]),
    # At an ESS of 1,000 its onsets' probabilities vary between seeds by half the tolerance.
    "onset_sets": Design("strata(set)", ONSET, 1.5, "bernoulli", columns=[], ess=6000),
    "episode": Design("1", EPISODE, 0.68, "poisson"),
    "episode_groups": Design("(1 | place)", EPISODE | {"longest": 2}, 0.75),
    "episode_candidates": Design("strata(place)", EPISODE | {"candidates": CANDIDATES}, 0.75, "poisson", False, []),
    "episode_dispersed": Design("1", EPISODE | {"longest": 2, "dispersion": (5, 7)}, 0.75, "negative_binomial"),
}
WITH_NO_EFFECT = ["after", "after_fading", "buffers", "buffers_counts", "onset", "onset_strata", "episode"]


def panel(design, size):
    """The places near the source always differ. The effect starts at the fourth time, and an episode lasts for two."""
    rows = PLACES * TIMES * (3 if design.family == "bernoulli" else 1)
    data, rng = scatter(rows=rows, places=PLACES), np.random.default_rng(1)
    data = data.assign(t=data.index // PLACES % TIMES, set=rng.permutation(rows) // 3, one=1)
    data["after"] = 1 * (data.t >= 3)
    active = data.t.between(3, 4 if "timing" in design.options else 5)
    exposure = np.sum(among(data, FEW) < 0.3, axis=1) if "sources" in design.options else data.d < 0.35
    eta, level = (0.4 + size * active) * exposure, rng.uniform(size=rows)
    if design.family == "bernoulli":
        return matched(data.assign(s=data.set), eta)
    outcome = {
        "gaussian": stats.norm(eta, 0.5),
        "poisson": stats.poisson(np.exp(1 + eta)),
        "negative_binomial": stats.nbinom(6, expit(-eta)),
    }
    return data.assign(out=outcome[design.family].ppf(level))


def among(data, others):
    return cdist(data[["x", "y"]], others[["x", "y"]])


def build(design, size):
    priors = {name: stancp.Normal(0, SDS[name]) for name in ("effect", "near")[: 1 + design.near]}
    if design.columns:
        priors["beta"] = stancp.Normal(0, SDS["beta"])
    if design.family == "gaussian":
        priors["noise_var"] = stancp.InverseGamma(4, 1)
    if "spatial" in design.options:  # narrow, to keep the reference's grid small
        priors |= {"spatial_var": stancp.InverseGamma(15, 3), "spatial_decay": stancp.Gamma(15, 8)}
    options = XY | {"family": design.family, "spatial": False, "radius": BOUNDS, "priors": priors} | design.options
    if "sources" in options:
        return stancp.Buffers(f"out ~ {design.terms}", panel(design, size), **options)
    source = None if "candidates" in options else (0.5, 0.5)
    return stancp.Spillover(f"out ~ {design.terms}", panel(design, size), source=source, **options)


def shapes_of(data, options):
    if "candidates" in options:
        each = {k: studies.steps(among(data, CANDIDATES)[:, [k]], BOUNDS) for k in (0, 1)}
        return studies.either("candidate", each)
    if "kernel" in options:
        return (studies.any_shape if options["kernel"] == "any" else studies.fading)(data.d.to_numpy(), BOUNDS)
    return studies.steps(among(data, FEW) if "sources" in options else data[["d"]].to_numpy(), BOUNDS)


def integrals_of(design, model):
    data, y = model.data, model.data.out.to_numpy()
    X = data[design.columns].to_numpy(float)
    stratum = data[design.terms[7:-1]] if "strata" in design.terms else None
    if design.family == "gaussian":
        apart = among(data, data)

        def covariance(at):
            total = SDS["beta"] ** 2 * X @ X.T + at["noise_var"] * np.eye(len(y))
            if "spatial_var" in at:
                total += at["spatial_var"] * spherical(at["spatial_decay"] * apart / apart.max())
            return total + at.get("group_var[place]", 0) * (apart == 0)

        priors = {name: prior for name, prior in model.priors.items() if "_var" in name or "decay" in name}
        return timing.gaussian(y, covariance, priors, None if stratum is None else studies.contrasts(stratum))
    if stratum is not None:
        members = pd.get_dummies(stratum).to_numpy(float)
        log_liks = [lambda eta: eta @ y - np.log(np.exp(eta) @ members) @ (y @ members)]
    elif design.family == "poisson":
        log_liks = [lambda eta: eta @ y - np.exp(eta).sum(axis=-1)]
    else:
        log_liks = [negative_binomial(y, r) for r in (5, 6, 7)]
    return timing.by_quadrature(log_liks, X, SDS["beta"])


def negative_binomial(y, r):
    at_0 = stats.nbinom.logpmf(y, r, 0.5).sum()
    return lambda eta: at_0 + eta @ y + (log_expit(-eta) + np.log(2)) @ (y + r)


def enumerated(design, model):
    data, options = model.data, design.options
    longest = options.get("longest", TIMES // 2) if "timing" in options else None
    times = timing.known_start(data.after) if "after" in options else timing.windows(data.t.to_numpy(), longest)
    sds = {name: SDS[name] / getattr(model, "exposure_scale", 1) for name in ("effect", "near")[: 1 + design.near]}
    return timing.posterior(integrals_of(design, model), shapes_of(data, options), times, sds)


@pytest.mark.parametrize(
    ("name", "has_effect"), [(name, True) for name in DESIGNS] + [(name, False) for name in WITH_NO_EFFECT]
)
def test_against_enumeration(name, has_effect):
    design = DESIGNS[name]
    model = build(design, design.size * has_effect)
    exact, fit = enumerated(design, model), quiet_fit(model, chains=2, ess=design.ess, cores=1)
    assert (5 < np.exp(exact.log_bayes_factor) < 50) == has_effect

    means = fit.summary()["mean"].rename(lambda name: name.removesuffix("[Intercept]"))
    errors = ((means - exact.mean) / exact.sd).dropna()
    assert set(errors.index) == {"effect", "radius"} | ({"near"} if design.near else set())
    assert errors.abs().max() < 0.15, errors
    assert fit.support.log_bayes_factor == pytest.approx(exact.log_bayes_factor, abs=0.2) and not fit.support.bound
    if "candidates" in design.options:
        np.testing.assert_allclose(fit.sources().probability, exact.chance_of("candidate"), atol=0.03)
    if "sharp_edge" in exact.mean:
        assert fit.sharp_edge == pytest.approx(exact.mean["sharp_edge"], abs=0.05)
    if "time" in design.options:
        onsets, chances = fit.onsets().set_index("time"), exact.chances
        assert list(onsets.index) == [1, 2, 3, 4, 5]
        np.testing.assert_allclose(onsets.probability, exact.chance_of("onset"), atol=0.03)
        drawn = np.mean(fit.posterior["first_time"][:, None] - 1 == [1, 2, 3, 4, 5], axis=0)
        np.testing.assert_allclose(drawn, exact.chance_of("onset"), atol=0.05)
    if "timing" in design.options:
        inside = [chances.chance[(chances.onset <= t) & (t <= chances.end)].sum() for t in onsets.index]
        np.testing.assert_allclose(onsets[["p_end", "p_inside"]], np.c_[exact.chance_of("end"), inside], atol=0.03)


INCINERATOR = "log(price) ~ age + I(age^2) + log(intst) + log(land) + log(area) + rooms + baths"
PRICES = {"family": "gaussian", "spatial": False}


@needs_cases
@pytest.mark.parametrize(
    ("case", "formula", "options", "mean", "sd"),
    [
        ("incinerator_prices", INCINERATOR, {"distance": "dist", "after": "y81", "radius": 15840}, -0.1315, 0.052),
        (
            "ring_prices",
            "log_price ~ strata(site_year)",
            {"distance": "distance", "after": "post", "radius": 0.11111},
            -0.0595,
            0.022,
        ),
    ],
    ids=["incinerator", "ring"],
)
def test_published_differences_in_differences(case, formula, options, mean, sd):
    model = stancp.Spillover(formula, cases.table(case), **PRICES, **options, default_priors="published")
    effect = quiet_fit(model, chains=2, ess=1000, cores=1).summary().loc["effect"]
    assert effect["mean"] == pytest.approx(mean, abs=0.15 * sd) and effect["sd"] == pytest.approx(sd, rel=0.1)


@needs_cases
def test_the_incinerator_with_its_radius_free():
    own = {"distance": "dist", "after": "y81", "priors": dict.fromkeys(["effect", "near"], stancp.Normal(0, 0.25))}
    model = stancp.Spillover(INCINERATOR, cases.table("incinerator_prices"), **PRICES, **own)
    fit = quiet_fit(model, chains=2, ess=1000, cores=1)
    assert fit.posterior["effect"].mean() == pytest.approx(-0.078, abs=0.15 * 0.068)
    assert fit.support.log_bayes_factor == pytest.approx(np.log(0.68), abs=0.2)


@needs_cases
def test_new_mexico():
    where = {"coords": ("lon", "lat"), "lonlat": True, "source": (-106.2983, 35.8817), "spatial": False}
    own = {"family": "poisson", "time": "year", "priors": {"effect": stancp.Normal(0, 1)}}
    model = stancp.Spillover(
        "cases ~ factor(county) + offset(log(expected))", cases.table("new_mexico"), **where, **own
    )
    fit = quiet_fit(model, chains=2, ess=1000, cores=1)
    chance = fit.onsets().set_index("time").probability
    assert chance.idxmax() == 1985 and chance.max() == pytest.approx(0.31, abs=0.03)
    assert fit.support.log_bayes_factor == pytest.approx(np.log(0.95), abs=0.2)
