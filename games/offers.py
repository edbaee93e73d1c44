"""What a search for prices gives."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ..models.evaluation.latencies import SCHEMA
from ..models.support.frozen import Frozen
from ..models.support.shown import Shown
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


@dataclass(frozen=True, eq=False, repr=False)
class Pricing(Frozen, Shown):
    """What `best_prices` returns: the best offers that a search found, which may miss better ones.

    Charge the `rounded` prices. Each offer has a `game`, whose `market.tiers` hold the prices, and
    the `equilibrium` that it counts on. `to_frame()` has a row for each offer, and `plot()` draws
    revenue against the price of the top tier.

    Attributes
    ----------
    aim
        What was sought: "revenue" or "welfare".
    safe
        The prices that do best if customers settle in the worst equilibrium. If no prices were
        found that keep the tiers' promises, it is the nearest miss.
    optimistic
        The prices that do best if customers settle in the best equilibrium.
    today
        At the market's own prices, in the worst equilibrium.
    rounded
        The prices to charge: round ones near the safe ones, which still hold up if they were 5%
        higher or lower. `None` if the promises are not kept.
    price_ranges
        For each priced tier, the lowest and highest price that comes within 5% of `safe`, while
        the other tiers keep their safe prices. In a simulated game, these and the safe prices may
        be a few percent off, and so lie just past a price at which customers stop buying.
    stresses
        What the prices to charge would give, if costs of delay were 25% lower or higher.
    tariff
        For welfare, where `priority_prices` applies.
    warnings
        Reasons to doubt the answer, as sentences.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier, best_prices
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> best_prices(market).to_frame().select("offer", "price_fast").rows()[:2]
    [('today', 2.0), ('rounded', 1.4)]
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
        """What `queuetune price --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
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

    def _headline(self) -> dict[str, Any]:
        name, offer = ("rounded", self.rounded) if self.rounded else ("safe", self.safe)
        prices = {key: tier.price for key, tier in offer.game.market.tiers.items()}
        figures = {"aim": self.aim, name: prices, "revenue": offer.equilibrium.revenue}
        return figures if self.slas_met is None else {**figures, "slas_met": self.slas_met}
