"""Even out the classes' ratios of latency to target, with one evaluation a round.

A class's weight helps it and hurts the others. So every class that is worse off than the middle one
is raised, and every class that is better off is lowered, all at once. The number of rounds hardly
depends on the number of classes.
"""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from ....models.support.arrays import Flags, Floats
from ...problem.problem import Problem

_FIRST_GAIN = 2.0  # the change of a log-weight, for each unit of its class's gap in log-ratio
_GAINS = (0.1, 100.0)
_LONGEST_STEP = 1.5
_EVEN, _HAIR = 5e-4, 1e-4
_SPREADS, _MOST_SPREADINGS = (1.2, 0.85), 4
_PATIENCE = 4  # rounds without a gain of `_EVEN`, after which more are not worth their cost


class Steps:
    """Weights that move so as to close each class's gap, within the problem's range of weights.

    A gap is the logarithm of a class's latency over what it should be.
    """

    def __init__(self, problem: Problem, start: Floats) -> None:
        self.weights, self._problem, self._point = start, problem, problem.point_of(start)
        self._gains, self._gaps = np.full(start.size, _FIRST_GAIN), np.zeros(start.size)

    def take(self, gaps: Floats) -> float:
        """Move `weights`, from the `gaps` there. Returns the widest gap of a class that moved."""
        gaps, span = np.maximum(gaps, -3), self._problem.span
        self._gains = np.clip(self._gains * gain_factors(gaps, self._gaps), *_GAINS)
        wanted = self._point + np.clip(self._gains * gaps, -_LONGEST_STEP, _LONGEST_STEP)
        # Only differences matter, so the point is shifted into the box before it is clipped.
        shift = min(0, max(wanted.min(), wanted.max() - span))
        moved = np.clip(wanted - shift, 0, span)
        has_moved = np.abs(moved + shift - self._point) > 1e-12
        self._point, self._gaps = moved - moved.min(), gaps
        self.weights = self._problem.weights_at(self._point)
        return float(np.abs(gaps[has_moved]).max(initial=0))

    def even_out(self, ratios: Floats) -> float:
        """The same, from each class's worst ratio of latency to target; 0 if it has no SLA."""
        return self.take(logarithms(ratios) - common_level(self._problem, self.weights, ratios))


def balanced(
    problem: Problem, start: Floats, rounds: int, enough: float = 0.0, even: float = _EVEN
) -> Floats:
    """The weights with the least worst ratio that were found in so many `rounds` from `start`.

    It ends once the ratios are within a share `even`. If a worst ratio of `enough` will do, it also
    ends when that is reached, or is clearly out of reach.
    """
    best, last_gain = start, 0
    steps = Steps(problem, above_the_unprotected(problem, start))
    for done in range(rounds):
        ratios = problem.worst_by_class(steps.weights)
        if ratios.max() < problem.worst(best) * (1 - _EVEN):
            last_gain = done
        # A hair of gain is not worth starving the other classes for.
        if ratios.max() < problem.worst(best) * (1 - _HAIR):
            best = steps.weights
        if problem.worst(best) <= enough or done - last_gain >= _PATIENCE:
            break
        if enough and not _can_give(problem, steps.weights, ratios < enough):
            break
        if steps.even_out(ratios) < even / 2:
            break
    return best


def best_spread(problem: Problem, weights: Floats, score: Callable[[Floats], Any]) -> Floats:
    """The same order of weights, spread wider or narrower for as long as that lowers `score`.

    Equal risks are not always the least risk. A class that is served last may hardly notice a wider
    spread that makes the others much safer.
    """
    start = weights
    for power in _SPREADS:
        for _ in range(_MOST_SPREADINGS):
            trial = problem.weights_at(problem.point_of(weights**power))
            if score(trial) >= score(weights):
                break
            weights = trial
        if weights is not start:
            break
    return weights


def above_the_unprotected(problem: Problem, weights: Floats) -> Floats:
    """With the classes that have no SLA as far below the others as they can be."""
    has_sla = np.isin(np.arange(weights.size), problem.owners)
    if has_sla.all() or weights.max() >= problem.max_ratio:
        return weights
    point = problem.point_of(weights)
    return problem.weights_at(np.where(has_sla, point + problem.span - point[has_sla].max(), 0))


def _can_give(problem: Problem, weights: Floats, has_room: Flags) -> bool:
    """Whether some class with room to spare can be lowered, or the others raised over it."""
    point = problem.point_of(weights)
    return bool((has_room & ((point > 0) | (point.max() < problem.span - 1e-9))).any())


def logarithms(ratios: Floats) -> Floats:
    """A ratio of 0 gives a very low number, and no warning."""
    return np.log(np.maximum(ratios, 1e-300))


def common_level(problem: Problem, weights: Floats, ratios: Floats) -> float:
    """The logarithm of the ratio that all classes should come to. A ratio of 0 does not count."""
    point, counts, values = problem.point_of(weights), ratios > 0, logarithms(ratios)
    middle = statistics.median(values[counts].tolist())
    # A class at the least weight has nothing more to give, so it does not pull the level down.
    can_follow = counts & ((point > 0) | (values >= middle))
    level = statistics.median(values[can_follow].tolist()) if can_follow.sum() > 2 else middle
    # One at the greatest weight can gain only as others give way.
    return float(values[point >= problem.span - 1e-9].max(initial=level))


def gain_factors(gaps: Floats, previous: Floats) -> Floats:
    """The secant rule, within limits: a class that overshot slows, and one that lags speeds up."""
    now, before = np.abs(gaps), np.abs(previous)
    lagged = np.clip(before / np.maximum(before - now, 1e-12), 1, 1.5)
    overshot = np.clip(before / np.maximum(before + now, 1e-12), 0.35, 0.9)
    return np.where(gaps * previous < 0, overshot, np.where(previous == 0, 1.0, lagged))
