"""Find the least speed and its weights at once, at one evaluation a round."""

import math
from collections.abc import Callable

import numpy as np

from ....models.support.arrays import Floats
from ...problem.problem import Problem
from ..capacity import Axis
from .balance import Steps, above_the_unprotected, common_level, gain_factors

_ROUNDS = 20
_LONGEST_STEP = 0.1  # in the logarithm of the spare speed
_NEAR = 0.004  # of the ratios to 1


def together(
    problem_at: Callable[[float], Problem], axis: Axis, speed: float, start: Floats
) -> tuple[float, Floats]:
    """The weights even out the ratios, while the speed brings their common level to 1."""

    def promise(found: tuple[float, Floats]) -> float:
        """Where these weights would just meet the SLAs, by a guess that errs on the safe side."""
        excess = math.log(problem_at(found[0]).worst(found[1]))
        return math.log(found[0] - axis.floor) + excess * (1 if excess > 0 else 0.05)

    steps = Steps(problem_at(speed), above_the_unprotected(problem_at(speed), start))
    gain, previous = 1 / -axis.slope, 0.0
    best, least = (speed, start), promise((speed, start))
    for _ in range(_ROUNDS):
        problem, weights = problem_at(speed), steps.weights
        ratios = problem.worst_by_class(weights)
        if (promised := promise((speed, weights))) < least:
            best, least = (speed, weights), promised
        level = common_level(problem, weights, ratios)
        if steps.even_out(ratios) < _NEAR and abs(level) < 2 * _NEAR:
            break
        gain *= float(gain_factors(np.array(level), np.array(previous)))
        step, previous = min(max(gain * level, -_LONGEST_STEP), _LONGEST_STEP), level
        speed = min(max(axis.scaled(speed, step), axis.least), axis.most)
    return best
