"""Search a knob's legal values for the plainest that meet the SLAs."""

import itertools
from dataclasses import replace

import numpy as np

from ...models.support.arrays import Floats, Integers
from ..knobs import Knob, Ladder
from ..problem.goal import Goal
from ..problem.problem import Problem
from ..problem.slas import ROUNDING
from . import constrained
from .headroom import refined_weights
from .tpe import run_trials

_NEARLY_BEST = 0.01
_TRIALS = 30


def best_settings(problem: Problem, knob: Knob, ideal: Floats, margin: float) -> tuple[int, ...]:
    """The plainest settings that keep `margin` in reserve, or else nearly as much as any can.

    `ideal` is the best of all weights, legal or not. A later ladder (nice levels that need
    privilege) is used only if the earlier one misses an SLA and the later one does better.
    """
    found: list[tuple[float, Integers]] = []
    for ladder in knob.ladders:
        rungs = _search(problem, ladder, ideal, margin)
        weights = ladder.weights[rungs]
        worst = problem.worst(weights) * (1 + problem.noise(weights) / 2)
        if worst <= 1 + ROUNDING:
            return knob.settings_at(rungs)
        found.append((worst * (1 + _NEARLY_BEST * len(found)), rungs))
    return knob.settings_at(min(found, key=lambda each: each[0])[1])


def closest_legal_weights(problem: Problem, knob: Knob, ideal: Floats) -> Floats:
    """The legal weights near `ideal` with the least worst ratio, plain or not."""
    ladder = knob.ladders[-1]
    return ladder.weights[_closest(problem, ladder, ideal)]


def _search(problem: Problem, ladder: Ladder, ideal: Floats, margin: float) -> Integers:
    if ideal.max() > ladder.reach:
        ideal = refined_weights(replace(problem, max_ratio=ladder.reach), ideal)
    best = problem.worst(ideal)
    # A sampled answer also needs room to pass its check on fresh random numbers.
    wanted = 1 - max(margin, 2 * problem.noise(ideal))
    nearly_best = best * (1 + _NEARLY_BEST)
    if best <= 1 + ROUNDING:
        nearly_best = min(nearly_best, best + 0.75 * (1 - best))
    goals = [wanted] if best <= wanted else []
    if nearly_best > wanted:
        goals.append(nearly_best)
    for goal in goals:
        if (rungs := _climb(problem, ladder, goal + ROUNDING)) is not None:
            return rungs
        for rungs in roundings(problem, ladder, ideal):
            if problem.worst(ladder.weights[rungs]) <= goal + ROUNDING:
                return rungs
    return _shifted(problem, ladder, _closest(problem, ladder, ideal))


def _shifted(problem: Problem, ladder: Ladder, rungs: Integers) -> Integers:
    """Nice's steps are not quite equal, so a narrow miss may fit higher or lower on the ladder."""
    weights = ladder.weights[rungs]
    narrow = 1 + ROUNDING < problem.worst(weights) < 1 + 3 * _NEARLY_BEST
    if not (ladder.geometric and narrow and problem.is_smooth(weights)):
        return rungs
    shifts = range(-rungs.min(), ladder.weights.size - rungs.max())
    for shift in sorted(shifts, key=lambda each: abs(rungs + each - ladder.tidy(rungs))[0]):
        if is_allowed(problem, ladder, rungs + shift) and (
            problem.worst(ladder.weights[rungs + shift]) <= 1 + ROUNDING
        ):
            return rungs + shift
    return rungs


def _climb(problem: Problem, ladder: Ladder, goal: float) -> Integers | None:
    """From the lowest rungs, raise each class that misses the goal until none does.

    Where a weight helps only its own class, no raise is wasted, so this ends at the smallest
    values that work.
    """
    rungs = np.zeros(problem.class_count, dtype=np.int64)
    for _ in range(_budget(problem, ladder.weights[rungs])):
        tidied = ladder.tidy(rungs)
        if not is_allowed(problem, ladder, tidied) or (ladder.geometric and rungs.min() > 0):
            break
        missing = problem.worst_by_class(ladder.weights[tidied]) > goal
        if not missing.any():
            return tidied
        rungs = np.where(missing, ladder.above(rungs), rungs)
    return None


def roundings(problem: Problem, ladder: Ladder, ideal: Floats) -> list[Integers]:
    """The plainest roundings of `ideal`, leaving out each that is no closer than a plainer one."""
    kept, closest = [], np.inf
    for rounded in ladder.roundings(ideal, problem.max_ratio):
        if (rungs := _fitted(problem, ladder, rounded)) is None:
            continue
        error = np.ptp(np.log(ladder.weights[rungs] / ideal))
        if error < 0.95 * closest or (ladder.geometric and error < 0.15):
            kept.append(rungs if ladder.geometric else ladder.tidy(rungs))
            closest = min(error, closest)
    return kept


def _closest(problem: Problem, ladder: Ladder, ideal: Floats) -> Integers:
    def worst(rungs: Integers) -> float:
        return (
            problem.worst(ladder.weights[rungs]) if is_allowed(problem, ladder, rungs) else np.inf
        )

    options = roundings(problem, ladder, ideal)
    best = min(options if ladder.geometric else options[-3:], key=worst)
    negligible = max(1e-4, problem.noise(ideal) / 4)
    moves = np.vstack([sign * np.eye(best.size, dtype=np.int64) for sign in (1, -1)])
    for _ in range(_budget(problem, ideal) // len(moves)):
        if worst(best) <= problem.worst(ideal) * (1 + negligible):
            break
        neighbour = min(best + moves, key=worst)
        if worst(neighbour) >= worst(best) * (1 - negligible):
            break
        best = neighbour
    return best


def is_allowed(problem: Problem, ladder: Ladder, rungs: Integers) -> bool:
    """Whether the rungs are on the ladder, fit the system, and keep to `max_ratio`."""
    if rungs.min() < 0 or rungs.max() >= ladder.weights.size:
        return False
    weights = ladder.weights[rungs]
    fitted = _fitted(problem, ladder, rungs)
    fits = fitted is not None and np.array_equal(fitted, rungs)
    return fits and bool(weights.max() / weights.min() <= problem.max_ratio)


def _fitted(problem: Problem, ladder: Ladder, rungs: Integers) -> Integers | None:
    """See `Ladder.fitted`. The scenario with the fewest servers counts. The lowest always fit."""
    if ladder.fitted is None or not rungs.any():
        return rungs
    policy = min((case.policy for case in problem.cases), key=lambda each: each.servers)
    return ladder.fitted(rungs, problem.base.traffic.names, policy)


def _budget(problem: Problem, weights: Floats) -> int:
    return 500 if problem.is_smooth(weights) else 150


def settings_for_goal(
    goal: Goal, knob: Knob, ideal: Floats, roomiest: Floats, seed: int | None
) -> tuple[int, ...]:
    """The plainest settings that are within 0.1% of the best found for an objective.

    A later ladder is used only if the earlier one misses an SLA. A `seed` adds Optuna's trials.
    """
    found = []
    for ladder in knob.ladders:
        rungs = _lowest_on(goal, ladder, ideal, roomiest, seed)
        found.append((goal.score_of(ladder.weights[rungs]), rungs))
        if goal.problem.worst(ladder.weights[rungs]) <= 1 + ROUNDING:
            return knob.settings_at(rungs)
    return knob.settings_at(min(found, key=lambda each: each[0])[1])


def _lowest_on(
    goal: Goal, ladder: Ladder, ideal: Floats, roomiest: Floats, seed: int | None
) -> Integers:
    problem = goal.problem

    def score(rungs: Integers) -> tuple[float, float]:
        allowed = is_allowed(problem, ladder, rungs)
        return goal.score_of(ladder.weights[rungs]) if allowed else (1e9, 1e9)

    if ideal.max() > ladder.reach:
        narrower = replace(goal, problem=replace(problem, max_ratio=ladder.reach))
        roomiest = refined_weights(narrower.problem, roomiest)
        start = narrower.problem.point_of(roomiest)
        ideal = narrower.problem.weights_at(constrained.best_point(narrower, [start]))
    plain = roundings(problem, ladder, ideal)
    safest = _shifted(problem, ladder, _closest(problem, ladder, roomiest))
    best = min([*plain, safest], key=score)
    moves = np.vstack([sign * np.eye(best.size, dtype=np.int64) for sign in (1, -1)])
    if problem.has_derivatives and best.size <= 5:  # along a cap, classes must move together
        reach = {4: 2, 5: 1}.get(best.size, 3)
        moves = np.array(list(itertools.product(range(-reach, reach + 1), repeat=best.size)))
    for _ in range(max(4 * _budget(problem, ideal) // len(moves), 1)):
        neighbour = min(best + moves * (ladder.above(best) - best), key=score)
        if score(neighbour) >= score(best):
            break
        best = neighbour
    if seed is not None:
        reach = 3 * (ladder.above(best) - best)
        low, high = np.maximum(best - reach, 0), np.minimum(best + reach, ladder.weights.size - 1)
        best = run_trials(score, low, high, [best], _TRIALS, seed)
    excess, level = score(best)
    for rungs in plain:
        if score(rungs)[0] <= excess and score(rungs)[1] <= level + 1e-3:
            return rungs
    return best if ladder.geometric else ladder.tidy(best)
