"""Search prices for an aim that jumps wherever an equilibrium appears or goes.

Customers compare a tier with the next one down, so the jumps lie along the steps in price between
neighbours. Those steps are searched one at a time, each over its whole range, and then together.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..models.support.arrays import Floats, Integers
from .costs import cost_ranges
from .delays import Delays
from .following import Aim, Follower, Found

Judge = Callable[[Floats], float]
"""From the aim's value in each equilibrium to one number: `min` to be safe, `max` to hope."""

_DIGITS = 5
_PROHIBITIVE = 1e6
_MOST_FOR_A_FINE_SEARCH = 12  # classes times tiers
_MOST_CHECKS = 4
_MOST_PEAKS = 3
_MOST_SWEEPS = 2


class _Effort(NamedTuple):
    """The points of a `grid` on a line; the `zooms` on its highest `peaks`, each of so many
    `close_ups`; the rounds of a last `climb`; and the steps `scattered` to find other peaks.
    """

    grid: int
    zooms: int
    peaks: int
    close_ups: int
    climb: int
    scattered: int


_FINE = _Effort(grid=16, zooms=5, peaks=2, close_ups=14, climb=30, scattered=800)
_LARGE = _Effort(grid=5, zooms=3, peaks=1, close_ups=6, climb=24, scattered=600)
_SLOW = _Effort(grid=5, zooms=9, peaks=1, close_ups=2, climb=0, scattered=0)


def rounded_down(prices: Floats, digits: int = _DIGITS) -> Floats:
    """To so many significant digits."""
    with np.errstate(divide="ignore"):
        powers = np.where(prices > 0, digits - 1 - np.floor(np.log10(np.abs(prices))), 0)
    # Whole powers of ten are exact, so the result is the float nearest to the decimal.
    up, down = 10.0 ** np.maximum(powers, 0), 10.0 ** np.maximum(-powers, 0)
    return np.floor(np.maximum(prices, 0) * up / down + 1e-7) * down / up


class PriceSearch:
    """At the weights of `delays`. Of the tiers in `order`, the first `fixed` keep their price.

    Steps are those from each other tier's price to the one before it.
    """

    def __init__(self, delays: Delays, aim: Aim, order: Integers, fixed: int) -> None:
        self.delays, self.aim, self.order, self.fixed = delays, aim, order, fixed
        self._today = delays.market.prices
        # The follower needs to know only that prices rise with the weight.
        self.market = delays.market.with_tiers(np.argsort(order) + 1.0)
        is_small = self.market.options[:, :-1].size <= _MOST_FOR_A_FINE_SEARCH
        self._effort = _SLOW if not delays.is_quick else _FINE if is_small else _LARGE
        self.follower = Follower(self.market, delays, aim)

    def prices(self, steps: Floats) -> Floats:
        """For steps of shape (..., priced tiers): every tier's price, in the market's order."""
        prices = np.broadcast_to(self._today, (*steps.shape[:-1], self.order.size)).copy()
        level = prices[..., self.order[0]] * self.fixed
        for n, tier in enumerate(self.order[self.fixed :]):
            prices[..., tier] = level = np.maximum(rounded_down(level + steps[..., n]), level)
        return prices

    def steps(self, prices: Floats) -> Floats:
        """The inverse of `prices`."""
        return np.maximum(np.diff(prices[..., self.order], prepend=0)[..., self.fixed :], 0)

    def values(self, judge: Judge, steps: Floats, to_beat: float = -np.inf) -> Floats:
        """For a stack of steps. A value that is under `to_beat` may really be lower still."""
        return np.array([judge(each.values) for each in self._found(judge, steps, to_beat)])

    def _found(self, judge: Judge, steps: Floats, to_beat: float) -> list[Found]:
        if judge is max:
            return self.follower.best_at(self.prices(steps))
        return self.follower.at(self.prices(steps), to_beat - 1e-6 * abs(to_beat))

    def value(self, judge: Judge, steps: Floats) -> float:
        """For one set of steps."""
        return float(self.values(judge, steps[None])[0])

    def followed(self, prices: Floats) -> Floats | None:
        """The equilibria that following gives; `None` unless the prices rise with the weight."""
        rises = (np.diff(prices[self.order]) >= 0).all()
        return self.follower.at(prices[None])[0].shares if rises else None

    def best(self, judge: Judge, start: Floats | None = None) -> Floats:
        """The best steps found; from `start` only, if there is one."""
        starts = self._starts() if start is None else [start]
        found = [self._sweep(judge, each, False) for each in starts]
        steps = self._winner(judge, found)
        has_peaks = steps.size > 1 and self.follower.has_several
        if start is None and has_peaks and (count := self._effort.scattered):
            # The best equilibrium has fewer cliffs than the worst.
            rng, count = np.random.default_rng(0), count if judge is min else count // 6
            anywhere = np.column_stack([rng.choice(line, count) for line in self.lines])
            steps = self._winner(judge, [steps, *self._peaks(judge, anywhere, steps)])
            if judge is min:
                nearby = steps * rng.lognormal(0, 0.15, (count // 2, steps.size))
                steps = self._winner(judge, [steps, *self._peaks(judge, nearby, steps)])
        for _ in range(_MOST_CHECKS):
            steps = self._sweep(judge, steps, True)
            if steps.size > 1:
                steps = self._climb(judge, steps)
            if self._holds(judge, steps):
                break
        return steps

    def _starts(self) -> list[Floats]:
        """Today's steps; and if there are several, also the smallest."""
        today, smallest = self.steps(self._today), np.array([line[0] for line in self.lines])
        return [today] if today.size == 1 else [today, smallest]

    def _winner(self, judge: Judge, found: list[Floats]) -> Floats:
        """The best of these steps. If its value does not hold, all are judged again."""
        steps = found[0]
        for _ in range(_MOST_CHECKS):
            steps = found[self.values(judge, np.array(found)).argmax()]
            if self._holds(judge, steps):
                break
        return steps

    def _peaks(self, judge: Judge, steps: Floats, best: Floats) -> list[Floats]:
        """Sweeps from the best few of a stack of steps, each with other options in use.

        With several equilibria the aim has many separate peaks, and a sweep stays on its own.
        """
        peaks, found = {}, self._found(judge, steps, self.value(judge, best))
        values = np.array([judge(each.values) for each in found])
        for n in np.argsort(-values)[: np.isfinite(values).sum()]:
            counted = found[n].shares[(found[n].values == values[n]).argmax()]
            peaks.setdefault((counted > 0).tobytes(), steps[n])
        starts = list(peaks.values())[: _MOST_PEAKS if judge is min else 1]
        return [self._sweep(judge, each, False) for each in starts]

    def _holds(self, judge: Judge, steps: Floats) -> bool:
        """Whether solving the game from nothing gives the value that following it did."""
        claimed = self.value(judge, steps)
        truth = judge(self.follower.in_full(self.prices(steps)).values)
        return not _gains(claimed, truth, 1e-5) and not _gains(truth, claimed, 1e-5)

    @cached_property
    def lines(self) -> list[Floats]:
        """For each step: a grid, and just under the tier's worth to each class in some states."""
        market, (shares, times) = self.market, self.follower.solver.corners
        times = np.concatenate([times[self.delays.load(shares) < 1], *self._crowded_times()])
        # Where customers differ, the most impatient hundredth stand for the class.
        keenest = np.zeros(market.options.shape)
        keenest[:, -1] = 0.01
        bills = cost_ranges(market, keenest)[:, -1, :1] * times[..., self.order]
        worths = np.concatenate([market.worth[:, None] - bills[..., :1], -np.diff(bills)], axis=-1)
        budget, found = self._effort.grid, []
        just_under = 1 - max(1e-6, 50 * self.delays.tolerance)
        for step in range(self.fixed, self.order.size):
            edges = np.unique(worths[..., step][worths[..., step] > 0]) * just_under
            top = 1.05 * max(edges.max(initial=0), market.worth.max()) or 1.0
            bottom = edges.min(initial=top) / (40 if market.rankings else 4)
            grids = np.linspace(0, top, budget), np.geomspace(bottom, top, budget)
            found.append(np.unique(np.r_[*grids, edges[:: 1 + edges.size // (2 * budget)]]))
        return found

    def _crowded_times(self) -> Iterator[Floats]:
        """Delays that no corner shows, since only a part of a class comes.

        They are those of the equilibria where the first few tiers are free and the rest too dear,
        and where those who cannot leave have the next tier to themselves.
        """
        market = self.market
        if not market.may_leave.any():
            return
        for step in range(1, self.order.size):
            for price in (market.worth.max(), _PROHIBITIVE * market.worth.max()):
                prices = np.zeros(self.order.size)
                prices[self.order[step:]] = price
                prices += self._today[self.order[0]] * self.fixed
                if len(found := self.follower.solver.quickly(market.with_tiers(prices))):
                    yield self.delays.at(found)[0]

    def _sweep(self, judge: Judge, steps: Floats, is_close: bool) -> Floats:
        """Also along each tier's price alone, which moves two steps at once."""
        units = np.eye(steps.size)
        directions = [
            *enumerate(units),
            *((k, units[k] - units[k + 1]) for k in range(steps.size - 1)),
        ]
        for _ in range(1 if steps.size == 1 else _MOST_SWEEPS):
            before = self.value(judge, steps)
            for k, direction in directions:
                steps = self._along(judge, steps, k, direction, is_close)
            if not _gains(self.value(judge, steps), before, 1e-4):
                break
        return steps

    def _along(
        self, judge: Judge, steps: Floats, k: int, direction: Floats, is_close: bool
    ) -> Floats:
        def moved(places: Floats) -> Floats:
            return np.maximum(steps + np.multiply.outer(places - steps[k], direction), 0)

        grid = np.unique(np.r_[self.lines[k], steps[k]])
        values = self.values(judge, moved(grid), self.value(judge, steps))
        # On a plateau the middle is the safest place.
        level = np.flatnonzero([not _gains(values.max(), each) for each in values])
        best, best_value = grid[level[level.size // 2]], values.max()
        padded = np.r_[-np.inf, values, -np.inf]
        peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        peaks = peaks[np.argsort(-values[peaks], kind="stable")][: self._effort.peaks]
        around = grid[np.clip(peaks[:, None] + [-1, 0, 1], 0, grid.size - 1)]
        side = self._effort.close_ups // 2
        for _ in range(self._effort.zooms if is_close else 0):
            parts = np.linspace(0, 2, 2 * side + 3)
            places = np.array([np.interp(parts, [0, 1, 2], each) for each in around])
            close = self.values(judge, moved(places.ravel()), best_value).reshape(places.shape)
            for n, (own, heights) in enumerate(zip(places, close, strict=True)):
                top = heights.argmax() if _gains(heights.max(), heights[side + 1]) else side + 1
                around[n] = own[np.clip([top - 1, top, top + 1], 0, own.size - 1)]
                if _gains(heights[top], best_value):
                    best, best_value = own[top], heights[top]
        return moved(best)

    def _climb(self, judge: Judge, steps: Floats) -> Floats:
        """Up a ridge that runs across the lines, by the cross-entropy method.

        Each round draws steps around the best so far, spread as the best quarter of the last were.
        """
        rng, count = np.random.default_rng(0), 8 * steps.size
        spread = np.diag(0.1 * steps + 0.01 * (steps.sum() or 1.0))
        best = self.value(judge, steps)
        for _ in range(self._effort.climb):
            trials = np.maximum(steps + rng.standard_normal((count, steps.size)) @ spread.T, 0)
            values = self.values(judge, trials, best)
            moves = trials[np.argsort(-values)[: count // 4]] - steps
            covariance = 0.7 * moves.T @ moves / len(moves) + 0.3 * spread @ spread.T
            if _gains(values.max(), best):
                steps, best = trials[values.argmax()], values.max()
            else:
                covariance *= 0.5
            if covariance.trace() ** 0.5 < 1e-5 * steps.sum():
                break
            spread = np.linalg.cholesky(covariance + 1e-9 * covariance.trace() * np.eye(steps.size))
        return steps


def _gains(new: float, old: float, share: float = 1e-9) -> bool:
    return new > old + share * abs(old) if math.isfinite(old) else new > old
