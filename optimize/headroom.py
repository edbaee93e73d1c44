"""The `headroom` objective: the least worst ratio of latency to target, then the next worst."""

import math
from collections.abc import Sequence

import numpy as np

from ..models import Exact, Exponential, JobClass, Policy, Workload
from ..models.arrays import Floats
from .inversion import UnreachableError, weights_for_means
from .polytope import Polytope
from .problem import Problem
from .ranking import best_ranking
from .slas import Slas
from .steps import Step, linear_program_step, pivoting_step

_MOST_FOR_DIFFERENCES = 40
_MOST_FOR_LINEAR_PROGRAM = 100
_MOST_LEVELS = 10
_MOST_FITS = 20
# With bounded weights the worst ratio can always be shaved a hair by starving everyone else, so
# the next worst would never count. It may cost the worst this much, if it gains far more.
_GIVE = 8e-4
_WORTH_IT = 0.01


def best_weights(problem: Problem, starts: Sequence[Floats] = ()) -> Floats:
    """A full search. The answer's worst ratio is no higher than that of any of `starts`."""
    if (found := _without_search(problem)) is not None:
        return found
    candidates = [np.zeros(problem.class_count)]
    candidates += [_within_span(problem, each) for each in starts]
    if not problem.has_derivatives:
        candidates.append(_follow_lookalike(problem, candidates[0]))
    point = min(candidates, key=lambda each: problem.log_ratios(each).max())
    ceiling = problem.log_ratios(point).max()
    if not problem.has_derivatives and not _is_level(problem, point):
        point = _balance(problem, point, first_step=0.5)
    point, pressure = _descend(problem, point, radius=1.0 if problem.has_derivatives else 0.5)
    if pressure is not None and problem.class_count <= _MOST_FOR_LINEAR_PROGRAM:
        point = _next_worst(problem, point, pressure, ceiling)
    return problem.weights_at(point)


def refined_weights(problem: Problem, start: Floats) -> Floats:
    """Lower the worst ratio from weights that are already close."""
    if (found := _without_search(problem)) is not None:
        return found
    point = _within_span(problem, start)
    if not problem.has_derivatives and problem.is_smooth(start):
        followed = _follow_lookalike(problem, point)
        point = min(point, followed, key=lambda each: problem.log_ratios(each).max())
        if _is_level(problem, point):
            return problem.weights_at(point)
    if _too_many_for_slopes(problem):
        point = _balance(problem, point, first_step=0.2)
    return problem.weights_at(_descend(problem, point, radius=0.5)[0])


def _without_search(problem: Problem) -> Floats | None:
    if problem.policy.rule.weights == "rank":
        return best_ranking(problem)
    if not problem.policy.is_weighted or problem.class_count == 1 or problem.max_ratio == 1:
        return np.ones(problem.class_count)
    if isinstance(problem.model, Exact) and problem.has_derivatives:
        assert isinstance(problem.workload, Workload)
        return _balanced_exactly(problem, problem.workload)
    return None


def _balanced_exactly(problem: Problem, workload: Workload) -> Floats | None:
    """The global optimum, where allowed weights can give every class the same ratio."""
    targets = problem.slas.mean_targets()
    tightest = Polytope(workload, problem.policy).tightest(targets)
    if len(tightest.classes) < problem.class_count:
        return None
    try:
        weights = weights_for_means(workload, targets * tightest.factor, problem.policy)
    except UnreachableError:
        return None
    return weights if weights.max() <= problem.max_ratio else None


def _within_span(problem: Problem, weights: Floats) -> Floats:
    point = np.log(weights / weights.min())
    return point * min(1, problem.span / max(point.max(), 1e-300))


def _is_level(problem: Problem, point: Floats) -> bool:
    """Whether every class has the same worst ratio, so that one can gain only at another's cost."""
    values = problem.slas.worst_by_class(problem.log_ratios(point))
    return values.min() >= values.max() - 5 * problem.resolution(problem.weights_at(point))


def _follow_lookalike(problem: Problem, point: Floats) -> Floats:
    """Solve a lookalike, fit it again there, and so on: one evaluation a round for any classes."""
    point = _lookalike_answer(problem, point)
    moves, answers = [], []
    for _ in range(_MOST_FITS * problem.is_smooth(problem.weights_at(point))):
        if _is_level(problem, point):
            break
        answers.append(_lookalike_answer(problem, point))
        moves.append(answers[-1] - point - np.mean(answers[-1] - point))
        # Anderson's method: the mix of the answers whose moves cancel best.
        mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-8)[0]
        mixed = answers[-1] - mix @ np.diff(answers, axis=0)
        trial = np.minimum(mixed - mixed.min(), problem.span)
        spreads = [np.ptp(_promised(problem, each)) for each in (point, trial)]
        if spreads[1] >= spreads[0]:
            break
        point = trial
    return point


def _promised(problem: Problem, point: Floats) -> Floats:
    values = problem.slas.worst_by_class(problem.log_ratios(point))
    return values[np.isfinite(values)]


def _lookalike_answer(problem: Problem, point: Floats) -> Floats:
    """The exact answer to a simple system, whose ratios at `point` are those of the problem."""
    names, sizes = problem.workload.names, problem.workload.mean_sizes
    loads = problem.workload.loads / problem.policy.servers
    if not (np.isfinite(loads).all() and (loads > 0).all()):
        return np.zeros(len(names))
    rates = loads * min(1, 0.95 / loads.sum()) / sizes
    lookalike = Workload(map(JobClass, names, rates, map(Exponential, sizes)))
    policy = Policy("dros" if problem.policy.runs_to_completion else "dps")
    weights = problem.weights_at(point)
    ratios = problem.slas.worst_by_class(problem.ratios(weights))
    means = Exact().evaluate(lookalike, policy, weights).means
    rows = zip(names, means, ratios, strict=True)
    slas = Slas(names, {name: {"mean": mean / ratio} for name, mean, ratio in rows if ratio > 0})
    easier = Problem(lookalike, policy, slas, Exact(), problem.max_ratio)
    return np.log(refined_weights(easier, weights))


def _too_many_for_slopes(problem: Problem) -> bool:
    return not problem.has_derivatives and problem.class_count > _MOST_FOR_DIFFERENCES


def _balance(problem: Problem, point: Floats, first_step: float) -> Floats:
    """Raise the classes that are worse off than average and lower the rest.

    Only signs are used, so this crosses flat and rough ground, at one evaluation a round however
    many classes there are. A class's step halves whenever it turns back.
    """
    rounds, finest = (80, 0.005) if _too_many_for_slopes(problem) else (20, 0.1)
    best, steps = point, np.full(point.size, first_step)
    previous = np.zeros(point.size)
    for _ in range(rounds):
        values = problem.slas.worst_by_class(problem.log_ratios(point))
        movable = np.isfinite(values) & ((point > 0) | (values == values.max()))
        signs = np.where(values >= values[movable].mean(), 1.0, -1.0)
        steps = np.minimum(steps * np.where(signs * previous < 0, 0.5, 1.2), 1.5)
        moved = point + signs * steps
        moved = np.clip(moved - min(0, max(moved.min(), moved.max() - problem.span)), 0, None)
        moved = np.minimum(moved, problem.span)
        if np.ptp(moved - point) < finest:
            break
        point, previous = moved, signs
        if problem.log_ratios(point).max() < problem.log_ratios(best).max():
            best = point
    return best


def _descend(
    problem: Problem, point: Floats, radius: float, caps: Floats | None = None
) -> tuple[Floats, Floats | None]:
    """Linear steps in a trust region. Returns the point, and the pressure on each row there."""
    if _too_many_for_slopes(problem):
        return point, None
    limits = np.full(len(problem.slas.rows), np.inf) if caps is None else caps
    free, weights = np.isinf(limits), problem.weights_at(point)
    smooth, least_gain = problem.is_smooth(weights), problem.resolution(weights)

    def level(at: Floats) -> float:
        values = problem.log_ratios(at)
        return values[free].max() if (values <= limits).all() else np.inf

    def solve(values: Floats) -> Step:
        low, high = np.maximum(-point, -radius), np.minimum(problem.span - point, radius)
        if problem.class_count > _MOST_FOR_LINEAR_PROGRAM:
            return pivoting_step(values, slopes, low, high, problem.slas.classes)
        # Aim short of the caps, since the functions curve.
        return linear_program_step(values, slopes, low, high, limits - _GIVE / 10)

    slopes, pressure, moved = np.empty(0), None, True
    for _ in range(60 if smooth else 15):
        values = problem.log_ratios(point)
        if moved or not smooth:
            slopes = problem.slopes(
                point, math.sqrt(least_gain) if smooth else min(radius, 1.0) / 2
            )
        change, pressure = solve(values)
        expected = values[free].max() - (values + slopes @ change)[free].max()
        if expected < least_gain:
            break
        trial = np.clip(point + change, 0, problem.span)
        if level(point) - level(trial) < 0.75 * expected:
            # Correct for the curvature just seen, without which narrow valleys take tiny steps.
            corrected = solve(problem.log_ratios(trial) - slopes @ change).change
            trial = min(trial, np.clip(point + corrected, 0, problem.span), key=level)
        quality = (level(point) - level(trial)) / expected
        if moved := quality > 0:
            point = trial
        length = float(np.abs(change).max())
        if quality < 0.25:
            radius = length / 3
        elif quality > 0.6:
            radius = min(2 * length, 3.0)
        if radius < (least_gain if smooth else 0.01):
            break
    return point, pressure


def _next_worst(problem: Problem, point: Floats, pressure: Floats, ceiling: float) -> Floats:
    """Hold the rows that set the worst ratio where they are, and lower the worst of the others."""
    caps = np.full(pressure.size, np.inf)
    for _ in range(_MOST_LEVELS):
        values, free = problem.log_ratios(point), np.isinf(caps)
        blame = np.where(free, pressure, -1)
        held = blame >= 0.1 * blame.max()
        level = values[free].max()
        # A target that is met stays met.
        caps[held] = min(level + _GIVE, level / 2 if level <= 0 else np.inf, ceiling)
        free = np.isinf(caps)
        if not free.any():
            break
        trial, trial_pressure = _descend(problem, point, 0.5, caps)
        assert trial_pressure is not None
        pressure = trial_pressure
        if values[free].max() - problem.log_ratios(trial)[free].max() >= _WORTH_IT:
            point = trial
    return point
