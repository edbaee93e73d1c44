"""The main job: state the problem, search, confirm, and explain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..models import InputError, Model, Policy, Simulation, Trace, Workload
from ..models.errors import require_between
from ..models.policy import LONE_POOLS
from ..models.registry import simulating_on_failure
from ..models.support.cores import usable_cores
from ..models.support.tasks import Tasks
from ..models.workloads.classes import PerClass
from .evidence.advice import explain
from .evidence.confirm import confirm
from .evidence.holdout import start_log_check
from .evidence.remedies import request_with_pools
from .knobs import Knob, get_knob
from .knobs.in_force import in_force, resolve_policy
from .problem.case import Case
from .problem.confidence import checked_confidence
from .problem.layouts import layouts_of
from .problem.objectives import Custom, Objective, choose_objective
from .problem.request import Request
from .problem.scenarios import Scenarios, cases_of
from .problem.slas import Targets
from .problem.spaces import Space, Weights
from .results import Tuning
from .search import driver
from .search.protocol import Search, checked_search

MAX_RATIO = 1e9
MAX_MARGIN = 0.99
_LEAST_JOBS_FOR_THREADS = 20_000


def tune(
    workload: Workload | Trace,
    slas: Targets | None = None,
    *,
    policy: Policy | str | None = None,
    speed: float = 1.0,
    max_ratio: float = 1000,
    knob: Knob | str | None = None,
    objective: str | Custom | None = None,
    percentiles: Sequence[float] = (),
    costs: PerClass | None = None,
    margin: float = 0.05,
    baseline: PerClass | None = None,
    scenarios: Scenarios | None = None,
    holdout: bool = True,
    search: Search | str = "auto",
    model: Model | str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    settings: PerClass | None = None,
    space: Space | None = None,
    confidence: float | None = None,
    max_pools: int | None = None,
    picks: Sequence[str] | None = None,
    try_pools: bool = True,
    group_weights: Mapping[str, float] | None = None,
) -> Tuning:
    """Find the best weights, or pools of workers, that meet the SLAs.

    Parameters
    ----------
    slas
        Seconds, by class and measure: ``{"checkout": {"mean": 0.025, "p99": 0.2}}``. A target on
        waiting is "wait_mean", or a percentile such as "wait_p95". A closed loop may have a least
        "throughput", in jobs per second.
    policy
        By default the knob's own, or ``dps``.
    speed
        Of each server; sizes are stated at speed 1.
    max_ratio
        The largest weight over the smallest.
    knob
        Answer in its legal values: for headroom, the plainest that keep the margin.
    objective
        "cost", "headroom", "gentle", "plain", or a function of `Latencies` to minimise. By default
        "cost" if there are `costs`, "headroom" if every class has an SLA, and otherwise "gentle".
        "plain" is the least unequal weights that keep the margin. It stands in for "gentle" under
        Kubernetes, and where a class with no SLA always has work.
    percentiles
        Those that such a function needs, beyond the SLAs' own.
    costs
        Per job and second in the system; 0 for a class that is left out.
    margin
        The share of every SLA to keep in reserve.
    confidence
        For a log: the chance, from 0 to 1, that the SLAs must have of holding in another period
        like it, to count as met. Without it, settings are chosen for a chance of 0.9 but count as
        met if they hold on the log. With 0 they are chosen for the log alone.
    baseline
        The weights in force today; equal by default. Within `max_ratio`, the answer is no worse.
        With a knob they are taken as its nearest values give them.
    settings
        The knob's values today, in place of `baseline`.
    group_weights
        For a `policy` with groups: today's weight of each. Those of the classes then count among
        siblings too, as in cgroups. The groups' weights are tuned with the classes'.
    space
        Other settings to search than one weight for each class.
    max_pools
        Divide the servers among up to so many pools, and choose their queues. Without it, a
        `policy` that has pools keeps their threads and queues, and only how they pick is chosen.
    picks
        The rules that pools may pick by; by default all that the knob has.
    try_pools
        Whether a miss that other pools might cure is followed by a search for `Tuning.with_pools`.
    scenarios
        Other conditions in which the same weights must meet the SLAs.
    holdout
        For a log, also tune on each half and judge on the other, for `Tuning.log_check`.
    search
        "auto", "gradient", "optuna", or a `Search`.
    model, jobs, seed, workers
        As in `queuetune.models.evaluate`.

    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> size = Exponential(mean=1.0)
    >>> workload = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
    >>> tune(workload, {"A": {"mean": 2.4}, "B": {"mean": 4.1}}, knob="nice").settings
    {'A': 0, 'B': 5}
    >>> tune(workload, {"A": {"mean": 2.0}, "B": {"mean": 4.0}}).conflict
    ('A', 'B')
    """
    knob = None if knob is None else get_knob(knob)
    names, weighted = workload.names, _checked_space(space or Weights(max_ratio), knob)
    max_ratio = weighted.max_ratio if isinstance(weighted, Weights) else max_ratio
    max_ratio = require_between("max_ratio", max_ratio, 1, MAX_RATIO)
    policy = resolve_policy(policy, knob, has_pools=max_pools is not None)
    real = in_force(names, policy, baseline, knob, settings, max_ratio, model, group_weights)
    today, used, warnings = real.weights, real.model, real.warnings
    # Today's settings may have arranged a tree that the answer's do not.
    cpus = replace(policy.cpus, run_queues=real.policy.cpus.run_queues)
    policy = real.policy if cpus == real.policy.cpus else replace(real.policy, cpus=cpus)
    cases = cases_of(workload, slas or {}, policy, speed, costs, scenarios, percentiles, used)
    layouts = None
    has_lists = policy.pools and policy.name != LONE_POOLS["weights"]
    if max_pools is not None or picks is not None or (has_lists and space is None):
        if space is not None:
            raise InputError("Pools are a space of their own, so give no other with max_pools.")
        layouts = layouts_of(names, workload.mean_sizes, policy, today, knob, max_pools, picks)
    request = Request(
        cases=cases,
        objective=_objective(objective, cases, knob),
        space=layouts or weighted,
        max_ratio=min(max_ratio, knob.ladders[-1].reach) if knob else max_ratio,
        knob=knob,
        margin=require_between("margin", margin, 0, MAX_MARGIN),
        today=today / today.min(),
        search=checked_search(search),
        model=used,
        simulation=Simulation(jobs, seed, workers),
        confidence=None if confidence is None else checked_confidence(confidence),
        cpus_today=None if policy is real.policy else real.policy.cpus,
    )
    result = simulating_on_failure(
        lambda each: _answer(replace(request, model=each), holdout), used
    )
    if try_pools and space is None and (freer := request_with_pools(request, result)):
        result = replace(result, with_pools=_answer(freer, holdout=False))
    return replace(result, warnings=(*warnings, *result.warnings))


def _answer(request: Request, holdout: bool) -> Tuning:
    base = request.cases[0]
    checks_log = holdout and isinstance(base.traffic, Trace) and isinstance(request.space, Weights)
    checks_log = checks_log and not base.traffic.loops
    with Tasks(_workers(request)) as tasks:
        check_log = start_log_check(request, tasks) if checks_log and base.slas.rows else None
        found = driver.search(request, tasks)
        result, choice = confirm(found)
        result = explain(result, found, choice)
        if check_log:
            weights = choice.weights / choice.weights.min()
            result = replace(result, log_check=check_log(choice.problem.base, weights))
    return result


def _workers(request: Request) -> int:
    """Searches on long logs run side by side. A user's own code may not be safe in threads."""
    is_ours = isinstance(request.search, str) and not request.objective.custom
    if not (is_ours and all(case.is_replay for case in request.cases)):
        return 1
    jobs = sum(len(case.traffic) for case in request.cases if isinstance(case.traffic, Trace))
    return 1 if jobs < _LEAST_JOBS_FOR_THREADS else request.simulation.workers or usable_cores()


def _objective(
    objective: str | Custom | None, cases: Sequence[Case], knob: Knob | None
) -> Objective:
    names = cases[0].traffic.names
    has_sla, costs = np.zeros(len(names), dtype=bool), []
    for case in cases:
        has_sla[case.members[case.slas.classes]] = True
        # The cost of a backlog that grows without end is beyond what weights can change.
        may_grow = [
            bool(case.shielded) and name not in case.shielded for name in case.traffic.names
        ]
        costs.append(np.where(may_grow, 0.0, case.costs))
    never_rests = any(case.shielded for case in cases) or any(
        not (loop.think or has_sla[names.index(loop.name)]) for loop in cases[0].traffic.loops
    )
    if objective == "cost" and any(c.costs.any() for c in cases) and not any(map(np.any, costs)):
        objective = None
    return choose_objective(objective, costs, has_sla, never_rests, bool(knob and knob.reserves))


def _checked_space(space: Space, knob: Knob | None) -> Space:
    if not isinstance(space, Space):
        raise InputError(f"{space!r} is not a space; it needs starts, neighbours and decode.")
    if knob and not isinstance(space, Weights):
        raise InputError("A knob's values stand for weights, so give either a knob or a space.")
    return space
