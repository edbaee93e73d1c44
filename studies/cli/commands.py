"""The commands and their own flags."""

import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..starter import starter_study
from ..study import Study
from ..sweeps.store import MANIFEST, TABLE
from . import flags
from .answer import Question, on_a_study, show, working_on
from .flags import GameJobs, Json, Percentiles
from .streams import NOT_MET, fail

_NOT_FOR_A_GAME = ("search", "jobs", "workers")  # it has its own meaning of jobs

app = typer.Typer(
    help="Find the scheduler weights that meet your latency targets.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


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
def init(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="A log of requests or jobs, or a quoted pattern such as 'logs/*.csv'.",
        ),
    ],
    as_json: Json = False,
    format_name: Annotated[
        str | None,
        typer.Option("--format", metavar="NAME", help="A known format, such as haproxy."),
    ] = None,
    log_format: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Your nginx log_format or Apache LogFormat, as it is."),
    ] = None,
    pattern: Annotated[
        str | None,
        typer.Option(metavar="REGEX", help="A regular expression; its named groups are columns."),
    ] = None,
) -> None:
    """Start here: print a study file for a log.

    A study describes your system and your latency targets. Save it with `queuetune init LOG >
    study.toml`, check its summary of the log and its guesses, set targets, then run tune.
    """
    with working_on(log):
        starter = starter_study(log, format=format_name, log_format=log_format, pattern=pattern)
    if not as_json and not sys.stdout.isatty():  # the study itself is going to a file
        print(*starter.summary.lines(), sep="\n", file=sys.stderr)
        if starter.guessed:
            print(f"guesses to check in the study: {', '.join(starter.guessed)}", file=sys.stderr)
    show(starter, as_json)


@app.command()
@on_a_study()
def tune(
    question: Question,
    servers: Annotated[
        int | None, typer.Option(metavar="N", help="Short for --set servers=N.")
    ] = None,
    knob: Annotated[
        str | None, typer.Option(metavar="NAME", help="Short for --set knob=NAME, such as cgroup.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help="Short for --set policy=NAME, such as gps.")
    ] = None,
) -> None:
    """Choose weights or pools that meet the SLAs, and say what to set.

    An SLA is a class's latency targets. In the answer, "load" is the share of the servers' time
    that a class needs, "margin" is how much of a target is to spare, and "chance" is how likely
    the target is to hold in another period like the log.

    Exits with 1 if the SLAs were not met, and 2 on bad input.
    """
    short_forms = {"policy": policy, "knob": knob, "servers": servers}
    if question.answer(partial(Study.tune, **question.options()), short_forms).status != "met":
        raise typer.Exit(NOT_MET)


@app.command()
@on_a_study(without=["search"])
def evaluate(question: Question, percentiles: Percentiles = "") -> None:
    """Show the latencies at the study's own weights, without tuning."""
    shown = flags.percentiles(percentiles)
    question.answer(partial(Study.evaluate, percentiles=shown, **question.options()))


@app.command()
@on_a_study()
def compare(
    question: Question,
    policies: Annotated[
        str,
        typer.Option(
            metavar="LIST", help="Compare the study's policy with only these, such as fcfs,wfq."
        ),
    ] = "",
    models: Annotated[
        bool,
        typer.Option(
            "--models",
            help="Compare the ways of computing latencies instead, at the study's weights.",
        ),
    ] = False,
    percentiles: Percentiles = "",
) -> None:
    """Compare scheduling policies, each at its best weights."""
    if policies if models else percentiles:
        fail("--policies is for comparing policies, and --percentiles for --models; drop one flag.")
    options = question.options()
    if models:
        del options["search"]
        ask = partial(Study.compare_models, percentiles=flags.percentiles(percentiles), **options)
    else:
        ask = partial(Study.compare, policies=flags.items(policies) or None, **options)
    question.answer(ask)


@app.command()
@on_a_study()
def plan(
    question: Question,
    first: Annotated[
        list[str] | None,
        typer.Option(
            "--between",
            metavar="CLASS",
            help="The class whose weight the trade-off table varies. Repeat for several.",
        ),
    ] = None,
    second: Annotated[
        list[str] | None,
        typer.Option(
            "--and",
            metavar="CLASS",
            help="The class to set against it in that table. By default all the rest.",
        ),
    ] = None,
) -> None:
    """Tune, then show what can change before an SLA breaks."""
    sides = {"first": first or None, "second": second or None}
    question.answer(partial(Study.plan, **sides, **question.options()))


@app.command()
@on_a_study()
def sweep(
    question: Question,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Tune for each combination of values in the study's [sweep].

    If it is stopped, run the same command again to continue.
    """
    ask = partial(Study.sweep, out=out, scheduler=scheduler, **question.options())
    if question.report and question.report.parent == out:
        with suppress(OSError):
            out.mkdir(parents=True)
    outputs = (out / TABLE, out / MANIFEST)
    resume = "The finished points are saved; run the same command to continue."
    question.answer(ask, outputs=outputs, logger="queuetune.sweep", if_stopped=resume)


@app.command()
@on_a_study(without=_NOT_FOR_A_GAME)
def game(
    question: Question,
    tenants: Annotated[
        bool, typer.Option("--tenants", help="Each class is one tenant, who picks a single tier.")
    ] = False,
    bids: Annotated[
        bool,
        typer.Option(
            "--bids", help="No tiers: each class bids, and a job's weight is what it pays."
        ),
    ] = False,
    jobs: GameJobs = None,
) -> None:
    """Show who buys which tier of priority, at the study's prices."""
    if tenants and bids:
        fail("--tenants and --bids are different games; drop one.")
    kind = "tenants" if tenants else "bids" if bids else "tiers"
    question.answer(partial(Study.game, kind=kind, **question.options()))


@app.command()
@on_a_study(without=_NOT_FOR_A_GAME)
def price(
    question: Question,
    aim: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="revenue (earn the most), or welfare (the least total cost of delay and lost "
            "value).",
        ),
    ] = "revenue",
    weights: Annotated[
        bool, typer.Option("--weights", help="Choose the tiers' weights too.")
    ] = False,
    all_tiers: Annotated[
        bool,
        typer.Option(
            "--all-tiers", help="Also choose the price of the tier with the lowest weight."
        ),
    ] = False,
    jobs: GameJobs = None,
) -> None:
    """Find the prices to charge, at which each tier keeps its SLA.

    Exits with 1 if no such prices were found, and 2 on bad input.
    """
    choices = {"aim": aim, "choose_weights": weights, "all_tiers": all_tiers}
    if question.answer(partial(Study.price, **choices, **question.options())).slas_met is False:
        raise typer.Exit(NOT_MET)


@app.command()
@on_a_study(without=["model", "search"])
def transient(
    question: Question,
    horizon: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help='How much time to show, such as "10 min". By default one cycle of the rates, or '
            "the whole log.",
        ),
    ] = "",
    windows: Annotated[
        int, typer.Option(metavar="N", help="Split that time into N equal parts, a row for each.")
    ] = 12,
    backlog: Annotated[int, typer.Option(metavar="N", help="Jobs waiting at time 0.")] = 0,
    percentiles: Percentiles = "",
) -> None:
    """Show response times through a spike or a daily cycle."""
    options = {"percentiles": flags.percentiles(percentiles), **question.options()}
    end = flags.duration("--horizon", horizon)
    question.answer(
        partial(Study.transient, horizon=end, windows=windows, backlog=backlog, **options)
    )


@app.command()
@on_a_study(without=["report", "model", "search", "jobs", "workers"])
def fit(question: Question) -> None:
    """Print the study with rates and sizes fitted to its logs.

    Each log is replaced by every class's arrival rate and distribution of sizes.
    """
    question.answer(partial(Study.fit, **question.options()))
