import numpy as np

from stancp.core.metric import pilot_metric
from stancp.engines.embedded import Density

NORMALS = """
parameters { real narrow; real wide; vector[200] many; }
model { narrow ~ normal(3, 0.02); wide ~ normal(0, 0.5); many ~ normal(0, 0.3); }
"""


def test_the_pilot_gives_each_parameter_the_frequency_asked_for():
    start = {"narrow": 3, "wide": 0, "many": np.zeros(200)}
    metric, step = pilot_metric(Density(NORMALS, {}), start, np.full(202, 0.01), {"many": 2})
    frequency = np.sqrt(metric) / np.r_[0.02, 0.5, np.full(200, 0.3)]
    np.testing.assert_allclose(frequency[2:], np.sqrt(2), rtol=0.1)
    assert np.all((frequency[:2] > 2) & (frequency[:2] < 6))
    assert 0.05 < step < 2 / frequency.max()  # the leapfrog's limit of stability
