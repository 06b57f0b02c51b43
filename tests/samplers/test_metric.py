import numpy as np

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
    assert 0.05 < tuned.step_size < 2 / frequency.max()  # the leapfrog's limit of stability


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
