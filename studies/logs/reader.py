"""Several logs on one clock, and what looks wrong about them together."""

import logging
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...models import InputError, Policy, Trace, recover_sizes
from ...models.arrays import Floats
from ...models.workload import PerClass
from ..quantities import format_duration, format_share
from ..schema import MAX_CLASSES, LogTable
from ..text import listed
from .faults import MAX_ROWS
from .files import matching
from .jobs import FileJobs, read_file

_TICKS = (3600, 60, 1, 0.1, 0.01, 1e-3, 1e-4, 1e-5)
_MOST_IMPOSSIBLE = 0.05
_MOST_WARNINGS = 8

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class Logs:
    """With `has_responses`, the trace holds response times in place of sizes until `recovered`."""

    trace: Trace
    paths: tuple[Path, ...]
    warnings: tuple[str, ...]
    resolution: float
    has_responses: bool

    def recovered(self, policy: Policy, weights: PerClass, speed: float) -> "Logs":
        """The system is the one that wrote the logs. Sizes are then stated at speed 1."""
        if not self.has_responses:
            return self
        step = max(self.resolution, _resolution(self.trace.sizes))
        trace, impossible, exact = recover_sizes(self.trace, policy, weights, step)
        system = f"{policy.name} on {policy.servers} server{'s' * (policy.servers > 1)}"
        warnings = list(self.warnings)
        if impossible.size:
            first = int(impossible[0])
            fault = (
                f"The log cannot have come from {system}: {impossible.size:,} of {len(trace):,} "
                "jobs finish before their turn, the first of them a job of "
                f"{listed([trace.names[trace.classes[first]]])} that arrives "
                f"{format_duration(trace.arrivals[first])} into the log. Set policy, servers and "
                "the weights to those in force when it was written."
            )
            if impossible.size > _MOST_IMPOSSIBLE * len(trace):
                raise InputError(fault)
            warnings.append(f"{fault} They count only the service that they could have had.")
        if not exact:
            warnings.append(
                f"Under {system} a log does not show when each job started, so the sizes are "
                "estimates. Their total is right. Log the service time itself if you can."
            )
        span = float((self.trace.arrivals + self.trace.sizes).max() - trace.arrivals[0])
        if len(trace) >= 50 and (busy := trace.sizes.sum() / (span or 1) / policy.servers) > 0.97:
            warnings.append(
                f"By the response times, {system} is busy {format_share(busy)} of the time. If the "
                "jobs had more servers, or waited on something else, the sizes are wrong; set "
                "servers."
            )
        return Logs(trace.at_speed(1 / speed), self.paths, tuple(warnings), self.resolution, False)


def read_logs(tables: Sequence[LogTable], folder: Path, known: Sequence[str] = ()) -> Logs:
    """The jobs of all the logs, timed from the earliest. `known` are the study's class names."""
    files: list[tuple[LogTable, FileJobs]] = []
    rows = 0
    for table in tables:
        for path in matching(folder, table.path):
            log.info(f"Reading {path.name}")
            jobs = read_file(path, table, known)
            files.append((table, jobs))
            rows += jobs.offsets.size
            if rows > MAX_ROWS:
                raise InputError(
                    f"{path}: the logs have over {MAX_ROWS:,} rows in all, which is the limit."
                )
    logs = [each for _, each in files]
    names = list(dict.fromkeys(name for each in logs for name in each.names))
    if len(names) > MAX_CLASSES:
        raise InputError(
            f"{folder}: the logs have {len(names):,} classes, and the limit is {MAX_CLASSES:,}."
        )
    positions, origin = {name: k for k, name in enumerate(names)}, min(each.origin for each in logs)
    resolution = max(_resolution(each.offsets) for each in logs)
    has_responses = tables[0].response is not None
    coarse = _coarse_clock(logs, resolution)
    spread = resolution * (has_responses and bool(coarse))
    arrivals = [
        _spread_in_ticks(each.offsets, spread, seed)
        + float(each.origin - origin)
        - (each.amounts if table.time_marks == "end" else 0)
        for seed, (table, each) in enumerate(files)
    ]
    classes = [
        np.array([positions[n] for n in each.names], np.int32)[each.classes] for each in logs
    ]
    times = _joined(arrivals)
    times -= times.min()
    trace = Trace(times, _joined(classes), _joined([each.amounts for each in logs]), names)
    warnings = [warning for each in logs for warning in each.warnings]
    if len(warnings) > _MOST_WARNINGS:
        rest = " ".join(
            each.partition(" (row")[0] + ";" for each in warnings[_MOST_WARNINGS:][:200]
        )
        warnings[_MOST_WARNINGS:] = [f"And {len(warnings) - _MOST_WARNINGS:,} more: {rest}"]
    if any(table.time_marks == "end" and table.size for table in tables):
        warnings.append(
            "The log gives end times and sizes, so each job is taken to have arrived one size "
            "before its end. That hides any waiting; use start times, or response, if you have "
            "them."
        )
    warnings += [
        *_gap_warnings(logs, arrivals),
        *_lookalike_warnings(names),
        *_stray_warnings(trace),
    ]
    if coarse:
        effect = (
            "The times were spread at random within each step, so the sizes are estimates."
            if spread
            else "They seem to overlap more than they did, so sizes and latencies are too low."
            if has_responses
            else "They seem to arrive in bursts, so latencies are too high."
        )
        warnings.append(f"{coarse} {effect} Log finer times.")
    paths = tuple(each.path for each in logs)
    return Logs(trace, paths, tuple(warnings), resolution, has_responses)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _resolution(seconds: Floats) -> float:
    """The coarsest tick of which all are multiples; 0 if there is none."""
    sample = seconds[:: 1 + seconds.size // 5000]
    # Epoch seconds as floats are good to 2.4e-7.
    fits = (tick for tick in _TICKS if np.abs(sample - (sample / tick).round() * tick).max() < 5e-7)
    return next(fits, 0.0) if np.unique(sample).size >= 10 else 0.0


def _spread_in_ticks(times: Floats, tick: float, seed: int) -> Floats:
    """In the order of the rows. Left tied, jobs would all seem to share the servers at once."""
    if not tick:
        return times
    spread = np.empty(times.size)
    drawn = times + tick * np.random.default_rng(seed).random(times.size)
    spread[np.argsort(times, kind="stable")] = np.sort(drawn)
    return spread


def _coarse_clock(logs: list[FileJobs], resolution: float) -> str:
    """A sentence, if the clock is too coarse for the jobs."""
    count = sum(each.amounts.size for each in logs)
    typical = float(np.median(_joined([each.amounts[:: 1 + count // 5000] for each in logs])))
    if count < 20 or (resolution and resolution <= typical):
        return ""
    heads = [np.sort(each.offsets[:100_000]) for each in logs]
    tied = sum((np.diff(each) == 0).sum() for each in heads) / sum(map(len, heads))
    if tied < (0.02 if resolution else 0.5):
        return ""
    tick = f" moves in steps of {format_duration(resolution)} and" * bool(resolution)
    return (
        f"The log's clock is too coarse: it{tick} gives {format_share(tied)} of the jobs the time "
        f"of another, while a typical job takes {format_duration(typical)}."
    )


def _stray_warnings(trace: Trace) -> list[str]:
    """One wrong date stretches the log, and with it every average over its time."""
    edge = len(trace) // 100
    bulk = trace.arrivals[-1 - edge] - trace.arrivals[edge]
    warning = (
        f"98% of the jobs come within {format_duration(bulk)}, yet the log spans "
        f"{format_duration(trace.duration)}. Loads, rates and windows are over all of that, so "
        "look for rows with a stray time."
    )
    return [warning] * bool(bulk < trace.duration / 10)


def _lookalike_warnings(names: list[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip("./")
        spellings.setdefault(plain, []).append(name)
    return [
        f"{listed(alike)} are counted as different classes. If they are one, spell them the same "
        "in the log."
        for alike in spellings.values()
        if len(alike) > 1
    ][:3]


def _gap_warnings(logs: list[FileJobs], arrivals: list[Floats]) -> list[str]:
    """Logs of different classes that never meet were probably stamped by different clocks."""
    last = max(range(len(logs)), key=lambda index: arrivals[index].min())
    first = min(range(len(logs)), key=lambda index: arrivals[index].max())
    gap = arrivals[last].min() - arrivals[first].max()
    if gap <= 0 or set(logs[first].names) & set(logs[last].names):
        return []
    return [
        f"{logs[last].path.name} starts {format_duration(gap)} after {logs[first].path.name} ends, "
        "so their jobs hardly compete. Check that they use the same clock, zone and unit."
    ]
