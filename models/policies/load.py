"""Whether the servers can keep up with the work."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import NotCoveredError, OverloadError
from ..support.arrays import Floats
from ..workloads.classes import Workload, steady_refusal
from ..workloads.names import PerClass, weight_vector
from ..workloads.trace import Trace
from .cpus import Tree
from .policy import Policy
from .pools import crunch, membership

_LEAST_JOBS, _LEAST_SECONDS = 50, 10  # for a log to show a load


def usable_servers(names: Sequence[str], policy: Policy) -> Floats:
    """The most servers that each class can keep busy."""
    if policy.rule.service == "shared":
        usable = np.minimum(policy.windows(names), policy.servers)
        if policy.cpus.has_limits:
            return np.minimum(usable, [policy.cpus.limit_on(name) for name in names])
        return usable
    if policy.pools:
        threads = np.array([pool.servers for pool in policy.pools.values()], dtype=float)
        return threads @ membership(names, policy.pools)
    return np.full(len(names), float(policy.servers))


def utilisation(workload: Workload | Trace, policy: Policy) -> float:
    """Work offered over capacity at the tightest point: all servers, pools, a window or a limit."""
    loads = workload.loads
    if len(policy.pools) > 1:
        return crunch(workload.names, loads, policy.pools).load
    if policy.servers == 1 and not policy.cpus.has_limits:
        return math.fsum(loads.tolist())
    by_class = loads / usable_servers(workload.names, policy)
    if policy.cpus.has_limits and np.isfinite(loads).all():
        tree = Tree.of(workload.names, policy.cpus)
        by_class = np.r_[by_class, tree.totals(loads) / tree.limits]
    return max(math.fsum(loads) / policy.servers, float(by_class.max()))


def is_overloaded(workload: Workload | Trace, policy: Policy) -> bool:
    # Loads such as 0.3 + 0.7 can add up to a hair under 1.
    return utilisation(workload, policy) >= 1 - 1e-12


def overload_message(workload: Workload | Trace, policy: Policy) -> str:
    load = utilisation(workload, policy)
    if len(policy.pools) > 1:
        tightest = crunch(workload.names, workload.loads, policy.pools).pools
        return (
            f"The work that only the pool{'s' if len(tightest) > 1 else ''} "
            f"{', '.join(map(repr, tightest))} can do is {load:.4g} of what the threads there can "
            "serve, so the backlog grows without end and there is no steady latency. Add threads "
            "there, or list those queues in another pool too."
        )
    return (
        f"The load is {load:.4g} of what {policy.name} can serve, so the backlog grows without "
        f"end and there is no steady latency. Lower the rates, or make the servers more than "
        f"{load:.4g} times as fast."
    )


def require_stable(workload: Workload | Trace, policy: Policy) -> None:
    if isinstance(workload, Workload) and is_overloaded(workload, policy):
        raise OverloadError(overload_message(workload, policy))


def stationary_weights(
    workload: Workload, weights: PerClass | None, *refusals: Callable[[Workload], str | None]
) -> Floats:
    """Checked weights, for a formula about the steady state of one server."""
    require_assumptions(workload, *refusals)
    require_stable(workload, Policy())
    return weight_vector(workload.names, weights)


def require_assumptions(workload: Workload, *refusals: Callable[[Workload], str | None]) -> None:
    """Steady Poisson arrivals, and whatever `refusals` ask."""
    for refusal in (steady_refusal, *refusals):
        if reason := refusal(workload):
            raise NotCoveredError(f"This formula does not apply: {reason}. Simulate instead.")


def require_room_under_limits(workload: Workload | Trace, policy: Policy) -> None:
    """Raise `InputError` if a class or a group brings more work than its `cpu_limit` allows."""
    if not policy.cpus.has_limits:
        return
    if isinstance(workload, Trace) and (
        len(workload) < _LEAST_JOBS or workload.duration < _LEAST_SECONDS
    ):
        return
    tree = Tree.of(workload.names, policy.cpus)
    titles = [f"class {name!r}" for name in workload.names]
    titles += [f"group {name!r}" for name in tree.groups]
    for title, load, limit in zip(titles, tree.totals(workload.loads), tree.limits, strict=False):
        if load >= limit * (1 - 1e-12) and limit < policy.servers:
            raise OverloadError(
                f"The cpu_limit of {title} is {limit:g} cores, but its own work needs {load:.4g}, "
                f"so its backlog would grow without end. Raise cpu_limit well above {load:.4g}, "
                "or remove it. If it is a batch job that takes what it can get, give it clients "
                "in place of a rate."
            )
