"""Replay a trace once."""

from __future__ import annotations

import numpy as np

from ..errors import NotCoveredError, require_integer
from ..policies.policy import Policy, as_policy
from ..support.arrays import Floats
from ..workloads.names import PerClass, weight_vector
from ..workloads.trace import Trace, jobs_by_host
from .run import Jobs, run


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
    return run(jobs, policy, vector, trace.names).responses


def replayed_jobs(trace: Trace, policy: Policy, rng: np.random.Generator) -> Jobs:
    """A trace as the kernels take it, with draws from `rng` if the policy needs any."""
    luck = rng.standard_exponential(len(trace)) if policy.is_random else None
    return Jobs(trace.arrivals, trace.classes, trace.sizes, luck, jobs_by_host(trace))
