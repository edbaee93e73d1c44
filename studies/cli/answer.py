"""What every command does around its question: load, show progress, print, and fail plainly."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import typer

from ...models import InputError
from ..study import Study
from ..study_file import load_study
from ..text import printable
from ..views.page import Page
from ..views.terminal import print_page
from .progress import progress

NOT_MET, BAD_INPUT, INTERRUPTED = 1, 2, 130

Result = TypeVar("Result")


def fail(message: str, status: int = BAD_INPUT) -> NoReturn:
    print(f"{'Error: ' * (status == BAD_INPUT)}{printable(message)}", file=sys.stderr)
    raise typer.Exit(status)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


@contextmanager
def working_on(path: Path, logger: str = "queuetune", if_stopped: str = "") -> Iterator[None]:
    try:
        with progress(logger):
            yield
    except InputError as error:
        fail(str(error))
    except MemoryError:
        fail(f"{path}: there is not enough memory. Use fewer jobs or classes, or a shorter log.")
    except KeyboardInterrupt:
        fail(f"Stopped. {if_stopped}".strip(), INTERRUPTED)


def answer(
    path: Path,
    ask: Callable[[Study], Result],
    page_of: Callable[[Result], Page],
    as_json: bool,
    **while_working: str,
) -> Result:
    with working_on(path, **while_working):
        study = load_study(path)
        try:
            result: Any = ask(study)
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    warn(result.warnings)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    else:
        print_page(page_of(result))
    return result
