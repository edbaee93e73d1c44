"""Who gains: an outcome against having no tiers, and against the best that a planner could do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..models import Model
from ..models.exact.mean_equations import equations_refusal
from ..models.protocol import traits_of
from ..models.support.arrays import Floats
from ..optimize.region.polytope import priority_delays
from .delays import Delays, option_costs
from .market import Market, Tier
from .results import ClassOutcome, Equilibrium
from .solver import Solver, not_found_error


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """Each class's cost for a job with no tiers, and the least social cost per second."""

    market: Market
    without_tiers: Floats
    optimum: float | None
    tolerance: float

    @classmethod
    def of(cls, market: Market, model: Model | str) -> Self:
        plain = replace(market, tiers={"": Tier(1)})
        delays = Delays.of(plain, model)
        found = Solver(delays).by_drift(plain)
        if not len(found) and not len(found := Solver(delays).quickly(plain)):
            raise not_found_error()
        costs = option_costs(plain, delays.plainly(found[0])).min(axis=1)
        optimum = least_social_cost(market) if traits_of(delays.model).plain_queue else None
        return cls(market, costs, optimum, max(100 * delays.tolerance, 1e-6))

    def equilibrium(
        self,
        shares: Mapping[str, Mapping[str, float]],
        joining: Floats,
        delays: Floats,
        payments: Floats,
        regrets: Floats,
        stable: bool,
        buying: Floats,
    ) -> Equilibrium:
        """Each array is by class, averaged over all its jobs, those that stay away too."""
        market, rates = self.market, self.market.workload.rates
        losses = market.delay_costs * delays + (1 - joining) * market.worth
        totals, classes = losses + payments, {}
        for k, name in enumerate(market.workload.names):
            change, came = totals[k] - self.without_tiers[k], float(joining[k])
            same = abs(change) <= self.tolerance * self.without_tiers[k]
            classes[name] = ClassOutcome(
                came,
                float(delays[k]) / came if came else None,
                float(payments[k]) / came if came else None,
                float(totals[k]),
                float(self.without_tiers[k]),
                "same" if same else "worse" if change > 0 else "better",
            )
        social = float(rates @ losses)
        return Equilibrium(
            shares=shares,
            stable=stable,
            regret=float(regrets.max()),
            relative_regret=float((regrets / np.where(totals > 0, totals, 1)).max()),
            revenue=float(rates @ payments),
            social_cost=social,
            price_of_anarchy=float(social / min(self.optimum, social))
            if self.optimum and social
            else None,
            classes=classes,
            share_buying=float(rates @ buying / rates.sum()),
        )

    def among_tiers(
        self, shares: Floats, delays: Floats, regrets: Floats, stable: bool
    ) -> Equilibrium:
        """`delays` are each class's, as above. To buy is to pay more than the cheapest tier."""
        market, used = self.market, shares[:, :-1]
        rows = zip(market.workload.names, used.tolist(), strict=True)
        named = {name: dict(zip(market.tiers, row, strict=True)) for name, row in rows}
        dear = market.prices > (market.prices.min() if len(market.tiers) > 1 else 0)
        joining = np.where(used.any(axis=1), 1 - shares[:, -1], 0)
        return self.equilibrium(
            named, joining, delays, used @ market.prices, regrets, stable, used @ dear
        )


def least_social_cost(market: Market) -> float | None:
    """By the c-mu rule, with the best share of each class turned away, as found by a search."""
    from scipy.optimize import minimize

    workload, leavers = market.workload, market.may_leave
    if equations_refusal(workload, market.rule):
        return None

    sizes, waits = workload.mean_sizes, market.rule.runs_to_completion
    order = np.argsort(-market.delay_costs / sizes)

    def cost(leavers_joining: Floats) -> float:
        rates = workload.rates.copy()
        rates[leavers] *= np.clip(leavers_joining, 0, 1)
        if (load := rates @ sizes) >= 1 - 1e-9:
            return float(1e12 * load * (1 + workload.rates @ market.worth))
        constants = np.full(sizes.size, rates @ workload.second_moments / 2) if waits else sizes
        times = priority_delays((rates * sizes)[order], constants[order]) + sizes[order] * waits
        return float(
            (market.delay_costs * rates)[order] @ times + (workload.rates - rates) @ market.worth
        )

    if not leavers.any():
        return cost(np.empty(0))
    loads, room = workload.loads[leavers], 1 - workload.loads[~leavers].sum()
    starts = np.r_[np.eye(loads.size)[:8], np.random.default_rng(0).random((4, loads.size))]
    starts *= np.minimum(1, 0.7 * room / (starts @ loads))[:, None]
    unit, spare = cost(0 * loads), {"type": "ineq", "fun": lambda x: room * (1 - 1e-6) - loads @ x}
    options = {
        "bounds": [(0, 1)] * loads.size,
        "constraints": spare,
        "tol": 1e-12,
        "method": "SLSQP",
    }
    return float(
        min(unit, *(cost(minimize(lambda x: cost(x) / unit, s, **options).x) for s in starts))
    )
