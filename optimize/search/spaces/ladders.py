"""A knob's legal values: the plainest that are near the best of all weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....models.support.arrays import Floats
from ...knobs import Knob, Ladder
from ...knobs.trees import settings_in_tree
from ...problem.goal import with_caps_of_one
from ...problem.guards import NEARLY_BEST
from ...problem.problem import Problem
from ...problem.request import Settled
from ...problem.score import Grade, Score, score_of
from ..capacity import Axis
from .explorer import Choice, Explorer
from .rungs import Rungs

_QUICK_REPAIRS = 3


@dataclass(frozen=True, eq=False)
class Ladders(Explorer):
    """`free` searches the weights as if there were no `knob`."""

    free: Explorer = field(kw_only=True)
    knob: Knob = field(kw_only=True)

    def roomiest(self, problem: Problem) -> Floats:
        return self.free.roomiest(problem)

    def slowest(
        self, problem_at: Callable[[float], Problem], axis: Axis, speed: float, start: Floats
    ) -> tuple[float, Floats]:
        return self.free.slowest(problem_at, axis, speed, start)

    def refined(self, problem: Problem, start: Floats, enough: float = 0.0) -> Floats:
        return self.free.refined(problem, start, enough)

    def rounded(self, problem: Problem, ideal: Floats, enough: float = 0.0) -> Floats:
        ladder, slack = self.knob.ladders[-1], NEARLY_BEST if problem.is_rough else 1e-4
        limit = max(problem.worst(ideal) * (1 + slack), enough)
        return ladder.weights[Rungs(problem.over(limit), ladder).closest(ideal, _QUICK_REPAIRS)]

    def choose(self, problem: Problem, roomiest: Floats, near: Floats | None) -> Choice:
        """A later ladder (nice levels that need privilege) is used only if it is clearly safer."""

        def safety(choice: Choice) -> Score:
            return score_of(problem, choice.weights, self.request.search_aim)

        first, *later = self.knob.ladders
        best, reach = self._on(first, problem, roomiest, near), first.reach
        for ladder in later:
            has_room = max(roomiest.max(), best.guards.safest.max()) < reach / 2
            if has_room or safety(best).grade == Grade.ENOUGH:
                break
            found, reach = self._on(ladder, problem, roomiest, near), ladder.reach
            best = found if safety(found).beats(safety(best), NEARLY_BEST) else best
        if not (today := self._todays_settings()):
            return best
        return self._better(best, self._with(best, today))

    def _on(
        self, ladder: Ladder, problem: Problem, roomiest: Floats, near: Floats | None
    ) -> Choice:
        problem = replace(problem, max_ratio=min(problem.max_ratio, ladder.reach))
        if roomiest.max() > problem.max_ratio:
            roomiest = self.refined(problem, problem.weights_at(problem.point_of(roomiest)))
        guards = self.free.guards(problem, roomiest, near).with_room_to_round()
        goal = guards.goal(self.request.objective)
        if guards.are_met and goal.allowed is not None:
            ideal, capped = self.free.lowest(guards), with_caps_of_one(goal)
            rungs = Rungs(capped.problem, ladder).lowest(capped, ideal, guards.safest)
        else:
            rungs = Rungs(guards.problem, ladder).plainest(guards.safest)
        unset = Choice(Settled(None, roomiest, self.free.method(goal, roomiest)), guards)
        found = self._with(unset, self.knob.settings_at(rungs))
        if guards.are_met and not problem.holds(found.weights):
            rungs = Rungs(problem, ladder).closest(roomiest)
            return self._better(found, self._with(unset, self.knob.settings_at(rungs)))
        return found

    def _with(self, choice: Choice, settings: Sequence[int]) -> Choice:
        """With these values of the classes, which in a tree are shared out among its levels."""
        base, weights, groups = self.request.cases[0], self.knob.weights(settings), {}
        if base.policy.cpus.groups:
            named = dict(zip(base.traffic.names, settings, strict=True))
            named, groups = settings_in_tree(self.knob, base.policy.cpus, named)
            settings = list(named.values())
        settled = choice.settled._replace(weights=weights, settings=settings, group_settings=groups)
        return choice._replace(settled=settled)

    def _better(self, first: Choice, second: Choice) -> Choice:
        objective = self.request.objective
        return min(first, second, key=lambda each: first.guards.score(each.weights, objective))

    def _todays_settings(self) -> tuple[int, ...]:
        """The knob's values for today's weights, if it has any and they may stay for their room."""
        request, knob = self.request, self.knob
        if knob.reserves or request.objective.name == "plain":
            return ()
        current = knob.nearest(request.today, request.max_ratio)
        weights = knob.weights(current)
        return current if np.allclose(weights / weights.min(), request.today) else ()
