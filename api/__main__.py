"""The command's first step, and ``python -m queuetune``.

It imports nothing slow until Ctrl-C is dealt with.
"""

import os
import signal
from contextlib import suppress
from importlib import import_module


def _stop(*_: object) -> None:
    """Nothing needs tidying yet, and an exception could turn into another inside an import."""
    with suppress(OSError):
        os.write(2, b"Stopped.\n")
    os._exit(130)


def main() -> None:
    """Run the command."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is for a background job
        signal.signal(signal.SIGINT, _stop)
    import_module("queuetune.studies.cli").main()


if __name__ == "__main__":
    main()
