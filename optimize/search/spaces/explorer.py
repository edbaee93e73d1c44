"""What the search asks of any kind of settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.support.arrays import Floats
from ...problem.evaluator import Evaluator
from ...problem.goal import Goal
from ...problem.guards import Guards, guards_at
from ...problem.objectives import Objective
from ...problem.problem import Problem
from ...problem.request import Request, Settled
from ..capacity import Axis, least_speed
from ..servers import Sizer

_TURNS = 3


class Choice(NamedTuple):
    """The chosen settings, and the guards within which they lower the objective."""

    settled: Settled
    guards: Guards

    @property
    def weights(self) -> Floats:
        return self.settled.weights

    @property
    def problem(self) -> Problem:
        """Its ratios are plain latency over target. A draft is true at the chosen weights."""
        return self.guards.problem.guarded()

    def goal(self, objective: Objective) -> Goal:
        """The objective within the guards, on the real problem."""
        return self.guards._replace(problem=self.guards.problem.real).goal(objective)


@dataclass(frozen=True, eq=False)
class Explorer:
    """Searches one space of settings. The `request` has the policy that the answer will have.

    This class is the space of a single point: where weights do nothing, or a point is settled
    already. Each other space overrides the steps in which it has a choice. Its objective gets at
    most so many `rounds`, if the problem is rough.
    """

    request: Request
    rounds: int = 22

    def roomiest(self, problem: Problem) -> Floats:
        """The weights with the least worst ratio, legal or not."""
        settled = self.request.settled
        return settled.weights if settled else np.ones(problem.class_count)

    def refined(self, problem: Problem, start: Floats, enough: float = 0.0) -> Floats:
        """The same, from weights that are near. A worst ratio of `enough` ends it sooner."""
        return start

    def slowest(
        self, problem_at: Callable[[float], Problem], axis: Axis, speed: float, start: Floats
    ) -> tuple[float, Floats]:
        """For a rough problem: a speed near the least, and weights for it, found in turns."""
        weights, roughly = start, axis._replace(tolerance=10 * axis.tolerance)
        for _ in range(_TURNS):
            speed = least_speed(problem_at, weights, speed, roughly) or speed
            if (better := self.refined(problem_at(speed), weights)) is weights:
                break
            weights = better
        return speed, weights

    def likeliest(self, problem: Problem, roomiest: Floats) -> Floats:
        """Weights that meet a log's SLAs, with the chance aimed for or the most that was found."""
        return roomiest

    def lowest(self, guards: Guards) -> Floats:
        """The weights with the lowest objective, within the guards."""
        return guards.safest

    def rounded(self, problem: Problem, ideal: Floats, enough: float = 0.0) -> Floats:
        """Legal weights near `ideal`, plain or not."""
        return ideal

    def method(self, goal: Goal, weights: Floats) -> str:
        """What results call the search."""
        return "none"

    def guards(self, problem: Problem, roomiest: Floats, near: Floats | None) -> Guards:
        """The most safety that the space has, up to what was asked. See `guards_at`."""
        request, safest = self.request, roomiest
        if request.aim and problem.holds(roomiest):
            chance = problem.chance(roomiest)
            if chance is not None and chance < request.search_aim:
                safest = self.likeliest(problem, roomiest)
        return guards_at(problem, safest, request.search_aim, request.margin, near)

    def best_within(self, guards: Guards, roomiest: Floats) -> Floats:
        """The weights for the objective, if the SLAs are met."""
        return guards.safest if self.request.objective.is_about_targets else self.lowest(guards)

    def choose(self, problem: Problem, roomiest: Floats, near: Floats | None) -> Choice:
        """From the weights with the most headroom to the answer; `near` is any earlier answer."""
        request, guards = self.request, self.guards(problem, roomiest, near)
        weights = self.best_within(guards, roomiest) if guards.are_met else roomiest
        method = self.method(guards.goal(request.objective), weights)
        return Choice(request.settled or Settled(None, weights, method), guards)

    def sizer(self, evaluator: Evaluator, today: Problem, start: Floats, aim: float) -> Sizer:
        """What tries other numbers of servers, for the chance `aim`."""
        return Sizer(self._legal_and_enough, evaluator, today, start, aim)

    def _legal_and_enough(self, problem: Problem, start: Floats) -> Floats:
        if problem.worst_by_class(start).min() <= 1:  # else none can give way
            start = self.refined(problem, start, enough=1)
        return self.rounded(problem, start, enough=1) if problem.holds(start) else start
