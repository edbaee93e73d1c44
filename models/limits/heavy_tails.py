"""The far tail of the response time, when the tail of the sizes falls like a power."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..errors import NotCoveredError
from ..policies.load import stationary_weights
from ..support.arrays import Floats, non_negative_vector
from ..workloads.classes import Workload
from ..workloads.names import class_indices
from ..workloads.sizes import Pareto, Size

# A factor such as log(x) moves a measured index by under 0.5%; a lognormal's doubles.
_INDEX_TOLERANCE = 0.02


def heavy_tail_asymptote(workload: Workload, name: str, times: ArrayLike) -> Floats:
    """What P(response time > t) of one class nears for large t, at any weights (Theorem 3).

    A huge job gets what the others leave, a share 1 - load of the server. So the tail of the
    response time nears P(size > (1 - load) t). This is a limit, and it can be neared slowly.

    The class's sizes must be regularly varying: P(size > x) falls like x to the power -index,
    perhaps times a slower factor such as log(x). The index must be above 2, and no other class may
    have a lower one. The index of a `Pareto` is its shape. That of your own `Size` is measured, to
    about 2%, from its `survival` at up to 1e100 times its mean. Compute that directly, because
    1 - cdf rounds to 0 and looks like a light tail.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    name : str
        The class whose tail is wanted.
    times : float or array_like of shape (times,)
        The values of t, in seconds.

    Returns
    -------
    ndarray of shape (times,)
        The asymptote of the probability at each time.

    Raises
    ------
    NotCoveredError
        If the class's tail is not such a power, or another class's tail is heavier.
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Pareto, Workload, limits
    >>> work = Workload([JobClass("A", 0.2, Pareto(1, 2.5)), JobClass("B", 0.3, Exponential(1))])
    >>> limits.heavy_tail_asymptote(work, "A", [30, 300]).round(6)
    array([2.492e-03, 1.000e-05])
    """
    stationary_weights(workload, None)
    size = workload.classes[class_indices(workload.names, [name])[0]].size
    if reason := _tail_refusal(workload, name, size):
        raise NotCoveredError(f"This formula does not apply: {reason}. Simulate instead.")
    points = non_negative_vector("times", np.atleast_1d(times))
    return size.survival((1 - workload.loads.sum()) * points)


def _tail_refusal(workload: Workload, name: str, size: Size) -> str | None:
    index = _tail_index(size)
    if index == math.inf:
        return (
            f"it needs the sizes of class {name!r} to have a tail that falls like a power, as a "
            "Pareto's does, and theirs falls faster than any power"
        )
    if round(index, 9) <= 2 or size.second_moment == math.inf:
        return (
            f"it needs a tail index (a Pareto's shape) above 2, and that of class {name!r} is "
            f"{index:.3g}"
        )
    for other in workload.classes:
        both_exact = isinstance(size, Pareto) and isinstance(other.size, Pareto)
        if _tail_index(other.size) < index * (1 if both_exact else 1 - _INDEX_TOLERANCE):
            return f"class {other.name!r} has a heavier tail than class {name!r}"
    return None


def _tail_index(size: Size) -> float:
    """The power at which P(size > x) falls for large x; infinite if it outruns every power."""
    if isinstance(size, Pareto):
        return size.shape
    decades = np.arange(101)
    with np.errstate(all="ignore"):
        tails = np.asarray(size.survival(size.mean * 10.0**decades))
    last = np.count_nonzero(tails > 1e-280) - 1
    if last < 4 or tails[last] > 1e-30:  # the tail drops to nothing all at once
        return math.inf
    marks = np.array([last // 4, last // 2, last])
    nearer, further = -np.diff(np.log10(tails[marks])) / np.diff(marks)
    return float(further) if further <= nearer * (1 + _INDEX_TOLERANCE) else math.inf
