"""The priors' own distribution functions, against those of scipy.stats."""

import subprocess
import sys

import numpy as np
import pytest

from stancp import Beta, Gamma, InverseGamma, LogNormal, Normal, Uniform

PRIORS = [
    Normal(1, 2), Gamma(2, 3), Gamma(0.01, 0.01), InverseGamma(3, 2), InverseGamma(0.01, 0.01), Beta(1, 1),
    Beta(0.5, 3), Uniform(-1, 4), LogNormal(0.4, 0.8),
]  # fmt: skip


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_they_agree_in_the_bulk_the_tails_and_beyond_the_ends(prior):
    values = np.array([-np.inf, -2, -0.0, 0, 1e-9, 0.3, 1, 3.5, 40, 1e9, np.inf])
    chances, inner = np.array([0, 1e-4, 0.02, 0.5, 0.999, 1]), np.array([-2, 1e-9, 0.3, 0.99, 3.5, 40])
    with np.errstate(divide="ignore", over="ignore"):
        expected = prior.scipy().ppf(chances)
    np.testing.assert_allclose(prior.ppf(chances), expected, rtol=1e-9)
    np.testing.assert_allclose(prior.cdf(values), prior.scipy().cdf(values), rtol=1e-9)
    np.testing.assert_allclose(prior.sf(values), prior.scipy().sf(values), rtol=1e-9)
    np.testing.assert_allclose(prior.logpdf(inner), prior.scipy().logpdf(inner), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("model", ["directional", "spillover"])  # a finding, and a null verdict
def test_a_verdict_does_not_wait_for_scipy_stats_to_be_imported(model):
    script = (
        f"import sys; from stancp.models.{model}.command import example\n"
        "str(example().fit(seed=1, draws=50, cores=1, progress=False)); print('scipy.stats' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "False"
