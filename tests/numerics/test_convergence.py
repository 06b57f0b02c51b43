"""The diagnostics against ArviZ's, on good and bad chains."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from stancp.numerics.convergence import mixing
from stancp.numerics.pareto import leave_one_out

pytestmark = pytest.mark.arviz


def chains(kind, draws):
    rng = np.random.default_rng(draws)
    x = rng.normal(size=(4, draws))
    if kind in ("slow", "antithetic"):
        return lfilter([1], [1, -0.98 if kind == "slow" else 0.7], x)
    if kind in ("discrete", "same first value"):
        x = rng.choice([3.0, 4.0, 5.0], x.shape, p=[0.85, 0.1, 0.05])
    if kind == "same first value":
        x[:, [0, draws // 2]], x[2, 1 : draws // 3] = 3, 9
    elif kind in ("one stuck", "discrete"):
        x[1] = 7
    elif kind == "excursions":
        x[[0, 3], draws // 10 : draws // 5] -= 8
    elif kind == "one wide":
        x[0] *= 4
    return x


@pytest.mark.parametrize("draws", [4, 9, 60, 1001])
@pytest.mark.parametrize(
    "kind", ["good", "slow", "antithetic", "one stuck", "discrete", "same first value", "excursions", "one wide"]
)
def test_mixing_agrees_with_arviz(kind, draws):
    import arviz as az

    x = chains(kind, draws)
    expected = [az.mcse(x), az.ess(x), az.ess(x, method="tail", prob=(0.05, 0.95)), az.rhat(x)]
    assert np.ravel(list(mixing(x[:, :, None]).values())) == pytest.approx(np.ravel(expected), rel=1e-6)


def test_only_a_constant_or_a_failed_draw_has_no_r_hat():
    x = np.ones((2, 50, 3))
    x[1, :, 1], x[0, 7, 2] = 2, np.nan
    np.testing.assert_array_equal(mixing(x)["r_hat"], [np.nan, np.inf, np.nan])


def test_leave_one_out_agrees_with_arviz_and_survives_a_tied_tail():
    import arviz as az

    from stancp.core.bridge import container

    rng = np.random.default_rng(0)
    # The tail is 3 sqrt(draws) long, which ArviZ's versions round differently. Here it is whole.
    x = -0.5 * (np.array([0, 1, 2, 4]) - rng.normal(0, 0.7, (4, 625, 1))) ** 2
    with warnings.catch_warnings(action="ignore"):
        theirs = az.loo(
            container({"posterior": {"a": x[..., 0]}, "log_likelihood": {"y": x}}, {}, {}, {}), True, reff=1
        )
    pointwise, k = leave_one_out(x.reshape(-1, 4), 1)
    np.testing.assert_allclose(pointwise, theirs.loo_i if hasattr(theirs, "loo_i") else theirs.elpd_i, atol=1e-3)
    np.testing.assert_allclose(k, theirs.pareto_k, atol=0.01)
    x[0, :, 0] = -9
    pointwise, k = leave_one_out(x.reshape(-1, 4), 1)
    assert pointwise[0] == pytest.approx(-np.log(np.mean(np.exp(-x[..., 0])))) and k[0] == np.inf
