"""Customers, and the tiers that they choose among."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..models import InputError, NotCoveredError, OverloadError, Policy, Size, Trace, Workload
from ..models.errors import require_between, require_integer, require_positive
from ..models.evaluation.measures import parse_measure
from ..models.policies.policy import RULES, as_policy
from ..models.support.arrays import Flags, Floats, Integers, non_negative_vector
from ..models.support.frozen import FrozenDict
from ..models.workloads.classes import arrival_rates
from ..models.workloads.names import class_indices
from ..optimize.problem.slas import Slas
from .customers import LARGEST, Cost, Ranking, Uniform, mean_cost, ranking_of, varies

MAX_CHOICES = 400


@dataclass(frozen=True)
class Tier:
    """A level of service that any job may buy, such as "free" or "express".

    Parameters
    ----------
    weight : float
        The scheduling weight of the tier's jobs; 0 or more. Under strict priority the highest goes
        first. A tier of weight 0 is served only when the others are empty.
    price : float, default 0
        What each job pays, in the same money as the market's costs and values.
    sla : dict of str to float, optional
        What the tier promises over all its jobs, in seconds by measure, such as `{"p99": 0.5}` or
        `{"wait_mean": 25}`.
    limit : int, optional
        Under "mps" and "mros", how many of its jobs compete at once; by default all.

    Examples
    --------
    >>> from queuetune.games import Tier
    >>> Tier(4, price=0.6, sla={"p99": 0.5}).to_dict()
    {'weight': 4, 'price': 0.6, 'sla': {'p99': 0.5}}
    """

    weight: float
    price: float = 0.0
    sla: Mapping[str, float] = field(default_factory=dict, hash=False, kw_only=True)
    limit: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.sla, Mapping):
            raise InputError(f"A tier's sla is {self.sla!r}; name the measure: {{'p99': 0.5}}.")
        object.__setattr__(self, "sla", FrozenDict(self.sla))

    def to_dict(self) -> dict[str, object]:
        """Describe the tier with the keys of a study file.

        Returns
        -------
        dict
            Its "weight" and "price", and its "sla" and "limit" if it has them.
        """
        extras = {"sla": dict(self.sla), "limit": self.limit}
        given = {key: value for key, value in extras.items() if value}
        return {"weight": self.weight, "price": self.price, **given}

    def __repr__(self) -> str:
        return f"Tier({', '.join(f'{key}={each!r}' for key, each in self.to_dict().items())})"


@dataclass(frozen=True, eq=False)
class Market:
    """Customers, what delay costs them, and the tiers of service that they choose among.

    Each job's owner picks the tier where the price plus the cost of the mean delay is least. The
    delay is the whole response time. Owners know their class's distribution of sizes, but not the
    size of their own job, nor the state of the queue. Give a market to `solve_tiers` to see who
    buys, or to `best_prices` to see what to charge. Money may be in any one unit.

    Parameters
    ----------
    workload : Workload or Trace
        The classes of customers. The rates count everyone who would come, including those who then
        stay away. A class in a trace keeps its times of arrival whichever tiers it chooses. Closed
        loops are refused.
    costs : dict
        For every class, what each second of a job's response time costs its owner. Give a number;
        or, if the customers of a class differ, `Uniform` or any distribution of sizes, such as
        `Lognormal`.
    tiers : dict of str to Tier, optional
        What is for sale, by name. Only a game of bids needs none. Classes times tiers may be up to
        400.
    values : dict of str to float, optional
        By class, what having one job served is worth. A customer stays away if every tier would
        cost more than that. A class that is left out always comes.
    policy : Policy or str, default "dps"
        The scheduling rule, which sees tiers in the place of classes. It must tell them apart, so
        it cannot be "ps" or "fcfs". Pools, CPU limits, groups and run queues are refused.

    Raises
    ------
    OverloadError
        If the classes that always come overload the servers by themselves.

    Examples
    --------
    A second of delay costs these users 3. For a price of 2 they can have four times the weight.
    Either nobody buys, or everybody does:

    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import solve_tiers
    >>> [each.share_buying for each in solve_tiers(market).equilibria if each.stable]
    [0.0, 1.0]
    """

    workload: Workload | Trace
    costs: Mapping[str, Cost]
    tiers: Mapping[str, Tier] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    policy: Policy | str = "dps"

    def __post_init__(self) -> None:
        _require_playable(self.workload, self.rule)
        for attribute in ("costs", "tiers", "values"):
            if not isinstance(given := getattr(self, attribute), Mapping):
                raise InputError(f"{attribute} is {given!r}; give a dict, by name.")
            object.__setattr__(self, attribute, FrozenDict(given))
        names = self.workload.names
        class_indices(names, [*self.costs, *self.values])
        for name in names:
            if name not in self.costs:
                raise InputError(f"Class {name!r} has no cost; give that of a second of delay.")
            require_between(f"The cost of class {name!r}", mean_cost(self.costs[name]), 0, LARGEST)
        for name, value in self.values.items():
            require_positive(f"The value of class {name!r}", value)
        for name, tier in self.tiers.items():
            _check_tier(name, tier)
        if (choices := len(names) * len(self.tiers)) > MAX_CHOICES:
            raise InputError(
                f"Classes times tiers is {choices:,}; the limit is {MAX_CHOICES}. Merge some."
            )
        staying = ~self.may_leave | (self.delay_costs == 0)
        captive = math.fsum(self.workload.loads[staying]) / self.rule.servers
        if captive >= 1 - 1e-12:
            raise OverloadError(
                f"The classes that cannot stay away bring a load of {captive:.4g}, so the queue "
                "grows without end. Give them a value and a cost above 0, so that delay drives "
                "them away, or raise the speed."
            )

    @cached_property
    def rule(self) -> Policy:
        """The `policy` as a `Policy`, even if it was given by name."""
        return as_policy(self.policy)

    @cached_property
    def delay_costs(self) -> Floats:
        """Each class's cost for a second of delay; its mean, if the customers differ."""
        return np.array([mean_cost(self.costs[name]) for name in self.workload.names], dtype=float)

    @cached_property
    def rankings(self) -> dict[int, Ranking]:
        """The customers in order of impatience, by position of each class whose costs differ."""
        costs = enumerate(self.costs[name] for name in self.workload.names)
        return {k: ranking_of(c) for k, c in costs if isinstance(c, Uniform | Size) and varies(c)}

    @cached_property
    def rates(self) -> Floats:
        """Each class's jobs per second, with those that stay away."""
        return arrival_rates(self.workload)

    @cached_property
    def may_leave(self) -> Flags:
        """For each class, whether it has a value and so may stay away."""
        return np.array([name in self.values for name in self.workload.names])

    @cached_property
    def worth(self) -> Floats:
        """Each class's value; 0 for one that has none."""
        return np.array([self.values.get(name, 0) for name in self.workload.names], dtype=float)

    @cached_property
    def prices(self) -> Floats:
        """Each tier's price for one job, in the order of `tiers`."""
        return np.array([tier.price for tier in self.tiers.values()], dtype=float)

    @cached_property
    def weights(self) -> Floats:
        """Each tier's weight, in the order of `tiers`."""
        return np.array([tier.weight for tier in self.tiers.values()], dtype=float)

    @cached_property
    def by_price(self) -> Integers:
        """The tiers' positions, from the cheapest up; and at one price, from the lightest."""
        return np.lexsort((self.weights, self.prices))

    @cached_property
    def is_dear(self) -> Flags:
        """For each tier, whether using it counts as buying: it costs more than the cheapest."""
        return self.prices > (self.prices.min() if len(self.tiers) > 1 else 0)

    @cached_property
    def promised(self) -> Slas:
        """The tiers' SLAs, with tiers in the place of classes."""
        return Slas(list(self.tiers), {name: tier.sla for name, tier in self.tiers.items()})

    @cached_property
    def tier_policy(self) -> Policy:
        """The policy, with tiers in the place of classes."""
        limits = {name: tier.limit for name, tier in self.tiers.items() if tier.limit}
        return Policy(self.rule.name, self.rule.servers, limits)

    @cached_property
    def windows(self) -> Floats:
        """How many jobs of each tier compete at once; may be infinite."""
        return self.tier_policy.windows(list(self.tiers))

    @property
    def tiers_are_queues(self) -> bool:
        """Whether a tier's weight is shared by its jobs, so that a crowded tier is a slow one."""
        return not (self.rule.weighs_every_job or self.rule.is_strict_order)

    @cached_property
    def options(self) -> Flags:
        """What each class may choose, of shape (classes, tiers + 1); staying away is last."""
        return np.column_stack(
            [np.ones((self.may_leave.size, len(self.tiers)), bool), self.may_leave]
        )

    def with_tiers(self, prices: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """Make the same market at other prices, and perhaps other weights.

        Parameters
        ----------
        prices : array_like of shape (tiers,)
            The price of one job in each tier, in the order of `tiers`.
        weights : array_like of shape (tiers,), optional
            In the same order. By default the weights stay.

        Returns
        -------
        Market
            A copy. The tiers keep their SLAs and limits.
        """
        given = {"weights": self.weights if weights is None else weights, "prices": prices}
        columns = [non_negative_vector(*each).tolist() for each in given.items()]
        if any(len(column) != len(self.tiers) for column in columns):
            raise InputError(f"There are {len(self.tiers)} tiers; give one figure for each.")
        rows = zip(self.tiers.items(), *columns, strict=True)
        tiers = {name: replace(tier, weight=w, price=p) for (name, tier), w, p in rows}
        return replace(self, tiers=tiers)


def _require_playable(workload: Workload | Trace, policy: Policy) -> None:
    if workload.loops:
        raise NotCoveredError(
            f"A game needs a rate for every class, and {workload.loops[0].name!r} has clients. "
            "Give it a rate."
        )
    if isinstance(workload, Trace) and not (workload.duration and workload.loads.any()):
        raise InputError("The log's jobs take no time, or all arrive at once. Use a longer log.")
    if policy.has_cpu_rules:
        raise NotCoveredError(
            "A game cannot be solved under CPU limits, groups, or a run queue for each core. "
            "Remove them and the knob, and name a policy."
        )
    if policy.has_pool_rules:
        raise NotCoveredError(
            "A game cannot be solved under pools, which list classes and not tiers. Remove the "
            "pools, and name a policy such as 'priority-np' or 'wfq'."
        )
    if policy.ignores_weights:
        able = ", ".join(name for name, rule in RULES.items() if rule.weights != "ignored")
        raise InputError(
            f"The policy {policy.name} treats all jobs alike, so no tier is faster and nobody "
            f"would pay. Choose one that tells tiers apart: {able}."
        )
    if policy.limits and policy.rule.window is None:
        raise InputError(
            f"Class {next(iter(policy.limits))!r} has a limit, but in a game jobs queue by tier. "
            "Give the limit to a tier."
        )


def _check_tier(name: str, tier: Tier) -> None:
    if not isinstance(tier, Tier):
        raise InputError(f"Tier {name!r} is {tier!r}; write it as Tier(weight, price).")
    require_between(f"The weight of tier {name!r}", tier.weight, 0, LARGEST)
    require_between(f"The price of tier {name!r}", tier.price, 0, LARGEST)
    if tier.limit is not None:
        require_integer(f"The limit of tier {name!r}", tier.limit)
    for metric, target in tier.sla.items():
        if parse_measure(metric).of_loops:
            raise InputError(
                f"Tier {name!r} cannot promise a {metric}; promise a time, such as p99."
            )
        require_positive(f"The {metric} that tier {name!r} promises", target)


def require_tiers(market: Market) -> None:
    if not market.tiers:
        raise InputError(
            "There are no tiers. Add some, such as [tiers.fast] with a weight and a price."
        )
