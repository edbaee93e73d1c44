"""The limits on a log, and the faults that a key of the study settles."""

from ...models import InputError

MAX_FILES = 10_000
MAX_BYTES = 2_000_000_000  # of one file, unpacked
MAX_STREAMED_BYTES = 20_000_000_000  # of one that is read by a pattern, a piece at a time
MAX_ROWS = 50_000_000
MAX_COLUMNS = 5000
MAX_CELLS = 100_000_000  # of a spreadsheet


class AmbiguityError(InputError):
    """The log can be read in two ways. `key` settles it, and `guess` is its likelier value."""

    def __init__(self, message: str, key: str, guess: str) -> None:
        super().__init__(message)
        self.key, self.guess = key, guess


class EmptyLogError(InputError):
    """The file is empty or has only a header, as a log may be just after it was rotated."""


def require_within(what: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"it has over {most:,} {what}, which is the limit. Use a part of it.")


def no_rows_error() -> EmptyLogError:
    return EmptyLogError("there are no rows under the header. Give a log with jobs.")
