"""What a search ends with, and the one way in which a `Search` is called."""

from typing import NamedTuple

import numpy as np

from ...models import InputError
from ...models.support.arrays import Floats
from ..knobs import Knob
from ..problem.goal import Goal
from ..problem.problem import Problem
from ..problem.request import Request
from .protocol import Search, choose_search


class Choice(NamedTuple):
    """The weights, the knob's values for them, what they minimise, and the method's name.

    The ratios of `problem` are plain latency over target, where the goal's may be guarded.
    """

    weights: Floats
    settings: tuple[int, ...]
    goal: Goal
    search: str
    problem: Problem


def todays_settings(request: Request, knob: Knob) -> tuple[int, ...]:
    """The knob's values for today's weights, if it has any and they may stay for their room."""
    if knob.reserves or request.objective.name == "plain":
        return ()
    current = knob.nearest(request.today, request.max_ratio)
    weights = knob.weights(current)
    return current if np.allclose(weights / weights.min(), request.today) else ()


def minimise(
    request: Request, goal: Goal, starts: list[Floats], asked: Search | str
) -> tuple[Floats, str]:
    """The best weights from `starts`, today's and equal ones; and the name of the search."""
    problem, equal = goal.problem, np.ones(request.today.size)
    points = [problem.point_of(each) for each in [*starts, request.today, equal]]
    method = choose_search(asked, goal, problem.weights_at(points[0]), request.simulation.seed)
    found = np.asarray(method.minimise(goal, points), dtype=float)
    if found.shape != equal.shape or not np.ptp(found) <= problem.span + 1e-9:
        raise InputError(
            f"Search {method.name!r} returned {found}; return one log-weight for each class, "
            "from 0 to goal.problem.span."
        )
    return problem.weights_at(min(found, *points, key=goal.score)), method.name
