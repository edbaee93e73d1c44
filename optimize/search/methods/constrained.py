"""Lower an objective while every SLA stays under its cap, by gradients."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ....models.support.arrays import Floats
from ...problem.goal import Goal, with_caps_of_one
from ...problem.objectives import Objective, arrival_rates
from ...region.bounds import ideal_means
from ...region.inversion import UnreachableError, weights_for_means
from .cost import lowest_cost
from .gentle import lowest_slowdown
from .minimax import smooth_minimum
from .surrogate import surrogate
from .trust_region import descend, too_many_for_slopes

_GUIDING_ROUNDS, _MOST_FITS = 22, 6
_MOST_REPAIRS = 12


def best_point(goal: Goal, starts: Sequence[Floats]) -> Floats:
    """The answer is no worse than any of `starts`."""
    problem = goal.problem
    best = min(starts, key=goal.score)
    weights = problem.weights_at(best)
    guide = _guide(goal, best)
    if problem.is_smooth(weights) and not too_many_for_slopes(problem):
        resolution = problem.resolution(weights)
        slopes = partial(goal.slopes, step=math.sqrt(resolution))
        several = problem.has_derivatives and problem.class_count <= 30
        for start in [guide, best] if several else [guide]:
            found = smooth_minimum(goal.rows, slopes, goal.caps, start, problem.span, resolution)
            best = min(best, _within_caps(goal, found, resolution), key=goal.score)
        return best
    best = goal.furthest_allowed(best, guide, halvings=6)
    return descend(goal, best, radius=0.5)[0] if goal.score(best)[0] == 0 else best


def stepped(goal: Goal, start: Floats, rounds: int) -> Floats:
    """For a built-in objective, with no gradients: every weight moves in each round."""
    lowest = lowest_cost if goal.objective.name == "cost" else lowest_slowdown
    return lowest(with_caps_of_one(goal), start, rounds)


def _within_caps(goal: Goal, point: Floats, resolution: float) -> Floats:
    """A solver may stop a hair outside; take the shortest Newton steps back in."""
    span, pressed = goal.problem.span, np.zeros(goal.caps.size, dtype=bool)
    for _ in range(_MOST_REPAIRS):
        if goal.score(point)[0] == 0:
            break
        excess = goal.rows(point) - goal.caps
        pressed |= excess > 0
        slopes = goal.slopes(point, math.sqrt(resolution))[pressed]
        wanted = -excess[pressed] - max(excess.max() / 10, resolution)
        movable, change = np.ones(point.size, dtype=bool), 0 * point
        for _ in range(4):
            change = np.linalg.lstsq(slopes * movable, wanted, rcond=1e-9)[0]
            movable &= ~(((point <= 0) & (change < 0)) | ((point >= span) & (change > 0)))
        point = np.clip(point + change, 0, span)
    return point


def _guide(goal: Goal, point: Floats) -> Floats:
    """A start near the global optimum, from the problem's polytope, a surrogate's, or steps."""
    problem = goal.problem
    if goal.objective.custom:
        return point
    if not (problem.base.traits.closed_form and problem.has_derivatives):
        if goal.objective.name == "cost" and not too_many_for_slopes(problem):
            return _cheapest_on_surrogates(goal, point)
        return stepped(goal, point, _GUIDING_ROUNDS)
    if (ideal := ideal_means(goal)) is not None:
        case = problem.base
        here = case.latencies(problem.weights_at(point)).means
        # The optimum is usually on a face, which no finite weights reach; go nearly there.
        for share in (0, 1e-3, 1e-2, 0.1):
            with suppress(UnreachableError):
                means = ideal + share * (here - ideal)
                weights = weights_for_means(case.workload, means, case.policy)  # pyright: ignore[reportArgumentType]
                if weights.max() <= 10 * problem.max_ratio or share == 0.1:
                    return problem.point_of(weights)
    return point


def _cheapest_on_surrogates(goal: Goal, point: Floats) -> Floats:
    """Each is fitted where the last was cheapest. A class's cost moves as its mean does there."""
    problem = with_caps_of_one(goal).problem
    members = np.concatenate([case.members for case in problem.cases])
    for _ in range(_MOST_FITS):
        weights = problem.weights_at(point)
        easier = surrogate(problem, weights)
        parts = np.bincount(members, goal.coefficients[0] * goal.means(weights))
        costs = parts / (easier.means(weights) * arrival_rates(easier.base.workload))
        fitted = Goal(easier, Objective("cost", [costs]), np.ones(easier.owners.size))
        point, before = best_point(fitted, [point]), point
        if np.ptp(point - before) < 0.02:
            break
    return point
