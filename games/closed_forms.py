"""Games with one class of customers, in closed form.

The two-tier game is Theorem 13 of Altman, Avrachenkov and Ayesta's survey, after Hassin and Haviv.
"""

import math
from typing import NamedTuple

from ..models import InputError, NotCoveredError, Workload
from ..models.formulas.exact.mean_equations import exponential_refusal, variance_refusal
from ..models.policies.load import stationary_weights
from .market import Market


class TwoTiers(NamedTuple):
    """`shares` are those that buy in each equilibrium, rising, with whether each is `stable`.

    Nobody buying is one from the extra price `nobody_from` up; everybody, up to `everybody_to`.
    """

    nobody_from: float
    everybody_to: float
    shares: tuple[float, ...]
    stable: tuple[bool, ...]


def _one_class(market: Market) -> tuple[float, float]:
    """The load; and the cost of the mean size under dps, or of the residual work under dros."""
    workload = market.workload
    if len(workload.names) > 1 or market.values or market.rule.servers > 1:
        raise NotCoveredError("The closed form needs one server and one class, with no value.")
    if market.rankings or not market.rule.weighs_every_job or not isinstance(workload, Workload):
        raise NotCoveredError(
            "The closed form needs the policy dps or dros, rates in place of a log, and customers "
            "who all have the same cost of delay. Use solve_tiers."
        )
    waits = market.rule.runs_to_completion
    stationary_weights(workload, None, variance_refusal if waits else exponential_refusal)
    time = workload.rates[0] * workload.second_moments[0] / 2 if waits else workload.mean_sizes[0]
    return float(workload.loads[0]), float(market.delay_costs[0] * time)


def two_tiers(market: Market) -> TwoTiers:
    """Give every equilibrium of one class of customers and two tiers, by formula.

    This is Theorem 13 of Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor
    sharing". For any other market, use `solve_tiers`.

    Parameters
    ----------
    market : Market
        It needs one server, and one class with a steady rate, one cost above 0 and no value. The
        policy must be "dps" with exponential sizes, or "dros" with sizes of finite variance. The
        two tiers' weights must differ, and the lower may be 0.

    Returns
    -------
    TwoTiers
        A named tuple. `shares` has the share of customers who buy the faster tier in each
        equilibrium, rising, and `stable` says which of these are stable. Two thresholds apply to
        the faster tier's extra price: nobody buying is an equilibrium from `nobody_from` up, and
        everybody buying is one up to `everybody_to`.

    Raises
    ------
    NotCoveredError
        If the class, the policy or the servers are not of that kind.

    Examples
    --------
    The price of 2 lies between the thresholds, so there are three equilibria.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import two_tiers
    >>> found = two_tiers(market)
    >>> round(found.nobody_from, 3), round(found.everybody_to, 3)
    (1.534, 2.596)
    >>> [round(share, 4) for share in found.shares], found.stable
    ([0.0, 0.5694, 1.0], (True, False, True))
    """
    load, unit = _one_class(market)
    if len(market.tiers) != 2 or market.weights[0] == market.weights[1] or unit == 0:
        raise InputError(
            "The closed form needs two tiers of different weights, and a cost above 0."
        )
    slow, fast = sorted(market.tiers.values(), key=lambda tier: tier.weight)
    low, price = slow.weight / (slow.weight + fast.weight), fast.price - slow.price
    gap = 1 - 2 * low
    first, last = (unit * load * gap / (1 - load) / (1 - load * (low + q * gap)) for q in (0, 1))
    near = [each for each in (first, last) if math.isclose(price, each, rel_tol=1e-10)]
    price = near[0] if near else price
    found = []
    if price >= first:
        found.append((0.0, price > first))
    if first < price < last:
        found.append(((1 / load - low) / gap - unit / (price * (1 - load)), False))
    if price <= last:
        found.append((1.0, price < last))
    return TwoTiers(first, last, *zip(*found, strict=True))


def symmetric_bid(market: Market) -> float:
    """Give what one class of customers bids when a job's weight is its payment, by formula.

    For several classes, use `solve_bids`.

    Parameters
    ----------
    market : Market
        It needs one server, and one class with a steady rate, one cost and no value. The policy
        must be "dps" with exponential sizes, or "dros" with sizes of finite variance. Tiers are
        ignored.

    Returns
    -------
    float
        What every customer pays for one job in equilibrium.

    Raises
    ------
    NotCoveredError
        If the market is not of that kind.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market
    >>> market = Market(Workload([JobClass("users", 0.5, Exponential(1))]), {"users": 3})
    >>> from queuetune.games import symmetric_bid
    >>> symmetric_bid(market)
    2.0
    """
    load, unit = _one_class(market)
    return unit * load / ((1 - load) * (2 - load))
