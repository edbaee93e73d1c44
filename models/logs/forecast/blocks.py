"""Cut a log into blocks of time that hardly affect each other."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...support.arrays import Floats, Integers
from ...workloads.trace import Trace

LEAST_BLOCKS = 5
"""With fewer, a log cannot show how much its traffic varies."""

_BLOCK_COUNTS = (30, 15, 10)
_LEAST_JOBS_IN_BLOCK = 10
_MOST_CORRELATION = 0.35  # of neighbours' work; by luck alone it is 0 +- 0.18 over 30 blocks
_LOAD_STEP = 0.05
_STRETCHES_FOR_TREND = 10


class Blocks(NamedTuple):
    """A log, cut up.

    Attributes
    ----------
    starts
        Entry (class, block) is a position in `Trace.by_class`; the last of each class is its end.
    strain
        By how much the work of such a period typically varies, as a share of the spare capacity.
        The larger it is, the more a period's latencies hang on a few long backlogs.
    """

    starts: Integers
    strain: float

    @property
    def number(self) -> int:
        """How many blocks there are."""
        return self.starts.shape[1] - 1


_KNOWN: "WeakKeyDictionary[Trace, dict[float, tuple[Integers, float]]]" = WeakKeyDictionary()


def blocks_of(trace: Trace, load: float) -> Blocks:
    """Blocks of about equal length, each of which starts with no backlog.

    `load` is the work over the servers' capacity. Neither weights nor the scale of the sizes move
    the cuts, and the load is rounded up, so that a search sees the same blocks throughout.
    """
    # From a load of 1, the backlog would grow from one period to the next.
    if not (0 < load < 1 and trace.duration > 0 and trace.mean_sizes.any()):
        return Blocks(starts_by_class(trace, np.array([0, len(trace)])), math.inf)
    rounded, known = math.ceil(load / _LOAD_STEP) * _LOAD_STEP, _KNOWN.setdefault(trace, {})
    if rounded not in known:
        known[rounded] = starts_by_class(trace, _cuts(trace, rounded)), _variation(trace)
    starts, variation = known[rounded]
    return Blocks(starts, variation * load / (1 - load))


def starts_by_class(trace: Trace, cuts: Integers) -> Integers:
    """`Blocks.starts`, from the first job of each block and then the number of jobs."""
    ends = np.cumsum(trace.counts)
    by_class = np.split(trace.by_class, ends[:-1])
    within = np.array([np.searchsorted(own, cuts) for own in by_class])
    return (ends - trace.counts)[:, None] + within


def _variation(trace: Trace) -> float:
    """The standard error of the log's work, as a share. Slow swings show only in long stretches."""
    works = [_work_by_stretch(trace, count) for count in (30, 15, 8)]
    error = max(float(each.std(ddof=1) / each.mean()) / math.sqrt(each.size) for each in works)
    return error * math.sqrt(_slowness(trace))


def _slowness(trace: Trace) -> float:
    """How much more the arrivals vary over long stretches than short ones suggest; at least 1.

    A rate that wanders so slowly probably wanders further still from one period to the next.
    """
    usual_sizes = trace.mean_sizes[trace.classes]  # the sizes' own noise would hide it
    short = _by_stretch(trace, usual_sizes, 120)
    long = short.reshape(10, 12).sum(axis=1)
    return max(float(long.var(ddof=1) / 12 / max(short.var(ddof=1), 1e-300)), 1.0)


def _cuts(trace: Trace, load: float) -> Integers:
    times = trace.arrivals - trace.arrivals[0]
    # Pooled into one server, the backlog is gone whenever this reaches a new low.
    work_before = np.cumsum(trace.sizes) - trace.sizes
    net_work = work_before - times * (trace.sizes.sum() / load / trace.duration)
    find_no_backlog = np.flatnonzero(net_work <= np.minimum.accumulate(net_work))
    count = min(_block_count(trace), max(len(trace) // _LEAST_JOBS_IN_BLOCK, 1))
    length, calm_times = trace.duration / count, times[find_no_backlog]
    wanted = length * np.arange(1, count)
    nearest = np.searchsorted((calm_times[1:] + calm_times[:-1]) / 2, wanted)
    # Where a backlog spans the place for a cut, the blocks on both sides become one.
    is_near = np.abs(calm_times[nearest] - wanted) <= length / 2
    return np.unique(np.r_[0, find_no_backlog[nearest[is_near]], len(trace)])


def _block_count(trace: Trace) -> int:
    """Fewer and longer blocks, if busy spells last from one block into the next."""
    for count in _BLOCK_COUNTS:
        swings = (work := _work_by_stretch(trace, count)) - work.mean()
        if swings[1:] @ swings[:-1] <= _MOST_CORRELATION * (swings @ swings):
            return count
    return _BLOCK_COUNTS[-1]


def _work_by_stretch(trace: Trace, count: int) -> Floats:
    """The seconds of work that arrive in each of `count` equal stretches of time."""
    return _by_stretch(trace, trace.sizes, count)


def _by_stretch(trace: Trace, of_jobs: Floats, count: int) -> Floats:
    edges = trace.arrivals[0] + np.linspace(0, trace.duration, count + 1)
    firsts = np.searchsorted(trace.arrivals, edges[1:-1])
    return np.array([each.sum() for each in np.split(of_jobs, firsts)])


def load_trend(trace: Trace) -> float:
    """How much more work arrives in the log's last third than in its first, as a share.

    It is 0 unless a straight line through the log's tenths rises or falls by far more than their
    scatter explains, which luck does about once in 200 logs.
    """
    work = _work_by_stretch(trace, _STRETCHES_FOR_TREND)
    places = np.arange(work.size) - (work.size - 1) / 2
    slope = places @ work / (places @ places)
    scatter = work - work.mean() - slope * places
    error = math.sqrt(scatter @ scatter / (work.size - 2) / (places @ places))
    first, _, last = _work_by_stretch(trace, 3)
    if abs(slope) <= 3.8 * error or first <= 0:  # 3.8 is Student's t for 8 degrees of freedom
        return 0.0
    return float(last / first - 1)
