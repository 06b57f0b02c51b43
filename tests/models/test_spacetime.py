import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from support.data import XY, panel
from support.densities import assert_gradient
from support.fits import quiet_fit, short_fit
from support.panels import BETA, SHAPES, at, covariance, dense_log_likelihoods, design, fields

import stancp
from stancp.models.spacetime.hyperparameters import BEFORE

BOUNDED = {"field_var[before]": stancp.Uniform(0.1, 2), "time_decay": stancp.Beta(2, 2)}


def program(model, data):
    return model.density(data, outputs=True)


def typical(model):
    return model.hyper.unbounded(np.array([model.priors[name].scipy().median() for name in model.sampled]))


def ragged():
    """One site starts late, one stops early, one is seen once, and nothing carries over one long gap in time."""
    data = panel(sites=5).sort_index()
    site, when = data.index % 5, data.index // 5
    data = data.assign(t=data.t + 1e4 * (when > 3))
    return data[~((site == 0) & (when < 4) | (site == 1) & (when > 2) | (site == 2) & (when != 3))]


@pytest.mark.parametrize("data", [panel(), panel(missing=6), ragged()], ids=["whole", "missing", "ragged"])
@pytest.mark.parametrize("nugget", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_log_density_at_every_change_time_is_the_dense_one(shape, nugget, data):
    priors = BETA | {"time_decay": stancp.Gamma(2, 1)}
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", correlation=shape, nugget=nugget, priors=priors)
    size = len(model.sampled)
    density = program(model, model.data_for([(0, 6)], [typical(model)], [np.eye(size)]))
    z = np.random.default_rng(1).normal(0, 0.5, size)
    values = at(density, z)[1]
    dense = dense_log_likelihoods(data, values, shape)
    np.testing.assert_allclose(np.log(values["change_probability"]), dense - logsumexp(dense), rtol=0, atol=1e-8)
    assert_gradient(density, z)


@pytest.mark.parametrize("priors", [{}, BOUNDED])
def test_the_joint_density_has_its_priors_weights_blocks_and_jacobian(priors):
    data, weights = panel(missing=3), np.array([1, 0, 2, 3, 1, 1, 4.0])
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", change_weights=weights, priors=BETA | priors)
    rng = np.random.default_rng(2)
    blocks = [(0, 2), (3, 6)]
    shifts, scales = (
        typical(model) + rng.normal(0, 0.3, (2, 11)),
        [np.eye(11), np.tril(np.full((11, 11), 0.2))],
    )
    whole = program(model, model.data_for(blocks, shifts, scales))

    def one_block(z, times, shift, scale):
        density = program(model, model.data_for([times], [shift], [scale]))

        def natural(point):
            values = at(density, point)[1]
            scaled = values["space_decay"] * model.distance_scale
            return np.r_[values["field_var"], values["time_decay"], scaled, values["noise_var"]]

        jacobian = np.array([natural(z + 1e-5 * step) - natural(z - 1e-5 * step) for step in np.eye(11)]) / 2e-5
        prior = sum(model.priors[name].scipy().logpdf(x) for name, x in zip(model.sampled, natural(z), strict=True))
        own = slice(times[0], times[1] + 1)
        likelihood = logsumexp(dense_log_likelihoods(data, at(density, z)[1], "exponential")[own], b=weights[own])
        return likelihood + prior + np.linalg.slogdet(jacobian)[1]

    gaps = [
        whole(z)[0] - logsumexp([one_block(z, *block) for block in zip(blocks, shifts, scales, strict=True)])
        for z in rng.normal(0, 0.5, (3, 11))
    ]
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-6)


@pytest.mark.slow
def test_folding_the_mirror_images_of_no_change_keeps_the_posterior():
    def density(rate):
        priors = {"time_decay": stancp.Gamma(2, 1), "time_decay[shared]": stancp.Gamma(2, rate)}
        model = stancp.SpaceTime("out ~ x1", panel(missing=3), **XY, time="t", priors=priors)
        return model, program(model, model.data_for([(0, 6)], [np.zeros(11)], [np.eye(11)], [3, -1, 0.5]))

    def by_time(density, z):
        return density(z)[0] + np.log(at(density, z)[1]["change_probability"])

    (model, folded), (_, plain) = density(1), density(1 + 1e-10)
    values = np.array([0.5, 0.3, 0.4, 1, 2, 3, 4, 5, 6, 0.2, 0.1])
    points = [model.hyper.unbounded(values[order]) for order in (slice(None), [1, 0, 2, 4, 3, 5, 7, 6, 8, 9, 10])]
    factors = np.exp([by_time(folded, z) - by_time(plain, z) for z in points])
    np.testing.assert_allclose(factors[:, :-1], 1, atol=1e-8)
    assert factors[0, -1] > 1.5 and factors[:, -1].mean() == pytest.approx(1, abs=1e-8)
    assert_gradient(folded, points[0])

    draws = folded.outputs(points[0], 4000)
    swapped, never = draws["field_var"][:, 0] < 0.4, draws["change_index"] == 7
    assert stats.binomtest(swapped.sum(), never.sum()).pvalue > 0.001 and not swapped[~never].any()
    reported = np.c_[draws["field_var"], draws["time_decay"], draws["space_decay"] * model.distance_scale]
    np.testing.assert_allclose(reported[swapped][0], [0.3, 0.5, 0.4, 2, 1, 3, 5, 4, 6])


@pytest.mark.parametrize("priors", [{}, BOUNDED])
def test_the_search_reads_a_point_as_the_program_does(priors):
    model = stancp.SpaceTime("out ~ 1", panel(), **XY, time="t", priors=priors)
    h = np.random.default_rng(0).normal(0, 0.7, 11)
    values = at(program(model, model.data_for([(0, 5)], [np.zeros(11)], [np.eye(11)])), h)[1]
    values["space_decay"] = values["space_decay"] * model.distance_scale
    expected = np.concatenate([values[name] for name in ("field_var", "time_decay", "space_decay", "noise_var")])
    np.testing.assert_allclose(model.hyper.values(h), expected)
    np.testing.assert_allclose(model.hyper.unbounded(expected), h)


@pytest.mark.slow
def test_the_fold_empties_the_far_image_when_only_the_decays_tell_two_fields_apart():
    truth = {"beta_before": 0, "beta_after": 0, "change_time": 39, "field_var": 1, "noise_var": 0.1}
    truth |= {"time_decay": [0.1, 3, 1], "space_decay": [20, 1, 10]}
    data = panel(12, 40).assign(t=lambda table: table.t.rank(method="dense") - 1)
    data = stancp.SpaceTime("out ~ 1", data, **XY, time="t").simulate(truth, seed=1)
    model = stancp.SpaceTime("out ~ 1", data, **XY, time="t")
    shifts, fold = model.blocks.shifts, model.search.fold
    own = shifts[[last == 39 for _, last in model.blocks.ranges]][-1]
    never = program(model, model.data_for([(39, 39)], [np.zeros(11)], [np.eye(11)], fold))
    assert never(own)[0] - never(model.hyper.mirrored(own, BEFORE))[0] > np.log(100)


def test_coefficients_are_drawn_from_their_conditional():
    data = panel(missing=3)
    change = np.unique(data.t)[3]
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", change_weights={change: 1}, priors=BETA)
    draws, values = at(program(model, model.program_data), np.zeros(11), 4000)
    X, prior = design(data, change), np.diag(np.repeat([1.5, 2], 2) ** -2.0)
    weighted = np.linalg.solve(covariance(data, values, change, "exponential"), X)
    variance = np.linalg.inv(X.T @ weighted + prior)
    mean = variance @ (weighted.T @ data.out + prior @ np.repeat([0.2, -0.1], 2))
    white = np.linalg.solve(np.linalg.cholesky(variance), (np.c_[draws["beta_before"], draws["beta_after"]] - mean).T)
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(4), atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "nugget"), [("exponential", True), ("matern32", False)])
def test_predictions_and_held_out_cells_match_dense_kriging(shape, nugget):
    data = panel(missing=4)
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", correlation=shape, nugget=nugget)
    fit, times = short_fit(model, draws=15, method="nuts"), np.unique(data.t)
    new = pd.concat([panel(3, 5, seed=9), data[:3], data[:2].assign(t=[-1, 9])])
    X = np.c_[np.ones(len(new)), new.x1]
    mean, variance, _ = model.kriging.surface(fit.posterior, new[["x", "y"]].to_numpy(), new.t.to_numpy(), X)
    held_out = fit.log_likelihood().reshape(30, -1)
    assert len(set(fit.posterior["change_index"])) > 2
    for s in range(30):
        values = {name: column[s] for name, column in fit.posterior.items()}
        change = np.append(times[:-1], np.inf)[int(values["change_index"]) - 1]
        beta = np.r_[values["beta_before"], values["beta_after"]]
        precision = np.linalg.inv(covariance(data, values, change, shape))
        link, pull = fields(new, data, values, change, shape), precision @ (data.out - design(data, change) @ beta)
        np.testing.assert_allclose(mean[s], design(new, change) @ beta + link @ pull, atol=1e-7)
        np.testing.assert_allclose(
            variance[s], np.diag(fields(new, new, values, change, shape) - link @ precision @ link.T), atol=1e-7
        )
        np.testing.assert_allclose(
            held_out[s], stats.norm.logpdf(pull / np.diag(precision), 0, np.diag(precision) ** -0.5), atol=1e-7
        )
    np.testing.assert_allclose(fit.predict(new)["mean"], mean.mean(axis=0), atol=1e-9)


@pytest.mark.slow
def test_association_and_ranges_follow_the_covariance():
    data = panel()
    fit, times = (
        short_fit(stancp.SpaceTime("out ~ 1", data, **XY, time="t"), draws=20, method="nuts"),
        np.unique(data.t),
    )
    pair, expected = pd.DataFrame({"x": [0, 0.2], "y": 0, "t": [times[2], times[2] + 0.9]}), []
    for s in range(40):
        values = {name: column[s] for name, column in fit.posterior.items()}
        change = np.append(times[:-1], np.inf)[int(values["change_index"]) - 1]
        both = covariance(pair, values, change, "exponential")
        expected.append([both[0, 1] / np.sqrt(both[0, 0] * both[1, 1]), both[0, 1]])
    np.testing.assert_allclose(fit.association(0.2, 0.9, [times[2]])["mean"], np.mean(expected, axis=0))
    grid, (variance, decay) = (
        np.geomspace(1e-3, 1e3, 20_000),
        (fit.posterior[n][:, :2, None] for n in ("field_var", "space_decay")),
    )
    left = np.sum(variance * np.exp(-decay * grid), axis=1) / variance.sum(axis=1)
    assert fit.before_after().loc[("space_range", "before"), "mean"] == pytest.approx(
        grid[(left < 0.05).argmax(axis=1)].mean(), rel=2e-3
    )


@pytest.mark.slow
def test_a_shift_is_found_and_reported_in_the_users_dates():
    data = panel(6, 12, shift=5)
    data["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((data.t * 300).round(), unit="D")
    fit = quiet_fit(
        stancp.SpaceTime("out ~ x1", data.assign(t=data.t.dt.strftime("%d %b %Y")), **XY, time="t"), draws=250
    )
    truth, table = np.unique(data.t)[6], fit.change_times().set_index("time")
    assert table["probability"][truth] > 0.95
    assert fit.summary().loc["change_time", "median"] == truth
    assert fit.probability(f"change_time == '{truth}'") > 0.95
    assert np.diff(fit.before_after().loc["mean", "mean"]) == pytest.approx(5, abs=0.7)
    assert len(fit.predict(data[:3])) == 3 and len(fit.simulate(1)) == len(data)
    assert all(fit.plot(kind).axes for kind in fit.figures)


@pytest.mark.slow
def test_without_a_change_the_chains_mix_and_no_time_stands_out():
    fit = quiet_fit(stancp.SpaceTime("out ~ x1", panel(8, 20), **XY, time="t"))
    assert fit.diagnostics()["max_r_hat"] <= 1.01
    assert fit.change_times()["probability"][:-1].max() < 0.5
    assert fit.no_change > 1 / 20


@pytest.mark.parametrize("nugget", [True, False])
def test_the_proposals_charts_have_their_inverses_and_jacobians(nugget):
    model, rng = stancp.SpaceTime("out ~ 1", panel(), **XY, time="t", nugget=nugget), np.random.default_rng(0)
    size = len(model.sampled)
    scale = np.tril(rng.uniform(0.1, 0.6, (size, size)))
    points, step = rng.normal(0, 5, (50, size)), 1e-6 * np.eye(size)
    for chart in model.charts(model.data_for([(0, 5)], [rng.normal(size=size)], [scale])):
        coordinates, log_jacobians = chart.coordinates(points)
        np.testing.assert_allclose(chart.points(coordinates), points, atol=1e-8)
        slopes = (chart.coordinates(points[0] + step)[0] - chart.coordinates(points[0] - step)[0]) / 2e-6
        assert log_jacobians[0] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


def test_row_order_does_not_matter():
    data = panel(missing=3)
    first, second = (
        stancp.SpaceTime("out ~ x1", rows, **XY, time="t").data_for([], [], []) for rows in (data, data[::-1])
    )
    for name, value in first.items():
        np.testing.assert_allclose(second[name], value, err_msg=name)


def test_bad_input():
    data = panel().sort_index()
    with pytest.raises(stancp.InputError, match="row 5 and row 28"):
        stancp.SpaceTime("out ~ 1", pd.concat([data, data[5:6]], ignore_index=True), **XY, time="t")
    with pytest.raises(stancp.InputError, match="2,001 sites.*average nearby"):
        stancp.SpaceTime("out ~ 1", panel(2001, 3), **XY, time="t")
    with pytest.raises(stancp.InputError, match="each of the 7 times"):
        stancp.SpaceTime("out ~ 1", data, **XY, time="t", change_weights=[1, 2])


@pytest.mark.slow
def test_long_times_come_back_exactly():
    data = panel(shift=3).assign(t=lambda table: 1_700_000_001 + (1000 * table.t).round())
    fit = short_fit(stancp.SpaceTime("out ~ 1", data, **XY, time="t"), method="nuts")
    assert np.isin(fit.to_arviz().posterior["change_time"], data.t).all()
