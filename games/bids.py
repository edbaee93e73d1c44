"""Bids: each job's weight is what its owner pays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..models import InputError, Model, NotCoveredError, OverloadError, Sampled, ToleranceError
from ..models.policies.load import is_overloaded
from ..models.support.arrays import Floats
from ..models.workloads.classes import steady_refusal
from .delays import cells
from .market import Market
from .results import Equilibria
from .sources import steady_model
from .tiers import model_warnings
from .welfare import Yardsticks

_STEP = 0.02  # in the logarithm of a bid; with five points the error is its fourth power
_MOST_CLASSES = 40


def solve_bids(market: Market, model: Model | str = "auto") -> Equilibria:
    """Find what customers bid when each job's weight is whatever its owner pays.

    It looks for an equilibrium in which all the customers of a class bid the same.

    Parameters
    ----------
    market : Market
        It needs steady rates, "dps" or "dros", and up to 40 classes, each with one cost above 0.
        Tiers and values are ignored, so everyone comes.
    model : str or Model, default "auto"
        Where the delays come from. It must not be a simulation; the formulas need one server.

    Returns
    -------
    Equilibria
        With one equilibrium, in which `classes[name].payment` is the class's bid for a job. With
        several classes there may be other equilibria.

    Raises
    ------
    NotCoveredError
        If the market is not of that kind, or no such equilibrium was found.
    OverloadError
        If the classes together overload the server.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market
    >>> market = Market(Workload([JobClass("users", 0.5, Exponential(1))]), {"users": 3})
    >>> from queuetune.games import solve_bids
    >>> round(solve_bids(market).equilibria[0].classes["users"].payment, 3)
    2.0
    """
    from scipy.optimize import root

    _require_one_bid_for_a_class(market)
    costs, count = market.delay_costs, len(market.workload.names)
    if not costs.all() or count > _MOST_CLASSES:
        raise InputError(
            f"Bids need at most {_MOST_CLASSES} classes, each with a cost above 0; "
            "change the classes, or use tiers."
        )
    notes = ["Everyone is taken to come, whatever their value."] if market.values else []
    if count > 1:
        notes.append("With several classes there may be other equilibria.")
    if is_overloaded(market.workload, market.rule):
        raise OverloadError(
            "With bids everyone comes, whatever their value, and that overloads the server. "
            "Raise the speed, or use tiers."
        )
    market = replace(market, tiers={}, values={})
    chosen = steady_model(market, model, cells(market, np.arange(count), np.ones(count)))
    if isinstance(chosen, Sampled):
        raise NotCoveredError(
            "Bids need delays without sampling noise, and here only simulation was on offer. Use "
            "one server and, under dros, sizes of finite variance; or use tiers."
        )

    lone_delays = partial(_lone_delays, market, chosen)

    def wanted(logs: Floats) -> Floats:
        """Scaling all bids changes no delay, so a best bid is the cost saved by an e-fold rise."""
        delays = lone_delays(np.exp(logs - logs.max()), np.exp(_STEP * np.arange(-2, 3)))
        saved = np.array([-1, 8, 0, -8, 1]) @ delays / (12 * _STEP)
        return np.log(np.maximum(costs * saved, 1e-300))

    logs = np.log(costs * market.workload.mean_sizes)
    for _ in range(20):
        logs = (logs + wanted(logs)) / 2
    logs = root(lambda at: wanted(at) - at, logs, options={"eps": 1e-8, "xtol": 1e-11}).x
    bids = np.exp(logs)
    (delays,) = lone_delays(bids, np.ones(1))
    regrets = np.maximum(bids + costs * delays - _cheapest(bids, costs, lone_delays), 0)
    if (regrets > 1e-4 * (bids + costs * delays)).any():
        raise ToleranceError("No equilibrium was found in which all of a class bid the same.")
    slopes = [(wanted(logs + step) - wanted(logs - step)) / 0.02 for step in 0.01 * np.eye(count)]
    stable = bool(np.linalg.eigvals(slopes).real.max() < 1)
    shares, ones = {name: {} for name in market.workload.names}, np.ones(count)
    found = Yardsticks.of(market, chosen).equilibrium(
        shares, ones, delays, costs * delays, bids, regrets, stable, ones
    )
    return Equilibria(
        market, "bids", chosen, (found,), count == 1, tuple(notes), (), model_warnings(chosen)
    )


class BidCosts(NamedTuple):
    """What one job would bear in all at each of some `bids`. The middle one is its own."""

    bids: Floats
    costs: Floats


def bid_costs(game: Equilibria) -> dict[str, BidCosts]:
    """For each class of a `game` from `solve_bids`, from a tenth of its bid to four times it."""
    market, factors = game.market, np.r_[np.geomspace(0.1, 1, 13), np.geomspace(1, 4, 13)[1:]]
    bids = np.array([each.payment for each in game.equilibria[0].classes.values()])
    delays = np.concatenate(
        [_lone_delays(market, game.delay_model, bids, part) for part in np.array_split(factors, 5)]
    )
    tried = factors[:, None] * bids
    curves = map(BidCosts, tried.T, (tried + market.delay_costs * delays).T)
    return dict(zip(market.workload.names, curves, strict=True))


def _lone_delays(market: Market, model: Model, bids: Floats, factors: Floats) -> Floats:
    """Of one job of each class that bids these multiples, of shape (factors, classes)."""
    owners = np.tile(np.arange(bids.size), len(factors) + 1)
    workload = cells(market, owners, 1.0 * (np.arange(owners.size) < bids.size))
    weights = np.r_[bids, (factors.reshape(len(factors), -1) * bids).ravel()]
    weights = np.maximum(weights / weights.max(), 1e-14)
    means = model.evaluate(workload, market.rule, weights, ()).means
    return means[bids.size :].reshape(-1, bids.size)


def _require_one_bid_for_a_class(market: Market) -> None:
    if reason := steady_refusal(market.workload):
        raise NotCoveredError(f"A game of bids cannot be solved: {reason}. Use tiers.")
    if not market.rule.weighs_every_job:
        raise NotCoveredError(
            f"Bids need a weight for each job, as under dps or dros, not {market.rule.name}. "
            "Choose one of those, or use tiers."
        )
    if market.rankings:
        raise NotCoveredError(
            "Customers who differ would each bid differently, which is not covered. Give each "
            "class one cost, or use tiers."
        )


def _cheapest(
    bids: Floats, costs: Floats, lone_delays: Callable[[Floats, Floats], Floats]
) -> Floats:
    """The least that a deviating job can bear: a wide scan of its bid, then closer ones."""
    centres, least = np.zeros(bids.size), np.full(bids.size, np.inf)
    for reach in (12, 1.2, 0.12, 0.012, 0.0012):
        logs = centres + reach * np.linspace(-1, 1, 21)[:, None]
        totals = np.exp(logs) * bids + costs * lone_delays(bids, np.exp(logs))
        centres = logs[totals.argmin(axis=0), range(bids.size)]
        least = np.minimum(least, totals.min(axis=0))
    return least
