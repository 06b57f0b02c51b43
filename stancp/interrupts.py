"""Ctrl-C, SIGTERM and SIGHUP always stop a fit, and never in the middle of keeping its draws.

Python drops an exception that a signal's handler raises inside a destructor or a callback from native code. So the
signal is also recorded, and `check` raises it again.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass
class _State:
    listening: bool = False
    deferring: bool = False
    received: int | None = None
    replaced: dict[int, Any] = field(default_factory=dict)  # the handlers that were there before


_state = _State()  # Python runs handlers in the main thread alone, and only that thread uses this


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _handle(number: int, frame: FrameType | None) -> None:
    if _state.received in (None, signal.SIGINT):
        _state.received = number
    if _state.deferring:
        return
    interrupt = signal.getsignal(signal.SIGINT)
    if interrupt is _handle or not callable(interrupt):
        raise KeyboardInterrupt
    interrupt(signal.SIGINT, frame)  # while stanli samples, only its own handler for Ctrl-C can stop it


def check() -> None:
    """Raise KeyboardInterrupt if a signal has asked to stop."""
    if _state.received and not _state.deferring and _in_main_thread():
        raise KeyboardInterrupt


@contextmanager
def stoppable() -> Iterator[None]:
    """Within this, all three signals raise KeyboardInterrupt. SIGTERM and SIGHUP then go on to end the process.

    A signal that is ignored, as under nohup, or that has a handler of the user's, is left alone.
    """
    if _state.listening or not _in_main_thread():
        yield
        return
    try:
        _state.listening = True
        for number in _SIGNALS:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                _state.replaced[number] = signal.signal(number, _handle)
        yield
        check()
    except BaseException as error:
        if _state.received is None or _state.received == signal.SIGINT:
            raise
        end = SystemExit(128 + _state.received)
        vars(end).update(vars(error))  # such as the fit that was kept
        raise end from None
    finally:
        _stop_listening()


def _stop_listening() -> None:
    for number, handler in _state.replaced.items():
        signal.signal(number, handler)
    _state.listening, _state.deferring, _state.received, _state.replaced = False, False, None, {}


if hasattr(os, "register_at_fork"):  # a forked worker is in no block of its parent's, and would never leave one
    os.register_at_fork(after_in_child=_stop_listening)


@contextmanager
def deferred() -> Iterator[None]:
    """Within `stoppable`, a signal waits for the next `check` after this block."""
    if _state.deferring or not _in_main_thread():
        yield
        return
    try:
        _state.deferring = True
        yield
    finally:
        _state.deferring = False
