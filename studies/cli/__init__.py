"""The `queuetune` command."""

import io
import sys

from .commands import app

__all__ = ["app", "main"]


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not lose the answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="queuetune")
