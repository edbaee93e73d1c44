"""An equilibrium with its consequences, and the list of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from ..models import Model
from ..models.evaluation.latencies import SCHEMA, json_number
from ..models.support.arrays import Floats
from ..models.support.frozen import Frozen, FrozenDict
from ..models.support.shown import Shown
from .market import Market
from .promises import Promise

Standing = Literal["better", "same", "worse"]


@dataclass(frozen=True)
class ClassOutcome:
    """For one job of a class. `delay` and `payment` are those of the jobs that come, if any do.

    `total_cost` counts the payment, the delay, and the value lost by those who stay away.
    `standing` sets it against `cost_without_tiers`, where all share equally and nobody pays.

    Where the customers differ, `thresholds` has the lowest cost of delay that chooses each tier in
    use, and those above `stays_away_above` do not come. `externalities` has, for each tier, the
    cost of the delay that one more job there would cause the others.
    """

    joining: float
    delay: float | None
    payment: float | None
    total_cost: float
    cost_without_tiers: float
    standing: Standing
    thresholds: Mapping[str, float] = field(default_factory=FrozenDict)
    stays_away_above: float | None = None
    externalities: Mapping[str, float] = field(default_factory=FrozenDict)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Frozen, Shown):
    """Choices that last, because no customer gains by choosing otherwise.

    `to_frame()` has a row for each class, and `plot()` draws what each class bears.

    Attributes
    ----------
    shares
        By class and tier. What is missing from 1 stays away. For tenants these are probabilities.
    stable
        Whether customers come back to these choices after a few of them change.
    share_buying
        The share of all jobs that pay for priority.
    classes
        For one job of each class: its `delay` in seconds, `payment` and `total_cost`.
    regret, relative_regret
        The most that anyone would gain for a job by deviating, worked out apart from the solver;
        and the same as a share of what that customer bears.
    revenue, social_cost
        Per second. The second counts delay and lost value, since payments only change hands.
    price_of_anarchy
        `social_cost` over the least possible, by the c-mu rule; `None` where that does not apply.
    promises
        One for each target in the tiers' SLAs.
    regret_ci, share_buying_ci, revenue_ci
        For a simulated game, 95% intervals from random numbers that the search never saw.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier, solve_tiers
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> solve_tiers(market).equilibria[-1]
    Equilibrium(shares={'users': {'free': 0, 'fast': 1}}, stable=True, revenue=2.4)
    """

    shares: Mapping[str, Mapping[str, float]]
    stable: bool
    regret: float
    relative_regret: float
    revenue: float
    social_cost: float
    price_of_anarchy: float | None
    classes: Mapping[str, ClassOutcome]
    share_buying: float
    promises: tuple[Promise, ...] = ()
    regret_ci: tuple[float, float] | None = None
    share_buying_ci: tuple[float, float] | None = None
    revenue_ci: tuple[float, float] | None = None

    @property
    def keeps_promises(self) -> bool:
        """Whether every tier is shown to meet its SLA; true if none has one."""
        return all(each.kept for each in self.promises)

    @property
    def nobody_gains(self) -> bool:
        """Whether money is paid, and no class is better off than with no tiers."""
        return self.revenue > 0 and all(c.standing != "better" for c in self.classes.values())

    def as_array(self) -> Floats:
        """The `shares` as an array.

        Returns
        -------
        ndarray of shape (classes, tiers + 1)
            Each row adds up to 1. The last column is the share that stays away.
        """
        joining = np.array([list(each.values()) for each in self.shares.values()])
        return np.c_[joining, [1 - each.joining for each in self.classes.values()]]

    def to_dict(self) -> dict[str, Any]:
        """One entry of `equilibria` in the JSON of `game`. Only a simulated one has intervals.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        given = asdict(self).items()
        fields = {key: each for key, each in given if each is not None or not key.endswith("_ci")}
        return strict_json({**fields, "nobody_gains": self.nobody_gains})

    def _headline(self) -> dict[str, Any]:
        return {"shares": self.shares, "stable": self.stable, "revenue": self.revenue}


def strict_json(value: Any) -> Any:
    """With lists for tuples, and `None` for figures that are not finite."""
    if isinstance(value, Mapping):
        return {key: strict_json(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return list(map(strict_json, value))
    return json_number(value) if isinstance(value, float) else value


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Frozen, Shown):
    """The equilibria of a game, as `solve_tiers`, `solve_tenants` and `solve_bids` return them.

    `to_frame()` has a row for each class in each equilibrium, and `plot()` draws what customers
    choose.

    Attributes
    ----------
    market
        The customers, and what they may buy.
    equilibria
        Each `Equilibrium` that was found, by rising revenue.
    delay_model
        The model that gave the delays.
    kind
        "tiers", "tenants" or "bids".
    complete
        Whether every combination of choices was tried. If not, there may be more equilibria. A
        simulated game is never complete.
    tipping_points
        Between stable equilibria that are neighbours in the list: their positions, and the share of
        the way from the first to the second beyond which customers drift on to the second.
    notes
        Ties, and anything else that bears on reading the list.
    warnings
        Reasons to doubt the answer, as sentences.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier, solve_tiers
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> solve_tiers(market)
    Equilibria(kind='tiers', share_buying=[0, 0.5694, 1], complete=True)
    """

    market: Market
    kind: str
    delay_model: Model
    equilibria: tuple[Equilibrium, ...]
    complete: bool
    notes: tuple[str, ...]
    tipping_points: tuple[tuple[int, int, float], ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def model(self) -> str:
        """The name of the model that gave the delays."""
        return self.delay_model.name

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune game --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        tipping = [{"from": a, "to": b, "share": share} for a, b, share in self.tipping_points]
        return {
            "schema": SCHEMA,
            "game": self.kind,
            "policy": self.market.rule.name,
            "model": self.model,
            "tiers": {name: tier.to_dict() for name, tier in self.market.tiers.items()},
            "equilibria": [each.to_dict() for each in self.equilibria],
            "complete": self.complete,
            "tipping_points": tipping,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _headline(self) -> dict[str, Any]:
        buying = [each.share_buying for each in self.equilibria]
        return {"kind": self.kind, "share_buying": buying, "complete": self.complete}
