"""Latencies in many periods that might follow a log, by resampling its blocks.

The log is off the long-run figure by some error, and the next period is off it by its own luck. One
resample stands for each, so a period's latency is the log's times the ratio of two resamples. That
can be worse than anything in the log, as a real period can.

That alone is too hopeful, because a log that missed the worst bursts reads low and also looks
steady. So large moves are stretched, the more so the more strained the servers are. And a log whose
figure rests on one bad burst was probably unlucky, so its periods are shifted down.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...evaluation.measures import Measure
from ...simulation.judging import levels_among_served
from ...simulation.outcomes import Outcomes, ReplayedTimes
from ...support.arrays import Floats, Integers
from ...workloads.trace import Trace, record_of
from .blocks import Blocks

PERIODS = 1000

_RESAMPLES = 256
_LEAST_JOBS = 30
_LEAST_BEYOND = 5  # jobs on the rarer side of a percentile
# The marks lie at these distances from the percentile, in the logarithm of its odds.
_MARK_STEPS = np.array([-4.5, -3, -1.8, -1.1, -0.6, -0.3, -0.1, 0, 0.1, 0.3, 0.6, 1.1, 1.8, 3])
_OWN_MARK = 1 + int(np.abs(_MARK_STEPS).argmin())
# A wait can be 0, so this share of the target is added before a ratio is taken.
_OFFSET = 0.05
# The two corrections. These were fitted to generated logs; benchmarks/chance.py judges on others.
_BY_STRAIN, _BY_SKEW, _MOST_STRETCH = 5.3, 0.15, 1.0
_SHIFT = 1.4


class Periods(NamedTuple):
    """For some classes and one measure.

    Attributes
    ----------
    ratios
        Latency over target, of shape (classes, `PERIODS`). A column is one period for all classes
        and measures, so a burst that hurts one hurts the others there too.
    bursts
        About how many blocks account for the variation of each class's figure.
    """

    ratios: Floats
    bursts: Floats


class _Resampled(NamedTuple):
    """Seconds by class: the log's `figure`; and by resample, over `all_replays` and in one."""

    figure: Floats
    all_replays: Floats
    one_replay: Floats
    pulls: Floats  # how far each block pulls the figure up, in any unit


class _Luck(NamedTuple):
    """The resamples' `weights`; and for each period, its two resamples and a factor on its move."""

    weights: Floats
    pairs: Integers
    widening: Floats


def jobs_needed(measure: Measure) -> int:
    """The fewest jobs of a class from which to judge its chance on this measure."""
    if measure.percentile is None:
        return _LEAST_JOBS
    rarer_side = min(measure.percentile, 100 - measure.percentile) / 100
    return max(math.ceil(round(_LEAST_BEYOND / rarer_side, 6)), _LEAST_JOBS)


def next_periods(
    replays: Outcomes, blocks: Blocks, measure: Measure, classes: Integers, targets: Floats
) -> Periods:
    """For the `classes` at these positions, whose `targets` are in seconds."""
    from .kernels import stretched_moves

    times, luck = replays.times_of(measure.quantity), _luck(blocks.number)
    if measure.percentile is None:
        found = _means(times, blocks.starts[classes], luck.weights)
    else:
        levels = np.minimum(levels_among_served(measure.percentile, replays.lost_shares), 1 - 1e-9)
        found = _percentiles(times, blocks, classes, levels, luck.weights)
    of_log = np.log(found.all_replays / targets[:, None] + _OFFSET)
    of_period = np.log(found.one_replay / targets[:, None] + _OFFSET)
    spread = np.maximum(np.sqrt(of_log.var(axis=1) + of_period.var(axis=1)), 1e-12)[:, None]
    pulls = found.pulls / np.maximum(np.linalg.norm(found.pulls, axis=1), 1e-300)[:, None]
    squares = pulls * pulls
    skew = np.maximum((squares * pulls).sum(axis=1), 0)
    stretches = np.minimum(_BY_STRAIN * blocks.strain + _BY_SKEW * skew, _MOST_STRETCH)
    moves = stretched_moves(
        of_period / spread, of_log / spread, luck.pairs, luck.widening, stretches
    )
    moves -= _SHIFT * skew[:, None] ** 2
    moves *= spread
    logged = (found.figure / targets).astype(np.float32)[:, None]
    ratios = logged + (logged + _OFFSET) * (np.exp(np.minimum(moves, 30)) - 1)
    bursts = 1 / np.maximum((squares * squares).sum(axis=1), 1 / blocks.number)
    return Periods(ratios, bursts)


def next_lost_shares(trace: Trace, blocks: Blocks, k: int) -> Floats:
    """The share of class `k` that is lost in each of the same periods, if the log lost some."""
    luck, lost = _luck(blocks.number), record_of(trace).lost[trace.names[k]]
    cuts = trace.arrivals[(blocks.starts - blocks.starts[:, :1]).sum(axis=0)[1:-1]]
    by_block = np.diff(np.r_[0, np.searchsorted(lost, cuts), lost.size])
    jobs = by_block + np.diff(blocks.starts[k])
    resampled = np.log((luck.weights @ by_block) / (luck.weights @ jobs))
    moves = (resampled[luck.pairs[:, 0]] - resampled[luck.pairs[:, 1]]) * luck.widening
    return lost.size / jobs.sum() * np.exp(np.minimum(moves, 30))


def _means(times: ReplayedTimes, starts: Integers, weights: Floats) -> _Resampled:
    from .kernels import resampled_means, sum_by_block

    sums, jobs = sum_by_block(times.times, starts), np.diff(starts).astype(float)
    pooled = sums.mean(axis=1, keepdims=True)
    figure = pooled.sum(axis=(1, 2)) / jobs.sum(axis=1)
    pulls = pooled[:, 0] - figure[:, None] * jobs
    return _Resampled(
        figure, resampled_means(pooled, jobs, weights), resampled_means(sums, jobs, weights), pulls
    )


def _percentiles(
    times: ReplayedTimes, blocks: Blocks, classes: Integers, levels: Floats, weights: Floats
) -> _Resampled:
    """`levels` are for all the log's classes, from 0 to 1."""
    from .kernels import count_up_to_marks, resampled_percentiles

    odds, level = levels / (1 - levels) * np.exp(_MARK_STEPS)[:, None], levels[classes]
    of_marks = np.vstack([np.zeros_like(levels), odds / (1 + odds), np.ones_like(levels)])
    marks = np.ascontiguousarray(times.quantiles(of_marks).T[classes])
    counts = count_up_to_marks(times.times, blocks.starts[classes], marks)
    pooled = counts.sum(axis=1, keepdims=True)
    all_replays = one_replay = resampled_percentiles(pooled, marks, level, weights)
    if counts.shape[1] > 1:
        one_replay = resampled_percentiles(counts, marks, level, weights)
    jobs = pooled[:, 0, :, -1].astype(float)
    late = jobs - pooled[:, 0, :, _OWN_MARK]
    pulls = late - jobs * (late.sum(axis=1) / jobs.sum(axis=1))[:, None]
    return _Resampled(marks[:, _OWN_MARK], all_replays, one_replay, pulls)


@lru_cache
def _luck(blocks: int) -> _Luck:
    """Always the same, so that two settings are judged on the same periods."""
    rng = np.random.default_rng(0)
    # Rubin, "The Bayesian bootstrap": no block is ever left out, so no class can vanish.
    weights = rng.standard_exponential((_RESAMPLES, blocks), dtype=np.float32)
    pairs = [rng.permutation(PERIODS) % _RESAMPLES for _ in range(2)]
    # The spread of a few blocks is itself uncertain, as in Student's t.
    widening = np.sqrt((blocks + 1) / rng.chisquare(blocks - 1, PERIODS))
    return _Luck(weights, np.column_stack(pairs), widening)
