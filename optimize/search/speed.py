"""The least speed at which the SLAs can be met."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...models import NotCoveredError
from ...models.policies.load import utilisation
from ...models.support.arrays import Floats
from ...models.support.frozen import Frozen
from ..problem.drafts import FAR_MISS, MOST_CORRECTIONS, is_surprise
from ..problem.evaluator import Evaluator
from ..problem.problem import Problem
from .capacity import Axis, least_enough, least_speed
from .spaces.explorer import Explorer

_MOST_LOGS_KEPT = 4
_SEARCHED_RANGE = 1e9
_MOST_SAMPLED_LOAD = 0.99  # above this, a sample says more about its length than about the queue
_ROUGHLY = 0.15  # how near the worst ratio is brought to 1 before the weights move too


@dataclass(frozen=True, eq=False)
class SpeedNeeded(Frozen):
    """The speed (infinite if none is enough), its 95% interval if sampled, and weights for it."""

    value: float
    interval: tuple[float, float] | None
    model: str
    weights: Floats


def speed_needed(
    space: Explorer, evaluator: Evaluator, speed: float, problem: Problem, weights: Floats
) -> tuple[SpeedNeeded, list[str]]:
    """From `weights` that give the most headroom on the `problem` at one speed; and any warning."""
    request = evaluator.request
    if not problem.owners.size:
        return SpeedNeeded(request.overload_speed, None, problem.base.model.name, weights), []
    try:
        return _Speeds(space, evaluator, speed, problem, weights).least(), []
    except NotCoveredError as error:
        if request.model == request.simulation.name:
            raise
        simulated = Evaluator.of(replace(request, model=request.simulation.name), speed)
        found, _ = speed_needed(space, simulated, speed, simulated.problem(speed, True), weights)
        return found, [
            "speed_needed was found by simulation, because the model could not answer at another "
            f"speed: {error}"
        ]


class _Speeds:
    """The problem at any speed, from one `speed` at which it is solved."""

    def __init__(
        self, space: Explorer, evaluator: Evaluator, speed: float, problem: Problem, weights: Floats
    ) -> None:
        request = evaluator.request
        self._space, self._evaluator, self._speed, self._start = space, evaluator, speed, weights
        self._aim = request.search_aim if request.confidence and problem.has_replays else 0.0
        self._axis = _axis_of(problem, weights, speed, request.overload_speed)
        if problem.is_corrected and problem.worst(weights) > FAR_MISS:
            problem = evaluator.draft(problem.real)
        self._problems, self._latest = {speed: problem}, problem

    def least(self) -> SpeedNeeded:
        speed, weights = (
            self._tuned_on_the_way() if self._latest.is_rough else self._tuned_at_each()
        )
        if speed:
            weights = self._space.rounded(self._problem(speed), weights)
        for _ in range(MOST_CORRECTIONS):
            speed = speed and least_speed(self._problem, weights, speed, self._axis)
            if not (speed and self._is_surprise(speed, weights)):
                break
            corrected = self._problem(speed)
            retuned = self._space.rounded(corrected, self._space.refined(corrected, weights))
            weights = min(weights, retuned, key=corrected.worst)
        if not (speed := speed and least_speed(self._problem, weights, speed, self._axis)):
            return SpeedNeeded(math.inf, None, self._latest.base.model.name, self._start)
        model = self._problem(speed).base.model.name
        return SpeedNeeded(speed, self._interval(speed, weights), model, weights)

    def _tuned_at_each(self) -> tuple[float | None, Floats]:
        """For a problem that is quick to evaluate."""
        chosen = {self._speed: self._start}

        def ratio_at(speed: float) -> float:
            if speed not in chosen:
                nearest = min(chosen, key=lambda known: abs(known - speed))
                chosen[speed] = self._space.refined(self._problem(speed), chosen[nearest])
            return self._problem(speed).worst(chosen[speed])

        speed = least_enough(ratio_at, self._speed, self._axis)
        return speed, chosen[speed or self._speed]

    def _tuned_on_the_way(self) -> tuple[float | None, Floats]:
        """For a rough problem."""
        roughly = self._axis._replace(tolerance=_ROUGHLY)
        if (speed := least_speed(self._problem, self._start, self._speed, roughly)) is None:
            return None, self._start
        return self._space.slowest(self._problem, self._axis, speed, self._start)

    def _is_surprise(self, speed: float, weights: Floats) -> bool:
        """Correct the drafts, from the real figures at this speed."""
        expected = self._problem(speed).worst(weights)
        self._latest = self._problem(speed).corrected_at(weights)
        return is_surprise(expected, self._latest, weights)

    def _problem(self, speed: float) -> Problem:
        """A log has its own sizes at each speed, so only the latest few are kept."""
        if speed not in self._problems:
            if self._latest.has_replays and len(self._problems) >= _MOST_LOGS_KEPT:
                del self._problems[next(iter(self._problems))]
            real = self._evaluator.problem(speed, for_speed=True)
            self._problems[speed] = self._evaluator.draft(real)
        return self._problems[speed].corrected_like(self._latest).guarded(1.0, self._aim)

    def _interval(self, speed: float, weights: Floats) -> tuple[float, float] | None:
        """The ratio's interval, carried over to the speed along the slope."""
        found, axis = self._problem(speed), self._axis
        if self._aim or not found.is_sampled(weights):
            return None
        step = 0.2 / -axis.slope
        faster = self._problem(axis.scaled(speed, step))
        slope = math.log(found.worst(weights) / faster.worst(weights)) / step
        bounds = found.ratio_bounds(weights).max(axis=0)
        low, high = np.log(np.maximum(bounds, 1e-30)) / max(slope, 0.05)
        upper = axis.scaled(speed, max(high, 0)) if high < 50 else math.inf
        return axis.scaled(speed, min(low, 0)), upper


def _axis_of(problem: Problem, weights: Floats, speed: float, overload_speed: float) -> Axis:
    is_formula, slope = problem.is_formula(weights), -1.0
    tolerance = 1e-7 if is_formula else max(1e-5, 5 * problem.resolution(weights))
    if not problem.is_smooth(weights):
        tolerance = max(1e-3, problem.noise(weights) / 10)
    if problem.has_replays and overload_speed == 0:
        # All of a log's speed counts as spare, and a busy queue is very sensitive to it.
        load = utilisation(problem.base.workload, problem.base.policy)
        slope, tolerance = -1 / (1 - min(load, 0.85)), max(tolerance, 3e-3)
    least = overload_speed + (overload_speed or speed) / _SEARCHED_RANGE
    if not is_formula:
        least = max(least, overload_speed / _MOST_SAMPLED_LOAD)
    return Axis(overload_speed, min(least, speed), speed * _SEARCHED_RANGE, slope, tolerance)
