"""From the weights with the most headroom on a log to the answer: guards, objective, and knob."""

from dataclasses import replace

import numpy as np

from ....models.support.arrays import Floats, Integers
from ...knobs import Knob, Ladder
from ...problem.goal import Goal
from ...problem.guarded import Guarded
from ...problem.problem import Problem
from ...problem.request import Request
from ...problem.slas import ROUNDING
from ..choice import Choice, minimise, todays_settings
from ..headroom import has_no_choice
from ..least_spread import least_spread
from ..refine import refined_weights
from . import legal
from .guards import NEARLY_AS_LIKELY, Guards, guards_for, risk_of
from .order import best_order

_NEARLY_BEST = 0.01
_HALVINGS = 4


def choose(request: Request, problem: Problem, roomiest: Floats, method: str) -> Choice:
    """`method` is the name of the search that found `roomiest`."""
    if request.knob:
        return _for_knob(request, request.knob, problem, roomiest, method)
    if problem.worst(roomiest) > 1 + ROUNDING:
        return Choice(roomiest, (), _plain_goal(request, problem, roomiest), method, problem)
    guards = guards_for(problem, roomiest, request.search_aim, request.margin)
    if not request.objective.is_about_targets:
        return _for_objective(request, problem, guards, method)
    weights = guards.safest
    if request.objective.name == "plain" and problem.base.policy.is_weighted:
        weights = least_spread(_with_room_to_round(guards.problem, request.margin), weights)
    elif weights is not roomiest and problem.base.policy.is_weighted:
        weights = _nearest_guarded(problem, guards, roomiest)
    return Choice(weights, (), Goal(problem), method, problem)


def _nearest_guarded(problem: Problem, guards: Guards, roomiest: Floats) -> Floats:
    """Give up no more headroom than the chance needs."""
    if guards.problem.worst(roomiest) <= 1 + ROUNDING:
        return roomiest
    safe, unsafe = guards.safest, roomiest
    for _ in range(_HALVINGS):
        middle = np.sqrt(safe * unsafe)
        if guards.problem.worst(middle) <= 1 + ROUNDING:
            safe = middle
        else:
            unsafe = middle
    return min(guards.safest, safe / safe.min(), key=problem.worst)


def _plain_goal(request: Request, problem: Problem, roomiest: Floats) -> Goal:
    """With no guards, as where the SLAs are missed."""
    if request.objective.is_about_targets:
        return Goal(problem)
    return Goal(problem, request.objective, np.full(problem.owners.size, problem.worst(roomiest)))


def _for_objective(request: Request, problem: Problem, guards: Guards, method: str) -> Choice:
    goal = Goal(guards.problem, request.objective, np.ones(problem.owners.size))
    weights = guards.safest
    if problem.base.policy.is_strict_order:
        found = best_order(goal, weights)
        weights, method = min(found, weights, request.today, key=goal.score_of), "ranking"
    elif not has_no_choice(problem):
        weights, method = minimise(request, goal, [weights], request.search)
    return Choice(weights, (), goal, method, problem)


def _for_knob(
    request: Request, knob: Knob, problem: Problem, roomiest: Floats, method: str
) -> Choice:
    """A later ladder (nice levels that need privilege) is used only if it is clearly safer."""
    best, aim = None, request.search_aim
    for ladder in knob.ladders:
        narrower = replace(problem, max_ratio=min(problem.max_ratio, ladder.reach))
        found = _on_ladder(request, knob, ladder, narrower, roomiest, method)
        risk = risk_of(problem, found.weights, aim)
        if best is None or _is_clearly_less(risk, risk_of(problem, best.weights, aim)):
            best = found
        if risk == (0, 0) or found.weights.max() / found.weights.min() < ladder.reach / 2:
            break
    assert best is not None
    if current := todays_settings(request, knob):
        today = best._replace(weights=knob.weights(current), settings=current)
        best = min(best, today, key=lambda each: _rank(request, each))
    return best


def _on_ladder(
    request: Request, knob: Knob, ladder: Ladder, problem: Problem, roomiest: Floats, method: str
) -> Choice:
    if roomiest.max() > problem.max_ratio:
        roomiest = refined_weights(problem, problem.weights_at(problem.point_of(roomiest)))
    goal, worst = _plain_goal(request, problem, roomiest), problem.worst(roomiest)
    tried: list[Integers]
    if worst > 1 + ROUNDING:
        tried = legal.plainest(Guarded.of(problem, worst * (1 + _NEARLY_BEST), 0), ladder, roomiest)
    else:
        guards = guards_for(problem, roomiest, request.search_aim, request.margin)
        guards = guards._replace(problem=_with_room_to_round(guards.problem, request.margin))
        if request.objective.is_about_targets:
            tried = legal.plainest(guards.problem, ladder, guards.safest)
        else:
            ideal, _, goal, method, _ = _for_objective(request, problem, guards, method)
            tried = legal.lowest(goal, ladder, ideal, guards.safest)
        if problem.worst(ladder.weights[tried[0]]) > 1 + ROUNDING:
            tried += legal.closest(problem, ladder, roomiest)
    choices = [
        Choice(ladder.weights[rungs], knob.settings_at(rungs), goal, method, problem)
        for rungs in tried
    ]
    return min(choices, key=lambda each: _rank(request, each))


def _with_room_to_round(guarded: Guarded, margin: float) -> Guarded:
    """Where the best weights only just keep a guard, legal ones may keep a little less."""
    best = np.asarray(guarded.allowed)
    nearly_best = np.minimum(best * (1 + _NEARLY_BEST), best + 0.75 * (1 - best))
    return replace(guarded, allowed=np.where(best > 1 - margin, nearly_best, best))


def _is_clearly_less(risk: tuple[float, float], other: tuple[float, float]) -> bool:
    if other[0] > 0:
        return risk[0] == 0 or risk[0] < other[0] - _NEARLY_BEST
    return risk[0] == 0 and (risk[1] == 0 or risk[1] < other[1] - 2 * NEARLY_AS_LIKELY)


def _rank(request: Request, choice: Choice) -> tuple[float, ...]:
    """The smaller is the better choice. Chances that nearly keep the guard count as equal."""
    miss, shortfall = risk_of(choice.problem, choice.weights, request.search_aim)
    excess, level = choice.goal.score_of(choice.weights)
    is_guarded = isinstance(choice.goal.problem, Guarded) and excess == 0
    return miss, 0 if is_guarded else shortfall, excess, level
