"""The order in which the searches are used, from a request to a choice of settings.

First come the weights with the most headroom. They show how much room there is and how slow the
servers could be, and are the start for any other objective and for a knob's legal values.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models import InputError, NotCoveredError
from ...models.support.arrays import Floats
from ..knobs import Knob
from ..problem.evaluator import Evaluator
from ..problem.goal import Goal
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.slas import ROUNDING
from ..problem.spaces import Weights
from .headroom import has_no_choice, refined_weights
from .least_speed import SpeedNeeded, least_speed
from .legal_values import best_settings, closest_legal_weights, settings_for_goal
from .local import settle_point
from .priority_order import best_ranking, improved_ranking
from .protocol import GradientSearch, Search, choose_search

_MOST_TIGHTENINGS = 3


class Choice(NamedTuple):
    """The weights, the knob's values for them, what they minimise, and the method's name."""

    weights: Floats
    settings: tuple[int, ...]
    goal: Goal
    search: str


class Found(NamedTuple):
    """A search's outcome. If today's speed overloads, `choice` is for the `needed` speed."""

    request: Request
    choice: Choice
    needed: SpeedNeeded
    warnings: list[str]


def search(request: Request) -> Found:
    """Choose the settings, and find the least speed at which any meet the SLAs."""
    if not isinstance(request.space, Weights):
        request = settle_point(request)
    speed = 1.5 * request.overload_speed if request.is_overloaded else request.speed
    evaluator = Evaluator.of(request, speed)
    problem = evaluator.problem(speed)
    roomiest, method = _roomiest(request, problem)
    needed, warnings = speed_needed(evaluator, speed, problem, roomiest)
    if request.is_overloaded and math.isfinite(needed.value) and problem.owners.size:
        # Nothing works at this speed, so give the weights for the speed that does.
        problem, roomiest = evaluator.problem(needed.value, for_speed=True), needed.weights
    choice = _choose(request, problem, roomiest / roomiest.min(), method)
    return Found(request, choice, needed, warnings)


def search_from(evaluator: Evaluator, start: Floats) -> tuple[Floats, Choice]:
    """A quick search at today's speed, from weights that are near: the roomiest, and the choice."""
    problem = evaluator.problem()
    roomiest = start if evaluator.request.settled else refined_weights(problem, start)
    return roomiest, _choose(replace(evaluator.request, search="gradient"), problem, roomiest, "")


def goal_of(
    request: Request, problem: Problem, roomiest: Floats, near: Floats | None = None
) -> Goal:
    """Each SLA keeps the margin, or else the most that there is.

    A sampled answer also needs room to pass its check, by the noise at the weights `near`.
    """
    if request.objective.name == "headroom":
        return Goal(problem)
    near, worst = roomiest if near is None else near, problem.worst(roomiest)
    noise = np.clip(problem.ratio_bounds(near)[:, 1] / problem.ratios(near) - 1, 0, 0.2)
    reachable = problem.ratios(roomiest) if worst <= 1 - request.margin else worst
    allowed = np.maximum(1 - np.maximum(request.margin, 2 * noise), reachable)
    return Goal(problem, request.objective, allowed)


def speed_needed(
    evaluator: Evaluator, speed: float, problem: Problem, weights: Floats
) -> tuple[SpeedNeeded, list[str]]:
    """From `weights` that give the most headroom at one speed. Also any warning."""
    request, knob = evaluator.request, evaluator.request.knob
    if not problem.owners.size:
        return SpeedNeeded(request.overload_speed, None, problem.base.model.name, weights), []
    try:
        found = least_speed(
            lambda at: evaluator.problem(at, for_speed=True),
            request.overload_speed,
            (speed, problem, weights),
            refine=(lambda _, settled: settled) if request.settled else refined_weights,
            make_legal=knob and (lambda at, ideal: closest_legal_weights(at, knob, ideal)),
        )
    except NotCoveredError as error:
        if request.model == request.simulation.name:
            raise
        simulated = Evaluator.of(replace(request, model=request.simulation.name), speed)
        found, _ = speed_needed(simulated, speed, simulated.problem(speed, True), weights)
        return found, [f"speed_needed was simulated. At another speed: {error}"]
    return found, []


def _roomiest(request: Request, problem: Problem) -> tuple[Floats, str]:
    """The weights with the most headroom, legal or not, and the name of the search."""
    if request.settled:
        return request.settled.weights, "local"
    if has_no_choice(problem) or not problem.owners.size:
        return np.ones(problem.class_count), "none"
    if problem.base.policy.is_strict_order:
        return min(best_ranking(problem), request.today, key=problem.worst), "ranking"
    # For another objective these are only a start, so the quicker search will do.
    is_a_start = request.objective.name != "headroom" and request.search == "auto"
    return _minimise(request, Goal(problem), [], GradientSearch() if is_a_start else request.search)


def _choose(request: Request, problem: Problem, roomiest: Floats, method: str) -> Choice:
    """From the weights with the most headroom to those for the objective and the knob."""
    choice = Choice(roomiest, (), goal_of(request, problem, roomiest), method)
    if request.settled:
        return choice
    can_lower = choice.goal.allowed is not None and problem.worst(roomiest) <= 1 + ROUNDING
    if can_lower and not has_no_choice(problem):
        choice = _for_objective(request, choice)
    if request.knob is None:
        return choice
    return _for_knob(request, request.knob, choice, roomiest, can_lower)


def _for_objective(request: Request, start: Choice) -> Choice:
    roomiest, _, goal, method = start
    problem, weights = goal.problem, roomiest
    for _ in range(_MOST_TIGHTENINGS):
        if problem.base.policy.is_strict_order:
            found = improved_ranking(goal, roomiest)
            weights, method = min(found, roomiest, request.today, key=goal.score_of), "ranking"
        else:
            weights, method = _minimise(request, goal, [roomiest, weights], request.search)
        # A class that now gets less weight is also noisier than it was.
        tighter = goal_of(request, problem, roomiest, weights)
        if tighter.score_of(weights)[0] <= problem.resolution(weights):
            break
        goal = tighter
    return Choice(weights, (), goal, method)


def _for_knob(
    request: Request, knob: Knob, ideal: Choice, roomiest: Floats, can_lower: bool
) -> Choice:
    """The knob's plainest values near the `ideal` weights; today's, if those are better."""
    problem = ideal.goal.problem
    if can_lower:
        seed = None if request.search == "gradient" else request.simulation.seed
        settings = settings_for_goal(ideal.goal, knob, ideal.weights, roomiest, seed)
    else:
        settings = best_settings(problem, knob, ideal.weights, request.margin)
    judge = ideal.goal if can_lower else Goal(problem)
    current = knob.nearest(request.today, request.max_ratio)
    if np.allclose(knob.weights(current) / knob.weights(current).min(), request.today):
        settings = min(settings, current, key=lambda each: judge.score_of(knob.weights(each)))
    return ideal._replace(weights=knob.weights(settings), settings=settings)


def _minimise(
    request: Request, goal: Goal, starts: list[Floats], asked: Search | str
) -> tuple[Floats, str]:
    problem, equal = goal.problem, np.ones(request.today.size)
    points = [problem.point_of(each) for each in [*starts, request.today, equal]]
    method = choose_search(asked, goal, problem.weights_at(points[0]), request.simulation.seed)
    found = np.asarray(method.minimise(goal, points), dtype=float)
    if found.shape != equal.shape or not np.ptp(found) <= problem.span + 1e-9:
        raise InputError(
            f"Search {method.name!r} returned {found}; return one log-weight for each class, "
            "from 0 to goal.problem.span."
        )
    return problem.weights_at(min(found, *points, key=goal.score)), method.name
