"""The answer of `transient`."""

from ...models.evaluation.measures import MEAN
from ..files.quantities import format_duration, format_figure, format_roughly, format_share
from ..text import listed
from ..timeline import PooledJob, Timeline
from .class_table import format_latency
from .page import Outcome, Page, Row

_MOST_COLUMNS = 5
_MOST_PERIODS = 3


def timeline_page(timeline: Timeline) -> Page:
    page, windows = Page(), timeline.windows
    targets = {row[:2]: row.target for row in timeline.slas.rows}
    answers = list(filter(None, windows.latencies))
    measures = list(answers[0].values) if answers else []
    asked = [each for each in measures if each not in {MEAN, *(metric for _, metric in targets)}]
    columns = [
        (name, metric)
        for name in timeline.weights
        for metric in [*([m for n, m in targets if n == name] or [MEAN]), *asked]
    ]
    shown = columns[:_MOST_COLUMNS]
    rows = [_row(timeline, index, shown) for index in range(windows.loads.size)]
    if targets:
        goals = [format_figure(each[1], targets[each]) if each in targets else "" for each in shown]
        rows.insert(0, ["(target)", "", "", *goals])
    page.table(["from", "load", "backlog", *(" ".join(each) for each in shown)], rows)
    page.verdict(_verdict(timeline))
    source = "one replay of the log" if windows.runs == 1 else f"{windows.runs:,} simulated runs"
    page.paragraph(
        "Each row is for the jobs that arrive in one window of time, under "
        f"{timeline.policy.name} at the study's weights.",
        f'The figures are from {source}. "backlog" is the number of jobs present at the window\'s '
        "end.",
        "* marks a missed target." if targets else "",
        f"{len(columns) - len(shown):,} more columns are in --json."
        if len(columns) > len(shown)
        else "",
    )
    if timeline.pooled:
        _show_pooled(page, timeline, timeline.pooled)
    return page


def _row(timeline: Timeline, index: int, columns: list[tuple[str, str]]) -> Row:
    windows, outcomes = timeline.windows, timeline.outcomes(index)
    latencies = windows.latencies[index]
    row: Row = [format_duration(windows.edges[index]), format_share(windows.loads[index])]
    row.append(f"{windows.backlogs[index]:,.1f}")
    for name, metric in columns:
        if latencies is None or name not in latencies.names:
            row.append("-")
            continue
        text = format_latency(latencies, metric, latencies.names.index(name))
        outcome = outcomes.get((name, metric), True)
        row.append(text if outcome else Outcome(("* " if outcome is False else "") + text, outcome))
    return row


def _verdict(timeline: Timeline) -> str:
    outcomes = [timeline.outcomes(index) for index in range(timeline.windows.loads.size)]
    if not any(outcomes):
        return ""
    missed = [each for each in outcomes if False in each.values()]
    unclear = sum(None in each.values() and each not in missed for each in outcomes)
    rest = f" {unclear} {'is' if unclear == 1 else 'are'} too close to call." if unclear else ""
    if not missed:
        return f"No SLA is missed in any of the {len(outcomes)} windows.{rest}"
    names = {name: None for each in missed for (name, _), met in each.items() if met is False}
    return (
        f"Targets of {listed(list(names))} are missed in {len(missed)} of the {len(outcomes)} "
        f"windows.{rest}"
    )


def _show_pooled(page: Page, timeline: Timeline, job: PooledJob) -> None:
    horizon = timeline.windows.edges[-1]
    periods = [
        f"{format_duration(start)} {f'to {format_duration(end)}' if end < horizon else 'onwards'}"
        for start, end in job.overload_periods
    ]
    rest = len(periods) - _MOST_PERIODS
    more = f", and {rest:,} more times" if rest > 0 else ""
    states = []
    if periods:
        states.append(f"The server is behind from {', from '.join(periods[:_MOST_PERIODS])}{more}.")
    if job.critical_periods:
        at_capacity = sum(end - start for start, end in job.critical_periods)
        states.append(
            f"The load is exactly 100% for {format_duration(at_capacity)}. A queue then builds up "
            'by chance alone, which the "backlog" below leaves out.'
        )
    page.paragraph(
        " ".join(states) or "The load stays below the capacity, so no lasting backlog builds.",
        "The next table sets a formula (the fluid and diffusion approximation) beside a "
        "simulation, for one job of the mean size",
        f"({format_duration(job.size)}), as if all jobs shared the server equally and had "
        "exponential sizes:",
    )
    rows: list[Row] = []
    for index, start in enumerate(timeline.windows.edges[:-1]):
        figures = (each[index] for each in (job.approximate, job.virtual, job.real))
        cells = [f"{format_roughly(each[0])} ({format_roughly(each[1])})" for each in figures]
        rows.append([format_duration(start), f"{job.fluid_backlogs[index]:,.1f}", *cells])
    titles = ["virtual, approximate", "virtual, simulated", "real, simulated"]
    page.table(["from", "backlog", *titles], rows)
    error = max((each[:, 2] / each[:, 0]).max() for each in (job.virtual, job.real))
    page.paragraph(
        "Each figure is the mean response time of a job that comes during the window, and",
        f"in brackets its standard deviation; simulated means are accurate to within {error:.1%}.",
        'A "virtual" job is an imaginary probe: the others slow it, but it slows nobody. A "real" '
        "job also slows the others.",
        "Below a load of 100% the approximation ignores random queueing, so it is too low where "
        "the backlog is small.",
    )
