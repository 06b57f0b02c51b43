"""A model from outside the package, through public names alone. docs/architecture.md describes it."""

import numpy as np
import pandas as pd
import pytest

import stancp

PROGRAM = """
data {
  int N;
  int P;
  vector[N] y;
  matrix[N, P] X;
  vector[N] distance;
  vector[P] coef_mean;
  vector[P] coef_sd;
  vector[3] decay_prior;
}
parameters {
  vector[P] beta;
  real<lower=0> decay;
}
model {
  target += sum(y .* (X * beta + exp(-decay * distance)) - exp(X * beta + exp(-decay * distance)));
  beta ~ normal(coef_mean, coef_sd);
  decay ~ gamma(decay_prior[2], decay_prior[3]);
}
"""


class FadeFit(stancp.Fit):
    def answer(self):
        return f"The excess halves every {np.median(np.log(2) / self.posterior['decay']):.2f} km."


class Fade(stancp.Regression):
    """Counts whose excess fades smoothly with distance."""

    name = "fade"
    fit_class = FadeFit

    def __init__(self, formula, data, *, distance, **common):
        super().__init__(formula, data, **common | {"family": "poisson"})
        self.arguments["distance"] = distance
        self.read(distance)
        self.distance = self.data[distance].to_numpy()
        self.declare(stancp.Parameter("decay", stancp.Gamma(2, 2)))

    def stan_code(self):
        return PROGRAM

    def build_data(self):
        return self.regression_data() | self.params.for_stan("decay") | {"distance": self.distance}

    def starts(self, chains, rng):
        return stancp.Starts([{"beta": rng.normal(2, 0.1, 1), "decay": rng.uniform(0.5, 2)} for _ in range(chains)])

    def term(self, draws, rows, rng):
        return np.exp(-np.outer(draws["decay"], self.distance[rows]))

    def new_term(self, draws, table, rng):
        return np.exp(-np.outer(draws["decay"], table[self.arguments["distance"]]))

    def draw_term(self, values, rng):
        return np.exp(-values["decay"] * self.distance), {}


def test_it_fits_summarises_saves_and_loads(tmp_path):
    places = pd.DataFrame({"km": np.linspace(0, 4, 200), "cases": np.arange(200)})
    data = Fade("cases ~ 1", places, distance="km").simulate({"beta": 3, "decay": 1.5}, seed=1)
    fit = Fade("cases ~ 1", data, distance="km", priors={"decay": stancp.Gamma(2, 1)}).fit(seed=1, progress=False)
    summary = fit.summary()
    assert np.all(np.abs(summary["mean"] - [3, 1.5]) < 3 * summary["sd"]) and str(fit).startswith("The excess halves")

    loaded = stancp.load(fit.save(tmp_path))
    assert type(loaded) is FadeFit and str(loaded) == str(fit) and loaded.model.priors == fit.model.priors
    assert loaded.fitted({"km": [0]})["mean"].iloc[0] == pytest.approx(np.exp(4), rel=0.05)
    assert loaded.loo().p == pytest.approx(2, abs=1) and loaded.plot().axes
