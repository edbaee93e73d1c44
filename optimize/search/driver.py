"""The order in which the searches are used, from a request to a choice of settings.

First come the weights with the most headroom. They show how much room there is and how slow the
servers could be, and are the start for any other objective and for a knob's legal values.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models import NotCoveredError
from ...models.support.arrays import Floats
from ...models.support.tasks import Tasks
from ..knobs import Knob
from ..problem.confidence import raised_for_draws
from ..problem.evaluator import Evaluator
from ..problem.goal import Goal
from ..problem.guarded import Guarded
from ..problem.layouts import Layouts
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.slas import ROUNDING
from ..problem.spaces import Configuration, Weights
from .choice import Choice, minimise, todays_settings
from .headroom import has_no_choice
from .layouts.choice import LayoutChoice
from .least_servers import least_servers
from .least_speed import SpeedNeeded, Speeds, least_speed
from .least_spread import least_spread
from .legal_values import best_settings, closest_legal_weights, settings_for_goal
from .local import settle_point
from .priority_order import best_ranking, improved_ranking
from .protocol import GradientSearch, StepSearch
from .refine import refined_weights
from .replays.choice import choose as choose_for_log
from .replays.guards import room_for_noise
from .replays.order import best_order
from .replays.speed import least_speed_for_log

_MOST_TIGHTENINGS = 3
_FIRST_STEPS = 5
_SAFEST_MARGIN = 0.3


class Found(NamedTuple):
    """A search's outcome. If today's speed overloads, `choice` is for the `needed` speed.

    `count_servers` takes the chance to aim for, and whether today's servers reach it. It gives the
    fewest that do. `choose_safer` chooses again, for a higher chance and margin. Each count that
    it gives has its weights in `layouts`; and its policy too, if the threads may be divided anew.
    `layouts_tried` then counts the layouts on today's threads.
    """

    request: Request
    choice: Choice
    needed: SpeedNeeded
    warnings: list[str]
    count_servers: Callable[[float, bool], int | None]
    choose_safer: Callable[[], Choice]
    layouts: Mapping[int, Configuration]
    layouts_tried: int


def search(request: Request, tasks: Tasks) -> Found:
    """Choose the settings, and find the least speed and servers with which any meet the SLAs."""
    divided = None
    if isinstance(space := request.space, Layouts):
        chosen = LayoutChoice(request, space)
        request, divided = chosen.request, chosen if space.max_pools else None
    elif not isinstance(space, Weights):
        request = settle_point(request, space)
    speed = 1.5 * request.overload_speed if request.is_overloaded else request.speed
    evaluator = Evaluator.of(request, speed)
    problem = evaluator.problem(speed)
    # Searches that may run at once share no memory, so that their order cannot change an answer.
    for_speed, for_servers = (
        evaluator.problem(speed) if problem.has_replays else problem for _ in range(2)
    )
    # The speed is the longest search, so on a log it starts from the first few steps. Those are
    # remembered, and cost nothing the second time.
    near, method = _roomiest(request, problem, StepSearch(_FIRST_STEPS))
    find_speed = tasks.start(partial(speed_needed, evaluator, speed, for_speed, near), is_long=True)
    roomiest = _roomiest(request, problem, StepSearch())[0] if method == StepSearch.name else near
    if divided:
        count_servers, layouts = divided.count_threads, divided.fewest
    else:
        layouts = {}
        count_servers = _server_counter(evaluator, for_servers, roomiest, tasks, layouts)
    if request.is_overloaded and problem.owners.size:
        needed, _ = find_speed()
        if math.isfinite(needed.value):
            # Nothing works at this speed, so give the weights for the speed that does.
            problem, roomiest = evaluator.problem(needed.value, for_speed=True), needed.weights
    choose = partial(_choose, problem=problem, roomiest=roomiest / roomiest.min(), method=method)

    def choose_safer() -> Choice:
        """Halfway to certainty; and halfway to the most room that there is, within reason."""
        margin = max(request.margin, min(1 - math.sqrt(problem.worst(roomiest)), _SAFEST_MARGIN))
        return choose(
            replace(request, confidence=request.aim and (1 + request.aim) / 2, margin=margin)
        )

    choice, tried = choose(request), divided.tried if divided else 0
    return Found(request, choice, *find_speed(), count_servers, choose_safer, layouts, tried)


def _server_counter(
    evaluator: Evaluator,
    today: Problem,
    start: Floats,
    tasks: Tasks,
    settings: dict[int, Configuration],
) -> Callable[[float, bool], int | None]:
    """The likeliest count is begun at once, beside the other searches. Each adds to `settings`."""
    request = evaluator.request
    servers = request.cases[0].policy.servers

    def count(aim: float, is_met: bool | None) -> int | None:
        raised = raised_for_draws(aim, request.cases[0].policy)
        if (found := least_servers(evaluator, start, raised, (today, is_met))) is None:
            return None
        settings[found[0]] = Configuration(found[1])
        return found[0]

    begun = tasks.start(lambda: count(request.confidence or 0, None))

    def checked(aim: float, is_met: bool) -> int | None:
        found = begun()
        if aim == (request.confidence or 0) and is_met == (found is not None and found <= servers):
            return found
        return count(aim, is_met)

    return checked


def search_from(
    evaluator: Evaluator, start: Floats, rounds: int = StepSearch.rounds
) -> tuple[Floats, Choice]:
    """A quick search at today's speed, from weights that are near: the roomiest, and the choice.

    On a log, its objective gets at most so many `rounds`.
    """
    request, problem = evaluator.request, evaluator.problem()
    roomiest = start if request.settled else refined_weights(problem, start)
    is_stepped = problem.wants_few_steps and not request.objective.custom
    quick = replace(request, search=StepSearch(rounds) if is_stepped else "gradient")
    return roomiest, _choose(quick, problem, roomiest, "")


def goal_of(
    request: Request, problem: Problem, roomiest: Floats, near: Floats | None = None
) -> Goal:
    """Each SLA keeps the margin, or else the most that there is.

    A sampled answer also needs room to pass its check, by the noise at the weights `near`.
    """
    if request.objective.is_about_targets:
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
    request = evaluator.request
    knob = None if request.settled else request.knob
    if not problem.owners.size:
        return SpeedNeeded(request.overload_speed, None, problem.base.model.name, weights), []

    def guarded(plain: Problem) -> Problem:
        is_for_chance = request.confidence and plain.has_replays
        return Guarded.of(plain, 1.0, request.search_aim) if is_for_chance else plain

    speeds = Speeds(
        lambda at: guarded(evaluator.problem(at, for_speed=True)),
        request.overload_speed,
        (speed, guarded(problem), weights),
    )
    if problem.has_replays:
        return least_speed_for_log(request, speeds, weights), []
    try:
        found = least_speed(
            speeds,
            weights,
            refine=(lambda _, settled: settled) if request.settled else refined_weights,
            make_legal=knob and (lambda at, ideal: closest_legal_weights(at, knob, ideal)),
        )
    except NotCoveredError as error:
        if request.model == request.simulation.name:
            raise
        simulated = Evaluator.of(replace(request, model=request.simulation.name), speed)
        found, _ = speed_needed(simulated, speed, simulated.problem(speed, True), weights)
        return found, [
            "speed_needed was found by simulation, because the model could not answer at another "
            f"speed: {error}"
        ]
    return found, []


def _roomiest(request: Request, problem: Problem, for_log: StepSearch) -> tuple[Floats, str]:
    """The weights with the most headroom, legal or not, and the name of the search."""
    if request.settled:
        return request.settled.weights, "layouts" if isinstance(request.space, Layouts) else "local"
    if has_no_choice(problem) or not problem.owners.size:
        return np.ones(problem.class_count), "none"
    if problem.base.policy.is_strict_order:
        if problem.has_replays:
            by_need = problem.worst_by_class(np.ones(problem.class_count))
            found = best_order(Goal(problem), by_need)
        else:
            found = best_ranking(problem)
        return min(found, request.today, key=problem.worst), "ranking"
    method = request.search
    if method == "auto" and problem.wants_few_steps:
        method = for_log
    elif method == "auto" and not request.objective.is_about_targets:
        method = GradientSearch()  # these weights are only a start, so the quicker search will do
    return minimise(request, Goal(problem), [], method)


def _choose(request: Request, problem: Problem, roomiest: Floats, method: str) -> Choice:
    """From the weights with the most headroom to those for the objective and the knob."""
    if problem.has_replays and not request.settled:
        return choose_for_log(request, problem, roomiest, method)
    choice = Choice(roomiest, (), goal_of(request, problem, roomiest), method, problem)
    if request.settled:
        has_settings = request.knob and problem.base.policy.is_weighted
        return choice._replace(
            settings=tuple(map(round, roomiest.tolist())) if has_settings else ()
        )
    can_lower = choice.goal.allowed is not None and problem.worst(roomiest) <= 1 + ROUNDING
    if can_lower and not has_no_choice(problem):
        choice = _for_objective(request, choice)
    if request.knob is None:
        return _made_plain(request, choice) if request.objective.name == "plain" else choice
    return _for_knob(request, request.knob, choice, roomiest, can_lower)


def _made_plain(request: Request, choice: Choice) -> Choice:
    problem, roomiest = choice.problem, choice.weights
    if problem.worst(roomiest) > 1 or not problem.base.policy.is_weighted:
        return choice
    room = np.maximum(request.margin, room_for_noise(problem, roomiest))
    # A class that cannot keep the margin keeps nearly as much as it can.
    best = problem.ratios(roomiest)
    allowed = np.maximum(1 - room, best + np.minimum(0.01, (1 - best) / 4))
    return choice._replace(weights=least_spread(Guarded.of(problem, allowed, 0), roomiest))


def _for_objective(request: Request, start: Choice) -> Choice:
    roomiest, _, goal, method, problem = start
    weights = roomiest
    for _ in range(_MOST_TIGHTENINGS):
        if problem.base.policy.is_strict_order:
            found = improved_ranking(goal, roomiest)
            weights, method = min(found, roomiest, request.today, key=goal.score_of), "ranking"
        else:
            weights, method = minimise(request, goal, [roomiest, weights], request.search)
        # A class that now gets less weight is also noisier than it was.
        tighter = goal_of(request, problem, roomiest, weights)
        if tighter.score_of(weights)[0] <= problem.resolution(weights):
            break
        goal = tighter
    return Choice(weights, (), goal, method, problem)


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
    if current := todays_settings(request, knob):
        settings = min(settings, current, key=lambda each: judge.score_of(knob.weights(each)))
    return ideal._replace(weights=knob.weights(settings), settings=settings)
