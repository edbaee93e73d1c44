"""How much safety the settings can have. It comes before any objective, and before plainness.

First the SLAs must hold. Then comes the chance that a log's hold in another period: the one aimed
for, or else nearly the most that there is. Then comes the margin.
"""

from typing import NamedTuple

import numpy as np

from ...models.support.arrays import Floats
from .goal import Goal
from .objectives import Objective
from .problem import Problem
from .score import Score, score_of

NEARLY_BEST = 0.01
"""A share of a ratio, or of a chance, that is not worth less plain settings."""


class Guards(NamedTuple):
    """A problem with the guards that can be kept, and the `safest` weights, which keep them.

    `wanted` is the share of each target that would leave the whole margin, and room for the noise
    at an earlier answer that is `near`, or else at the safest weights. Unless the SLAs `are_met`,
    the only guard is to miss them by no more than the safest weights do.
    """

    problem: Problem
    safest: Floats
    near: Floats | None
    wanted: Floats
    are_met: bool

    def goal(self, objective: Objective) -> Goal:
        """To lower the objective within these guards."""
        problem, ones = self.problem, np.ones(self.wanted.size)
        if objective.is_about_targets:
            return Goal(problem.guarded())
        if problem.confidence:
            return Goal(problem, objective, ones)
        return Goal(problem.guarded(), objective, problem.allowed * ones)

    def score(self, weights: Floats, objective: Objective) -> Score:
        """Of any weights, under these guards."""
        problem = self.problem
        near = self.safest if self.near is None else self.near
        return score_of(problem, weights, problem.confidence, problem.allowed, objective, near=near)

    def with_room_to_round(self) -> "Guards":
        """Where the safest weights cannot keep the margin, plainer ones may keep a little less."""
        best = np.asarray(self.problem.allowed)
        nearly_best = best * (1 + NEARLY_BEST)
        if self.are_met:
            nearly_best = np.minimum(nearly_best, best + 0.75 * (1 - best))
        allowed = np.where(best > self.wanted, nearly_best, best)
        return self._replace(problem=self.problem.guarded(allowed, self.problem.confidence))


def guards_at(
    problem: Problem, safest: Floats, aim: float, margin: float, near: Floats | None
) -> Guards:
    """A sampled answer also needs room to pass its check, by the noise `near` the answer."""
    are_met = problem.holds(safest)
    chance = problem.chance(safest) if aim and are_met else None
    confidence = 0.0 if chance is None else aim if chance >= aim else max(chance - NEARLY_BEST, 0.0)
    wanted = 1 - np.maximum(margin, problem.room_for_noise(safest if near is None else near))
    worst = problem.worst(safest)
    reached = problem.ratios(safest) if worst <= 1 - margin else worst
    return Guards(
        problem.guarded(np.maximum(wanted, reached), confidence), safest, near, wanted, are_met
    )
