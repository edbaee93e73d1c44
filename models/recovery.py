"""Each job's size from logged response times, which also hold the time lost to other jobs."""

import logging
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Integers
from .policy import Policy, as_policy
from .workload import PerClass, Trace, weight_vector

log = logging.getLogger("queuetune")


class Recovered(NamedTuple):
    """The jobs with their sizes.

    `impossible` are the positions of jobs that left before the policy would have served them.
    `exact` is False under ``dros``, ``wfq`` and ``mros`` on several servers: a log does not show
    which waiting job was drawn, so each is taken to be the one that finishes first.
    """

    trace: Trace
    impossible: Integers
    exact: bool


def recover_sizes(
    logged: Trace,
    policy: Policy | str = "dps",
    weights: PerClass | None = None,
    resolution: float = 0.0,
) -> Recovered:
    """`logged` has each job's response time in place of its size, to `resolution` seconds.

    It must hold every job that used the servers.

    >>> recover_sizes(Trace([0, 0], ["A", "A"], [2, 2]), "ps").trace.sizes
    array([1., 1.])
    """
    from .simulation import rewinding

    log.info("Recovering the sizes")
    policy, weights = as_policy(policy), weight_vector(logged.names, weights)
    weights = np.ones(weights.size) if policy.rule.weights == "ignored" else weights
    arrivals, classes, windows = logged.arrivals, logged.classes, policy.windows(logged.names)
    departures, servers = arrivals + logged.sizes, int(policy.servers)
    _, levels = np.unique(-weights, return_inverse=True)
    leaving = np.argsort(departures, kind="stable")
    events = (arrivals, departures, leaving)
    if policy.rule.service == "shared":
        per_class = policy.rule.weights == "per class"
        sizes, served = rewinding.shared(*events, classes, weights, windows, per_class, servers)
    elif policy.runs_to_completion:
        tickets = _tickets(logged, policy, departures, levels, windows)
        sizes, served = rewinding.to_completion(*events, tickets, servers)
    else:
        sizes, served = rewinding.preemptive(*events, levels[classes], servers)
    # Rounding may swap two events, and a job of size 0 leaves with the one before it.
    slack = 2 * resolution + 1e-12 * np.abs(departures).max()
    ends, suspects = departures[leaving], np.flatnonzero(~served)
    witnesses = ends[served[leaving]]
    first, last = (
        np.searchsorted(witnesses, departures[suspects] + side * slack) for side in (-1, 1)
    )
    impossible = suspects[(first == last) & (logged.sizes[suspects] > slack)]
    trace = Trace(arrivals, classes, np.maximum(sizes, 0), logged.names)
    return Recovered(trace, impossible, not (policy.is_random and servers > 1))


def _tickets(
    logged: Trace, policy: Policy, departures: Floats, levels: Integers, windows: Floats
) -> Floats:
    """The waiting job with the least starts next."""
    if not policy.is_random:
        return levels[logged.classes] * float(len(logged)) + np.arange(len(logged))
    tickets = departures.copy()
    for k in np.flatnonzero(windows == 1):  # a job must start before all later ones of its class
        own = logged.classes == k
        tickets[own] = np.minimum.accumulate(tickets[own][::-1])[::-1]
    return np.argsort(np.argsort(tickets, kind="stable")).astype(float)
