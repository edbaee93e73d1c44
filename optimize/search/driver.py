"""The steps from a request to settings. They are the same for every kind of traffic and space.

First come the weights with the most headroom. They show how much room there is, and are the start
for the guards, the objective and a knob's legal values, and for the least speed and servers.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...models.support.arrays import Floats
from ...models.support.tasks import Tasks
from ..problem.drafts import CLOSE_CALL, MOST_CORRECTIONS, is_surprise
from ..problem.evaluator import Evaluator
from ..problem.guards import NEARLY_BEST
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.spaces import Configuration
from .servers import least_servers
from .spaces.explorer import Choice, Explorer
from .spaces.kinds import explorer_of
from .speed import SpeedNeeded, speed_needed

_SAFEST_MARGIN = 0.3
_HAIR = 0.002  # by which a correction may take an answer past its guards

Fewest = tuple[int, Configuration] | None


class Found(NamedTuple):
    """A search's outcome. If today's speed overloads, `choice` is for the `needed` speed.

    Attributes
    ----------
    count_servers
        It takes the chance to aim for, and whether today's servers reach it. It gives the fewest
        that do, with their weights; and their policy too, if the threads may be divided anew.
    choose_safer
        It chooses again, for a higher chance and margin.
    """

    request: Request
    choice: Choice
    needed: SpeedNeeded
    warnings: list[str]
    count_servers: Callable[[float, bool], Fewest]
    choose_safer: Callable[[], Choice]


def search(request: Request, tasks: Tasks) -> Found:
    """Choose the settings, and find the least speed and servers with which any meet the SLAs."""
    space = explorer_of(request)
    request = space.request
    speed = 1.5 * request.overload_speed if request.is_overloaded else request.speed
    evaluator = Evaluator.of(request, speed)
    problem, roomiest = _roomiest(space, evaluator.draft(evaluator.problem(speed)))
    find_speed = tasks.start(
        partial(speed_needed, space, evaluator, speed, problem.forked(), roomiest), is_long=True
    )
    count_servers = _server_counter(space, evaluator, problem.forked(), roomiest, tasks)
    if request.is_overloaded and problem.owners.size:
        needed, _ = find_speed()
        if math.isfinite(needed.value):
            # Nothing works at this speed, so give the weights for the speed that does.
            roomiest = needed.weights / needed.weights.min()
            problem = evaluator.draft(evaluator.problem(needed.value, for_speed=True))
            problem = problem.corrected_at(roomiest)

    def choose_safer() -> Choice:
        """Halfway to certainty; and halfway to the most room that there is, within reason."""
        margin = max(request.margin, min(1 - math.sqrt(problem.worst(roomiest)), _SAFEST_MARGIN))
        safer = replace(request, confidence=request.aim and (1 + request.aim) / 2, margin=margin)
        return _choose(explorer_of(safer), problem, roomiest)

    choice = _choose(space, problem, roomiest)
    return Found(request, choice, *find_speed(), count_servers, choose_safer)


def search_from(
    evaluator: Evaluator, start: Floats, rounds: int = Explorer.rounds
) -> tuple[Floats, Choice]:
    """A quick search at today's speed, from weights that are near: the roomiest, and the choice.

    If the problem is rough, its objective gets at most so many `rounds`.
    """
    request, problem = evaluator.request, evaluator.draft(evaluator.problem())
    is_stepped = problem.is_rough and not request.objective.custom
    space = explorer_of(replace(request, search="auto" if is_stepped else "gradient"), rounds)
    roomiest = space.refined(problem, start)
    if (problem := problem.corrected_at(roomiest)).is_corrected:  # one correction must do
        return roomiest, space.choose(problem, roomiest, None)
    return roomiest, _choose(space, problem, roomiest)


def _roomiest(space: Explorer, problem: Problem) -> tuple[Problem, Floats]:
    """The weights with the most headroom, and the problem with any corrections that they took."""
    request, weights = space.request, space.roomiest(problem)
    # The answer will give today's figures anyway, so they make the first correction.
    problem = problem.corrected_at(request.settled.weights if request.settled else request.today)
    for _ in range(MOST_CORRECTIONS if problem.is_corrected else 0):
        problem = problem.corrected_at(weights)
        before, weights = problem.worst(weights), space.refined(problem, weights)
        if not is_surprise(before, problem, weights):
            break
    if problem.is_corrected and abs(problem.worst(weights) - 1) < CLOSE_CALL:
        return problem.real, space.refined(problem.real, weights)
    return problem, weights


def _choose(space: Explorer, problem: Problem, roomiest: Floats) -> Choice:
    """Choose again while the answer's real figures, or their noise, are not what was assumed.

    A class that gets less weight is also noisier than it was, and needs more room. The last choice
    is made on the real problem.
    """
    near = None
    for _ in range(MOST_CORRECTIONS - 1):
        settled, guards = space.choose(problem, roomiest, near)
        problem = problem.corrected_at(settled.weights)
        checked, weights = guards.problem.corrected_like(problem), settled.weights
        expected = guards.problem.worst(weights)
        choice = Choice(settled, guards._replace(problem=checked))
        is_kept = checked.worst(weights) <= max(expected, 1 + _HAIR) and _has_room(problem, choice)
        if is_kept and (near is not None or not is_surprise(expected, checked, weights)):
            return choice
        near = weights
    return space.choose(problem.real, roomiest, near)


def _has_room(problem: Problem, choice: Choice) -> bool:
    """Whether it keeps as much room for its own noise as the safest weights would."""
    room = 1 - problem.room_for_noise(choice.weights)
    allowed = np.maximum(room, problem.worst(choice.guards.safest)) * (1 + NEARLY_BEST)
    return problem.guarded(allowed).holds(choice.weights)


def _server_counter(
    space: Explorer, evaluator: Evaluator, today: Problem, start: Floats, tasks: Tasks
) -> Callable[[float, bool], Fewest]:
    """The likeliest count is begun at once, beside the other searches."""
    request = evaluator.request
    usual_aim, servers = request.confidence or 0.0, request.cases[0].policy.servers

    @cache
    def count(aim: float, is_met: bool | None) -> Fewest:
        return least_servers(space.sizer(evaluator, today, start, aim), is_met)

    begun = tasks.start(partial(count, usual_aim, None))

    def checked(aim: float, is_met: bool) -> Fewest:
        found = begun()
        if aim == usual_aim and is_met == (found is not None and found[0] <= servers):
            return found
        return count(aim, is_met)

    return checked
