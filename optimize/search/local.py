"""Search any space of settings, by walking to the best neighbour."""

import itertools
import math
from collections.abc import Hashable
from functools import cache

import numpy as np

from ...models import InputError, Policy
from ..problem.evaluator import Evaluator
from ..problem.goal import Goal
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.spaces import Configuration, Space
from .replays.guards import risk_of

_MOST_POINTS = 2000


def settle_point(request: Request, space: Space) -> Request:
    """The request at the best point that was found. That is a local optimum, and proves nothing."""
    problems: dict[Policy, Problem] = {}
    is_log = any(case.is_replay for case in request.cases)

    @cache
    def score(point: Hashable) -> tuple[float, ...]:
        variant = request.at_point(point)
        if variant.is_overloaded:
            return math.inf, variant.overload_speed
        if (policy := variant.cases[0].policy) not in problems:
            problems[policy] = Evaluator.of(variant).problem()
        assert variant.settled is not None
        problem, weights = problems[policy], variant.settled.weights
        risk = risk_of(problem, weights, variant.search_aim) if is_log else ()
        return *risk, *_goal(request, problem).score_of(weights)

    today = Configuration(request.today, request.cases[0].policy)
    if not (starts := list(itertools.islice(space.starts(today), _MOST_POINTS))):
        raise InputError("The space has no starts; give at least one point to begin from.")
    best = min(starts, key=score)
    while (budget := _MOST_POINTS - score.cache_info().currsize) > 0:
        nearby = itertools.islice(space.neighbours(best), budget)
        if (better := min([best, *nearby], key=score)) == best:
            break
        best = better
    return request.at_point(best)


def _goal(request: Request, problem: Problem) -> Goal:
    if request.objective.is_about_targets:
        return Goal(problem)
    return Goal(problem, request.objective, np.full(problem.owners.size, 1 - request.margin))
