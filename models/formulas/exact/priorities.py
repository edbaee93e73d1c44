"""Mean response times under strict priority, and in the M/M/c queue.

Classes of equal rank form one first-come-first-served level. The formulas are those of Cobham,
"Priority assignment in waiting line problems", and for a policy that interrupts, of Kleinrock,
"Queueing Systems", volume 2. They hold on one server for any sizes, and on several if all classes
have the same exponential size.
"""

from typing import Any

import numpy as np

from ...policies.policy import Policy
from ...support.arrays import Floats
from ...workloads.classes import Workload

_IMAGINARY_STEP = 1e-30


def waiting_probability(load: Any, servers: int) -> Any:
    """Erlang's C formula. `load` is in servers, and may be an array."""
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking / (1 - load / servers * (1 - blocking))


def equal_sharing_slowdown(load: float, servers: int) -> float:
    """Mean response time over mean size in M/M/c, and so in M/G/c with equal sharing."""
    return 1 + waiting_probability(load, servers) / (servers - load)


def priority_means(workload: Workload, policy: Policy, ranks: Floats, rates: Floats) -> Floats:
    """Seconds, at `rates` of shape (..., classes). A rate of 0 gives the mean of a lone job."""
    level, members = _levels(ranks)
    loads, residuals = _down_to_each_level(workload, members, rates)
    waits, stretches = _of_levels(workload, policy, loads, residuals)
    return waits[..., level] + stretches[..., level] * workload.mean_sizes


def priority_slopes(workload: Workload, policy: Policy, ranks: Floats, rates: Floats) -> Floats:
    """For `rates` of shape (sets, classes): entry (set, k, j) is d(mean k) / d(rate j).

    A tiny imaginary step gives a derivative with no rounding error (Squire and Trapp, "Using
    complex variables to estimate derivatives of real functions").
    """
    level, members = _levels(ranks)
    step = _IMAGINARY_STEP / workload.mean_sizes
    more_loads, more_residuals = _down_to_each_level(workload, members, 1j * np.diag(step))
    loads, residuals = _down_to_each_level(workload, members, rates)
    loads, residuals = loads[:, None] + more_loads, residuals[:, None] + more_residuals
    waits, stretches = _of_levels(workload, policy, loads, residuals)
    changes = waits.imag[..., level] + stretches.imag[..., level] * workload.mean_sizes
    return changes.swapaxes(1, 2) / step


def _levels(ranks: Floats) -> tuple[np.ndarray, Floats]:
    """Each class's level, from 0 at the top. Entry (class, level) is 1 from there down."""
    _, level = np.unique(-ranks, return_inverse=True)
    return level, (level[:, None] <= np.arange(level.max() + 1)) * 1.0


def _down_to_each_level(workload: Workload, members: Floats, rates: Any) -> tuple[Any, Any]:
    """The load of each level and those above it, and their mean residual work in service."""
    loads, residuals = rates * workload.mean_sizes, rates * workload.second_moments / 2
    return loads @ members, residuals @ members


def _of_levels(workload: Workload, policy: Policy, loads: Any, residuals: Any) -> tuple[Any, Any]:
    """A job of each level takes a wait, plus its size times a stretch."""
    servers = policy.servers
    above = np.concatenate([0 * loads[..., :1], loads[..., :-1]], axis=-1)
    free_above, free_with = 1 - above / servers, 1 - loads / servers
    if policy.runs_to_completion:
        in_service = residuals[..., -1:]
        if servers > 1:
            all_busy = waiting_probability(loads[..., -1:], servers)
            in_service = all_busy * workload.mean_sizes[0] / servers
        return in_service / (free_above * free_with), np.ones_like(loads)
    if servers == 1:
        return residuals / (free_above * free_with), 1 / free_above
    # The top levels together are an M/M/c queue that never sees the rest.
    return 0 * loads, 1 + _queue_growth(above, loads, servers)


def _queue_growth(low: Any, high: Any, servers: int) -> Any:
    """How much the M/M/c queue lengthens from the load `low` to `high`, for each unit of load.

    Subtracting the two lengths would lose every digit for a level that is nearly empty. So each
    step of Erlang's recursion carries its own difference quotient along.
    """
    blocked_low, blocked_high, blocked_slope = low, high, 1.0  # load times the blocking chance
    for count in range(1, servers + 1):
        chance_slope = count * blocked_slope / ((count + blocked_low) * (count + blocked_high))
        chance_high = blocked_high / (count + blocked_high)
        blocked_slope = chance_high + low * chance_slope
        blocked_low, blocked_high = low * blocked_low / (count + blocked_low), high * chance_high
    # The queue's length is servers * blocked / ((spare + blocked) * spare).
    spare_low, spare_high = servers - low, servers - high
    below_low = (spare_low + blocked_low) * spare_low
    below_high = (spare_high + blocked_high) * spare_high
    below_slope = (blocked_slope - 1) * spare_high - (spare_low + blocked_low)
    top = blocked_slope * below_low - blocked_low * below_slope
    return servers * top / (below_low * below_high)
