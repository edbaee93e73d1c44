"""95% intervals from correlated response times, by batch means.

Successive jobs see much the same queue, but long batches of them are nearly independent. Each
function takes one class's response times in batch order, and its number of jobs in each batch.

A run that missed the rare long backlogs reads low and also looks too steady, so a symmetric
interval falls short on the side that decides an SLA. Two things correct that: intervals are built
on a log scale, and the upper end is widened by the skewness of the batches.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from ..latencies import MEAN, percentile_key

_LEAST_JOBS = 30
_LEAST_BEYOND = 10


def summarise(
    names: Sequence[str],
    outputs: list[tuple[Floats, Integers]],
    percentiles: Sequence[float],
    sampled: bool,
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Values and intervals. An output has times grouped by class, and (class, batch) counts."""
    metrics = [MEAN, *map(percentile_key, percentiles)]
    values = np.empty((len(metrics), len(names)))
    intervals = np.empty((*values.shape, 2))
    counts = np.hstack([each for _, each in outputs])
    pieces = [np.split(times, np.cumsum(each.sum(axis=1))[:-1]) for times, each in outputs]
    for k, name in enumerate(names):
        responses = np.concatenate([piece[k] for piece in pieces])
        if responses.size == 0:
            raise InputError(
                f"Class {name!r} is so rare that none of the {counts.sum():,} simulated jobs "
                "belongs to it; simulate more jobs (--jobs)."
            )
        values[0, k] = responses.mean()
        if percentiles:
            values[1:, k] = np.percentile(responses, percentiles)
        if sampled:
            intervals[0, k] = mean_interval(responses, counts[k])
            for row, each in enumerate(percentiles, start=1):
                intervals[row, k] = percentile_interval(responses, counts[k], each, values[row, k])
    by_metric: dict[str, Floats] = dict(zip(metrics, values, strict=True))
    return by_metric, dict(zip(metrics, intervals, strict=True)) if sampled else {}


def mean_interval(responses: Floats, counts: Integers) -> tuple[float, float]:
    mean = float(responses.mean())
    if responses.size < _LEAST_JOBS:
        return 0.0, math.inf
    if mean == 0:
        return 0.0, 0.0
    low, high = mean * np.exp(_error_range(responses, counts) / mean)
    return float(low), float(high)


def percentile_interval(
    responses: Floats, counts: Integers, percentile: float, value: float
) -> tuple[float, float]:
    """Woodruff's method: bound the share of jobs beyond `value`, and read off those two shares."""
    level = percentile / 100
    # Independent jobs would be the best case; ties at `value` must not look better than that.
    independent = 1.96 * math.sqrt(level * (1 - level) / responses.size)
    below, above = _error_range(responses > value, counts)
    shifts = np.array([min(below, -independent), max(above, independent)]) / (level * (1 - level))
    odds = level / (1 - level) * np.exp(np.clip(shifts, -700, 700))
    low, high = np.quantile(responses, odds / (1 + odds))
    if responses.size * level < _LEAST_BEYOND:
        low = 0.0
    if responses.size * (1 - level) < _LEAST_BEYOND:
        high = math.inf
    return float(low), float(high)


def _error_range(values: np.ndarray, counts: Integers) -> Floats:
    """How far below and above the mean of `values` the truth may lie.

    Batches differ in size, so the standard error is that of a ratio estimator.
    """
    from scipy.special import stdtrit

    filled = counts[counts > 0]
    sums = np.add.reduceat(values, np.cumsum(filled) - filled, dtype=np.float64)
    residuals = sums - sums.sum() / values.size * filled
    batches = counts.size
    deviation = math.sqrt(residuals @ residuals * batches / (batches - 1))
    below = above = float(stdtrit(batches - 1, 0.975))
    if deviation > 0 and (skew := ((residuals / deviation) ** 3).sum() / 6) > 1e-9:
        # Willink, "A confidence interval and test for the mean of an asymmetric distribution".
        above = max(above, (1 - np.cbrt(1 - 6 * skew * (above + skew))) / (2 * skew))
    return np.array([-below, above]) * deviation / values.size
