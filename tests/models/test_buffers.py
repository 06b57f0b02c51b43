import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from support.data import FAMILIES, XY, exposed, family_arguments, sources
from support.densities import assert_same_density, local_kriging, log_pmf, spherical, sum_over_nuisance
from support.fits import assert_agrees, quiet_fit, short_fit
from support.needs import needs_cases

import stancp
from reference import cases
from stancp.samplers.preconditioner import NO_PRECONDITIONER

BOUNDS = (0.1, 0.45)
KINDS = {"fixed": {"radius": 0.3}, "single": {"radius": BOUNDS}, "spatial": {"radius": BOUNDS, "radius_formula": "~ w"}}
PLACES = XY | {"sources": sources()}


def exposure_of(kind, apart, radius):
    inside = apart <= radius
    return {"count": inside.sum(-1), "presence": inside.any(-1), "spherical": spherical(apart / radius).sum(-1)}[kind]


@pytest.mark.parametrize(
    ("kind", "exposure", "family", "knots"),
    [(kind, "count", family, None) for kind in KINDS for family in FAMILIES]
    + [(kind, "presence", "binomial", None) for kind in KINDS]
    + [(kind, "spherical", family, None) for kind in KINDS for family in ("gaussian", "negative_binomial")]
    + [("spatial", exposure, "poisson", 6) for exposure in ("count", "spherical")],
)
def test_log_density(kind, exposure, family, knots):
    data = exposed(family, 30, 12)
    model = stancp.Buffers(
        "out ~ x1", data, **PLACES, **KINDS[kind], exposure=exposure, effect_formula="~ w", knots=knots,
        default_priors="published", **family_arguments(family),
    )  # fmt: skip
    model.is_faint = False  # for the published program
    stan, place = model.data_for(NO_PRECONDITIONER), data.place.to_numpy() - 1
    points, apart = data[["x", "y"]].to_numpy()[:12], cdist(data[["x", "y"]], sources())
    (a, b), scale = BOUNDS, exposure_of("count", apart, 0.3 if kind == "fixed" else np.mean(BOUNDS)).std()
    assert model.exposure_scale == pytest.approx(scale)

    def intervals(distances):
        edges = np.unique(np.r_[a, distances[(distances > a) & (distances < b)], b])
        return edges, (edges[:-1] + edges[1:]) / 2

    def probit(values):
        """Each location's centre and sd, and the log prior of all that is behind them."""
        (sd,), (decay,), x = values["radius_sd"], values["roughness"], values["field_x"]
        carriers = model.radius_field.field.knots if knots else points

        def correlation(distance):
            return np.exp(-decay * distance / cdist(points, points).max())

        field = np.linalg.cholesky(correlation(cdist(carriers, carriers)) + 1e-8 * np.eye(len(carriers))) @ x[2:]
        field, left_out = local_kriging(correlation, points, carriers, field) if knots else (field, np.zeros(12))
        trend = np.sqrt((1 - sd**2) / 2) * (x[0] + x[1] * data.w.to_numpy()[:12])
        prior = stats.norm.logpdf(np.r_[x, values["remainder_z"]]).sum() - decay
        if exposure == "spherical":
            return trend + sd * (field + (np.sqrt(left_out) * values["remainder_z"] if knots else 0)), None, prior
        return trend + sd * np.sqrt(0.98) * field, np.sqrt(sd**2 * (0.02 + 0.98 * left_out) + 0.02**2), prior

    def reference(values, block):
        centre, spread, prior = probit(values) if kind == "spatial" else (None, None, 0)

        def log_joint(coef, nuisance):
            def rows(radius):
                term = exposure_of(exposure, apart, radius) * (coef[2] + coef[3] * data.w.to_numpy()) / scale
                return log_pmf(family, data, coef[0] + coef[1] * data.x1.to_numpy() + term, nuisance)

            if kind == "fixed":
                return rows(0.3).sum()
            if exposure == "spherical":
                return rows(values["smooth_radius"] or a + (b - a) * stats.norm.cdf(centre[place, None])).sum()
            if kind == "single":
                edges, middles = intervals(apart.ravel())
                own = np.searchsorted(stan["block_cuts"], middles) == block
                return logsumexp(rows(middles[own, None, None]).sum(axis=1), b=np.diff(edges)[own])
            total = 0
            for j in range(12):
                edges, middles = intervals(apart[j])
                below = stats.logistic.cdf(stats.norm.ppf((edges - a) / (b - a)), centre[j], spread[j] / 1.702)
                total += logsumexp(rows(middles[:, None, None])[:, place == j].sum(axis=1), b=np.diff(below))
            return total

        shift, factor = stan["block_shift"][block], stan["block_scale"][block]
        sampled = (shift + factor @ values["z"]) * [1, 1, scale, scale]
        return prior + sum_over_nuisance(family, values, sampled, log_joint) + np.log(np.linalg.det(factor))

    assert_same_density(
        model, lambda v: logsumexp([reference(v, g) for g in range(stan["G"])]), stan, spread={"field_x": 0.6}
    )


@pytest.mark.parametrize(("powers", "level"), [(1, 0), (1, 1e8), (16, 0)])
def test_a_gaussian_outcome_has_its_density_with_few_terms_or_many(powers, level):
    """With few, the program works from sums over the pairs."""
    data, weights = exposed(rows=120), np.linspace(0.5, 3, len(sources()))
    data = data.assign(out=data.out + level, **{f"c{k}": np.cos(k * data.x1) for k in range(1, powers + 1)})
    formula = "out ~ " + " + ".join(f"c{k}" for k in range(1, powers + 1))
    model = stancp.Buffers(formula, data, **PLACES, weights=weights, radius=BOUNDS, effect_formula="~ w")
    stan, density, apart = model.program_data, model.density(), cdist(data[["x", "y"]], sources())
    edges = np.unique(np.r_[BOUNDS, apart[(apart > BOUNDS[0]) & (apart < BOUNDS[1])]])
    exposure = (apart <= (edges[:-1] + edges[1:])[:, None, None] / 2) @ weights
    block = np.searchsorted(stan["block_cuts"], edges[:-1], side="right")

    def reference(z):
        coef = stan["block_shift"][block] + stan["block_scale"][block] @ z
        eta = coef[:, :-2] @ model.X.T + exposure * (coef[:, -2:-1] + coef[:, -1:] * data.w.to_numpy())
        coef[:, 0] += coef @ stan["coef_centre"]
        prior = stats.norm.logpdf(coef, stan["coef_mean"], stan["coef_sd"]).sum(axis=1)
        prior += np.log(np.diff(edges)) + np.linalg.slogdet(stan["block_scale"])[1][block]
        return logsumexp(prior + stats.norm.logpdf(data.out.to_numpy(), eta).sum(axis=1))

    points = np.random.default_rng(0).normal(size=(3, powers + 3))
    assert np.ptp([density(np.r_[z, 0])[0] - reference(z) for z in points]) < 1e-5


@pytest.mark.slow
def test_two_modes_get_the_weights_that_enumeration_gives():
    # Each location has one source, which seems to act in two steps. One radius can take either.
    distance = np.linspace(0.01, 1, 120)
    y = 1.0 * (distance < 0.25) + 1.005 * (distance < 0.755)
    priors = {"beta": stancp.Normal(0, 3), "effect": stancp.Normal(0, 1), "noise_var": stancp.Uniform(0.1699, 0.1701)}
    data = pd.DataFrame({"out": y, "id": np.arange(120) + 1})
    model = stancp.Buffers("out ~ 1", data, location="id", distances=distance[:, None], radius=(0.01, 1), priors=priors)
    evidence = []
    for inside in range(1, 120):
        z = (np.arange(120) < inside) / model.exposure_scale
        evidence.append(stats.multivariate_normal.logpdf(y, cov=9 + np.outer(z, z) + 0.17 * np.eye(120)))
    near = np.exp(logsumexp(evidence[:60]) - logsumexp(evidence))
    assert 0.1 < near < 0.9
    assert quiet_fit(model).probability("radius < 0.5") == pytest.approx(near, abs=0.03)


@pytest.mark.slow
@needs_cases
@pytest.mark.parametrize("case", ["buffer_single", "buffer_negbin"])
def test_agrees_with_the_reference(case):
    assert_agrees(case, quiet_fit(cases.model(case), draws=500, ess=400))


@pytest.mark.parametrize("form", ["array", "index", "column", "file"])
def test_distance_matrices_give_the_model_that_coordinates_do(form, tmp_path):
    data = exposed().assign(name=lambda t: t.place if form == "array" else "home " + t.place.astype(str))
    first = data.drop_duplicates("place")
    to_sources, between = (cdist(first[["x", "y"]], other[["x", "y"]]) for other in (sources(), first))
    if form != "array":
        to_sources = pd.DataFrame(to_sources, first.name).iloc[::-1]
        between = pd.DataFrame(between, first.name, first.name).iloc[::-1]
    if form == "column":
        to_sources = to_sources.reset_index()
    if form == "file":
        to_sources.to_csv(tmp_path / "a.csv"), between.to_csv(tmp_path / "b.csv")
        to_sources, between = tmp_path / "a.csv", tmp_path / "b.csv"
    tabulated = stancp.Buffers(
        "out ~ x1", data, location="name", distances=to_sources, location_distances=between, **KINDS["spatial"]
    )
    placed = stancp.Buffers("out ~ x1", data, **PLACES, **KINDS["spatial"])
    for name, value in placed.data_for(NO_PRECONDITIONER).items():
        np.testing.assert_allclose(tabulated.data_for(NO_PRECONDITIONER)[name], value, atol=1e-9, err_msg=name)
    fit = short_fit(tabulated, draws=10, warmup=10)
    loaded = stancp.load(fit.save(tmp_path / "fit"))
    assert loaded.radii()["location"].tolist() == first.name.tolist()
    pd.testing.assert_frame_equal(loaded.fitted(data), fit.fitted())


def test_tables_have_a_row_for_each_location_in_order_of_appearance():
    data = exposed().iloc[::-1]
    fit = short_fit(stancp.Buffers("out ~ x1", data, **PLACES, radius=BOUNDS, effect_formula="~ w"))
    first, draws = data.drop_duplicates("place"), fit.draws()
    np.testing.assert_array_equal(fit.radii()[["x", "y"]], first[["x", "y"]])
    np.testing.assert_allclose(
        fit.effects()["mean"], draws["effect[Intercept]"].mean() + first.w * draws["effect[w]"].mean()
    )
    counts = cdist(first[["x", "y"]], sources()) <= draws.radius.to_numpy()[:, None, None]
    np.testing.assert_allclose(fit.exposures()["mean"], counts.sum(axis=2).mean(axis=0))


@pytest.mark.slow
def test_without_an_effect_the_fit_says_that_the_radius_is_not_known():
    def warned(effect):
        fit = quiet_fit(stancp.Buffers("out ~ x1", exposed(rows=200, effect=effect), **PLACES, radius=BOUNDS))
        return any("near its prior" in text for text in fit.diagnostics()["warnings"])

    assert warned(0) and not warned(0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"radius": BOUNDS, "radius_formula": "~ x1"}, "'x1' varies within a location: row 0 and row 20"),
        ({"radius": BOUNDS, "effect_formula": "~ x1"}, "'x1' varies within a location"),
        ({"radius": (0, 0.0005)}, "No source lies within.*same unit"),
        ({"radius": 5}, "same exposure"),
        ({"radius": 0.3, "radius_formula": "~ w"}, "bounds"),
        ({"radius": (0.3, 0.1)}, "least < greatest"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(stancp.InputError, match=message):
        stancp.Buffers("out ~ x1", exposed(), **PLACES, **arguments)


def test_a_source_exactly_at_a_fixed_radius_stays_inside():
    data = pd.DataFrame({"x": np.arange(20.0) % 4, "y": 0.0})
    data["out"] = np.random.default_rng(0).normal(3.0 * (data.x <= 1), 0.1)
    fit = short_fit(stancp.Buffers("out ~ 1", data, **XY, sources=[(0, 1)], radius=2**0.5))
    np.testing.assert_allclose(fit.fitted()["mean"], 3.0 * (data.x <= 1), atol=0.2)


@pytest.mark.slow
def test_a_small_radius_is_found_among_thousands_of_sources_in_reach():
    rng = np.random.default_rng(0)
    points, many = rng.uniform(size=(30, 2)), rng.uniform(size=(2000, 2))
    count = (cdist(points, many) <= 0.03).sum(axis=1)
    data = pd.DataFrame(points, columns=["x", "y"]).assign(out=rng.poisson(np.exp(0.5 * count)))
    model = stancp.Buffers("out ~ 1", data, **XY, sources=many, radius=(0, 0.7), family="poisson")
    summary = short_fit(model, warmup=30, draws=20).summary()["mean"]
    assert summary[["effect[Intercept]", "radius"]].tolist() == pytest.approx([0.5, 0.03], rel=0.15)


@pytest.mark.slow
def test_a_spatial_radius_escapes_a_single_radius_with_the_wrong_sign():
    # Radii are short where sources crowd, so under one radius for all the effect looks negative.
    rng = np.random.default_rng(0)
    points = np.c_[np.linspace(0, 1, 40), rng.uniform(size=40)]
    many = np.c_[rng.beta(2.5, 1, 150), rng.uniform(size=150)]
    count = (cdist(points, many) <= 0.3 * stats.norm.cdf(2.5 - 5 * points[:, :1])).sum(axis=1)
    data = pd.DataFrame(points, columns=["x", "y"]).assign(count=count).iloc[np.arange(200) % 40]
    data = data.assign(out=rng.normal(data["count"], 0.5))
    model = stancp.Buffers("out ~ 1", data, **XY, sources=many, radius=(0, 0.3), radius_formula="~ x")
    assert short_fit(model).summary().loc["effect[Intercept]", "lower"] > 0


@pytest.mark.slow
def test_a_radius_field_over_many_locations_is_centred_for_the_sampler():
    rng = np.random.default_rng(0)
    points, many = rng.uniform(size=(1100, 2)), rng.uniform(size=(1000, 2))
    radius = 0.05 * stats.norm.cdf(0.7 * np.sin(6 * points[:, :1]) + 0.5 * np.cos(5 * points[:, 1:]))
    data = pd.DataFrame(points, columns=["x", "y"]).assign(out=rng.normal((cdist(points, many) <= radius).sum(1), 0.5))
    model = stancp.Buffers("out ~ 1", data, **XY, sources=many, radius=(0, 0.05), radius_formula="~ 1", knots=25)
    fit = short_fit(model, warmup=30, draws=40)
    assert np.abs(fit.posterior["field_x"].mean(axis=0)).max() < 2
    assert np.corrcoef(fit.posterior["radius"].mean(axis=0)[model.sites.of_row], radius[:, 0])[0, 1] > 0.9
    assert fit.summary().loc["effect[Intercept]", "mean"] == pytest.approx(1, abs=0.1)


def test_ids_tell_apart_locations_at_one_address_in_prediction():
    data = exposed(effect=1.5)
    data.loc[data.place == 2, ["x", "y"]] = data.loc[0, ["x", "y"]].to_numpy(float)
    own = {"location": "place", "radius": (0, 0.5), "radius_formula": "~ w", "effect_formula": "~ w", "knots": 6}
    fit = short_fit(stancp.Buffers("out ~ x1", data, **XY, sources=sources(), **own))
    pd.testing.assert_frame_equal(fit.fitted(data[::-1]).sort_index(), fit.fitted())
    last = data[data.place == 20]
    pd.testing.assert_frame_equal(fit.fitted(last.drop(columns="place")), fit.fitted().loc[last.index])
    pd.testing.assert_frame_equal(fit.fitted(data.rename(columns={"place": "Place"})), fit.fitted())
    # At new coordinates, an id that is blank or copied from another row changes nothing.
    new = data.iloc[[0, 0, 0]].assign(x=[0.1, 0.2, 0.3]).reset_index(drop=True)
    for ids in (new.place, np.nan, pd.NA):
        pd.testing.assert_frame_equal(fit.fitted(new.assign(place=ids)), fit.fitted(new.drop(columns="place")))


@pytest.mark.slow
def test_a_radius_covariate_far_from_zero_gives_no_warning_about_the_prior():
    rng = np.random.default_rng(0)
    data = exposed(rows=300, places=60).assign(height=lambda t: 1000 + 10 * t.w)
    count = (cdist(data[["x", "y"]], sources()) <= 0.5 * stats.norm.cdf(0.5 * data[["w"]].to_numpy())).sum(axis=1)
    data["out"] = rng.normal(count, 0.3)
    model = stancp.Buffers(
        "out ~ 1", data, **XY, sources=sources(), radius=(0, 0.5), radius_formula="~ height", knots=6
    )
    fit = short_fit(model)
    assert fit.summary().loc["radius_coef[Intercept]", "mean"] < -10
    assert not any("prior dominates" in text for text in fit.diagnostics()["warnings"])
