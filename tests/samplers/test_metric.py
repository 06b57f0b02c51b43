import warnings
from dataclasses import replace

import numpy as np
from support.fits import quiet_fit
from support.toys import Toy

import stancp
from stancp.engines.embedded import Density
from stancp.samplers.metric import by_name, tune

NORMALS = """
parameters { real narrow; real wide; vector[200] many; }
model { narrow ~ normal(3, 0.02); wide ~ normal(0, 0.5); many ~ normal(0, 0.3); }
"""


def test_the_pilot_gives_each_parameter_the_frequency_asked_for():
    start = {"narrow": 3, "wide": 0, "many": np.zeros(200)}
    tuned = tune(Density(NORMALS, {}), start, np.full(202, 0.01), {"many": 2})
    frequency = np.sqrt(tuned.inv_metric) / np.r_[0.02, 0.5, np.full(200, 0.3)]
    np.testing.assert_allclose(frequency[2:], np.sqrt(2), rtol=0.1)
    assert np.all((frequency[:2] > 2) & (frequency[:2] < 6))


def test_a_dense_metric_is_a_normal_posteriors_covariance():
    covariance = np.array([[1, 0.9], [0.9, 2]])
    code = "parameters { vector[2] z; } model { z ~ multi_normal([0, 0], [[1, 0.9], [0.9, 2]]); }"
    np.testing.assert_allclose(tune(Density(code, {}), {"z": [0, 0]}, np.eye(2)).inv_metric, covariance, rtol=0.15)


def test_a_metric_by_name_follows_the_programs_order_and_not_the_starts():
    code = """
parameters {
  real<lower=0> first;  // a comment; with a semicolon
  array[0] real absent;
  vector[2] pair; real last;
}
transformed parameters {
  real twice;
  twice = 2 * last;
}
"""
    start = {"last": 1, "pair": [0, 0], "absent": [], "first": 2}
    metric = by_name(code, start, {"pair": np.array([3, 4]), "absent": 9, "first": 0.5})
    assert metric.tolist() == [0.5, 3, 4, 1]


class Shallow(Toy):
    name = "shallow"
    settings = stancp.Settings(draws=50, warmup=50)

    def starts(self, chains, rng):
        return replace(super().starts(chains, rng), inv_metric=np.ones(2), useful_depth=2)


def test_a_models_own_depth_limit_holds_until_the_user_gives_one():
    model = Shallow("normal_lpdf(z[2] | 0, 30)", [])
    fit = quiet_fit(model, chains=1, draws=50)
    assert fit.diagnostics()["max_treedepth_hits"] == 0
    with warnings.catch_warnings(action="ignore", category=stancp.FitWarning):
        assert fit.resume(draws=80, progress=False).stan_variable("treedepth__").max() == 2
    assert quiet_fit(model, chains=1, draws=50, max_treedepth=10).stan_variable("treedepth__").max() > 2
