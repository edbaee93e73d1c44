"""Proofs that no weights meet the SLAs. Nothing here rests on a search or a sample."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...models import (
    ClosedLoop,
    Cpus,
    Exact,
    MarkovChain,
    Model,
    Policy,
    Simulation,
    ToleranceError,
    Trace,
    Workload,
)
from ...models.evaluation.asking import ask, measures_refusal
from ...models.evaluation.latencies import json_number
from ...models.evaluation.measures import MEAN, RESPONSE, percentiles_in
from ...models.policies.load import is_overloaded, usable_servers, utilisation
from ...models.policies.policy import undivided
from ...models.policies.pools import longest_poll
from ...models.support.roots import falling_root
from ...models.workloads.sizes import is_exponential, size_percentile
from ..problem.slas import ROUNDING, Sla, Slas
from ..region.polytope import Polytope

_NUMERICAL_ERROR = 1e-4  # what an inverted transform promises, and far above a chain's


@dataclass(frozen=True)
class Proof:
    """A reason why no weights can meet some targets. An infeasible `Tuning` lists its `proofs`.

    Attributes
    ----------
    kind : str
        "overload": the classes' work arrives at least as fast as it can be served. "alone": the
        class misses its target even with the servers to itself. "blocking": it misses even when
        always served next, since it must wait for running jobs. "conservation": the classes miss
        even with strict priority over all others, however they share among themselves.
    classes : tuple of str
        The names of the classes that cannot all meet their targets.
    metric : str or None
        The measure whose targets are out of reach, such as "mean" or "p99"; `None` for "overload".
    factor : float
        The least that those targets must be multiplied by, or for throughput divided by: 1.25
        means at least 25% looser. For "overload" it is the load, where 1 is always busy.

    Examples
    --------
    Jobs that take 1 s and keep a server half busy have a mean response time of 2 s at best:

    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.5, Exponential(1))])
    >>> proof = tune(work, {"A": {"mean": 1.6}}).proofs[0]
    >>> proof.kind, proof.classes, round(proof.factor, 2)
    ('alone', ('A',), 1.25)
    """

    kind: Literal["overload", "alone", "blocking", "conservation"]
    classes: tuple[str, ...]
    metric: str | None
    factor: float

    def to_dict(self) -> dict[str, Any]:
        """The proof as plain data, ready for `json.dumps`.

        Returns
        -------
        dict
            The four attributes by name. An infinite `factor` becomes `None`.
        """
        return {**vars(self), "classes": list(self.classes), "factor": json_number(self.factor)}


def overload_proof(workload: Workload, policy: Policy, slas: Slas) -> Proof | None:
    """For an overloaded workload: a proof, unless the policy may shield the classes with SLAs."""
    if not policy.can_shield:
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
    """For a workload that is not overloaded. Only `suspects` are tried alone.

    Under pools, a proof holds however their threads are divided.
    """
    polls, policy = longest_poll(policy.pools) > 0, undivided(policy)
    loops = {each.name: each for each in workload.loops}
    found = (
        _loop_proof(loops[sla.name], policy, sla)
        if sla.name in loops
        else _alone_proof(workload, policy, sla)
        for sla in suspects
    )
    alone = list(filter(None, found))
    if alone:
        return tuple(sorted(alone, key=lambda proof: -proof.factor))
    # The conservation laws are for a server that sees no sizes, and never sleeps while a job waits.
    opened = workload.without_loops
    if polls or opened is None or (loops and policy.runs_to_completion) or not policy._is_classic:
        return ()
    # Limits and loops can only take time away, so what is out of reach without them stays so.
    shared = _conservation_proof(opened, replace(policy, cpus=Cpus()), slas.only(opened.names))
    return (shared,) if shared else ()


def _loop_proof(loop: ClosedLoop, policy: Policy, sla: Sla) -> Proof | None:
    """Its clients and the cores that it may use bound its throughput, and so its mean."""
    (servers,) = usable_servers([loop.name], policy.only([loop.name]))
    most = loop.most_throughput(float(servers))
    measure, best = sla.measure, np.array(loop.clients / most - loop.think)
    if measure.of_loops:
        best = measure.of_loops.of_loop(loop, best)
    factor = float(measure.ratio(best, sla.target)) if measure.basis.key == MEAN else 0.0
    return Proof("alone", (sla.name,), sla.metric, factor) if factor > 1 + ROUNDING else None


def _conservation_proof(workload: Workload | Trace, policy: Policy, slas: Slas) -> Proof | None:
    if isinstance(workload, Trace) or workload.period or policy.servers > 1:
        return None
    if not policy.runs_to_completion:
        # The bound of a set ignores the other classes, so their sizes do not matter.
        usable = [each.name for each in workload.classes if is_exponential(each.size)]
        if not usable:
            return None
        workload, slas = workload.only(usable), slas.only(usable)
    means = [row for row in slas.rows if row.measure.follows_from_mean]
    if not means:
        return None
    if np.isinf(workload.second_moments).any():
        least = min(means, key=lambda row: row.target)
        return Proof("blocking", (least.name,), least.metric, math.inf)
    polytope, sizes = Polytope(workload, policy), workload.mean_sizes
    tightest = polytope.tightest(slas.mean_targets(1.0, sizes))
    if (factor := tightest.factor) <= 1 + ROUNDING:
        return None
    if any(row.metric != MEAN for row in means):
        # A target on waiting limits only a part of the response time, so it must give way more.
        def excess(scale: float) -> float:
            return polytope.tightest(slas.mean_targets(scale, sizes)).factor - 1

        factor = falling_root(excess, factor)
        tightest = polytope.tightest(slas.mean_targets(factor * (1 - 1e-6), sizes))
    rows = [row for row in means if row.name in tightest.classes]
    if len(tightest.classes) > 1:
        metrics = {row.metric for row in rows}
        metric = metrics.pop() if len(metrics) == 1 else MEAN
        return Proof("conservation", tightest.classes, metric, factor)
    size = sizes[workload.names.index(rows[0].name)]
    binding = min(
        rows, key=lambda row: factor * row.target + (row.measure.quantity.sizes_less or 0) * size
    )
    kind = "blocking" if policy.runs_to_completion else "alone"
    return Proof(kind, tightest.classes, binding.metric, factor)


def _alone_proof(workload: Workload | Trace, policy: Policy, sla: Sla) -> Proof | None:
    factor = _least_latency(workload.only([sla.name]), policy, sla) / sla.target
    return Proof("alone", (sla.name,), sla.metric, factor) if factor > 1 + ROUNDING else None


def _least_latency(alone: Workload | Trace, policy: Policy, sla: Sla) -> float:
    """A lower bound on the class's latency, whatever else runs."""
    measure, own = sla.measure, _own_policy(alone, policy, sla)

    def by(model: Model, rule: Policy) -> float:
        return ask(model, alone, rule, np.ones(1), [measure])[sla.name][sla.metric]

    if isinstance(alone, Trace):
        # At best a job takes only its own size.
        return measure.of_sample(alone.sizes, alone.sizes) if own is None else by(Simulation(), own)
    if own is not None and not alone.period:
        if measure.follows_from_mean and Exact().refusal(alone, own) is None:
            return by(Exact(), own)
        if measure.follows_from_mean and own == Policy("fcfs"):
            return math.inf  # refused for infinite variance, which makes the mean wait infinite
        chained = Policy("wfq", own.servers) if own.runs_to_completion else own
        for model, rule in ((Exact(), own), (MarkovChain(), chained)):
            is_quick = model.is_quick(alone, rule, percentiles_in([measure], None))
            if is_quick and not measures_refusal(model, alone, rule, [measure]):
                with suppress(ToleranceError):
                    return by(model, rule) * (1 - _NUMERICAL_ERROR)
    if measure.quantity is not RESPONSE:
        return 0.0  # a job's size bounds its response time, but not its wait
    size = alone.classes[0].size
    return size.mean if measure.percentile is None else size_percentile(size, measure.percentile)


def _own_policy(alone: Workload | Trace, policy: Policy, sla: Sla) -> Policy | None:
    """What the policy comes to with one class, if other classes can then only delay its jobs."""
    if not policy._is_classic:
        return None
    (window,) = policy.only(alone.names).windows(alone.names)
    if policy.rule.service == "shared":
        if window == 1:
            return Policy("fcfs")
        # Run queues favour some jobs over others, which only this one mean does not notice.
        is_memoryless = isinstance(alone, Workload) and alone.is_exponential and math.isinf(window)
        if policy.has_run_queues and not (is_memoryless and sla.measure.follows_from_mean):
            return None
        return (
            Policy("ps", policy.servers)
            if math.isinf(window)
            else replace(policy.only(alone.names), cpus=Cpus())
        )
    # Others can change the order of a random draw, and only the long-run mean ignores the order.
    shuffled = policy.is_random and window > 1
    if shuffled and (isinstance(alone, Trace) or not sla.measure.follows_from_mean):
        return None
    return Policy("fcfs", policy.servers)
