"""Priors, outcome families and the sum over states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import expit, logsumexp, softmax
from support.functions import stan

PRIORS = {
    (1, 0.4, 0.7): stats.norm(0.4, 0.7),
    (2, 2, 3): stats.gamma(2, scale=1 / 3),
    (3, 3, 2): stats.invgamma(3, scale=2),
    (4, 2, 5): stats.beta(2, 5),
    (5, 0.2, 3): stats.uniform(0.2, 2.8),
}
Y, TRIALS, ETA = np.array([0, 3, 1, 3, 2.0]), np.array([2, 3, 4, 5, 2.0]), np.array([-1, 0.5, 0.1, 1.2, -0.3])
PMFS = {
    1: lambda eta, nuisance: stats.norm.logpdf(Y, eta, np.sqrt(nuisance)),
    2: lambda eta, _: stats.binom.logpmf(Y, TRIALS, expit(eta)),
    3: lambda eta, _: stats.poisson.logpmf(Y, np.exp(eta)),
    4: lambda eta, nuisance: stats.nbinom.logpmf(Y, nuisance, expit(-eta)),
}


@pytest.mark.parametrize("p", PRIORS)
def test_a_prior_and_its_transform(p):
    prior = PRIORS[p]
    assert stan.is_prior(p) and stan.prior_lpdf(0.6, p) == pytest.approx(prior.logpdf(0.6))
    least, most = np.clip(prior.support(), 0, None)
    assert (stan.least(p), stan.most(p), stan.is_bounded(p)) == (least, most, np.isfinite(most))
    assert_allclose(stan.positive_value(-60, p), least, atol=1e-12)
    slopes = [(stan.positive_value(z + 1e-6, p) - stan.positive_value(z - 1e-6, p)) / 2e-6 for z in (-1, 2)]
    assert np.ptp(np.log(slopes) - [stan.positive_log_slope(z, p) for z in (-1, 2)]) < 1e-7


@pytest.mark.parametrize(
    "p", [(0, 1, 1), (6, 1, 2), (1.5, 1, 1), (1, 0, 0), (2, 0, 1), (4, 1, -1), (5, 2, 2), (5, -2, -1)]
)
def test_what_is_no_prior(p):
    assert not stan.is_prior(p) and not stan.are_priors([(2, 1, 1), p])


def test_the_intercepts_prior_holds_at_the_centre():
    coef, centre = np.array([0.3, -1, 2]), np.array([0, 4, 0.5])
    at_centre = np.r_[coef[0] + centre @ coef, coef[1:]]
    expected = stats.norm.logpdf(at_centre, [1, 0, 0], [2, 3, 4]).sum()
    assert stan.coefficients_lpdf(coef, [1, 0, 0], [2, 3, 4], centre) == pytest.approx(expected)
    assert_allclose(stan.uncentring(centre) @ at_centre, coef)


def test_a_squeezed_parameter_keeps_its_gamma_prior():
    def error(x):
        value, above = (np.exp(stan.log_unsqueezed(at, 3)) for at in (x, x * (1 + 1e-7)))
        assert value == pytest.approx(x * (x / (1 + x)) ** 3)
        expected = stats.gamma.logpdf(value, 0.25, scale=2) + np.log((above - value) / (1e-7 * x))
        return stan.squeezed_log_prior(x, value, 3, (2, 0.25, 0.5)) - expected

    assert np.ptp([error(x) for x in (0.01, 1, 7)]) < 1e-5


@pytest.mark.parametrize("family", PMFS)
def test_a_family_lacks_only_a_constant(family):
    def error(eta, nuisance):
        rest = stan.nuisance_log_weights(family, [nuisance], [], stan.tally(family, Y))[0]
        return stan.log_lik(family, Y, TRIALS, eta, nuisance).sum() + rest - PMFS[family](eta, nuisance).sum()

    assert error(ETA, 2) == pytest.approx(error(1 - ETA, 0.7))
    assert stan.log_dispersion(family, 3) == pytest.approx(np.log(3) if family == 4 else 0)
    assert stan.suits_family(family, Y, TRIALS) == (family == 2)
    assert stan.suits_family(family, -Y, np.ones(5)) == (family == 1)


def test_every_whole_dispersion_has_the_same_prior():
    low, high = stan.auxiliary_bounds(4, (2, 5), (2, 1, 1))
    grid = np.linspace(low, high, 81)
    mass = np.zeros(6)
    for auxiliary in (grid[1:] + grid[:-1]) / 2:
        values = stan.nuisance_values(4, [], [auxiliary], (2, 5))
        np.add.at(mass, values.round().astype(int), np.exp(stan.nuisance_log_weights(4, values, [auxiliary], [[0, 1]])))
    assert_allclose(mass / 20, [0, 0, 1, 1, 1, 1], atol=1e-9)
    assert [stan.count_nuisance(*own) for own in [(4, (2, 5)), (4, (3, 3)), (4, (0, 0)), (3, (2, 5))]] == [3, 1, 1, 1]
    assert stan.nuisance_values(4, [], [], (3, 3)) == [3] and stan.nuisance_values(4, [], [2.5], (0, 0)) == [2.5]
    assert_allclose(stan.auxiliary_bounds(4, (0, 0), (5, 1, 9)), [1, 9])


@pytest.mark.parametrize("family", PMFS)
def test_one_sources_intervals_and_a_soft_edge(family):
    exposure, log_odds = np.array([1, 0.8, 0.5, 0.3, 0.1]), np.array([3, 1, 0, -1, -4.0])
    outside, inside = PMFS[family](ETA, 2), PMFS[family](ETA + 0.7 * exposure, 2)
    constant = stan.log_lik(family, Y, TRIALS, ETA, 2).sum() - outside.sum()
    expected = [inside[:n].sum() + outside[n:].sum() + constant for n in (0, 1, 4)]
    assert_allclose(stan.source_log_lik(family, Y, TRIALS, ETA, 2, 0.7, exposure, [1, 2, 5]), expected)
    mixture = np.log(expit(log_odds) * np.exp(inside) + expit(-log_odds) * np.exp(outside)).sum()
    found = stan.mixture_log_lik(family, Y, TRIALS, ETA, 2, 0.7 * exposure, log_odds)
    assert found - np.logaddexp(0, log_odds).sum() == pytest.approx(mixture + constant)


def test_kernels():
    d = np.array([0, 0.5, 2])
    assert_allclose([stan.kernel_at(k, d) for k in (1, 2, 3)], [d**0, np.exp(-d), np.exp(-(d**2))])
    assert_allclose([stan.directional_kernel(k, d) for k in (1, 2, 3, 4)], [d**0, 2 - d, np.exp(-d), np.exp(-(d**2))])


def test_states_are_summed_and_drawn_in_proportion_and_an_impossible_one_never():
    joint = np.log([[1e-300, 3], [1, 0.2], [2, 1e-300]]) - 5000
    assert stan.log_total(joint) == pytest.approx(logsumexp(joint), abs=1e-9)
    states = stan.state_rng(joint)
    assert np.isin(states, [0, 1]).all() and np.all(states.sum(axis=(1, 2)) == 1)
    counts, possible = states.sum(axis=0), joint > -5100
    assert not counts[~possible].any()
    assert stats.chisquare(counts[possible], len(states) * softmax(joint[possible])).pvalue > 0.001


@pytest.mark.parametrize("p", PRIORS)
def test_the_prior_of_a_radius(p):
    support, edge = stan.radius_support(p, (0.1, 3)), np.array([0.3, 0.5, 0.5 + 1e-12, 2])
    assert_array_equal(support, (0.2, 3) if stan.has_ends(p) else (0.1, 3))
    prior = stats.beta(2, 5, 0.1, 2.9) if p[0] == 4 else PRIORS[p]
    assert stan.radius_below(0.8, p, support) == pytest.approx(prior.cdf(0.8))
    assert stan.radius_log_density(0.8, p, support) == pytest.approx(prior.logpdf(0.8))
    masses = [integrate.quad(prior.pdf, *ends)[0] for ends in zip(edge[:-1], edge[1:], strict=True)]
    assert_allclose(stan.interval_log_prior(edge, p, support), np.log(masses), atol=1e-7)
    levels = (prior.cdf(stan.radius_rng(0.5, 2, p, support)) - prior.cdf(0.5)) / (prior.cdf(2) - prior.cdf(0.5))
    assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_an_optional_part_is_off_unless_stated():
    assert [stan.part([4, 0, 2], position) for position in (1, 2, 3, 4)] == [4, 0, 2, 0]
