"""Proofs that no weights meet the SLAs. Nothing here rests on a search or a sample."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...models import Exact, MarkovChain, Policy, Simulation, ToleranceError, Trace, Workload
from ...models.latencies import MEAN, json_number, percentile_of
from ...models.policy import is_overloaded, utilisation
from ...models.workloads.sizes import is_exponential, size_percentile
from ..problem.slas import ROUNDING, Sla, Slas
from ..region.polytope import Polytope

SHIELD_NO_CLASS = ("dps", "dros", "ps", "fcfs")  # from an overload
_NUMERICAL_ERROR = 1e-4  # what an inverted transform promises, and far above a chain's


@dataclass(frozen=True)
class Proof:
    """Why `classes` cannot all meet their targets.

    Attributes
    ----------
    kind
        "overload": their work arrives at least as fast as it can be served. "alone": the class
        misses even with the servers to itself. "blocking": it misses even when always served
        next, since it must wait for running jobs. "conservation": the classes miss even with
        strict priority over all others, however they share among themselves.
    factor
        The least that their `metric` targets must be multiplied by; for "overload", the load.
    """

    kind: Literal["overload", "alone", "blocking", "conservation"]
    classes: tuple[str, ...]
    metric: str | None
    factor: float

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "classes": list(self.classes), "factor": json_number(self.factor)}


def overload_proof(workload: Workload, policy: Policy, slas: Slas) -> Proof | None:
    """For an overloaded workload: a proof, unless the policy may shield the classes with SLAs."""
    if policy.name in SHIELD_NO_CLASS:
        return Proof("overload", workload.names, None, utilisation(workload, policy))
    if not slas.rows:
        return None
    promised = workload.only({row.name for row in slas.rows})
    narrowed = policy.only(promised.names)
    if not is_overloaded(promised, narrowed):
        return None
    by_itself = [
        name for name in promised.names if is_overloaded(promised.only([name]), policy.only([name]))
    ]
    culprits = promised.only(by_itself[:1]) if by_itself else promised
    load = utilisation(culprits, policy.only(culprits.names))
    return Proof("overload", culprits.names, None, load)


def latency_proofs(
    workload: Workload | Trace, policy: Policy, slas: Slas, suspects: Iterable[Sla]
) -> tuple[Proof, ...]:
    """For a workload that is not overloaded. Only `suspects` are tried alone."""
    alone = [proof for sla in suspects if (proof := _alone_proof(workload, policy, sla))]
    if alone:
        return tuple(sorted(alone, key=lambda proof: -proof.factor))
    shared = _conservation_proof(workload, policy, slas)
    return (shared,) if shared else ()


def _conservation_proof(workload: Workload | Trace, policy: Policy, slas: Slas) -> Proof | None:
    if isinstance(workload, Trace) or workload.period or policy.servers > 1:
        return None
    targets = slas.mean_targets()
    if not policy.runs_to_completion:
        # The bound of a set ignores the other classes, so their sizes do not matter.
        usable = np.array([is_exponential(each.size) for each in workload.classes])
        if not usable.any():
            return None
        workload = workload.only(np.array(workload.names, dtype=object)[usable])
        targets = targets[usable]
    if np.isinf(targets).all():
        return None
    if np.isinf(workload.second_moments).any():
        return Proof("blocking", (workload.names[targets.argmin()],), MEAN, math.inf)
    tightest = Polytope(workload, policy).tightest(targets)
    if tightest.factor <= 1 + ROUNDING:
        return None
    if len(tightest.classes) > 1:
        return Proof("conservation", tightest.classes, MEAN, tightest.factor)
    kind = "blocking" if policy.runs_to_completion else "alone"
    return Proof(kind, tightest.classes, MEAN, tightest.factor)


def _alone_proof(workload: Workload | Trace, policy: Policy, sla: Sla) -> Proof | None:
    factor = _least_latency(workload.only([sla.name]), policy, sla) / sla.target
    return Proof("alone", (sla.name,), sla.metric, factor) if factor > 1 + ROUNDING else None


def _least_latency(alone: Workload | Trace, policy: Policy, sla: Sla) -> float:
    """A lower bound on the class's latency, whatever else runs."""
    percentile = percentile_of(sla.metric)
    percentiles = () if percentile is None else (percentile,)
    own = _own_policy(alone, policy, sla)
    if isinstance(alone, Trace):
        if own is not None:
            return Simulation().evaluate(alone, own, None, percentiles)[sla.name][sla.metric]
        sizes = alone.sizes
        return float(sizes.mean() if percentile is None else np.percentile(sizes, percentile))
    size = alone.classes[0].size
    if own is not None and not alone.period:
        if percentile is None and Exact().refusal(alone, own) is None:
            return Exact().evaluate(alone, own)[sla.name][MEAN]
        if percentile is None and own == Policy("fcfs"):
            return math.inf  # refused for infinite variance, which makes the mean wait infinite
        chained = Policy("wfq", own.servers) if own.name == "fcfs" else own
        for model, rule in ((Exact(), own), (MarkovChain(), chained)):
            if model.is_quick(alone, rule, percentiles):
                with suppress(ToleranceError):
                    latencies = model.evaluate(alone, rule, None, percentiles)
                    return latencies[sla.name][sla.metric] * (1 - _NUMERICAL_ERROR)
    return size.mean if percentile is None else size_percentile(size, percentile)


def _own_policy(alone: Workload | Trace, policy: Policy, sla: Sla) -> Policy | None:
    """What the policy comes to with one class, if other classes can then only delay its jobs."""
    (window,) = policy.only(alone.names).windows(alone.names)
    if policy.rule.service == "shared":
        if window == 1:
            return Policy("fcfs")
        return Policy("ps", policy.servers) if math.isinf(window) else policy.only(alone.names)
    # Others can change the order of a random draw, and only the long-run mean ignores the order.
    shuffled = policy.is_random and window > 1
    if shuffled and (isinstance(alone, Trace) or sla.metric != MEAN):
        return None
    return Policy("fcfs", policy.servers)
