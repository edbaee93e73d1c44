"""Free weights: one number for each class, within `max_ratio`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....models import InputError
from ....models.support.arrays import Floats
from ...problem.goal import Goal
from ...problem.guards import Guards
from ...problem.problem import Problem
from ...problem.score import Grade, Score, passing, score_of
from ..capacity import Axis
from ..methods import headroom
from ..methods.balance import Steps, balanced, best_spread
from ..methods.least_spread import least_spread, towards
from ..methods.protocol import Search, StepSearch, choose_search
from ..methods.with_speed import together
from .explorer import Explorer

_QUICK_ROUNDS, _ROUNDS_FOR_CHANCE, _HALVINGS = 12, 10, 4
_ROUNDS_AGAIN = 6
_NEAR_MISS = 1.3


@dataclass(frozen=True, eq=False)
class FreeWeights(Explorer):
    """Smooth problems get gradients, and rough ones steps; unless the user names a search."""

    def roomiest(self, problem: Problem) -> Floats:
        if not problem.owners.size:
            return np.ones(problem.class_count)
        return self._minimised(Goal(problem), [])

    def refined(self, problem: Problem, start: Floats, enough: float = 0.0) -> Floats:
        if not problem.owners.size or problem.worst(start) <= enough:
            return start
        if not (problem.is_rough or enough):
            return headroom.refined_weights(problem, start)
        found = balanced(problem, start, _QUICK_ROUNDS, enough, even=0.005)
        return _spread(problem, found) if 1 < problem.worst(found) < _NEAR_MISS else found

    def slowest(
        self, problem_at: Callable[[float], Problem], axis: Axis, speed: float, start: Floats
    ) -> tuple[float, Floats]:
        speed, weights = together(problem_at, axis, speed, start)
        return speed, _spread(problem_at(speed), weights)

    def likeliest(self, problem: Problem, roomiest: Floats) -> Floats:
        aim, best, steps = self.request.search_aim, roomiest, Steps(problem, roomiest)

        def score(weights: Floats) -> Score:
            problem.chance(weights)  # first, since one replay then serves both
            return score_of(problem, weights, aim)

        for _ in range(_ROUNDS_FOR_CHANCE):
            at_risk = at_their_chance(problem, steps.weights, aim)
            if steps.even_out(at_risk.worst_by_class(steps.weights)) < 0.005:
                break
            if score(best := min(best, steps.weights, key=score)).grade == Grade.ENOUGH:
                return best
        return best_spread(problem, best, score)

    def lowest(self, guards: Guards) -> Floats:
        goal, safest = guards.goal(self.request.objective), guards.safest
        if guards.near is None or not isinstance(self._search(goal, safest), StepSearch):
            return self._minimised(goal, [safest])
        # The guards have moved only a little, so a few steps will do.
        start = goal.problem.point_of(guards.near)
        found = goal.problem.weights_at(StepSearch(_ROUNDS_AGAIN).minimise(goal, [start]))
        if guards.problem.holds(found):
            return found
        return towards(safest, found, guards.problem.holds, _HALVINGS)

    def best_within(self, guards: Guards, roomiest: Floats) -> Floats:
        name, safest = self.request.objective.name, guards.safest
        if name == "plain":
            return least_spread(guards.with_room_to_round().problem, safest)
        if name != "headroom":
            return super().best_within(guards, roomiest)
        if guards.problem.holds(roomiest):
            return roomiest
        # Give up no more headroom than the chance needs.
        nearest = towards(safest, roomiest, guards.problem.holds, _HALVINGS)
        return min(safest, nearest, key=guards.problem.guarded().worst)

    def method(self, goal: Goal, weights: Floats) -> str:
        return self._search(goal, weights).name

    def _search(self, goal: Goal, weights: Floats) -> Search:
        found = choose_search(self.request.search, goal, weights, self.request.simulation.seed)
        return StepSearch(self.rounds) if isinstance(found, StepSearch) else found

    def _minimised(self, goal: Goal, starts: list[Floats]) -> Floats:
        """The best weights from `starts`, today's and equal ones."""
        problem, equal = goal.problem, np.ones(goal.problem.class_count)
        points = [problem.point_of(each) for each in [*starts, self.request.today, equal]]
        search = self._search(goal, problem.weights_at(points[0]))
        found = np.asarray(search.minimise(goal, points), dtype=float)
        if found.shape != equal.shape or not np.ptp(found) <= problem.span + 1e-9:
            raise InputError(
                f"Search {search.name!r} returned {found}; return one log-weight for each class, "
                "from 0 to goal.problem.span."
            )
        return problem.weights_at(min(found, *points, key=goal.score))


def _spread(problem: Problem, weights: Floats) -> Floats:
    """Where a chance is asked for, even ratios are not always the best; see `best_spread`."""
    return best_spread(problem, weights, problem.worst) if problem.confidence else weights


def at_their_chance(problem: Problem, weights: Floats, aim: float) -> Problem:
    """Guarded for about the chance that the weights have, where the classes at risk stand out."""
    chance = problem.chance(weights) or 0.0
    return passing(problem, weights, min(max(chance + 0.02, 0.5), aim))
