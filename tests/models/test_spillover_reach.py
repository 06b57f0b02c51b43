"""How far Spillover's effect is of a given size, for each kernel and for a fixed radius."""

import numpy as np
import pytest
from support.data import scatter
from support.fits import short_fit

import stancp

DATA, PLAIN = scatter(rows=40), {"distance": "d", "spatial": False, "family": "gaussian"}
GRID = np.r_[0, np.geomspace(1e-4, 1e3, 8000)]


@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
@pytest.mark.parametrize("kernel", ["step", "exponential", "gaussian", "fading", "any"])
def test_the_reach_is_where_each_draws_curve_falls_below_the_size(kernel):
    fit = short_fit(stancp.Spillover("out ~ x1", DATA.assign(out=-DATA.out), **PLAIN, kernel=kernel), cores=1)
    at, d = {name: values[:, None] for name, values in fit.posterior.items()}, GRID / DATA.d.max()
    shape = {"exponential": np.exp(-d), "gaussian": np.exp(-(d**2))}.get(kernel, 1) * (at["radius"] >= GRID)
    if "steepness" in at:
        shape = np.where(at["fades"], 0.5 ** np.minimum((GRID / at["radius"]) ** at["steepness"], 1000), shape)
    curve, sizes = at["effect"] * shape, [0.05, 0.8, 1.2, 50]
    reach = np.array([np.max(GRID * (np.abs(curve) >= size), axis=1) for size in sizes])
    table = fit.reach(sizes, prob=0.8)
    assert table["size"].tolist() == sizes and 0 < table.p_attained[2] < 1
    expected = np.c_[reach.mean(axis=1), np.quantile(reach, [0.1, 0.5, 0.9], axis=1).T]
    np.testing.assert_allclose(table[["mean", "lower", "median", "upper"]], expected, rtol=0.003, atol=1e-4)
    np.testing.assert_allclose(table.p_attained, np.mean(np.abs(at["effect"]) > sizes, axis=0))
    np.testing.assert_allclose(table.p_beyond_data, np.mean(reach > DATA.d.max(), axis=1), atol=0.01)
    np.testing.assert_allclose(fit.effect_curve(GRID[::400])["mean"], curve[:, ::400].mean(axis=0), atol=1e-9)
    if kernel == "fading":
        assert "reaches" not in fit.verdict() and "has halved at" in fit.verdict() and fit.sharp_edge == 0
        with pytest.warns(stancp.FitWarning, match="extends beyond the data"):
            fit.reach(1e-6)
    for size in (0, -1, [], "large"):
        with pytest.raises(stancp.InputError, match="size"):
            fit.reach(size)


def test_a_row_exactly_at_a_fixed_radius_is_inside():
    data = DATA.assign(d=np.arange(40) % 4 / 10 * 3, out=lambda t: 0.1 * t.out + 3 * (t.d < 0.5))
    for formula in ("out ~ 1", "out ~ (1 | n)"):
        fit = short_fit(stancp.Spillover(formula, data, **PLAIN, radius=0.3), cores=1)
        np.testing.assert_allclose(fit.fitted()["mean"], 3 * (data.d < 0.5), atol=0.2)


@pytest.mark.parametrize(("radius", "message"), [(1e-3, "No observation lies within"), (5, "none is left to compare")])
def test_a_fixed_radius_with_no_contrast_is_refused(radius, message):
    with pytest.raises(stancp.InputError, match=message):
        stancp.Spillover("out ~ x1", DATA, **PLAIN, radius=radius)
