"""Ragged data, the intervals of one radius, and the levels of exposure to many sources."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp, softmax
from support.functions import stan

SIZES, START, X = [2, 0, 3], [1, 3, 3, 6], np.array([0.5, -1, 2, 0.25, 3])

# Three locations, of which the second has no source in reach, and six rows
REACH, DISTANCE, WEIGHT = [2, 0, 3], np.array([1, 3, 0.5, 3, 3.0]), np.array([2, 1, 0.5, 1, 3])
PAIR_HOME, HOME = np.array([1, 1, 3, 3, 3]), np.array([1, 1, 1, 2, 3, 3, 3, 3])
LEVEL_EXPOSURE = np.array([0, 2, 3, 0, 0, 0.5, 1.5, 4.5])
LOCATION, ROW_START = np.array([1, 1, 2, 3, 3, 3]), [1, 3, 4, 7]
Y, TRIALS, ETA = np.array([0, 3, 1, 3, 2, 1.0]), np.array([2, 3, 4, 5, 2, 1.0]), np.linspace(-1, 1, 6)
LEAVING, BEYOND, RADII = [5, 1, 2, 6, 7], [1, 2, 3, 6], [0.2, 0.7, 2, 3.5]


def exposure_within(radius):
    return np.bincount(PAIR_HOME - 1, WEIGHT * (radius >= DISTANCE))


def test_segments():
    assert_array_equal(stan.count_each([3, 1, 3, 1, 3], 3), SIZES)
    assert_array_equal(stan.starts_of(SIZES), START)
    assert_array_equal(stan.owners(SIZES), np.repeat([1, 2, 3], SIZES))
    assert_array_equal(stan.runs([7, 1, 4], SIZES), [7, 8, 4, 5, 6])
    assert_allclose(stan.running_total(X, [1, 4, 6]), [0, X[:3].sum(), X.sum()])
    assert_allclose(stan.segment_sums(X, START), [X[:2].sum(), 0, X[2:].sum()])
    assert_allclose(stan.segment_log_sums(X, [1, 3, 6]), [logsumexp(X[:2]), logsumexp(X[2:])])


@pytest.mark.parametrize("values", [[4], [1, 1, 1], [1, 2, 3], [0, 1, 1, 2, 5, 5]])
def test_runs_of_ties(values):
    assert_array_equal(stan.run_starts(values), np.r_[np.unique(values, return_index=True)[1], len(values)] + 1)


@pytest.mark.parametrize("support", [(0, 9), (1, 4), (1.5, 3), (2.2, 2.4), (5, 6), (0, np.inf)])
def test_intervals(support):
    distance = np.array([1, 2, 2, 3, 4.0])
    edge = np.unique(np.clip(np.r_[support, distance], *support))
    beyond = stan.first_outside(distance, support)
    assert_array_equal(beyond, np.searchsorted(distance, edge[:-1], side="right") + 1)
    assert_array_equal(stan.interval_edges(distance, beyond, support), edge)


def test_blocks():
    first = stan.block_starts([1, 2, 3, 4, 5], [0.5, 3, 3.5, 9])
    assert_array_equal(first, [1, 1, 3, 4, 5, 5])
    rng = np.random.default_rng(0)
    z, shift, scale = rng.normal(size=2), rng.normal(size=(5, 2)), rng.normal(size=(5, 2, 2))
    assert_allclose(stan.block_coefficients(z, shift, scale, first, [0, 0, 1, 0]), shift[2] + scale[2] @ z)


def test_the_order_of_pairs_survives_rounding():
    """The farthest pair of one location, and then a source on top of the next one."""
    home = np.repeat(np.arange(1, 41), 2)
    for farthest in (0.1, 0.2, 0.1 * 3, 1e-9, 1e7 / 3):
        assert stan.is_nearest_first(np.tile([0, farthest], 40), home)
        assert not stan.is_nearest_first(np.tile([farthest, 0], 40), home)


def test_exposures():
    assert stan.is_nearest_first(DISTANCE, PAIR_HOME) and not stan.is_nearest_first(DISTANCE[::-1], PAIR_HOME)
    for radius in (0.2, 1, 3 - 1e-15, 3):
        assert_allclose(stan.count_within(radius, DISTANCE, WEIGHT, START), exposure_within(radius))
    u = np.minimum(DISTANCE / np.array([2, 1, 4])[PAIR_HOME - 1], 1)
    expected = np.bincount(PAIR_HOME - 1, WEIGHT * (1 - 1.5 * u + 0.5 * u**3))
    assert_allclose(stan.spherical_exposure([2, 1, 4], DISTANCE, WEIGHT, PAIR_HOME, START), expected)
    assert_allclose([stan.capped(family, [-2, 400]) for family in (1, 2, 3, 4)], [[-2, 400]] * 2 + [[-2, 300]] * 2)


def test_levels():
    assert_array_equal(stan.count_levels(REACH), np.bincount(HOME)[1:])
    assert_array_equal(stan.levels_before(REACH)[np.argsort(DISTANCE, kind="stable")], LEAVING)
    assert_allclose(stan.level_exposures(WEIGHT, REACH, HOME), LEVEL_EXPOSURE)
    expected = [exposure_within(radius).sum() for radius in RADII]
    assert_allclose(stan.interval_gains(LEVEL_EXPOSURE, LEAVING, BEYOND), expected)


@pytest.mark.parametrize("family", [1, 2, 3, 4])
def test_the_gains_of_levels(family):
    def log_density(eta):
        chance = stats.logistic.cdf(eta)
        gaussian, poisson = stats.norm.logpdf(Y, eta, np.sqrt(2)), stats.poisson.logpmf(Y, np.exp(eta))
        return [gaussian, stats.binom.logpmf(Y, TRIALS, chance), poisson, stats.nbinom.logpmf(Y, 2, 1 - chance)][
            family - 1
        ]

    shift, at_home = 0.4 * LEVEL_EXPOSURE, HOME[:, None] == LOCATION
    expected = [(log_density(ETA + own) - log_density(ETA)) @ rows for own, rows in zip(shift, at_home, strict=True)]
    totals = np.c_[at_home.sum(axis=1), at_home @ Y]
    if family in (1, 3):
        found = stan.pooled_gains(family, Y, ETA, 2, shift, totals, ROW_START, HOME)
    else:
        cell, cell_start = np.array(np.nonzero(at_home))[::-1] + 1, np.cumsum(np.r_[1, at_home.sum(axis=1)])
        tries, unexposed = TRIALS if family == 2 else Y + 2, np.searchsorted(HOME, HOME) + 1
        found = stan.cell_gains(family, tries, ETA, shift, totals, cell, cell_start, unexposed)
    assert_allclose(found, expected, atol=1e-12)


def test_a_gaussian_gain_is_a_sum_of_products():
    design, Z = np.c_[np.ones(6), ETA], np.array([[1, 0.5], [1, 2], [1, -1]])
    beta, effect, exposed = np.array([0.3, -0.6]), np.array([0.4, 0.2]), LEVEL_EXPOSURE[:, None] * Z[HOME - 1]
    multipliers = stan.gain_multipliers(np.c_[Y, design], exposed, ROW_START, HOME, LEAVING, BEYOND)
    means = [design @ beta + (exposure_within(radius) * (Z @ effect))[LOCATION - 1] for radius in RADII]
    log_lik = stats.norm.logpdf(Y, means, np.sqrt(2)).sum(axis=1)
    assert_allclose(multipliers @ stan.gain_products(beta, effect, 2), log_lik - log_lik[0], atol=1e-12)


def test_a_spatial_radius():
    kriged, trend = np.array([[0.3, 0.1], [-1, 0.5], [0, 0]]), np.array([0.1, 0.2, 0.3])
    smooth = stan.radius_probit(trend, 0.5, 1, [1, -2, 3], kriged)[:, 0]
    assert_allclose(smooth, trend + kriged[:, 0] + 0.5 * np.sqrt(kriged[:, 1]) * [1, -2, 3])
    assert_allclose(stan.radius_at(smooth, (1, 4)), 1 + 3 * stats.norm.cdf(smooth))

    probit = stan.radius_probit(trend, 0.5, 0, [], kriged)
    assert_allclose(probit[:, 0], trend + np.sqrt(0.98) * kriged[:, 0])
    assert_allclose(probit[:, 1] ** 2, 0.25 * (0.02 + 0.98 * kriged[:, 1]) + 0.02**2)
    radii = np.array([[0.7, 1, 3, 0.7, 0.7, 0.7, 3, 3], [1, 3, 4, 4, 0.7, 3, 3, 4]])
    below = stats.logistic.cdf(stats.norm.ppf((radii - 0.7) / 3.3), *(probit / [1, 1.702])[HOME - 1].T)
    found = stan.level_log_prob(probit, HOME, stan.level_ranges(DISTANCE, REACH, (0.7, 4)))
    assert_allclose(np.exp(found), below[1] - below[0], atol=1e-12)


def test_a_level_and_a_radius_within_it_are_drawn():
    chosen = stan.segment_choices_rng(X, [1, 3, 6], [1, 1, 2, 2, 2])
    for segment in (slice(0, 2), slice(2, 5)):
        assert np.isin(chosen, [0, 1]).all() and np.all(chosen[:, segment].sum(axis=1) == 1)
        assert stats.chisquare(chosen[:, segment].sum(axis=0), len(chosen) * softmax(X[segment])).pvalue > 0.001
    drawn = stan.within_level_rng([[0.3, 0.5], [5, 0.1]], [0, -1], [1, 0.5])
    below = stats.logistic([0.3, 5], np.array([0.5, 0.1]) / 1.702).cdf
    levels = (below(drawn) - below([0, -1])) / (below([1, -0.5]) - below([0, -1]))
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.001
