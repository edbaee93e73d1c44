"""The least speed at which the SLAs can be met."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...models.policies.load import utilisation
from ...models.support.arrays import Floats
from ...models.support.frozen import Frozen
from ..problem.guarded import Guarded
from ..problem.problem import Problem

_MOST_LOGS_KEPT = 4
_SEARCHED_RANGE = math.log(1e9)
_MOST_SAMPLED_LOAD = 0.99  # above this, a sample says more about its length than about the queue

Improve = Callable[[Problem, Floats], Floats]


@dataclass(frozen=True, eq=False)
class SpeedNeeded(Frozen):
    """The speed (infinite if none is enough), its 95% interval if sampled, and weights for it."""

    value: float
    interval: tuple[float, float] | None
    model: str
    weights: Floats


class Speeds:
    """The problem at any speed, from `first`: a speed that is solved, its problem, and weights.

    The unknown is `spare`, the logarithm of the speed above `overload_speed`, in which latency is
    nearly linear. `slope` is a guess at that line's, and `start` is the first speed's place.
    """

    def __init__(
        self,
        problem_at: Callable[[float], Problem],
        overload_speed: float,
        first: tuple[float, Problem, Floats],
    ) -> None:
        self._problem_at, self._overload_speed = problem_at, overload_speed
        self._first_speed, problem, weights = first
        self.start = start = math.log(self._first_speed - overload_speed)
        self._first_problem, self._problems = problem, {start: problem}

        is_formula, self.slope = problem.is_formula(weights), -1.0
        self.tolerance = 1e-7 if is_formula else max(1e-5, 5 * problem.resolution(weights))
        if not problem.is_smooth(weights):
            self.tolerance = max(1e-3, problem.noise(weights) / 10)
        if problem.has_replays and overload_speed == 0:
            # All of a log's speed counts as spare, and a busy queue is very sensitive to it.
            load = utilisation(problem.base.workload, problem.base.policy)
            self.slope, self.tolerance = -1 / (1 - min(load, 0.85)), max(self.tolerance, 3e-3)

        lowest, highest = start - _SEARCHED_RANGE, start + _SEARCHED_RANGE
        if overload_speed > 0:
            lowest = math.log(overload_speed) - _SEARCHED_RANGE
            highest = max(start, math.log(overload_speed)) + _SEARCHED_RANGE
        if overload_speed > 0 and not is_formula:
            lowest = max(lowest, math.log(overload_speed * (1 / _MOST_SAMPLED_LOAD - 1)))
        self.limits = (min(lowest, start), highest)

    def speed(self, spare: float) -> float:
        """The speed itself."""
        return self._first_speed if spare == self.start else self._overload_speed + math.exp(spare)

    def problem(self, spare: float) -> Problem:
        """At that speed. A log has its own sizes at each, so only the latest few are kept."""
        if spare not in self._problems:
            if self._first_problem.has_replays and len(self._problems) >= _MOST_LOGS_KEPT:
                del self._problems[next(iter(self._problems))]
            self._problems[spare] = self._problem_at(self.speed(spare))
        return self._problems[spare]

    def root(
        self, weights_at: Callable[[float], Floats], near: float, rough: float = 1
    ) -> float | None:
        """Where the worst ratio at those weights just reaches 1, to `rough` times the tolerance."""

        def falling(spare: float) -> float:
            return math.log(self.problem(spare).worst(weights_at(spare)))

        return _least_root(falling, near, self.limits, rough * self.tolerance, self.slope)

    def answer(self, spare: float | None, weights: Floats) -> SpeedNeeded:
        """From a `root` and its weights."""
        if spare is None:
            return SpeedNeeded(math.inf, None, self._first_problem.base.model.name, weights)
        found, interval = self.problem(spare), None
        is_sampled = any(case.latencies(weights).intervals for case in found.cases)
        if is_sampled and not isinstance(found, Guarded):
            # Carry the ratio's interval over to the speed, along the slope.
            step = 0.2 / -self.slope
            slope = (
                math.log(found.worst(weights) / self.problem(spare + step).worst(weights)) / step
            )
            bounds = found.ratio_bounds(weights).max(axis=0)
            low, high = np.log(np.maximum(bounds, 1e-30)) / max(slope, 0.05)
            interval = (
                self.speed(spare + min(low, 0)),
                self.speed(spare + max(high, 0)) if high < 50 else math.inf,
            )
        return SpeedNeeded(self.speed(spare), interval, found.base.model.name, weights)


def least_speed(
    speeds: Speeds, start: Floats, refine: Improve, make_legal: Improve | None = None
) -> SpeedNeeded:
    """Where the best worst ratio crosses 1, with the weights passed to `refine` at each speed."""
    chosen = {speeds.start: start}

    def best_at(spare: float) -> Floats:
        if spare not in chosen:
            nearest = min(chosen, key=lambda known: abs(known - spare))
            chosen[spare] = refine(speeds.problem(spare), chosen[nearest])
        return chosen[spare]

    if (spare := speeds.root(best_at, speeds.start)) is None:
        return speeds.answer(None, start)
    if make_legal is None:
        return speeds.answer(spare, chosen[spare])
    legal = make_legal(speeds.problem(spare), chosen[spare])
    return speeds.answer(speeds.root(lambda _: legal, spare), legal)


def _least_root(
    falling: Callable[[float], float],
    start: float,
    limits: tuple[float, float],
    tolerance: float,
    slope: float,
) -> float | None:
    """A point where the function is at most 0 and, unless at the lower limit, only just.

    Secant steps from a first guess at the `slope`, kept inside the bracket once there is one.
    Unlike a library root finder, this stops on the function's value, which saves whole searches,
    and always ends on the safe side.
    """
    misses, meets = -math.inf, math.inf
    point, previous = start, None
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
