"""Local worker processes that fail one at a time.

A `ProcessPoolExecutor` fails all its tasks when one worker is killed, and reruns an unguarded script in every
worker. These workers are fresh interpreters that read pickled calls from a pipe. `python -m stancp.workers` is one.
A worker stops when its pipe closes, and so also when its parent dies.
"""

import _thread
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, BinaryIO

from . import interrupts
from .errors import EngineError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ONE_THREAD = dict.fromkeys(_THREAD_LIMITS, "1")
_WORTH_A_PROCESS = 0.001  # seconds for a step of work
_PATIENCE = 10  # seconds for all workers to end
_cores: ContextVar[int] = ContextVar("cores", default=1)
_replica: list[Any] = []  # in a worker
_stopping = threading.Event()  # likewise


class LocalProcesses(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own, and starts another if that one dies."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._guard, self._closed = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, fn, args, kwargs)

    def _process(self) -> subprocess.Popen[bytes]:
        with self._guard:
            if self._closed:
                raise EngineError("The workers have been shut down.")
            thread = threading.get_ident()
            if thread not in self._processes or self._processes[thread].poll() is not None:
                environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],  # -P: the current folder may hold a signal.py
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=environment,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return self._processes[thread]

    def _call(self, *call: Any) -> Any:
        request, process = pickle.dumps(call), self._process()
        assert process.stdin and process.stdout
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            reply = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            process.kill()
            raise EngineError(
                f"The worker process died (exit status {process.wait()}). It may have run out of memory."
            ) from None
        result, error = pickle.loads(reply)
        if error:
            raise error
        return result

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, running calls are interrupted, which also stops their chains."""
        super().shutdown(wait, cancel_futures=cancel_futures)
        with self._guard:
            self._closed = True
        for process in self._processes.values():
            assert process.stdin
            with contextlib.suppress(OSError):
                process.stdin.close()
            if os.name == "posix":  # a fork of this process may be holding the pipe open
                process.terminate()
        deadline = time.monotonic() + _PATIENCE
        for process in self._processes.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0.1))
            except subprocess.TimeoutExpired:
                process.kill()
        super().shutdown()
        for process in self._processes.values():
            with contextlib.suppress(OSError), process:  # closes its pipes, which a dead worker has broken
                pass


@contextlib.contextmanager
def using_cores(cores: int) -> Iterator[None]:
    """Let `Replicas` that are made within this use so many cores. Elsewhere they use one."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def allowed_cores() -> int:
    return _cores.get()


class Replicas:
    """`build(source)`, here as `local` and in up to `cores - 1` workers, which start only if work on it proves slow."""

    def __init__(self, build: Callable[[Any], Any], source: Any, cores: int | None = None) -> None:
        self.local, self._recipe, self._helpers = build(source), (build, source), (cores or allowed_cores()) - 1
        self._pool: LocalProcesses | None = None

    def map(self, work: Callable[[Any, Any], Iterable[Any]], items: Sequence[Any], steps: int = 1) -> list[Any]:
        """`work(replica, items)`, shared out. It must give a result for each item, which the others do not affect.

        An item takes about this many `steps`, such as evaluations of a density.
        """
        done: list[Any] = []
        if self._helpers and self._pool is None:
            began, done, items = time.perf_counter(), list(work(self.local, items[:2])), items[2:]
            if time.perf_counter() - began > 2 * steps * _WORTH_A_PROCESS:
                self._pool = LocalProcesses(self._helpers)
        if self._pool is None:
            return [*done, *work(self.local, items)]
        size = -(-len(items) // (self._helpers + 1)) or 1
        parts = (items[i : i + size] for i in range(size, len(items), size))
        futures = [self._pool.submit(_on_replica, *self._recipe, work, part) for part in parts]
        return [*done, *work(self.local, items[:size]), *(result for future in futures for result in future.result())]

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)


def _on_replica(build: Callable[[Any], Any], source: Any, work: Callable[[Any, Any], Any], items: Any) -> Any:
    if not _replica:
        _replica.append(build(source))
    return list(work(_replica[0], items))


def _interrupt(*_: object) -> None:
    """As Ctrl-C does, which also stops any chains that are running."""
    if _stopping.is_set():  # a second interrupt would cut the cleaning up short
        return
    _stopping.set()
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()


def _listen(pipe: BinaryIO, requests: queue.SimpleQueue[bytes | None]) -> None:
    """Watch the pipe even while a call runs."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(pipe))
    requests.put(None)
    _interrupt()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    signal.signal(signal.SIGTERM, _interrupt)
    requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that a call prints may enter the replies
    try:
        threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), requests), daemon=True).start()
        with interrupts.stoppable():
            while (request := requests.get()) is not None:
                try:
                    function, args, kwargs = pickle.loads(request)
                    reply = pickle.dumps((function(*args, **kwargs), None))
                except Exception as error:
                    reply = pickle.dumps((None, error))
                pickle.dump(reply, replies)
                replies.flush()
    except (BrokenPipeError, KeyboardInterrupt):
        pass
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


if __name__ == "__main__":
    _serve()
