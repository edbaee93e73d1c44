"""Each job's size from logged response times, which also hold the time lost to other jobs."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np

from ...errors import NotCoveredError
from ...policies.policy import Policy, as_policy, levels_of, order_as_weights
from ...policies.pools import longest_poll
from ...support.arrays import Flags, Floats, Integers
from ...workloads.names import PerClass, class_indices, weight_vector
from ...workloads.trace import Trace, jobs_by_host, part_of, with_sizes

_SWAPS = 20_000_000

log = logging.getLogger("queuetune")


class Recovered(NamedTuple):
    """The jobs with their sizes.

    `impossible` are the positions of jobs that left before the policy would have served them.
    `exact` is False under ``dros``, ``wfq`` and ``mros`` on several servers: a log does not show
    which waiting job was drawn, so the sizes are one likely set among those that fit.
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
    """Work out each job's size from a log that has only response times.

    A response time includes the time lost to other jobs. Given the policy that was running, the log
    shows how much service each job got at each moment, and that adds up to its size.

    Parameters
    ----------
    logged : Trace
        The jobs, with each one's response time in place of its size. It must hold every job that
        used the servers.
    policy : Policy or str, default "dps"
        The rule and the servers that were running when the log was written. A wrong one gives wrong
        sizes.
    weights : dict or sequence of float, optional
        The weights that were in force, by name or in the order of the classes; equal by default.
    resolution : float, default 0
        The step to which the log's times were rounded, in seconds, such as 0.001. A job is not
        called impossible if that rounding explains it.

    Returns
    -------
    Recovered
        A named tuple. `trace` has the same jobs with their sizes, in seconds. `impossible` has the
        positions in it of jobs that left before the policy would have served them, which suggests
        that the policy is wrong. `exact` is false under "dros", "wfq" and "mros" on several
        servers: a log does not show which waiting job was drawn, so the sizes are one likely set
        among those that fit. So it is for a pool that takes turns, and for one that polls, where
        the wait for a poll counts as work.

    Raises
    ------
    NotCoveredError
        Under several pools, CPU limits, groups or run queues, or beside closed loops.

    Examples
    --------
    Two jobs shared a server for 2 s, so each had 1 s of work.

    >>> from queuetune.models import Trace, recover_sizes
    >>> recover_sizes(Trace([0, 0], ["A", "A"], [2, 2]), "ps").trace.sizes
    array([1., 1.])
    """
    log.info("Recovering the sizes")
    return recover(logged, as_policy(policy), weight_vector(logged.names, weights), resolution)


def recover(
    logged: Trace, policy: Policy, weights: Floats, resolution: float, swaps: float = _SWAPS
) -> Recovered:
    """`recover_sizes` for checked arguments. `swaps` bounds the work of placing unseen starts."""
    if policy.has_cpu_rules or logged.loops:
        raise NotCoveredError(
            "Sizes cannot be recovered exactly under CPU limits, groups or run queues, or beside "
            "closed loops. Log each job's CPU time."
        )
    if len(policy.pools) > 1 or not policy._is_classic:
        setting = "With several pools" if policy.pools else f"Under {policy.name}"
        raise NotCoveredError(
            f"{setting}, response times do not show the jobs' sizes. Also log when each job "
            "started, and set started to that column."
        )
    if logged.hosts is None:
        return _recover_one_queue(logged, policy, weights, resolution, swaps)
    sizes, impossible, exact = np.empty(len(logged)), [], True
    for own in jobs_by_host(logged):
        part = part_of(logged, own)
        own_weights = weights[class_indices(logged.names, part.names)]
        own_swaps = swaps * own.size / len(logged)
        own_policy = policy.only(part.names)
        found = _recover_one_queue(part, own_policy, own_weights, resolution, own_swaps)
        sizes[own], exact = found.trace.sizes, found.exact
        impossible.append(own[found.impossible])
    return Recovered(with_sizes(logged, sizes), np.sort(np.concatenate(impossible)), exact)


def hides_starts(policy: Policy) -> bool:
    """Whether the order of starts must be guessed from the order of departures."""
    picks = {pool.pick for pool in policy.pools.values() if len(pool.queues) > 1}
    return policy.rule.draws or "turns" in picks


def _recover_one_queue(
    logged: Trace, policy: Policy, weights: Floats, resolution: float, swaps: float
) -> Recovered:
    from . import recovery_kernels

    arrivals, classes, servers = logged.arrivals, logged.classes, int(policy.servers)
    departures, windows = arrivals + logged.sizes, policy.windows(logged.names)
    weights, is_guess = policy._weights_used(weights), hides_starts(policy)
    if policy.has_pool_rules:  # it takes each queue in order of arrival
        weights, windows = order_as_weights(policy, logged.names), np.ones(weights.size)
    levels = levels_of(weights)
    leaving = np.argsort(departures, kind="stable")
    events = (arrivals, departures, leaving)
    exact = not (is_guess and servers > 1)
    if policy.rule.service == "shared":
        per_class = policy.rule.weights == "per class"
        sizes, served = recovery_kernels.shared(
            *events, classes, weights, windows, per_class, servers
        )
    elif policy.runs_to_completion:
        tickets = _tickets(logged, is_guess, departures, levels, windows)
        sizes, served = recovery_kernels.to_completion(*events, tickets, servers)
        if not exact:
            sizes = _likely_sizes(logged, sizes, served, windows == 1, swaps)
    else:
        sizes, served = recovery_kernels.preemptive(*events, levels[classes], servers)
    impossible = _impossible(logged, served, resolution)
    exact = exact and not longest_poll(policy.pools)
    return Recovered(with_sizes(logged, np.maximum(sizes, 0)), impossible, exact)


def _impossible(logged: Trace, served: Flags, resolution: float) -> Integers:
    """The jobs that left unserved, less those that rounding or a size of 0 explains."""
    departures = logged.arrivals + logged.sizes
    slack = 2 * resolution + 1e-12 * np.abs(departures).max()

    def count_near(times: Floats, among: Floats) -> Integers:
        return np.searchsorted(among, times + slack) - np.searchsorted(among, times - slack)

    suspects = np.flatnonzero(~served & (logged.sizes > slack))
    if not suspects.size:
        return suspects
    witnesses = np.sort(departures[served])
    explained = count_near(departures[suspects], witnesses) > 0
    if resolution:
        # Two swapped events may start the wrong job, which holds up the rest until it ends.
        swapped = count_near(logged.arrivals[suspects], np.sort(np.r_[logged.arrivals, departures]))
        spells = np.searchsorted(witnesses, departures[suspects])
        explained |= np.isin(spells, spells[swapped > 1])
    return suspects[~explained]


def _likely_sizes(
    logged: Trace, sizes: Floats, served: Flags, in_order: Flags, swaps: float
) -> Floats:
    """Starting first the job that ends first, as `sizes` do, makes all classes look alike."""
    from .unseen_starts import shuffle_starts

    unit, departures = sizes.mean() or 1.0, logged.arrivals + logged.sizes
    starts = np.where(sizes < logged.sizes * (1 - 1e-9), departures - sizes, logged.arrivals)
    order = np.flatnonzero(served)[np.argsort(starts[served], kind="stable")]
    starts, likely = starts[order], sizes.copy()
    times = (starts / unit, logged.arrivals / unit, departures / unit)
    sweeps = int(np.clip(swaps / len(logged), 30, 1000))
    shuffle_starts(order, *times, logged.classes, in_order, sweeps, np.random.default_rng(0))
    likely[order] = departures[order] - starts
    return likely


def _tickets(
    logged: Trace, is_guess: bool, departures: Floats, levels: Integers, windows: Floats
) -> Floats:
    """The waiting job with the least starts next."""
    if not is_guess:
        return levels[logged.classes] * float(len(logged)) + np.arange(len(logged))
    tickets = departures.copy()
    for k in np.flatnonzero(windows == 1):  # a job must start before all later ones of its class
        own = logged.classes == k
        tickets[own] = np.minimum.accumulate(tickets[own][::-1])[::-1]
    return np.argsort(np.argsort(tickets, kind="stable")).astype(float)
