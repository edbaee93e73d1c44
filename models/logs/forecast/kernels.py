"""A class's mean or percentile when each block of the log counts more or less than once.

Times have shape (replays, jobs), and `starts` are rows of `Blocks.starts`. A resample is a row of
`weights`, with one weight for each block.
"""

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import fused_kernel

MARKS = 16
"""A class's times are counted against this many marks. A fixed number compiles to vector code."""

_MOST_SQUARE = 2.5


@fused_kernel
def count_up_to_marks(times: Floats, starts: Integers, marks: Floats) -> Floats:
    """The jobs at or under each mark, of shape (classes, replays, blocks, marks)."""
    classes, blocks = len(starts), starts.shape[1] - 1
    counts = np.zeros((classes, len(times), blocks, MARKS), np.float32)
    for k in range(classes):
        for replay in range(len(times)):
            for block in range(blocks):
                own = times[replay, starts[k, block] : starts[k, block + 1]]
                for mark in range(MARKS):
                    limit, under = marks[k, mark], 0
                    for job in range(own.size):
                        under += own[job] <= limit
                    counts[k, replay, block, mark] = under
    return counts


@fused_kernel
def resampled_percentiles(counts: Floats, marks: Floats, levels: Floats, weights: Floats) -> Floats:
    """Of shape (classes, resamples), from `count_up_to_marks`. The replays take turns.

    Each class has its own level, from 0 to 1.
    The last mark is at or above every time. Between marks, times are taken to be evenly spread.
    """
    classes, replays, blocks, _ = counts.shape
    resamples = len(weights)
    by_block = np.ascontiguousarray(weights.T)
    found, under = np.empty((classes, resamples)), np.empty((MARKS, resamples), np.float32)
    passed = np.empty(resamples, np.int32)
    for k in range(classes):
        share = np.float32(levels[k])
        under[:] = 0
        for replay in range(replays):
            first, last = replay * resamples // replays, (replay + 1) * resamples // replays
            for mark in range(MARKS):
                totals = under[mark, first:last]
                for block in range(blocks):
                    jobs, own = counts[k, replay, block, mark], by_block[block, first:last]
                    for resample in range(totals.size):
                        totals[resample] += jobs * own[resample]
        passed[:] = 0
        for mark in range(MARKS - 1):
            for resample in range(resamples):
                passed[resample] += under[mark, resample] < share * under[MARKS - 1, resample]
        for resample in range(resamples):
            wanted, mark = share * under[MARKS - 1, resample], passed[resample]
            if mark == 0:
                found[k, resample] = marks[k, 0]
                continue
            low, high = under[mark - 1, resample], under[mark, resample]
            gap = marks[k, mark] - marks[k, mark - 1]
            found[k, resample] = marks[k, mark - 1] + gap * (wanted - low) / (high - low)
    return found


@fused_kernel
def resampled_means(sums: Floats, jobs: Floats, weights: Floats) -> Floats:
    """The same for means. `sums` has shape (classes, replays, blocks), and `jobs` no replays."""
    classes, replays, blocks = sums.shape
    found = np.empty((classes, len(weights)))
    for k in range(classes):
        for resample in range(len(weights)):
            replay, total, count = resample * replays // len(weights), 0.0, 0.0
            for block in range(blocks):
                total += weights[resample, block] * sums[k, replay, block]
                count += weights[resample, block] * jobs[k, block]
            found[k, resample] = total / count
    return found


@fused_kernel
def sum_by_block(times: Floats, starts: Integers) -> Floats:
    """Of shape (classes, replays, blocks)."""
    sums = np.zeros((len(starts), len(times), starts.shape[1] - 1))
    for k in range(len(starts)):
        for replay in range(len(times)):
            for block in range(starts.shape[1] - 1):
                own = times[replay, starts[k, block] : starts[k, block + 1]]
                sums[k, replay, block] = own.sum()
    return sums


@fused_kernel
def stretched_moves(
    of_period: Floats, of_log: Floats, pairs: Integers, widening: Floats, stretches: Floats
) -> Floats:
    """For each class and pair of resamples, the first's figure less the second's.

    Figures are in standard deviations. A move z is multiplied by its pair's `widening`, and then by
    1 + stretch * z ** 2, up to a limit.
    """
    moves = np.empty((len(stretches), len(pairs)), np.float32)
    for k in range(len(stretches)):
        for pair in range(len(pairs)):
            first, second = np.uint32(pairs[pair, 0]), np.uint32(pairs[pair, 1])
            move = (of_period[k, first] - of_log[k, second]) * widening[pair]
            moves[k, pair] = move * (1 + stretches[k] * min(move * move, _MOST_SQUARE))
    return moves
