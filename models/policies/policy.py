"""Scheduling policies: two families and their parameters.

The families are those of Avrachenkov and Bodas, "On the equivalence between multiclass processor
sharing and random order scheduling policies". In both, only the first few jobs of each class (its
window) compete. They either share the servers by weight, or are drawn by weight, one at a time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError, NotCoveredError, require_integer, suggest
from ..support.arrays import Floats, Integers
from ..support.frozen import FrozenDict
from ..workloads.names import class_indices
from .cpus import MOST_RUN_QUEUES, Cpus
from .pools import ALL, MAX_POOLS, Pool, resized
from .rules import CLASSIC, RULES
from .rules.rule import Rule
from .rules.workers import WORKERS

MAX_SERVERS = 100_000

POOLS = "pools"
"""The name of any layout of pools that no other name fits."""

LONE_POOLS: Mapping[str, str] = {"weights": "wfq", "order": "priority-np", "oldest": "fcfs"}
"""What a single pool comes to, by its pick."""


@dataclass(frozen=True)
class Policy:
    """A scheduling rule, and the number of equal servers that it runs on.

    A server is a core or a worker thread. One job never uses more than one server. The weights are
    not part of the policy: you pass them to `evaluate`, or `tune` chooses them.

    Under these rules, jobs share the servers, as threads share a processor:

    - "dps", discriminatory processor sharing: every job that is present runs at once, at a speed in
      proportion to its class's weight. Nice levels work like this.
    - "gps-ps": the classes that have jobs share by weight, and each splits its share equally among
      its jobs. Cgroups work like this.
    - "gps": the classes that have jobs share by weight, and each runs only its oldest job.
    - "mps": as "dps", but only the oldest few jobs of each class run; see `limits`.
    - "ps": all jobs share equally. Weights are ignored.

    Under these, a job that has started holds its server until it is done, as in a job queue:

    - "wfq": the next class is drawn at random by weight, and its oldest job starts. Sidekiq's
      weights work like this.
    - "dros": the next job is drawn at random from all that wait, each by its class's weight.
      Some papers call this relative priorities.
    - "mros": as "dros", but only the oldest few jobs of each class are in the draw; see `limits`.
    - "priority-np": the oldest job of the class with the highest weight starts next.
    - "fcfs": first come, first served. Weights are ignored.

    Under "priority", the class with the highest weight goes first, and interrupts a running job of
    a lower one. Under both priority rules, classes of equal weight are served in order of arrival.

    Parameters
    ----------
    name : str, default "dps"
        One of the rules above.
    servers : int, default 1
        From 1 to 100,000.
    limits : dict of str to int, optional
        For "mps" and "mros": how many jobs of each class compete at once. A class that is left out
        has no limit. The other rules ignore it.
    pools : dict of str to Pool, optional
        Groups of workers that each serve their own list of queues. Use `Policy.of_pools`, which
        also sets the name and the servers to match.
    cpus : Cpus, optional
        CPU limits, a tree of cgroups, or a run queue for each core. It needs a rule that shares the
        servers, and groups need "gps-ps" or "gps".

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune import Policy, evaluate
    >>> evaluate(work, Policy("fcfs")).means.round(3)
    array([3.333, 3.333])
    >>> evaluate(work, Policy("fcfs", servers=2)).means.round(3)
    array([1.14, 1.14])
    """

    name: str = "dps"
    servers: int = 1
    limits: Mapping[str, int] = field(default_factory=dict, hash=False)
    pools: Mapping[str, Pool] = field(default_factory=dict, hash=False, repr=False, kw_only=True)
    cpus: Cpus = field(default_factory=Cpus, repr=False, kw_only=True)
    # The name as it was filled in, if nobody chose one. A knob may then change it.
    _implied: str | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        require_integer("servers", self.servers, most=MAX_SERVERS)
        object.__setattr__(self, "pools", FrozenDict(self._checked_pools()))
        if self.name not in RULES and not self.pools:
            raise InputError(f"There is no policy {self.name!r}. {suggest(self.name, RULES)}")
        for name, limit in self.limits.items():
            require_integer(f"The limit of class {name!r}", limit)
        object.__setattr__(self, "limits", FrozenDict(self.limits))
        if not isinstance(self.cpus, Cpus):
            raise InputError(f"cpus is {self.cpus!r}; write it as Cpus(limits={{'api': 0.5}}).")
        if reason := cpus_refusal(self.rule, self.cpus):
            raise NotCoveredError(f"The policy {self.name!r} does not apply: {reason}.")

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
    def of_pools(cls, pools: Mapping[str, Pool]) -> Policy:
        """Make the policy of workers that are divided into pools.

        Parameters
        ----------
        pools : dict of str to Pool
            From 1 to 100 pools, by name. Every class must be on the list of some pool.

        Returns
        -------
        Policy
            Its `servers` is the sum of the pools' threads. Its `name` is "pools"; but a single pool
            that picks by weights, by order or by age is named "wfq", "priority-np" or "fcfs".

        Examples
        --------
        >>> from queuetune import Policy, Pool
        >>> urgent, rest = Pool(2, ["critical"]), Pool(6, ["critical", "default"])
        >>> Policy.of_pools({"urgent": urgent, "rest": rest}).servers
        8
        """
        name = _name_for(pools)
        return cls(name, sum(pool.servers for pool in pools.values()), pools=pools)

    def __repr__(self) -> str:
        if self.pools:
            return f"Policy.of_pools({self.pools})"
        cpus = "" if self.cpus == Cpus() else f", cpus={self.cpus}"
        return f"Policy(name={self.name!r}, servers={self.servers}, limits={self.limits}{cpus})"

    @property
    def is_plain(self) -> bool:
        """Whether its name, its servers and the weights say all about it, as formulas assume."""
        return not (self.has_pool_rules or self.has_cpu_rules)

    @property
    def has_pool_rules(self) -> bool:
        """Whether it has several pools, or one with an order of queues or a poll."""
        pools = list(self.pools.values())
        if len(pools) != 1:
            return bool(pools)
        return pools[0].pick not in ("weights", "oldest") or bool(pools[0].poll)

    @property
    def has_cpu_rules(self) -> bool:
        """Whether its `cpus` make any difference."""
        return bool(self.cpus.groups or self.cpus.limits) or self.has_run_queues

    @property
    def has_run_queues(self) -> bool:
        """Whether it has several cores, each with its own queue."""
        return self.cpus.run_queues and 1 < self.servers <= MOST_RUN_QUEUES

    @property
    def rule(self) -> Rule:
        """How it serves jobs and what its weights mean; `rule.summary` says so in words."""
        if not self.has_pool_rules:
            return RULES[self.name]
        rule = WORKERS._replace(summary=RULES.get(self.name, WORKERS).summary)
        if any(pool.draws_by_weight for pool in self.pools.values()):
            return rule
        return rule._replace(weights="ignored", window=math.inf, draws=False)

    @property
    def _is_classic(self) -> bool:
        """Whether proofs, size recovery and the fast paths cover its rule."""
        return self.name in CLASSIC or self.name == POOLS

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
        return self._is_classic and self.rule.weights == "per job" and self.rule.window == math.inf

    @property
    def weighs_classes(self) -> bool:
        """Whether a busy class's share of the servers is the same however many jobs it has."""
        return self.rule.weighs_classes

    @property
    def can_shield(self) -> bool:
        """Whether a class can keep a steady latency while another's backlog grows without end."""
        if self.has_pool_rules:
            return self.name != "fcfs"
        return not (self.weighs_every_job or self.ignores_weights)

    @property
    def runs_to_completion(self) -> bool:
        """Whether a job, once started, holds its server until it is done."""
        return self.rule.service == "to completion"

    @property
    def is_random(self) -> bool:
        """Whether it draws at random, so that two runs of the same jobs can differ."""
        if self.has_pool_rules:
            return any(pool.is_random for pool in self.pools.values())
        return self.has_run_queues or self.rule.draws

    def _weights_used(self, weights: Floats) -> Floats:
        """A copy of the weights; or all 1, if it ignores them."""
        return np.ones(len(weights)) if self.ignores_weights else np.array(weights, dtype=float)

    def windows(self, names: Sequence[str]) -> Floats:
        """Give how many jobs of each class compete for the servers at once.

        Parameters
        ----------
        names : sequence of str
            The names of the classes.

        Returns
        -------
        ndarray of shape (classes,)
            1 under "gps" and "wfq", the `limits` under "mps" and "mros", and infinity where there
            is no limit.
        """
        if self.rule.window is not None:
            return np.full(len(names), float(self.rule.window))
        windows = np.full(len(names), math.inf)
        windows[class_indices(names, self.limits)] = list(self.limits.values())
        return windows

    def only(self, names: Sequence[str]) -> Policy:
        """Make the policy for a workload that has only some of the classes.

        Parameters
        ----------
        names : sequence of str
            The classes to keep.

        Returns
        -------
        Policy
            A copy without the `limits`, CPU limits and group memberships of the other classes.
        """
        limits = {name: self.limits[name] for name in names if name in self.limits}
        return replace(self, limits=limits, cpus=self.cpus.only(names), _implied=None)


def levels_of(weights: Floats) -> Integers:
    """Each class's rank under strict priority: 0 for the heaviest, and equal for equal weights."""
    return np.unique(-weights, return_inverse=True)[1]


def cpus_refusal(rule: Rule, cpus: Cpus) -> str | None:
    """Why a policy with this rule cannot have these `cpus`."""
    if cpus.groups and not rule.weighs_classes:
        return "groups need classes that share the servers as cgroups do, under 'gps-ps' or 'gps'"
    if (cpus.limits or cpus.run_queues) and rule.service != "shared":
        what = "a cpu_limit needs" if cpus.limits else "run queues need"
        return f"{what} jobs that share the servers, as under 'gps-ps' or 'dps'"
    return None


def with_run_queues(policy: Policy, has_them: bool = True) -> Policy:
    """The same policy with a queue for each core, or with ideal sharing."""
    return replace(policy, cpus=replace(policy.cpus, run_queues=has_them))


def _name_for(pools: Mapping[str, Pool]) -> str:
    is_table = isinstance(pools, Mapping) and 1 <= len(pools) <= MAX_POOLS
    if not is_table or not all(isinstance(pool, Pool) for pool in pools.values()):
        raise InputError(f'Give 1 to {MAX_POOLS} pools by name, as in {{"all": Pool(5, queues)}}.')
    first, *others = pools.values()
    return POOLS if others else LONE_POOLS.get(first.pick, POOLS)


def as_policy(policy: Policy | str) -> Policy:
    if not isinstance(policy, Policy | str):
        raise InputError(
            f"policy is a {type(policy).__name__}; give a name such as 'dps', or a Policy. Weights "
            "are an argument of their own."
        )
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
    name: str = "dps",
    servers: int = 1,
    limits: Mapping[str, int] | None = None,
    cpus: Cpus | None = None,
) -> Policy:
    """A policy that stands in where none was given."""
    return Policy(name, servers, limits or {}, cpus=cpus or Cpus(), _implied=name)


def is_implied(policy: Policy) -> bool:
    """Whether it is from `implied_policy`, and nobody has renamed it since."""
    return policy._implied == policy.name
