"""The orders of strict priority, as weights from 1 (last) to K (first)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....models.support.arrays import Floats
from ...problem.goal import Goal, with_caps_of_one
from ...problem.guards import Guards
from ...problem.problem import Problem
from ...problem.score import score_of
from ..methods.order_steps import best_order, weights_in_order
from ..walk import lowest_near
from .explorer import Explorer
from .weights import at_their_chance

_EVALUATIONS = 256
_FEW_CLASSES = 4  # so few can be tried in every order, even on a log
_QUICK_ROUNDS, _ROUNDS_FOR_CHANCE = 6, 10

Order = tuple[int, ...]  # the classes, the one served last first


@dataclass(frozen=True, eq=False)
class Orders(Explorer):
    """Many classes on a rough problem follow Cobham's formula; otherwise orders are tried."""

    def roomiest(self, problem: Problem) -> Floats:
        equal = np.ones(problem.class_count)
        if not problem.owners.size:
            return equal
        by_need = problem.worst_by_class(equal)
        return min(
            _best(Goal(problem), by_need, self.rounds), self.request.today, key=problem.worst
        )

    def refined(self, problem: Problem, start: Floats, enough: float = 0.0) -> Floats:
        if not problem.owners.size or problem.worst(start) <= enough:
            return start
        return min(start, _best(Goal(problem), start, _QUICK_ROUNDS), key=problem.worst)

    def likeliest(self, problem: Problem, roomiest: Floats) -> Floats:
        aim = self.request.search_aim
        found = _best(Goal(at_their_chance(problem, roomiest, aim)), roomiest, _ROUNDS_FOR_CHANCE)
        return min(roomiest, found, key=lambda weights: score_of(problem, weights, aim))

    def lowest(self, guards: Guards) -> Floats:
        goal, start = guards.goal(self.request.objective), guards.safest
        return min(_best(goal, start, self.rounds), start, self.request.today, key=goal.score_of)

    def method(self, goal: Goal, weights: Floats) -> str:
        return "ranking"


def _best(goal: Goal, start: Floats, rounds: int) -> Floats:
    problem = goal.problem
    loads = problem.base.workload.loads
    is_plain = np.isfinite(loads).all() and loads.any() and not goal.objective.custom
    if problem.is_rough and is_plain and start.size > _FEW_CLASSES:
        return best_order(with_caps_of_one(goal), start, rounds)
    return best_ranking(problem) if goal.allowed is None else _lowest_order(goal, start)


def best_ranking(problem: Problem) -> Floats:
    """For headroom: fill the ranks from the bottom, each with the class that suffers least there.

    This is optimal where a class's latency depends on which classes are above it but not on their
    order. Beyond 16 classes, only those with the most slack are tried at each rank.
    """
    count = problem.class_count
    order = list(np.argsort(problem.worst_by_class(np.ones(count)), kind="stable"))
    tries = _EVALUATIONS // count
    for rank in range(count - 1 if tries > 1 else 0):
        options = [
            [*order[:rank], k, *(other for other in order[rank:] if other != k)]
            for k in order[rank : rank + tries]
        ]
        order = min(
            options, key=lambda each: problem.worst_by_class(weights_in_order(each))[each[rank]]
        )
    return weights_in_order(order)


def _lowest_order(goal: Goal, start: Floats) -> Floats:
    """For other objectives: every order of a few classes, or else moves of one class at a time."""
    problem, is_formula = goal.problem, goal.problem.is_formula(start)

    def score(order: Order) -> tuple[float, float]:
        return goal.score_of(weights_in_order(order))

    if start.size <= (6 if is_formula else _FEW_CLASSES):
        return weights_in_order(min(itertools.permutations(range(start.size)), key=score))
    keys = [start]
    if not goal.objective.custom:  # the c-mu rule
        keys.append(goal.coefficients[:, : start.size].max(axis=0) / problem.base.workload.loads)
    starts = [tuple(np.argsort(each, kind="stable").tolist()) for each in keys]
    most = _EVALUATIONS * (8 if is_formula else 1)
    return weights_in_order(lowest_near(starts, _with_one_moved, score, most))


def _with_one_moved(order: Order) -> Iterator[Order]:
    for gap in range(1, 9):
        for low in range(len(order) - gap):
            for source, target in ((low, low + gap), (low + gap, low)):
                moved = list(order)
                moved.insert(target, moved.pop(source))
                yield tuple(moved)
