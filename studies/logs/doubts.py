"""What looks wrong in logs that could be read. Each function gives warnings."""

import itertools
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ...models import Trace
from ...models.logs.backtesting import Observed
from ...models.support.arrays import Flags
from ..files.quantities import format_duration, format_share
from ..files.schema import LogTable
from ..text import listed
from . import titles
from .containers.sheet import Sheet
from .jobs.conditions import first_column
from .jobs.timing import logged_in, moments_of

_BYTES = ("bytes", "byte", "length", "kb", "id", "status", "port")
_ENQUEUED = ("enqueued", "enqueue", "arrival", "arrived", "queued", "submitted", "submit")
_STREAMS = (
    "stream", "streams", "sse", "events", "eventsource", "ws", "websocket", "socket", "sockjs",
    "cable", "poll", "longpoll", "watch", "subscribe", "live",
)  # fmt: skip
_SHORTEST_STREAM, _FAR_LONGER = 10, 30  # seconds; and times a typical job

CORES = (
    "AllocCPUS", "NCPUS", "ReqCPUS", "cpus", "vcpus", "cores", "processors", "procs", "nprocs",
    "num cpus", "num cores", "n cpus", "n cores", "cpu count", "cpu cores", "request cpus",
    "requested cpus", "cpus requested", "alloc cpus", "slots", "NNodes", "nodes", "gpus",
)  # fmt: skip
"""Columns that may say how much of the machine a job takes."""


class Span(NamedTuple):
    """A file's classes, and its first and last arrival in seconds."""

    path: Path
    names: Sequence[str]
    first: float
    last: float


def column_warnings(sheet: Sheet, table: LogTable) -> list[str]:
    """Columns whose titles do not suit the keys that name them."""
    warnings = []
    for key in ("wait", "response"):
        warnings += [
            f"{key} is read from {title!r}, which does not sound like a length of time."
            for title in getattr(table, key) or ()
            if titles.has(title, _BYTES) and not titles.unit_in(title)
        ]
    time = (table.time or [""])[-1]
    is_start = titles.has(time, titles.START) and not titles.has(time, titles.ARRIVAL)
    arrivals = [each.strip() for each in sheet.titles if titles.has(each, _ENQUEUED)]
    has_that_wait = any(titles.has(each, _ENQUEUED) for each in table.wait or ())
    if is_start and arrivals and table.time_marks == "start" and not has_that_wait:
        warnings.append(
            f"time is read from {time!r}, but there is also {arrivals[0]!r}. If that is when the "
            f'jobs arrived, all their waiting is missed: set time = "{arrivals[0]}" and '
            f'started = "{time}".'
        )
    if time.lower() == "submit" and sheet.has("Eligible"):
        warnings.append(
            f"time is read from {time!r}, but a job that is held joins the queue only when it is "
            "'Eligible'. Unless that time should count as waiting, set time = \"Eligible\"."
        )
    return warnings


def core_warnings(sheet: Sheet, jobs: Flags) -> list[str]:
    """If the first rows say that jobs take several cores."""
    if (position := first_column(sheet, CORES)) is None:
        return []
    cells = sheet.sample.to_series(position).cast(pl.String).str.strip_chars()
    cores = cells.cast(pl.Float64, strict=False).filter(jobs[: len(cells)]).drop_nulls().to_numpy()
    if not (cores > 1).any():
        return []
    return [
        f"column {sheet.titles[position].strip()!r} says that some jobs take several cores or "
        f"machines, up to {np.nanmax(cores):,g}. That is not modelled: each job holds one server. "
        "A wide job may wait for enough of them to be free, so real waits can be longer."
    ]


def sample_warning(share: float, column: str) -> str:
    """For logs that hold that share of all jobs."""
    return (
        f"The log is a sample of about {format_share(share)} of the jobs, as {column!r} says. The "
        f"true load is {1 / share:.3g} times what it shows, so its queueing cannot be replayed. "
        "Use a log of every job."
    )


def streams_in(observed: Observed) -> list[str]:
    """Classes that seem to be open connections: they sound so, and outlast other jobs by far."""
    jobs = observed.jobs
    if observed.logged != "responses":
        return []
    suspects = [
        k for k, name in enumerate(jobs.names)
        if jobs.mean_sizes[k] >= _SHORTEST_STREAM and titles.has(name, _STREAMS)
    ]  # fmt: skip
    others = jobs.sizes[~np.isin(jobs.classes, suspects)] if suspects else np.empty(0)
    least = _FAR_LONGER * np.median(others) if others.size else np.inf
    return [jobs.names[k] for k in suspects if jobs.mean_sizes[k] >= least]


def stream_warnings(observed: Observed) -> list[str]:
    """A log gives server-sent events and long polls the status of any other request."""
    return [
        f"The requests of {listed([name])} last far longer than the others. If they are streams or "
        "long polls, which hold no worker, they make the load far too high: leave them out with "
        "unless, under [[logs]]."
        for name in streams_in(observed)
    ]


def hidden_waiting_warnings(tables: Sequence[LogTable]) -> list[str]:
    """Logs that give neither arrivals nor waits."""
    moments = [moments_of(each) for each in tables if logged_in(each) == "sizes"]
    if any(set(each) == {"end"} for each in moments):
        return [
            "The log gives end times and sizes, so each job's arrival is taken to be its end "
            "minus its size. That hides any waiting; give start times, or response times (the key "
            "response), if you have them."
        ]
    if any("arrival" not in each for each in moments):
        return [
            "The log gives no arrivals, so each job is taken to have arrived when it started. That "
            "hides any waiting; give time or wait, if you have them."
        ]
    return []


def stray_warnings(trace: Trace) -> list[str]:
    """One wrong date stretches the log, and with it every average over its time."""
    edge = len(trace) // 100
    bulk = trace.arrivals[-1 - edge] - trace.arrivals[edge]
    if bulk >= trace.duration / 10:
        return []
    return [
        f"98% of the jobs come within {format_duration(bulk)}, yet the log spans "
        f"{format_duration(trace.duration)}. Loads, rates and windows are worked out over that "
        "whole span, so look for rows with a wrong timestamp."
    ]


def spelling_warnings(names: Sequence[str]) -> list[str]:
    """Classes whose names differ only in case or a last dot."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip("./")
        spellings.setdefault(plain, []).append(name)
    return [
        f"{listed(alike)} are counted as different classes. If they are one, spell them the same "
        "in the log, or join them with match."
        for alike in spellings.values()
        if len(alike) > 1
    ][:3]


def apart_warnings(spans: Sequence[Span]) -> list[str]:
    """Logs of different classes that never meet were probably stamped by different clocks."""
    later = max(spans, key=lambda each: each.first)
    earlier = min(spans, key=lambda each: each.last)
    gap = later.first - earlier.last
    if gap <= 0 or set(earlier.names) & set(later.names):
        return []
    return [
        f"{later.path.name} starts {format_duration(gap)} after {earlier.path.name} ends, "
        "so their jobs hardly compete. Check that they use the same clock, zone and unit."
    ]


def overlap_warnings(spans: Sequence[Span]) -> list[str]:
    """Files of one pattern that cover the same time, with the same classes, are often hosts."""
    ordered = sorted(spans, key=lambda each: each.first)
    for one, other in itertools.pairwise(ordered):
        shared = min(one.last, other.last) - other.first
        whole = max(one.last, other.last) - one.first
        if shared > whole / 2 and set(one.names) & set(other.names):
            return [
                f"{one.path.name} and {other.path.name} cover the same time, and their jobs are "
                'replayed as one queue. If each file is a host of its own, set host = "<file>". '
                "If not, set host = false."
            ]
    return []
