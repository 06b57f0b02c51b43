"""after= and time=: the terms that they add, what they refuse, and their fits' other uses."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist
from support.data import XY, scatter, sources
from support.fits import short_fit

import stancp

DATA = scatter(rows=60, places=10).assign(t=lambda t: t.index // 10, ring=lambda t: 1 * (t.d <= 0.3))
DATA = DATA.assign(post=1 * (DATA.t >= 3), cell=DATA.place * 2 + (DATA.t >= 3))
FEW, WEEKS = sources(3), pd.date_range("2021-12-06", periods=9, freq="7D")
AFTER, ONSET, EPISODE = {"after": "post"}, {"time": "t"}, {"time": "t", "timing": "episode"}


def spillover(terms="1", data=DATA, **options):
    where = {} if "candidates" in options else {"source": (0.5, 0.5)}
    return stancp.Spillover(f"out ~ {terms}", data, **XY | where | {"family": "gaussian", "spatial": False} | options)


def buffers(terms="1", data=DATA, **options):
    return stancp.Buffers(f"out ~ {terms}", data, **XY | {"sources": FEW, "radius": (0, 0.5)} | options)


def count_within(data, radius):
    return np.sum(cdist(data[["x", "y"]], FEW) <= np.reshape(radius, (-1, 1, 1)), axis=2)


@pytest.mark.parametrize(
    ("build", "timing"),
    [
        (spillover, AFTER),
        (spillover, AFTER | {"kernel": "any"}),
        (spillover, ONSET),
        (spillover, EPISODE | {"candidates": FEW}),
        (buffers, AFTER),
        (buffers, AFTER | {"exposure": "spherical"}),
    ],
)
def test_near_is_left_out_only_where_each_place_has_a_free_level(build, timing):
    for terms in ("factor(place)", "strata(place)"):
        assert "near" not in build(terms, **timing).params
    for terms in ("1", "(1 | place)", "strata(t)", "ring"):
        assert "near" in build(terms, **timing).params
    assert "near" in build(spatial=True, **timing).params


def test_a_fixed_radius_needs_no_near_beside_its_own_exposure():
    assert "near" not in spillover("ring", radius=0.3, **AFTER).params
    assert "near" not in spillover("ring", radius=0.3, **ONSET).params
    assert "near" in spillover("ring", radius=0.45, **AFTER).params
    assert "near" in spillover("ring", radius=0.3, kernel="fading", **AFTER).params
    assert "near" in spillover("ring", radius=0.3, kernel="exponential", **AFTER).params
    assert "near" not in buffers("count", DATA.assign(count=count_within(DATA, 0.3)[0]), radius=0.3, **AFTER).params


def test_near_has_the_effects_default_prior():
    priors = spillover(**AFTER, priors={"effect": stancp.Normal(0, 0.1)}).priors
    assert priors["near"] == spillover(**AFTER).priors["effect"] != priors["effect"]


@pytest.mark.parametrize("build", [spillover, buffers])
def test_the_change_everywhere_is_added_unless_the_formula_has_it(build):
    for terms in ("1", "t", "(1 | t)", "strata(place)", "post:x1"):
        assert build(terms, **AFTER).terms[-1] == "post"
    for terms in ("post", "factor(post)", "factor(t)", "strata(t)"):
        assert build(terms, **AFTER).terms == build(terms).terms


def test_an_unknown_start_adds_nothing_to_the_formula():
    assert spillover(**ONSET).terms == ["Intercept"]


@pytest.mark.parametrize("labels", [(False, True), ("no", "yes"), ("Before", "After"), ("pre", "post")])
def test_spellings_of_before_and_after(labels):
    model = spillover(data=DATA.assign(post=np.array(labels)[DATA.post]), **AFTER)
    assert_array_equal(model.X[:, -1], DATA.post)
    assert not model.notes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (AFTER | ONSET, "not both"),
        ({"after": "t"}, "'t' has 2 in row 20.*use time="),
        (AFTER | {"data": DATA.assign(post=0)}, "0 in every row"),
        (AFTER | {"data": DATA.assign(post=DATA.post.where(DATA.index != 4))}, "missing value on row 4"),
        (ONSET | {"data": DATA.assign(t=1)}, "one time in every row"),
        (ONSET | {"kernel": "any"}, "kernel='step', or give the start as after="),
        (ONSET | {"timing": "once"}, "'onset', 'episode'"),
        ({"timing": "episode"}, "needs time="),
        (EPISODE | {"longest": 0}, "at least 1"),
        (AFTER | {"terms": "strata(cell)"}, "combine place with time"),
        (AFTER | {"terms": "ring * post", "radius": 0.3}, "combine place with time"),
        (ONSET | {"terms": "ring * factor(t)", "radius": 0.3}, "combine place with time"),
        (AFTER | {"radius": 0.001}, "No observation lies within"),
        (AFTER | {"radius": 300}, "Every observation lies within"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(stancp.InputError, match=words):
        spillover(**options)


@pytest.mark.parametrize(("near", "period"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_both_near_and_far_rows_must_be_seen_before_and_after(near, period):
    """The product of near and after, in place of after, is one such slip."""
    for build, is_near, own in (
        (spillover, DATA.ring, {}),
        (buffers, count_within(DATA, 0.3)[0] > 0, {"exposure": "presence"}),
    ):
        with pytest.raises(stancp.InputError, match="all have the same value of 'post'"):
            build(data=DATA.assign(post=DATA.post.mask(is_near == near, period)), radius=0.3, **AFTER, **own)


def test_buffers_refuses_after_with_a_spatial_radius():
    with pytest.raises(stancp.InputError, match="Leave out radius_formula="):
        buffers(**AFTER, radius_formula="~ 1")


def test_longest_is_ignored_aloud_for_an_onset():
    with pytest.warns(UserWarning, match="longest= is ignored"):
        spillover(**ONSET, longest=2)


# Fits


@functools.cache
def fitted(name):
    """For the episode, some places have no row at the second time."""
    data = DATA.assign(out=DATA.out + 0.5 * DATA.ring * DATA.post)
    model = {
        "after": lambda: spillover("x1", data, **AFTER),
        "buffers": lambda: buffers("x1", data, **AFTER),
        "onset": lambda: spillover("x1", data, **ONSET),
        "episode": lambda: spillover("x1", data[(data.t != 1) | (data.ring == 0)], **EPISODE, candidates=FEW),
    }[name]()
    return short_fit(model, cores=1)


def predictor(name, at, rows):
    """As the model is stated, for each draw and row."""
    t, post = rows.t.to_numpy(), rows.post.to_numpy()
    if name == "buffers":
        exposure = count_within(rows, at["radius"])
    else:
        source = FEW.to_numpy()[at["candidate"].astype(int) - 1] if name == "episode" else [[0.5, 0.5]]
        exposure = cdist(source, rows[["x", "y"]]) <= at["radius"][:, None]
    if name in ("after", "buffers"):
        X, active = np.c_[np.ones(len(t)), rows.x1, post], post
    else:
        X, active = np.c_[np.ones(len(t)), rows.x1], t >= at["first_time"][:, None] - 1
        if name == "episode":
            active &= t <= at["last_time"][:, None] - 1
    return at["beta"] @ X.T + (at["near"].reshape(-1, 1) + at["effect"].reshape(-1, 1) * active) * exposure


@pytest.mark.parametrize("name", ["after", "buffers", "onset", "episode"])
def test_prediction_leave_one_out_and_saving(name, tmp_path):
    fit = fitted(name)
    at, rows = fit.posterior, fit.model.data
    new = DATA.assign(x=DATA.y, y=DATA.x, t=np.array([-4, 1, 2.5, 3, 5, 20])[DATA.t], post=1 - DATA.post)[::-1]
    density = stats.norm.logpdf(rows.out, predictor(name, at, rows), np.sqrt(at["noise_var"])[:, None])
    for one in (fit, stancp.load(fit.save(tmp_path))):
        assert_allclose(one.fitted()["mean"], predictor(name, at, rows).mean(axis=0))
        assert_allclose(one.fitted(new.drop(columns="out"))["mean"], predictor(name, at, new).mean(axis=0))
        assert_allclose(one.log_likelihood().reshape(density.shape), density)
    with pytest.raises(stancp.InputError, match="no column '(t|post)'"):
        fit.predict(new.drop(columns=["t", "post"]))


def test_only_an_unknown_start_has_onsets():
    assert list(fitted("onset").tables()["onsets"]) == ["time", "probability"]
    assert list(fitted("episode").onsets()) == ["time", "probability", "p_end", "p_inside"]
    with pytest.raises(stancp.InputError, match="time="):
        fitted("after").onsets()


@pytest.mark.parametrize(
    ("times", "date_format"),
    [(WEEKS, None), (WEEKS.strftime("%d/%m/%Y"), None), (WEEKS.strftime("%G%V").astype(int), "iso_week")],
    ids=["dates", "day first", "weeks"],
)
def test_dates_over_new_year_are_kept_in_a_saved_fit(times, date_format, tmp_path):
    data = DATA.assign(t=times[DATA.t], out=DATA.out + 5 * DATA.ring * (DATA.t >= 4))
    fit = short_fit(spillover(data=data, **ONSET, date_format=date_format), chains=1, cores=1)
    fit = stancp.load(fit.save(tmp_path))
    assert_array_equal(fit.onsets().time, WEEKS[1:6])
    assert fit.onsets().probability[3] > 0.99 and "start is 2022-01-03" in fit.verdict()
    near = data[data.ring == 1].head(1)
    before, first, later = (fit.fitted(near.assign(t=times[k]))["mean"].item() for k in (3, 4, 8))
    assert first == later == pytest.approx(before + 5, abs=1)
    assert_array_equal(fit.simulate(seed=1).true_active, DATA.t >= 4)
    assert_array_equal(fit.model.simulate({"onset": times[2]}, seed=1).true_active, DATA.t >= 2)


def test_a_rise_and_an_equal_fall_each_get_a_chain():
    """Chains seldom cross between the two, and if all began in one then nothing would show that there is another."""
    noise = DATA.out - DATA.groupby(["t", "ring"]).out.transform("mean")
    data = DATA.assign(out=noise + 4 * DATA.ring * (1 * (DATA.t == 2) - (DATA.t == 4)))
    model = spillover(data=data, **EPISODE, longest=1)
    density = model.density(outputs=True)
    for seed in range(5):
        starts = model.starts(2, np.random.default_rng(seed)).inits
        assert [density.outputs(density.unconstrain(start))["first_time"].item() for start in starts] == [3, 5]


# Simulation

VALUES = {"beta": 1, "effect": 2, "near": 0.5, "radius": 0.3, "noise_var": 1e-14}


@pytest.mark.parametrize(
    ("build", "timing", "window", "active"),
    [
        (spillover, AFTER, {}, DATA.post),
        (buffers, AFTER, {}, DATA.post),
        (spillover, ONSET, {"onset": 2}, DATA.t >= 2),
        (spillover, EPISODE, {"onset": 2, "end": 3}, DATA.t.between(2, 3)),
    ],
)
def test_simulation_at_given_values(build, timing, window, active):
    exposure = count_within(DATA, 0.3)[0] if build is buffers else DATA.ring
    expected = 1 + DATA.post * ("after" in timing) + (0.5 + 2 * active) * exposure
    assert_allclose(build(**timing).simulate(VALUES | window, seed=1).out, expected, atol=1e-5)


def test_a_window_that_is_not_given_is_drawn_from_the_prior():
    model = spillover(**EPISODE, longest=2)

    def drawn(count, **given):
        tables = (model.simulate(VALUES | given, seed).query("true_active == 1") for seed in range(count))
        return pd.Series([(table.t.min(), table.t.max()) for table in tables]).value_counts()

    counts = drawn(90)
    assert set(counts.index) == {(t, t) for t in range(1, 6)} | {(t, t + 1) for t in range(1, 5)}
    assert stats.chisquare(counts).pvalue > 0.001
    assert set(drawn(12, end=3).index) == {(2, 3), (3, 3)}


@pytest.mark.parametrize(
    ("timing", "window", "words"),
    [
        (ONSET, {"onset": 2.5}, "onset is 2.5, which is no time"),
        (ONSET, {"onset": "May"}, "onset is 'May', which is no time"),
        (ONSET, {"onset": 0}, "starts after the first time"),
        (ONSET, {"end": 3}, "timing='episode'"),
        (EPISODE, {"onset": 1, "end": 4}, "from 1 to 3 times"),
        (EPISODE, {"onset": 3, "end": 2}, "from 1 to 3 times"),
    ],
)
def test_a_window_that_the_model_lacks_is_not_simulated(timing, window, words):
    with pytest.raises(stancp.InputError, match=words):
        spillover(**timing).simulate(window)
