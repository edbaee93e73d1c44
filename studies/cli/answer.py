"""What every command does around its question: load, show progress, print, and fail plainly."""

import codecs
import errno
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import typer

from ...models import InputError, Simulation
from ...models.support.text import printable
from ..display.kinds import Reported, kind_of
from ..files.loader import load_study
from ..report.html import require_writable, write_report
from ..study import Study
from ..text import UnusableLogError, naming
from ..views.page import Code, Page
from ..views.terminal import print_page
from . import flags, interrupts
from .progress import progress
from .streams import INTERRUPTED, fail

_HOW_TO_COMPUTE = ("model", "search", "jobs", "seed", "workers")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

Result = TypeVar("Result")
Command = Callable[..., None]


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


class Question(NamedTuple):
    """The flags that the commands on a study share. `on_a_study` adds them to a command."""

    context: typer.Context
    path: flags.StudyPath
    changes: flags.Changes = None
    as_json: flags.Json = False
    report: flags.ReportPath = None
    model: flags.ModelName = "auto"
    search: flags.SearchName = "auto"
    jobs: flags.Jobs = None
    seed: flags.Seed = 0
    workers: flags.Workers = None

    def options(self) -> dict[str, Any]:
        """Those of the command's flags that say how to compute. A bad one is refused at once."""
        given = self.context.params
        try:
            Simulation(given.get("jobs"), self.seed, self.workers)
        except InputError as error:
            fail(f"--{error}")
        return {key: given[key] for key in _HOW_TO_COMPUTE if key in given}

    def answer(
        self,
        ask: Callable[[Study], Result],
        short_forms: Mapping[str, object] | None = None,
        outputs: Sequence[Path] = (),
        **while_working: str,
    ) -> Result:
        """Load the study, change it, `ask` it, and show the result.

        `short_forms` are flags that stand for `--set`. The report may replace none of `outputs`.
        """
        path, changes = self.path, flags.changes(self.changes, short_forms or {})
        with working_on(path, **while_working):
            study = load_study(path)
            inputs = study.source.inputs if study.source else []
            if self.report:
                require_writable(self.report, [*inputs, *outputs])
            with naming(path):
                result = ask(study.with_changes(changes))
        show(result, self.as_json)
        if self.report:
            title = f"queuetune {self.context.info_name}: {path.name}"
            with working_on(path):
                write_report(result, self.report, title, flags.as_typed(self.context), inputs)
            print(f"Wrote {printable(str(self.report))}", file=sys.stderr)
        return result


def on_a_study(without: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command the flags of a `Question`, which it then gets as its first argument."""

    def decorate(command: Command) -> Command:
        _, *own = signature(command).parameters.values()
        shared = {
            key: each for key, each in signature(Question).parameters.items() if key not in without
        }

        @wraps(command)
        def run(**given: Any) -> None:
            command(Question(**{key: given.pop(key) for key in shared}), **given)

        # Typer reads the flags from the signature, in which those with no default come first.
        context, path, *optional = shared.values()
        run.__signature__ = Signature([context, path, *own, *optional])  # pyright: ignore[reportAttributeAccessIssue]
        return run

    return decorate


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
