"""The delay in each tier, given what everyone chooses; and delays from a model's formulas."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..models import JobClass, Latencies, Model, NotCoveredError, Policy, RateAware, Workload
from ..models.formulas.exact.mean_equations import equations_refusal
from ..models.support.arrays import Flags, Floats, Integers
from .market import Market
from .promises import promised_means

MOST_LOAD = 1 - 1e-9
_LONE = 1e-13  # of a class's rate: a customer who delays nobody
# A weight of 0 stands as this share of the largest; numerical models cannot span as much.
_LEAST_WEIGHT = {True: 1e-11, False: 1e-6}

Answer = TypeVar("Answer")


class Delays(ABC):
    """For one set of weights, at any prices.

    Shares have the shape (..., classes, tiers + 1), with staying away last.
    """

    market: Market
    model: Model
    is_quick: bool  # whether `at` takes thousands of sets of shares at little cost
    tolerance: float  # costs that differ by less than this share count as equal
    lessons: int = 0  # how often `learn` has changed the delays

    @abstractmethod
    def at(self, shares: Floats, varied: Flags | None = None) -> tuple[Floats, Floats]:
        """For a stack of shares: the delays, and their derivatives in the `varied` shares at least.

        An overload counts as the highest load short of it.
        """

    @abstractmethod
    def plainly(self, shares: Floats) -> Floats:
        """Mean response times, of shape (classes, tiers), by a route apart from `at`."""

    @abstractmethod
    def strain(self, shares: Floats, times: Floats) -> Floats:
        """For a stack of shares and their delays: above 1 where some tier's promise is at risk."""

    def learn(self, shares: Floats, is_careful: bool = False) -> bool:
        """Make `at` true near these shares. Returns whether it changed; formulas never do."""
        return False

    def learning(self, solve: Callable[[], Answer], at: Callable[[Answer], Floats]) -> Answer:
        """`solve()`, repeated until the delays are known `at` the shares that it rests on."""
        return solve()

    def load(self, shares: Floats) -> Floats:
        """The work that comes, over what the servers can do."""
        return shares[..., :-1].sum(axis=-1) @ self.market.workload.loads / self.market.rule.servers

    def within(self, shares: Floats, most: float) -> Floats:
        """A stack of shares, thinned where their load is above `most`."""
        return shares * (most / np.maximum(self.load(shares), most))[:, None, None]


def cells(market: Market, owners: Integers, shares: Floats) -> Workload:
    """A class for each part of a customer class, with that share of its rate."""
    assert isinstance(market.workload, Workload)
    classes, rates = market.workload.classes, market.rates
    parts = enumerate(zip(owners, np.maximum(shares, _LONE), strict=True))
    return Workload(JobClass(str(n), rates[k] * share, classes[k].size) for n, (k, share) in parts)


def tier_cells(market: Market, shares: Floats) -> Workload:
    """The `cells` of each class in each tier, for `shares` of shape (classes, tiers)."""
    return cells(market, np.repeat(np.arange(len(shares)), shares.shape[1]), shares.ravel())


def cell_policy(market: Market) -> Policy:
    """The policy for `tier_cells`. Tiers' limits apply only where there is one class."""
    limits = {str(n): tier.limit for n, tier in enumerate(market.tiers.values()) if tier.limit}
    return replace(market.rule, limits=limits if market.rule.rule.window is None else {})


def usable_weights(market: Market, is_exact: bool) -> Floats:
    """The tiers' weights from 1 up, with a small one in place of 0."""
    if market.rule.is_strict_order:
        return np.unique(market.weights, return_inverse=True)[1] + 1.0
    weights = np.maximum(market.weights / (market.weights.max() or 1), _LEAST_WEIGHT[is_exact])
    return weights / weights.min()


class ModelDelays(Delays):
    """From a `model` without sampling noise. Promises are aimed at with `margin` to spare."""

    def __init__(self, market: Market, model: Model, margin: float = 0.0) -> None:
        self.market, self.model, self._margin = market, model, margin
        self._policy, self._cells = cell_policy(market), tier_cells(market, self._everywhere(1))
        is_linear = market.rule.weighs_every_job and not equations_refusal(self._cells, market.rule)
        self._weights = np.tile(usable_weights(market, is_linear), len(market.options))

    def _everywhere(self, share: float) -> Floats:
        return np.full(self.market.options[:, :-1].shape, float(share))

    @cached_property
    def is_quick(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        nobody = 0 * self._cells.rates[None]
        try:
            return isinstance(self.model, RateAware) and bool(self._batch(nobody))
        except NotCoveredError:
            return False

    @cached_property
    def tolerance(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        if self.is_quick:
            return 1e-10
        details = self._evaluated(self._everywhere(1e-3 / self._cells.loads.sum())).details
        return 2e-5 if "relative_error" in details else 1e-7

    def _batch(self, rates: Floats) -> tuple[Floats, Floats]:
        assert isinstance(self.model, RateAware)
        return self.model.means_at_rates(self._cells, self._policy, self._weights, rates)

    def _evaluated(self, joining: Floats) -> Latencies:
        workload = tier_cells(self.market, joining)
        return self.model.evaluate(workload, self._policy, self._weights, ())

    def plainly(self, shares: Floats) -> Floats:
        return self._evaluated(shares[:, :-1]).means.reshape(len(shares), -1)

    def at(self, shares: Floats, varied: Flags | None = None) -> tuple[Floats, Floats]:
        shares = self.within(shares, MOST_LOAD if self.is_quick else 1 - 1e-4)
        sets, count, tiers = shares[..., :-1].shape
        if self.is_quick:
            means, slopes = self._batch(shares[..., :-1].reshape(sets, -1) * self._cells.rates)
            return means.reshape(sets, count, tiers), slopes * self._cells.rates
        means = np.array(list(map(self.plainly, shares)))
        slopes = np.zeros((sets, count * tiers, count * tiers))
        for run, k, tier in np.argwhere(varied[..., :-1]) if varied is not None else ():
            moved = shares[run].copy()
            load = self.market.workload.loads[k]
            step = self.tolerance**0.5 * (1 - self.load(moved)) / max(load, 1)
            moved[k, tier] += step
            slopes[run, :, k * tiers + tier] = (self.plainly(moved) - means[run]).ravel() / step
        return means, slopes

    def strain(self, shares: Floats, times: Floats) -> Floats:
        targets = np.array([row.target for row in self.market.promised.rows]) * (1 - self._margin)
        return (promised_means(self.market, shares, times) / targets).max(axis=-1, initial=0)
