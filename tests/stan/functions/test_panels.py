"""SpaceTime's filters, hyperparameters and integrals, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv
from support.functions import stan

RNG = np.random.default_rng(0)
APART = cdist(*[RNG.uniform(size=(3, 2))] * 2)
COLUMNS, ROOT = RNG.normal(size=(8, 3)), RNG.normal(size=(8, 8))
COVARIANCE = ROOT @ ROOT.T + np.eye(8)
THETA = np.linspace(0.2, 1.3, 12)


def gram(columns, covariance):
    return np.r_[(columns.T @ np.linalg.solve(covariance, columns)).ravel(), np.linalg.slogdet(covariance)[1]]


def test_correlations():
    u = 1.7 * (APART + 1e-9)
    matern = [2 ** (1 - nu) / gamma(nu) * u**nu * kv(nu, u) for nu in (0.5, 1.5, 2.5)]
    found = [stan.space_correlation(shape, 1.5, 1.7, APART) for shape in (1, 2, 3, 4)]
    assert_allclose(found, [*matern, np.exp(-(u**1.5))], atol=1e-7)


@pytest.mark.parametrize("absent", [[], [(0, 1), (2, 0), (2, 2), (3, 0)]])
def test_the_filters_give_every_change_times_gram(absent):
    time, decay, noise = np.array([0, 0.5, 2, 2.3]), [0.4, 1.1, 0.2], np.array([0.3, 0.1])
    in_space = [size * np.exp(-rate * APART) for size, rate in [(1, 1), (0.5, 3), (2, 0.4)]]
    seen = np.ones((4, 3), bool)
    for cell in absent:
        seen[cell] = False
    panel = np.random.default_rng(1).normal(size=(2, 4, 3, 2)) * seen[..., None]
    unseen = np.argsort(seen, axis=1, kind="stable") + 1
    found = stan.change_grams(in_space, decay, noise, [2, 4], panel, np.sum(~seen, axis=1), unseen, time)

    (when, site), lag = np.nonzero(seen), np.abs(np.subtract.outer(time, time))
    fields = [
        np.kron(np.exp(-rate * lag), own)[np.ix_(*[seen.ravel()] * 2)]
        for rate, own in zip(decay, in_space, strict=True)
    ]
    for change, result in zip([2, 3, 4], found, strict=True):
        after = 1 * (when >= change)
        covariance = fields[0] + np.outer(1 - after, 1 - after) * fields[1] + np.outer(after, after) * fields[2]
        assert_allclose(result, gram(panel[after, when, site], covariance + np.diag(noise[after])))


def test_matrix_helpers():
    assert_allclose(stan.symmetric(ROOT), (ROOT + ROOT.T) / 2)
    left, right = COLUMNS[:, 0], COLUMNS[:, 1]
    assert_allclose(stan.weighted(3, left, ROOT, right, 0), 3 * np.diag(left) @ ROOT @ np.diag(right))
    assert_allclose(stan.weighted(3, [2] * 8, ROOT, [5] * 8, 1), 30 * ROOT)


def test_coefficients_and_levels_integrate_out():
    X, y, whole = COLUMNS[:, :2], COLUMNS[:, 2], gram(COLUMNS, COVARIANCE)
    factor = stan.gram_factor(whole, 3)
    expected = stats.multivariate_normal.logpdf(y, cov=COVARIANCE + X @ X.T) + 4 * np.log(2 * np.pi) - 0.5
    assert stan.integrated_log_lik(factor, whole[-1]) == pytest.approx(expected)

    variance = np.linalg.inv(X.T @ np.linalg.solve(COVARIANCE, X) + np.eye(2))
    mean = stan.coefficients_from(factor, [0, 0])
    spread = np.transpose([stan.coefficients_from(factor, unit) - mean for unit in np.eye(2)])
    assert_allclose(mean, variance @ X.T @ np.linalg.solve(COVARIANCE, y))
    assert_allclose(spread @ spread.T, variance)
    assert_allclose(stan.without_levels(whole, 0.7, 2, 1), gram(y[:, None], COVARIANCE + 0.7 * X @ X.T))


def test_the_slices_of_theta():
    slices = [stan.field_var_of(THETA), stan.time_decay_of(THETA), stan.space_decay_of(THETA), stan.noise_var_of(THETA)]
    assert_array_equal(np.r_[*slices, stan.level_var_of(THETA)], THETA)
    assert_array_equal(stan.mirrored(THETA), np.r_[THETA[:9].reshape(3, 3)[:, [1, 0, 2]].ravel(), THETA[9:]])


@pytest.mark.parametrize("first", [(2, 2, 3), (5, 0, 4)])
def test_the_hyperparameters_keep_their_priors(first):
    priors = [first] + [(2, 2, 3)] * 8

    def error(x):
        *theta, log_density = stan.hyperparameters(x, priors)
        jacobian = [(stan.hyperparameters(x + step, priors)[:9] - theta) / 1e-7 for step in 1e-7 * np.eye(9)]
        return (
            log_density - np.linalg.slogdet(jacobian)[1] - stats.gamma.logpdf(theta[first[0] == 5 :], 2, 0, 1 / 3).sum()
        )

    assert error(THETA[:9]) == pytest.approx(error(-THETA[3:]), abs=1e-4)
    assert stan.is_symmetric(priors) == (first[0] == 2)


def test_the_fold_and_the_blocks_shares_leave_the_weights_whole():
    factors = np.exp([stan.log_fold(theta, [3, -1, 0.5]) for theta in (THETA, stan.mirrored(THETA))])
    assert factors.mean() == pytest.approx(1) and factors[0] < 1
    holds, shift, scale = np.array([[1, 0], [1, 1], [0, 1]]), [[0, 0], [3, 1]], [np.eye(2), [[2, 0], [1, 0.5]]]
    shares = np.exp([stan.log_shares([0.2, 0], block, shift, scale, holds) for block in (1, 2)]).T * holds
    assert_allclose(shares.sum(axis=1), 1)
    assert shares[1, 0] > 0.9
