"""Run given jobs under a policy: choose the kernel and set its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import NotCoveredError, require_integer
from ..policies.policy import Policy, as_policy
from ..policies.pools import membership
from ..support.arrays import Floats, Integers, read_only
from ..workloads.names import PerClass, weight_vector
from ..workloads.trace import Trace, jobs_by_host
from .crews import Crews, crews_of

# Beyond this ratio one virtual clock has too few digits for both the lightest and heaviest job.
_ONE_CLOCK_RATIO = 1e6


class Jobs(NamedTuple):
    """A kernel's input, in order of arrival."""

    arrivals: Floats
    classes: Integers
    sizes: Floats
    luck: Floats | None = None  # standard exponentials, for the policies that draw
    by_host: tuple[Integers, ...] | None = None  # positions, if each host is a queue of its own


def response_times(
    trace: Trace, policy: Policy | str = "dps", weights: PerClass | None = None, *, seed: int = 0
) -> Floats:
    """Replay recorded jobs under a policy, and give the response time of every job.

    The servers start empty and run until the last job is done.

    Parameters
    ----------
    trace : Trace
        The jobs: when each arrives, its class and its size.
    policy : Policy or str, default "dps"
        The scheduling rule. A name alone means one server; `Policy` lists the names.
    weights : dict or sequence of float, optional
        A weight above 0 for every class, by name or in the order of the classes. Only their ratios
        matter. By default they are equal.
    seed : int, default 0
        It matters only to policies that draw at random, such as "dros" and "wfq".

    Returns
    -------
    ndarray of shape (jobs,)
        Seconds from each job's arrival to its completion, in the order of `trace.arrivals`. That is
        the order of arrival, which need not be the order in which you gave the jobs.

    Raises
    ------
    NotCoveredError
        If the trace has closed loops.

    Examples
    --------
    Two jobs of 1 s arrive together. A gets three quarters of the server until it is done.

    >>> from queuetune.models import Trace, response_times
    >>> trace = Trace(arrivals=[0, 0], classes=["A", "B"], sizes=[1, 1])
    >>> response_times(trace, "dps", {"A": 3, "B": 1}).round(3)
    array([1.333, 2.   ])
    """
    if trace.loops:
        raise NotCoveredError("A loop's jobs are not in the trace; use evaluate, or without_loops.")
    policy, vector = as_policy(policy), weight_vector(trace.names, weights)
    rng = np.random.default_rng(require_integer("seed", seed, least=0))
    jobs = replayed_jobs(trace, policy, rng)
    return run(jobs, policy, vector, trace.names)


def replayed_jobs(trace: Trace, policy: Policy, rng: np.random.Generator) -> Jobs:
    """A trace as the kernels take it, with draws from `rng` if the policy needs any."""
    luck = rng.standard_exponential(len(trace)) if policy.is_random else None
    return Jobs(trace.arrivals, trace.classes, trace.sizes, luck, jobs_by_host(trace))


def run(jobs: Jobs, policy: Policy, weights: Floats, names: Sequence[str]) -> Floats:
    """Each job's response time, in seconds. `weights` and `names` are by class."""
    if policy.pools:
        membership(names, policy.pools)  # a queue in no pool would never be emptied
    if policy.is_plain:
        run_part = partial(_run_one_queue, policy, weights, policy.windows(names))
    elif policy.has_cpu_rules:
        run_part = partial(_run_on_cpus, policy, weights, names)
    else:
        run_part = partial(_run_pools, crews_of(names, policy.pools), weights)
    if not jobs.by_host:
        return run_part(jobs)
    responses = np.empty(jobs.arrivals.size)
    for own in jobs.by_host:
        luck = None if jobs.luck is None else jobs.luck[own]
        responses[own] = run_part(
            Jobs(jobs.arrivals[own], jobs.classes[own], jobs.sizes[own], luck)
        )
    return responses


def _run_on_cpus(policy: Policy, weights: Floats, names: Sequence[str], jobs: Jobs) -> Floats:
    from .cpu_setup import run_on_cpus

    return run_on_cpus(policy, weights, names, jobs[:4]) if jobs.arrivals.size else np.empty(0)


def _run_pools(crews: Crews, weights: Floats, jobs: Jobs) -> Floats:
    from .kernels.pools import run_pools

    luck = np.empty(0) if jobs.luck is None else jobs.luck
    # The lengths of sleeps follow from the jobs' own luck, so that the same jobs run the same way.
    rng = np.random.default_rng(luck[:1].view(np.uint64).tolist())
    arrivals, classes, sizes = (read_only(array) for array in jobs[:3])
    return run_pools(arrivals, classes, sizes, read_only(luck), np.array(weights), *crews, rng)


def _run_one_queue(policy: Policy, weights: Floats, windows: Floats, jobs: Jobs) -> Floats:
    from .kernels import queueing, sharing

    rule, servers = policy.rule, int(policy.servers)
    weights = np.ones(weights.size) if rule.weights == "ignored" else np.array(weights)
    arrivals, classes, sizes = (read_only(array) for array in jobs[:3])
    if rule.service == "shared":
        per_class = rule.weights == "per class"
        if servers == 1 and not per_class and weights.max() <= _ONE_CLOCK_RATIO:
            return sharing.share_one_server(arrivals, classes, sizes, weights, windows)
        return sharing.share_by_class(
            arrivals, classes, sizes, weights, windows, per_class, servers
        )
    if policy.is_random:
        assert jobs.luck is not None
        tickets = jobs.luck / weights[classes]
    else:
        _, level = np.unique(-weights, return_inverse=True)
        tickets = (level * float(classes.size))[classes] + np.arange(classes.size)
    if rule.service == "preemptive":
        return queueing.run_preemptively(arrivals, sizes, tickets, servers)
    return queueing.run_to_completion(
        arrivals, classes, sizes, tickets, windows, policy.is_random, servers
    )
