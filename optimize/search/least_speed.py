"""The least speed at which the SLAs can be met."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.support.arrays import Floats
from ...models.support.frozen import Frozen
from ..problem.problem import Problem

_SEARCHED_RANGE = math.log(1e9)
_MOST_SAMPLED_LOAD = 0.99  # above this, a sample says more about its length than about the queue


@dataclass(frozen=True, eq=False)
class SpeedNeeded(Frozen):
    """The speed (infinite if none is enough), its 95% interval if sampled, and weights for it."""

    value: float
    interval: tuple[float, float] | None
    model: str
    weights: Floats


def least_speed(
    problem_at: Callable[[float], Problem],
    overload_speed: float,
    first: tuple[float, Problem, Floats],
    refine: Callable[[Problem, Floats], Floats],
    make_legal: Callable[[Problem, Floats], Floats] | None = None,
) -> SpeedNeeded:
    """Find where the best worst ratio crosses 1, with the weights passed to `refine` at each speed.

    `first` is a speed that is already solved, with its problem and weights. The unknown is the
    logarithm of the speed to spare above `overload_speed`, in which latency is nearly linear.
    """
    first_speed, first_problem, weights = first
    start = math.log(first_speed - overload_speed)
    problems, chosen = {start: first_problem}, {start: weights}
    is_formula = first_problem.is_formula(weights)
    tolerance = 1e-7 if is_formula else max(1e-5, 5 * first_problem.resolution(weights))
    if not first_problem.is_smooth(weights):
        tolerance = max(1e-3, first_problem.noise(weights) / 10)

    def speed(spare: float) -> float:
        return first_speed if spare == start else overload_speed + math.exp(spare)

    def problem(spare: float) -> Problem:
        if spare not in problems:
            problems[spare] = problem_at(speed(spare))
        return problems[spare]

    def at_best(spare: float) -> float:
        if spare not in chosen:
            nearest = min(chosen, key=lambda known: abs(known - spare))
            chosen[spare] = refine(problem(spare), chosen[nearest])
        return math.log(problem(spare).worst(chosen[spare]))

    lowest, highest = start - _SEARCHED_RANGE, start + _SEARCHED_RANGE
    if overload_speed > 0:
        lowest = math.log(overload_speed) - _SEARCHED_RANGE
        highest = max(start, math.log(overload_speed)) + _SEARCHED_RANGE
    sampled_floor = math.log(overload_speed * (1 / _MOST_SAMPLED_LOAD - 1) + 1e-300)
    if overload_speed > 0 and not is_formula:
        lowest = max(lowest, sampled_floor)
    limits = (min(lowest, start), highest)

    spare = _least_root(at_best, start, limits, tolerance)
    if spare is not None:
        weights = chosen[spare]
        if make_legal is not None:
            weights = make_legal(problem(spare), weights)
            spare = _least_root(
                lambda at: math.log(problem(at).worst(weights)), spare, limits, tolerance
            )
    if spare is None:
        return SpeedNeeded(math.inf, None, first_problem.base.model.name, weights)

    found, interval = problem(spare), None
    if any(case.latencies(weights).intervals for case in found.cases):
        # Carry the ratio's interval over to the speed, along the slope.
        slope = math.log(found.worst(weights) / problem(spare + 0.2).worst(weights)) / 0.2
        bounds = found.ratio_bounds(weights).max(axis=0)
        low, high = np.log(np.maximum(bounds, 1e-30)) / max(slope, 0.05)
        interval = (
            speed(spare + min(low, 0)),
            speed(spare + max(high, 0)) if high < 50 else math.inf,
        )
    return SpeedNeeded(speed(spare), interval, found.base.model.name, weights)


def _least_root(
    falling: Callable[[float], float], start: float, limits: tuple[float, float], tolerance: float
) -> float | None:
    """A point where the function is at most 0 and, unless at the lower limit, only just.

    Secant steps, kept inside the bracket once there is one. Unlike a library root finder, this
    stops on the function's value, which saves whole searches, and always ends on the safe side.
    """
    misses, meets = -math.inf, math.inf
    point, slope, previous = start, -1.0, None
    for attempt in range(60):
        value = falling(point)
        if value <= 0 and (value >= -tolerance or point <= limits[0]):
            return point
        if value > 0 and point >= limits[1]:
            return None
        misses, meets = (misses, point) if value <= 0 else (point, meets)
        if meets - misses < tolerance / 2:
            break
        if previous is not None:
            slope = min((value - previous[1]) / (point - previous[0]), -0.02)
        previous = (point, value)
        reach = 1.0 + attempt
        point -= min(max((value + tolerance / 2) / slope, -reach), reach)
        if math.isfinite(meets - misses) and (not misses < point < meets or attempt % 5 == 4):
            point = (misses + meets) / 2
        point = min(max(point, limits[0]), limits[1])
    return meets if math.isfinite(meets) else None
