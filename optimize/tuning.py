"""The main job: state the problem, search, confirm, and explain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..models import InputError, Model, Policy, Simulation, Trace, Workload
from ..models.errors import require_between
from ..models.evaluation.registry import simulating_on_failure
from ..models.policies.policy import LONE_POOLS
from ..models.support.cores import usable_cores
from ..models.support.tasks import Tasks
from ..models.workloads.classes import require_workload
from ..models.workloads.names import PerClass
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
from .search.methods.protocol import Search, checked_search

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
    """Find the best scheduler weights, or pools of workers, that meet the SLAs.

    An SLA is a target for one class, such as "99% of checkouts finish within 0.2 s". Always read
    the result's `status`: weights come back even if they miss the targets.

    Parameters
    ----------
    workload : Workload or Trace
        The traffic: classes with arrival rates and job sizes, or recorded jobs.
    slas : dict, optional
        The targets in seconds, by class and then by measure, such as
        `{"checkout": {"mean": 0.025, "p99": 0.2}}`. A class may have several targets, or none.

        - "mean", or any percentile such as "p95" or "p99.9", limits the response time, from a job's
          arrival to its completion.
        - "wait_mean", or a percentile such as "wait_p95", limits the wait: the response time less
          the job's own size.
        - "throughput", for a `ClosedLoop` only, is the fewest jobs per second that it must finish.
    policy : Policy or str, optional
        The scheduling rule; `Policy` lists the names. A name alone means one server; for more,
        write `Policy("dps", 4)`. By default it is the knob's own rule, or else "dps" ("wfq" with
        `max_pools`), on one server.
    speed : float, default 1
        The speed of each server. Sizes are stated at speed 1, so at speed 2 every job needs half as
        long.
    max_ratio : float, default 1000
        The largest weight may be at most this many times the smallest. From 1 to 1e9.
    knob : str or Knob, optional
        A real scheduler's setting. The answer then has `settings` in values that it accepts, and
        the latencies are those of exactly these values. Under the objective "headroom", it takes
        the simplest values that keep the `margin`, rather than those with the very most room.

        - Shared CPUs: "nice" (the rule "dps"); "cgroup", "docker", "docker-older" and "kubernetes"
          (the rule "gps-ps").
        - Job queues: "sidekiq" and "asynq" (the rule "wfq"); "solid-queue", "celery" and "rq",
          which have pools and orders of queues but no weights.

        A knob also adds its scheduler's behaviour to `policy`: on two or more cores, Linux's run
        queue for each core; for some job queues, idle workers that sleep. So to get the same
        figures from `evaluate`, pass it the answer's `policy`. For ideal sharing, name no knob.
    objective : str or callable, optional
        What to minimise among the weights that meet the SLAs. By default it is "cost" if there are
        `costs`, "headroom" if every class has an SLA, and otherwise "gentle".

        - "headroom": the largest ratio of a latency to its target.
        - "cost": the cost per second, which is the sum over classes of cost times arrival rate
          times mean response time.
        - "gentle": the largest slowdown (mean response time over mean size) among the classes that
          have no SLA.
        - "plain": how unequal the weights are. It stands in for "gentle" under Kubernetes, and
          where a class with no SLA always has work.
        - A function that takes a `Latencies` and returns the number to minimise.
    percentiles : sequence of float, optional
        Percentiles of the response time, between 0 and 100, to work out beyond those of the SLAs.
        Name here any that your own `objective` reads.
    costs : dict or sequence of float, optional
        By class, the cost of each second that one job is in the system; 0 for a class that the dict
        leaves out.
    margin : float, default 0.05
        The share of every target to keep in reserve, from 0 to 0.99. With 0.05, an objective such
        as "cost" may push a latency up to 95% of its target. If the SLAs can be met but not with
        this margin, the status is still "met". For the exact optimum under your targets, pass 0.
    baseline : dict or sequence of float, optional
        The weights in force today; equal by default. The result's `before` has their latencies.
        With a knob, they are first rounded to its nearest values. If they are within `max_ratio`,
        the answer is no worse than they are, unless that is the price of keeping the margin or a
        trace's chance, or of "plain" weights.
    scenarios : dict, optional
        Other conditions in which the same weights must also meet the SLAs, by name. Each is a
        `Scenario`, or just another `Workload` or `Trace`.
    holdout : bool, default True
        For a trace: also tune on each half and judge the answer on the other half, to see whether
        it only suits the jobs that it was tuned on. The outcome is the result's `log_check`.
    search : str or Search, default "auto"
        The method: "gradient", "optuna", or an object of the shape `Search`. "auto" chooses one
        that suits the model and the objective.
    model : str or Model, default "auto"
        Where the latencies come from. "auto" takes an exact method if a quick one applies, and
        otherwise simulates. `queuetune.evaluate` lists the others.
    jobs : int, optional
        How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By default 1
        to 10 million. More jobs give narrower confidence intervals.
    seed : int, default 0
        The seed of any random numbers. The same seed gives the same answer.
    workers : int, optional
        How many threads to use; by default one for each core. The answer does not depend on it.
    settings : dict or sequence of int, optional
        The knob's values today, such as nice levels. Give these or `baseline`, not both.
    space : Space, optional
        Settings of your own to search, in place of one weight for each class. With a `knob`, each
        point's weights are rounded to its values. With `max_pools` or `picks`, the pools are chosen
        first, and the space starts from them.
    confidence : float, optional
        For a trace: the chance, from 0 to below 1, that the SLAs must have of holding in another
        period of the same length and kind, to count as met. If it is left out, settings are chosen
        for a chance of 0.9, but count as met if they hold on the trace. With 0 they are chosen for
        this trace alone.
    max_pools : int, optional
        Divide the servers among up to this many pools of workers (12 at most), and choose each
        pool's queues. The pools are in the result's `policy`. Without it, a `policy` that has pools
        keeps their threads and queues, and only how they pick jobs is chosen.
    picks : sequence of str, optional
        The ways in which pools may pick their next job, from "order", "weights", "oldest" and
        "turns"; see `Pool`. By default, all that the knob allows.
    try_pools : bool, default True
        If the SLAs are missed and other pools might cure that, search for those too. That answer is
        the result's `with_pools`.
    group_weights : dict of str to float, optional
        For a `policy` with groups (see `Cpus`): each group's weight today. The classes' weights
        today then count only against their siblings, as in cgroups. The groups' weights are tuned
        along with the classes'.

    Returns
    -------
    Tuning
        Its `status` is one of:

        - "met": every SLA holds at these weights, or there are no SLAs. A simulated answer was
          checked on fresh random numbers, and each whole 95% confidence interval is within its
          target.
        - "infeasible": it is proved that no weights meet the SLAs. `conflict` names the classes and
          `proofs` gives the reasons. Overloaded servers raise no error, and usually end here.
        - "not_found": nothing is proved either way. The best weights found miss a target, the
          sample is too close to call, or the chance is unknown or below `confidence`.

        `weights` has the answer by class, with the smallest as 1, and `settings` has the knob's
        values. `latencies["A"]["mean"]` is a predicted figure in seconds; `latencies` is `None` in
        overload. `worst_ratio` is the largest latency over its target. `speed_needed` and
        `servers_needed` are the least capacity with which the SLAs were found to be met. For a
        trace, `chance` estimates the probability that they hold in another such period. Read
        `warnings` too.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names the cause and the fix.

    Examples
    --------
    Two classes of one-second jobs keep a server 70% busy. At equal weights, both take 3.33 s on
    average. A weight of about 3 for A meets these targets:

    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> slas = {"A": {"mean": 2.4}, "B": {"mean": 4.1}}
    >>> found = tune(work, slas)
    >>> found.status, round(found.weights["A"], 1), found.latencies.means.round(2)
    ('met', 2.9, array([2.37, 4.05]))

    The same question, answered in nice levels:

    >>> tune(work, slas, knob="nice").settings
    {'A': 0, 'B': 5}

    No weights meet tighter targets, but a slightly faster server would:

    >>> found = tune(work, {"A": {"mean": 2.0}, "B": {"mean": 4.0}})
    >>> found.status, found.conflict, round(found.speed_needed, 2)
    ('infeasible', ('A', 'B'), 1.02)
    """
    require_workload(workload)
    knob = None if knob is None else get_knob(knob)
    names, space = workload.names, _checked_space(space or Weights(max_ratio))
    max_ratio = space.max_ratio if isinstance(space, Weights) else max_ratio
    max_ratio = require_between("max_ratio", max_ratio, 1, MAX_RATIO)
    policy = resolve_policy(policy, knob, has_pools=max_pools is not None)
    real = in_force(names, policy, baseline, knob, settings, max_ratio, model, group_weights)
    today, used, warnings = real.weights, real.model, real.warnings
    cases = cases_of(workload, slas or {}, real.policy, speed, costs, scenarios, percentiles, used)
    layouts = None
    has_lists = real.policy.pools and real.policy.name != LONE_POOLS["weights"]
    if max_pools is not None or picks is not None or (has_lists and isinstance(space, Weights)):
        layouts = layouts_of(names, workload.mean_sizes, real.policy, today, knob, max_pools, picks)
    request = Request(
        cases=cases,
        objective=_objective(objective, cases, knob),
        space=space,
        layouts=layouts,
        max_ratio=min(max_ratio, knob.ladders[-1].reach)
        if knob and not knob.in_force
        else max_ratio,
        knob=knob,
        margin=require_between("margin", margin, 0, MAX_MARGIN),
        today=today / today.min(),
        settings_today=tuple(real.settings),
        cases_today=cases,
        search=checked_search(search),
        model=used,
        simulation=Simulation(jobs, seed, workers),
        confidence=None if confidence is None else checked_confidence(confidence),
    )
    if knob and knob.reserves:  # today's settings arranged a tree that the answer's do not
        cpus = replace(policy.cpus, run_queues=real.policy.cpus.run_queues)
        request = request.under(replace(real.policy, cpus=cpus))
    result = simulating_on_failure(
        lambda each: _answer(replace(request, model=each), holdout), used
    )
    if try_pools and (freer := request_with_pools(request, result)):
        result = replace(result, with_pools=_answer(freer, holdout=False))
    return replace(result, warnings=(*warnings, *result.warnings))


def _answer(request: Request, holdout: bool) -> Tuning:
    base = request.cases[0]
    has_weights = not (request.layouts or request.may_have_any_policy)
    checks_log = holdout and has_weights and isinstance(base.traffic, Trace)
    checks_log = checks_log and not base.traffic.loops
    with Tasks(_workers(request)) as tasks:
        check_log = start_log_check(request, tasks) if checks_log and base.slas.rows else None
        found = driver.search(request, tasks)
        result, choice = confirm(found)
        result = explain(result, found, choice)
        if check_log:
            weights = choice.weights / choice.weights.min()
            result = replace(result, log_check=check_log(choice.problem.real.base, weights))
    return result


def _workers(request: Request) -> int:
    """Searches on long logs run side by side. A user's own code may not be safe in threads."""
    if not (request.is_all_ours and all(case.is_replay for case in request.cases)):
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


def _checked_space(space: Space) -> Space:
    if not isinstance(space, Space):
        raise InputError(f"{space!r} is not a space; it needs starts, neighbours and decode.")
    return space
