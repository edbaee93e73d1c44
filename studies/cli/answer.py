"""What every command does around its question: load, show progress, print, and fail plainly."""

import codecs
import errno
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

import typer

from ...models import InputError
from ...models.support.text import printable
from ..display.kinds import Reported, kind_of
from ..files.loader import load_study
from ..report.html import require_writable, write_report
from ..study import Study
from ..text import UnusableLogError
from ..views.page import Code, Page
from ..views.terminal import print_page
from . import interrupts
from .progress import progress

NOT_MET, BAD_INPUT, CRASHED, INTERRUPTED = 1, 2, 3, 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

Result = TypeVar("Result")


class Report(NamedTuple):
    """`spared` are the command's other outputs."""

    path: Path
    title: str
    command: str
    spared: Sequence[Path]


def fail(message: str, status: int = BAD_INPUT, lines: str = "") -> NoReturn:
    """`lines` are our own text, printed as they are below the message."""
    print(f"{'Error: ' if status == BAD_INPUT else ''}{printable(message)}", file=sys.stderr)
    if lines:
        print(f"\n{lines}", file=sys.stderr)
    raise typer.Exit(status)


@contextmanager
def working_on(path: Path, logger: str = "queuetune", if_stopped: str = "") -> Iterator[None]:
    try:
        with progress(logger):
            yield
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) or interrupts.was_pressed():
            fail(f"Stopped. {if_stopped}".strip(), INTERRUPTED)
        if isinstance(error, UnusableLogError):
            fail(error.reason, lines=error.lines)
        if isinstance(error, InputError):
            fail(str(error))
        if isinstance(error, MemoryError):
            fail(
                f"{path}: there is not enough memory. Use fewer jobs or classes, or a shorter log."
            )
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            fail(f"A cache or temporary file cannot be written ({error.strerror}). Free some room.")
        raise


def answer(
    path: Path,
    changes: Mapping[str, Any],
    ask: Callable[[Study], Result],
    as_json: bool,
    report: Report | None = None,
    **while_working: str,
) -> Result:
    with working_on(path, **while_working):
        study = load_study(path)
        inputs = study.source.inputs if study.source else []
        if report:
            require_writable(report.path, [*inputs, *report.spared])
        try:
            result = ask(study.with_changes(changes))
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    show(result, as_json)
    if report:
        with working_on(path):
            write_report(
                result, report.path, f"{report.title}: {path.name}", report.command, inputs
            )
        print(f"Wrote {printable(str(report.path))}", file=sys.stderr)
    return result


def show(result: Any, as_json: bool) -> None:
    for warning in result.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    elif isinstance(kind := kind_of(result), Reported):
        print_page(page := kind.page(result))
        _warn_of_encoding(page)
    else:  # a study file, which is UTF-8 whatever the terminal uses
        typer.echo(result.text.encode(errors="backslashreplace"), nl=False)


def _warn_of_encoding(page: Page) -> None:
    """Schedulers read names as UTF-8. In other bytes, or in escapes, a name is another name."""
    code = "".join(block.text for block in page.blocks if isinstance(block, Code))
    encoding = sys.stdout.encoding or "utf-8"
    if not code.isascii() and not codecs.lookup(encoding).name.startswith("utf"):
        print(
            f"Warning: Do not paste these settings: this output is in {encoding}, which changes "
            "the names that are not ASCII. Run again with PYTHONIOENCODING=utf-8, or copy them "
            "from a --report.",
            file=sys.stderr,
        )
