"""What every command does around its question: load, show progress, print, and fail plainly."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

import typer

from ...models import InputError
from ...models.support.text import printable
from ..files.loader import load_study
from ..fit import Fit
from ..report.html import require_writable, write_report
from ..starter import Starter
from ..study import Study
from ..text import UnusableLogError
from ..views import page_of
from ..views.terminal import print_page
from .progress import progress

NOT_MET, BAD_INPUT, INTERRUPTED = 1, 2, 130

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
    except UnusableLogError as error:
        fail(error.reason, lines=error.lines)
    except InputError as error:
        fail(str(error))
    except MemoryError:
        fail(f"{path}: there is not enough memory. Use fewer jobs or classes, or a shorter log.")
    except KeyboardInterrupt:
        fail(f"Stopped. {if_stopped}".strip(), INTERRUPTED)


def answer(
    path: Path,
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
            result = ask(study)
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
    elif isinstance(result, Fit | Starter):
        # A study file is UTF-8, whatever the terminal uses.
        typer.echo(result.text.encode(errors="backslashreplace"), nl=False)
    else:
        print_page(page_of(result))
