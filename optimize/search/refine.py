"""Lower the worst ratio again, from weights that were the best for a problem much like this one."""

import numpy as np

from ...models.support.arrays import Floats
from ..knobs import Knob
from ..problem.goal import Goal
from ..problem.guarded import Guarded
from ..problem.problem import Problem
from . import headroom
from .balance import balanced, best_spread
from .replays import legal
from .replays.order import best_order

_ROUNDS, _ROUNDS_FOR_ORDER = 12, 6
_NEAR_MISS = 1.3


def refined_weights(problem: Problem, start: Floats) -> Floats:
    """To the end where the model is cheap, and in a few replays on a log."""
    if problem.wants_few_steps:
        return quickly_refined(problem, start)
    return headroom.refined_weights(problem, start)


def quickly_refined(problem: Problem, start: Floats, enough: float = 0.0) -> Floats:
    """In a few evaluations of any model. A worst ratio of `enough` ends it sooner."""
    if headroom.has_no_choice(problem) or not problem.owners.size:
        return np.ones(problem.class_count)
    if problem.worst(start) <= enough:
        return start
    if problem.base.policy.is_strict_order:
        return min(start, best_order(Goal(problem), start, _ROUNDS_FOR_ORDER), key=problem.worst)
    found = balanced(problem, start, _ROUNDS, enough, even=0.005)
    return spread_for_chance(problem, found) if 1 < problem.worst(found) < _NEAR_MISS else found


def spread_for_chance(problem: Problem, weights: Floats) -> Floats:
    """Where a chance is asked for, even ratios are not always the best; see `best_spread`."""
    if isinstance(problem, Guarded) and problem.confidence:
        return best_spread(problem, weights, problem.worst)
    return weights


def quickly_rounded(problem: Problem, knob: Knob, ideal: Floats, enough: float = 0.0) -> Floats:
    """Legal weights near `ideal`, plain or not, in a few evaluations."""
    ladder, limit = knob.ladders[-1], max(problem.worst(ideal) * 1.01, enough)
    if isinstance(problem, Guarded):
        scaled = problem.loosened(limit)
    else:
        scaled = Guarded.of(problem, limit, 0)
    tried = legal.closest(scaled, ladder, ideal, repairs=3)
    return min((ladder.weights[rungs] for rungs in tried), key=problem.worst)
