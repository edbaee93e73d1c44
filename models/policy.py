"""Scheduling policies: two families and their parameters.

The families are those of Avrachenkov and Bodas, "On the equivalence between multiclass processor
sharing and random order scheduling policies". In both, only the first few jobs of each class (its
window) compete. They either share the servers by weight, or are drawn by weight, one at a time.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from .errors import InputError, NotCoveredError, OverloadError, require_integer, suggest
from .pools import ALL, MAX_POOLS, Pool, crunch, membership, resized
from .support.arrays import Floats
from .support.frozen import FrozenDict
from .workloads.classes import (
    PerClass,
    Trace,
    Workload,
    class_indices,
    steady_refusal,
    weight_vector,
)

MAX_SERVERS = 100_000


class Rule(NamedTuple):
    """The parameters that make a named policy."""

    service: Literal["shared", "to completion", "preemptive"]
    weights: Literal["per job", "per class", "rank", "ignored"]
    window: float | None  # None: each class's own limit
    summary: str


# The rules that the simulator and size recovery know, and whether they can have a finite window.
_KNOWN_RULES = {
    ("shared", "per job"): True,
    ("shared", "per class"): False,
    ("shared", "ignored"): False,
    ("to completion", "per job"): True,
    ("to completion", "rank"): False,
    ("to completion", "ignored"): False,
    ("preemptive", "rank"): False,
}


RULES: Mapping[str, Rule] = {
    "dps": Rule("shared", "per job", math.inf, "all jobs share by weight"),
    "gps": Rule("shared", "per job", 1, "classes share by weight, one job each at a time"),
    "gps-ps": Rule("shared", "per class", math.inf, "classes share by weight, their jobs equally"),
    "mps": Rule("shared", "per job", None, "the first jobs of each class share by weight"),
    "dros": Rule("to completion", "per job", math.inf, "the next job is drawn by weight"),
    "wfq": Rule("to completion", "per job", 1, "the next queue is drawn by weight"),
    "mros": Rule("to completion", "per job", None, "one of the first jobs is drawn by weight"),
    "ps": Rule("shared", "ignored", math.inf, "all jobs share equally"),
    "fcfs": Rule("to completion", "ignored", math.inf, "first come first served"),
    "priority": Rule("preemptive", "rank", math.inf, "strict priority, interrupting"),
    "priority-np": Rule("to completion", "rank", math.inf, "strict priority, not interrupting"),
}

POOLS = "pools"
"""The name of any layout of pools that no other name fits."""

LONE_POOLS: Mapping[str, str] = {"weights": "wfq", "order": "priority-np", "oldest": "fcfs"}
"""What a single pool comes to, by its pick."""


@dataclass(frozen=True)
class Policy:
    """A scheduling rule on `servers` equal servers. One job never uses more than one.

    `limits` gives the window of each class under ``mps`` and ``mros``; a class that it leaves out
    is unlimited. The other policies ignore it. `of_pools` makes a policy that has `pools`.
    """

    name: str = "dps"
    servers: int = 1
    limits: Mapping[str, int] = field(default_factory=dict, hash=False)
    pools: Mapping[str, Pool] = field(default_factory=dict, hash=False, repr=False, kw_only=True)
    # The name as it was filled in, if nobody chose one. A knob may then change it.
    _implied: str | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        require_integer("servers", self.servers, most=MAX_SERVERS)
        object.__setattr__(self, "pools", FrozenDict(self._checked_pools()))
        if self.name not in RULES and not self.pools:
            raise InputError(f"There is no policy {self.name!r}. {suggest(self.name, RULES)}")
        takes_a_window = _KNOWN_RULES.get((self.rule.service, self.rule.weights))
        if takes_a_window is None or (self.rule.window != math.inf and not takes_a_window):
            raise NotCoveredError(
                f"The policy {self.name!r} is {self.rule[:3]}, which no kernel runs. Write one, "
                "and add it to the known rules."
            )
        for name, limit in self.limits.items():
            require_integer(f"The limit of class {name!r}", limit)
        object.__setattr__(self, "limits", FrozenDict(self.limits))

    def _checked_pools(self) -> Mapping[str, Pool]:
        """A copy that was given other `servers` shares them out in the same proportions."""
        if not self.pools:
            return {}
        if self.name != _name_for(self.pools):
            raise InputError(
                f"These pools do not schedule as {self.name!r}. Use Policy.of_pools, or no pools."
            )
        is_whole = sum(pool.servers for pool in self.pools.values()) == self.servers
        return self.pools if is_whole else resized(self.pools, self.servers)

    @classmethod
    def of_pools(cls, pools: Mapping[str, Pool]) -> "Policy":
        """Pools of workers, by name. `servers` is the sum of their threads.

        >>> urgent, rest = Pool(2, ["critical"]), Pool(6, ["critical", "default"])
        >>> Policy.of_pools({"urgent": urgent, "rest": rest}).servers
        8
        """
        name = _name_for(pools)
        return cls(name, sum(pool.servers for pool in pools.values()), pools=pools)

    def __repr__(self) -> str:
        if self.pools:
            return f"Policy.of_pools({self.pools})"
        return f"Policy(name={self.name!r}, servers={self.servers}, limits={self.limits})"

    @property
    def is_plain(self) -> bool:
        """Whether its name, its servers and the weights say all about it, as formulas assume."""
        pools = list(self.pools.values())
        if len(pools) != 1:
            return not pools
        return pools[0].pick in ("weights", "oldest") and not pools[0].poll

    @property
    def rule(self) -> Rule:
        if self.is_plain:
            return RULES[self.name]
        is_weighted = any(pool.draws_by_weight for pool in self.pools.values())
        summary = RULES[self.name].summary if self.name in RULES else "each pool serves its queues"
        if is_weighted:
            return Rule("to completion", "per job", 1, summary)
        return Rule("to completion", "ignored", math.inf, summary)

    @property
    def is_weighted(self) -> bool:
        """Whether the sizes of the weights matter, and not just their order."""
        return self.rule.weights in ("per job", "per class")

    @property
    def ignores_weights(self) -> bool:
        """Whether all classes are treated alike, so that there is nothing to tune."""
        return self.rule.weights == "ignored"

    @property
    def is_strict_order(self) -> bool:
        """Whether only the order of the weights matters."""
        return self.rule.weights == "rank"

    @property
    def weighs_every_job(self) -> bool:
        """Whether every job present competes with its own weight, as under dps and dros.

        The means of these policies fill the region of the conservation laws.
        """
        return self.rule.weights == "per job" and self.rule.window == math.inf

    @property
    def can_shield(self) -> bool:
        """Whether a class can keep a steady latency while another's backlog grows without end."""
        if not self.is_plain:
            return self.name != "fcfs"
        return not (self.weighs_every_job or self.ignores_weights)

    @property
    def runs_to_completion(self) -> bool:
        """Whether a job, once started, holds its server until it is done."""
        return self.rule.service == "to completion"

    @property
    def is_random(self) -> bool:
        if not self.is_plain:
            return any(pool.is_random for pool in self.pools.values())
        return self.runs_to_completion and self.is_weighted

    def windows(self, names: Sequence[str]) -> Floats:
        """How many jobs of each class compete at once; may be infinite."""
        if self.rule.window is not None:
            return np.full(len(names), float(self.rule.window))
        windows = np.full(len(names), math.inf)
        windows[class_indices(names, self.limits)] = list(self.limits.values())
        return windows

    def only(self, names: Sequence[str]) -> "Policy":
        """The policy for a workload that has only these classes."""
        limits = {name: self.limits[name] for name in names if name in self.limits}
        return replace(self, limits=limits, _implied=None)


def _name_for(pools: Mapping[str, Pool]) -> str:
    is_table = isinstance(pools, Mapping) and 1 <= len(pools) <= MAX_POOLS
    if not is_table or not all(isinstance(pool, Pool) for pool in pools.values()):
        raise InputError(f'Give 1 to {MAX_POOLS} pools by name, as in {{"all": Pool(5, queues)}}.')
    first, *others = pools.values()
    return POOLS if others else LONE_POOLS.get(first.pick, POOLS)


def as_policy(policy: Policy | str) -> Policy:
    return policy if isinstance(policy, Policy) else Policy(policy)


def one_pool(policy: Policy, names: Sequence[str], weights: Floats) -> Pool:
    """The single pool that a policy without pools comes to, with the heaviest queue first."""
    picks = {name: pick for pick, name in LONE_POOLS.items()}
    if policy.name not in picks:
        raise InputError(
            f"Pools of workers cannot schedule as {policy.name!r}. Remove the policy, or use one "
            f"of {', '.join(map(repr, picks))}."
        )
    ranked = np.argsort(-weights, kind="stable") if policy.is_strict_order else range(len(names))
    return Pool(policy.servers, [names[k] for k in ranked], picks[policy.name])


def as_pool_like(
    policy: Policy, pools: Mapping[str, Pool], names: Sequence[str], weights: Floats
) -> Policy:
    """A policy without pools as a single one, which polls as the slowest of `pools` does."""
    own = one_pool(policy, names, weights)
    slowest = max(pools.values(), key=lambda pool: pool.poll)
    pool = replace(slowest.on(own.servers), queues=own.queues, pick=own.pick)
    return Policy.of_pools({ALL: pool})


def undivided(policy: Policy) -> Policy:
    """The threads of any pools as a single one, with weights and no poll."""
    return Policy(LONE_POOLS["weights"], policy.servers) if policy.pools else policy


def order_as_weights(policy: Policy, names: Sequence[str]) -> Floats:
    """For pools that ignore weights: those with which ``priority-np`` has their order, or equal."""
    if policy.name != LONE_POOLS["order"]:
        return np.ones(len(names))
    (pool,) = policy.pools.values()
    places = {name: place for place, name in enumerate(pool.queues)}
    return np.argsort(np.argsort([-places[name] for name in names])) + 1.0


def implied_policy(
    name: str = "dps", servers: int = 1, limits: Mapping[str, int] | None = None
) -> Policy:
    """A policy that stands in where none was given."""
    return Policy(name, servers, limits or {}, _implied=name)


def is_implied(policy: Policy) -> bool:
    """Whether it is from `implied_policy`, and nobody has renamed it since."""
    return policy._implied == policy.name


def usable_servers(names: Sequence[str], policy: Policy) -> Floats:
    """The most servers that each class can keep busy."""
    if policy.rule.service == "shared":
        return np.minimum(policy.windows(names), policy.servers)
    if policy.pools:
        threads = np.array([pool.servers for pool in policy.pools.values()], dtype=float)
        return threads @ membership(names, policy.pools)
    return np.full(len(names), float(policy.servers))


def utilisation(workload: Workload | Trace, policy: Policy) -> float:
    """Work offered over capacity at the tightest point: all servers, some pools, or a window."""
    loads = workload.loads
    if len(policy.pools) > 1:
        return crunch(workload.names, loads, policy.pools).load
    if policy.servers == 1:
        return math.fsum(loads.tolist())
    by_class = loads / usable_servers(workload.names, policy)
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
