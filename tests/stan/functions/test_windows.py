"""Sums over the windows of time in which an effect may be there, against enumeration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from support.functions import stan


def test_the_gains_of_rows_by_interval_and_time():
    when, beyond, gain = np.array([3, 1, 3, 4, 1, 1]), np.array([1, 3, 4, 7]), np.array([0.5, -1, 2, 0.25, 3, 7])
    outside = stan.first_outside_by_time(when, beyond, 4)
    found = stan.gains_by_time(gain[np.argsort(when, kind="stable")], outside, [1, 4, 4, 6, 7])
    assert_allclose(found, [np.bincount(when[:inside] - 1, gain[:inside], 4) for inside in beyond - 1])


@pytest.mark.parametrize(("times", "longest"), [(2, 0), (8, 0), (2, 1), (8, 1), (8, 3), (7, 3), (8, 7)])
def test_windows(times, longest):
    first, last = np.indices((times, times))
    is_window = (first > 0) & ((first <= last) & (last - first < longest) if longest else last == times - 1)
    assert_array_equal(stan.window_mask(times, longest) == 0, is_window)
    gain = np.random.default_rng(0).normal(0, [[1], [500]], (2, times))
    totals = [gain[:, a : b + 1].sum(axis=1) for a, b in np.argwhere(is_window)]
    assert_allclose(stan.window_log_sums(gain, longest), logsumexp(totals, axis=0), atol=1e-9)


@pytest.mark.parametrize("longest", range(10))
def test_a_window_is_not_lost_beside_extreme_gains(longest):
    """Each row has one extreme time, or a vast gain and then a vast loss, among gains near 0."""
    gain = np.random.default_rng(1).normal(size=(31, 10))
    gain += 1e6 * np.vstack([np.eye(10), -np.eye(10), np.eye(10) - np.eye(10, k=1), -np.ones(10)])
    ends = [(a, b) for a in range(1, 10) for b in (range(a, min(a + longest, 10)) if longest else [9])]
    totals = [gain[:, a : b + 1].sum(axis=1) for a, b in ends]
    assert_allclose(stan.window_log_sums(gain, longest), logsumexp(totals, axis=0), rtol=0, atol=1e-7)
    assert_array_equal(np.argwhere(stan.window_mask(10, longest) == 0), ends)


def test_log_add():
    a, b = np.array([0.3, -2000, 2000]), np.array([-1.0, 5, -5])
    assert_allclose(stan.log_add(a, b), np.logaddexp(a, b))
