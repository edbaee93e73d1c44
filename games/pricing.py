"""The prices, and the weights, that earn the most revenue or do customers the most good."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..models import InputError, Model, NotCoveredError, Simulation
from ..models.errors import require_between, require_one_of
from ..models.support.arrays import Floats
from ..optimize.tuning import MAX_MARGIN
from .curves import CurvePoint, price_curve
from .delays import Delays
from .externalities import priority_prices
from .following import BROKEN, Aim
from .market import Market, require_tiers
from .offers import Offer, Pricing
from .price_search import Judge, PriceSearch
from .results import Equilibrium
from .robustness import CLEARANCE, price_ranges, round_prices, stresses
from .sampled.delays import SampledDelays
from .sources import delays_for
from .tiers import TierGame
from .weight_search import best_weights
from .welfare import Yardsticks

__all__ = ["AIMS", "CurvePoint", "Offer", "Pricing", "best_prices", "price_curve"]

AIMS = ("revenue", "welfare")
_MOST_CORRECTIONS = 5
_OFF_A_THRESHOLD = 1e-3
_NOISE = 0.03  # how far off a simulated price at which customers switch may be


def best_prices(
    market: Market,
    aim: str = "revenue",
    *,
    choose_weights: bool = False,
    all_tiers: bool = False,
    max_ratio: float = 1000,
    model: Model | str = "auto",
    margin: float = 0.05,
    jobs: int | None = None,
    seed: int = 0,
) -> Pricing:
    """Find what to charge for each tier, so that every tier keeps its SLA.

    At one price there may be several equilibria, that is, ways for customers to settle. The advice
    counts on the one that is worst for your aim. A tier with more weight never costs less. This is
    a search: it may miss a better price, and a failure proves nothing.

    Parameters
    ----------
    market : Market
        The customers and the tiers. The tiers' prices are taken as today's.
    aim : str, default "revenue"
        "revenue" for the most money per second, or "welfare" for the least total cost of delay and
        lost value.
    choose_weights : bool, default False
        Whether to choose the tiers' weights too. They keep their order. They are also chosen if, at
        the given weights, no price that anybody pays keeps the tiers' SLAs.
    all_tiers : bool, default False
        Whether to price the tier with the lowest weight too. Otherwise it keeps its price, unless
        it is the only tier. If every tier is priced for revenue, every class needs a value.
    max_ratio : float, default 1000
        If weights are chosen, the largest may be at most this many times the smallest.
    model : str or Model, default "auto"
        Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
        simulates. `queuetune.evaluate` lists the others.
    margin : float, default 0.05
        The share of each SLA's target that the search tries to keep in reserve.
    jobs : int, optional
        For a simulated game, the jobs in each replay: by default 200,000, or for a trace at least
        100,000. Raise it if the warnings say that the sample is too noisy.
    seed : int, default 0
        The seed of a simulated game's random numbers.

    Returns
    -------
    Pricing
        It has four offers. In each, `game.market.tiers` has the prices and weights, and
        `equilibrium` is the outcome that is counted on, with its `revenue` per second and its
        `share_buying`.

        - `rounded`: the prices to charge. They are round, and still do well if they are 5% higher
          or lower. It is `None` if the SLAs are not kept.
        - `safe`: the best prices found, to five digits. They often sit just below a price at which
          many customers stop buying. If the SLAs are not kept, it is the nearest miss.
        - `optimistic`: the best if customers settle in the equilibrium that suits you best.
        - `today`: the market's own prices.

        `slas_met` says whether the tiers' SLAs are shown to be kept; it is `None` if they have
        none.

    Examples
    --------
    A second of delay costs these customers between 0 and 2, and the fast tier has strict priority.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier, Uniform, best_prices
    >>> users = Workload([JobClass("users", 0.6, Exponential(1))])
    >>> tiers = {"free": Tier(1), "fast": Tier(2)}
    >>> found = best_prices(Market(users, {"users": Uniform(0, 2)}, tiers, policy="priority"))
    >>> found.rounded.game.market.tiers["fast"].price
    1.8
    >>> round(found.rounded.equilibrium.revenue, 4), round(found.safe.equilibrium.revenue, 4)
    (0.675, 0.6754)
    """
    require_tiers(market)
    require_one_of("aim", aim, AIMS)
    fixed = 0 if all_tiers or len(market.tiers) == 1 else 1
    if not fixed and aim == "revenue" and not market.may_leave.all():
        name = market.workload.names[market.may_leave.argmin()]
        raise InputError(
            f"Class {name!r} cannot stay away, so raising every price earns without limit. Give it "
            "a value, or keep a tier at a fixed price."
        )
    require_between("max_ratio", max_ratio, 1, 1e9)
    require_between("margin", margin, 0, MAX_MARGIN)
    delays = delays_for(market, model, margin, Simulation(jobs, seed))
    pricer = _Pricer(delays, Aim(aim), fixed, margin)
    has_weights = market.rule.is_weighted and len(market.tiers) > 1
    safe, hopeful = pricer.offers(max_ratio if choose_weights and has_weights else None)
    needs_weights = bool(market.promised.rows) and not _is_of_use(safe)
    if needs_weights and has_weights and not choose_weights:
        others = pricer.offers(max_ratio)
        if pricer.worst(others[0]) > pricer.worst(safe):
            safe, hopeful = others
    today = pricer.offer(market, min)
    is_too_wide = market.weights.max() > max_ratio * market.weights.min()
    allowed = not (choose_weights and has_weights and is_too_wide)
    if allowed and delays.model.exact and pricer.worst(today) > pricer.worst(safe):
        safe = today
    hoped, sure = pricer.value(hopeful.equilibrium), pricer.worst(safe)
    if hoped <= max(sure + 1e-3 * abs(sure), BROKEN):
        hopeful = safe
    found = Pricing(aim, safe, hopeful, today, ())
    if safe.keeps_promises:
        found = pricer.with_advice(found)
    if aim == "welfare":
        with suppress(NotCoveredError):
            found = replace(found, tariff=priority_prices(market))
    warnings = (found.rounded or found.safe).game.warnings
    return replace(pricer.with_tipping_points(found), warnings=warnings)


def _is_of_use(offer: Offer) -> bool:
    return offer.keeps_promises and offer.equilibrium.share_buying > 0


class _Pricer:
    """Keeps the delays and the search for each set of weights, and each game that was solved."""

    def __init__(self, delays: Delays, aim: Aim, fixed: int, margin: float) -> None:
        self.market, self.aim, self._fixed, self._margin = delays.market, aim, fixed, margin
        self._model = delays.model
        self._order = np.lexsort((self.market.prices, self.market.weights))
        self._yardsticks = Yardsticks.of(self.market, delays.model)
        self._delays = {self.market.weights.tobytes(): delays}
        self._searches: dict[bytes, PriceSearch] = {}
        self._games = {}

    def offers(self, max_ratio: float | None) -> tuple[Offer, Offer]:
        """The safe one and the optimistic one; with weights too, if there is a `max_ratio`."""
        hopeful = self._best(max, max_ratio)
        hoped = max(map(self.value, hopeful.game.equilibria))
        if self.worst(hopeful) >= hoped - 1e-9 * abs(hoped):  # no safe price can do better
            return self.offer(hopeful.game.market, min), hopeful
        return self._best(min, max_ratio), hopeful

    def value(self, each: Equilibrium) -> float:
        """As in `Aim.values`, from what was confirmed."""
        if not each.keeps_promises:
            return BROKEN * max(1, *(one.value / one.target for one in each.promises))
        return each.revenue if self.aim.name == "revenue" else -each.social_cost

    def worst(self, offer: Offer) -> float:
        """The value of its worst equilibrium."""
        return min(map(self.value, offer.game.equilibria))

    def offer(self, priced: Market, judge: Judge) -> Offer:
        """The game at these prices, solved thoroughly."""
        if (key := np.r_[priced.weights, priced.prices].tobytes()) not in self._games:
            hints = self._search_at(priced.weights).followed(priced.prices)
            self._games[key] = self._game(priced).solved(hints)
        game = self._games[key]
        counted = [e for e in game.equilibria if e.stable and judge is max] or game.equilibria
        return Offer(game, (max if judge is max else min)(counted, key=self.value))

    def with_tipping_points(self, found: Pricing) -> Pricing:
        """They take long, so only the games that are shown get them."""
        offers = {key: each for key, each in vars(found).items() if isinstance(each, Offer)}
        games = {each.game for each in offers.values()}
        full = {game: self._game(game.market).with_tipping_points(game) for game in games}
        # An offer that stands in two places stays one object.
        new = {each: Offer(full[each.game], each.equilibrium) for each in offers.values()}
        return replace(found, **{key: new[each] for key, each in offers.items()})

    def with_advice(self, found: Pricing) -> Pricing:
        """With the round prices, their stresses, and the range around the safe prices."""
        rounded = self._rounded(found.safe)
        if self.worst(rounded) > self.worst(found.safe):
            found = replace(found, safe=rounded)
            if self.value(found.optimistic.equilibrium) <= self.worst(rounded):
                found = replace(found, optimistic=rounded)
        market = rounded.game.market
        wrong = stresses(market, self._delays_at(market.weights), self.aim)
        ranges = self._ranges(found.safe.game.market, self.worst(found.safe))
        return replace(found, rounded=rounded, price_ranges=ranges, stresses=wrong)

    def _rounded(self, safe: Offer) -> Offer:
        """`safe` itself, if the round prices near it do not keep the promises."""
        best = safe.game.market
        prices = self._delays_at(best.weights).learning(
            lambda: round_prices(self._search_at(best.weights), best.prices),
            at=lambda own: self._equilibria_at(
                best.weights, [own * (1 + part * CLEARANCE) for part in (0, 1, -1)]
            ),
        )
        offer = self.offer(best.with_tiers(prices), min)
        return offer if offer.keeps_promises and offer.game is not safe.game else safe

    def _ranges(self, best: Market, value: float) -> dict[str, tuple[float, float]]:
        def rests_on(ranges: dict[str, tuple[float, float]]) -> Floats:
            ends = [best.prices]
            for name, prices in ranges.items():
                own = np.array(list(best.tiers)) == name
                ends += [np.where(own, each, best.prices) for each in prices if np.isfinite(each)]
            return self._equilibria_at(best.weights, ends)

        return self._delays_at(best.weights).learning(
            lambda: price_ranges(self._search_at(best.weights), best.prices, value), at=rests_on
        )

    def _best(self, judge: Judge, max_ratio: float | None) -> Offer:
        """The search solves each game quickly, so its winner is solved again thoroughly."""

        def priced(weights: Floats, start: Floats | None) -> tuple[float, Floats]:
            steps = self._search_at(weights).best(judge, start)
            return self._search_at(weights).value(judge, steps), steps

        weights, steps = self.market.weights, None
        if max_ratio:
            weights, steps = best_weights(priced, self._order, max_ratio)
        offers: list[Offer] = []
        for _ in range(_MOST_CORRECTIONS):
            steps = self._best_steps(judge, weights, steps)
            search = self._search_at(weights)
            expected = search.value(judge, steps)
            offers.append(self.offer(self.market.with_tiers(search.prices(steps), weights), judge))
            holds = self._holds(offers[-1], judge)
            if holds and not self._was_misled(search, judge, steps, expected):
                break
        # Within a slow model's tolerance of a threshold, the best equilibrium counts as unstable.
        last = offers[-1]
        if judge is max and last.equilibrium is not max(last.game.equilibria, key=self.value):
            search = self._search_at(weights)
            prices = search.prices(search.steps(last.game.market.prices) * (1 - _OFF_A_THRESHOLD))
            offers.append(self.offer(self.market.with_tiers(prices, weights), judge))
        return max(offers, key=lambda each: self.value(each.equilibrium))

    def _holds(self, offer: Offer, judge: Judge) -> bool:
        """Whether the search saw what the thorough solution shows."""
        market, found = offer.game.market, np.array([e.as_array() for e in offer.game.equilibria])
        search = self._search_at(market.weights)
        claimed = search.value(judge, search.steps(market.prices))
        if search.follower.checks_out(market.prices, found):
            return True
        truth = search.value(judge, search.steps(market.prices))
        return truth >= claimed - 1e-5 * abs(claimed)

    def _was_misled(
        self, search: PriceSearch, judge: Judge, steps: Floats, expected: float
    ) -> bool:
        """Solving a simulated game adds replays, which can show that `steps` are past a cliff."""
        wiser = self._search_at(search.delays.market.weights)
        if wiser is search:
            return False
        return wiser.value(judge, steps) < expected - 3 * _NOISE * abs(expected)

    def _best_steps(self, judge: Judge, weights: Floats, start: Floats | None) -> Floats:
        delays, latest = self._delays_at(weights), start

        def solve() -> Floats:
            nonlocal latest
            latest = self._search_at(weights).best(judge, latest)
            return latest

        def rests_on(steps: Floats) -> Floats:
            prices = self._search_at(weights).prices(np.outer([1, 1 + _NOISE], steps))
            return self._equilibria_at(weights, list(prices))

        if not isinstance(delays, SampledDelays):
            return solve()
        steps = delays.learning(solve, at=rests_on)
        # A cliff may be a little nearer than it seems.
        here, beyond, back = self._search_at(weights).values(
            judge, np.outer([1, 1 + _NOISE, 1 - _NOISE], steps)
        )
        is_on_cliff = beyond < here - 3 * _NOISE * abs(here) and back > beyond
        return steps * (1 - _NOISE) if is_on_cliff else steps

    def _game(self, priced: Market) -> TierGame:
        return TierGame(priced, self._delays_at(priced.weights), self._yardsticks)

    def _equilibria_at(self, weights: Floats, prices: list[Floats]) -> Floats:
        follower = self._search_at(weights).follower
        return np.concatenate([follower.in_full(each).shares for each in prices])

    def _delays_at(self, weights: Floats) -> Delays:
        if (key := weights.tobytes()) not in self._delays:
            market = self.market.with_tiers(self.market.prices, weights)
            self._delays[key] = delays_for(market, self._model, self._margin)
        return self._delays[key]

    def _search_at(self, weights: Floats) -> PriceSearch:
        """A new one whenever the delays have learnt more."""
        delays = self._delays_at(weights)
        if (key := np.r_[weights, delays.lessons].tobytes()) not in self._searches:
            self._searches[key] = PriceSearch(delays, self.aim, self._order, self._fixed)
        return self._searches[key]
