"""The best order for strict priority, as weights 1 (last) to K (first)."""

import numpy as np

from ..models.arrays import Floats
from .problem import Problem

_EVALUATIONS = 256


def best_ranking(problem: Problem) -> Floats:
    """Fill the ranks from the bottom, each with the class that suffers least there.

    This is optimal where a class's latency depends on which classes are above it but not on their
    order. Beyond 16 classes, only those with the most slack are tried at each rank.
    """
    count = problem.class_count
    without_priority = problem.slas.worst_by_class(problem.ratios(np.ones(count)))
    order = list(np.argsort(without_priority, kind="stable"))
    tries = _EVALUATIONS // count
    for rank in range(count - 1 if tries > 1 else 0):
        options = [
            [*order[:rank], k, *(other for other in order[rank:] if other != k)]
            for k in order[rank : rank + tries]
        ]
        order = min(options, key=lambda each: _class_ratios(problem, np.array(each))[each[rank]])
    return _weights(np.array(order))


def _weights(lowest_first: np.ndarray) -> Floats:
    return np.argsort(lowest_first) + 1.0


def _class_ratios(problem: Problem, lowest_first: np.ndarray) -> Floats:
    return problem.slas.worst_by_class(problem.ratios(_weights(lowest_first)))
