"""Draw jobs at steady rates, quickly. The classes come by Walker's alias method."""

from typing import Any, cast

import numpy as np

from ..support.arrays import Floats, Integers
from ..support.compiled import kernel
from ..workloads.classes import Workload
from ..workloads.sizes import Exponential
from .run import Jobs


def alias_table(shares: Floats) -> tuple[Floats, Integers]:
    """Cell k gives class k up to its threshold, and another beyond it: entries 2k and 2k + 1."""
    heights, count = (shares / shares.sum() * shares.size).tolist(), shares.size
    others = list(range(count))
    short, tall = ([k for k in others if (heights[k] < 1) == side] for side in (True, False))
    while short and tall:
        k = short.pop()
        others[k] = tall[-1]
        heights[tall[-1]] -= 1 - heights[k]
        if heights[tall[-1]] < 1:
            short.append(tall.pop())
    choices = np.column_stack([range(count), others]).ravel().astype(np.int32)
    return np.arange(count) + heights, choices


@kernel
def _place(
    thresholds: Floats,
    choices: Integers,
    mean_gap: float,
    time: float,
    gaps: Floats,
    uniforms: Floats,
    classes: Integers,
) -> None:
    """Turn `gaps` from `_log_uniforms` into arrival times, and `uniforms` into classes."""
    for job in range(gaps.size):
        time -= gaps[job] * mean_gap
        gaps[job] = time
        spot = uniforms[job] * thresholds.size
        cell = np.uint32(spot)
        classes[job] = choices[np.uint32(2 * cell + (spot >= thresholds[cell]))]


@kernel
def _scale(sizes: Floats, classes: Integers, means: Floats) -> None:
    for job in range(sizes.size):
        sizes[job] *= -means[np.uint32(classes[job])]


@kernel
def _deal(sizes: Floats, classes: Integers, pile: Floats, tops: Integers) -> None:
    for job in range(sizes.size):
        sizes[job] = pile[tops[classes[job]]]
        tops[classes[job]] += 1


def _log_uniforms(rng: np.random.Generator, out: Any) -> Floats:
    """Minus standard exponentials. With vector instructions this beats the generator's own."""
    return np.log(np.subtract(1.0, rng.random(out=out), out=out), out=out)


class Drawer:
    """A change of speed draws the same classes, and sizes in proportion."""

    def __init__(self, workload: Workload) -> None:
        self._workload, self._table = workload, alias_table(workload.rates)
        self._all_exponential = all(type(each.size) is Exponential for each in workload.classes)

    def fill(self, jobs: Jobs, part: slice, rng: np.random.Generator) -> None:
        """Draw one part of `jobs`, to follow on from those before it."""
        workload, columns = self._workload, cast(Any, jobs)
        times, classes, sizes = (each[part] for each in columns[:3])
        start = float(jobs.arrivals[part.start - 1]) if part.start else 0.0
        draws = (_log_uniforms(rng, times), rng.random(out=sizes))
        _place(*self._table, 1 / float(workload.rates.sum()), start, *draws, classes)
        if self._all_exponential:
            _scale(_log_uniforms(rng, sizes), classes, workload.mean_sizes)
        else:
            counts = np.bincount(classes, minlength=len(workload.names))
            pairs = zip(workload.classes, counts.tolist(), strict=True)
            pile = np.concatenate([each.size.sample(rng, n) for each, n in pairs], dtype=float)
            _deal(sizes, classes, pile, np.cumsum(counts) - counts)
        if jobs.luck is not None:
            rng.standard_exponential(out=columns.luck[part])
