"""A simple system with a formula, fitted to a costly one, so that a search can try it first."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ....models import Exact, Exponential, JobClass, Policy, Workload
from ....models.support.arrays import Floats
from ...problem.problem import Problem
from ...problem.slas import Slas


def stand_in(problem: Problem) -> tuple[Workload, Policy] | None:
    """One server with exponential sizes, and the same loads; `None` if a load is 0 or endless."""
    base = problem.base
    names, sizes = base.workload.names, base.workload.mean_sizes
    loads = base.workload.loads / base.policy.servers
    if not (np.isfinite(loads).all() and (loads > 0).all()):
        return None
    rates = loads * min(1, 0.95 / loads.sum()) / sizes
    workload = Workload(map(JobClass, names, rates, map(Exponential, sizes)))
    return workload, Policy("dros" if base.policy.runs_to_completion else "dps")


def surrogate(problem: Problem, weights: Floats, ratios: Floats) -> Problem | None:
    """The `stand_in`, with mean targets that give these ratios at these weights."""
    if (system := stand_in(problem)) is None:
        return None
    (workload, policy), base = system, problem.base
    names = workload.names
    rows = zip(names, Exact().evaluate(workload, policy, weights).means, ratios, strict=True)
    slas = Slas(names, {name: {"mean": mean / ratio} for name, mean, ratio in rows if ratio > 0})
    case = replace(
        base, traffic=workload, policy=policy, slas=slas, speed=1.0, model=Exact(), shielded=()
    )
    return Problem((case,), problem.max_ratio)


def settle(
    answer: Callable[[Floats], Floats], point: Floats, span: float, rounds: int
) -> Iterator[Floats]:
    """Points that near the one at which the fitted surrogate's `answer` is that same point.

    Each costs one evaluation, however many classes there are.
    """
    moves, answers = [], []
    for _ in range(rounds):
        answers.append(answer(point))
        moves.append(answers[-1] - point - np.mean(answers[-1] - point))
        # Anderson's method: the mix of the answers whose moves cancel best.
        mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-8)[0]
        mixed = answers[-1] - mix @ np.diff(answers, axis=0)
        yield (point := np.minimum(mixed - mixed.min(), span))
