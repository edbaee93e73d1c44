"""Stretches in which nothing was logged, as when a file is missing. They are no idle time.

A gap is a silence that begins and ends at once, and that is far longer than the log's others. A
night or a weekend in which no work comes is a true part of the log.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfoNotFoundError

import numpy as np

from ....models import Trace
from ....models.support.arrays import Floats
from ....models.workloads.record import Clock, Record
from ....models.workloads.trace import record_of, with_record
from ...files.quantities import format_duration

_HOUR, _DAY = 3600, 86_400
_SHORTEST_GAP, _LEAST_SHARE, _SHORTEST_SPELL = 300, 0.01, 60
_NEIGHBOURS, _FEWEST_MISSING = 20, 200  # jobs
_MOST_GAPS_IN_FILES, _FAR_LONGER = 4, 20
_GAPS_NAMED = 3


def without_gaps(
    trace: Trace, lengths: Floats, file_starts: Sequence[float]
) -> tuple[Trace, list[str]]:
    """The trace with its gaps taken out of its time and kept in its clock; and a warning.

    `lengths` are how long the jobs stayed, and `file_starts` each file's first arrival.
    """
    times, record = trace.arrivals, record_of(trace)
    lost = np.concatenate([[], *record.lost.values()])
    gaps = []  # when each ends, and its length
    for job in _abrupt_silences(times, file_starts):
        start, end = times[job - 1], times[job]
        pause = (start - times[job - 1 - _NEIGHBOURS]) / _NEIGHBOURS
        # Jobs that were still there, or were turned away, show that the log went on.
        first = lost[lost > (start + end) / 2].min(initial=end)
        last = lost[lost < first].max(initial=start) + pause
        last = max(last, (times[:job] + lengths[:job]).max())
        is_silent = first - last > 0.8 * (end - start)
        if is_silent and not _is_rest(times, job, record.clock, end in file_starts):
            gaps.append((float(first), float(first - last)))
    if not gaps:
        return trace, []
    ends, removed = np.array([(0.0, 0.0), *gaps]).T
    marks = tuple((ends - np.cumsum(removed)).tolist())
    closing = Clock(marks, tuple(ends.tolist()))
    clock = Clock(marks, tuple((ends + record.clock.epochs[0]).tolist()), record.clock.zone)
    closed = Trace(
        closing.times_at(times), trace.classes, trace.sizes, trace.names, hosts=trace.hosts
    )
    lost_jobs = {name: closing.times_at(each) for name, each in record.lost.items()}
    return with_record(closed, Record(clock, lost_jobs)), [_warning(gaps, record.clock)]


def _abrupt_silences(times: Floats, file_starts: Sequence[float]) -> list[int]:
    """For each, the job that ends it."""
    least = max(_SHORTEST_GAP, _LEAST_SHARE * times[-1])
    if times.size <= 2 * _NEIGHBOURS or np.diff(np.r_[times[::100], times[-1]]).max() < least:
        return []
    silences = np.diff(times, prepend=times[0])
    # Traffic that comes in bursts has many silences. Those between two files are not of that kind.
    inner = np.delete(silences, np.searchsorted(times, file_starts).clip(max=times.size - 1))
    usual = np.sort(inner)[-_MOST_GAPS_IN_FILES - 1 :].min(initial=np.inf)
    jobs = np.flatnonzero(silences >= max(least, _FAR_LONGER * usual)).tolist()
    found = []
    for earlier, job, later in zip([0, *jobs], jobs, [*jobs[1:], times.size], strict=False):
        sides = (times[earlier:job], times[job:later][::-1])
        if all(
            each.size > _NEIGHBOURS
            and np.ptp(each) >= _SHORTEST_SPELL
            and np.ptp(each[-_NEIGHBOURS - 1 :]) * _FEWEST_MISSING / _NEIGHBOURS < silences[job]
            for each in sides
        ):
            found.append(job)
    return found


def _is_rest(times: Floats, job: int, clock: Clock, is_between_files: bool) -> bool:
    """Whether the silence before that job is a night or a weekend."""
    start, end = times[job - 1], times[job]
    length = end - start
    if not 3 * _HOUR <= length <= 5 * _DAY:
        return False
    hours = (
        [_moment(clock, each) for each in np.arange(start, end, _HOUR)] if clock.has_dates else []
    )
    has_working_days = np.minimum(np.diff(times), _SHORTEST_GAP).sum() >= 2 * _HOUR
    if length >= _DAY * 0.99:
        days = length / _DAY
        lacks_files = is_between_files and abs(days - round(days)) < 0.01
        has_weekend = any(each.weekday() >= 5 and each.hour == 12 for each in hours)
        return has_working_days and not lacks_files and (has_weekend or not hours)
    middle = np.array([start + length / 4, end - length / 4])
    others = [middle + days * _DAY for days in (-3, -2, -1, 1, 2, 3)]
    counts = [
        np.ptp(np.searchsorted(times, each))
        for each in others
        if each[0] > 0 and each[1] < times[-1]
    ]
    if counts:  # the same hours of other days
        return bool(np.median(counts) < 0.1 * times.size / times[-1] * length / 2)
    is_at_night = any(each.hour == 3 for each in hours)
    return has_working_days and (is_at_night or min(start, times[-1] - end) >= 6 * _HOUR)


def _moment(clock: Clock, seconds: float) -> datetime:
    """A time of the trace before any gap is taken out, in the log's zone."""
    since_1970 = timedelta(seconds=min(clock.epochs[0] + seconds, 2e11))
    moment = datetime.fromtimestamp(0, UTC) + since_1970
    with suppress(ValueError, OSError, ZoneInfoNotFoundError):
        return moment.astimezone(clock.tzinfo)
    return moment


def _warning(gaps: Sequence[tuple[float, float]], clock: Clock) -> str:
    def when(end: float) -> str:
        if clock.has_dates:
            return f"{_moment(clock, end):%Y-%m-%d %H:%M:%S}"
        return f"{format_duration(end)} into the log"

    named = [f"{format_duration(length)} until {when(end)}" for end, length in gaps]
    if len(named) > _GAPS_NAMED:
        named[_GAPS_NAMED:] = [f"{len(named) - _GAPS_NAMED:,} more stretches"]
    return (
        f"The log has a gap: nothing was logged for {', and for '.join(named)}, though jobs came "
        "steadily before and after. That time does not count towards loads and rates. If a file "
        "is missing, add it."
    )
