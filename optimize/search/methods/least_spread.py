"""The `plain` objective: weights that are no more unequal than the SLAs need."""

from collections.abc import Callable

import numpy as np

from ....models.support.arrays import Floats
from ...problem.problem import Problem
from ...problem.slas import ROUNDING
from .balance import Steps, logarithms

_ROUNDS, _HALVINGS = 10, 9
_SMOOTH_ROUNDS, _SMOOTH_HALVINGS = 60, 30


def least_spread(problem: Problem, safe: Floats) -> Floats:
    """From equal weights, raise each class until its ratios are 1 or less, as at `safe`."""
    equal, is_smooth = np.ones(safe.size), problem.is_smooth(safe)

    def holds(weights: Floats) -> bool:
        return problem.worst(weights) <= 1 + ROUNDING / 2

    if holds(equal):
        return equal
    steps, best = Steps(problem, equal), safe
    for _ in range(_SMOOTH_ROUNDS if is_smooth else _ROUNDS):
        gaps = logarithms(problem.worst_by_class(steps.weights))
        if holds(steps.weights):
            best = min(best, steps.weights, key=np.max)
        # A class at the least weight has nothing more to give.
        widest = steps.take(np.where(steps.weights > 1, gaps, np.maximum(gaps, 0)))
        if widest < (1e-8 if is_smooth else 2e-3):
            break
    misses = steps.weights
    if holds(misses):
        best, misses = min(best, misses, key=np.max), equal
    halvings, close = (_SMOOTH_HALVINGS, 1e-9) if is_smooth else (_HALVINGS, 0.01)
    return towards(best, misses, holds, halvings, close)


def towards(
    safe: Floats, wanted: Floats, holds: Callable[[Floats], bool], halvings: int, close: float = 0
) -> Floats:
    """Weights that hold, as far on the way from `safe` to `wanted` as so many halvings find."""
    for _ in range(halvings):
        if np.ptp(np.log(safe / wanted)) < close:
            break
        middle = np.sqrt(safe * wanted)
        safe, wanted = (middle, wanted) if holds(middle) else (safe, middle)
    return safe / safe.min()
