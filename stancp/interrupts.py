"""Ctrl-C, SIGTERM and SIGHUP always stop a fit, and never in the middle of keeping its draws.

Python drops an exception that a signal's handler raises inside a destructor or a callback from native code. So the
signal is also recorded, and `check` raises it again.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass
class _State:
    listening: bool = False
    deferring: bool = False
    received: int | None = None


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
    usual = (signal.SIG_DFL, signal.default_int_handler)
    replaced = {number: signal.getsignal(number) for number in _SIGNALS if signal.getsignal(number) in usual}
    try:
        _state.listening = True
        for number in replaced:
            signal.signal(number, _handle)
        yield
        check()
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
        received, _state.received, _state.listening = _state.received, None, False
        if received not in (None, signal.SIGINT):
            raise SystemExit(128 + int(received or 0))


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
