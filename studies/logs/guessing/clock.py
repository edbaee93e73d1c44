"""The unit of a duration, and whether the time beside it is the job's start or its end.

Programs write a row as its job finishes. So the right reading puts the rows in order of their
ends, which a wrong unit or a wrong end does not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.logs.backtesting.observed import out_of_order
from ....models.logs.backtesting.occupancy import levels
from ....models.support.arrays import Floats, Integers
from ..resolution import resolution_of

_MOST_ROWS = 50_000
_WRITING_DELAY = 0.003  # seconds between a job's end and its row, by which rows may swap
_CLEAR_DIFFERENCE = 3  # rows out of order, or standard errors
_USUAL_SECONDS, _USUAL_JOBS_PRESENT = 0.08, 1.5


class Option(NamedTuple):
    """One way to read the log: the seconds in one unit of its duration, and what its time marks."""

    unit: float
    marks_end: bool


class Choice(NamedTuple):
    """The position of the best option, and what the data left in doubt."""

    position: int
    unit_in_doubt: bool
    marks_in_doubt: bool


def choose(
    stamps: Floats, numbers: Floats, classes: Integers, options: Sequence[Option], as_written: bool
) -> Choice:
    """The first of the `options` that fits best. `stamps` are seconds, in the order of the rows.

    `as_written` says that nobody has sorted the rows since, as is so of a server's own log.
    """
    stamps, numbers, classes = stamps[:_MOST_ROWS], numbers[:_MOST_ROWS], classes[:_MOST_ROWS]
    left = _in_finish_order(stamps, numbers, options, as_written)
    units = {each.unit for each in left}
    unit = min(sorted(units), key=lambda each: _strangeness(stamps, each * numbers))
    left = [each for each in left if each.unit == unit]
    if len(left) > 1 and (marks_end := _marks_end(stamps, unit * numbers, classes)) is not None:
        left = [each for each in left if each.marks_end == marks_end]
    return Choice(options.index(left[0]), len(units) > 1, len(left) > 1)


def _in_finish_order(
    stamps: Floats, numbers: Floats, options: Sequence[Option], as_written: bool
) -> list[Option]:
    """The options that the order of the rows leaves standing."""
    tick = resolution_of(stamps)
    slack = tick + _WRITING_DELAY
    unsorted = out_of_order(stamps, _WRITING_DELAY)
    if unsorted >= max(_CLEAR_DIFFERENCE, 0.002 * stamps.size):
        # So these are not ends, unless the rows are in no order at all.
        misses = {
            each: out_of_order(stamps + each.unit * numbers, slack)
            for each in options
            if not each.marks_end and _reorders(stamps, each.unit * numbers, tick) > unsorted / 10
        }
        return [each for each, count in misses.items() if 5 * count < unsorted] or list(options)
    if not as_written:
        return list(options)
    # Starts would have been out of order too.
    return [
        each
        for each in options
        if each.marks_end or _reorders(stamps, each.unit * numbers, tick) < 2 * _CLEAR_DIFFERENCE
    ] or list(options)


def _reorders(starts: Floats, lengths: Floats, tick: float) -> int:
    """How many such starts would be out of order, in a log written as the jobs end."""
    ends = starts + tick * np.random.default_rng(0).random(starts.size) + lengths
    return out_of_order(starts[np.argsort(ends)], _WRITING_DELAY)


def _strangeness(stamps: Floats, lengths: Floats) -> float:
    """How many powers of ten the typical job, and the jobs present, lie from what is usual."""
    typical = float(np.median(lengths[lengths > 0])) if lengths.any() else _USUAL_SECONDS
    distance = math.log10(typical / _USUAL_SECONDS) ** 2
    if np.ptp(stamps) > 0 and lengths.any():
        distance += math.log10(lengths.sum() / np.ptp(stamps) / _USUAL_JOBS_PRESENT) ** 2
    return distance


def _marks_end(stamps: Floats, lengths: Floats, classes: Integers) -> bool | None:
    """Slow jobs are slow together, and only the right reading makes them overlap."""
    as_starts, as_ends = (_crowding(each, lengths, classes) for each in (stamps, stamps - lengths))
    if abs(as_starts - as_ends) * math.sqrt(stamps.size) < _CLEAR_DIFFERENCE:
        return None
    return as_ends > as_starts


def _crowding(arrivals: Floats, lengths: Floats, classes: Integers) -> float:
    """The correlation, within classes, of a job's length with the jobs present during it."""
    lasting = arrivals + lengths > arrivals
    arrivals, lengths, classes = arrivals[lasting], lengths[lasting], classes[lasting]
    if arrivals.size < 2:
        return 0.0
    times, counts = levels(arrivals, arrivals + lengths)
    area = np.r_[0, np.cumsum(counts[:-1] * np.diff(times))]
    present = (
        np.interp(arrivals + lengths, times, area) - np.interp(arrivals, times, area)
    ) / lengths
    pair = [np.log(np.maximum(present, 1)), np.log(lengths)]
    for values in pair:
        values -= (np.bincount(classes, values) / np.maximum(np.bincount(classes), 1))[classes]
    return float(np.corrcoef(pair)[0, 1]) if min(each.std() for each in pair) > 1e-6 else 0.0
