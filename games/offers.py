"""What a search for prices gives."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ..models.latencies import SCHEMA
from ..models.support.frozen import Frozen
from .externalities import PriorityPrices
from .results import Equilibria, Equilibrium, strict_json
from .robustness import Stress


class Offer(NamedTuple):
    """The game at some prices, and the `equilibrium` of it that is counted on."""

    game: Equilibria
    equilibrium: Equilibrium

    @property
    def keeps_promises(self) -> bool:
        """Whether every tier is shown to meet its SLA, in every equilibrium that was found."""
        return all(each.keeps_promises for each in self.game.equilibria)

    def to_dict(self) -> dict[str, Any]:
        """Ready for strict JSON."""
        game = self.game.to_dict()
        return {
            "prices": {name: tier["price"] for name, tier in game["tiers"].items()},
            "weights": {name: tier["weight"] for name, tier in game["tiers"].items()},
            "revenue": self.equilibrium.revenue,
            "social_cost": self.equilibrium.social_cost,
            "counts_on": self.game.equilibria.index(self.equilibrium),
            **{key: game[key] for key in ("equilibria", "complete", "tipping_points", "notes")},
        }


@dataclass(frozen=True, eq=False)
class Pricing(Frozen):
    """The best offers that a search found; it proves nothing about others.

    Attributes
    ----------
    safe
        Best in its worst equilibrium, so whatever customers do today. If no prices were found that
        keep the tiers' promises, it is the nearest miss.
    optimistic
        Best in its best equilibrium, which relies on customers being there already.
    today
        At the market's own prices, in the worst equilibrium.
    rounded
        The prices to charge: round ones near the safe ones, which still hold up if they were 5%
        higher or lower. `None` if the promises are not kept.
    price_ranges
        For each priced tier, the lowest and highest price that comes within 5% of `safe`, while
        the other tiers keep their safe prices.
    stresses
        The prices to charge, if costs of delay were 25% lower or higher.
    tariff
        For welfare, where `priority_prices` applies.
    """

    aim: str
    safe: Offer
    optimistic: Offer
    today: Offer
    warnings: tuple[str, ...]
    rounded: Offer | None = None
    price_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    stresses: tuple[Stress, ...] = ()
    tariff: PriorityPrices | None = None

    @property
    def slas_met(self) -> bool | None:
        """Whether the tiers' promises are shown to be kept at `safe`; `None` if there are none."""
        return self.safe.keeps_promises if self.safe.equilibrium.promises else None

    def to_dict(self) -> dict[str, Any]:
        """Ready for strict JSON."""
        game, offers = self.today.game, ("safe", "optimistic", "today", "rounded")
        return {
            "schema": SCHEMA,
            "policy": game.market.rule.name,
            "model": game.model,
            "aim": self.aim,
            "slas_met": self.slas_met,
            **{key: (offer := getattr(self, key)) and offer.to_dict() for key in offers},
            "price_ranges": strict_json(self.price_ranges),
            "stresses": strict_json([asdict(each) for each in self.stresses]),
            "tariff": self.tariff and strict_json(asdict(self.tariff)),
            "warnings": list(self.warnings),
        }
