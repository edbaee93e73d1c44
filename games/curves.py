"""The equilibria as one tier's price moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..models import Model
from ..models.errors import require_one_of
from ..models.support.arrays import Floats, non_negative_vector
from .delays import Delays
from .market import Market
from .sampled.delays import SampledDelays
from .solver import Solver
from .sources import delays_for
from .stability import classify

_MOST_WIDENINGS = 12
_HARDLY_ANY = 0.02  # of all jobs: where costs have no bound, somebody always buys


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
    """Find the equilibria at each of several prices of one tier.

    The other tiers keep their prices. The search at each price is quicker and less thorough than
    that of `solve_tiers`. Simulated points are not checked on fresh random numbers, and have no
    intervals.

    Parameters
    ----------
    market : Market
        The customers, and the tiers with their weights and prices.
    tier : str
        The name of the tier whose price moves.
    prices : array_like of shape (prices,)
        The prices to try, for one job; 0 or more.
    model : str or Model, default "auto"
        Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
        simulates. `queuetune.evaluate` lists the others.

    Returns
    -------
    tuple of CurvePoint
        A named tuple for each equilibrium, so one `price` may have several. `share` is the share of
        all jobs that use the tier, `revenue` is per second from all tiers, and `stable` is as in
        `solve_tiers`. Points with the same `branch` number have the same options in use.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import price_curve
    >>> [(p.price, p.share) for p in price_curve(market, "fast", [1, 3])]
    [(1.0, 1.0), (3.0, 0.0)]
    """
    require_one_of("tier", tier, market.tiers)
    wanted = non_negative_vector("prices", prices).tolist()
    return _curve(market, delays_for(market, model), tier, wanted)


def whole_curve(market: Market, tier: str, reaching: float, model: Model) -> tuple[CurvePoint, ...]:
    """From a price near 0 to one that nobody would pay, and at least to `reaching`."""
    delays, column = delays_for(market, model), list(market.tiers).index(tier)
    end = max(reaching, 0.1 * float((market.delay_costs * market.workload.mean_sizes).min())) or 1.0
    nobody = _HARDLY_ANY * market.rates.sum() if market.rankings else 0
    has_another_option = len(market.tiers) > 1 or market.may_leave.all()
    for _ in range(_MOST_WIDENINGS if has_another_option else 0):
        (found,) = _solved(market, delays, tier, [end])
        if (found[:, :, column] @ market.rates <= nobody).all():
            break
        end *= 1.5
    is_small = Solver(delays).support_count <= 50 or not market.rankings
    count = 200 if delays.is_quick and Solver(delays).can_screen and is_small else 40
    return _curve(market, delays, tier, np.linspace(0, 1.1 * end, count + 1)[1:].tolist())


def _at_price(market: Market, tier: str, price: float) -> Market:
    return replace(market, tiers={**market.tiers, tier: replace(market.tiers[tier], price=price)})


def _solved(market: Market, delays: Delays, tier: str, prices: Sequence[float]) -> list[Floats]:
    solver = Solver(delays)
    return [solver.quickly(_at_price(market, tier, price)) for price in prices]


def _curve(
    market: Market, delays: Delays, tier: str, prices: Sequence[float]
) -> tuple[CurvePoint, ...]:
    if isinstance(delays, SampledDelays):
        some = prices[:: 1 + len(prices) // 12]
        delays.learning(lambda: _solved(market, delays, tier, some), at=np.concatenate)
    points, column, branches, rates = [], list(market.tiers).index(tier), {}, market.rates
    for price, found in zip(prices, _solved(market, delays, tier, prices), strict=True):
        priced = _at_price(market, tier, price)
        for shares in found:
            share, revenue = shares[:, column] @ rates, shares[:, :-1] @ priced.prices @ rates
            stable = classify(priced, delays, shares).stable
            branch = branches.setdefault((shares > 0).tobytes(), len(branches))
            points.append(
                CurvePoint(price, float(share / rates.sum()), float(revenue), stable, branch)
            )
    return tuple(points)
