"""The `queuetune` command."""

import io
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from ..models import InputError, Simulation
from ..models.latencies import checked_percentiles
from .class_table import show_assessment, show_tuning
from .policy_table import show_comparison
from .progress import progress
from .study import Result, Study
from .study_file import load_study
from .text import printable

NOT_MET, BAD_INPUT = 1, 2

app = typer.Typer(
    help="Find the scheduler weights that meet your latency targets.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, times in seconds.")]
ModelName = Annotated[
    str, typer.Option(metavar="NAME", help="auto, exact, ctmc, simulation, or an installed model.")
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Jobs to simulate. By default 1 to 10 million.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same answer.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads for simulation. By default one a core.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"queuetune {version('queuetune')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def tune(
    path: StudyPath,
    as_json: Json = False,
    model: ModelName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Choose weights that meet the SLAs, and say what to set.

    Exits with 1 if the SLAs were not met, and 2 on bad input.
    """
    result = _answer(path, Study.tune, show_tuning, as_json, model, jobs, seed, workers)
    if result.status != "met":
        raise typer.Exit(NOT_MET)


@app.command()
def evaluate(
    path: StudyPath,
    percentiles: Annotated[
        str, typer.Option(metavar="LIST", help="Percentiles beyond the SLAs', such as 95,99.9.")
    ] = "",
    as_json: Json = False,
    model: ModelName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show the latencies at the study's own weights."""
    try:
        asked = checked_percentiles(float(each.removeprefix("p")) for each in _items(percentiles))
    except ValueError:
        _fail(f"--percentiles is {percentiles!r}; list numbers between 0 and 100, such as 95,99.9.")
    ask = partial(Study.evaluate, percentiles=asked)
    _answer(path, ask, show_assessment, as_json, model, jobs, seed, workers)


@app.command()
def compare(
    path: StudyPath,
    policies: Annotated[
        str, typer.Option(metavar="LIST", help="Only these, such as fcfs,wfq, beside the study's.")
    ] = "",
    as_json: Json = False,
    model: ModelName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show policies side by side, each at its best weights."""
    ask = partial(Study.compare, policies=_items(policies) or None)
    _answer(path, ask, show_comparison, as_json, model, jobs, seed, workers)


def _items(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _answer(
    path: Path,
    ask: Callable[..., Result],
    show: Callable[[Result], None],
    as_json: bool,
    model: str,
    jobs: int | None,
    seed: int,
    workers: int | None,
) -> Result:
    where = "--"
    try:
        Simulation(jobs, seed, workers)  # refuses a bad flag before any log is read
        with progress():
            where = ""
            study = load_study(path)
            where = f"{path}: "
            result = ask(study, model=model, jobs=jobs, seed=seed, workers=workers)
    except InputError as error:
        _fail(f"{where}{error}")
    except MemoryError:
        _fail(f"{path}: there is not enough memory. Use fewer jobs or classes, or a shorter log.")
    for warning in result.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    else:
        show(result)
    return result


def _fail(message: str) -> NoReturn:
    print(f"Error: {printable(message)}", file=sys.stderr)
    raise typer.Exit(BAD_INPUT)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not lose the answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="queuetune")
