"""Several logs on one clock."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from ...models import InputError, Trace
from ...models.logs.backtesting import Observed
from ...models.logs.backtesting.observed import CoarseClock, Logged, out_of_order
from ...models.support.arrays import Floats, Integers
from ...models.workloads.record import Clock, Record
from ...models.workloads.trace import with_record
from ..account import Account
from ..files.schema import MAX_CLASSES, LogTable
from . import doubts
from .containers.files import matching
from .continuity import without_duplicates, without_gaps, without_steps
from .faults import MAX_ROWS, EmptyLogError
from .jobs.classes import Labels, Matches
from .jobs.file_jobs import FileJobs, read_file
from .jobs.timing import Timing, logged_in, moments_of
from .jobs.zones import require_one_clock
from .resolution import coarse_clock_sentence, resolution_of

_MOST_WARNINGS = 8

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class Reading:
    """What the logs say, before any model.

    `account` says what became of each row, and `is_cut` that only a part of the logs was
    read. `unused_host` is a column that the study does not use but that may name hosts,
    with the logs as they would be by that column.
    """

    observed: Observed
    paths: tuple[Path, ...]
    warnings: tuple[str, ...]
    account: Account
    unused_host: tuple[str, Observed] | None
    is_cut: bool


def read_logs(
    tables: Sequence[LogTable], folder: Path, matches: Matches, most_bytes: int | None = None
) -> Reading:
    """The jobs of the logs, timed from the earliest; or of each file's first `most_bytes`."""
    files, empty = _read_files(tables, folder, matches, most_bytes)
    every = _mended(files)
    logs = [each for each in every if len(each)]
    kinds: set[Logged] = {logged_in(table) for table in tables}
    logged: Logged = kinds.pop() if len(kinds) == 1 else "sizes"
    classes = _merged([each.classes for each in logs])
    if len(classes.names) > MAX_CLASSES:
        raise InputError(
            f"{folder}: the logs have {len(classes.names):,} classes, and the limit is "
            f"{MAX_CLASSES:,}."
        )
    resolution = max(resolution_of(each.timing.stamps) for each in logs)
    clocks, clock_warnings = _coarse_clocks(logs, logged, resolution)
    origin = min(each.timing.origin for each in logs)
    arrivals = _arrivals(logs, origin, clocks if logged != "sizes" else [])
    spans = [
        doubts.Span(each.path, each.classes.names, times.min(), times.max())
        for each, times in zip(logs, arrivals, strict=True)
    ]
    start = min(each.first for each in spans)
    trace, responses = _in_order(logs, _joined(arrivals), classes, logged)
    origin += Fraction(start)
    clock = Clock(epochs=(float(origin),), zone=_zone(logs))
    trace, gap_warnings = without_gaps(
        with_record(trace, Record(clock, _lost(every, origin))),
        trace.sizes if responses is None else responses,
        [each.first - start for each in spans],
    )
    step = max(resolution, resolution_of(trace.sizes))
    sampled, sample_warnings = _sampled(logs)
    coarse = clocks[0] if clocks else None
    observed = Observed(trace, logged, responses, step, coarse, sampled=sampled)
    warnings = [
        *_file_warnings(every),
        *doubts.hidden_waiting_warnings(tables),
        *sample_warnings,
        *doubts.stream_warnings(observed),
        *gap_warnings,
        *doubts.apart_warnings(spans),
        *doubts.spelling_warnings(trace.names),
        *doubts.stray_warnings(trace),
        *clock_warnings,
    ]
    if len(tables) == 1 and tables[0].host is None and logged != "waits":
        warnings += doubts.overlap_warnings(spans)
    observed = replace(observed, has_starts=all(table.started for table in tables))
    unused_host = None
    if not tables[0].host and trace.hosts is not None:
        unused_host, observed = (str(logs[0].unused_host), observed), observed.pooled()
    return Reading(
        observed=observed,
        paths=(*(each.path for each in every), *empty),
        warnings=tuple(warnings),
        account=_account(every),
        unused_host=unused_host,
        is_cut=any(each.is_cut for each in every),
    )


def _read_files(
    tables: Sequence[LogTable], folder: Path, matches: Matches, most_bytes: int | None
) -> tuple[list[FileJobs], list[Path]]:
    """Also the files that have no rows, as one may just after it was rotated."""
    files, empty, rows = [], [], 0
    for table in tables:
        paths, errors = matching(folder, table.path), []
        for path in paths:
            log.info(f"Reading {path.name}")
            near = float(files[-1].timing.origin) if files else None
            try:
                files.append(read_file(path, table, matches, most_bytes, near))
            except EmptyLogError as error:
                errors.append(error)
                empty.append(path)
                continue
            if (rows := rows + len(files[-1])) > MAX_ROWS:
                raise InputError(
                    f"{path}: the logs have over {MAX_ROWS:,} rows in all, which is the limit."
                )
        if len(errors) == len(paths):
            raise errors[0]
    return files, empty


def _mended(logs: Sequence[FileJobs]) -> list[FileJobs]:
    """The files on one clock that runs straight on, with each job once."""
    if not any(map(len, logs)):
        raise InputError(
            f"{logs[0].path}: no job in it was served. {_account(logs).sentence()} Use a log with "
            "served jobs, or correct lost and left_out under [[logs]]."
        )
    zones = [(each, zone) for each in logs for zone in each.timing.zones]
    require_one_clock([(str(each.path), zone, bool(each.table.time_zone)) for each, zone in zones])
    return without_steps(without_duplicates(logs))


def _sampled(logs: Sequence[FileJobs]) -> tuple[float | None, list[str]]:
    """The share of all jobs that the logs hold, if they say so; and a warning."""
    if not (samples := [each.sample for each in logs if each.sample]):
        return None, []
    share = sum(map(len, logs)) / sum(each.sample[0] if each.sample else len(each) for each in logs)
    return share, [doubts.sample_warning(share, samples[0][1])]


def _account(logs: Sequence[FileJobs]) -> Account:
    return Account(
        rows=sum(each.rows for each in logs),
        jobs=sum(map(len, logs)),
        lost=sum(each.timing.lost.size for each in logs),
        reasons=tuple(sum((each.left_out for each in logs), Counter()).most_common()),
    )


def _lost(logs: Sequence[FileJobs], origin: Fraction) -> dict[str, Floats]:
    """By class, when the lost jobs arrived, in seconds from `origin`."""
    times = _joined([each.timing.lost + float(each.timing.origin - origin) for each in logs])
    names, positions = _merged([each.lost_classes for each in logs])
    ends = np.cumsum(np.bincount(positions, minlength=len(names)))
    parts = np.split(times[np.lexsort((times, positions))], ends)
    return {name: part for name, part in zip(names, parts, strict=False) if part.size}


def _zone(logs: Sequence[FileJobs]) -> str:
    """The study's `time_zone`; or else the offset that the log's first time is written with."""
    if named := next((each.table.time_zone for each in logs if each.table.time_zone), None):
        return named
    earliest = min((each.timing for each in logs), key=lambda each: each.origin)
    offset = earliest.zones[0].mark if earliest.zones else 0
    if isinstance(offset, str) or not 0 < abs(offset) < 86_400:
        return "UTC"
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def _length(timing: Timing) -> Floats:
    """What the trace holds as each job's size: the response time, until sizes are recovered."""
    length = timing.responses if timing.sizes is None else timing.sizes
    assert length is not None
    return length


def _coarse_clocks(
    logs: Sequence[FileJobs], logged: Logged, tick: float
) -> tuple[list[CoarseClock], list[str]]:
    """Each file's clock, if that is too coarse for the jobs; and a warning."""
    stamps, lengths = [each.timing.stamps for each in logs], [_length(each.timing) for each in logs]
    sentence = coarse_clock_sentence(stamps, lengths, tick)
    if not sentence or (logged == "waits" and not tick):  # a batch shares one arrival time
        return [], []
    effect = "That makes jobs seem to arrive in bursts, so the predicted latencies are too high."
    if logged == "responses":
        effect = (
            "That makes jobs seem to overlap more than they did, so the estimated sizes and "
            "latencies are too low."
        )
    if logged != "sizes" and tick:
        estimated = "sizes" if logged == "responses" else "latencies"
        effect = (
            f"The times were spread at random within each step, so the {estimated} are estimates."
        )
    clocks = []
    for each in logs:
        marks_end = next(iter(moments_of(each.table))) == "end"
        clocks.append(CoarseClock(tick, marks_end, marks_end or _is_in_finish_order(each, tick)))
    return clocks if tick else [], [f"{sentence} {effect} Log finer times."]


def _is_in_finish_order(jobs: FileJobs, tick: float) -> bool:
    """For a log that stamps arrivals: whether the ends explain the rows' order, and they do not."""
    stamps, responses = jobs.timing.stamps[:100_000], jobs.timing.responses
    if responses is None or np.ndim(jobs.timing.leads):
        return False
    by_end = out_of_order(stamps + responses[: stamps.size], tick)
    return by_end <= 0.002 * stamps.size and 4 * by_end < out_of_order(stamps, tick / 2)


def _arrivals(
    logs: Sequence[FileJobs], origin: Fraction, clocks: Sequence[CoarseClock]
) -> list[Floats]:
    arrivals = []
    for index, timing in enumerate(each.timing for each in logs):
        stamps = timing.stamps
        if clocks and timing.responses is not None:
            stamps = clocks[index].spread(stamps, timing.responses, np.random.default_rng(index))
        arrivals.append(stamps + float(timing.origin - origin) - timing.leads)
    return arrivals


def _in_order(
    logs: Sequence[FileJobs], times: Floats, classes: Labels, logged: Logged
) -> tuple[Trace, Floats | None]:
    """The trace, and the logged response times in its order."""
    times -= times.min()
    sizes, order = _joined([_length(each.timing) for each in logs]), slice(None)
    responses = None
    if logged == "waits":
        responses = _joined([each.timing.responses for each in logs])
        order = np.lexsort((responses - sizes, times))  # of a batch, the first to start is first
        responses = responses[order]
    hosts = [each.hosts for each in logs if each.hosts]
    trace = Trace(
        times[order],
        classes.positions[order],
        sizes[order],
        classes.names,
        hosts=_merged(hosts).positions[order] if len(hosts) == len(logs) else None,
    )
    return trace, trace.sizes if logged == "responses" else responses


def _merged(parts: Sequence[Labels]) -> Labels:
    names = list(dict.fromkeys(name for each in parts for name in each.names))
    places = {name: index for index, name in enumerate(names)}
    positions: list[Integers] = [
        np.array([places[name] for name in each.names], np.int32)[each.positions] for each in parts
    ]
    return Labels(names, _joined(positions))


def _joined(parts: list) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _file_warnings(logs: Sequence[FileJobs]) -> list[str]:
    warnings = [warning for each in logs for warning in each.warnings]
    if len(warnings) > _MOST_WARNINGS:
        rest = " ".join(
            each.partition(" (row")[0] + ";" for each in warnings[_MOST_WARNINGS:][:200]
        )
        warnings[_MOST_WARNINGS:] = [f"And {len(warnings) - _MOST_WARNINGS:,} more: {rest}"]
    return warnings
