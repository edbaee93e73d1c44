"""Show on standard error what the library logs while it works."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from ...models.support.text import printable

_SECONDS_BETWEEN_LINES = 3.0


class _Relay(logging.Handler):
    def __init__(self, show: Callable[[str], object], pause: float) -> None:
        super().__init__()
        self._show, self._pause, self._last = show, pause, time.monotonic()
        self._said_compiling = False

    def emit(self, record: logging.LogRecord) -> None:
        due = time.monotonic() - self._last >= self._pause
        if self._pause and record.name.endswith(".compiling"):  # at once, but only once
            due, self._said_compiling = not self._said_compiling, True
            self._last = time.monotonic()
        if due or getattr(record, "at_once", False):
            self._last = time.monotonic()
            self._show(printable(record.getMessage()))


@contextmanager
def progress(name: str) -> Iterator[None]:
    """A status line on a terminal; elsewhere a line every few seconds, so quick work is silent."""
    logger = logging.getLogger(name)
    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            status = stack.enter_context(Console(stderr=True).status("Starting"))
            relay = _Relay(lambda message: status.update(Text(message)), 0)
        else:
            relay = _Relay(lambda message: print(message, file=sys.stderr), _SECONDS_BETWEEN_LINES)
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, relay)
        logger.setLevel(logging.INFO)
        logger.addHandler(relay)
        yield
