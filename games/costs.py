"""What each option costs a customer, given its delay.

The options are the tiers, and last staying away. `shares` have the shape (..., classes, options),
and `times`, the mean response times, (..., classes, tiers).

Where the customers of a class differ, the more impatient take the dearer options. So the shares
say who is where, and only the customer between two options has to find them equally good.
"""

import numpy as np

from ..models.support.arrays import Floats
from .market import Market


def unavoidable_costs(market: Market, prices: Floats | None = None) -> Floats:
    """For each class the lowest price, if every option costs it more."""
    lowest = (market.prices if prices is None else prices).min(axis=-1, keepdims=True)
    return np.where(market.may_leave & (market.worth <= lowest), 0.0, lowest)


def option_costs(
    market: Market, shares: Floats, times: Floats, prices: Floats | None = None
) -> Floats:
    """Price plus delay, then the value lost by staying away; infinite where that is not allowed.

    In an equilibrium, the options that a class uses cost the least. If its customers differ, the
    step in cost between two options is that of the customer between them. The unavoidable part is
    left out, or a high common price would make all options look equal.

    `prices`, of shape (..., tiers), replace the market's. They must be in the same order.
    """
    prices = market.prices if prices is None else prices
    common, bills = unavoidable_costs(market, prices), market.delay_costs[:, None] * times
    for k in market.rankings:
        steps = _boundary_costs(market, k, shares) * _time_saved(market, times[..., k, :])
        bills[..., k, market.by_price] = _from_the_end(steps)
    costs = np.empty((*times.shape[:-1], times.shape[-1] + 1))
    costs[..., :-1] = prices[..., None, :] - common[..., None] + bills
    costs[..., -1] = np.where(market.may_leave, market.worth, np.inf) - common
    return costs


def cost_slopes(market: Market, shares: Floats, times: Floats, slopes: Floats) -> Floats:
    """From the `slopes` of `Delays.at` to those of `option_costs` in the shares, both flattened."""
    count, options = market.options.shape
    slopes = slopes.reshape(-1, count, options - 1, count, options - 1)
    padded = np.zeros((len(slopes), count, options, count, options))
    padded[:, :, :-1, :, :-1] = slopes * market.delay_costs[:, None, None, None]
    order = market.by_price
    for k, ranking in market.rankings.items():
        saved_slopes = _time_saved(market, np.moveaxis(slopes[:, k], 1, -1))
        steps = _boundary_costs(market, k, shares)[:, None, None] * saved_slopes
        of_class = np.zeros((len(slopes), count, options, options - 1))
        of_class[:, :, :-1] = steps
        # A boundary moves with the shares of the options beyond it.
        moves = ranking.slope_at(_places(market, k, shares)) * _time_saved(market, times[:, k])
        moves[:, -1] *= market.may_leave[k]
        of_class[:, k, np.r_[order, -1]] += moves[:, None] * np.tri(options, options - 1, -1)
        padded[:, k][:, order] = np.moveaxis(_from_the_end(of_class), -1, 1)
    return padded.reshape(-1, *[count * options] * 2)


def excess_costs(costs: Floats) -> Floats:
    """How much dearer each option is than the class's best, as a share of that."""
    least = costs.min(axis=-1, keepdims=True)
    return (costs - least) / np.where(least > 0, least, 1.0)


def cost_ranges(market: Market, shares: Floats) -> Floats:
    """The lowest and highest cost of delay among each option's users: (classes, options, 2)."""
    ranges = np.tile(market.delay_costs[:, None, None], (1, shares.shape[-1], 2))
    for k, ranking in market.rankings.items():
        edges = ranking.cost_at(np.r_[1, _places(market, k, shares), 0])
        ranges[k, np.r_[market.by_price, -1]] = np.column_stack([edges[:-1], edges[1:]])
    return ranges


def deviation_gains(market: Market, shares: Floats, times: Floats) -> Floats:
    """What customers would gain for a job by another option, of shape (..., classes, moves).

    `shares` are one set. A move is from an option in use to any other, by the most or the least
    patient of its users; nobody between them gains more. Moves that do not exist gain -inf.
    """
    count, options = shares.shape
    paid = np.column_stack([np.tile(market.prices, (count, 1)), market.worth])
    waited = np.concatenate([times, 0 * times[..., :1]], axis=-1)
    cheaper = (paid[:, :, None] - paid[:, None, :])[..., None]
    sooner = (waited[..., :, None] - waited[..., None, :])[..., None]
    gains = cheaper + cost_ranges(market, shares)[:, :, None, :] * sooner
    exists = (shares > 0)[:, :, None] & market.options[:, None, :] & ~np.eye(options, dtype=bool)
    return np.where(exists[..., None], gains, -np.inf).reshape(*times.shape[:-1], -1)


def losses(market: Market, shares: Floats, times: Floats) -> Floats:
    """The cost of delay and of lost value, for an average job of each class."""
    borne = costs_in_tiers(market, shares) * times
    return borne.sum(axis=-1) + shares[..., -1] * market.worth


def costs_in_tiers(market: Market, shares: Floats) -> Floats:
    """Each class's share in each tier, times the mean cost of delay of those who are there."""
    borne = market.delay_costs[:, None] * shares[..., :-1]
    for k, ranking in market.rankings.items():
        places = _places(market, k, shares)
        totals = ranking.total_before(np.concatenate([np.ones_like(places[..., :1]), places], -1))
        borne[..., k, market.by_price] = -np.diff(totals)
    return borne


def _places(market: Market, k: int, shares: Floats) -> Floats:
    """For each tier from the cheapest up, the share of class k in the options beyond it."""
    return _from_the_end(shares[..., k, np.r_[market.by_price[1:], -1]])


def _boundary_costs(market: Market, k: int, shares: Floats) -> Floats:
    """The cost of delay of the customer between each tier and the next option."""
    costs = market.rankings[k].cost_at(_places(market, k, shares))
    if not market.may_leave[k]:  # nobody is there, so any figure will do
        costs[..., -1] = market.delay_costs[k]
    return costs


def _time_saved(market: Market, times: Floats) -> Floats:
    """By going from each tier, cheapest first, to the next option. Staying away takes no time."""
    return -np.diff(times[..., market.by_price], append=0)


def _from_the_end(steps: Floats) -> Floats:
    return np.cumsum(steps[..., ::-1], axis=-1)[..., ::-1]
