"""Search prices and weights for an aim that jumps wherever an equilibrium appears or goes.

Customers compare a tier with the next one down, so the jumps lie along the steps in price between
neighbours. Those steps are searched one at a time, each over its whole range.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..models.support.arrays import Floats, Integers
from .delays import option_costs, unavoidable_costs
from .market import Market
from .solver import Solver

Judge = Callable[[Floats], float]
"""From the aim's value in each equilibrium to one number: `min` to be safe, `max` to hope."""

_DIGITS = 5
_PROHIBITIVE = 1e6
_MOST_FOR_A_FINE_SEARCH = 400  # supports

log = logging.getLogger("queuetune")


def rounded_down(price: float) -> float:
    if price <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(price)) - _DIGITS + 1)
    return float(f"{math.floor(price / unit + 1e-7) * unit:.{_DIGITS}g}")


@dataclass(frozen=True, eq=False)
class PriceSearch:
    """At one set of weights. Of the tiers in `order`, the first `fixed` keep their price."""

    solver: Solver
    aim: str
    order: Integers
    fixed: int
    seen: dict[bytes, Floats] = field(default_factory=dict)

    @property
    def market(self) -> Market:
        return self.solver.delays.market

    def prices(self, steps: Floats) -> Floats:
        prices, level = self.market.prices.copy(), self.market.prices[self.order[0]] * self.fixed
        for tier, step in zip(self.order[self.fixed :], steps, strict=True):
            prices[tier] = level = max(rounded_down(level + step), level)
        return prices

    def values(self, steps: Floats) -> Floats:
        """The aim in each equilibrium that is found."""
        prices = self.prices(steps)
        if (key := prices.tobytes()) not in self.seen:
            log.info(f"Searching for prices: {len(self.seen):,} tried")
            # Exactly on a threshold an equilibrium still exists, but is no longer stable.
            market = self.market.with_tiers(prices * (1 + 1e-8))
            self.seen[key] = self.measure(market, self.solver.quickly(market))
        return self.seen[key]

    def measure(self, market: Market, found: Floats) -> Floats:
        if not len(found):
            return np.array([-np.inf])
        revenue = found[..., :-1] @ market.prices @ market.workload.rates
        if self.aim == "revenue":
            return revenue
        costs = option_costs(market, self.solver.delays.at(found)[0]).min(axis=-1)
        return revenue - (costs + unavoidable_costs(market)) @ market.workload.rates

    @property
    def _is_cheap(self) -> bool:
        return self.solver.delays.is_quick and self.solver.support_count <= _MOST_FOR_A_FINE_SEARCH

    @cached_property
    def _candidates(self) -> list[Floats]:
        """For each step: a grid, and just under the tier's worth to each class in some states."""
        market, (shares, times) = self.market, self.solver.corners
        times = np.concatenate([times[self.solver.delays.load(shares) < 1], *self._crowded_times()])
        bills = market.delay_costs[:, None] * times[..., self.order]
        worths = np.concatenate([market.worth[:, None] - bills[..., :1], -np.diff(bills)], axis=-1)
        budget, found = 24 if self._is_cheap else 5, []
        for step in range(self.fixed, self.order.size):
            edges = np.unique(worths[..., step][worths[..., step] > 0]) * (1 - 1e-6)
            top = 1.05 * max(edges.max(initial=0), market.worth.max()) or 1.0
            grids = (
                np.linspace(0, top, budget),
                np.geomspace(edges.min(initial=top) / 4, top, budget),
            )
            found.append(np.unique(np.r_[*grids, edges[:: 1 + edges.size // (2 * budget)]]))
        return found

    def _crowded_times(self) -> Iterator[Floats]:
        """Delays that no corner shows, since only a part of a class comes.

        They are those of the equilibria where the first few tiers are free and the rest too dear,
        and where those who cannot leave have the next tier to themselves.
        """
        market, delays = self.market, self.solver.delays
        if not market.may_leave.any():
            return
        for step in range(1, self.order.size):
            for price in (market.worth.max(), _PROHIBITIVE * market.worth.max()):
                prices = np.zeros(self.order.size)
                prices[self.order[step:]] = price
                prices += market.prices[self.order[0]] * self.fixed
                if len(found := self.solver.quickly(market.with_tiers(prices))):
                    yield delays.at(found)[0]

    def best(self, judge: Judge, start: Floats | None = None) -> tuple[Floats, float]:
        """The best steps found, and their value."""
        lines = self._candidates
        today = np.diff(self.market.prices[self.order], prepend=0)[self.fixed :]
        ends = (np.array([line[end] for line in lines]) for end in (0, -1))
        starts = [np.maximum(today, 0), *ends][
            : 1 if len(lines) == 1 else 3 if self._is_cheap else 2
        ]
        starts = starts if start is None else [start]
        steps = max(
            (self._sweep(judge, each, 0) for each in starts), key=lambda s: judge(self.values(s))
        )
        steps = self._sweep(judge, steps, 14 if self._is_cheap else 9)
        return steps, judge(self.values(steps))

    def _sweep(self, judge: Judge, steps: Floats, halvings: int) -> Floats:
        """Also along each tier's price alone, which moves two steps at once."""
        units = np.eye(steps.size)
        directions = [
            *enumerate(units),
            *((k, units[k] - units[k + 1]) for k in range(steps.size - 1)),
        ]
        for _ in range(1 if steps.size == 1 else 3 if self._is_cheap else 2):
            before = judge(self.values(steps))
            for k, direction in directions:
                steps = self._along(judge, steps, k, direction, halvings)
            if not _gains(judge(self.values(steps)), before, 1e-4):
                break
        return steps

    def _along(
        self, judge: Judge, steps: Floats, k: int, direction: Floats, halvings: int
    ) -> Floats:
        def moved(step: float) -> Floats:
            return np.maximum(steps + (step - steps[k]) * direction, 0)

        def value(step: float) -> float:
            return judge(self.values(moved(step)))

        grid = np.unique(np.r_[self._candidates[k], steps[k]])
        values = np.array(list(map(value, grid)))
        # On a plateau the middle is the safest place.
        level = np.flatnonzero([not _gains(values.max(), each) for each in values])
        best = float(grid[level[level.size // 2]])
        padded = np.r_[-np.inf, values, -np.inf]
        peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        highest = sorted(peaks, key=lambda at: -values[at])[: 2 if self._is_cheap else 1]
        for peak in highest if halvings else []:
            low, middle, high = grid[np.clip([peak - 1, peak, peak + 1], 0, grid.size - 1)].tolist()
            for _ in range(halvings):
                left, right = (low + middle) / 2, (middle + high) / 2
                if _gains(value(right), value(middle)):
                    low, middle = middle, right
                elif _gains(value(left), value(middle)):
                    middle, high = left, middle
                else:
                    low, high = left, right
            best = middle if _gains(value(middle), value(best)) else best
        return moved(best)


def _gains(new: float, old: float, share: float = 1e-9) -> bool:
    return new > old + share * abs(old) if math.isfinite(old) else new > old
