"""Data that are edited by hand give the edited posterior, or are refused by the entry's name."""

import numpy as np
import pytest
from support.data import XY, exposed, panel, scatter, sources
from support.programs import CENTRE, case

import stancp
from stancp.models.spacetime.legend import holding_every_time

ROWS, EXPOSED = scatter(rows=60, places=30), exposed()
NARROW = (0.2, 0.3)
RADIUS_MODELS = {
    "spillover": lambda **own: stancp.Spillover("out ~ 1", ROWS, **CENTRE, family="gaussian", spatial=False, **own),
    "gaussian": lambda **own: stancp.Spillover("out ~ 1", ROWS, **CENTRE, family="gaussian", **own),
    "neighbours": lambda **own: stancp.Spillover("out ~ 1", scatter("poisson", 160), **CENTRE, family="poisson", **own),
    "candidates": lambda **own: stancp.Spillover(
        "out ~ 1", ROWS, **XY, candidates=sources(2), family="gaussian", spatial=False, **own
    ),
    "buffers": lambda **own: stancp.Buffers("out ~ 1", EXPOSED, **XY, sources=sources(), **own),
    "spherical": lambda **own: stancp.Buffers("out ~ 1", EXPOSED, **XY, sources=sources(), exposure="spherical", **own),
}
GEOMETRY = ("radius_bounds", "reach", "pair_distance", "C", "stretch_candidate", "stretch_bounds")


def same_density(first, second):
    points = np.random.default_rng(0).normal(0, 0.4, (3, len(first.names)))
    values = np.array([[first(point)[0], second(point)[0]] for point in points])
    return np.isfinite(values).all() and np.ptp(values[:, 0] - values[:, 1]) < 1e-8


def with_one_map(data):
    """The same blocks, but all with the first one's shift and scale, so that z means the same for any cuts."""
    if "G" not in data:
        return data
    return data | {name: [data[name][0]] * data["G"] for name in ("block_shift", "block_scale")}


@pytest.mark.parametrize("entry", ["radius_prior", "radius_bounds"])
@pytest.mark.parametrize("name", RADIUS_MODELS)
def test_a_narrowed_radius_is_that_of_a_model_built_so(name, entry):
    wide, narrow = RADIUS_MODELS[name](radius=(0, 0.6)), RADIUS_MODELS[name](radius=NARROW)
    data = with_one_map(dict(wide.program_data))
    if "block_cuts" in data and name != "spherical":  # cuts below, within and beyond the new bounds
        data = with_one_map(data | {"G": 5, "block_cuts": [0.05, 0.1, 0.25, 0.5]})
    bounds = np.broadcast_to(NARROW, np.shape(data["radius_bounds"]))
    edited = wide.density(data | {entry: [5, *NARROW] if entry == "radius_prior" else bounds}, outputs=True)

    built = data | {key: value for key, value in narrow.program_data.items() if key in GEOMETRY}
    if "G" in data:
        built = with_one_map(built | {"G": 1, "block_cuts": [], "stretch_block": [1] * built.get("C", 0)})
    assert same_density(edited, wide.density(built | {"radius_prior": [5, 0, 1]}))
    assert not same_density(edited, wide.density(data))
    radii = edited.outputs(np.zeros(len(edited.names)), 200)["radius"]
    assert NARROW[0] <= radii.min() and radii.max() <= NARROW[1]


@pytest.mark.parametrize("name", RADIUS_MODELS)
@pytest.mark.parametrize("ends", [(0.1, 0.6), (0, 1), (-1, 0.6), (0, 9)])
def test_a_uniform_prior_that_covers_the_bounds_is_uniform_over_them(name, ends):
    """Earlier exports hold such priors."""
    model = RADIUS_MODELS[name](radius=(0.1, 0.6))
    assert same_density(model.density(), model.density(model.program_data | {"radius_prior": [5, *ends]}))


def test_spillovers_bounds_may_be_widened():
    narrow = RADIUS_MODELS["spillover"](radius=NARROW)
    density = narrow.density(narrow.program_data | {"radius_bounds": [0, 0.7]}, outputs=True)
    assert np.median(density.outputs(np.zeros(len(density.names)), 200)["radius"]) > NARROW[1]


@pytest.mark.parametrize("own", [{}, {"radius_formula": "~ 1"}])
def test_buffers_pairs_beyond_narrowed_bounds_do_not_count(own):
    wide, narrow = (RADIUS_MODELS["buffers"](radius=(0, top) if own else top, **own) for top in (0.5, 0.3))
    edited = wide.program_data | {"radius_bounds": narrow.bounds}
    built = edited | {name: narrow.program_data[name] for name in ("reach", "pair_distance")}
    assert same_density(wide.density(edited), wide.density(built))


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("spillover_plain", {"radius_prior": [5, 7, 9]}),
        ("spillover_plain", {"radius_prior": [5, 0.3, 0.1]}),
        ("spillover_plain", {"radius_prior": [6, 1, 2]}),
        ("spillover_plain", {"radius_bounds": [0.4, 0.2]}),
        ("spillover_plain", {"y": [2] * 80}),
        ("spillover", {"trials": [100] * 40}),
        ("spillover", {"y": [-1] * 40}),
        ("spillover", {"spatial_var_prior": [0, 1, 2]}),
        ("spillover", {"dispersion_bounds": [9, 3], "family": 4}),
        ("spillover_neighbours", {"noise_var_prior": [2, -1, 1]}),
        ("spillover_exact", {"spatial_decay_prior": [7, 1, 2]}),
        ("spillover_exact", {"distance": np.arange(40)}),
        ("spillover_candidates", {"radius_bounds": [[0, 5]] * 3}),
        ("spillover_candidates", {"candidate_weight": [0, 0, 0]}),
        ("directional", {"base_radius_prior": [5, 2, 30]}),
        ("directional", {"radius_var_prior": [2.5, 1, 2]}),
        ("buffers_single", {"radius_bounds": [0, 0.9]}),
        ("buffers", {"radius_bounds": [0, 0.9]}),
        ("weighted", {"radius_bounds": [0, 0.9]}),
        ("weighted", {"parts": [1, 3], "F": 2}),
        ("weighted_spatial", {"radius_bounds": [0, 0.9]}),
        ("study_source_sets", {"radius_bounds": [[0, 5]]}),
        ("study_source_sets", {"steepness_prior": [0, 0]}),
        ("study_radius", {"group_var_prior": [[3, 2, 1], [3, -2, 1]]}),
        ("buffers", {"radius_prior": [5, 0.1, 0.3]}),
        ("buffers", {"radius_sd_prior": [5, 1, 3]}),
        ("boundaries", {"edges": [[1, 2], [2, 1]], "E": 2}),
        ("boundaries", {"edges": [[1, 2], [3, 3]], "E": 2}),
        ("boundaries", {"concentration_prior": [9, 1, 2]}),
        ("spacetime", {"time": [1, 2, 3, 5, 4, 6, 7]}),
        ("spacetime", {"change_weight": [0] * 7}),
        ("spacetime", {"time_decay_prior": [[2, 2, 2], [2, 2, 2], [0, 2, 2]]}),
        ("spacetime_network", {"level_var_prior": [[6, 1, 2]]}),
    ],
)
def test_an_edit_that_cannot_be_followed_is_refused_by_name(name, edits):
    model = case(name)
    with pytest.raises(stancp.EngineError, match=rf"\b{next(iter(edits))}\b"):
        model.density(model.program_data | edits)


def test_a_time_with_no_weight_can_be_given_some_in_an_export():
    model = stancp.SpaceTime("out ~ 1", panel(), **XY, time="t", change_weights=[0, 0, 1, 1, 1, 0, 0])
    density = model.density(model.program_data | model.legend().data | {"change_weight": [1] * 7}, outputs=True)
    assert density.outputs(np.zeros(len(density.names)))["change_probability"].min() > 0
    assert holding_every_time(np.array([[9, 9], [3, 4], [4, 6]]), 9).tolist() == [[9, 9], [1, 4], [4, 8]]
