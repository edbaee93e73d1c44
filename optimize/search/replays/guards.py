"""How much safety the weights can have. It comes before any objective, and before plainness.

First the SLAs must hold on the log itself. Then comes the chance that they hold in another period:
the one aimed for, or else nearly the most there is. Then comes the margin.
"""

from typing import NamedTuple

import numpy as np

from ....models.support.arrays import Floats
from ...problem.goal import Goal
from ...problem.guarded import Guarded
from ...problem.problem import Problem
from ...problem.slas import ROUNDING
from ..balance import Steps, best_spread
from ..headroom import has_no_choice
from .order import best_order

NEARLY_AS_LIKELY = 0.01
_ROUNDS = 10


class Guards(NamedTuple):
    """The problem with the guards that can be kept, and weights that keep them."""

    problem: Guarded
    safest: Floats


def guards_for(problem: Problem, roomiest: Floats, aim: float, margin: float) -> Guards:
    """From the weights with the most headroom, which must meet the SLAs on the log."""
    safest, confidence = roomiest, 0.0
    if aim and problem.chance(roomiest) is not None:
        safest = _likeliest(problem, roomiest, aim)
        chance = problem.chance(safest) or 0.0
        confidence = aim if chance >= aim else max(chance - NEARLY_AS_LIKELY, 0.0)
    wanted = 1 - np.maximum(margin, room_for_noise(problem, safest))
    worst = problem.worst(safest)
    reached = problem.ratios(safest) if worst <= 1 - margin else worst
    return Guards(Guarded.of(problem, np.maximum(wanted, reached), confidence), safest)


def risk_of(problem: Problem, weights: Floats, aim: float) -> tuple[float, float]:
    """How far the SLAs are missed on the log, and then how far the chance falls short of `aim`."""
    chance = problem.chance(weights) if aim else None
    if (miss := problem.worst(weights) - 1) > ROUNDING:
        return miss, 1
    return 0, 0 if chance is None else max(aim - chance, 0)


def room_for_noise(problem: Problem, weights: Floats) -> Floats:
    """The share of each target to keep free, for sampled figures to pass their final check."""
    room = []
    for case in problem.cases:
        latencies = case.latencies(weights)
        ratios = np.clip(case.slas._search_ratios(latencies), 1e-30, 1e30)
        noise = case.slas.ratio_bounds(latencies)[:, 1] / ratios - 1
        # A few replays give a far wider interval than the check will have.
        is_few = latencies.details.get("replays", np.inf) < 5
        room.append(np.clip(noise * (0.5 if is_few else 2), 0, 0.2))
    return np.concatenate(room)


def _likeliest(problem: Problem, roomiest: Floats, aim: float) -> Floats:
    """Weights that meet the SLAs on the log, with a chance of `aim` or the most that was found."""
    allowed = np.maximum(1 - room_for_noise(problem, roomiest), problem.worst(roomiest))

    def chance(weights: Floats) -> float:
        return problem.chance(weights) or 0.0

    def at_its_chance(weights: Floats) -> Guarded:
        """At the chance that the weights have, the classes most at risk stand out."""
        return Guarded.of(problem, allowed, min(max(chance(weights) + 0.02, 0.5), aim))

    def score(weights: Floats) -> tuple[bool, float, float]:
        is_unlikely = -min(chance(weights), aim)
        misses = (problem.ratios(weights) > allowed + ROUNDING).any()
        return bool(misses), is_unlikely, at_its_chance(weights).worst(weights)

    best = roomiest
    if has_no_choice(problem) or chance(best) >= aim:
        return best
    if problem.base.policy.is_strict_order:
        return min(best, best_order(Goal(at_its_chance(best)), best, _ROUNDS), key=score)
    steps = Steps(problem, best)
    for _ in range(_ROUNDS):
        if steps.even_out(at_its_chance(steps.weights).worst_by_class(steps.weights)) < 0.005:
            break
        if chance(best := min(best, steps.weights, key=score)) >= aim:
            return best
    return best_spread(problem, best, lambda weights: score(weights)[:2])
