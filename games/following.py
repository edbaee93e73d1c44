"""Follow equilibria from one set of prices to the next, many at a time.

Solving each game from nothing costs tens of times as much. What is followed can miss an
equilibrium that appears elsewhere, so winners are solved in full, and what was missed is kept.
"""

import itertools
import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..models.support.arrays import Floats
from .costs import losses
from .delays import Delays
from .market import Market
from .newton import settled_at
from .solver import MOST_ENTRIES, Solver

BROKEN = -1e100
"""Times a promise's strain, the value of an equilibrium that does not keep it."""

_MOST_MISSED = 4
_FIRST_FEW = 40
_WARM_PACE, _COLD_PACE = 3.0, 0.3
# Exactly on a threshold an equilibrium still exists, but is no longer stable.
_PAST_THRESHOLD = 1 + 1e-8

log = logging.getLogger("queuetune")


@dataclass(frozen=True)
class Aim:
    """What prices are for: "revenue", or "welfare", which is the least social cost."""

    name: str

    def values(self, market: Market, delays: Delays, shares: Floats, prices: Floats) -> Floats:
        """For a stack of equilibria and their prices. Higher is better; see also `BROKEN`."""
        values = (shares[..., :-1] * prices[..., None, :]).sum(axis=-1) @ market.rates
        if self.name == "revenue" and not market.promised.rows:
            return values
        times = delays.at(shares)[0]
        if self.name == "welfare":
            values = -losses(market, shares, times) @ market.rates
        strain = delays.strain(shares, times)
        return np.where(strain > 1, BROKEN * strain, values)


class Found(NamedTuple):
    """The equilibria at some prices, and the aim's value in each; -inf if there is none."""

    shares: Floats
    values: Floats


class Follower:
    """For the `market`'s weights, at prices that keep the order of its own.

    Once some prices have shown that the game `has_several` equilibria, each game is also solved
    from everyone in each tier in turn. So are the first few, to find that out.
    """

    def __init__(self, market: Market, delays: Delays, aim: Aim) -> None:
        self._ends, self.has_several = market.by_price[[0, -1]], False
        self.market, self.delays, self.aim, self.solver = market, delays, aim, Solver(delays)
        self._known: dict[bytes, Found] = {}
        self._half_done: set[bytes] = set()
        self._prices, self._equilibria = np.empty((0, len(market.tiers))), []
        self._missed = np.empty((0, *market.options.shape))

    def at(self, prices: Floats, floor: float = -np.inf) -> list[Found]:
        """For a stack of prices, of shape (sets, tiers).

        Where one equilibrium is worth less than `floor`, the others are not looked for.
        """
        new = {row.tobytes(): row for row in prices if not self._knows(row.tobytes(), floor)}
        if new:
            log.info(f"Searching for prices: {len(self._prices):,} tried")
            unsolved = np.array(list(new.values()))
            if self._equilibria and floor > -np.inf and (self._is_wary or len(self._missed)):
                unsolved = self._not_ruled_out(unsolved, floor)
            if len(unsolved):
                self._solve(unsolved)
        return [self._known[row.tobytes()] for row in prices]

    def best_at(self, prices: Floats) -> list[Found]:
        """The same, where only the best equilibrium matters. Others may be left out."""
        if not self.has_several:
            return self.at(prices)
        new = {row.tobytes(): row for row in prices if row.tobytes() not in self._known}
        if new:
            unsolved, cold = np.array(list(new.values())), self.solver.stable_starts(self.market, 0)
            others = np.concatenate([self._missed, cold[self._ends[-1:]]])
            starts = [np.concatenate([each[-1:], others]) for each in self._nearest(unsolved)]
            self._keep(unsolved, self._settled(unsolved, starts, _WARM_PACE))
            self._half_done.update(new)
        return [self._known[row.tobytes()] for row in prices]

    def _knows(self, key: bytes, floor: float) -> bool:
        if key in self._known and key in self._half_done:
            return -np.inf < self._known[key].values.min() < floor
        return key in self._known

    @property
    def _is_wary(self) -> bool:
        return self.has_several or len(self._prices) < _FIRST_FEW

    def _nearest(self, prices: Floats) -> list[Floats]:
        """The worst and the best equilibrium at the nearest prices that were tried."""
        gaps = np.abs(prices[:, None] - self._prices).sum(axis=-1)
        return [self._equilibria[n] for n in gaps.argmin(axis=1)]

    def _not_ruled_out(self, prices: Floats, floor: float) -> Floats:
        """Follow only the worst equilibrium, and keep it where it is under the `floor`."""
        found = self._settled(prices, [each[:1] for each in self._nearest(prices)], _WARM_PACE)
        is_out = np.array([len(each.shares) > 0 and each.values.min() < floor for each in found])
        self._keep(prices[is_out], list(itertools.compress(found, is_out)))
        self._half_done.update(row.tobytes() for row in prices[is_out])
        return prices[~is_out]

    def in_full(self, prices: Floats) -> Found:
        """From nothing, by the solver's quick route."""
        found = self.solver.quickly(self.market.with_tiers(prices * _PAST_THRESHOLD))
        self.checks_out(prices, found)
        return self._known[prices.tobytes()]

    def checks_out(self, prices: Floats, found: Floats) -> bool:
        """Whether following gives the best and the worst of these equilibria at `prices`.

        If not, they are starts from now on, and all that was followed before is in doubt.
        """
        (followed,) = self.at(prices[None])
        if not len(found):
            return True
        values = self.aim.values(self.market, self.delays, found, prices)
        slack = 1e-5 * np.abs(values)
        is_missed = values < followed.values.min() - slack
        is_missed |= values > followed.values.max() + slack
        is_missed &= (values == values.min()) | (values == values.max())
        if is_missed.any():
            missed = _extremes(Found(found[is_missed], values[is_missed]))
            self._missed = np.concatenate([missed, self._missed])[:_MOST_MISSED]
            self._known.clear()
            both = np.concatenate([found, followed.shares])
            self._keep(prices[None], [self._found(self.solver.distinct(both), prices)])
        return not is_missed.any()

    def _found(self, shares: Floats, prices: Floats) -> Found:
        return Found(shares, self.aim.values(self.market, self.delays, shares, prices))

    def _solve(self, prices: Floats) -> None:
        if not self._equilibria and len(prices) > 1:
            self._solve(prices[len(prices) // 2][None])
        if not self._equilibria:
            found = self.solver.quickly(self.market.with_tiers(prices[0] * _PAST_THRESHOLD))
            if len(found) and len(prices) == 1:
                return self._keep(prices, [self._found(found, prices[0])])
        cold = self.solver.stable_starts(self.market, 0)
        starts = [cold] * len(prices)
        if self._equilibria:
            others = np.concatenate([self._missed, cold if self._is_wary else cold[:0]])
            starts = [np.concatenate([each, others]) for each in self._nearest(prices)]
        found = self._settled(prices, starts, _WARM_PACE)
        if lost := [n for n, each in enumerate(found) if not len(each.shares)]:
            retried = self._settled(prices[lost], [cold[self._ends]] * len(lost), _COLD_PACE)
            for n, each in zip(lost, retried, strict=True):
                found[n] = each
        return self._keep(prices, found)

    def _settled(self, prices: Floats, starts: list[Floats], pace: float) -> list[Found]:
        owners = np.repeat(np.arange(len(prices)), list(map(len, starts)))
        shares = np.concatenate(starts)
        pieces = 1 + owners.size * self.market.options.size**2 // MOST_ENTRIES
        for part in np.array_split(np.arange(owners.size), pieces):
            own = prices[owners[part]] * _PAST_THRESHOLD
            shares[part] = settled_at(
                self.market, self.delays, shares[part], own, pace, pace == _WARM_PACE
            )
        is_found = ~np.isnan(shares[:, 0, 0])
        shares, owners = shares[is_found], owners[is_found]
        values = np.empty(0)
        if owners.size:
            values = self.aim.values(self.market, self.delays, shares, prices[owners])
        found, edges = [], np.searchsorted(owners, np.arange(len(prices) + 1)).tolist()
        for first, last in itertools.pairwise(edges):
            own = Found(shares[first:last], values[first:last])
            found.append(own if last > first else Found(own.shares, np.array([-np.inf])))
        return found

    def _keep(self, prices: Floats, found: list[Found]) -> None:
        self._known.update(zip((row.tobytes() for row in prices), found, strict=True))
        self._half_done.difference_update(row.tobytes() for row in prices)
        useful = [n for n, each in enumerate(found) if len(each.shares)]
        # The newest come first, so that they win a tie for the nearest.
        self._prices = np.concatenate([prices[useful], self._prices])
        extremes = [_extremes(found[n]) for n in useful]
        self._equilibria = extremes + self._equilibria
        self.has_several |= any(len(each) > 1 for each in extremes)


def _extremes(found: Found) -> Floats:
    """The worst and the best equilibrium, which are all that prices are judged by."""
    worst, best = found.shares[found.values.argmin()], found.shares[found.values.argmax()]
    return worst[None] if np.abs(worst - best).max() < 1e-6 else np.array([worst, best])
