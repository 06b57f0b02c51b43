"""Worker processes, and the helper through which other threads reach the embedded engine."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import stancp
from stancp.engines import threads
from stancp.workers import LocalProcesses


def test_a_script_in_the_current_folder_does_not_shadow_the_library(tmp_path, monkeypatch):
    (tmp_path / "pickle.py").write_text("raise SystemExit(3)")
    monkeypatch.setattr(sys, "path", [os.path.abspath(path) for path in sys.path])
    monkeypatch.chdir(tmp_path)
    with LocalProcesses(1) as pool:
        assert pool.submit(len, "abc").result() == 3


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
