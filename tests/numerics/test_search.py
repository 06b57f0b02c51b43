import numpy as np
import pytest

from stancp.numerics.search import ByDifferences, laplace, optimise, small_gains

SHAPES, MIXING = np.array([3.0, 20, 200]), np.array([[1, 0.5, 0], [0, 1, -0.3], [0.2, 0, 1]])


def log_gammas(point):
    """Linear combinations of the point are the logs of gamma variables."""
    u = MIXING @ point
    return np.sum(SHAPES * u - np.exp(u)), MIXING.T @ (SHAPES - np.exp(u))


@pytest.mark.parametrize("scale", [None, np.array([[0.5, 0, 0], [-0.1, 0.2, 0], [0, 0.1, 0.1]])])
@pytest.mark.parametrize(
    "density", [log_gammas, ByDifferences(lambda rows: np.array([log_gammas(x)[0] for x in rows]))]
)
def test_the_laplace_approximation_with_and_without_a_gradient(density, scale):
    normal, precision = laplace(density, np.zeros(3), widest=10, scale=scale), (MIXING.T * SHAPES) @ MIXING
    np.testing.assert_allclose(MIXING @ normal.mean, np.log(SHAPES), atol=2e-3)
    np.testing.assert_allclose(normal.covariance, np.linalg.inv(precision), rtol=0.02)
    at_mode = np.sum(SHAPES * np.log(SHAPES) - SHAPES)
    assert normal.log_evidence == pytest.approx(at_mode - np.linalg.slogdet(precision)[1] / 2, abs=0.01)


def test_a_search_holds_coordinates_fixed_and_can_stop_early():
    assert optimise(log_gammas, np.ones(3), np.array([1.0, 0, 1]))[1][1] == 1
    best = optimise(log_gammas, np.zeros(3))[0]
    assert optimise(log_gammas, np.zeros(3), stop=small_gains(np.inf))[0] < best - 1


def test_a_flat_direction_gets_the_widest_sd():
    normal = laplace(lambda x: (-2 * x[0] ** 2, np.array([-4 * x[0], 0])), np.ones(2), widest=3)
    np.testing.assert_allclose(normal.covariance, np.diag([0.25, 9]), atol=1e-6)
