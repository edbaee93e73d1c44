"""The `headroom` objective: the least worst ratio of latency to target, then the next worst."""

from collections.abc import Sequence

import numpy as np

from ....models import Workload
from ....models.support.arrays import Floats
from ...problem.goal import Goal
from ...problem.problem import Problem
from ...region.inversion import UnreachableError, weights_for_means
from ...region.polytope import Polytope
from .balance import balanced
from .surrogate import surrogate
from .trust_region import MOST_FOR_LINEAR_PROGRAM, descend, too_many_for_slopes

_MOST_LEVELS = 10
_MOST_FITS = 20
# With bounded weights the worst ratio can always be shaved a hair by starving everyone else, so
# the next worst would never count. It may cost the worst this much, if it gains far more.
_GIVE = 8e-4
_WORTH_IT = 0.01


def best_point(problem: Problem, starts: Sequence[Floats]) -> Floats:
    """A full search. The answer's worst ratio is no higher than that of any of `starts`."""
    if (found := _balanced_exactly(problem)) is not None:
        return problem.point_of(found)
    goal, candidates = Goal(problem), [np.zeros(problem.class_count), *starts]
    if not problem.has_derivatives:
        candidates.append(_follow_surrogate(problem, candidates[0]))
    point = min(candidates, key=goal.score)
    ceiling = goal.score(point)[1]
    if not problem.has_derivatives and not _is_level(problem, point):
        point = _balanced(problem, point)
    radius = 1.0 if problem.has_derivatives else 0.5
    point, pressure = descend(goal, point, radius)
    if pressure is not None and problem.class_count <= MOST_FOR_LINEAR_PROGRAM:
        point = _next_worst(goal, point, pressure, ceiling)
    return point


def refined_weights(problem: Problem, start: Floats) -> Floats:
    """Lower the worst ratio from weights that are already close."""
    if (found := _balanced_exactly(problem)) is not None:
        return found
    goal, point = Goal(problem), problem.point_of(start)
    if not problem.has_derivatives:
        point = min(point, _follow_surrogate(problem, point), key=goal.score)
        if _is_level(problem, point):
            return problem.weights_at(point)
    if too_many_for_slopes(problem):
        point = _balanced(problem, point)
    return problem.weights_at(descend(goal, point, radius=0.5)[0])


def _balanced_exactly(problem: Problem) -> Floats | None:
    """The global optimum, where allowed weights can give every class the same ratio."""
    case = problem.base
    is_linear = case.traits.closed_form and problem.has_derivatives
    if len(problem.cases) > 1 or not (is_linear and case.slas.of_responses.all()):
        return None
    assert isinstance(case.workload, Workload)
    targets = case.slas.mean_targets()
    tightest = Polytope(case.workload, case.policy).tightest(targets)
    if len(tightest.classes) < problem.class_count:
        return None
    try:
        weights = weights_for_means(case.workload, targets * tightest.factor, case.policy)
    except UnreachableError:
        return None
    return weights if weights.max() <= problem.max_ratio else None


def _spread(problem: Problem, point: Floats) -> float:
    worst = problem.worst_by_class(problem.weights_at(point))
    return float(np.ptp(np.log(worst[worst > 0])))


def _is_level(problem: Problem, point: Floats) -> bool:
    """Whether every class has the same worst ratio, so that one can gain only at another's cost."""
    weights = problem.weights_at(point)
    promised = problem.worst_by_class(weights).all()
    return bool(promised) and _spread(problem, point) <= 5 * problem.resolution(weights)


def _follow_surrogate(problem: Problem, point: Floats) -> Floats:
    """Solve a surrogate and fit it again there, for as long as the ratios draw together."""
    answers, moves = [], []
    while len(answers) < _MOST_FITS and not _is_level(problem, point):
        weights = problem.weights_at(point)
        answers.append(np.log(refined_weights(surrogate(problem, weights), weights)))
        moves.append(answers[-1] - point - np.mean(answers[-1] - point))
        # Anderson's method: the mix of the answers whose moves cancel best.
        mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-8)[0]
        mixed = answers[-1] - mix @ np.diff(answers, axis=0)
        trial = np.minimum(mixed - mixed.min(), problem.span)
        if len(answers) > 1 and _spread(problem, trial) >= _spread(problem, point):
            break
        point = trial
    return point


def _balanced(problem: Problem, point: Floats) -> Floats:
    """It takes one evaluation a round, however many classes there are, and crosses flat ground."""
    rounds = 80 if too_many_for_slopes(problem) else 20
    return problem.point_of(balanced(problem, problem.weights_at(point), rounds))


def _next_worst(goal: Goal, point: Floats, pressure: Floats, ceiling: float) -> Floats:
    """Hold the rows that set the worst ratio where they are, and lower the worst of the others."""
    caps = np.full(pressure.size, np.inf)
    for _ in range(_MOST_LEVELS):
        values, free = goal.rows(point), np.isinf(caps)
        blame = np.where(free, pressure, -1)
        held = blame >= 0.1 * blame.max()
        level = values[free].max()
        # A target that is met stays met.
        caps[held] = min(level + _GIVE, level / 2 if level <= 0 else np.inf, ceiling)
        free = np.isinf(caps)
        if not free.any():
            break
        trial, trial_pressure = descend(goal, point, 0.5, caps)
        assert trial_pressure is not None
        pressure = trial_pressure
        if values[free].max() - goal.rows(trial)[free].max() >= _WORTH_IT:
            point = trial
    return point
