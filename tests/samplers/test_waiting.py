"""What a running fit says: the time left, by a clock of the test's own, and that it is in trouble."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support.fits import quiet_fit
from support.toys import Toy

import stancp
from stancp.core import progress
from stancp.core.outlook import Outlook
from stancp.core.plan import Run


def reports(chains, cores, rounds, seconds):
    """(time, chain, iteration) of chains that wait for a core, when iteration i takes `seconds[i]`."""
    found, start = [], 0
    for first, last in zip([0, *np.cumsum(rounds)], np.cumsum(rounds), strict=False):
        free = np.full(cores, start + 1.0)
        for chain in range(chains):
            core = free.argmin()
            at = free[core] + (1 + 0.1 * chain) * np.cumsum(seconds[first:last])
            found += [(at[i - 1], chain, first + i) for i in [1, *range(20, last - first + 1, 20)]]
            free[core] = at[-1]
        start = free.max()
    return sorted(found)


@pytest.mark.parametrize(("chains", "cores"), [(4, 2), (4, 4), (4, 1), (3, 2)])
@pytest.mark.parametrize("warming", [1, 3])
def test_the_time_left_allows_for_a_costly_warm_up_and_chains_that_wait(chains, cores, warming):
    seconds = np.r_[np.full(60, warming**2), np.full(240, warming**0.5), np.ones(2000)]
    events, pace = reports(chains, cores, [500, 800, 1000], seconds), progress.Pace(chains)
    pace.warmup, whole = 300, events[-1][0]
    for now, chain, iteration in events:
        if chain == 0 and iteration in (501, 1301):
            pace.new_round()
        pace.add(chain, iteration, now)
        if max(pace.made) > 120 and 0.1 < now / whole < 0.9:
            assert 0.5 < pace.seconds_left(2300) / (whole - now) < 2


def test_the_bar_shows_that_estimate(monkeypatch, capsys):
    clock = iter([0, 100, 110, 120])
    monkeypatch.setattr(progress, "perf_counter", lambda: next(clock))
    bar = progress.Progress("fit", 2, True)
    report = bar.reporter(200, warmup=20)
    for iteration in (0, 20, 40, 60):
        report(1, iteration)
    bar.close()
    assert re.search(r"60/400 \[\d\d:\d\d<04:20", capsys.readouterr().err)  # 120 s for the other chain, and 2 x 70 s


def test_the_bar_follows_the_guess_that_a_warm_up_of_unknown_length_revises():
    guesses = iter([100, 100, 700])
    bar = progress.Progress("fit", 2, True)
    report = bar.open_ended(lambda: next(guesses))
    report(1, 30)
    assert (bar._bar.n, bar._bar.total) == (30, 2 * 130)
    report(1, 80)
    assert (bar._bar.n, bar._bar.total) == (80, 2 * 780)
    bar.close()


@pytest.mark.parametrize("method", ["nuts", "proposal"])
def test_the_bar_never_passes_its_end_while_the_goal_moves(method, monkeypatch):
    model, seen, update = Toy("std_normal_lpdf(z[2])", [(1, np.zeros(2), np.eye(2))], (0,)), [], progress._Bar.update
    model.settings = replace(model.settings, draws=100, method=method)

    def watched(bar, step):
        update(bar, step)
        seen.append((bar.n, bar.total))

    monkeypatch.setattr(progress._Bar, "update", watched)
    fit = quiet_fit(model, progress=True, ess=3000)
    assert fit.run.ending == "target" and len({total for _, total in seen}) > 2
    assert all(done <= total for done, total in seen)


def troubles(autocorrelation_time, seed, divergences=0):
    """After a tenth of a budget of 4,000 draws."""
    rho = (autocorrelation_time - 1) / (autocorrelation_time + 1)
    draws = signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(4, 1400, 3)), axis=1)[:, 1000:]
    run = Run("", "", "", 1, 4, stancp.Settings(draws=400), 0, ess=400, divergences=divergences)
    return Outlook(draws, run).troubles(["a", "b", "c"], np.random.default_rng(0).normal(size=(4, 400)), 4000)


def test_only_chains_that_cannot_meet_the_target_are_said_to_be_in_trouble():
    """An autocorrelation time of 40 would just meet it."""
    assert not any(troubles(time, seed, divergences=3) for time in (1, 5, 15) for seed in range(15))
    assert all("max_draws=" in troubles(200, seed)["mixing"] for seed in range(15))
    assert "adapt_delta=0.99" in troubles(1, 0, divergences=40)["divergences"]


@pytest.mark.parametrize(("places", "times"), [((-30, 30), 1), ((30,), 0)])
def test_stuck_chains_are_named_once_and_early(places, times, monkeypatch):
    model, said = Toy("log_mix(0.5, normal_lpdf(z[2] | -30, 1), normal_lpdf(z[2] | 30, 1))", [], places), []
    model.settings = replace(model.settings, draws=1000, method="nuts")
    model.gradient_seconds = lambda: 1.0
    monkeypatch.setattr(progress.Progress, "say", lambda bar, text: said.append((max(bar._pace.made), text)))
    fit = quiet_fit(model, progress=True)
    assert len(said) == times and fit.diagnostics()["ok"] == (not times)
    for iterations, text in said:
        assert iterations - model.settings.warmup <= fit.run.settings.draws / 10 and "for child" in text
