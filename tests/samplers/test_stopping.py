"""Whatever stops a fit, it does stop, and its finished rounds load."""

import copy
import dataclasses
import errno
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from support.data import scatter
from support.fits import quiet_fit

import stancp
from stancp import atomic, interrupts
from stancp.engines import stan_csv, threads
from stancp.samplers import Nuts

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
MODEL = "stancp.Spillover('out ~ 1', 'rows.csv', distance='d', spatial=False, family='gaussian')"
COMMAND = "-m stancp fit spillover rows.csv --formula out~1 --distance d --no-spatial --family gaussian -o out"


@pytest.fixture
def in_short_rounds(simple):
    model = copy.copy(simple)
    model.settings = dataclasses.replace(model.settings, draws=20, warmup=50)
    return model


def failing(monkeypatch, owner, name, call, error):
    """Make a function raise from its `call`th call on."""
    real, calls = getattr(owner, name), []

    def function(*args, **options):
        calls.append(args)
        if len(calls) >= call:
            raise error
        return real(*args, **options)

    monkeypatch.setattr(owner, name, function)


@pytest.mark.parametrize(
    ("owner", "name", "call", "error"),
    [
        (Nuts, "advance", 3, KeyboardInterrupt()),
        (Nuts, "advance", 3, stancp.EngineError("The worker process died.")),
        (Nuts, "advance", 3, MemoryError()),
        (stan_csv, "prepend", 4, KeyboardInterrupt()),  # between one chain's file and the next
        (stan_csv, "write", 6, OSError(errno.ENOSPC, "No space left on device")),
    ],
)
@pytest.mark.parametrize("lasting", [False, True], ids=["temporary", "output_dir"])
def test_the_finished_rounds_are_kept(
    in_short_rounds, monkeypatch, capsys, tmp_path, owner, name, call, error, lasting
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    two_rounds = quiet_fit(in_short_rounds, chains=2, draws=40)
    failing(monkeypatch, owner, name, call, copy.copy(error))
    with pytest.raises(type(error)) as stopped:
        quiet_fit(in_short_rounds, chains=2, draws=1000, output_dir=tmp_path / "run" if lasting else None)
    assert stopped.value.fit.draws().equals(two_rounds.draws())
    del stopped.value.fit
    kept = eval(re.search(r"stancp\.load\(.*\)", capsys.readouterr().err)[0])
    assert kept.draws().equals(two_rounds.draws()) and kept.run.ending == "interrupted"


def test_they_load_even_if_nothing_more_can_be_written(in_short_rounds, monkeypatch, tmp_path):
    advance = Nuts.advance

    def until_the_disk_is_full(sampler, *args):
        if (tmp_path / "fit.json").exists():
            full = OSError(errno.ENOSPC, "No space left on device")
            failing(monkeypatch, os, "fsync", 1, full)
            raise full
        return advance(sampler, *args)

    monkeypatch.setattr(Nuts, "advance", until_the_disk_is_full)
    with pytest.raises(OSError, match="No space"):
        quiet_fit(in_short_rounds, chains=2, draws=1000, output_dir=tmp_path)
    assert len(stancp.load(tmp_path).draws()) == 40


def test_a_run_that_finishes_leaves_only_stans_files(in_short_rounds, tmp_path):
    quiet_fit(in_short_rounds, chains=1, draws=60, output_dir=tmp_path)
    stans = {"model.stan", "data.json", "inits_1.json", "chain_1.csv", "chain_1_config.json", "chain_1_metric.json"}
    assert {path.name for path in tmp_path.iterdir()} == stans


def test_a_ctrl_c_that_stanli_notices_too_late_is_not_lost():
    with pytest.raises(KeyboardInterrupt), threads.stanli._InterruptWatch():
        signal.raise_signal(signal.SIGINT)


@pytest.fixture
def hearing_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    yield
    signal.signal(signal.SIGINT, before)


def test_a_ctrl_c_that_python_drops_or_that_was_deferred_is_raised_later(hearing_ctrl_c):
    steps = []
    with pytest.raises(KeyboardInterrupt), interrupts.stoppable():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        with interrupts.deferred():
            signal.raise_signal(signal.SIGINT)
            steps.append("saved")
        interrupts.check()
        steps.append("went on")
    assert steps == ["saved"] and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    interrupts.check()


@posix
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_does_not_remember_its_parents_signal(hearing_ctrl_c):
    with pytest.raises(KeyboardInterrupt), interrupts.stoppable(), interrupts.deferred():
        signal.raise_signal(signal.SIGINT)
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            handler = pool.submit(signal.getsignal, signal.SIGTERM).result()
    assert handler == signal.SIG_DFL


@posix
def test_sigterm_ends_the_process_with_what_was_kept():
    with pytest.raises(SystemExit) as ended, interrupts.stoppable():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt as interrupt:
            interrupt.fit = "kept"
            raise
    assert (ended.value.code, ended.value.fit) == (128 + signal.SIGTERM, "kept")


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    atomic.write(path := tmp_path / "report.html", "first")
    with pytest.raises(OSError, match="full"), atomic.replacing(path) as draft:
        draft.write_text("sec")
        raise OSError("full")
    assert path.read_text() == "first" and list(tmp_path.iterdir()) == [path]


# In a process of its own


@pytest.fixture
def launch(tmp_path):
    scatter().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "tmp").mkdir()
    processes = []

    def launch(*arguments, **options):
        environment = os.environ | {"TMPDIR": str(tmp_path / "tmp")}
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
        processes.append(subprocess.Popen([sys.executable, *arguments], cwd=tmp_path, env=environment, **options))
        return processes[-1]

    yield launch
    for process in processes:
        with process:
            process.kill()


def wait_for(process, pattern, folder):
    while not any(folder.glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)


@posix
@pytest.mark.slow
def test_a_terminated_command_saves_beside_an_earlier_fit_and_resumes(launch, simple, tmp_path):
    earlier = quiet_fit(simple, chains=1, draws=10)
    earlier.save(tmp_path / "out")
    process = launch(*COMMAND.split(), "--chains", "2", "--draws", "5000000", "--overwrite", "--no-progress")
    wait_for(process, "tmp/*/fit.json", tmp_path)
    process.terminate()
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGTERM and not any((tmp_path / "tmp").iterdir())
    assert stancp.load(tmp_path / "out").draws().equals(earlier.draws())

    folder = Path(re.search(r"stancp resume (\S+)", said)[1])
    stopped = stancp.load(folder)
    read, write = os.pipe()
    os.close(read)  # as when a pager has been quit
    process = launch("-m", "stancp", "resume", folder, "--no-progress", stdout=write)
    os.close(write)
    assert process.wait(120) == 0, process.stderr.read()
    resumed = stancp.load(folder)
    assert (stopped.run.ending, resumed.run.ending) == ("interrupted", "target")
    assert resumed.draws().loc[stopped.draws().index].equals(stopped.draws())
    assert (folder / "summary.txt").read_text() == f"{resumed}\n"


@posix
@pytest.mark.slow
def test_a_script_that_is_hung_up_on_ends_and_keeps_its_rounds(launch, tmp_path):
    script = f"import stancp\ntry: {MODEL}.sample(chains=2, draws=10**7)\nexcept KeyboardInterrupt: print('went on')"
    process = launch("-c", script, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL))
    wait_for(process, "tmp/*/fit.json", tmp_path)
    process.send_signal(signal.SIGHUP)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGHUP
    assert eval(re.search(r"stancp\.load\(.*\)", said)[0]).run.ending == "interrupted"


@posix
@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed(launch, tmp_path):
    process = launch("-c", f"import stancp; stancp.fit_many([{MODEL}], workers=1, warmup=10**7, progress=False)")
    wait_for(process, "tmp/*/inits_1.json", tmp_path)
    process.kill()
    process.communicate(timeout=60)  # which waits for the worker too, since it shares standard error
    assert not any((tmp_path / "tmp").iterdir())
