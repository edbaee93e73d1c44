"""An equilibrium with its consequences, and the list of them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from ..models import Model
from ..models.latencies import SCHEMA, json_number
from ..models.support.arrays import Floats
from ..models.support.frozen import Frozen, FrozenDict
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


@dataclass(frozen=True, eq=False)
class Equilibrium(Frozen):
    """Choices from which no customer gains by deviating.

    Attributes
    ----------
    shares
        By class and tier. What is missing from 1 stays away. For tenants these are probabilities.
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
        """Of shape (classes, tiers + 1), with the share that stays away last."""
        joining = np.array([list(each.values()) for each in self.shares.values()])
        return np.c_[joining, [1 - each.joining for each in self.classes.values()]]

    def to_dict(self) -> dict[str, Any]:
        """Ready for strict JSON. Intervals are there only for a simulated game."""
        given = asdict(self).items()
        fields = {key: each for key, each in given if each is not None or not key.endswith("_ci")}
        return strict_json({**fields, "nobody_gains": self.nobody_gains})


def strict_json(value: Any) -> Any:
    """With lists for tuples, and `None` for figures that are not finite."""
    if isinstance(value, Mapping):
        return {key: strict_json(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return list(map(strict_json, value))
    return json_number(value) if isinstance(value, float) else value


@dataclass(frozen=True, eq=False)
class Equilibria(Frozen):
    """What was found, by rising revenue.

    Attributes
    ----------
    kind
        "tiers", "tenants" or "bids".
    complete
        Whether every set of options in use was tried. If not, there may be more. A simulated
        game is never complete.
    tipping_points
        Between stable equilibria that are neighbours in the list: their positions, and the share of
        the way from the first to the second beyond which customers drift on to the second.
    notes
        Ties, and anything else that bears on reading the list.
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
        return self.delay_model.name

    def to_dict(self) -> dict[str, Any]:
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
