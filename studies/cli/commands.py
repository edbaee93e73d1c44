"""The commands and their own flags."""

import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ...optimize import Tuning
from ..starter import starter_study
from ..study import Study
from ..sweeps.store import MANIFEST, TABLE
from . import flags
from .answer import NOT_MET, answer, fail, show, working_on
from .flags import (
    GameJobs,
    Jobs,
    Json,
    ModelName,
    Percentiles,
    ReportPath,
    SearchName,
    Seed,
    StudyPath,
    Workers,
)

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
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A request log, or a quoted pattern.")],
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
    """Print a starter study for a log, with a summary of how it was read."""
    with working_on(log):
        starter = starter_study(log, format=format_name, log_format=log_format, pattern=pattern)
    if not as_json and not sys.stdout.isatty():  # the study itself is going to a file
        print(*starter.summary.lines(), sep="\n", file=sys.stderr)
        if starter.guessed:
            print(f"to check in the study: {', '.join(starter.guessed)}", file=sys.stderr)
    show(starter, as_json)


@app.command()
def tune(
    context: typer.Context,
    path: StudyPath,
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    search: SearchName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
    servers: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Tune for this many servers or threads, in place of today's."
        ),
    ] = None,
) -> None:
    """Choose weights or pools that meet the SLAs, and say what to set.

    Exits with 1 if the SLAs were not met, and 2 on bad input.
    """
    options = {"model": model, "search": search, **flags.sampling(jobs, seed, workers)}

    def ask(study: Study) -> Tuning:
        return (study if servers is None else study.on_servers(servers)).tune(**options)

    if answer(path, ask, as_json, flags.report(context, report)).status != "met":
        raise typer.Exit(NOT_MET)


@app.command()
def evaluate(
    context: typer.Context,
    path: StudyPath,
    percentiles: Percentiles = "",
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show the latencies at the study's own weights."""
    options = {"percentiles": flags.percentiles(percentiles), **flags.sampling(jobs, seed, workers)}
    answer(
        path,
        partial(Study.evaluate, model=model, **options),
        as_json,
        flags.report(context, report),
    )


@app.command()
def compare(
    context: typer.Context,
    path: StudyPath,
    policies: Annotated[
        str, typer.Option(metavar="LIST", help="Only these, such as fcfs,wfq, beside the study's.")
    ] = "",
    models: Annotated[
        bool, typer.Option("--models", help="Compare models instead, at the study's weights.")
    ] = False,
    percentiles: Percentiles = "",
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    search: SearchName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show policies side by side, each at its best weights."""
    if policies if models else percentiles:
        fail("--policies is for comparing policies, and --percentiles for --models; drop one flag.")
    options = {"model": model, **flags.sampling(jobs, seed, workers)}
    if models:
        ask = partial(Study.compare_models, percentiles=flags.percentiles(percentiles), **options)
    else:
        chosen = flags.items(policies) or None
        ask = partial(Study.compare, policies=chosen, search=search, **options)
    answer(path, ask, as_json, flags.report(context, report))


@app.command()
def plan(
    context: typer.Context,
    path: StudyPath,
    first: Annotated[
        list[str] | None,
        typer.Option("--between", metavar="CLASS", help="One side of the trade-off; repeatable."),
    ] = None,
    second: Annotated[
        list[str] | None,
        typer.Option("--and", metavar="CLASS", help="The other side. By default all the rest."),
    ] = None,
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    search: SearchName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Tune, then show what can change before an SLA breaks."""
    options = {"model": model, "search": search, **flags.sampling(jobs, seed, workers)}
    ask = partial(Study.plan, first=first or None, second=second or None, **options)
    answer(path, ask, as_json, flags.report(context, report))


@app.command()
def sweep(
    context: typer.Context,
    path: StudyPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    search: SearchName = "auto",
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Tune at every point of the study's [sweep].

    The same command goes on from where it stopped.
    """
    options = {"model": model, "search": search, **flags.sampling(jobs, seed, workers)}
    ask = partial(Study.sweep, out=out, scheduler=scheduler, **options)
    if report and not report.parent.exists() and report.parent == out:
        with suppress(OSError):
            out.mkdir(parents=True)
    page = flags.report(context, report, out / TABLE, out / MANIFEST)
    resume = "What is finished is stored; run the same command to go on."
    answer(path, ask, as_json, page, logger="queuetune.sweep", if_stopped=resume)


@app.command()
def game(
    context: typer.Context,
    path: StudyPath,
    tenants: Annotated[
        bool, typer.Option("--tenants", help="Each class is one tenant, who picks a single tier.")
    ] = False,
    bids: Annotated[
        bool, typer.Option("--bids", help="No tiers: a job's weight is what it pays.")
    ] = False,
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    jobs: GameJobs = None,
    seed: Seed = 0,
) -> None:
    """Show who buys which tier, at the study's prices."""
    if tenants and bids:
        fail("--tenants and --bids are different games; drop one.")
    flags.sampling(jobs, seed, None)
    kind = "tenants" if tenants else "bids" if bids else "tiers"
    ask = partial(Study.game, kind=kind, model=model, jobs=jobs, seed=seed)
    answer(path, ask, as_json, flags.report(context, report))


@app.command()
def price(
    context: typer.Context,
    path: StudyPath,
    aim: Annotated[str, typer.Option(metavar="NAME", help="revenue or welfare.")] = "revenue",
    weights: Annotated[bool, typer.Option("--weights", help="Choose the weights too.")] = False,
    all_tiers: Annotated[
        bool, typer.Option("--all-tiers", help="Price the lightest tier too.")
    ] = False,
    as_json: Json = False,
    report: ReportPath = None,
    model: ModelName = "auto",
    jobs: GameJobs = None,
    seed: Seed = 0,
) -> None:
    """Find the prices to charge, at which each tier keeps its SLA.

    Exits with 1 if no such prices were found, and 2 on bad input.
    """
    flags.sampling(jobs, seed, None)
    choices = {"aim": aim, "choose_weights": weights, "all_tiers": all_tiers}
    ask = partial(Study.price, **choices, model=model, jobs=jobs, seed=seed)
    if answer(path, ask, as_json, flags.report(context, report)).slas_met is False:
        raise typer.Exit(NOT_MET)


@app.command()
def transient(
    context: typer.Context,
    path: StudyPath,
    horizon: Annotated[
        str,
        typer.Option(metavar="TIME", help='Such as "10 min". By default one cycle, or the log.'),
    ] = "",
    windows: Annotated[int, typer.Option(metavar="N", help="Equal parts of that time.")] = 12,
    backlog: Annotated[int, typer.Option(metavar="N", help="Jobs waiting at time 0.")] = 0,
    percentiles: Percentiles = "",
    as_json: Json = False,
    report: ReportPath = None,
    jobs: Jobs = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Show response times through a spike or a daily cycle."""
    options = {"percentiles": flags.percentiles(percentiles), **flags.sampling(jobs, seed, workers)}
    end = flags.duration("--horizon", horizon)
    ask = partial(Study.transient, horizon=end, windows=windows, backlog=backlog, **options)
    answer(path, ask, as_json, flags.report(context, report))


@app.command()
def fit(path: StudyPath, as_json: Json = False, seed: Seed = 0) -> None:
    """Print the study with its logs replaced by rates and distributions."""
    answer(path, partial(Study.fit, seed=flags.sampling(None, seed, None)["seed"]), as_json)
