"""Calling stanli from any thread.

stanli 0.24 gives Stan's autodiff tape only to the thread that loaded it, and a gradient in any other crashes the
process. So the calls of other threads, such as a Dask worker's, are made in a helper process of their own.
"""

import os
import sys
import threading
import uuid
import weakref
from collections.abc import Callable
from typing import Any

from ..workers import LocalProcesses

_HOME = threading.main_thread() if "stanli" in sys.modules else threading.current_thread()

# This pass of its compiler gains nothing on vectorised programs, and takes minutes on one with thousands of steps.
os.environ.setdefault("STANLI_NO_ISLAND", "1")
try:
    import stanli  # loads it here and now, unless it already is

    PROBLEM = ""
except (ImportError, OSError) as error:
    stanli, PROBLEM = None, f"The embedded engine does not load on this machine ({error})."

if stanli:

    class _InterruptWatch(stanli._InterruptWatch):  # type: ignore[name-defined]
        """stanli 0.24 forgets a Ctrl-C that comes after its last look at this watch, as most do in a short call."""

        def __exit__(self, *error: object) -> None:
            super().__exit__(*error)
            if self.tripped:
                self.raise_interrupt()

    stanli._InterruptWatch = _InterruptWatch

_own = threading.local()
_objects: dict[int, Any] = {}  # in a helper process


def at_home() -> bool:
    return threading.current_thread() is _HOME


def in_helper(function: Callable[..., Any], *args: Any) -> Any:
    if getattr(_own, "pid", None) != os.getpid():
        _own.pid, _own.helper, _own.unused = os.getpid(), LocalProcesses(1), []
        weakref.finalize(threading.current_thread(), _own.helper.shutdown, wait=False)
    unused = [_own.unused.pop() for _ in range(len(_own.unused))]
    return _own.helper.submit(_after_forgetting, unused, function, *args).result()


class Remote:
    """An object that lives in this thread's helper process, for as long as this proxy does."""

    def __init__(self, kind: type, *args: Any) -> None:
        self._key = in_helper(_create, kind, *args)
        weakref.finalize(self, _own.unused.append, self._key)

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *args: in_helper(_call, self._key, method, *args)


def _create(kind: type, *args: Any) -> int:
    made = kind(*args)
    _objects[key := uuid.uuid4().int] = made
    return key


def _call(key: int, method: str, *args: Any) -> Any:
    return getattr(_objects[key], method)(*args)


def _after_forgetting(keys: list[int], function: Callable[..., Any], *args: Any) -> Any:
    for key in keys:
        _objects.pop(key, None)  # it may have been an earlier helper's
    return function(*args)
