"""Ctrl-C, wherever in the work it lands."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 0.05
_pressed = threading.Event()


def was_pressed() -> bool:
    """Libraries may turn a `KeyboardInterrupt` into another error, as when they are imported."""
    return _pressed.is_set()


def _interrupt(*_: object) -> None:
    _pressed.set()
    raise KeyboardInterrupt


def _on_unraisable(lost: Any) -> None:
    """Python drops an exception in a callback, as in numba's compiler, so interrupt again."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
    elif not was_pressed():
        sys.__unraisablehook__(lost)


@contextmanager
def watched() -> Iterator[None]:
    """For the whole of a command. Afterwards, Ctrl-C ends the process without a word."""
    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        yield
        return
    sys.unraisablehook = _on_unraisable
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
