"""Gaussian processes over the map and on the circle, and sticks on areas, against dense algebra."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from scipy.special import expit
from support.functions import stan

RNG = np.random.default_rng(0)
POINTS, VALUES = np.c_[RNG.uniform(size=(5, 2)), np.zeros(5)], RNG.normal(size=5)
APART = cdist(POINTS, POINTS)
NEIGHBOUR = np.array([[0, 1, 1, 3, 2], [0, 0, 2, 1, 3]])


def spherical(u):
    return np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0)


def vecchia(covariance):
    """Each place's regression on its neighbours, as a matrix of weights, and the variances left."""
    weights = np.zeros((5, 5))
    for j, near in enumerate(NEIGHBOUR.T):
        near = near[near > 0] - 1
        weights[j, near] = np.linalg.solve(covariance[np.ix_(near, near)], covariance[near, j])
    return weights, np.diag(covariance - weights @ covariance)


@pytest.mark.parametrize(("shape", "curve"), [(1, spherical), (2, lambda u: np.exp(-u))])
def test_a_field_on_knots(shape, curve):
    assert_allclose(stan.spherical([0, 0.4, 1, 3]), spherical(np.array([0, 0.4, 1, 3])))
    assert_allclose(stan.correlation(shape, 1.3, APART[0]), curve(1.3 * APART[0]))
    factor = stan.knot_factor(shape, 1.3, APART[np.tril_indices(5)], stan.triangle_positions(5), 5)
    assert_allclose(factor, np.linalg.cholesky(curve(1.3 * APART)), atol=1e-6)

    to_knots = cdist(POINTS[:2] + 0.1, POINTS)
    nearest = to_knots.argsort(axis=1)[:, :3]
    pairs = stan.knot_pairs(nearest.T + 1, 2, 5)
    found = stan.krige(shape, 1.3, VALUES, APART, nearest.T + 1, np.sort(to_knots)[:, :3].T, pairs)
    for kriged, near, distance in zip(found, nearest, to_knots, strict=True):
        link = curve(1.3 * distance[near])
        weights = np.linalg.solve(curve(1.3 * APART[np.ix_(near, near)]), link)
        assert_allclose(kriged, [weights @ VALUES[near], 1 - weights @ link], atol=1e-6)


def test_the_preconditioner_maps_standard_normals_to_the_posterior():
    loading, centre = np.c_[VALUES, APART[0]], np.array([1, -2])
    origin = stan.precondition(np.zeros(5), loading, centre)
    jacobian = np.transpose([(stan.precondition(unit, loading, centre) - origin)[:5] for unit in np.eye(5)])
    covariance = np.linalg.inv(np.eye(5) + loading @ loading.T)
    assert_allclose(jacobian @ jacobian.T, covariance, atol=1e-12)
    assert_allclose(origin[:5], covariance @ loading @ centre)
    assert origin[5] == pytest.approx(np.linalg.slogdet(jacobian)[1] - origin[:5] @ origin[:5] / 2)


def test_a_sampled_field_by_nearest_neighbours():
    member = stan.members_of(NEIGHBOUR, 5)
    assert_array_equal(member, [6, 1, 1, 3, 2, 7, 7, 2, 1, 3, 1, 2, 3, 4, 5])
    kriging = stan.kriging_table([0.4, 0.9], member, stan.member_distances(POINTS, member))[:, 1]
    weights, left = vecchia(2 * spherical(0.9 * APART))
    fixed = (kriging, 2, VALUES, [0, 3, 1, 0, 9], stan.parents_of(member, 5), [1, 2, 3, 4, 6])
    origin = stan.neighbour_field(np.zeros(5), *fixed)
    jacobian = np.transpose([(stan.neighbour_field(unit, *fixed) - origin)[:5] for unit in np.eye(5)])
    expected = stats.norm.logpdf(origin[:5], weights @ origin[:5], np.sqrt(left)).sum() + np.linalg.slogdet(jacobian)[1]
    assert origin[5] - 2.5 * np.log(2 * np.pi) == pytest.approx(expected, abs=1e-5)

    grid = np.linspace(-3, 3, 13)
    assert_allclose(stan.grid_weights(0.3, grid) @ np.c_[grid**0, grid], [1, 0.3], atol=0.02)


def test_generalised_least_squares_as_the_radius_grows():
    covariance, member = spherical(0.9 * APART) + 0.3 * np.eye(5), stan.members_of(NEIGHBOUR, 5)
    kriging = stan.conditionals(0.9, [1.3] * 5 + [1, 1], member, stan.member_distances(POINTS, member), 5, 2)
    entry = stan.whitening_entries(kriging, kriging[:, 2] ** -0.5, np.tile(np.arange(1, 6), 3))
    weights, left = vecchia(covariance)
    assert_allclose(stan.whiten(entry, np.r_[VALUES, 0, 0][member - 1], 5), (VALUES - weights @ VALUES) / np.sqrt(left))
    assert_allclose(stan.growth_of_squares(APART[:3]).cumsum(axis=0), APART[:3].cumsum(axis=0) ** 2)

    precision = np.linalg.inv(covariance)
    found = stan.running_quadratic(np.tril(precision) + np.tril(precision, -1), VALUES, [1, 3, 6])
    assert_allclose(found, [VALUES[:n] @ precision[:n, :n] @ VALUES[:n] for n in (0, 2, 5)])
    factor = integrate.quad(lambda x: np.exp(1.5 * x - 2 * x**2) * stats.norm.pdf(x, 0.2, 0.8), -9, 9)[0]
    assert stan.effect_gain([1.5], [4], 0.2, 0.8)[0] == pytest.approx(np.log(factor))


@pytest.mark.parametrize("degrees", [[90, 0, 180, -90], [10, 100, 250]])
def test_kriging_on_the_circle(degrees):
    def arcs(a, b):
        return np.abs(np.angle(np.exp(1j * np.subtract.outer(a, b))))

    knots, angle, values = stan.to_radians(degrees), np.linspace(0.05, 6.2, 14), VALUES[: len(degrees)]
    assert_allclose(knots, np.radians(np.mod(degrees, 360)))
    node = stan.circle_nodes(degrees)
    assert_allclose(node, np.radians(np.unique(np.mod([degrees, np.add(degrees, 180)], 360))))
    before, to_nodes = stan.node_before(angle, node), stan.arcs(knots, node)
    assert_allclose(to_nodes, arcs(knots, node), atol=1e-12)

    among, link = np.exp(-0.8 * arcs(knots, knots)), np.exp(-0.8 * arcs(knots, angle))
    weights, past = np.linalg.solve(among, link), (angle - node[before - 1]) % (2 * np.pi)
    nodes = (to_nodes, to_nodes.argmin(axis=0) + 1, stan.arcs_to_next(node))
    found = stan.krige_circle(0.8, values, np.linalg.cholesky(among), *nodes, before, past)
    assert_allclose(found, np.c_[values @ weights, 1 - np.sum(weights * link, axis=0)], atol=1e-10)


def test_the_options_of_areas():
    edges = [[1, 2], [3, 2]]
    assert [stan.has_repeats(own, 4) for own in (edges, [*edges, [2, 1]], [*edges, [4, 4]])] == [0, 1, 1]
    assert_array_equal(stan.count_options(edges, 4, 2), [5, 7, 5, 3])
    expected = [[1, 2, 3, 4, 9], [3, 4, 1, 2, 5, 6, 10], [5, 6, 3, 4, 11], [7, 8, 12]]
    assert_array_equal(stan.options_by_area(edges, 4, 2), np.concatenate(expected))


@pytest.mark.parametrize("softness", [0.02, 0.5])
def test_sticks_share_out_an_area(softness):
    length, arrival, covers = np.array([0.3, 0.6, 0.2]), np.array([0.5, -0.5, 0]), [[0, 1], [2, 1], [1, 0, 2]]
    expected = []
    for cover in covers:
        wins = length.copy()
        for stick, rival in itertools.permutations(cover, 2):
            wins[stick] *= 1 - length[rival] * expit((arrival[stick] - arrival[rival]) / softness)
        none = np.prod(1 - length[cover])
        expected += [*(wins[cover] * (1 - none) / wins[cover].sum()), none]
    cover = np.concatenate(covers) + 1
    found = stan.option_log_priors(-np.log1p(-length), np.exp(-arrival / softness), cover, [1, 3, 5, 8], [1, 3, 4])
    assert_allclose(np.exp(found), expected)
