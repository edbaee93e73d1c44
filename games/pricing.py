"""The prices, and the weights, that earn the most revenue or do customers the most good."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..models import InputError, Model
from ..models.errors import require_between, suggest
from ..models.latencies import SCHEMA
from ..models.support.arrays import Floats, non_negative_vector
from .delays import Delays
from .market import Market, require_tiers
from .price_search import Judge, PriceSearch
from .results import Equilibria, Equilibrium
from .solver import Solver
from .stability import classify
from .tiers import solve_tiers

AIMS = ("revenue", "welfare")
_MOST_CORRECTIONS = 5


class Offer(NamedTuple):
    """The game at some prices, and the `equilibrium` of it that is counted on."""

    game: Equilibria
    equilibrium: Equilibrium

    def to_dict(self) -> dict[str, Any]:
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
class Pricing:
    """The best offers that a search found; it proves nothing about others.

    Attributes
    ----------
    safe
        Best in its worst equilibrium, so whatever customers do today.
    optimistic
        Best in its best equilibrium, which relies on customers being there already.
    today
        At the market's own prices, in the worst equilibrium.
    """

    aim: str
    safe: Offer
    optimistic: Offer
    today: Offer
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        game = self.today.game
        offers = {key: getattr(self, key).to_dict() for key in ("safe", "optimistic", "today")}
        head = {
            "schema": SCHEMA,
            "policy": game.market.rule.name,
            "model": game.model,
            "aim": self.aim,
        }
        return {**head, **offers, "warnings": list(self.warnings)}


def best_prices(
    market: Market,
    aim: str = "revenue",
    *,
    choose_weights: bool = False,
    all_tiers: bool = False,
    max_ratio: float = 1000,
    model: Model | str = "auto",
) -> Pricing:
    """Prices have five digits, and rise with the weight. "welfare" is the least `social_cost`.

    The lightest tier keeps its price unless it is the only one, or `all_tiers`. With
    `choose_weights`, those keep their order and stay within `max_ratio`.
    """
    require_tiers(market)
    if aim not in AIMS:
        raise InputError(f"There is no aim {aim!r}. {suggest(aim, AIMS)}")
    fixed = 0 if all_tiers or len(market.tiers) == 1 else 1
    if not fixed and aim == "revenue" and not market.may_leave.all():
        name = market.workload.names[market.may_leave.argmin()]
        raise InputError(
            f"Class {name!r} cannot stay away, so raising every price earns without limit. Give it "
            "a value, or keep a tier at a fixed price."
        )
    span = math.log(require_between("max_ratio", max_ratio, 1, 1e9))
    order = np.lexsort((market.prices, market.weights))
    searches: dict[bytes, PriceSearch] = {}

    def search_at(tier_weights: Floats) -> PriceSearch:
        if (key := tier_weights.tobytes()) not in searches:
            delays = Delays.of(market.with_tiers(market.prices, tier_weights), model)
            searches[key] = PriceSearch(Solver(delays), aim, order, fixed)
        return searches[key]

    def value(each: Equilibrium) -> float:
        return each.revenue if aim == "revenue" else -each.social_cost

    def offer(judge: Callable[..., Any]) -> Offer:
        search, steps = search_at(market.weights), None
        if choose_weights and order.size > 1:
            search, steps = _best_weights(search_at, order, span, judge)
        priced = _checked_prices(search, judge, steps)
        game = solve_tiers(priced, model)
        counted = [e for e in game.equilibria if e.stable and judge is max] or game.equilibria
        return Offer(game, judge(counted, key=value))

    game = solve_tiers(market, model)
    today, safe, hopeful = Offer(game, min(game.equilibria, key=value)), offer(min), offer(max)
    allowed = not choose_weights or market.weights.max() <= max_ratio * market.weights.min()
    if allowed and value(today.equilibrium) > value(safe.equilibrium):
        safe = today
    if value(hopeful.equilibrium) <= value(safe.equilibrium) + 1e-3 * abs(value(safe.equilibrium)):
        hopeful = safe
    return Pricing(aim, safe, hopeful, today, game.warnings)


def _checked_prices(search: PriceSearch, judge: Judge, start: Floats | None) -> Market:
    """The search solves each game quickly, so its winner is solved again thoroughly."""
    for _ in range(_MOST_CORRECTIONS):
        start, claimed = search.best(judge, start)
        priced = search.market.with_tiers(search.prices(start))
        values = search.measure(priced, search.solver.thoroughly(priced)[0])
        if judge(values) >= claimed - 1e-6 * abs(claimed):
            break
        search.seen[priced.prices.tobytes()] = values
    return priced  # pyright: ignore[reportPossiblyUnboundVariable]


def _best_weights(
    search_at: Callable[[Floats], PriceSearch], order: np.ndarray, span: float, judge: Judge
) -> tuple[PriceSearch, Floats]:
    """A pattern search on each tier's log-weight, with the best prices at each."""
    results: dict[bytes, tuple[float, PriceSearch, Floats]] = {}

    def result(logs: Floats, start: Floats | None = None) -> tuple[float, PriceSearch, Floats]:
        if (key := logs.round(9).tobytes()) not in results:
            tier_weights = np.empty(order.size)
            tier_weights[order] = [float(f"{each:.4g}") for each in np.exp(np.r_[0, logs])]
            search = search_at(np.minimum(tier_weights, round(math.exp(span), 6)))
            steps, found = search.best(judge, start)
            results[key] = (found, search, steps)
        return results[key]

    even = np.arange(1, order.size) / (order.size - 1)
    best = max(
        (even * span * part for part in (1, 0.6, 0.3, 0.1)), key=lambda logs: result(logs)[0]
    )
    for step in span / 2.0 ** np.arange(2, 7 if order.size == 2 else 4):
        for move in np.r_[np.eye(even.size), -np.eye(even.size)]:
            trial = np.sort(np.clip(best + step * move, 0, span))
            if result(trial, result(best)[2])[0] > result(best)[0] + 1e-4 * abs(result(best)[0]):
                best = trial
    return result(best)[1:]


class CurvePoint(NamedTuple):
    """One equilibrium at one price. Those of one `branch` have the same options in use."""

    price: float
    share: float
    revenue: float
    stable: bool
    branch: int


def price_curve(
    market: Market, tier: str, prices: ArrayLike, model: Model | str = "auto"
) -> tuple[CurvePoint, ...]:
    """The equilibria at each price of one tier, with the share of all jobs that use it."""
    if tier not in market.tiers:
        raise InputError(f"There is no tier {tier!r}. {suggest(tier, market.tiers)}")
    solver, rates = Solver(Delays.of(market, model)), market.workload.rates
    points, column, branches = [], list(market.tiers).index(tier), {}
    for price in non_negative_vector("prices", prices).tolist():
        priced = replace(
            market, tiers={**market.tiers, tier: replace(market.tiers[tier], price=price)}
        )
        for shares in solver.quickly(priced):
            revenue = float(shares[:, :-1] @ priced.prices @ rates)
            stable, share = (
                classify(priced, solver.delays, shares).stable,
                shares[:, column] @ rates,
            )
            branch = branches.setdefault((shares > 0).tobytes(), len(branches))
            points.append(CurvePoint(price, float(share / rates.sum()), revenue, stable, branch))
    return tuple(points)
