import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

import stancp
from stancp.engines.embedded import Density

PROGRAM = """
functions { %s }
data { matrix[3, 2] chance; real level; }
parameters { real x; }
model { target += log_total(log(chance) + level + x); }
generated quantities { matrix[3, 2] state = state_rng(log(chance) + level + x); }
"""


def test_states_are_summed_and_drawn_in_proportion_and_an_impossible_one_never():
    chance, functions = np.array([[0, 3], [1, 0.2], [2, 0]]), stancp.include_path() / "functions" / "states.stan"
    density = Density(PROGRAM % functions.read_text(), {"chance": chance, "level": -5000})
    value, slope = density(np.array([0.5]))
    np.testing.assert_allclose([value, slope[0]], [logsumexp(-4999.5, b=chance.sum()), 1])
    states = density.outputs(np.zeros(1), 4000)["state"].reshape(4000, 3, 2)
    assert np.isin(states, [0, 1]).all() and np.all(states.sum(axis=(1, 2)) == 1)
    counts = states.sum(axis=0)
    assert not counts[chance == 0].any()
    assert stats.chisquare(counts[chance > 0], 4000 * softmax(np.log(chance[chance > 0]))).pvalue > 0.001
