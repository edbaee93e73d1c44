"""The response-time distribution under DPS, for exponential and phase-type sizes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..evaluation.measures import checked_percentiles
from ..policies.load import stationary_weights
from ..support.arrays import Floats, non_negative_vector
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from .moments import Estimate, means
from .phases import phase_refusal, total_phases

if TYPE_CHECKING:
    from .distribution import Distribution

_MOST_PHASES = 100_000


def distribution_refusal(workload: Workload) -> str | None:
    if (phases := total_phases(workload) or 0) > _MOST_PHASES:
        return f"it takes up to {_MOST_PHASES:,} phases in all, and these sizes have {phases:,}"
    return phase_refusal(workload)


def distribution_of(workload: Workload, weights: PerClass | None) -> Distribution:
    from .distribution import Distribution

    weights = stationary_weights(workload, weights, distribution_refusal)
    return Distribution(workload, weights, means(workload, weights).values)


def response_percentiles(
    workload: Workload, weights: PerClass | None, percentiles: Sequence[float]
) -> Estimate:
    """Percentiles of each class's response time, from its exact Laplace transform.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and phase-type sizes: `Exponential`, `Erlang`,
        `Hyperexponential`, `ErlangMixture` or `PhaseType`.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    percentiles : sequence of float
        Each between 0 and 100, such as `[50, 99]`.

    Returns
    -------
    Estimate
        Its `values` are in seconds, of shape (classes, percentiles).

    Raises
    ------
    NotCoveredError
        If a size is not phase-type, or the sizes have more than 100,000 phases in all.
    OverloadError
        If the load is 1 or more.
    ToleranceError
        If the numerical solution cannot reach a relative error of 1e-4.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> dps.response_percentiles(work, [4, 1], [99]).values.round(1)
    array([[12.4],
           [51.7]])
    """
    if not checked_percentiles(percentiles):
        raise InputError("percentiles is empty; give at least one, such as [99].")
    times, error = distribution_of(workload, weights).percentiles(percentiles)
    return Estimate(times.T, error)


def response_tail(workload: Workload, weights: PerClass | None, times: ArrayLike) -> Floats:
    """The probability that a job's response time is above each of the given times.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and phase-type sizes: `Exponential`, `Erlang`,
        `Hyperexponential`, `ErlangMixture` or `PhaseType`.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    times : float or array_like of shape (times,)
        In seconds.

    Returns
    -------
    ndarray of shape (classes, times)
        P(response time > t), to a relative 1e-4 or an absolute 1e-8.

    Raises
    ------
    NotCoveredError
        If a size is not phase-type, or the sizes have more than 100,000 phases in all.
    OverloadError
        If the load is 1 or more.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> dps.response_tail(work, [4, 1], [12.43]).round(3)
    array([[0.01 ],
           [0.183]])
    """
    points = non_negative_vector("times", np.atleast_1d(times))
    return distribution_of(workload, weights).tails(points)
