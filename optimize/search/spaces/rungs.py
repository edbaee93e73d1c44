"""Search one ladder of legal weights. A point is a rung for each class."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....models.support.arrays import Floats, Integers
from ...knobs import Ladder
from ...problem.goal import Goal
from ...problem.problem import Problem
from ...problem.slas import ROUNDING
from ..walk import lowest_near, steepest

# Evaluations: of a rough problem, and of one that is quick to evaluate.
_CLIMBS, _NEIGHBOURS, _IF_QUICK = 16, 12, 500
_MANY_CLASSES = 30  # with more, a long climb on a rough problem seldom ends
_REPAIRS = 5
_PLACES_ON_LINE = 24
_NEARLY_AS_LOW = 1e-3


@dataclass(frozen=True, eq=False)
class Rungs:
    """The problem's ratios may be up to 1. If it is rough, a few dozen evaluations must do."""

    problem: Problem
    ladder: Ladder

    def plainest(self, ideal: Floats) -> Integers:
        """The plainest rungs found that hold, given weights that do; or else the nearest miss."""
        rungs = lowest_rungs = np.zeros(ideal.size, dtype=np.int64)
        climbs = _CLIMBS if ideal.size <= _MANY_CLASSES else _CLIMBS // 2
        climbs = climbs if self.problem.is_rough else _IF_QUICK
        # Where a weight helps only its own class, a climb ends at the smallest values that work.
        for rungs in itertools.islice(self._climb(lowest_rungs), climbs):
            if self._holds(rungs):
                return rungs
        for options in (self._towards(rungs, ideal), self._roundings(ideal)):
            if (found := self._first(options, self._holds)) is not None:
                return found
        return self.closest(ideal)

    def closest(self, ideal: Floats, repairs: int = _REPAIRS) -> Integers:
        """Rungs near `ideal` that hold, plain or not; or else the nearest miss."""
        options = self._roundings(ideal)
        if self.problem.is_rough or not self.ladder.geometric:
            options = options[-1 if self.problem.is_rough else -3 :]
        start = min(options, key=self._worst)
        tried = []
        steps = itertools.islice(self._climb(start, may_lower=True), repairs + 1)
        for rungs in itertools.chain([start], steps):
            if self._holds(rungs):
                return rungs
            tried.append(rungs)
        best = min(tried, key=self._worst)
        if self.problem.is_rough:
            return best
        best = self._downhill(best, lambda rungs: max(round(self._worst(rungs), 4), 1))
        # Nice's steps are not quite equal, so a narrow miss may fit higher or lower on the ladder.
        shifts = sorted(range(-best.min(), self.ladder.weights.size - best.max()), key=abs)
        shifted = [best + shift for shift in shifts] if self.ladder.geometric else []
        return next(filter(self._holds, filter(self._allows, shifted)), best)

    def lowest(self, goal: Goal, ideal: Floats, safest: Floats) -> Integers:
        """The plainest that are nearly the best for a goal on this problem; `ideal` is its best."""

        def score(rungs: Integers) -> tuple[float, float]:
            return goal.score_of(self.ladder.weights[rungs])

        starts = [self.closest(ideal)]
        if not self._holds(starts[0]):
            starts.append(self.closest(safest))
        if not self.problem.is_rough:
            starts += self._roundings(ideal)
        # Along a cap, classes must move together.
        best = self._downhill(min(starts, key=score), score, self.problem.has_derivatives)
        excess, level = score(best)
        options = [*self._roundings(self.ladder.weights[best]), best]
        found = self._first(options, lambda each: score(each) <= (excess, level + _NEARLY_AS_LOW))
        return best if found is None else found

    def _worst(self, rungs: Integers) -> float:
        return self.problem.worst(self.ladder.weights[rungs])

    def _holds(self, rungs: Integers) -> bool:
        return self.problem.holds(self.ladder.weights[rungs])

    def _first(
        self, options: Sequence[Integers], is_good: Callable[[Integers], bool]
    ) -> Integers | None:
        """A rough problem is searched by halving, if its last option is good."""
        if not self.problem.is_rough:
            return next(filter(is_good, options), None)
        if not (options and is_good(options[-1])):
            return None
        return options[bisect.bisect_left(options, True, hi=len(options) - 1, key=is_good)]

    def _climb(self, rungs: Integers, may_lower: bool = False) -> Iterator[Integers]:
        """`rungs`, and then each class that misses raised: by a rung, or more if it misses by far.

        With `may_lower`, where there is no room above, the classes that do not miss go down.
        """
        ladder, seen = self.ladder, set()
        while self._allows(rungs) and rungs.tobytes() not in seen:
            seen.add(rungs.tobytes())
            yield (tidied := ladder.tidy(rungs))
            ratios = self.problem.worst_by_class(ladder.weights[tidied])
            misses = ratios > 1 + ROUNDING
            # A latency seldom falls faster than the weight rises, so this does not overshoot.
            far = np.searchsorted(ladder.weights, ladder.weights[rungs] * ratios**0.7) - 1
            moved = np.where(misses, np.maximum(ladder.above(rungs), far), rungs)
            if ladder.geometric:
                moved -= moved.min()
            if may_lower and not self._allows(moved):
                moved = np.where(misses, rungs, np.maximum(2 * rungs - ladder.above(rungs), 0))
            rungs = moved

    def _towards(self, rungs: Integers, ideal: Floats) -> list[Integers]:
        """Legal values on the way from `rungs` to the ratios of `ideal`."""
        ladder, weights = self.ladder, self.ladder.weights
        between = np.sqrt(weights[1:] * weights[:-1]) / weights[0]
        start = weights[rungs] / weights[rungs].min()
        line = np.geomspace(start, ideal / ideal.min(), _PLACES_ON_LINE)[1:]
        options = (ladder.tidy(np.searchsorted(between, each / each.min())) for each in line)
        return list({each.tobytes(): each for each in options if self._allows(each)}.values())

    def _roundings(self, ideal: Floats) -> list[Integers]:
        """The plainest roundings of `ideal`, leaving out each that is no closer than a plainer one.

        On a geometric ladder they are all much alike, so for a rough problem one will do.
        """
        ladder, kept, errors = self.ladder, [], [np.inf]
        for rounded in ladder.roundings(ideal, self.problem.max_ratio):
            if (rungs := self._fitted(rounded)) is None:
                continue
            error = np.ptp(np.log(ladder.weights[rungs] / ideal))
            if error < 0.95 * min(errors) or (ladder.geometric and error < 0.15):
                kept.append(rungs if ladder.geometric else ladder.tidy(rungs))
                errors.append(error)
        if ladder.geometric and self.problem.is_rough:
            nearest = kept[int(np.argmin(errors[1:]))]
            return [ladder.tidy(nearest - nearest.min())]
        return kept

    def _downhill(
        self, start: Integers, score: Callable[[Integers], Any], together: bool = False
    ) -> Integers:
        """Move a class at a time, for as long as that gains. If it is rough, only a few classes."""
        count, is_rough = start.size, self.problem.is_rough
        moves = np.vstack([sign * np.eye(count, dtype=np.int64) for sign in (-1, 1)])
        if together and count <= 5:
            reach = {4: 2, 5: 1}.get(count, 3)
            moves = np.array(list(itertools.product(range(-reach, reach + 1), repeat=count)))
        if is_rough and len(moves) > _NEIGHBOURS:
            return start

        def neighbours(point: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
            rungs = np.array(point)
            nearby = rungs + moves * (self.ladder.above(rungs) - rungs)
            return (tuple(each.tolist()) for each in nearby if self._allows(each))

        descend, most = (lowest_near, _NEIGHBOURS + 1) if is_rough else (steepest, 4 * _IF_QUICK)
        starts = [tuple(start.tolist())]
        return np.array(descend(starts, neighbours, lambda point: score(np.array(point)), most))

    def _allows(self, rungs: Integers) -> bool:
        """Whether the rungs are on the ladder, fit the system, and keep to `max_ratio`."""
        if rungs.min() < 0 or rungs.max() >= self.ladder.weights.size:
            return False
        weights, fitted = self.ladder.weights[rungs], self._fitted(rungs)
        fits = fitted is not None and np.array_equal(fitted, rungs)
        return fits and bool(weights.max() / weights.min() <= self.problem.max_ratio)

    def _fitted(self, rungs: Integers) -> Integers | None:
        """See `Ladder.fitted`. The scenario with the fewest servers counts. The lowest all fit."""
        if self.ladder.fitted is None or not rungs.any():
            return rungs
        policy = min((case.policy for case in self.problem.cases), key=lambda each: each.servers)
        return self.ladder.fitted(rungs, self.problem.base.traffic.names, policy)
