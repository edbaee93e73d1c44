"""Games with one class of customers, in closed form.

The two-tier game is Theorem 13 of Altman, Avrachenkov and Ayesta's survey, after Hassin and Haviv.
"""

import math
from typing import NamedTuple

from ..models import InputError, NotCoveredError, Workload
from ..models.exact.mean_equations import exponential_refusal, variance_refusal
from ..models.load import stationary_weights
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
            "The closed form needs rates, dps or dros, and one cost for all; use solve_tiers."
        )
    waits = market.rule.runs_to_completion
    stationary_weights(workload, None, variance_refusal if waits else exponential_refusal)
    time = workload.rates[0] * workload.second_moments[0] / 2 if waits else workload.mean_sizes[0]
    return float(workload.loads[0]), float(market.delay_costs[0] * time)


def two_tiers(market: Market) -> TwoTiers:
    """The weights may be in any scale, and the lower may be 0."""
    load, unit = _one_class(market)
    if len(market.tiers) != 2 or market.weights[0] == market.weights[1] or unit == 0:
        raise InputError(
            "The closed form needs two tiers of different weights, and a cost above 0."
        )
    slow, fast = sorted(market.tiers.values(), key=lambda tier: tier.weight)
    low, price = slow.weight / (slow.weight + fast.weight), fast.price - slow.price
    gap = 1 - 2 * low
    first, last = (unit * load * gap / (1 - load) / (1 - load * (low + q * gap)) for q in (0, 1))
    price = next(
        (each for each in (first, last) if math.isclose(price, each, rel_tol=1e-10)), price
    )
    found = []
    if price >= first:
        found.append((0.0, price > first))
    if first < price < last:
        found.append(((1 / load - low) / gap - unit / (price * (1 - load)), False))
    if price <= last:
        found.append((1.0, price < last))
    return TwoTiers(first, last, *zip(*found, strict=True))


def symmetric_bid(market: Market) -> float:
    """What every customer pays for a job when the payment is the job's weight."""
    load, unit = _one_class(market)
    return unit * load / ((1 - load) * (2 - load))
