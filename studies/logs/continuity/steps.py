"""A clock that was set back while the log was written. Only the order of the rows shows it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....models.support.arrays import Flags, Floats, Integers
from ...files.quantities import format_duration
from ..jobs.file_jobs import FileJobs
from ..jobs.timing import Timing

_NEIGHBOURS = 9
_LEAST_SECONDS, _LEAST_JOBS = 2, 20  # a smaller step does no harm
_MOST_RUNS, _MOST_STEPS = 20, 3
_HOUR = 3600


def runs_in(timing: Timing) -> list[slice]:
    """The stretches of rows between which time falls back; one, if the rows are in no order."""
    times, whole = _as_written(timing), [slice(0, timing.stamps.size)]
    if times.size < 4 * _NEIGHBOURS:
        return whole
    least = max(_LEAST_SECONDS, _LEAST_JOBS * np.ptp(times[:: 1 + times.size // 1000]) / times.size)
    falls = np.flatnonzero(np.diff(times) < -least) + 1
    falls = falls[(falls >= _NEIGHBOURS) & (falls <= times.size - _NEIGHBOURS)]
    if not 0 < falls.size <= max(_MOST_RUNS, times.size / 100):
        return whole
    # One row that was written late is no step.
    offsets = np.arange(_NEIGHBOURS)
    before, after = times[falls[:, None] - 1 - offsets], times[falls[:, None] + offsets]
    cuts = falls[np.median(before, axis=1) - np.median(after, axis=1) > least / 2].tolist()
    if len(cuts) >= _MOST_RUNS:
        return whole
    return [slice(*each) for each in pairwise([0, *cuts, times.size])]


def lost_from(timing: Timing, job: int) -> Flags:
    """The lost jobs that belong to the run which that job begins, or to a later one."""
    if not 0 < job < timing.stamps.size:
        return np.full(timing.lost.size, job == 0)
    # One that was written between two runs is of the run whose time it is closer to.
    is_early = timing.lost < timing.stamps[job - 1 : job + 1].mean()
    return timing.lost_places + is_early > job


def without_steps(logs: Sequence[FileJobs]) -> list[FileJobs]:
    """The files with each step undone, in its own file and in those that follow that one."""
    mended, ends = list(logs), []
    for index in sorted(range(len(logs)), key=lambda each: logs[each].timing.origin):
        jobs = logs[index]
        if not len(jobs):
            continue
        start = float(jobs.timing.origin)
        carried = max((shift for end, shift in ends if end <= start + _LEAST_SECONDS), default=0.0)
        steps, warnings = _steps_in(jobs)
        if carried or steps or warnings:
            jobs = replace(jobs, warnings=[*jobs.warnings, *warnings])
            mended[index] = replace(jobs, timing=_moved(jobs.timing, {0: carried, **steps}))
        if steps:
            ends.append((start + jobs.timing.stamps[-1], carried + sum(steps.values())))
    return mended


def _as_written(timing: Timing) -> Floats:
    """Of the jobs' moments, the one that the order of the rows follows best."""

    def moments(rows: slice) -> list[Floats]:
        leads = timing.leads[rows] if isinstance(timing.leads, np.ndarray) else timing.leads
        arrivals, ends = timing.stamps[rows] - leads, []
        if timing.responses is not None:
            ends.append(arrivals + timing.responses[rows])
        if timing.sizes is not None:
            ends.append(ends[0] - timing.sizes[rows] if ends else arrivals + timing.sizes[rows])
        return [timing.stamps[rows], arrivals, *ends]

    best = np.argmin([(np.diff(each) < -0.01).sum() for each in moments(slice(20_000))])
    return moments(slice(None))[best] if best else timing.stamps


def _steps_in(jobs: FileJobs) -> tuple[dict[int, float], list[str]]:
    """The seconds to add from each job on; and warnings, also of what only may be a step."""
    steps, warnings = {}, []
    runs = runs_in(jobs.timing)
    times = _as_written(jobs.timing) if len(runs) > 1 else jobs.timing.stamps
    for one, other in pairwise(runs):
        before, after = times[one], times[other]
        span = max(before[-1], after[-1]) - min(before[0], after[0])
        overlap = min(before[-1], after[-1]) - max(before[0], after[0])
        # Logs that were joined end to end cover the same time, or none of it, or other traffic.
        if not 0.1 * (before[-1] - after[0]) < overlap < 0.8 * span:
            continue
        labels = [each.positions for each in (jobs.classes, jobs.hosts) if each]
        if not all(_is_same_mix(each[one], each[other]) for each in labels):
            continue
        pause = np.ptp(before[-100:]) / before[-100:].size
        step = float(before[-1] - after[0] + pause)
        if np.count_nonzero(np.diff(times) < -step / 4) > _MOST_STEPS:
            continue  # the rows are often so far out of order
        step = _HOUR if abs(step - _HOUR) < min(5 * pause, 300) else step
        fact = (
            f"{jobs.path.name}: the clock steps back by about {format_duration(step)} after "
            f"{other.start:,} jobs, so the jobs of two stretches seem to arrive together."
        )
        if step == _HOUR:
            fact += " If summer time ended there, set time_zone."
        if min(after[0] - before[0], after[-1] - before[-1]) > 0.1 * overlap:
            steps[other.start] = step
            warnings.append(
                f"{fact} The later jobs were moved forward by that much. If they did arrive "
                "together, sort the rows by time."
            )
        else:
            warnings.append(
                f"{fact} They are replayed so, as this may be two logs in one file. If it was the "
                "clock, the load is too high there: use the rows on one side of the step."
            )
    return steps, warnings


def _is_same_mix(one: Integers, other: Integers) -> bool:
    count = max(one.max(), other.max()) + 1
    shares = [np.bincount(each, minlength=count) / each.size for each in (one, other)]
    return bool(np.minimum(*shares).sum() > 0.5)


def _moved(timing: Timing, steps: dict[int, float]) -> Timing:
    stamps, lost = timing.stamps.copy(), timing.lost.copy()
    for job, seconds in steps.items():
        stamps[job:] += seconds
        lost[lost_from(timing, job)] += seconds
    return replace(timing, stamps=stamps, lost=lost)
