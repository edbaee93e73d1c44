"""The cost of the delay that a job causes the others.

A customer who pays just that, and bears its own delay, chooses what is best for all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models import NotCoveredError, Workload
from ..models.formulas.exact.mean_equations import equations_refusal
from ..models.support.frozen import Frozen, FrozenDict
from ..models.support.shown import Shown
from .costs import costs_in_tiers
from .delays import Delays
from .market import Market
from .results import Equilibrium
from .welfare import planners_choice


def with_externalities(found: Equilibrium, market: Market, delays: Delays) -> Equilibrium:
    """With that cost for one more job of each class in each tier."""
    shares = found.as_array()
    slopes = delays.at(shares[None], market.options[None])[1][0]
    at_stake = (market.rates[:, None] * costs_in_tiers(market, shares)).ravel()
    caused = np.maximum(at_stake @ slopes, 0).reshape(len(shares), -1) / market.rates[:, None]
    classes = {
        name: replace(outcome, externalities=FrozenDict(zip(market.tiers, row, strict=True)))
        for (name, outcome), row in zip(found.classes.items(), caused.tolist(), strict=True)
    }
    return replace(found, classes=classes)


@dataclass(frozen=True, eq=False, repr=False)
class PriorityPrices(Frozen, Shown):
    """A tariff with one level of priority for each class, under which each picks its own.

    A job that took t seconds of work at the level of class k pays
    ``per_second[k] * t + per_square_second * t**2``.

    Attributes
    ----------
    order
        The classes from the highest level down: by cost of delay over mean size, the c-mu rule.
    per_job
        What that comes to for an average job of each class, at its own level.
    joining
        The share of each class that comes.
    """

    order: tuple[str, ...]
    per_second: Mapping[str, float]
    per_square_second: float
    per_job: Mapping[str, float]
    joining: Mapping[str, float]

    def _headline(self) -> dict[str, Any]:
        return {"per_job": self.per_job}


def priority_prices(market: Market) -> PriorityPrices:
    """The tariff that makes the total cost of delay and lost value least.

    It is that of Mendelson and Whang, "Optimal incentive-compatible priority pricing for the M/M/1
    queue". They show that, with exponential sizes, no customer gains by another class's level.

    Parameters
    ----------
    market
        With rates, one server, the policy "priority-np", and one cost for each class. Its tiers
        are ignored.

    Returns
    -------
    PriorityPrices
        The order of the levels, and what a job pays at each.

    Examples
    --------
    >>> from queuetune.games import Market, priority_prices
    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> workload = Workload([JobClass(name, 0.25, Exponential(1)) for name in "AB"])
    >>> found = priority_prices(Market(workload, {"A": 1, "B": 3}, policy="priority-np"))
    >>> found.order, round(found.per_job["B"], 3), round(found.per_job["A"], 3)
    (('B', 'A'), 3.444, 2.333)
    """
    workload = market.workload
    reason = equations_refusal(workload, market.rule)
    if market.rule.name != "priority-np" or market.rankings:
        reason = "it needs the policy 'priority-np', and one cost for all of a class"
    if reason or not isinstance(workload, Workload):
        raise NotCoveredError(f"This tariff does not apply: {reason}. Use best_prices instead.")
    joining = planners_choice(market)[1]
    order = np.argsort(-market.delay_costs / workload.mean_sizes)
    rates = (joining * workload.rates)[order]
    sizes, squares = workload.mean_sizes[order], workload.second_moments[order]
    free_with = 1 - np.cumsum(rates * sizes)
    free_above = free_with + rates * sizes
    # Level k waits residual / (free_above * free_with), and a job adds to all three.
    stakes = market.delay_costs[order] * rates / (free_above * free_with)
    residual = rates @ squares / 2
    from_here = np.cumsum((stakes * (1 / free_with + 1 / free_above))[::-1])[::-1]
    per_second, per_square = residual * (from_here - stakes / free_above), float(stakes.sum() / 2)
    names = tuple(workload.names[k] for k in order)
    by_level = (per_second, per_second * sizes + per_square * squares, joining[order])
    linear, per_job, coming = (dict(zip(names, x.tolist(), strict=True)) for x in by_level)
    return PriorityPrices(names, linear, per_square, per_job, coming)
