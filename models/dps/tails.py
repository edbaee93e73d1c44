"""The response-time distribution under DPS, for exponential and phase-type sizes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..load import stationary_weights
from ..measures import checked_percentiles
from ..support.arrays import Floats, non_negative_vector
from ..workloads.classes import PerClass, Workload
from .moments import Estimate, means
from .phases import phase_refusal, total_phases

if TYPE_CHECKING:
    from .distribution import Distribution

_MOST_PHASES = 100_000


def distribution_refusal(workload: Workload) -> str | None:
    if (phases := total_phases(workload) or 0) > _MOST_PHASES:
        return f"it takes up to {_MOST_PHASES:,} phases in all, and these sizes have {phases:,}"
    return phase_refusal(workload)


def distribution_of(workload: Workload, weights: PerClass | None) -> "Distribution":
    from .distribution import Distribution

    weights = stationary_weights(workload, weights, distribution_refusal)
    return Distribution(workload, weights, means(workload, weights).values)


def response_percentiles(
    workload: Workload, weights: PerClass | None, percentiles: Sequence[float]
) -> Estimate:
    """Of shape (classes, percentiles), to a relative 1e-4 or else a `ToleranceError`."""
    if not checked_percentiles(percentiles):
        raise InputError("percentiles is empty; give at least one, such as [99].")
    times, error = distribution_of(workload, weights).percentiles(percentiles)
    return Estimate(times.T, error)


def response_tail(workload: Workload, weights: PerClass | None, times: ArrayLike) -> Floats:
    """P(response time > t), of shape (classes, times), to a relative 1e-4 or an absolute 1e-8."""
    points = non_negative_vector("times", np.atleast_1d(times))
    return distribution_of(workload, weights).tails(points)
