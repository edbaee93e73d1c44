"""The best order for strict priority, as weights 1 (last) to K (first)."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...models.support.arrays import Floats
from ..problem.goal import Goal
from ..problem.problem import Problem

_EVALUATIONS = 256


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


def improved_ranking(goal: Goal, start: Floats) -> Floats:
    """For other objectives: every order of a few classes, or else moves of one class at a time."""
    problem = goal.problem

    def score(order: Sequence[int]) -> tuple[float, float]:
        return goal.score_of(weights_in_order(order))

    if start.size <= (6 if problem.is_formula(start) else 4):
        return weights_in_order(min(itertools.permutations(range(start.size)), key=score))
    orders = [np.argsort(start, kind="stable").tolist()]
    if not goal.objective.custom:  # the c-mu rule
        urgency = goal.coefficients[:, : start.size].max(axis=0) / problem.base.workload.loads
        orders.append(np.argsort(urgency, kind="stable").tolist())
    best = min(orders, key=score)
    places = range(start.size)
    moves = [(k, k + gap) for gap in places[1:9] for k in places[:-gap]]
    moves += [move[::-1] for move in moves]
    budget = _EVALUATIONS * (8 if problem.is_formula(start) else 1)
    since_gain = 0
    for source, target in itertools.islice(itertools.cycle(moves), budget):
        trial = best.copy()
        trial.insert(target, trial.pop(source))
        best, since_gain = (trial, 0) if score(trial) < score(best) else (best, since_gain + 1)
        if since_gain >= len(moves):
            break
    return weights_in_order(best)


def weights_in_order(lowest_first: Sequence[int]) -> Floats:
    """From the classes' positions, the one served last first."""
    return np.argsort(lowest_first) + 1.0
