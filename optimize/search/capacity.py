"""The least capacity that is enough, be it a speed or a number of servers."""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from ...models.support.arrays import Floats
from ..problem.problem import Problem
from ..problem.slas import ROUNDING

HOPELESS = 1e30
"""The worst ratio where the servers cannot keep up."""

_MOST_TRIES = 60
_FLATTEST = -0.02
_IDLE = 0.3  # the load under which more servers that gain nothing will never do


class Axis(NamedTuple):
    """The capacities that may be tried.

    The worst ratio falls about as a power of the spare capacity, which is that above `floor`.

    Attributes
    ----------
    slope
        A guess at that power.
    tolerance
        A worst ratio that is within this share below 1 ends the search.
    allows
        If capacities are whole numbers: whether one of them is possible.
    """

    floor: float
    least: float
    most: float
    slope: float = -1.0
    tolerance: float = 0.0
    allows: Callable[[int], object] | None = None

    def scaled(self, capacity: float, step: float) -> float:
        """With the logarithm of its spare part raised by `step`."""
        return self.floor + (capacity - self.floor) * math.exp(step)


def least_enough(ratio_at: Callable[[float], float], start: float, axis: Axis) -> float | None:
    """The least capacity found at which the worst ratio is 1 or less; `None` if there is none.

    It takes secant steps, within the bracket once there is one. Unlike a library's root finder it
    stops on the ratio, which saves whole searches, and it always ends on the safe side.
    """
    excesses: dict[float, float] = {}  # the logarithms of the ratios
    misses, meets, capacity = None, None, start
    while capacity is not None and len(excesses) < _MOST_TRIES:
        excess = excesses[capacity] = math.log(max(ratio_at(capacity), 1e-30))
        if excess > (ROUNDING if axis.allows else 0):
            misses = capacity
        elif axis.tolerance and excess >= -axis.tolerance:
            return capacity
        else:
            meets = capacity
        choose = _next_count if axis.allows else _next_speed
        capacity = choose(_guess(excesses, axis), misses, meets, excesses, axis)
    return meets


def least_speed(
    problem_at: Callable[[float], Problem], weights: Floats, start: float, axis: Axis
) -> float | None:
    """The same, for the speed at fixed weights."""
    return least_enough(lambda speed: problem_at(speed).worst(weights), start, axis)


def _guess(excesses: dict[float, float], axis: Axis) -> float:
    """Where the line through the last two tries would meet the targets."""
    known = [
        (math.log(capacity - axis.floor), excess)
        for capacity, excess in excesses.items()
        if capacity > axis.floor
    ]
    if not known:
        return 1.25 * axis.floor
    (spare, excess), slope = known[-1], axis.slope
    if len(known) > 1 and spare != known[-2][0]:
        slope = min((excess - known[-2][1]) / (spare - known[-2][0]), _FLATTEST)
    reach = len(known) + bool(axis.allows)
    step = min(max((excess + axis.tolerance / 2) / slope, -reach), reach)
    return axis.floor + math.exp(spare - step)


def _next_speed(
    guess: float, misses: float | None, meets: float | None, tried: dict[float, float], axis: Axis
) -> float | None:
    if misses is not None and meets is not None:
        low, high = misses - axis.floor, meets - axis.floor
        if math.log(high / low) < axis.tolerance / 2:
            return None
        if not misses < guess < meets or len(tried) % 5 == 0:
            guess = axis.floor + math.sqrt(low * high)
    guess = min(max(guess, axis.least), axis.most)
    return None if guess in tried else guess


def _next_count(
    guess: float, misses: float | None, meets: float | None, tried: dict[float, float], axis: Axis
) -> int | None:
    assert axis.allows is not None
    low = int(axis.least if misses is None else misses + 1)
    high = int(axis.most if meets is None else meets - 1)
    if meets is None:
        if _gains_nothing(tried, axis):
            return None
        guess = max(min(guess, 4 * low), (low - 1) * (1 + 0.05 * (len(tried) - 1) ** 2))
    elif len(tried) % 4 == 0:
        guess = (low + high) // 2
    count = min(max(math.ceil(guess), low), high)
    nearby = chain(range(max(count, low), high + 1), range(count - 1, low - 1, -1))
    return next(filter(axis.allows, nearby), None)


def _gains_nothing(excesses: dict[float, float], axis: Axis) -> bool:
    """As when a job's own size is over its target, or a class cannot use another server."""
    most = max(excesses)
    fewer = [servers for servers in excesses if servers <= most / 2]
    if not fewer or axis.floor > _IDLE * most:
        return False
    return excesses[most] >= excesses[max(fewer)] - 0.01
