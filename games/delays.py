"""What each choice costs, given what everyone else chooses. Delays come from a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..models import JobClass, Latencies, Model, NotCoveredError, RateAware, Sampled, Workload
from ..models.exact.mean_equations import equations_refusal
from ..models.registry import choose_model
from ..models.support.arrays import Flags, Floats, Integers
from .market import Market, require_tiers

MOST_LOAD = 1 - 1e-9
_LONE = 1e-13  # of a class's rate: a customer who delays nobody
# A weight of 0 stands as this share of the largest; numerical models cannot span as much.
_LEAST_WEIGHT = {True: 1e-11, False: 1e-6}


def cells(market: Market, owners: Integers, shares: Floats) -> Workload:
    """A class for each part of a customer class, with that share of its rate."""
    classes, rates = market.workload.classes, market.workload.rates
    parts = enumerate(zip(owners, np.maximum(shares, _LONE), strict=True))
    return Workload(JobClass(str(n), rates[k] * share, classes[k].size) for n, (k, share) in parts)


def steady_model(market: Market, model: Model | str, workload: Workload) -> Model:
    light = workload.at_speed(max(1, 2 * workload.loads.sum() / market.rule.servers))
    chosen = choose_model(model, light, market.rule)
    if isinstance(chosen, Sampled):
        raise NotCoveredError(
            "An equilibrium needs delays without sampling noise, and here only simulation was on "
            "offer. Use one server and, under dros, sizes of finite variance; or another model."
        )
    return chosen


@dataclass(frozen=True, eq=False)
class Delays:
    """Shares have the shape (..., classes, tiers + 1), with staying away last."""

    market: Market
    model: Model
    workload: Workload
    weights: Floats

    @classmethod
    def of(cls, market: Market, model: Model | str) -> Self:
        require_tiers(market)
        count, tiers = len(market.workload.names), len(market.tiers)
        owners = np.repeat(np.arange(count), tiers)
        workload = cells(market, owners, np.ones(owners.size))
        least = _LEAST_WEIGHT[equations_refusal(market.workload, market.rule) is None]
        weights = np.maximum(market.weights / (market.weights.max() or 1), least)
        chosen = steady_model(market, model, cells(market, owners, np.full(owners.size, 1 / tiers)))
        return cls(market, chosen, workload, np.tile(weights / weights.min(), count))

    @cached_property
    def is_quick(self) -> bool:
        try:
            return isinstance(self.model, RateAware) and bool(
                self._batch(0 * self.workload.rates[None])
            )
        except NotCoveredError:
            return False

    @cached_property
    def tolerance(self) -> float:
        """Costs that differ by less than this share count as equal."""
        if self.is_quick:
            return 1e-10
        details = self._evaluated(
            np.full(self.market.options.shape, 1e-3 / self.workload.loads.sum())
        ).details
        return 2e-5 if "relative_error" in details else 1e-7

    def _batch(self, rates: Floats) -> tuple[Floats, Floats]:
        assert isinstance(self.model, RateAware)
        return self.model.means_at_rates(self.workload, self.market.rule, self.weights, rates)

    def _evaluated(self, shares: Floats) -> Latencies:
        owners = np.repeat(np.arange(len(shares)), shares.shape[1] - 1)
        workload = cells(self.market, owners, shares[:, :-1].ravel())
        return self.model.evaluate(workload, self.market.rule, self.weights, ())

    def plainly(self, shares: Floats) -> Floats:
        """Mean response times, of shape (classes, tiers), by the model's ordinary route."""
        return self._evaluated(shares).means.reshape(len(shares), -1)

    def load(self, shares: Floats) -> Floats:
        return shares[..., :-1].sum(axis=-1) @ self.market.workload.loads / self.market.rule.servers

    def at(self, shares: Floats, varied: Flags | None = None) -> tuple[Floats, Floats]:
        """For a stack of shares: the delays, and their derivatives in the `varied` shares at least.

        An overload counts as the highest load short of it.
        """
        most = MOST_LOAD if self.is_quick else 1 - 1e-4
        shares = shares * (most / np.maximum(self.load(shares), most))[:, None, None]
        sets, count, tiers = shares[..., :-1].shape
        if self.is_quick:
            means, slopes = self._batch(shares[..., :-1].reshape(sets, -1) * self.workload.rates)
            return means.reshape(sets, count, tiers), slopes * self.workload.rates
        means, slopes = (
            np.array(list(map(self.plainly, shares))),
            np.zeros((sets, *[count * tiers] * 2)),
        )
        for run, k, tier in np.argwhere(varied[..., :-1]) if varied is not None else ():
            moved = shares[run].copy()
            step = (
                self.tolerance**0.5 * (1 - self.load(moved)) / max(self.market.workload.loads[k], 1)
            )
            moved[k, tier] += step
            slopes[run, :, k * tiers + tier] = (self.plainly(moved) - means[run]).ravel() / step
        return means, slopes


def unavoidable_costs(market: Market) -> Floats:
    """For each class the lowest price, if every option costs it more."""
    lowest = market.prices.min()
    return np.where(market.may_leave & (market.worth <= lowest), 0.0, lowest)


def option_costs(market: Market, delays: Floats) -> Floats:
    """Price plus delay, then the value lost by staying away; infinite where that is not allowed.

    The unavoidable part is left out, or a high common price would make all options look equal.
    """
    common = unavoidable_costs(market)[:, None]
    away = np.where(market.may_leave, market.worth, np.inf)[:, None] - common
    joining = market.prices - common + market.delay_costs[:, None] * delays
    return np.concatenate([joining, np.broadcast_to(away, (*delays.shape[:-1], 1))], axis=-1)


def cost_slopes(market: Market, slopes: Floats) -> Floats:
    """From those of `Delays.at` to the options' costs in the shares, both flattened."""
    count, options = market.options.shape
    padded = np.zeros((len(slopes), count, options, count, options))
    padded[:, :, :-1, :, :-1] = slopes.reshape(-1, count, options - 1, count, options - 1)
    return (padded * market.delay_costs[:, None, None, None]).reshape(-1, *[count * options] * 2)


def excess_costs(costs: Floats) -> Floats:
    """How much dearer each option is than the class's best, as a share of that."""
    least = costs.min(axis=-1, keepdims=True)
    return (costs - least) / np.where(least > 0, least, 1.0)
