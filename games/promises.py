"""What a tier promises to the jobs in it, whatever their class."""

from dataclasses import dataclass

import numpy as np

from ..models.support.arrays import Floats
from ..optimize.problem.slas import ROUNDING
from .market import Market


@dataclass(frozen=True)
class Promise:
    """One target of a tier's SLA, in one equilibrium. Times are in seconds.

    Attributes
    ----------
    metric
        Such as "mean" or "p99".
    value
        Over all the tier's jobs. If it has none, what a lone customer would meet there.
    value_ci
        The 95% interval of a simulated `value`.
    kept
        `None` if that interval holds the target.
    chance
        On a log: the estimated probability that it holds over another period as long, if the same
        shares of customers buy. `None` if the log cannot tell.
    """

    tier: str
    metric: str
    target: float
    value: float
    value_ci: tuple[float, float] | None
    kept: bool | None
    chance: float | None = None


def class_mix(market: Market, shares: Floats) -> Floats:
    """Each class's part of each tier's jobs: (..., classes, tiers). An empty tier has all jobs'."""
    rates = market.rates[:, None] * (shares[..., :-1] + 1e-12)
    return rates / rates.sum(axis=-2, keepdims=True)


def promised_means(market: Market, shares: Floats, times: Floats) -> Floats:
    """The figure of each promise, of shape (..., promises). All must follow from the means."""
    promised, sizes = market.promised, market.workload.mean_sizes
    less = np.array([row.measure.quantity.sizes_less for row in promised.rows], dtype=float)
    figures = np.maximum(times[..., promised.classes] - sizes[:, None] * less, 0)
    return (class_mix(market, shares)[..., promised.classes] * figures).sum(axis=-2)


def exact_promises(market: Market, shares: Floats, times: Floats) -> tuple[Promise, ...]:
    """For one set of shares, whose delays have no noise."""
    pairs = zip(market.promised.rows, promised_means(market, shares, times).tolist(), strict=True)
    return tuple(
        Promise(*row, value, None, value <= row.target * (1 + ROUNDING)) for row, value in pairs
    )
