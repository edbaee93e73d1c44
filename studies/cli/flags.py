"""The flags that commands share, and reading their values."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from ...models import InputError
from ...models.evaluation.measures import checked_percentiles
from ..files.document import typed_value
from ..files.quantities import parse_duration
from .streams import fail

# A name in quotes may hold an equals sign of its own.
_KEY_AND_VALUE = re.compile(r'((?:"[^"]*"|[^=])++)=(.*)', re.DOTALL)

StudyPath = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study file (TOML); `queuetune init` writes one.")
]
Json = Annotated[
    bool, typer.Option("--json", help="Print the answer as JSON, with times in seconds.")
]
ReportPath = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE", help="Also write an HTML report, with charts."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Answer as if a key of the study had this value, such as servers=8 or "
        "classes.search.sla.p95=400ms. Repeat for several.",
    ),
]
ModelName = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="How latencies are computed: auto, exact (formulas), ctmc (a Markov chain), "
        "simulation, interpolation or decomposition (two approximations), or an installed "
        "model.",
    ),
]
SearchName = Annotated[
    str, typer.Option(metavar="NAME", help="How to search for weights: auto, gradient or optuna.")
]
Percentiles = Annotated[
    str,
    typer.Option(
        metavar="LIST", help="Percentiles to show besides those in the SLAs, such as 95,99.9."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="How many jobs to simulate; more is slower but more precise. By default 1 to 10 "
        "million.",
    ),
]
GameJobs = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Jobs in each replay of a simulated game. By default 100,000 or more."
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        metavar="N", help="Seed for the random numbers. The same seed gives the same answer."
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Cores of this computer to use. By default all.")
]


def as_typed(context: typer.Context) -> str:
    """The command, leaving out flags that are at their defaults."""
    words = ["queuetune", str(context.info_name)]
    for parameter in context.command.params:
        value, flag = context.params[str(parameter.name)], parameter.opts[0]
        if value in (parameter.default, None, (), []):
            continue
        for each in value if isinstance(value, list | tuple) else [value]:
            if flag.startswith("--"):
                words.append(flag)
            if each is not True:
                words.append(str(each))
    return shlex.join(words)


def changes(texts: list[str] | None, short_forms: Mapping[str, object]) -> dict[str, Any]:
    """The values of `--set` by key, with those of the flags that are `short_forms` of it."""
    found = {key: value for key, value in short_forms.items() if value is not None}
    for text in texts or ():
        if not (parts := _KEY_AND_VALUE.fullmatch(text)):
            fail(f"--set is {text!r}; write a key, = and a value, such as servers=8.")
        key = parts[1].strip()
        value = typed_value(key, parts[2].strip())
        if key in found and found[key] != value:
            fail(f"{key} is set twice, to {found[key]!r} and to {value!r}; drop one.")
        found[key] = value
    return found


def items(text: str) -> list[str]:
    return text.replace(",", " ").split()


def duration(flag: str, text: str) -> float | None:
    value: float | str = text
    with suppress(ValueError):
        value = float(text)
    try:
        return parse_duration(value) if text else None
    except InputError as error:
        fail(f"{flag} is {text!r}. {error}")


def percentiles(text: str) -> tuple[float, ...]:
    try:
        return checked_percentiles(float(each.removeprefix("p")) for each in items(text))
    except ValueError:
        fail(f"--percentiles is {text!r}; list numbers between 0 and 100, such as 95,99.9.")
