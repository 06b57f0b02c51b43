import numpy as np
import pytest

from stancp.numerics.merge import merge, pooled


def groups(means, variances=1.0, most=9, least_gain=0.1, **options):
    covariances = np.multiply.outer(np.broadcast_to(variances, len(means)), np.eye(2))
    means = np.column_stack([means, np.zeros(len(means))])
    found = merge(np.full(len(means), 1 / len(means)), means, covariances, most, least_gain, **options)
    return [group.tolist() for group in found]


def test_like_normals_share_a_group_wherever_they_stand_unless_runs_are_wanted():
    means = [0, 0.1, 30, 30.1, -0.1, 12]
    assert groups(means) == [[0, 1, 4], [2, 3], [5]]
    assert groups(means, consecutive=True) == [[0, 1], [2, 3], [4], [5]]
    assert groups(means, most=1) == [list(range(6))]
    assert groups([0, 0, 0, 0], [1, 100, 1.1, 90]) == [[0, 2], [1, 3]]
    assert groups([5]) == [[0]]


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_the_gain_from_parting_two_normals_in_any_unit(unit):
    gain = np.log(1 + 3**2 / 4)  # the variance of an even mixture of two that are 3 sds apart
    pair = {"means": unit * np.array([1e6, 1e6 + 3]), "variances": unit**2}
    assert len(groups(**pair, least_gain=0.99 * gain)) == 2
    assert len(groups(**pair, least_gain=1.01 * gain)) == 1


def test_pooled_moments_are_those_of_the_joined_samples():
    rng = np.random.default_rng(1)
    samples = [rng.normal(mean, 1 + mean, (size, 2)) for mean, size in [(0, 5), (3, 12)]]
    moments = np.array([x.mean(axis=0) for x in samples]), np.array([np.cov(x.T, ddof=0) for x in samples])
    mean, covariance = pooled(np.array([5.0, 12]), *moments)
    np.testing.assert_allclose(mean, np.vstack(samples).mean(axis=0))
    np.testing.assert_allclose(covariance, np.cov(np.vstack(samples).T, ddof=0))
