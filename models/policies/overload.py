"""How fast each class's backlog grows when more work arrives than can be served."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import OverloadError
from ..simulation.beside_loops import most_jobs_a_second, run_until
from ..simulation.streams import jobs_between
from ..support.arrays import Floats
from ..support.frozen import frozen
from ..support.quadrature import size_nodes
from ..support.roots import falling_root
from ..workloads.classes import Workload
from ..workloads.loops import ClosedLoop
from ..workloads.names import PerClass, weight_vector
from .cpus import Tree
from .load import is_overloaded, overload_message, usable_servers
from .policy import Policy, as_policy, levels_of

_SIMULATED_JOBS = 1_000_000
_MOST_NAMED = 6


class Growth(NamedTuple):
    """Jobs per second, for each class. If not `exact`, they are estimates."""

    rates: Floats
    exact: bool


def backlog_growth(
    workload: Workload, policy: Policy | str = "dps", weights: PerClass | None = None
) -> Growth:
    """Give how fast each class's backlog grows when more work arrives than can be served.

    Parameters
    ----------
    workload : Workload
        The classes. If they do not overload the servers, no backlog grows.
    policy : Policy or str, default "dps"
        The scheduling rule. A name alone means one server; `Policy` lists the names.
    weights : dict or sequence of float, optional
        A weight above 0 for every class, by name or in the order of the classes. Only their ratios
        matter. By default they are equal.

    Returns
    -------
    rates : ndarray of shape (classes,)
        The jobs added to each backlog per second, in the long run; 0 for a class that keeps up.
    exact : bool
        False if the rates are estimates, as with pools or CPU limits. The two come as a named
        tuple.

    Examples
    --------
    Each class brings 0.75 s of work a second. A goes first, so B gets only the 0.25 that is left.

    >>> from queuetune.models import Exponential, JobClass, Workload, backlog_growth
    >>> work = Workload([JobClass(name, 0.75, Exponential(1)) for name in "AB"])
    >>> backlog_growth(work, "priority", {"A": 2, "B": 1}).rates
    array([0. , 0.5])
    """
    policy, weights = as_policy(policy), weight_vector(workload.names, weights)
    rule, windows = policy.rule, policy.windows(workload.names)
    if not is_overloaded(workload, policy):
        return frozen(Growth(np.zeros(weights.size), True))
    has_caps = rule.service == "shared" and policy.servers > 1 and np.isfinite(windows).any()
    is_intricate = has_caps or workload.loops or not (policy.is_plain and policy._is_classic)
    pauses = any(each.think for each in workload.loops)
    if is_intricate and policy.weighs_classes and not (has_caps or pauses):
        # With several cores or a budget, a class cannot always use the share that it is due.
        is_exact = policy.servers == 1 and not policy.cpus.has_limits
        return frozen(Growth(_growth_in_tree(workload, policy, weights), is_exact))
    if is_intricate:
        return frozen(Growth(_simulated(workload, policy, weights), False))
    weights = policy._weights_used(weights)
    if rule.weights == "per class":
        served = _fill(workload.loads, weights, policy.servers)
        alone = zip((workload.only([name]) for name in workload.names), served, strict=True)
        rates = np.concatenate([sharing_growth(each, np.ones(1), share) for each, share in alone])
    elif policy.is_strict_order or (policy.runs_to_completion and policy.ignores_weights):
        level = levels_of(weights)
        loads = np.bincount(level, workload.loads)
        unserved = np.clip((np.cumsum(loads) - policy.servers) / loads, 0, 1)
        rates = workload.rates * unserved[level]
    else:
        rates = _weighted_growth(workload, policy, weights, windows)
    return frozen(Growth(np.where(rates > 1e-9 * workload.rates, rates, 0.0), True))


def growth_sentence(names: Sequence[str], growth: Growth, weights: str = "today's") -> str:
    """Which backlogs grow, and how fast; empty at a load of exactly 1."""
    growing = [k for k in np.argsort(-growth.rates, kind="stable") if growth.rates[k] > 0]
    parts = [f"{growth.rates[k]:.4g} for {names[k]!r}" for k in growing[:_MOST_NAMED]]
    if len(growing) > _MOST_NAMED:
        parts.append(f"less for {len(growing) - _MOST_NAMED:,} more")
    others = "; the other classes keep up" if len(growing) < len(names) else ""
    source = "" if growth.exact else ", by an estimate,"
    sentence = f"Jobs added to the backlog each second{source} at {weights} weights: "
    return f"{sentence}{', '.join(parts)}{others}." if growing else ""


def overload_error(workload: Workload, policy: Policy, weights: Floats) -> OverloadError:
    sentence = growth_sentence(workload.names, backlog_growth(workload, policy, weights))
    return OverloadError(f"{overload_message(workload, policy)} {sentence}".strip())


def _weighted_growth(
    workload: Workload, policy: Policy, weights: Floats, windows: Floats
) -> Floats:
    """A class with no limit piles up until it gets what it needs, so it is served first."""
    free, rates = np.isinf(windows), np.zeros(weights.size)
    spare = policy.servers - workload.loads[free].sum()
    if spare < 0 and policy.runs_to_completion:
        loads, pulls = workload.loads[free], weights[free]
        crowd = falling_root(lambda at: loads @ (pulls / (at + pulls)) - policy.servers, 1.0)
        rates[free] = workload.rates[free] * crowd / (crowd + pulls)
    elif spare < 0:
        unlimited = workload.only(np.array(workload.names, dtype=object)[free])
        rates[free] = sharing_growth(unlimited, weights[free], policy.servers)
    claims = weights * windows * (workload.mean_sizes if policy.runs_to_completion else 1)
    served = _fill(workload.loads[~free], claims[~free], max(spare, 0))
    rates[~free] = (workload.loads[~free] - served) / workload.mean_sizes[~free]
    return rates


def _growth_in_tree(workload: Workload, policy: Policy, weights: Floats) -> Floats:
    """Each node's servers go to its children by weight, and to none more than it can use."""
    tree, count = Tree.of(workload.names, policy.cpus), weights.size
    clients = [each.clients if isinstance(each, ClosedLoop) else 0 for each in workload.classes]
    wanted = np.minimum(workload.loads + clients, usable_servers(workload.names, policy))
    demands = np.r_[wanted, np.zeros(len(tree.groups) + 1)]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        demands[node] = min(demands[node], tree.limits[node])
        demands[parent] += demands[node]
    claims, served = tree.totals(weights), np.full(demands.size, float(policy.servers))
    for group in reversed(range(count, demands.size)):
        own = (tree.parents == group) & (claims > 0)
        served[own] = _fill(demands[own], claims[own], float(served[group]))
    rates = np.zeros(count)
    for k in np.flatnonzero(served[:count] < workload.loads * (1 - 1e-9)):
        rates[k] = (workload.loads[k] - served[k]) / workload.mean_sizes[k]
        if policy.rule.window != 1:
            (rates[k],) = sharing_growth(workload.only([workload.names[k]]), np.ones(1), served[k])
    return rates


def _fill(loads: Floats, claims: Floats, capacity: float) -> Floats:
    """Share the capacity in proportion to the claims, but give no class more than its load."""
    served, order = np.empty(loads.size), np.argsort(loads / claims)
    for k, competing in zip(order, np.cumsum(claims[order][::-1])[::-1], strict=True):
        served[k] = min(loads[k], max(capacity, 0) * claims[k] / competing)
        capacity -= float(served[k])
    return served


def sharing_growth(workload: Workload, weights: Floats, capacity: float) -> Floats:
    """Theorem 10 of the survey: a job of size X is still there with chance 1 - exp(-c X / g)."""
    if workload.loads.sum() <= capacity * (1 + 1e-8):
        return np.zeros(weights.size)
    nodes = [size_nodes(each.size) for each in workload.classes]

    def growth(crowding: float) -> Floats:
        pairs = zip(nodes, weights * capacity, strict=True)
        return workload.rates * [masses @ -np.expm1(-crowding * x / g) for (x, masses), g in pairs]

    return growth(falling_root(lambda at: weights @ growth(at) / at - 1, weights @ workload.rates))


def _simulated(workload: Workload, policy: Policy, weights: Floats) -> Floats:
    count = _SIMULATED_JOBS / 5 if workload.loops else _SIMULATED_JOBS
    end = count / (workload.rates.sum() + most_jobs_a_second(workload, policy))
    jobs = jobs_between(workload, policy, 0, end, np.random.default_rng(0))
    jobs, found = run_until(workload, jobs, policy, weights, end, np.random.SeedSequence(0))
    left = np.bincount(jobs.classes[jobs.arrivals + found.responses > end], minlength=weights.size)
    left[workload.rates == 0] = 0  # a loop's jobs never pile up
    # A stable queue holds far fewer than the square root of its arrivals.
    return np.where(left > np.sqrt(workload.rates * end), left / end, 0.0)
