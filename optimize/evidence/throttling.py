"""What CPU limits cost each class, and how low they could be."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...models import Cpus
from ...models.support.arrays import Floats
from ..problem.case import Case
from ..problem.problem import Problem
from ..problem.score import passing
from ..search.capacity import Axis, least_enough

_MOST_CLASSES = 8  # each least limit takes several evaluations


class Throttling(NamedTuple):
    """For a class that is under a CPU limit.

    Attributes
    ----------
    share
        The part of its mean latency that would go if its limit and its groups' were removed.
    limit_needed
        The least limit of its own, in cores, that keeps its SLA at the same weights. It is infinite
        if none does, and `None` if the class has no SLA or no limit of its own.
    chance
        On a log: the chance of keeping the SLA in another period that `limit_needed` is for.
    """

    share: float
    limit_needed: float | None = None
    chance: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON."""
        needed = self.limit_needed if self.limit_needed != math.inf else None
        return {"throttled_share": self.share, "cpu_limit_needed": needed}


def throttling_in(case: Case, weights: Floats, aim: float) -> dict[str, Throttling]:
    """For each limited class that has a latency. `aim` is the chance that a log's SLAs need."""
    cpus, found = case.policy.cpus, {}
    if not cpus.has_limits:
        return found
    names, latencies = case.workload.names, case.latencies(weights)
    ratios = np.zeros(len(names))
    np.maximum.at(ratios, case.slas.classes, case.slas.ratios(latencies))
    has_both = [k for k, name in enumerate(names) if ratios[k] and name in cpus.limits]
    tightest = sorted(has_both, key=lambda k: -ratios[k])[:_MOST_CLASSES]
    for k, name in enumerate(names):
        if math.isfinite(cpus.limit_on(name)) and 0 < latencies.means[k] < math.inf:
            freed = _under(case, cpus.unlimited_for(name)).latencies(weights).means[k]
            share = max(1 - float(freed / latencies.means[k]), 0.0)
            needed = _least_limit(case, k, weights, aim) if k in tightest else ()
            found[name] = Throttling(share, *needed)
    return found


def _under(case: Case, cpus: Cpus) -> Case:
    return replace(case, policy=replace(case.policy, cpus=cpus), activity="Trying other CPU limits")


def _least_limit(case: Case, k: int, weights: Floats, aim: float) -> tuple[float, float | None]:
    """And the chance that it is for. That is given up if no limit reaches it."""
    cpus, name, servers = case.policy.cpus, case.workload.names[k], case.policy.servers
    own = replace(case, slas=case.slas.of_class(name))

    def ratio_at(chance: float, hundredths: float) -> float:
        limited = _under(own, replace(cpus, limits={**cpus.limits, name: hundredths / 100}))
        return passing(Problem((limited,), math.inf), weights, chance, share=1).worst(weights)

    load, today = (
        100 * float(case.workload.loads[k]),
        math.ceil(100 * min(cpus.limits[name], servers)),
    )
    floor = load if load < today else 0.0  # a short log may have any load
    axis = Axis(floor, math.floor(floor) + 1, 100 * servers, allows=bool)
    forecast = case.forecast(weights) if aim else None
    can_tell = forecast is not None and forecast.is_judged[case.slas.classes == k].all()
    for chance in (aim, 0.0) if can_tell else (0.0,):
        if least := least_enough(partial(ratio_at, chance), today, axis):
            return least / 100, chance or None
    return math.inf, None
