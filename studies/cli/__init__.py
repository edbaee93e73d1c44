"""The `queuetune` command."""

import sys
import traceback

from . import interrupts, streams
from .commands import app
from .streams import BAD_INPUT, CRASHED, INTERRUPTED

__all__ = ["app", "main"]


def main() -> None:
    """Run the command, and end the process. Only a missed target ends it with status 1."""
    output, _ = streams.guard("stdout"), streams.guard("stderr")
    status = _run()
    sys.stdout.flush()
    if output and output.error and status != INTERRUPTED:
        print(f"Error: the output could not be written ({output.error.strerror}).", file=sys.stderr)
        status = BAD_INPUT
    sys.exit(status)


def _run() -> int | str | None:
    try:
        with interrupts.watched():
            app(prog_name="queuetune")
    except SystemExit as end:
        return INTERRUPTED if interrupts.was_pressed() else end.code
    except BaseException:
        if interrupts.was_pressed():
            print("Stopped.", file=sys.stderr)
            return INTERRUPTED
        traceback.print_exc()
        return CRASHED
