"""The least speed for a log. The speed and the weights move together, at one replay a round."""

import math

import numpy as np

from ....models.support.arrays import Floats
from ...problem.request import Request
from ..balance import Steps, above_the_unprotected, common_level, gain_factors
from ..headroom import has_no_choice
from ..least_speed import SpeedNeeded, Speeds
from ..refine import quickly_refined, quickly_rounded, spread_for_chance

_ROUNDS = 20
_TURNS = 3
_LONGEST_STEP = 0.1  # in the logarithm of the speed
_NEAR = 0.004  # of the ratios to 1


def least_speed_for_log(request: Request, speeds: Speeds, weights: Floats) -> SpeedNeeded:
    """From `weights` that give the most headroom at the first speed."""
    today = speeds.problem(speeds.start)
    spare = speeds.root(lambda _: weights, speeds.start, rough=0.15 / speeds.tolerance)
    if spare is None:
        return speeds.answer(None, weights)
    if not (request.settled or has_no_choice(today)):
        search = _in_turns if today.base.policy.is_strict_order else _together
        spare, weights = search(speeds, spare, weights)
    if request.knob and not request.settled:
        weights = quickly_rounded(speeds.problem(spare), request.knob, weights)
    return speeds.answer(speeds.root(lambda _: weights, spare), weights)


def _together(speeds: Speeds, spare: float, start: Floats) -> tuple[float, Floats]:
    """The weights even out the ratios, while the speed brings their common level to 1."""
    problem = speeds.problem(spare)
    steps = Steps(problem, above_the_unprotected(problem, start))
    gain, previous = 1 / -speeds.slope, 0.0
    best = (_promise(speeds, spare, start), spare, start)
    for _ in range(_ROUNDS):
        problem, weights = speeds.problem(spare), steps.weights
        ratios = problem.worst_by_class(weights)
        best = min(best, (_promise(speeds, spare, weights), spare, weights), key=lambda e: e[0])
        level = common_level(problem, weights, ratios)
        if steps.even_out(ratios) < _NEAR and abs(level) < 2 * _NEAR:
            break
        gain *= float(gain_factors(np.array(level), np.array(previous)))
        spare += min(max(gain * level, -_LONGEST_STEP), _LONGEST_STEP)
        spare, previous = min(max(spare, speeds.limits[0]), speeds.limits[1]), level
    return best[1], spread_for_chance(speeds.problem(best[1]), best[2])


def _promise(speeds: Speeds, spare: float, weights: Floats) -> float:
    """Where these weights would just meet the SLAs, by a guess that errs on the safe side."""
    excess = math.log(speeds.problem(spare).worst(weights))
    return spare + excess * (1 if excess > 0 else 0.05)


def _in_turns(speeds: Speeds, spare: float, weights: Floats) -> tuple[float, Floats]:
    """The least speed for this order, then a better order at that speed, and so on."""
    for _ in range(_TURNS):
        found = speeds.root(lambda _, fixed=weights: fixed, spare, rough=10)
        problem = speeds.problem(spare := spare if found is None else found)
        better = quickly_refined(problem, weights)
        if problem.worst(better) >= problem.worst(weights):
            break
        weights = better
    return spare, weights
