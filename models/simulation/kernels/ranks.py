"""The times at given ranks in each class, without sorting them all.

Floating-point numbers of 0 or more are in the same order as their bits. So the leading bits put a
class's times into bins, and only the few bins that hold a wanted rank need sorting.
"""

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import kernel
from .heaps import unsigned

_WORTH_COMPILING = 10_000  # jobs
_MOST_BINS = 4096
_WIDEST = 24 << 52  # in bits: times under the largest by a factor of 2 ** 24 share the first bin


def ranked(times: Floats, jobs: Integers, ranks: Integers) -> Floats:
    """`times` are as in `ReplayedTimes`. `ranks` count from 0, and have shape (any, classes)."""
    if times.size < _WORTH_COMPILING:
        firsts = np.cumsum(jobs) - jobs
        ordered = [np.sort(own, axis=None) for own in np.split(times, firsts[1:], axis=1)]
        return np.concatenate(ordered)[firsts * len(times) + ranks]
    ranks = np.ascontiguousarray(ranks)
    picked, ends, places = _pick(times.view(np.int64), np.cumsum(jobs), ranks)
    picked = picked.view(np.float64)
    for start, end in zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True):
        picked[start:end].sort()
    return picked[places]


@kernel
def _pick(bits: Integers, class_ends: Integers, ranks: Integers) -> tuple[Integers, ...]:
    """The times in the wanted bins; where each class's end; and each rank's place once sorted."""
    picked, used = np.empty(bits.size + 1, np.int64), 0
    ends, places = np.empty(class_ends.size, np.int64), np.empty(ranks.shape, np.int64)
    counts, is_wanted = np.zeros(_MOST_BINS, np.int64), np.zeros(_MOST_BINS, np.int64)
    for k in range(class_ends.size):
        start, end = class_ends[k - 1] if k else 0, class_ends[k]
        low, high = bits[0, start], 0
        for replay in range(len(bits)):
            for job in range(start, end):
                each = bits[replay, unsigned(job)]
                low, high = min(low, each), max(high, each)
        low, shift = max(low, high - _WIDEST, 0), 0
        while (high - low) >> shift >= min(_MOST_BINS, (end - start) // 2 + 1):
            shift += 1
        bins = ((high - low) >> shift) + 1
        counts[:bins], is_wanted[:bins] = 0, 0
        for replay in range(len(bits)):
            for job in range(start, end):
                counts[unsigned((max(bits[replay, unsigned(job)], low) - low) >> shift)] += 1

        # `places` first hold each rank's bin, and then its place among the picked times.
        for row in range(len(ranks)):
            at, reached = 0, counts[0]
            while reached <= ranks[row, k]:
                at += 1
                reached += counts[at]
            places[row, k], is_wanted[at] = at, 1
        skipped = 0
        for at in range(bins):
            skipped += counts[at] * (1 - is_wanted[at])
            counts[at] = skipped
        for row in range(len(ranks)):
            places[row, k] = used + ranks[row, k] - counts[places[row, k]]

        for replay in range(len(bits)):
            for job in range(start, end):
                picked[unsigned(used)] = each = bits[replay, unsigned(job)]
                used += is_wanted[unsigned((max(each, low) - low) >> shift)]
        ends[k] = used
    return picked[:used], ends, places
