"""Search a draft, evaluate the answer for real, and search again if that was a surprise."""

import math
from collections.abc import Callable

from ...models.support.arrays import Floats
from ..problem.problem import Problem

MOST_CORRECTIONS = 3
_LEAST_SURPRISE = 0.01


def is_surprise(expected: float, problem: Problem, weights: Floats) -> bool:
    """Whether the worst ratio differs from the one `expected` by more than its noise."""
    error = abs(math.log(problem.worst(weights) / expected))
    return error > max(_LEAST_SURPRISE, problem.noise(weights) / 4)


def corrected(
    problem: Problem,
    start: Floats,
    improve: Callable[[Problem, Floats], Floats],
    enough: float = 0.0,
) -> tuple[Problem, Floats]:
    """The problem with its corrections, and the best weights that `improve` found from `start`.

    If a worst ratio of `enough` will do, weights that miss it on the draft are not evaluated.
    """
    tried = []
    for _ in range(MOST_CORRECTIONS):
        tried.append(start := improve(problem, start))
        expected = problem.worst(start)
        if enough and expected > enough:
            break
        problem = problem.corrected_at(start)
        if problem.worst(start) <= enough or not (enough or is_surprise(expected, problem, start)):
            break
    return problem, min(tried, key=problem.worst)
