import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit, logsumexp
from support.data import FAMILIES, family_arguments, lattice
from support.densities import assert_same_density, log_pmf, sum_over_nuisance
from support.fits import assert_agrees, quiet_fit, short_fit
from support.needs import needs_cases

import stancp
from reference import cases, exact_boundaries
from stancp.models.boundaries import sticks


def adjacency(edges, size):
    matrix = np.zeros((size, size), dtype=int)
    matrix[edges.a - 1, edges.b - 1] = 1
    return matrix + matrix.T


@pytest.mark.parametrize(
    ("family", "count", "prior"),
    [(family, 1, stancp.Gamma(10, 10)) for family in FAMILIES]
    + [("poisson", 2, stancp.Uniform(0.5, 3)), ("poisson", 1, stancp.Gamma(0.2, 0.5)), ("poisson", 1, None)],
)
def test_log_density(family, count, prior):
    data, edges = lattice(family)
    edges = edges.query("b != 9")  # an island
    chosen = {"priors": {"concentration": prior}} if prior else {"concentration": 1.5}
    model = stancp.Boundaries(
        "out ~ x1", data, area="area", neighbors=edges, sticks=count, default_priors="published", **chosen,
        **family_arguments(family),
    )  # fmt: skip
    stan, covers = model.program_data, np.repeat(adjacency(edges, 9) + np.eye(9), count, axis=1) > 0

    def reference(values):
        def unsqueeze(x):
            return x * (x / (1 + x)) ** (4 if prior == stancp.Gamma(0.2, 0.5) else 0)

        x = values["squeezed"][0] if prior else 1.5
        alpha, t = unsqueeze(x), values["arrival"]
        log_prior = prior.scipy().logpdf(alpha) + np.log(unsqueeze(x + 1e-6) - unsqueeze(x - 1e-6)) if prior else 0
        length = stats.beta.ppf(stats.logistic.cdf(values["length_z"]), 1, alpha + 1e-4)
        weight = np.zeros((9, 9 * count + 9))
        for i, over in enumerate(map(np.flatnonzero, covers)):
            for s in over:
                rivals = over[over != s]
                weight[i, s] = length[s] * np.prod(1 - length[rivals] * expit((t[s] - t[rivals]) / model.softness))
            weight[i] *= (1 - np.prod(1 - length[over])) / weight[i].sum()
            weight[i, 9 * count + i] = np.prod(1 - length[over])
        atoms = np.sqrt(values["effect_var"]) * values["atom_z"]

        def log_joint(coef, nuisance):
            fit = log_pmf(family, data, coef[0] + coef[1] * data.x1.to_numpy() + atoms[:, None], nuisance)
            return logsumexp(fit.T, b=weight, axis=1).sum()

        log_prior += (
            stats.norm.logpdf(np.r_[values["atom_z"], t]).sum() + stats.logistic.logpdf(values["length_z"]).sum()
        )
        log_prior += stats.invgamma.logpdf(values["effect_var"], 0.01, scale=0.01)
        return log_prior + sum_over_nuisance(
            family, values, stan["coef_shift"] + stan["coef_scale"] @ values["z"], log_joint
        )

    assert_same_density(model, reference)


@pytest.mark.parametrize("concentration", [1e-3, 1, 1e3])
def test_a_hub_with_a_sharp_order_keeps_its_density(concentration):
    data = lattice(side=9)[0]
    star = pd.DataFrame({"a": 41, "b": data.area[data.area != 41]})
    model = stancp.Boundaries("out ~ 1", data, area="area", neighbors=star, softness=0.02, concentration=concentration)
    density = model.density()
    points = np.random.default_rng(0).normal(size=(3, len(density.names)))
    points[:, :2] = 0  # the intercept and the atoms' variance stay put, and so their priors do

    def reference(point):
        atoms, lengths, arrival = np.split(point[2:], [162, 243])
        hazard, eta = np.logaddexp(0, lengths) / (concentration + 1e-4), model.program_data["coef_shift"][0] + atoms
        total = stats.norm.logpdf(np.r_[atoms, arrival]).sum() + stats.logistic.logpdf(lengths).sum()
        for i, over in enumerate(model.members):
            weights = sticks.log_weights(hazard[None, over], arrival[None, over] / 0.02)[0]
            total += logsumexp(weights + stats.poisson.logpmf(data.out[i], np.exp(eta[np.r_[over, 81 + i]])))
        return total

    assert np.ptp([density(point)[0] - reference(point) for point in points]) < 1e-8


def test_simulated_neighbours_share_a_stick_as_often_as_theory_says():
    members = sticks.neighbourhoods(9, lattice()[1].to_numpy() - 1)
    rng = np.random.default_rng(0)
    drawn = np.array([sticks.allocate(members, 0.7, rng) for _ in range(4000)])
    overlap = len(set(members[1]) & set(members[4])) / len(set(members[1]) | set(members[4]))
    assert np.mean(drawn[:, 1] == drawn[:, 4]) == pytest.approx(2 * overlap / (2 + 0.7 + overlap * 0.7), abs=0.025)


@pytest.mark.slow
@pytest.mark.long
def test_probabilities_are_near_the_exact_samplers():
    data, edges = lattice(side=5, jump=1.2)
    priors = {"concentration": stancp.Gamma(10, 10)}
    fit = quiet_fit(
        stancp.Boundaries("out ~ x1", data, area="area", neighbors=edges, default_priors="published", priors=priors)
    )
    pairs = fit.boundaries()[["a", "b"]].to_numpy() - 1
    exact = exact_boundaries.sample(
        data.out.to_numpy(float), np.c_[np.ones(25), data.x1], pairs, np.zeros(25), beta_mean=0.0, beta_sd=100.0,
        effect_var=(0.01, 0.01), concentration=(10.0, 10.0), sweeps=15_000, warmup=500, seed=1,
    )  # fmt: skip
    assert np.abs(fit.boundaries()["probability"] - exact.probability).mean() <= 0.02
    np.testing.assert_allclose(fit.effects()["mean"], exact.effect, atol=0.05)


@pytest.mark.long
@pytest.mark.slow
def test_a_large_map_is_tuned_by_a_pilot_run_and_agrees_with_the_exact_sampler():
    data, edges = lattice(side=18, jump=1.2)
    priors = {"concentration": stancp.Gamma(10, 10)}
    model = stancp.Boundaries("out ~ x1", data, area="area", neighbors=edges, default_priors="published", priors=priors)
    fit = quiet_fit(model, chains=2, draws=300)
    exact = exact_boundaries.sample(
        data.out.to_numpy(float), np.c_[np.ones(324), data.x1], model.edges, sweeps=3000, warmup=300, seed=1
    )
    ours, theirs = fit.scalars.reshape(600, -1), np.c_[exact.beta, exact.effect_var, exact.concentration]
    assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max() < 0.5
    assert np.abs(fit.effects()["mean"] - exact.effect).mean() < 0.03


@pytest.mark.slow
@needs_cases
@pytest.mark.parametrize("case", ["grid_sim", "ohio_wells"])
def test_agrees_with_the_reference(case):
    fit = quiet_fit(cases.model(case), draws=400, warmup=200, ess=400)
    assert_agrees(case, fit)
    both = fit.boundaries().merge(cases.table(case.split("_")[0] + "_boundaries"), on=["a", "b"])
    assert len(both) == len(fit.boundaries())
    assert (both.probability_x - both.probability_y).abs().mean() <= 0.02


def test_every_form_of_a_map_gives_the_same_data():
    data, edges = lattice()
    matrix = adjacency(edges, 9)
    labelled = pd.DataFrame(matrix, data.area, data.area).iloc[::-1, ::-1]
    both_ways = pd.concat([edges, edges.rename(columns={"a": "b", "b": "a"})])
    forms = [edges, both_ways, matrix, matrix + np.eye(9), sparse.csr_array(matrix), labelled]
    first, *others = (stancp.Boundaries("out ~ x1", data, area="area", neighbors=form).stan_data() for form in forms)
    assert all(other == first for other in others)


@pytest.mark.parametrize(
    ("probability", "fdr", "listed"),
    [
        ([0] * 46 + [1] * 24, 0.05, range(46, 70)),
        ([0.01, 0.5] + [1] * 60, 0.05, range(2, 62)),
        ([0.9, 1, 0.9, 0.9], 0.06, [1]),  # one of the tied three would fit, but not all
        ([0.9, 1, 0.9, 0.9], 0.08, [1, 0, 2, 3]),
        ([0.6, 0.9], 0.05, []),
    ],
)
def test_discoveries_are_cut_at_a_threshold_above_a_half(probability, fdr, listed):
    assert sticks.discoveries(np.array(probability, dtype=float), fdr).tolist() == list(listed)


def test_selection_keeps_the_expected_share_of_false_boundaries():
    data, edges = lattice(side=4, jump=2.5)
    fit = short_fit(stancp.Boundaries("out ~ x1", data, area="area", neighbors=edges), draws=200)
    everything, selected = fit.boundaries(), fit.boundaries(fdr=0.05)
    chance = everything.probability
    threshold = min(t for t in chance[chance > 0.5] if np.mean(1 - chance[chance >= t]) <= 0.05)
    assert set(selected.index) == set(chance.index[chance >= threshold])
    assert f"{len(fit.boundaries(fdr=0.05, min_jump=fit.default_jump))} can be said" in fit.verdict()
    effects = fit.effects().set_index("area")["mean"]
    np.testing.assert_allclose(
        everything["mean"], effects[everything.b].to_numpy() - effects[everything.a].to_numpy(), atol=1e-12
    )


def test_islands_pieces_leftover_mass_and_a_ruling_prior_are_reported():
    data, edges = lattice(side=4)
    edges = edges.query("b != 16 and not (a <= 8 < b)")
    loose = short_fit(stancp.Boundaries("out ~ 1", data, area="area", neighbors=edges, concentration=8)).diagnostics()
    assert "island(s) have no neighbour, and so no boundary: 16" in loose["notes"][0]
    assert "2 separate pieces" in loose["notes"][1]
    sizes = adjacency(edges, 16).sum(axis=1)[:15] + 1
    assert loose["leftover_mass"] == pytest.approx(np.mean((8 / 9) ** sizes), abs=0.05)
    assert any("Refit with sticks=" in text for text in loose["warnings"])
    published = quiet_fit(
        stancp.Boundaries("out ~ 1", data, area="area", neighbors=edges, default_priors="published"), draws=300
    )
    assert any("dominates the answer for concentration" in text for text in published.diagnostics()["warnings"])


def test_polygons_survive_saving_and_dropped_areas(tmp_path):
    counties = stancp.datasets.load("nc_sids")
    table = (
        pd.DataFrame(counties.drop(columns="geometry")).iloc[::-1].assign(deaths=lambda t: t.deaths.where(t.index != 5))
    )
    with pytest.warns(stancp.InputWarning):
        model = stancp.Boundaries(
            "deaths ~ 1", table, area="fips", neighbors=counties, expected="expected", dropna=True
        )
    fit = short_fit(model, draws=10, warmup=10)
    loaded = stancp.load(fit.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.boundaries(), fit.boundaries())
    assert list(loaded.model.shapes) == list(counties.geometry.drop(5).iloc[::-1])
    assert len(loaded.plot().axes) == 4


def test_polygons_survive_saving_when_the_data_hold_points(tmp_path):
    counties = stancp.datasets.load("nc_sids")
    seats = counties.assign(geometry=counties.representative_point())
    model = stancp.Boundaries("deaths ~ 1", seats, area="fips", neighbors=counties, expected="expected")
    loaded = stancp.load(short_fit(model, draws=10, warmup=10).save(tmp_path))
    assert list(loaded.model.shapes) == list(counties.geometry)


def test_bad_input():
    data, edges = lattice()
    with pytest.raises(stancp.InputError, match="77"):
        stancp.Boundaries("out ~ 1", data, area="area", neighbors=edges.replace(9, 77))
    with pytest.raises(stancp.InputError, match="'2'.*row 1 and row 4"):
        stancp.Boundaries("out ~ 1", data.replace({"area": {5: 2}}), area="area", neighbors=edges)
    with pytest.raises(stancp.InputError, match="'e' has 0 in row 0"):
        stancp.Boundaries("out ~ 1", data.assign(e=np.arange(9)), area="area", neighbors=edges, expected="e")
