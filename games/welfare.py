"""Who gains: an outcome against having no tiers, and against the best that a planner could do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..models import Model, Policy, Simulation, Workload
from ..models.evaluation.protocol import traits_of
from ..models.formulas.exact.mean_equations import equations_refusal
from ..models.support.arrays import Floats
from ..models.support.frozen import FrozenDict
from ..optimize.region.polytope import priority_delays
from .costs import cost_ranges, losses
from .market import Market, Tier
from .results import ClassOutcome, Equilibrium
from .solver import Solver, not_found_error
from .sources import delays_for

_SAME_IN_A_SAMPLE = 0.03  # of a class's cost


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """Each class's cost for a job with no tiers, and the least social cost per second.

    Costs within the share `tolerance` of each other count as the same.
    """

    market: Market
    without_tiers: Floats
    optimum: float | None
    tolerance: float

    @classmethod
    def of(cls, market: Market, model: Model) -> Self:
        """They hold at any prices and weights. `model` is the game's own."""
        policy = market.rule
        if market.tiers_are_queues:
            policy = Policy("dros" if policy.runs_to_completion else "dps", policy.servers)
        plain = replace(market, tiers={"": Tier(1)}, policy=policy)
        if isinstance(model, Simulation):  # with no tiers there may be a formula
            delays = delays_for(plain, "auto", simulation=model)
        else:
            delays = delays_for(plain, model)

        def solve() -> Floats:
            found = Solver(delays).by_drift(plain)
            return found if len(found) else Solver(delays).quickly(plain)

        if not len(found := delays.learning(solve, at=lambda found: found[:1])):
            raise not_found_error()
        costs = losses(plain, found[0], delays.at(found[:1])[0][0])
        optimum = least_social_cost(market) if traits_of(model).plain_queue else None
        same = _SAME_IN_A_SAMPLE if isinstance(model, Simulation) else 100 * delays.tolerance
        return cls(market, costs, optimum, max(same, 1e-6))

    def equilibrium(
        self,
        shares: Mapping[str, Mapping[str, float]],
        joining: Floats,
        delays: Floats,
        borne: Floats,
        payments: Floats,
        regrets: Floats,
        stable: bool,
        buying: Floats,
    ) -> Equilibrium:
        """Each array is by class, averaged over all its jobs, those that stay away too.

        `borne` is the cost of delay and of lost value.
        """
        market, rates = self.market, self.market.rates
        totals, classes = borne + payments, {}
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
        social = float(rates @ borne)
        anarchy = float(social / min(self.optimum, social)) if self.optimum and social else None
        return Equilibrium(
            shares=shares,
            stable=stable,
            regret=float(regrets.max()),
            relative_regret=float((regrets / np.where(totals > 0, totals, 1)).max()),
            revenue=float(rates @ payments),
            social_cost=social,
            price_of_anarchy=anarchy,
            classes=classes,
            share_buying=float(rates @ buying / rates.sum()),
        )

    def among_tiers(
        self, market: Market, shares: Floats, times: Floats, regrets: Floats, stable: bool
    ) -> Equilibrium:
        """At this `market`'s prices, with the mean response `times` by class and tier."""
        used, names = shares[:, :-1], market.workload.names
        rows = zip(names, used.tolist(), strict=True)
        named = {name: dict(zip(market.tiers, row, strict=True)) for name, row in rows}
        joining = np.where(used.any(axis=1), 1 - shares[:, -1], 0)
        figures = ((used * times).sum(axis=1), losses(market, shares, times), used @ market.prices)
        found = self.equilibrium(named, joining, *figures, regrets, stable, used @ market.is_dear)
        classes, lowest = dict(found.classes), cost_ranges(market, shares)[..., 0].tolist()
        for k in market.rankings:
            tiers = [(list(market.tiers)[n], lowest[k][n]) for n in market.by_price if used[k, n]]
            classes[names[k]] = replace(
                classes[names[k]],
                thresholds=FrozenDict(tiers),
                stays_away_above=lowest[k][-1] if shares[k, -1] else None,
            )
        return replace(found, classes=classes)


def least_social_cost(market: Market) -> float | None:
    """Per second, by the c-mu rule; `None` where that rule is not known to be the best."""
    if market.rankings or equations_refusal(market.workload, market.rule):
        return None
    return planners_choice(market)[0]


def planners_choice(market: Market) -> tuple[float, Floats]:
    """The least social cost under the c-mu rule, and the share of each class that then comes.

    Those shares are the best that a search finds.
    """
    from scipy.optimize import minimize

    workload, leavers = market.workload, market.may_leave
    assert isinstance(workload, Workload)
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

    joining = np.ones(sizes.size)
    if not leavers.any():
        return cost(np.empty(0)), joining
    loads, room = workload.loads[leavers], 1 - workload.loads[~leavers].sum()
    starts = np.r_[np.eye(loads.size)[:8], np.random.default_rng(0).random((4, loads.size))]
    starts *= np.minimum(1, 0.7 * room / (starts @ loads))[:, None]
    unit, spare = cost(0 * loads), {"type": "ineq", "fun": lambda x: room * (1 - 1e-6) - loads @ x}
    bounds = [(0, 1)] * loads.size
    descend = partial(minimize, method="SLSQP", bounds=bounds, constraints=spare, tol=1e-12)
    ends = [0 * loads, *(descend(lambda x: cost(x) / unit, start).x for start in starts)]
    joining[leavers] = np.clip(min(ends, key=cost), 0, 1)
    return cost(joining[leavers]), joining
