"""The reference sampler for Boundaries, checked against answers that do not depend on it."""

import numpy as np
import pandas as pd
import pytest
from support.needs import needs_cases

from reference import cases
from reference import exact_boundaries as exact

# A triangle with a tail, a hub with three spokes, and area 8 as an island.
AREAS = 9
EDGES = np.array([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (4, 5), (4, 6), (4, 7), (6, 7)])
# Estimates must be within this many Monte Carlo standard errors, which come from only 20 batches.
LIMIT = 4.5


def sample_prior(**settings):
    return exact.sample(np.zeros(AREAS), np.ones((AREAS, 1)), EDGES, -np.inf, warmup=200, **settings)


def assert_mean(draws, expected):
    batches = draws.reshape(exact.BATCHES, -1).mean(axis=1)
    assert abs(batches.mean() - expected) < LIMIT * batches.std(ddof=1) / np.sqrt(len(batches))


@pytest.mark.parametrize("concentration", [0.01, 1.0, 5.0])
def test_simulated_allocations_tie_at_the_prior_rate(concentration):
    sticks = exact.simulate_allocations(AREAS, EDGES, concentration, size=10_000, seed=1)
    ties = (sticks[:, EDGES[:, 0]] == sticks[:, EDGES[:, 1]]).mean(axis=0)
    expected = exact.prior_tie_probability(AREAS, EDGES, concentration)
    assert np.all(np.abs(ties - expected) < LIMIT * np.sqrt(expected * (1 - expected) / len(sticks)))
    assert not np.any(sticks[:, [8]] == sticks[:, :8])


@pytest.mark.slow
@pytest.mark.parametrize("concentration", [0.3, 3.0])
def test_flat_likelihood_gives_the_prior_tie_probability(concentration):
    posterior = sample_prior(effect_var=(3.0, 2.0), concentration=concentration, sweeps=4_000, seed=1)
    expected = 1 - exact.prior_tie_probability(AREAS, EDGES, concentration)
    assert posterior.probability_mcse.max() < 0.025
    assert np.all(np.abs(posterior.probability - expected) < LIMIT * posterior.probability_mcse)


@pytest.mark.slow
def test_flat_likelihood_gives_the_priors_of_the_scalars():
    posterior = sample_prior(
        beta_mean=1.0, beta_sd=0.5, effect_var=(3.0, 2.0), concentration=(4.0, 2.0), sweeps=4_000, seed=1
    )
    assert_mean(posterior.beta, 1.0)
    assert_mean((posterior.beta - 1.0) ** 2, 0.25)
    assert_mean(1 / posterior.effect_var, 1.5)
    assert_mean(posterior.concentration, 2.0)
    assert_mean((posterior.concentration - 2.0) ** 2, 1.0)


@pytest.mark.slow
def test_posterior_matches_prior_draws_weighted_by_the_likelihood():
    y, edges = np.array([0, 1, 6, 5]), np.array([(0, 1), (1, 2), (2, 3)])
    rng, size = np.random.default_rng(1), 200_000
    concentration = rng.gamma(10.0, 0.1, size)
    effect_var = 2.0 / rng.gamma(3.0, size=size)
    sticks = exact.simulate_allocations(4, edges, concentration, size, rng)
    first_on_stick = (sticks[:, :, None] == sticks[:, None, :]).argmax(axis=2)
    atoms = np.take_along_axis(rng.standard_normal((size, 4)), first_on_stick, axis=1)
    predictor = rng.normal(0.5, 0.5, (size, 1)) + np.sqrt(effect_var)[:, None] * atoms
    weights = np.exp(predictor @ y - np.exp(predictor).sum(axis=1))
    weights /= weights.sum()
    apart = sticks[:, :-1] != sticks[:, 1:]
    expected = weights @ apart
    error = np.sqrt(weights**2 @ (apart - expected) ** 2)

    posterior = exact.sample(
        y, np.ones((4, 1)), edges, beta_mean=0.5, beta_sd=0.5, effect_var=(3.0, 2.0), sweeps=4_000, seed=1
    )
    assert np.all(np.abs(posterior.probability - expected) < LIMIT * np.hypot(posterior.probability_mcse, error))
    assert_mean(posterior.concentration, weights @ concentration)
    assert_mean(np.log(posterior.effect_var), weights @ np.log(effect_var))


@pytest.mark.slow
@needs_cases
def test_grid_agrees_with_the_reference():
    data, boundaries = cases.table("grid_sim"), cases.table("grid_boundaries")
    edges = np.column_stack([pd.Index(data["area"]).get_indexer(boundaries[end]) for end in "ab"])
    x = np.column_stack([np.ones(len(data)), data["x1"]])
    posterior = exact.sample(data["y"], x, edges, sweeps=7_000, seed=1)

    assert np.abs(posterior.probability - boundaries["probability"]).mean() < 0.02
    reference = cases.table("reference").query("case == 'grid_sim'").set_index("parameter")
    draws = {
        "beta[Intercept]": posterior.beta[:, 0],
        "beta[x1]": posterior.beta[:, 1],
        "effect_var": posterior.effect_var,
        "concentration": posterior.concentration,
    }
    for name, row in reference.iterrows():
        assert abs(draws[name].mean() - row["mean"]) < 0.2 * row["sd"], name
