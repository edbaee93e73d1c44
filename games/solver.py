"""Where to look for equilibria: on every support, or from many starts."""

import itertools
import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..models import ToleranceError
from ..models.support.arrays import Flags, Floats
from .delays import Delays, option_costs
from .market import Market
from .newton import below_capacity, on_supports, settled
from .stability import classify

_MOST_SUPPORTS = {True: 4000, False: 9}  # by whether the model is quick
_MOST_SCREENED = {True: 20_000, False: 400}
MOST_ENTRIES = 4_000_000  # of one stack of matrices

log = logging.getLogger("queuetune")


def not_found_error() -> ToleranceError:
    return ToleranceError(
        "No equilibrium was found. Its load may be too near 1 to work out, as when customers will "
        "wait many thousands of times a job's size: lower the values or raise the costs. "
        "Exponential sizes and the model 'exact' reach furthest."
    )


@dataclass(frozen=True, eq=False)
class Solver:
    """For one set of weights, at any prices."""

    delays: Delays

    @cached_property
    def support_count(self) -> int:
        return math.prod(2 ** int(row.sum()) - 1 for row in self.delays.market.options)

    @property
    def can_screen(self) -> bool:
        return self.support_count <= _MOST_SCREENED[self.delays.is_quick]

    @cached_property
    def _supports(self) -> Flags:
        """The smallest first."""
        options = self.delays.market.options
        subsets = np.array(list(itertools.product([False, True], repeat=options.shape[1]))[1:])
        every = np.array(
            list(itertools.product(*(subsets[(subsets <= row).all(1)] for row in options)))
        )
        return every[np.argsort(every.sum(axis=(1, 2)), kind="stable")]

    @cached_property
    def corners(self) -> tuple[Floats, Floats]:
        """Shares in which each class makes one choice, and their delays: all, or a sample."""
        options = self.delays.market.options
        if self.can_screen:
            pure = self._supports[self._supports.sum(axis=(1, 2)) == len(options)] * 1.0
        else:
            pure = self._starts(self.delays.market, 16).round()
            pure = pure[(pure.sum(axis=-1) == 1).all(axis=-1)]
        return pure, self.delays.at(pure)[0]

    @cached_property
    def _faces(self) -> np.ndarray:
        """Entry (s, c) is 1 if corner c lies within support s."""
        supports, pure = (
            x.reshape(len(x), -1).astype(np.float32) for x in (self._supports, self.corners[0])
        )
        return (supports @ pure.T == len(self.delays.market.options)).astype(np.float32)

    def thoroughly(self, market: Market) -> tuple[Floats, bool]:
        """The equilibria, and whether every support was tried and the count is consistent."""
        if self.support_count > _MOST_SUPPORTS[self.delays.is_quick]:
            log.info("Searching for equilibria from many starts")
            found = self._from_starts(market, 64 if self.delays.is_quick else 0)
            return self._distinct(np.concatenate([self.quickly(market), found])), False
        found, quick = np.empty((0, *market.options.shape)), self.quickly(market)
        for starts in (3, 20):
            more = self._on(market, self._supports, starts)
            found = self._distinct(np.concatenate([found, more, quick]))
            # The indices of a game's equilibria add up to 1, if none is a tie.
            indices = [classify(market, self.delays, each).sign for each in found]
            if sum(indices) == 1 or 0 in indices:
                return found, True
        return self._distinct(np.concatenate([found, self._from_starts(market, 64)])), False

    def quickly(self, market: Market) -> Floats:
        """Nearly always all equilibria of a small game, and the main stable ones of a large one."""
        if self.can_screen:
            found = self._on(market, self._supports[self._plausible(market)], 2)
            if len(found):
                return self._distinct(found)
        return self.by_drift(market)

    def by_drift(self, market: Market) -> Floats:
        """Where customers end up after all starting in one tier."""
        return self._distinct(settled(market, self.delays, self._stable_starts(market, 0), 0.3))

    def _plausible(self, market: Market) -> Flags:
        """The supports on whose corners each option in use is somewhere as cheap as each other."""
        costs = option_costs(market, self.corners[1])
        no_dearer = costs[..., :, None] <= costs[..., None, :] * (1 + self.delays.tolerance)
        somewhere = self._faces @ no_dearer.reshape(len(costs), -1).astype(np.float32) > 0
        beats_all = somewhere.reshape(-1, *no_dearer.shape[1:]).all(axis=-1)
        return np.asarray((beats_all | ~self._supports).all(axis=(1, 2)))

    def _on(self, market: Market, supports: Flags, starts: int) -> Floats:
        """From the middle of each support, and from points scattered over it."""
        mixed = supports[supports.sum(axis=(1, 2)) > len(market.options)]
        scattered = np.tile(mixed, (starts - 1, 1, 1))
        masses = np.random.default_rng(starts).exponential(size=scattered.shape) ** 2
        supports, masses = (
            np.concatenate([supports, scattered]),
            np.r_[supports, scattered * masses],
        )
        shares = below_capacity(self.delays, masses / masses.sum(axis=-1, keepdims=True), supports)
        stable = self.delays.load(shares) < 1
        pieces = 1 + int(stable.sum()) * market.options.size**2 // MOST_ENTRIES
        stacks = zip(*(np.array_split(x[stable], pieces) for x in (shares, supports)), strict=True)
        return np.concatenate([on_supports(market, self.delays, *stack) for stack in stacks])

    def _starts(self, market: Market, scattered: int) -> Floats:
        """Everyone in each tier in turn, and then random shares."""
        count, options = market.options.shape
        together = np.repeat(np.eye(options)[:-1, None], count, axis=1)
        masses = np.random.default_rng(0).exponential(size=(scattered, count, options)) ** 4
        masses = np.r_[together, masses * market.options]
        return masses / masses.sum(axis=-1, keepdims=True)

    def _stable_starts(self, market: Market, scattered: int) -> Floats:
        starts = self._starts(market, scattered)
        return below_capacity(self.delays, starts, np.broadcast_to(market.options, starts.shape))

    def _from_starts(self, market: Market, scattered: int) -> Floats:
        scattered = min(scattered, MOST_ENTRIES // 8 // market.options.size**2)
        starts = self._stable_starts(market, scattered)
        found = self._distinct(
            np.concatenate([settled(market, self.delays, starts, p) for p in (0.1, 30)])
        )
        # An unstable equilibrium lies between two stable ones.
        pairs = list(itertools.islice(itertools.combinations(found, 2), max(scattered, 3)))
        if pairs:
            middles = np.mean(pairs, axis=1)
            found = np.concatenate([found, on_supports(market, self.delays, middles, middles > 0)])
        return found

    def _distinct(self, found: Floats) -> Floats:
        nearness = max(1e-6, 100 * self.delays.tolerance)
        kept = found[:0]
        for shares in found[np.argsort((found > 0).sum(axis=(1, 2)), kind="stable")]:
            if not (np.abs(kept - shares).max(axis=(1, 2), initial=0) < nearness).any():
                kept = np.concatenate([kept, shares[None]])
        return kept
