"""The one order of merit, by which any two settings are compared."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...models.simulation.doubts import STARVED
from ...models.support.arrays import Floats
from .goal import Goal
from .objectives import Objective
from .problem import Problem

_BESIDE_CHANCE = 0.1  # what the worst ratio counts for, so that two chances of 0 still differ


class Grade(IntEnum):
    """The first thing that is wrong with some settings."""

    ENOUGH = 0
    LACKS_MARGIN = 1
    LACKS_CHANCE = 2
    MISSES = 3
    OVERLOADS = 4


class Score(NamedTuple):
    """The smaller is the better.

    Attributes
    ----------
    level
        How far the settings fall short at their grade; or if they are enough, the objective.
    worst
        The worst ratio under the guard of that grade. It is 1 or less just if they are enough.
    needy
        The class that has it.
    """

    grade: Grade
    level: float
    worst: float = 1e30
    needy: int = 0

    def beats(self, other: "Score", by: float) -> bool:
        """Whether it has a better grade, or a level that is lower by the share `by`."""
        return (self.grade, self.level) < (other.grade, other.level - by * abs(other.level))


def passing(problem: Problem, weights: Floats, aim: float, share: float = 0.5) -> Problem:
    """Guarded for the chance `aim`, and for that `share` of the room for noise at these weights."""
    if aim:
        problem.chance(weights)  # first, since one replay then serves both
    return problem.guarded(1 - share * problem.room_for_noise(weights), aim)


def score_of(
    problem: Problem,
    weights: Floats,
    aim: float,
    allowed: Floats | float = 1.0,
    objective: Objective | None = None,
    *,
    near: Floats | None = None,
    tie_break: float = 0.0,
) -> Score:
    """For a chance of `aim`, and latencies within the share `allowed` of their targets.

    A sampled figure must pass by its noise, which is taken at the weights `near` if they are given.
    With `tie_break`, the mean ratio counts for so much beside the worst: a way off a plateau.
    """
    if any(STARVED in case.latencies(weights).details for case in problem.cases):
        return Score(Grade.OVERLOADS, 1.0)
    safe = 1 - problem.room_for_noise(weights if near is None else near) / 2
    guards = {
        Grade.MISSES: problem.guarded(safe),
        Grade.LACKS_CHANCE: problem.guarded(safe, aim),
        Grade.LACKS_MARGIN: problem.guarded(np.minimum(safe, allowed), aim),
    }
    grade = next((grade for grade, each in guards.items() if not each.holds(weights)), Grade.ENOUGH)
    ratios = guards[max(grade, Grade.LACKS_MARGIN)].ratios(weights)
    level = worst = needy = 0
    if ratios.size:
        worst, needy = float(ratios.max()), int(problem.owners[ratios.argmax()])
        level = worst + tie_break * float(ratios.mean())
    if grade == Grade.LACKS_CHANCE:
        level = 1 + aim - (problem.chance(weights) or 0.0) + _BESIDE_CHANCE * (level - 1)
    elif grade == Grade.ENOUGH and objective and not objective.is_about_targets:
        level = Goal(problem, objective).value(weights)
    return Score(grade, level, worst, needy)
