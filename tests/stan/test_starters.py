"""Each starter is its full program's model: the same density, and the same draws of what is summed out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import stancp
from stancp.engines.embedded import Density
from stancp.files import stan_code

XY = ("east", "north")
NORMALS = {"coef_mean": [0, 0, 0], "coef_sd": [5, 5, 2.5], "coef_centre": [0, 0, 0]}
ONE_BLOCK = {"G": 1, "block_cuts": [], "block_shift": np.zeros((1, 3)), "block_scale": [np.eye(3)]}


def rows(n):
    """Rows on a coarse grid, so that distances are tied and one is 0, with an excess near the origin."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.integers(-6, 7, (n, 2)) / 2, columns=XY).assign(age=rng.normal(size=n))
    table.loc[0, list(XY)] = 0
    table["distance"] = np.hypot(table.east, table.north)
    table["angle"] = np.degrees(np.arctan2(table.north, table.east)) % 360
    table["count"] = rng.poisson(np.where(table.distance < 2, 2, 0.5))
    return table.assign(case=np.minimum(table["count"], 1), level=rng.normal(size=n))


def design(table, outcome):
    return {"N": len(table), "P": 2, "X": np.c_[np.ones(len(table)), table.age], "y": table[outcome].to_numpy()}


def pick(*names):
    return lambda outputs: {name: outputs[name] for name in names}


# Each case gives the full program's data under the starter's priors, the starter's data, and the starter's parameters
# as a function of the full program's outputs.
def spillover():
    table = rows(80)
    full = stancp.Spillover("case ~ age", table, distance="distance", spatial=False).stan_data()
    data = design(table, "case") | {"distance": table.distance.to_numpy()}
    return full | NORMALS | ONE_BLOCK, data, pick("beta", "effect")


def directional():
    table = rows(80)
    model = stancp.Directional("case ~ age", table, coords=XY, source=(0, 0), family="bernoulli", knots=6)
    priors = {"radius_var_prior": [3, 2, 0.2], "radius_decay_prior": [2, 2, 2], "base_radius_prior": [4, 1, 1]}
    plain = {"coef_shift": np.zeros(3), "coef_scale": np.eye(3), "centred": 0}
    data = design(table, "case") | {"distance": table.distance.to_numpy(), "angle": table.angle.to_numpy(), "J": 6}
    same = pick("beta", "effect", "base_radius", "radius_var", "radius_decay")
    return model.stan_data() | NORMALS | priors | plain, data, lambda out: same(out) | {"knot_z": out["knot_value"]}


def buffers():
    table, sources = rows(40), np.array([[0, 0], [1, 0.5], [-2, 1]])
    model = stancp.Buffers("count ~ age", table, coords=XY, sources=sources, radius=(0, 2.5), family="poisson")
    data = design(table, "count") | {"S": 3, "distance": cdist(table[list(XY)], sources), "max_radius": 2.5}
    return model.stan_data() | NORMALS | ONE_BLOCK, data, lambda out: {"beta": out["beta"], "effect": out["effect"][0]}


def boundaries():
    table = rows(6).assign(area=range(1, 7), expected=[1, 2, 1, 0.5, 1, 3], count=[0, 5, 4, 0, 1, 2])
    edges = pd.DataFrame([(1, 2), (2, 3), (1, 3), (3, 4), (4, 5), (5, 6), (2, 6)], columns=["a", "b"])
    full = stancp.Boundaries("count ~ age", table, area="area", neighbors=edges, expected="expected").stan_data()
    full |= {name: values[:2] for name, values in NORMALS.items()} | {"coef_shift": [0, 0], "coef_scale": np.eye(2)}
    full |= {"effect_var_prior": [3, 1, 0.05], "concentration_prior": [2, 10, 10]}
    covers = [[i, *edges.b[edges.a == i], *edges.a[edges.b == i]] for i in table.area]
    data = {"expected": table.expected.to_numpy(), "n": [len(c) for c in covers], "stick": np.concatenate(covers)}
    data |= design(table, "count")
    same = pick("beta", "effect_var", "concentration", "atom_z", "arrival")
    return full, data, lambda out: same(out) | {"u": stats.logistic.cdf(out["length_z"])}


def spacetime():
    time, when = np.array([0, 1, 2.5, 3, 4]), np.repeat(np.arange(5), 3)
    table = rows(15).assign(east=[0, 1, 3] * 5, north=[0, 2, 1] * 5, time=time[when], when=when + 1).drop(7)
    full = stancp.SpaceTime("level ~ age", table, coords=XY, time="time").stan_data()
    full |= {"coef_mean": np.zeros((2, 2)), "coef_sd": np.ones((2, 2)), "coef_centre": np.zeros((2, 2))}
    full |= {"field_var_prior": [[3, 2, 0.3]] * 3, "noise_var_prior": [[3, 2, 0.1]] * 2}
    full |= {"time_decay_prior": [[2, 2, 2]] * 3, "space_decay_prior": [[2, 2, 0.5]] * 3, "fold": np.zeros(3)}
    full |= {"G": 1, "block_times": [[1, 5]], "block_shift": np.zeros((1, 11)), "block_scale": [np.eye(11)]}
    places = table[list(XY)]
    data = {"M": 5, "time": time, "when": table["when"].to_numpy(), "distance": cdist(places, places)}
    return full, design(table, "level") | data, pick("field_var", "time_decay", "space_decay", "noise_var")


class Pair:
    def __init__(self, case):
        full, data, self.parameters = case()
        self.full = Density(stan_code(case.__name__), full)
        self.starter = Density(stan_code(f"examples/{case.__name__}"), data)
        self.points = np.random.default_rng(2).normal(0, 0.5, (4, len(self.full.names)))

    def in_starter(self, point):
        outputs = {name: value[0] for name, value in self.full.outputs(point).items()}
        return self.starter.unconstrain(self.parameters(outputs))

    def log_ratio(self, point):
        steps = 1e-5 * np.eye(len(point))
        jacobian = [(self.in_starter(point + step) - self.in_starter(point - step)) / 2e-5 for step in steps]
        return self.starter(self.in_starter(point))[0] + np.linalg.slogdet(jacobian)[1] - self.full(point)[0]

    def draws(self, name):
        point = self.points[0]
        return self.full.outputs(point, 2000)[name], self.starter.outputs(self.in_starter(point), 2000)[name]


@pytest.mark.parametrize("case", [spillover, directional, buffers, boundaries, spacetime])
def test_the_densities_differ_by_a_constant(case):
    pair = Pair(case)
    # The full Boundaries adds 1e-4 to the concentration inside its weights.
    assert np.ptp([pair.log_ratio(point) for point in pair.points]) < (1e-3 if case is boundaries else 1e-6)


@pytest.mark.parametrize(
    ("case", "name"),
    [(spillover, "radius"), (buffers, "radius"), (boundaries, "allocation"), (spacetime, "change_time")],
)
def test_what_is_summed_out_is_drawn_alike(case, name):
    full, starter = (draws.reshape(2000, -1) for draws in Pair(case).draws(name))
    assert full.std(axis=0).min() > 0
    assert stats.ks_2samp(full, starter, method="asymp").pvalue.min() > 1e-3


def test_the_radii_at_the_knots_are_the_same():
    np.testing.assert_allclose(*Pair(directional).draws("knot_radius"), rtol=1e-8)
