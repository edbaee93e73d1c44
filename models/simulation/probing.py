"""Replay jobs in given queues, and ask what some of them would have met in another."""

import numpy as np

from ..policies.policy import Policy
from ..support.arrays import Floats, Integers
from .replay import Jobs


def run_probed(
    jobs: Jobs, policy: Policy, weights: Floats, windows: Floats, probes: Integers
) -> tuple[Floats, Floats]:
    """Response times in seconds: of every job, and of every probe.

    Parameters
    ----------
    jobs
        Of one host. `jobs.classes` are their queues, and -1 for a job that does not come, whose
        response time is then 0.
    policy
        A plain one: no pools, and no rules for CPUs.
    weights, windows : shape (queues,)
    probes : shape (probes, 2)
        A job and a queue, in order of job. The result is what that job would have met if it alone
        had gone there. Probes change neither the other results nor each other.
    """
    from .kernels.probes import Rules, Traffic, empty_system, run_with_probes

    rule, count = policy.rule, jobs.arrivals.size
    weights = np.ones(weights.size) if policy.ignores_weights else np.array(weights, dtype=float)
    rules = Rules(
        weights,
        np.array(windows, dtype=float),
        np.unique(-weights, return_inverse=True)[1].astype(float),
        int(policy.servers),
        shares=rule.service == "shared",
        per_queue=rule.weights == "per class",
        interrupts=rule.service == "preemptive",
        draws=policy.is_random,
    )
    luck = np.empty(0) if jobs.luck is None else np.array(jobs.luck)
    since_start = jobs.arrivals - jobs.arrivals[0]
    traffic = Traffic(since_start, np.array(jobs.sizes), luck, jobs.classes.astype(np.int32))
    responses, probed = np.zeros(count), np.empty(len(probes))
    system, copy = (empty_system(count, weights.size) for _ in range(2))
    run_with_probes(traffic, rules, system, copy, np.array(probes, np.int64), responses, probed)
    return responses, probed
