"""Where to look for equilibria: on every support, or from many starts."""

import itertools
import logging
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..models import ToleranceError
from ..models.support.arrays import Flags, Floats
from .costs import option_costs
from .delays import Delays
from .market import Market
from .newton import below_capacity, on_supports, settled
from .stability import classify

_MOST_SUPPORTS = {True: 4000, False: 9}  # by whether the model is quick
_MOST_SCREENED = {True: 20_000, False: 400}
_MOST_UNSCREENED = 400
MOST_ENTRIES = 4_000_000  # of one stack of matrices

log = logging.getLogger("queuetune")


def not_found_error() -> ToleranceError:
    return ToleranceError(
        "No equilibrium was found. Its load may be too near 1 to work out, as when customers will "
        "wait many thousands of times a job's size: lower the values or raise the costs. "
        "Exponential sizes and the model 'exact' reach furthest."
    )


@lru_cache(maxsize=8)
def _every_support(tiers: int, may_leave: tuple[bool, ...]) -> Flags:
    """The smallest first."""
    subsets = np.array(list(itertools.product([False, True], repeat=tiers + 1))[1:])
    rows = [subsets[subsets[:, -1] <= each] for each in may_leave]
    every = np.array(list(itertools.product(*rows)))
    return every[np.argsort(every.sum(axis=(1, 2)), kind="stable")]


@dataclass(frozen=True, eq=False)
class Solver:
    """For one set of weights, at any prices. Make a new one when the delays have learnt more."""

    delays: Delays

    @cached_property
    def support_count(self) -> int:
        return math.prod(2 ** int(row.sum()) - 1 for row in self.delays.market.options)

    @property
    def can_screen(self) -> bool:
        return self.support_count <= _MOST_SCREENED[self.delays.is_quick]

    @property
    def _supports(self) -> Flags:
        market = self.delays.market
        return _every_support(len(market.tiers), tuple(market.may_leave.tolist()))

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
        supports = self._supports.reshape(len(self._supports), -1).astype(np.float32)
        pure = self.corners[0].reshape(-1, supports.shape[1]).astype(np.float32)
        return (supports @ pure.T == len(self.delays.market.options)).astype(np.float32)

    def thoroughly(self, market: Market, hints: Floats | None = None) -> tuple[Floats, bool]:
        """The equilibria, and whether every support was tried and the count is consistent.

        `hints` are shares that may be near some.
        """
        found, quick = np.empty((0, *market.options.shape)), self.quickly(market)
        if hints is not None:
            quick = np.concatenate([quick, on_supports(market, self.delays, hints, hints > 0)])
        if self.support_count > _MOST_SUPPORTS[self.delays.is_quick]:
            log.info("Searching for equilibria from many starts")
            return self._from_starts(market, 64 if self.delays.is_quick else 0, quick), False
        for starts in (3, 20):
            supports = self._supports
            if starts == 3 and self.delays.is_quick and not market.rankings:
                # The corners all but rule most supports out, so those get one short try.
                is_plausible = self._plausible(market)
                found = self._on(market, supports[~is_plausible], 1, patience=2)
                supports = supports[is_plausible]
            more = self._on(market, supports, starts)
            found = self.distinct(np.concatenate([found, more, quick]))
            # The indices of a game's equilibria add up to 1, if none is a tie.
            indices = [classify(market, self.delays, each).sign for each in found]
            if sum(indices) == 1 or 0 in indices:
                return found, True
        return self._from_starts(market, 64, found), False

    def quickly(self, market: Market) -> Floats:
        """Nearly always all equilibria of a small game, and the main stable ones of a large one."""
        if self.can_screen and not (market.rankings and self.support_count > _MOST_UNSCREENED):
            found = self._on(market, self._supports[self._plausible(market)], 2)
            if len(found):
                return self.distinct(found)
        return self.by_drift(market)

    def by_drift(self, market: Market) -> Floats:
        """Where customers end up after all starting in one tier."""
        return self.distinct(self._stable_ends(market, self.stable_starts(market, 0)))

    def _stable_ends(self, market: Market, starts: Floats) -> Floats:
        found = settled(market, self.delays, starts, 1, seeks_stable=True)
        return found if len(found) else settled(market, self.delays, starts, 0.1)

    def _plausible(self, market: Market) -> Flags:
        """The supports on whose corners each option in use is somewhere as cheap as each other."""
        if market.rankings:  # in a corner, only the most and the least patient are compared
            return np.ones(len(self._supports), dtype=bool)
        costs = option_costs(market, *self.corners)
        no_dearer = costs[..., :, None] <= costs[..., None, :] * (1 + self.delays.tolerance)
        somewhere = self._faces @ no_dearer.reshape(len(costs), -1).astype(np.float32) > 0
        beats_all = somewhere.reshape(-1, *no_dearer.shape[1:]).all(axis=-1)
        return np.asarray((beats_all | ~self._supports).all(axis=(1, 2)))

    def _on(self, market: Market, supports: Flags, starts: int, patience: int = 5) -> Floats:
        """From the middle of each support, and from points scattered over it."""
        mixed = supports[supports.sum(axis=(1, 2)) > len(market.options)]
        scattered = np.tile(mixed, (starts - 1, 1, 1))
        masses = np.random.default_rng(starts).exponential(size=scattered.shape) ** 2
        masses = np.r_[supports, scattered * masses]
        supports = np.concatenate([supports, scattered])
        shares = below_capacity(self.delays, masses / masses.sum(axis=-1, keepdims=True), supports)
        stable = self.delays.load(shares) < 1
        pieces = 1 + int(stable.sum()) * market.options.size**2 // MOST_ENTRIES
        stacks = zip(*(np.array_split(x[stable], pieces) for x in (shares, supports)), strict=True)
        return np.concatenate(
            [on_supports(market, self.delays, own, used, patience) for own, used in stacks]
        )

    def _starts(self, market: Market, scattered: int) -> Floats:
        """Everyone in each tier in turn, and then random shares."""
        count, options = market.options.shape
        together = np.repeat(np.eye(options)[:-1, None], count, axis=1)
        masses = np.random.default_rng(0).exponential(size=(scattered, count, options)) ** 4
        # A class seldom uses many options at once, and each one makes the first steps dearer.
        masses *= masses >= np.sort(masses * market.options)[..., -2:-1]
        masses = np.r_[together, masses * market.options]
        return masses / masses.sum(axis=-1, keepdims=True)

    def stable_starts(self, market: Market, scattered: int) -> Floats:
        """Everyone in each tier in turn, and so many random shares; none of them overloads."""
        starts = self._starts(market, scattered)
        return below_capacity(self.delays, starts, np.broadcast_to(market.options, starts.shape))

    def _from_starts(self, market: Market, scattered: int, known: Floats) -> Floats:
        scattered = min(scattered, MOST_ENTRIES // 8 // market.options.size**2)
        starts = self.stable_starts(market, scattered)
        any_ends = settled(market, self.delays, starts[: len(starts) - 3 * scattered // 4], 30)
        found = self.distinct(np.concatenate([known, self._stable_ends(market, starts), any_ends]))
        # An unstable equilibrium lies between two stable ones.
        pairs = list(itertools.islice(itertools.combinations(found, 2), max(scattered, 3)))
        if pairs:
            middles = np.mean(pairs, axis=1)
            found = np.concatenate([found, on_supports(market, self.delays, middles, middles > 0)])
        return self.distinct(found)

    def distinct(self, found: Floats) -> Floats:
        """One of each set of shares that are nearly the same."""
        nearness = max(1e-6, 100 * self.delays.tolerance)
        kept = found[:0]
        for shares in found[np.argsort((found > 0).sum(axis=(1, 2)), kind="stable")]:
            if not (np.abs(kept - shares).max(axis=(1, 2), initial=0) < nearness).any():
                kept = np.concatenate([kept, shares[None]])
        return kept
