"""Lower the cost under the caps, with one replay a round.

Slopes come from a stand-in that has a formula. Each latency's slopes are scaled by how it really
moved in the last round, and a linear program gives the next step.
"""

from typing import Any, cast

import numpy as np

from ....models import Exact
from ....models.support.arrays import Floats
from ...problem.goal import Goal
from .surrogate import stand_in

_FIRST_RADIUS, _LONGEST_RADIUS = 1.0, 2.0
_WORTH_A_ROUND = 5e-4
_SHORT_OF_CAPS = 5e-4


def lowest_cost(goal: Goal, start: Floats, rounds: int) -> Floats:
    """The best point found from `start`, which should be within the caps."""
    problem, sla_count = goal.problem, goal.problem.owners.size
    system = stand_in(problem)
    owners = np.concatenate([problem.owners, *(case.members for case in problem.cases)])

    def observed(at: Floats) -> Floats:
        """The logarithms of the SLAs' ratios, and then of the means."""
        weights = problem.weights_at(at)
        return np.log(np.r_[problem.ratios(weights), np.maximum(goal.means(weights), 1e-100)])

    best = point = start
    expected = 0.0
    radius, last_change = np.full(start.size, _FIRST_RADIUS), np.zeros(start.size)
    scales, surprise = np.ones(owners.size), np.zeros(owners.size)
    for done in range(rounds):
        weights = problem.weights_at(point)
        means = Exact().evaluate(*system, weights).means
        slopes = (Exact().mean_derivatives(*system, weights) * weights / means[:, None])[owners]
        row_slopes = _row_slopes(goal, weights, scales[:, None] * slopes)
        # Keep as far inside each cap as the last round's error suggests.
        caps = goal.caps.copy()
        caps[:sla_count] -= _SHORT_OF_CAPS + np.minimum(surprise[:sla_count] / 2, 0.02)
        box = np.maximum(-point, -radius), np.minimum(problem.span - point, radius)
        rows = goal.rows(point)
        change = _cheapest_step(row_slopes, (caps - rows)[:sla_count], *box)
        is_allowed, level = goal.score(point)[0] == 0, goal.score(point)[1]
        expected, last_expected = level - (rows + row_slopes @ change)[-1], expected
        # Far apart, weights hardly matter; gains that still grow show the way off that plateau.
        is_spent = expected < _WORTH_A_ROUND and expected <= 1.2 * last_expected + 1e-12
        if is_allowed and is_spent and surprise[:sla_count].max(initial=0) < 0.01:
            break
        if not change.any():  # no step reaches the caps, so go back
            change = (best - point) / 2
        trial = np.clip(point + change, 0, problem.span)
        predicted, actual = slopes @ change, observed(trial) - observed(point)
        surprise = np.abs(actual - scales * predicted)
        scales = _refitted(scales, predicted, actual)
        # The last rounds take short steps, so as to end within the caps.
        growth = 1.3 if done < 0.7 * rounds else 0.5
        radius = np.minimum(
            radius * np.where(change * last_change < 0, 0.5, growth), _LONGEST_RADIUS
        )
        point, last_change, best = trial, change, min(best, trial, key=goal.score)
    return best


def _cheapest_step(slopes: Floats, room: Floats, low: Floats, high: Floats) -> Floats:
    """The last row of `slopes` is the cost's. It is no step if none keeps the others in `room`."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    # With nothing to presolve, this takes a fifth of the time of linprog.
    limits = [LinearConstraint(slopes[:-1], ub=cast(Any, room))] if room.size else []
    box = Bounds(cast(Any, low), cast(Any, high))
    found = milp(slopes[-1], constraints=limits, bounds=box, options={"presolve": False})
    return found.x if found.success else np.zeros(low.size)


def _row_slopes(goal: Goal, weights: Floats, slopes: Floats) -> Floats:
    """From the slopes of the ratios and the means to those of the goal's rows."""
    of_ratios, of_means = np.split(slopes, [goal.problem.owners.size])
    parts = goal.coefficients * goal.means(weights)
    shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-100)
    return np.vstack([of_ratios, shares @ of_means])


def _refitted(scales: Floats, predicted: Floats, actual: Floats) -> Floats:
    """Least squares on the last step, in which a move too small to tell leaves the scale alone."""
    inertia = 0.01**2 + np.mean(predicted**2) / 4
    fitted = (predicted * actual + inertia * scales) / (predicted**2 + inertia)
    return np.clip(fitted, np.maximum(scales / 3, 0.02), 3 * scales)
