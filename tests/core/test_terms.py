"""A term that is added from outside the package reaches prediction, leave-one-out, evidence and saving."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.data import XY, exposed, lattice, scatter, sources
from support.fits import quiet_fit, short_fit

import stancp

PROGRAM = """
data {
  int N;
  int P;
  vector[N] y;
  matrix[N, P] X;
  int clinics;
  array[N] int clinic;
}
parameters {
  vector[P] beta;
  real<lower=0> noise_var;
  real<lower=0> clinic_var;
  vector[clinics] clinic_effect;
}
model {
  y ~ normal(X * beta + clinic_effect[clinic], sqrt(noise_var));
  clinic_effect ~ normal(0, sqrt(clinic_var));
  clinic_var ~ inv_gamma(2, 1);
}
"""


class Clinic(stancp.Term):
    name = "clinic"

    def __init__(self, column):
        self.codes, self.levels = pd.factorize(column)

    def parameters(self):
        return [stancp.Parameter("clinic_var", stancp.InverseGamma(2, 1))]

    def stan_data(self):
        return {"clinics": len(self.levels), "clinic": self.codes + 1}

    def start(self, rng):
        return {"clinic_var": 1.0, "clinic_effect": rng.normal(size=len(self.levels))}

    def values(self, draws, rows, rng):
        return draws["clinic_effect"][:, self.levels.get_indexer(rows.table["place"])]

    def simulate(self, values, rows, rng):
        effect = rng.normal(0, np.sqrt(values["clinic_var"]), len(self.levels))[self.codes]
        return effect, {"true_clinic": effect}


class Clinics(stancp.Regression):
    name = "clinics"
    fit_class = stancp.Fit

    def __init__(self, formula, data, **common):
        super().__init__(formula, data, **common)
        self.read("place")
        self.declare(Clinic(self.data["place"]))

    def stan_code(self):
        return PROGRAM

    def build_data(self):
        return self.regression_data()

    def starts(self, chains, rng):
        return stancp.Starts([{"beta": [0, 0], "noise_var": 1.0} | self.term_starts(rng) for _ in range(chains)])


def test_a_new_term_gets_prediction_leave_one_out_and_saving(tmp_path):
    data = Clinics("out ~ x1", scatter(rows=90, places=6)).simulate({"clinic_var": 4, "noise_var": 0.25}, seed=1)
    fit = stancp.load(quiet_fit(Clinics("out ~ x1", data), chains=2, draws=300).save(tmp_path))
    draws = fit.posterior
    assert fit.model.parameters == ["beta[Intercept]", "beta[x1]", "clinic_var", "noise_var"]
    assert np.corrcoef(draws["clinic_effect"].mean(axis=0), data["true_clinic"][:6])[0, 1] > 0.95

    fixed = draws["beta"] @ np.c_[np.ones(90), data.x1].T
    mean = fixed + draws["clinic_effect"][:, data.place - 1]
    np.testing.assert_allclose(fit.model.predictor(draws, without=["clinic"]), fixed)
    np.testing.assert_allclose(fit.fitted(data[::-1])["mean"], mean.mean(axis=0)[::-1])
    density = stats.norm.logpdf(data.out, mean, np.sqrt(draws["noise_var"])[:, None])
    np.testing.assert_allclose(fit.log_likelihood().reshape(density.shape), density)
    assert fit.loo().p == pytest.approx(8, abs=2.5)  # six clinics, a slope and the noise
    with pytest.raises(stancp.InputError, match="without"):
        fit.model.predictor(draws, without=["clinc"])


class Shift(stancp.Term):
    name = "shift"

    def values(self, draws, rows, rng):
        return np.tile(rows.table["shift"], (len(draws["beta"]), 1))


CENTRE = XY | {"source": (0.5, 0.5)}
MODELS = {
    "plain": (stancp.Spillover, scatter("poisson"), CENTRE | {"family": "poisson", "spatial": False}),
    "sampled field": (stancp.Spillover, scatter("poisson", 30, 10), CENTRE | {"family": "poisson"}),
    "integrated field": (stancp.Spillover, scatter(rows=30, places=10), CENTRE | {"family": "gaussian"}),
    "candidates": (
        stancp.Spillover,
        scatter(),
        XY | {"candidates": sources(3), "family": "gaussian", "spatial": False},
    ),
    "directional": (stancp.Directional, scatter(), CENTRE | {"knots": 4}),
    "buffers": (stancp.Buffers, exposed(), XY | {"sources": sources(), "radius": (0, 0.5)}),
    "boundaries": (
        stancp.Boundaries,
        lattice("gaussian")[0],
        {"area": "area", "neighbors": lattice()[1], "family": "gaussian"},
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
@pytest.mark.parametrize("case", MODELS)
def test_every_model_counts_an_added_term_wherever_it_counts_an_offset(case):
    """The same draws, read under a model with an offset and under one with a term of the same values."""
    kind, data, options = MODELS[case]
    fit = short_fit(kind("out ~ x1", data, offset="shift", **options), draws=15, warmup=30)
    model = type("Shifted", (kind,), {"more_terms": lambda self: [Shift()]})("out ~ x1", data, **options)
    model.params.priors = fit.model.priors
    same = kind.fit_class(model, fit.run, fit.folder)
    pd.testing.assert_frame_equal(same.fitted(), fit.fitted())
    pd.testing.assert_frame_equal(same.predict(data[::3]), fit.predict(data[::3]))
    pd.testing.assert_frame_equal(same.evidence(), fit.evidence())
    pd.testing.assert_frame_equal(same.simulate(1), fit.simulate(1))
    np.testing.assert_allclose(same.log_likelihood(), fit.log_likelihood())


@pytest.mark.slow
def test_an_integrated_fields_values_are_joint():
    """The sd of the field's total, against the dense conditional covariance."""
    data = scatter(rows=30)
    fit = short_fit(stancp.Spillover("out ~ 1", data, family="gaussian", **CENTRE), draws=5)
    draw = {name: np.repeat(values[:1], 4000, axis=0) for name, values in fit.posterior.items()}
    total = fit.model.predictor(draw, without=["offset", "fixed", "effect"]).sum(axis=1)
    u = np.minimum(draw["spatial_decay"][0] * np.hypot(*(np.subtract.outer(*[data[c].values] * 2) for c in "xy")), 1)
    prior = draw["spatial_var"][0] * (1 - 1.5 * u + 0.5 * u**3)
    posterior = prior - prior @ np.linalg.solve(prior + draw["noise_var"][0] * np.eye(30), prior)
    assert total.std() == pytest.approx(np.sqrt(posterior.sum()), rel=0.05)


def test_a_subclass_that_overrides_the_released_methods_keeps_its_predictions(simple):
    class Raised(stancp.Spillover):
        def term(self, draws, rows, rng):
            return super().term(draws, rows, rng) + 1

    fit = short_fit(simple, draws=10)
    raised = simple.fit_class(Raised(**simple.arguments), fit.run, fit.folder)
    np.testing.assert_allclose(raised.fitted()["mean"], fit.fitted()["mean"] + 1)
    np.testing.assert_allclose(raised.fitted(simple.data)["mean"], fit.fitted()["mean"])
