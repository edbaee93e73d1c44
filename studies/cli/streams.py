"""Exit statuses; and standard output and error that outlast a closed pipe or a full disk.

Typer and Rich both end with status 1 when a write fails, and here that means a missed target.
"""

import errno
import io
import os
import sys
from typing import Any, Literal, NoReturn

import typer

from ...models.support.text import printable

NOT_MET, BAD_INPUT, CRASHED, INTERRUPTED = 1, 2, 3, 130
# Windows reports a closed pipe as EINVAL.
_READER_LEFT = (errno.EPIPE, errno.ECONNRESET, *([errno.EINVAL] if os.name == "nt" else []))


def fail(message: str, status: int = BAD_INPUT, lines: str = "") -> NoReturn:
    """`lines` are our own text, printed as they are below the message."""
    print(f"{'Error: ' if status == BAD_INPUT else ''}{printable(message)}", file=sys.stderr)
    if lines:
        print(f"\n{lines}", file=sys.stderr)
    raise typer.Exit(status)


class Outlet(io.RawIOBase):
    """Passes bytes on until a write fails, and drops the rest.

    `error` is that failure, unless the reader had merely read enough, as `head` does.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream  # which would close its file if it were let go
        self._target = getattr(stream.buffer, "raw", stream.buffer)
        self._has_failed = False
        self.error: OSError | None = None

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, data: Any) -> int:
        if not self._has_failed:
            try:
                return self._target.write(data)
            except OSError as error:
                self._has_failed = True
                self.error = None if error.errno in _READER_LEFT else error
        return len(data)


def guard(name: Literal["stdout", "stderr"]) -> Outlet | None:
    """Send `sys.stdout` or `sys.stderr` through an `Outlet`, if it is a file's stream."""
    stream = getattr(sys, name)
    if stream is None:  # closed from the start
        stream = io.TextIOWrapper(io.BytesIO())
    if not isinstance(stream, io.TextIOWrapper):
        return None
    outlet = Outlet(stream)
    # A name that the terminal's encoding lacks must not lose the answer.
    guarded = io.TextIOWrapper(
        io.BufferedWriter(outlet), stream.encoding, "backslashreplace", line_buffering=True
    )
    setattr(sys, name, guarded)
    return outlet
