"""Lines, polygons and weights as sources, through the models."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from support.data import XY, exposed, family_arguments, scatter, sources
from support.densities import assert_same_density, log_pmf, sum_over_nuisance
from support.fits import short_fit
from support.needs import needs_cases

import stancp
from reference import cases, quadrature
from stancp.files import stan_code
from stancp.samplers.preconditioner import NO_PRECONDITIONER

SHAPES = [shapely.LineString([(0, 0.5), (0.6, 0.5), (1, 0.9)]), shapely.box(0.1, 0.1, 0.3, 0.3)]


def test_spillover_measures_to_the_nearest_point_and_predicts_after_loading(tmp_path):
    data, own = scatter(), {"spatial": False, "family": "gaussian"}
    data["d"] = shapely.distance(shapely.points(data[["x", "y"]]), shapely.union_all(SHAPES))
    fit = stancp.load(short_fit(stancp.Spillover("out ~ x1", data, **XY, source=SHAPES, **own)).save(tmp_path))
    np.testing.assert_allclose(fit.model.distance, data.d, atol=1e-12)
    inside = fit.fitted({"x": [0.2], "y": [0.2], "x1": [0]})["mean"].iloc[0]
    assert inside == pytest.approx(fit.draws().eval("`beta[Intercept]` + effect").mean()) and fit.plot().axes


@needs_cases
def test_the_meuse_equals_its_distances_as_a_column():
    data, river = cases.table("meuse"), shapely.LineString(cases.table("meuse_river")[["x", "y"]].to_numpy())
    data["own"] = shapely.distance(shapely.points(data[["x", "y"]]), river)
    shaped, plain = (
        stancp.Spillover("log(zinc) ~ elev", data, **XY, family="gaussian", **own).program_data
        for own in ({"source": river}, {"distance": "own"})
    )
    for name in plain:
        np.testing.assert_allclose(shaped[name], plain[name], atol=1e-6)


def test_buffers_count_each_shape_once_with_its_weight(tmp_path):
    data, shapes = exposed(), gpd.GeoDataFrame({"traffic": [2.5, 0.5]}, geometry=SHAPES)
    fit = short_fit(stancp.Buffers("out ~ 1", data, **XY, sources=shapes, weights="traffic", radius=0.2))
    near = shapely.distance(shapely.points(data[["x", "y"]][:20])[:, None], SHAPES) <= 0.2
    np.testing.assert_allclose(stancp.load(fit.save(tmp_path)).exposures()["mean"], near @ [2.5, 0.5])
    pd.testing.assert_frame_equal(fit.fitted(data), fit.fitted())
    with pytest.raises(stancp.InputError, match="'traffic' has -1 in row 1"):
        stancp.Buffers("out ~ 1", data, **XY, sources=shapes.assign(traffic=[1, -1]), weights="traffic", radius=0.2)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_weighted_count_is_summed_out_exactly(family):
    data, weights = exposed(family), np.arange(12) / 4
    own = {"sources": sources(), "weights": weights, "radius": (0, 0.5), "default_priors": "published"}
    model = stancp.Buffers("out ~ x1", data, **XY, **own, **family_arguments(family))
    stan = model.program_data | {"G": 1, "block_cuts": [], "block_shift": [np.zeros(3)], "block_scale": [np.eye(3) / 5]}
    stan["block_follows"] = [0]
    apart, X = cdist(data[["x", "y"]], sources()), np.c_[np.ones(60), data.x1]
    inside, log_prior = quadrature.steps(apart.ravel(), (0, 0.5))
    exposure = inside.reshape(-1, *apart.shape) @ weights

    def log_joint(coef, nuisance):
        rescaled = -0.5 * (model.exposure_scale**2 - 1) * (coef[2] / 100) ** 2
        return rescaled + logsumexp(
            log_pmf(family, data, X @ coef[:2] + coef[2] * exposure, nuisance).sum(1) + log_prior
        )

    assert_same_density(model, lambda values: sum_over_nuisance(family, values, values["z"] / 5, log_joint), stan)


def test_weights_follow_the_names_of_a_distance_matrix():
    data, apart = exposed(places=3), pd.DataFrame([[1, 9], [9, 1], [1, 1]], [1, 2, 3], ["mill", "dump"])
    own = {"location": "place", "distances": apart, "radius": 2, "weights": pd.Series({"dump": 5, "mill": 2})}
    assert list(stancp.Buffers("out ~ 1", data, **own).pairs.exposure_at(2)) == [2, 5, 7]


def test_the_bare_program_is_not_handed_weights_in_silence():
    model = stancp.Buffers("out ~ 1", exposed(), **XY, sources=sources(), weights=np.arange(12), radius=0.2)
    assert model.program == "study_radius" and model.stan_code() == stan_code("study_radius")
    with pytest.raises(stancp.EngineError):
        model.density(model.stan_data(), name="buffers")


@pytest.mark.parametrize("exposure", ["count", "spherical"])
@pytest.mark.parametrize("family", ["gaussian", "negative_binomial"])
@pytest.mark.parametrize("radius", [{"radius": 0.3}, {}, {"radius_formula": "~ w", "knots": 8}], ids=str)
def test_a_weight_of_two_is_a_source_listed_twice(radius, family, exposure):
    own = XY | {"radius": (0, 0.5), "exposure": exposure} | radius | family_arguments(family)
    twice = stancp.Buffers("out ~ x1", exposed(family), sources=sources(), weights=[2] * 4 + [1] * 8, **own)
    data = twice.data_for(NO_PRECONDITIONER)
    repeated = {
        "reach": np.bincount(twice.pairs.home, twice.pairs.weight, data["M"]).astype(int),
        "pair_distance": np.repeat(data["pair_distance"], data["pair_weight"].astype(int)),
    }
    plain = stancp.Buffers("out ~ x1", exposed(family), sources=sources(), **own).data_for(NO_PRECONDITIONER)
    shared = data.keys() & plain.keys() - {"Q"}  # that letter has another meaning in the released program
    plain |= {name: data[name] for name in shared if np.size(data[name]) or name == "block_cuts"}
    log_jacobian = 0
    if "beta_shift" in data:  # with a map of zeros, the effect is its prior's mean plus z times its sd
        data |= {name: 0 * data[name] for name in ("map_score", "map_weight", "map_absorbed", "map_response")}
        mean, sd = data["coef_mean"][-1], data["coef_sd"][-1]
        plain |= {"block_shift": [np.r_[data["beta_shift"], mean]], "block_scale": [block_diag(data["beta_scale"], sd)]}
        log_jacobian = np.log(sd)
    unweighted = data | repeated | {"parts": [0], "pair_weight": []}
    densities = twice.density(data), twice.density(unweighted), twice.density(plain | repeated, name="buffers")
    point = np.random.default_rng(0).normal(0, 0.3, len(densities[0].names))
    assert np.ptp(np.add([density(point)[0] for density in densities], [0, 0, log_jacobian])) < 1e-8


def test_directional_says_that_it_measures_from_one_point():
    with pytest.warns(stancp.InputWarning, match="one point.*Spillover"):
        stancp.Directional("out ~ 1", scatter(), **XY, source=SHAPES[0])
