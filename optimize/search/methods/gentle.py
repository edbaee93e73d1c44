"""Lower the worst slowdown under the caps, with one replay a round.

A class with an SLA gets just the weight that its cap needs, and the slowdowns are evened out.
"""

import numpy as np

from ....models.support.arrays import Floats
from ...problem.goal import Goal
from .balance import Steps, common_level, logarithms

_SHORT_OF_CAPS, _MOST_CAUTION = 1e-3, 0.03
_WORTH_A_STEP_BACK = 0.02  # a gain that the last round, though past a cap, must promise


def lowest_slowdown(goal: Goal, start: Floats, rounds: int) -> Floats:
    """The best point found from `start`, which should be within the caps."""
    problem = goal.problem
    members = np.concatenate([case.members for case in problem.cases])

    def gaps_of(weights: Floats, caution: float) -> Floats:
        over_caps = logarithms(problem.worst_by_class(weights))
        slowdowns = np.zeros(weights.size)
        np.maximum.at(slowdowns, members, goal.coefficients.sum(axis=0) * goal.means(weights))
        over_caps += caution
        if not slowdowns.any():
            return np.maximum(over_caps, 0)
        unbound = slowdowns * (over_caps < -0.01)
        level = common_level(problem, weights, unbound if unbound.any() else slowdowns)
        return np.maximum(over_caps, logarithms(slowdowns) - level)

    best, steps = start, Steps(problem, problem.weights_at(start))
    caution = _SHORT_OF_CAPS
    for done in range(rounds):
        # Rough ratios seldom all land under their caps, so each late miss aims further inside.
        excess = min(goal.score_of(steps.weights)[0], _MOST_CAUTION)
        caution += excess if done >= 0.7 * rounds else 0
        if steps.take(gaps_of(steps.weights, caution + excess / 2)) < _SHORT_OF_CAPS / 2:
            break
        best = min(best, problem.point_of(steps.weights), key=goal.score)
    last = problem.point_of(steps.weights)
    is_far_lower = goal.score(last)[1] < goal.score(best)[1] - _WORTH_A_STEP_BACK
    return goal.furthest_allowed(best, last, halvings=4) if is_far_lower else best
