"""Customers, and the tiers that they choose among."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..models import InputError, NotCoveredError, OverloadError, Policy, Trace, Workload
from ..models.errors import require_between, require_positive
from ..models.policy import as_policy
from ..models.support.arrays import Flags, Floats, non_negative_vector
from ..models.support.frozen import FrozenDict
from ..models.workloads.classes import class_indices, steady_refusal

MAX_CHOICES = 400
_LARGEST = 1e30


@dataclass(frozen=True)
class Tier:
    """`price` is paid for each job. A tier of weight 0 is served only when the others are empty."""

    weight: float
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class Market:
    """Each job's owner picks a tier, knowing the classes' sizes but not the job's or the queue's.

    Attributes
    ----------
    costs
        For every class, the cost of each second that a job is in the system.
    values
        What being served is worth to a class that may stay away. The others always come.
    """

    workload: Workload
    costs: Mapping[str, float]
    tiers: Mapping[str, Tier] = field(default_factory=dict)
    values: Mapping[str, float] = field(default_factory=dict)
    policy: Policy | str = "dps"

    def __post_init__(self) -> None:
        if reason := steady_refusal(self.workload):
            fix = "`queuetune fit` gives them" if isinstance(self.workload, Trace) else "Use means"
            fix = "Give it a rate" if self.workload.loops else fix
            raise NotCoveredError(f"A game cannot be solved: {reason}. {fix}.")
        if self.rule.has_cpu_rules:
            raise NotCoveredError(
                "A game cannot be solved under CPU limits or groups; remove them."
            )
        if not self.rule.weighs_every_job:
            raise InputError(
                f"Games are played under dps or dros, not {self.rule.name}; choose one."
            )
        for attribute in ("costs", "tiers", "values"):
            if not isinstance(given := getattr(self, attribute), Mapping):
                raise InputError(f"{attribute} is {given!r}; give a dict, by name.")
            object.__setattr__(self, attribute, FrozenDict(given))
        names = self.workload.names
        class_indices(names, [*self.costs, *self.values])
        for name in names:
            if name not in self.costs:
                raise InputError(f"Class {name!r} has no cost; give that of a second of delay.")
            require_between(f"The cost of class {name!r}", self.costs[name], 0, _LARGEST)
        for name, value in self.values.items():
            require_positive(f"The value of class {name!r}", value)
        for name, tier in self.tiers.items():
            if not isinstance(tier, Tier):
                raise InputError(f"Tier {name!r} is {tier!r}; write it as Tier(weight, price).")
            require_between(f"The weight of tier {name!r}", tier.weight, 0, _LARGEST)
            require_between(f"The price of tier {name!r}", tier.price, 0, _LARGEST)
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

    @property
    def rule(self) -> Policy:
        return as_policy(self.policy)

    @cached_property
    def delay_costs(self) -> Floats:
        return np.array([self.costs[name] for name in self.workload.names], dtype=float)

    @cached_property
    def may_leave(self) -> Flags:
        return np.array([name in self.values for name in self.workload.names])

    @cached_property
    def worth(self) -> Floats:
        """Each class's value; 0 for one that has none."""
        return np.array([self.values.get(name, 0) for name in self.workload.names], dtype=float)

    @cached_property
    def prices(self) -> Floats:
        return np.array([tier.price for tier in self.tiers.values()], dtype=float)

    @cached_property
    def weights(self) -> Floats:
        return np.array([tier.weight for tier in self.tiers.values()], dtype=float)

    @cached_property
    def options(self) -> Flags:
        """What each class may choose: the tiers, then staying away. Shares have this shape."""
        return np.column_stack(
            [np.ones((self.may_leave.size, len(self.tiers)), bool), self.may_leave]
        )

    def with_tiers(self, prices: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The same market at other prices, and weights, given in the order of the tiers."""
        given = {"weights": self.weights if weights is None else weights, "prices": prices}
        columns = [non_negative_vector(*each).tolist() for each in given.items()]
        if any(len(column) != len(self.tiers) for column in columns):
            raise InputError(f"There are {len(self.tiers)} tiers; give one figure for each.")
        pairs = zip(*columns, strict=True)
        return replace(
            self, tiers={n: Tier(*pair) for n, pair in zip(self.tiers, pairs, strict=True)}
        )


def require_tiers(market: Market) -> None:
    if not market.tiers:
        raise InputError(
            "There are no tiers. Add some, such as [tiers.fast] with a weight and a price."
        )
