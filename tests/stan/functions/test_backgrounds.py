"""Groups, strata, an effect that fades, and the map from standard normals to effects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp, softmax
from support.functions import stan

RNG = np.random.default_rng(0)

# Six rows in two crossed terms, of two levels and of three
GROUP, SIZES, TERM_START = np.array([2, 1, 2, 2, 1, 2, 3, 5, 4, 3, 3, 5]), [2, 4, 3, 1, 2], [1, 3, 6]
MEMBERS = 1.0 * (GROUP.reshape(2, 6, 1) == np.arange(1, 6)).any(axis=0)

# Strata of 1, 5, 2 and 4 rows
STRATUM, START = np.repeat([1, 2, 3, 4], [1, 5, 2, 4]), [1, 2, 7, 9, 13]
Y, ETA, SHIFT = np.array([2, 0, 3, 1, 0, 1, 0, 1, 4, 0, 0, 2.0]), RNG.normal(size=12), RNG.normal(size=12)


def jumps(direction):
    return stan.stratum_jumps(STRATUM, direction, 3)


def within_strata(values):
    return pd.Series(values).groupby(STRATUM)


def affine(function, size):
    """The value at 0 and the Jacobian of a function that ends in a log density."""
    origin = function(np.zeros(size))[:size]
    return origin, np.transpose([function(unit)[:size] - origin for unit in np.eye(size)])


def test_the_rows_of_levels():
    by_level, x = stan.rows_by_level(GROUP, 6), ETA[:6]
    found = [sorted(rows) for rows in np.split(by_level - 1, np.cumsum(SIZES)[:-1])]
    assert found == [np.flatnonzero(member).tolist() for member in MEMBERS.T]
    assert_allclose(stan.level_means(x, by_level, np.cumsum([1, *SIZES])), x @ MEMBERS / SIZES)
    assert_allclose(stan.level_means(x, [4, 1, 2], [1, 3, 3, 4]), [x[[3, 0]].mean(), 0, x[1]])
    assert_allclose(stan.row_effects(ETA[:5], GROUP, 6), MEMBERS @ ETA[:5])
    assert_allclose(stan.row_effects(ETA[:5], GROUP[:6], 6), MEMBERS[:, :2] @ ETA[:2])
    assert_allclose(stan.pseudo_observations([[3, 1, 0], [-1, 0.5, 2]], 0.75), [[3, 1], [-1, 0.5]])


@pytest.mark.parametrize("precision", [(0.5, 3), (2, 0)])
def test_group_effects_have_their_prior_and_are_centred_on_their_pseudo_observations(precision):
    pseudo, prior = np.c_[SHIFT[:5], [1, 4, 0.3, 9, 2]], np.repeat(precision, [2, 3])

    def effects(x):
        by_level = stan.rows_by_level(GROUP, 6)
        return stan.group_effects(x, ETA[:6], precision, pseudo, GROUP, by_level, SIZES, TERM_START)

    origin, jacobian = affine(effects, 5)
    *drawn, log_density = effects(ETA[7:])
    assert_allclose(drawn, origin + jacobian @ ETA[7:])
    assert log_density == pytest.approx(np.linalg.slogdet(jacobian)[1] - prior @ np.square(drawn) / 2)

    # A level's pseudo-observation is of its rows' mean predictor, without the later terms.
    rest = np.r_[ETA[:6] @ MEMBERS[:, :2], (ETA[:6] + MEMBERS[:, :2] @ origin[:2]) @ MEMBERS[:, 2:]] / SIZES
    assert_allclose(origin, np.average([0 * rest, pseudo[:, 0] - rest], 0, [prior, pseudo[:, 1]]))
    assert_allclose(np.diag(jacobian) ** -2, prior + pseudo[:, 1])


@pytest.mark.parametrize("direction", [-1, 1])
def test_running_totals_within_strata(direction):
    rows = pd.Series(np.arange(1, 13)).groupby(STRATUM)
    assert_array_equal(jumps(direction), np.ravel([rows.shift(-direction * n, fill_value=13) for n in (1, 2, 4)]))
    values = np.exp(ETA + 60.0 * (STRATUM == 2))  # one stratum must not swamp the next
    expected = np.concatenate(
        [part.to_numpy()[::-direction].cumsum()[::-direction] for _, part in within_strata(values)]
    )
    assert_allclose(stan.stratum_totals(values, jumps(direction)), expected)


def conditional_log_lik(family, eta):
    total = 0
    for y, own in zip(*(np.split(values, np.subtract(START[1:-1], 1)) for values in (Y, eta)), strict=True):
        if family == 3:
            total += stats.multinomial.logpmf(y, y.sum(), softmax(own))
        else:
            total += logsumexp(stats.norm.logpdf(y - own, np.linspace(-15, 15, 301)[:, None], 2**0.5).sum(axis=1))
    return total


@pytest.mark.parametrize("family", [1, 3])
def test_strata_are_conditioned_on(family):
    far = ETA + 800.0 * (STRATUM == 2)  # the level of a stratum's predictor does not matter
    best = stan.with_best_levels(family, Y, far, STRATUM, START, jumps(1))
    assert_allclose(within_strata(best if family == 1 else np.exp(best)).sum(), within_strata(Y).sum())
    assert within_strata(best - ETA).std().max() < 1e-9

    totals = np.c_[within_strata(Y).transform("size"), within_strata(Y).transform("sum")]
    gains = stan.conditional_gains(family, Y, best, 2, SHIFT, totals, jumps(-1), jumps(1))
    expected = [conditional_log_lik(family, ETA + SHIFT * (np.arange(12) < inside)) for inside in range(13)]
    assert_allclose(gains, np.diff(expected), atol=1e-9)


@pytest.mark.parametrize("steepness", [0.3, 1, 2, 400])
def test_an_effect_that_fades(steepness):
    distance = np.array([1e-300, 0.1, 0.69, 0.7, 0.71, 3])
    expected = 0.5 ** np.minimum((distance / 0.7) ** steepness, 1e4)
    assert_allclose(stan.fading_kernel(np.log(distance), 0.7, steepness), expected, atol=1e-12)


def test_the_exposure_map_gives_a_gaussian_regression_its_posterior():
    X, exposure, weight = np.c_[np.ones(12), ETA], np.c_[STRATUM > 2, SHIFT], np.linspace(0.5, 2, 12)
    mu, sigma, design = np.array([0.3, -1]), np.array([2, 0.5]), np.c_[X, exposure]
    covariance = np.linalg.inv((design.T * weight) @ design + np.diag(np.r_[0, 0, sigma**-2]))
    mean = covariance @ (design.T @ (weight * Y) + np.r_[0, 0, mu / sigma**2])

    absorbed = weight[:, None] * X @ np.linalg.cholesky(np.linalg.inv((X.T * weight) @ X))
    score = weight * Y - absorbed @ (absorbed.T @ Y)

    def effects(z):
        return stan.effects_given(z, exposure, score, weight, absorbed, mu, sigma)

    origin, jacobian = affine(effects, 2)
    assert_allclose(origin, mean[2:])
    assert_allclose(jacobian @ jacobian.T, covariance[2:, 2:])
    assert effects([1, -2])[2] == pytest.approx(np.linalg.slogdet(jacobian)[1])


def test_the_tracker_of_a_radius_is_normal_about_its_intervals_scores():
    scores = stan.interval_scores([-9, -1, 0.5, 0.5, 2], [1, 2, 3, 5, 6])
    low, high = np.array([[-3, -3, -1, 0.5, 2], [-3, -1, 0.5, 2, 3]])
    assert_allclose(scores, np.c_[(low + high) / 2, np.hypot(1, high - low) / 4])
    assert_allclose(stan.tracker_log_density(0.7, scores), stats.norm.logpdf(0.7, *scores.T))
    assert_allclose(stan.chance_inside(0.2, ETA / 3), stats.norm.cdf(0.2, ETA / 3, 0.25), atol=0.01)
