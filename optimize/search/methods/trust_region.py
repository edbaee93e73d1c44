"""Local search by linear steps in a trust region. It also crosses the small jumps of a sample."""

import math

import numpy as np

from ....models.support.arrays import Floats
from ...problem.goal import Goal
from ...problem.problem import Problem
from .minimax import Step, linear_program_step, pivoting_step

MOST_FOR_LINEAR_PROGRAM = 100
_MOST_FOR_DIFFERENCES = 40
_SHORT_OF_CAPS = 8e-5


def too_many_for_slopes(problem: Problem) -> bool:
    return not problem.has_derivatives and problem.class_count > _MOST_FOR_DIFFERENCES


def descend(
    goal: Goal, point: Floats, radius: float, caps: Floats | None = None, rounds: int = 15
) -> tuple[Floats, Floats | None]:
    """The point reached, and the pressure on each row there. A smooth goal gets more `rounds`."""
    problem = goal.problem
    if too_many_for_slopes(problem):
        return point, None
    limits = goal.caps if caps is None else caps
    free, weights = np.isinf(limits), problem.weights_at(point)
    smooth, least_gain = problem.is_smooth(weights), problem.resolution(weights)

    def level(at: Floats) -> float:
        values = goal.rows(at)
        return values[free].max() if (values <= limits + 1e-12).all() else np.inf

    def solve(values: Floats) -> Step:
        low, high = np.maximum(-point, -radius), np.minimum(problem.span - point, radius)
        if problem.class_count > MOST_FOR_LINEAR_PROGRAM:
            order = np.argsort(-values, kind="stable")
            owners, firsts = np.unique(problem.owners[order], return_index=True)
            return pivoting_step(values[order[firsts]], slopes[order[firsts]], low, high, owners)
        # Aim short of the caps, since the functions curve.
        short = _SHORT_OF_CAPS if smooth or caps is not None else max(_SHORT_OF_CAPS, radius / 100)
        return linear_program_step(values, slopes, low, high, limits - short)

    slopes, pressure, moved = np.empty(0), None, True
    for _ in range(60 if smooth else rounds):
        values = goal.rows(point)
        if moved or not smooth:
            slopes = goal.slopes(point, math.sqrt(least_gain) if smooth else min(radius, 1.0) / 2)
        change, pressure = solve(values)
        expected = values[free].max() - (values + slopes @ change)[free].max()
        if expected < least_gain:
            break
        trial = np.clip(point + change, 0, problem.span)
        if values[free].max() - level(trial) < 0.75 * expected:
            # Correct for the curvature just seen, without which narrow valleys take tiny steps.
            corrected = solve(goal.rows(trial) - slopes @ change).change
            trial = min(trial, np.clip(point + corrected, 0, problem.span), key=level)
        quality = (values[free].max() - level(trial)) / expected
        if moved := quality > 0:
            point = trial
        length = float(np.abs(change).max())
        if quality < 0.25:
            radius = length / 3
        elif quality > 0.6:
            radius = min(2 * length, 3.0)
        if radius < (least_gain if smooth else 0.01):
            break
    return point, pressure
