"""Worker processes, and the helper through which other threads reach the embedded engine."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest

import stancp
from stancp.engines import threads
from stancp.workers import LocalProcesses, Replicas


def test_a_script_in_the_current_folder_does_not_shadow_the_library(tmp_path, monkeypatch):
    (tmp_path / "pickle.py").write_text("raise SystemExit(3)")
    monkeypatch.setattr(sys, "path", [os.path.abspath(path) for path in sys.path])
    monkeypatch.chdir(tmp_path)
    with LocalProcesses(1) as pool:
        assert pool.submit(len, "abc").result() == 3


def test_replicas_keep_the_order_however_the_items_divide(monkeypatch):
    monkeypatch.setattr("stancp.workers._WORTH_A_PROCESS", -1)
    with closing(Replicas(partial, partial(pow, 2), cores=3)) as replicas:
        for items in ([4, 2], [7], [8, 0, 3, 5, 1, 6, 2]):
            assert replicas.map(map, items) == [2**item for item in items]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_thread_goes_on_after_its_helper_is_killed():
    def work():
        stand_in = threads.Remote(list)
        with pytest.raises(stancp.EngineError, match="died"):
            threads.in_helper(signal.raise_signal, signal.SIGKILL)
        del stand_in
        return threads.in_helper(len, "abc")

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result() == 3


def test_idle_workers_end_when_their_pipes_close(monkeypatch):
    """On Windows no signal wakes a process that is reading a pipe."""
    monkeypatch.setattr("subprocess.Popen.terminate", lambda process: None)
    with LocalProcesses(1) as pool:
        assert pool.submit(len, "abc").result() == 3
    assert [process.returncode for process in pool._processes.values()] == [0]
