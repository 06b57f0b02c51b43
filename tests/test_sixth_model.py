"""A model from outside the package, through public names alone. docs/architecture.md describes it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import stancp

PRIORS = (stancp.include_path() / "functions" / "priors.stan").read_text(encoding="utf-8")
PROGRAM = (
    f"functions {{\n{PRIORS}}}"
    + """
data {
  int N;
  int P;
  vector[N] y;
  matrix[N, P] X;
  vector[N] offsets;
  vector[N] distance;
  vector[P] coef_mean;
  vector[P] coef_sd;
  vector[P] coef_centre;
  vector[3] decay_prior;
}
parameters {
  vector[P] beta;
  real<lower=least(decay_prior), upper=most(decay_prior)> decay;
}
model {
  vector[N] log_mean = offsets + X * beta + exp(-decay * distance);
  target += sum(y .* log_mean - exp(log_mean));
  target += coefficients_lpdf(beta | coef_mean, coef_sd, coef_centre);
  target += prior_lpdf(decay | decay_prior);
}
"""
)


class Excess(stancp.Term):
    """exp(-decay * distance)"""

    name = "excess"

    def __init__(self, model, column):
        self.model, self.column = model, column

    def parameters(self):
        return [stancp.Parameter("decay", stancp.Gamma(2, 2))]

    def stan_data(self):
        return self.model.params.for_stan("decay") | {"distance": self.model.data[self.column].to_numpy()}

    def start(self, rng):
        return {"decay": self.model.params.near("decay", 1, rng)}

    def values(self, draws, rows, rng):
        return np.exp(-np.outer(draws["decay"], rows.table[self.column]))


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
        self.declare(Excess(self, distance))

    def stan_code(self):
        return PROGRAM

    def build_data(self):
        return self.regression_data()

    def starts(self, chains, rng):
        rough = np.linalg.lstsq(self.X, np.log(self.y + 0.5) - self.offset, rcond=None)[0]
        return stancp.Starts([{"beta": rough} | self.term_starts(rng) for _ in range(chains)])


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


@pytest.mark.parametrize(
    ("prior", "log_prior"),
    [(stancp.Uniform(2.5, 4), stats.uniform(2.5, 1.5).logpdf), (stancp.Normal(1, 0.3), stats.norm(1, 0.3).logpdf)],
)
def test_its_posterior_has_the_offset_every_coefficient_and_the_priors_asked_for(prior, log_prior):
    """The covariate is far from 0, so it matters that the intercept's prior holds at its mean."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"km": np.linspace(0, 3, 30), "age": rng.normal(50, 1, 30), "n": rng.integers(10, 40, 30)})
    data["cases"] = rng.poisson(data.n * np.exp(0.4 * (data.age - 50) + np.exp(-1.5 * data.km)))
    model = Fade("cases ~ age + offset(log(n))", data, distance="km", priors={"decay": prior})
    fit = model.sample(seed=1, chains=2, draws=1500, max_treedepth=12)

    levels, slopes = np.linspace(-0.3, 0.4, 50), np.linspace(0.2, 0.6, 50)
    decays = prior.scipy().ppf(1e-9) + np.ptp(prior.scipy().ppf([1e-9, 1 - 1e-9])) * (np.arange(60) + 0.5) / 60
    level, slope, decay = (axis.ravel() for axis in np.meshgrid(levels, slopes, decays[decays > 0]))
    rate = np.exp(level[:, None] + np.outer(slope, data.age - data.age.mean()) + np.exp(-np.outer(decay, data.km)))
    weights = softmax(
        stats.poisson.logpmf(data.cases, rate * data.n.to_numpy()).sum(axis=1)
        + model.priors["beta[Intercept]"].scipy().logpdf(level)
        + model.priors["beta[age]"].scipy().logpdf(slope)
        + log_prior(decay)
    )
    exact, summary = weights @ np.c_[level - slope * data.age.mean(), slope, decay], fit.summary()
    assert np.all(np.abs(summary["mean"] - exact) < 4 * summary["mcse_mean"])
    np.testing.assert_allclose(fit.fitted()["mean"], weights @ rate * data.n, rtol=0.01)
