"""The fewest servers with which settings are found that meet the SLAs."""

import math
from dataclasses import replace

from ...models import InputError, NotCoveredError, Trace
from ...models.policies.policy import MAX_SERVERS
from ...models.support.arrays import Floats
from ..problem.evaluator import Evaluator
from ..problem.guarded import Guarded
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.slas import ROUNDING
from .refine import quickly_refined, quickly_rounded
from .replays.guards import room_for_noise

_HOPELESS = 1e30
_IDLE = 0.3  # the load under which more servers that gain nothing will never do


def least_servers(
    evaluator: Evaluator,
    weights: Floats,
    aim: float,
    today: tuple[Problem, bool | None],
) -> tuple[int, Floats] | None:
    """The number, and weights for it; `None` if none was found.

    Servers keep today's speed, and scenarios keep their proportion.

    `weights` are where each search starts, and `aim` is the chance that a log's SLAs must have.
    `today` is the problem at today's servers, and whether its SLAs are met if that is known.
    """
    request, (problem, is_met) = evaluator.request, today
    servers = request.cases[0].policy.servers
    ratio = _HOPELESS
    if not request.is_overloaded:
        ratio, weights = _best_ratio(request, problem, weights, aim)
    if is_met is not None:
        ratio = min(ratio, 1) if is_met else max(ratio, 1.01)
    ratios, weights_on = {servers: ratio}, {servers: weights}
    try:
        while (servers := _next_to_try(request, ratios)) is not None:
            ratios[servers] = _HOPELESS
            if problem := _with_servers(evaluator, servers):
                ratios[servers], weights = _best_ratio(request, problem, weights, aim)
                weights_on[servers] = weights
    except (InputError, ArithmeticError):  # the user's model does not cover so many
        pass
    least = min((count for count, each in ratios.items() if each <= 1 + ROUNDING), default=None)
    return None if least is None else (least, weights_on[least])


def _best_ratio(
    request: Request, problem: Problem, start: Floats, aim: float
) -> tuple[float, Floats]:
    """The worst ratio, which is 1 or less if the SLAs are met; and the weights to go on from."""
    if aim:
        problem.chance(start)  # first, since one replay then serves both
    guarded = Guarded.of(problem, 1 - room_for_noise(problem, start) / 2, aim)
    ideal = start
    if not request.settled and guarded.worst_by_class(start).min() <= 1:  # else none can give way
        ideal = quickly_refined(guarded, start, enough=1)
    if request.knob and not request.settled and guarded.worst(ideal) <= 1 + ROUNDING:
        return guarded.worst(quickly_rounded(guarded, request.knob, ideal, enough=1)), ideal
    return guarded.worst(ideal), ideal if guarded.worst(ideal) < 2 else start


def _with_servers(evaluator: Evaluator, servers: int) -> Problem | None:
    """`None` if they cannot keep up with the work."""
    request = evaluator.request
    if any(servers < len(case.policy.pools) for case in request.cases):
        return None
    variant = request.on_servers(servers)
    if variant.is_overloaded:
        return None
    activity = f"Trying {servers:,} server{'s' if servers > 1 else ''}"
    if all(isinstance(case.traffic, Trace) for case in variant.cases):
        return evaluator.changed(cases=variant.cases).problem(activity=activity)
    if request.cases[0].traits.grows_with_load:
        variant = replace(variant, model="auto")  # which keeps to it only while it is quick
    try:
        return Evaluator.of(variant).problem(activity=activity)
    except NotCoveredError:
        if not request.cases[0].traits.plain_queue:
            raise
        return Evaluator.of(replace(variant, model="auto")).problem(activity=activity)


def _next_to_try(request: Request, ratios: dict[int, float]) -> int | None:
    """Between the most that miss and the fewest that meet; `None` when the search is over."""
    meets = min((n for n, ratio in ratios.items() if ratio <= 1 + ROUNDING), default=None)
    misses = max((n for n in ratios if meets is None or n < meets), default=0)
    if meets is None:
        if misses >= MAX_SERVERS or _gains_nothing(request, ratios):
            return None
        least = max(misses + 1, round(misses * (1 + 0.05 * (len(ratios) - 1) ** 2)))
        return min(max(_guess(request, ratios), least), max(4 * misses, least), MAX_SERVERS)
    if meets - misses <= 1:
        return None
    if len(ratios) % 4 == 0:
        return (misses + meets) // 2
    return min(max(_guess(request, ratios), misses + 1), meets - 1)


def _guess(request: Request, ratios: dict[int, float]) -> int:
    """The ratio falls about as a power of the spare servers; this is where it would reach 1."""
    busy = request.busy_servers
    known = [
        (math.log(servers - busy), math.log(ratio))
        for servers, ratio in ratios.items()
        if servers > busy and ratio < _HOPELESS
    ]
    if not known:
        return math.ceil(1.25 * busy)
    (spare, value), slope = known[-1], -1.0
    if len(known) > 1:
        slope = min((value - known[-2][1]) / (spare - known[-2][0]), -0.2)
    return math.ceil(busy + math.exp(spare - min(max(value / slope, -2), 2)))


def _gains_nothing(request: Request, ratios: dict[int, float]) -> bool:
    """As when a job's own size is over its target, or a class cannot use another server."""
    most = max(ratios)
    fewer = [servers for servers in ratios if servers <= most / 2]
    if not fewer or request.busy_servers > _IDLE * most:
        return False
    return ratios[most] >= 0.99 * ratios[max(fewer)]
