"""The `queuetune` command."""

import io
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from ..models import InputError, Simulation
from ..models.latencies import checked_percentiles
from .class_table import show_assessment, show_tuning
from .model_table import show_models
from .policy_table import show_comparison
from .progress import progress
from .quantities import parse_duration
from .study import Result, Study
from .study_file import load_study
from .text import printable
from .timeline import Timeline
from .timeline_table import show_timeline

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
    str,
    typer.Option(
        metavar="NAME",
        help="auto, exact, ctmc, simulation, interpolation, decomposition, or an installed model.",
    ),
]
Percentiles = Annotated[
    str, typer.Option(metavar="LIST", help="Percentiles beyond the SLAs', such as 95,99.9.")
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
    percentiles: Percentiles = "",
    as_json: Json = False,
    model: ModelName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show the latencies at the study's own weights."""
    ask = partial(Study.evaluate, percentiles=_percentiles(percentiles))
    _answer(path, ask, show_assessment, as_json, model, jobs, seed, workers)


@app.command()
def compare(
    path: StudyPath,
    policies: Annotated[
        str, typer.Option(metavar="LIST", help="Only these, such as fcfs,wfq, beside the study's.")
    ] = "",
    models: Annotated[
        bool, typer.Option("--models", help="Compare models instead, at the study's weights.")
    ] = False,
    percentiles: Percentiles = "",
    as_json: Json = False,
    model: ModelName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show policies side by side, each at its best weights."""
    if policies if models else percentiles:
        _fail(
            "--policies is for comparing policies, and --percentiles for --models; drop one flag."
        )
    if models:
        ask = partial(Study.compare_models, percentiles=_percentiles(percentiles))
        _answer(path, ask, show_models, as_json, model, jobs, seed, workers)
    else:
        ask = partial(Study.compare, policies=_items(policies) or None)
        _answer(path, ask, show_comparison, as_json, model, jobs, seed, workers)


@app.command()
def transient(
    path: StudyPath,
    horizon: Annotated[
        str,
        typer.Option(metavar="TIME", help='Such as "10 min". By default one cycle, or the log.'),
    ] = "",
    windows: Annotated[int, typer.Option(metavar="N", help="Equal parts of that time.")] = 12,
    backlog: Annotated[int, typer.Option(metavar="N", help="Jobs waiting at time 0.")] = 0,
    percentiles: Percentiles = "",
    as_json: Json = False,
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show response times through a spike or a daily cycle."""
    end, asked = _duration("--horizon", horizon), _percentiles(percentiles)

    def ask(study: Study, **_: object) -> Timeline:
        return study.transient(end, windows, backlog, asked, jobs, seed, workers)

    _answer(path, ask, show_timeline, as_json, "auto", jobs, seed, workers)


def _duration(flag: str, text: str) -> float | None:
    try:
        with suppress(ValueError):
            return parse_duration(float(text))
        return parse_duration(text) if text else None
    except InputError as error:
        _fail(f"{flag} is {text!r}. {error}")


def _percentiles(text: str) -> tuple[float, ...]:
    try:
        return checked_percentiles(float(each.removeprefix("p")) for each in _items(text))
    except ValueError:
        _fail(f"--percentiles is {text!r}; list numbers between 0 and 100, such as 95,99.9.")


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
