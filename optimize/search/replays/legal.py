"""A knob's legal values for a log, in a few dozen replays. The problem's ratios may be up to 1."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....models.support.arrays import Floats, Integers
from ...knobs import Ladder
from ...problem.goal import Goal
from ...problem.problem import Problem
from ...problem.slas import ROUNDING
from ..legal_values import is_allowed, roundings

_CLIMBS = 16
_MANY_CLASSES = 30  # with more, a long climb seldom ends
_REPAIRS = 5
_NEIGHBOURS = 12
_PLACES_ON_LINE = 24
_NEARLY_AS_LOW = 2e-3


def plainest(problem: Problem, ladder: Ladder, ideal: Floats) -> list[Integers]:
    """The plainest rungs found that hold, given weights that do; or else the near misses."""
    holds = _holds(problem, ladder)
    rungs = lowest_rungs = np.zeros(ideal.size, dtype=np.int64)
    climbs = _CLIMBS if ideal.size <= _MANY_CLASSES else _CLIMBS // 2
    # Where a weight helps only its own class, a climb ends at the smallest values that work.
    for rungs in itertools.islice(_climb(problem, ladder, lowest_rungs), climbs):
        if holds(rungs):
            return [rungs]
    for options in (_towards(problem, ladder, rungs, ideal), _finer(problem, ladder, ideal)):
        if options and holds(options[-1]):
            return [_first(options, holds)]
    return closest(problem, ladder, ideal)


def closest(
    problem: Problem, ladder: Ladder, ideal: Floats, repairs: int = _REPAIRS
) -> list[Integers]:
    """Rungs near `ideal` that hold, plain or not; or else all that were tried."""
    holds, tried = _holds(problem, ladder), []
    steps = _climb(problem, ladder, _finer(problem, ladder, ideal)[-1], may_lower=True)
    for rungs in itertools.islice(steps, repairs + 1):
        if holds(rungs):
            return [rungs]
        tried.append(rungs)
    return tried


def lowest(goal: Goal, ladder: Ladder, ideal: Floats, safest: Floats) -> list[Integers]:
    """The same for an objective, whose best weights are `ideal`."""
    problem, holds = goal.problem, _holds(goal.problem, ladder)

    def score(rungs: Integers) -> tuple[float, float]:
        is_legal = is_allowed(problem, ladder, rungs)
        return goal.score_of(ladder.weights[rungs]) if is_legal else (np.inf, np.inf)

    tried = closest(problem, ladder, ideal)
    if not holds(tried[0]):
        tried += closest(problem, ladder, safest)
    if not holds(best := min(tried, key=score)):
        return tried
    best = _downhill(best, ladder, score)
    level = score(best)[1] + _NEARLY_AS_LOW
    options = [*_finer(problem, ladder, ladder.weights[best]), best]
    return [_first(options, lambda rungs: score(rungs) <= (0, level))]


def _holds(problem: Problem, ladder: Ladder) -> Callable[[Integers], bool]:
    return lambda rungs: problem.worst(ladder.weights[rungs]) <= 1 + ROUNDING


def _first(options: Sequence[Integers], is_good: Callable[[Integers], bool]) -> Integers:
    """By halving. The last option must be good; so is the answer, though an earlier one may be."""
    return options[bisect.bisect_left(options, True, hi=len(options) - 1, key=is_good)]


def _climb(
    problem: Problem, ladder: Ladder, rungs: Integers, may_lower: bool = False
) -> Iterator[Integers]:
    """`rungs`, and then each class that misses raised: by a rung, or further if it misses by far.

    With `may_lower`, where there is no room above, the classes that do not miss go down instead.
    """
    while True:
        yield (tidied := ladder.tidy(rungs))
        ratios = problem.worst_by_class(ladder.weights[tidied])
        misses = ratios > 1 + ROUNDING
        # A latency seldom falls faster than the weight rises, so this does not overshoot.
        far = np.searchsorted(ladder.weights, ladder.weights[rungs] * ratios**0.7) - 1
        moved = np.where(misses, np.maximum(ladder.above(rungs), far), rungs)
        if ladder.geometric:
            moved -= moved.min()
        if may_lower and not is_allowed(problem, ladder, moved):
            moved = np.where(misses, rungs, np.maximum(2 * rungs - ladder.above(rungs), 0))
        is_stuck = np.array_equal(ladder.tidy(moved), tidied) and (ladder.geometric or may_lower)
        if is_stuck or not is_allowed(problem, ladder, moved):
            return
        rungs = moved


def _towards(problem: Problem, ladder: Ladder, rungs: Integers, ideal: Floats) -> list[Integers]:
    """Legal values on the way from `rungs` to the ratios of `ideal`."""
    start = ladder.weights[rungs] / ladder.weights[rungs].min()
    between = np.sqrt(ladder.weights[1:] * ladder.weights[:-1]) / ladder.weights[0]
    line = np.geomspace(start, ideal / ideal.min(), _PLACES_ON_LINE)[1:]
    options = (ladder.tidy(np.searchsorted(between, each / each.min())) for each in line)
    distinct = {each.tobytes(): each for each in options if is_allowed(problem, ladder, each)}
    return list(distinct.values())


def _finer(problem: Problem, ladder: Ladder, ideal: Floats) -> list[Integers]:
    """Ever closer roundings. On a geometric ladder they are all much alike, so one will do."""
    found = roundings(problem, ladder, ideal)
    if not ladder.geometric:
        return found
    nearest = min(found, key=lambda each: np.ptp(np.log(ladder.weights[each] / ideal)))
    return [ladder.tidy(nearest - nearest.min())]


def _downhill(rungs: Integers, ladder: Ladder, score: Callable[[Integers], Any]) -> Integers:
    """Move one class at a time, for as long as that gains. Only a few classes can afford it."""
    moves = np.vstack([sign * np.eye(rungs.size, dtype=np.int64) for sign in (-1, 1)])
    if len(moves) > _NEIGHBOURS:
        return rungs
    place = failures = 0
    for _ in range(_NEIGHBOURS):
        trial = rungs + moves[place % len(moves)] * (ladder.above(rungs) - rungs)
        if score(trial) < score(rungs):
            rungs, failures = trial, 0
        else:
            place, failures = place + 1, failures + 1
        if failures == len(moves):
            break
    return rungs
