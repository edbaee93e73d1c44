"""A simple system with a formula, fitted to a costly one, so that a search can try it first."""

from dataclasses import replace

import numpy as np

from ....models import Exact, Exponential, JobClass, Policy, Workload
from ....models.support.arrays import Floats
from ...problem.problem import Problem
from ...problem.slas import Slas


def stand_in(problem: Problem) -> tuple[Workload, Policy]:
    """One server with exponential sizes and the same loads; or crude ones, if some is 0."""
    base = problem.base
    sizes, loads = base.workload.mean_sizes, base.workload.loads / base.policy.servers
    if not (np.isfinite(loads).all() and loads.all()):
        sizes = np.maximum(sizes, 1e-3 * sizes.max() or 1)
        loads = np.where(np.isfinite(loads) & (loads > 0), loads, 1e-3)
        loads *= 0.9 / loads.sum()
    rates = loads * min(1, 0.95 / loads.sum()) / sizes
    workload = Workload(map(JobClass, base.workload.names, rates, map(Exponential, sizes)))
    return workload, Policy("dros" if base.policy.runs_to_completion else "dps")


def surrogate(problem: Problem, weights: Floats) -> Problem:
    """The `stand_in`, with mean targets that give each class its worst ratio at these weights."""
    (workload, policy), ratios = stand_in(problem), problem.worst_by_class(weights)
    names = workload.names
    rows = zip(names, Exact().evaluate(workload, policy, weights).means, ratios, strict=True)
    slas = Slas(names, {name: {"mean": mean / ratio} for name, mean, ratio in rows if ratio > 0})
    case = replace(
        problem.base,
        traffic=workload,
        policy=policy,
        slas=slas,
        speed=1.0,
        model=Exact(),
        shielded=(),
    )
    return Problem((case,), problem.max_ratio)
