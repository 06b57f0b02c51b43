"""effect_within, and the sentence that ends a null verdict, against closed forms and quadrature."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp, softmax
from support.data import XY, scatter, sources
from support.densities import spherical
from support.designs import DESIGNS, fitted_design, panel
from support.fits import short_fit
from support.studies import matched

import stancp
from reference import studies
from stancp.cli import main
from stancp.core import within

pytestmark = pytest.mark.filterwarnings("ignore::stancp.FitWarning")

CENTRE = XY | {"source": (0.5, 0.5)}
PLAIN = CENTRE | {"spatial": False}
PRIORS = {"beta": stancp.Normal(0, 2), "effect": stancp.Normal(0, 1), "noise_var": stancp.InverseGamma(4, 1)}
GAUSSIAN = {"family": "gaussian", "priors": PRIORS}
FEW = sources(4)


def rough_fit(model):
    """Its draws give only the start of a search."""
    return short_fit(model, chains=1, draws=30, warmup=20, max_treedepth=3, cores=1, method="nuts")


def rows(count=48, places=None):
    data = scatter(rows=count, places=places)
    return data.assign(g=np.arange(count) % 8, s=np.arange(count) // 4)


def closed_form(model, shapes):
    data = model.data
    X, apart = data.assign(Intercept=1)[model.terms].to_numpy(), cdist(data[["x", "y"]], data[["x", "y"]])

    def covariance(at):
        groups = at.get("group_var[g]", 0) * np.equal.outer(*[data.g.to_numpy()] * 2)
        field = at.get("spatial_var", 0) * spherical(at.get("spatial_decay", 1) * apart / apart.max())
        return 2**2 * X @ X.T + at["noise_var"] * np.eye(len(X)) + groups + field

    priors = {name: prior for name, prior in model.priors.items() if re.match("noise|group|spatial", name)}
    basis = studies.contrasts(data.s) if "strata" in model.formula else None
    exact = studies.gaussian(
        data.out.to_numpy(), covariance, priors, 1 / getattr(model, "exposure_scale", 1), shapes, basis
    )
    return exact.mean["effect"], exact.sd["effect"]


def assert_agrees(table, mean, sd):
    assert abs(table["mean"].item() - mean) < 0.06 * sd and table["sd"].item() == pytest.approx(sd, rel=0.05)


def around_the_centre(data, radius):
    return studies.steps(data[["d"]].to_numpy(), radius)


def around_any_of_few(data, radius):
    apart = cdist(data[["x", "y"]], FEW)
    return studies.either("candidate", {k: studies.steps(apart[:, [k]], radius) for k in range(len(FEW))})


@pytest.mark.parametrize(
    ("build", "shapes"),
    [
        (lambda: stancp.Spillover("out ~ x1", rows(), **PLAIN, **GAUSSIAN, kernel="exponential"), around_the_centre),
        (lambda: stancp.Spillover("out ~ x1", rows(24, 16), **CENTRE, **GAUSSIAN), around_the_centre),
        (lambda: stancp.Spillover("out ~ (1 | g)", rows(), **PLAIN, **GAUSSIAN, kernel="fading"), around_the_centre),
        (
            lambda: stancp.Spillover("out ~ x1", rows(), **XY, candidates=FEW, spatial=False, **GAUSSIAN),
            around_any_of_few,
        ),
        (lambda: stancp.Directional("out ~ x1 + strata(s)", rows(), **CENTRE, knots=4, **GAUSSIAN), around_the_centre),
        (
            lambda: stancp.Buffers(
                "out ~ 1", rows(), **XY, sources=FEW, radius=(0, 0.2), exposure="spherical", **GAUSSIAN
            ),
            lambda data, radius: studies.steps(cdist(data[["x", "y"]], FEW), radius),
        ),
    ],
    ids=["a kernel", "a field", "groups", "candidates", "a circle and strata", "beyond a buffer's bounds"],
)
def test_a_gaussian_outcome_matches_the_closed_form(build, shapes):
    fit = rough_fit(model := build())
    assert_agrees(fit.effect_within(0.3), *closed_form(model, shapes(model.data, 0.3)))


def test_an_unknown_start_is_summed_over_beside_a_lasting_difference():
    data = panel(lambda data: data.near * (1 + 0.4 * data.later))
    priors = PRIORS | {"near": stancp.Normal(0, 0.5)}
    fit = rough_fit(stancp.Spillover("out ~ 1", data, **PLAIN, family="gaussian", priors=priors, time="t"))
    inside = 1.0 * (data.d <= 0.45).to_numpy()
    starts = studies.Shapes(
        inside * (data.t.to_numpy() >= np.arange(1, 10)[:, None]), pd.DataFrame({"chance": [1 / 9] * 9})
    )

    def covariance(at):
        return 2**2 + 0.5**2 * np.outer(inside, inside) + at["noise_var"] * np.eye(len(data))

    exact = studies.gaussian(data.out.to_numpy(), covariance, {"noise_var": PRIORS["noise_var"]}, 1, starts)
    assert_agrees(fit.effect_within(0.45), exact.mean["effect"], exact.sd["effect"])


def test_a_varying_effect_is_that_at_the_average_location():
    data = rows(200)
    count = (cdist(data[["x", "y"]], FEW) <= 0.3).sum(axis=1)
    data = data.assign(w=data.w + 3, out=data.out + count * data.w)
    model = stancp.Buffers(
        "out ~ 1", data, **XY, sources=FEW, radius=(0, 0.5), effect_formula="~ w", default_priors="published"
    )
    design = np.column_stack([np.ones(200), count, count * (data.w - data.w.mean())])
    coefficients, squares = np.linalg.lstsq(design, data.out)[:2]
    error = np.sqrt(squares[0] / 195 * np.linalg.inv(design.T @ design)[1, 1])
    assert_agrees(rough_fit(model).effect_within(0.3), coefficients[1], error)


def test_matched_sets_match_the_conditional_likelihood():
    data = matched(rows(), 0.5 * (rows().d <= 0.3))
    fit = rough_fit(stancp.Spillover("out ~ strata(s)", data, **PLAIN, priors={"effect": stancp.Normal(0, 1)}))
    exact = studies.conditional(data.out.to_numpy(), np.zeros(len(data)), data.s, 1, around_the_centre(data, 0.3))
    assert_agrees(fit.effect_within(0.3), exact.mean["effect"], exact.sd["effect"])


def by_quadrature(model, log_likelihood, log_mass):
    """The effect's mean, sd and 97.5% point, with the intercept and one more parameter summed over grids.

    `log_likelihood(inside, levels)` is that of the rows on one side, as (values of that parameter, levels).
    """
    levels, effects = np.arange(-400, 401) * 0.04, np.arange(-800, 801) * 0.04
    outside = log_likelihood(False, levels) + model.priors["beta[Intercept]"].scipy().logpdf(levels)
    inside = log_likelihood(True, levels)
    weights = softmax(outside.max(axis=1) + inside.max(axis=1) + log_mass)
    pairs = zip(*(np.exp(side - side.max(axis=1, keepdims=True)) for side in (inside, outside)), strict=True)
    mass = weights @ [np.correlate(*pair, "full") for pair in pairs] * model.priors["effect"].scipy().pdf(effects)
    mass /= mass.sum()
    mean = mass @ effects
    return mean, np.sqrt(mass @ (effects - mean) ** 2), np.interp(0.975, np.cumsum(mass) - mass / 2, effects)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_no_case_inside_gives_the_skewed_limit_of_quadrature(family):
    data = scatter(rows=150)
    data["out"] = np.random.default_rng(1).negative_binomial(2, 0.7, 150) * (data.d > 0.12)
    fit = rough_fit(stancp.Spillover("out ~ 1", data, **PLAIN, family=family))
    r = np.arange(1, 101 if family == "negative_binomial" else 2)[:, None, None]

    def log_likelihood(inside, levels):
        counts = data.out[(data.d <= 0.12) == inside].value_counts()
        if family == "poisson":
            return stats.poisson.logpmf(counts.index, r * np.exp(levels[:, None])) @ counts.to_numpy()
        return stats.nbinom.logpmf(counts.index, r, expit(-levels[:, None])) @ counts.to_numpy()

    mean, sd, upper = by_quadrature(fit.model, log_likelihood, 0)
    assert_agrees(table := fit.effect_within(0.12), mean, sd)
    assert abs(table["upper"].item() - upper) < 0.06 * sd < 0.3 * (mean + 1.96 * sd - upper)


def test_binary_pairs_match_quadrature_though_laplaces_method_alone_does_not():
    data, rng = scatter(rows=800, places=400), np.random.default_rng(1)
    data["out"] = rng.binomial(1, expit(rng.normal(-1, 1.5, 400)[data.place - 1] + 1.5 * (data.d <= 0.3)))
    fit = rough_fit(stancp.Spillover("out ~ (1 | place)", data, **PLAIN, radius=0.3))
    variances, log_mass = studies.log_grid(fit.model.priors["group_var[place]"], 0.15)
    z, weight = hermegauss(30)

    def log_likelihood(inside, levels):
        pairs = data[(data.d <= 0.3) == inside].groupby("place").out.sum().value_counts()
        eta = levels[:, None] + np.sqrt(variances)[:, None, None] * z
        return sum(n * logsumexp(k * eta - 2 * np.logaddexp(0, eta), 2, weight) for k, n in pairs.items())

    assert_agrees(fit.effect_within(0.3), *by_quadrature(fit.model, log_likelihood, log_mass)[:2])


@pytest.fixture(scope="module")
def null():
    data = scatter("poisson", 400, effect=0)
    data[["x", "y", "d"]] *= 10
    model = stancp.Spillover("out ~ x1", data, **XY, source=(5, 5), unit="km", spatial=False, family="poisson")
    return short_fit(model, draws=300, cores=1)


def test_a_null_verdict_ends_with_what_it_rules_out(null):
    ending = r"Averaged over everyone within 3 km, a rate ratio above (\S+) is unlikely; a larger one closer in is not "
    limit = float(re.search(ending + r"ruled out\.$", null.verdict())[1])
    assert limit == pytest.approx(np.exp(null.effect_within(3)["upper"].item()), abs=0.02)


def test_rows_within_an_outline_do_not_shrink_the_verdicts_distance_to_nothing():
    data = scatter(rows=100).assign(d=np.r_[np.zeros(40), np.arange(1, 61) / 5])
    model = stancp.Spillover("out ~ 1", data, distance="d", spatial=False, family="gaussian")
    assert within.typical_distance(model) == 3


@pytest.mark.parametrize(
    ("family", "effect", "words"),
    [("gaussian", 0, r"above \S+ or below -\S+"), ("gaussian", 1, r"out above \S+"), ("poisson", -2, r"below 0\.\d+")],
)
def test_the_sentence_never_rules_out_no_effect(family, effect, words):
    fit = rough_fit(stancp.Spillover("out ~ x1", scatter(family, 150, effect=effect), **PLAIN, family=family))
    assert re.search(f"{words} is unlikely", fit.ruled_out)


@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_has_its_sentence_and_only_a_null_verdict_ends_with_it(name):
    fit = fitted_design(name)
    assert fit.ruled_out.startswith("Averaged over") and fit.verdict().endswith(fit.ruled_out) != fit.support.found
    table = fit.effect_within(fit.typical_distance).iloc[0]
    limit = float(re.search(r"above (-?[\d.]+)", fit.ruled_out)[1])
    assert abs((np.log(limit) if fit.model.likelihood.ratio else limit) - table["upper"]) < 0.25 * table["sd"]


def test_a_loaded_fit_and_the_command_give_the_same_table(null, tmp_path, capsys):
    table, folder = null.effect_within([4, 1], prob=0.9), null.save(tmp_path / "fit")
    assert list(table) == ["distance", "mean", "sd", "median", "lower", "upper"]
    pd.testing.assert_frame_equal(stancp.load(folder).effect_within([1, 4], prob=0.9)[::-1], table.set_axis([1, 0]))
    assert main(["within", str(folder), "4", "1", "-o", str(tmp_path / "within.csv")]) == 0
    assert re.search("approximation.*Distances are in km", capsys.readouterr().out)
    assert pd.read_csv(tmp_path / "within.csv")["mean"].tolist() == pytest.approx(table["mean"].tolist())


@pytest.mark.parametrize(
    ("distances", "words"),
    [(-1, "positive"), ([], "finite"), ("far", "finite"), (0.001, "No observation"), ([1, 2e4], "within 20,000 km")],
)
def test_distances_that_compare_nothing_are_refused(null, distances, words):
    with pytest.raises(stancp.InputError, match=words):
        null.effect_within(distances)


def test_it_carries_the_fits_doubts_and_says_when_the_prior_decides():
    fit = rough_fit(
        stancp.Spillover("out ~ 1", scatter("bernoulli"), **PLAIN, priors={"effect": stancp.Normal(0, 0.1)})
    )
    with pytest.warns(stancp.FitWarning, match="(?s)too few draws.*Within 0.3 the data say little"):
        fit.effect_within(0.3)
    assert "more by the prior than by the data" in fit.verdict()


def test_a_subclass_with_terms_of_its_own_keeps_its_verdict_and_is_refused(null):
    class Own(stancp.Spillover):
        def term(self, draws, rows, rng):
            return super().term(draws, rows, rng)

    fit = rough_fit(Own(**null.model.arguments))
    assert "Averaged" not in fit.verdict() and not fit.support.found
    for answer in (lambda: fit.effect_within(3), lambda: fit.model.power(1, 3)):
        with pytest.raises(stancp.InputError, match="terms of its own"):
            answer()
