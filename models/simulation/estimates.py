"""95% intervals from correlated response times, by batch means.

Successive jobs see much the same queue, but long batches of them are nearly independent.

A run that missed the rare long backlogs reads low and also looks too steady, so a symmetric
interval falls short on the side that decides an SLA. Two things correct that: intervals are built
on a log scale, and the upper end is widened by the skewness of the batches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..errors import InputError
from ..evaluation.measures import RESPONSE, Measure, Quantity, percentiles_in
from ..support.arrays import Floats, Integers

_LEAST_JOBS = 30
_LEAST_BEYOND = 10

Figures = tuple[dict[str, Floats], dict[str, Floats]]
"""Values and intervals, by measure."""


class Sample(Protocol):
    """Response times by class and batch. `counts` and `sums` have that shape."""

    @property
    def counts(self) -> Integers: ...

    @property
    def sums(self) -> Floats: ...

    def quantiles(self, levels: Floats) -> Floats:
        """For levels from 0 to 1, of shape (levels, classes)."""
        ...

    def beyond(self, values: Floats) -> Floats:
        """The jobs of each class and batch that took longer than the class's value."""
        ...


@dataclass(frozen=True, eq=False)
class KeptSample:
    """Every response time: for each class, in the order of the batches."""

    times: Sequence[Floats]
    counts: Integers

    @property
    def sums(self) -> Floats:
        return self._by_batch(self.times)

    def quantiles(self, levels: Floats) -> Floats:
        pairs = zip(self.times, levels.T, strict=True)
        return np.column_stack([np.quantile(times, own) for times, own in pairs])

    def beyond(self, values: Floats) -> Floats:
        pairs = zip(self.times, values, strict=True)
        return self._by_batch([times > value for times, value in pairs])

    def _by_batch(self, values: Sequence[np.ndarray]) -> Floats:
        totals = np.zeros(self.counts.shape)
        for k, counts in enumerate(self.counts):
            starts = (np.cumsum(counts) - counts)[counts > 0]
            totals[k, counts > 0] = np.add.reduceat(values[k], starts, dtype=np.float64)
        return totals


Samples = Mapping[Quantity, Sample]


def summarise_all(
    names: Sequence[str], samples: Samples, measures: Sequence[Measure], sampled: bool
) -> Figures:
    """Each quantity's mean and its percentiles among `measures`; if `sampled`, with intervals."""
    jobs = samples[RESPONSE].counts.sum(axis=1)
    if not jobs.all():
        raise InputError(
            f"Class {names[int(jobs.argmin())]!r} is so rare that none of the {jobs.sum():,} "
            "simulated jobs belongs to it; simulate more jobs (--jobs)."
        )
    values, intervals = {}, {}
    for quantity, sample in samples.items():
        mean, sums = Measure(quantity).key, sample.sums
        values[mean] = sums.sum(axis=1) / jobs
        if sampled:
            bounds = mean_intervals(sums, sample.counts)
            intervals[mean] = np.where(jobs[:, None] < _LEAST_JOBS, [0, np.inf], bounds)
        percentiles = percentiles_in(measures, quantity)
        levels = np.outer(percentiles, np.ones(jobs.size)) / 100
        table = sample.quantiles(levels) if percentiles else ()
        for percentile, row in zip(percentiles, table, strict=True):
            key = Measure(quantity, percentile).key
            values[key] = row
            if sampled:
                intervals[key] = percentile_intervals(sample, percentile / 100, row)
    return values, intervals


def mean_intervals(sums: Floats, counts: Integers | Floats) -> Floats:
    """From the total time and the jobs of each class and batch; of shape (classes, 2)."""
    means = (sums.sum(axis=1) / counts.sum(axis=1))[:, None]
    return means * np.exp(_error_ranges(sums, counts) / np.where(means, means, 1))


def percentile_intervals(sample: Sample, level: float | Floats, values: Floats) -> Floats:
    """Woodruff's method: bound the share of jobs beyond the value, and read off both ends."""
    jobs, variance = sample.counts.sum(axis=1), level * (1 - level)
    # Independent jobs would be the best case; ties at the value must not look better than that.
    independent = 1.96 * np.sqrt(variance / jobs)
    below, above = _error_ranges(sample.beyond(values), sample.counts).T
    shifts = np.array([np.minimum(below, -independent), np.maximum(above, independent)]) / variance
    odds = level / (1 - level) * np.exp(np.clip(shifts, -600, 600))
    low, high = sample.quantiles(odds / (1 + odds))
    low = np.where(jobs * level < _LEAST_BEYOND, 0, low)
    return np.column_stack([low, np.where(jobs * (1 - level) < _LEAST_BEYOND, np.inf, high)])


def _error_ranges(sums: Floats, counts: Integers | Floats) -> Floats:
    """How far below and above each class's mean the truth may lie, of shape (classes, 2).

    Batches differ in size, so the standard error is that of a ratio estimator.
    """
    from scipy.special import stdtrit

    jobs, batches = counts.sum(axis=1), counts.shape[1]
    residuals = sums - (sums.sum(axis=1) / jobs)[:, None] * counts
    deviations = np.sqrt((residuals**2).sum(axis=1) * batches / (batches - 1))
    reach = float(stdtrit(batches - 1, 0.975))
    skews = ((residuals / np.where(deviations, deviations, 1)[:, None]) ** 3).sum(axis=1) / 6
    skews = np.maximum(skews, 1e-9)
    # Willink, "A confidence interval and test for the mean of an asymmetric distribution".
    above = np.maximum(reach, (1 - np.cbrt(1 - 6 * skews * (reach + skews))) / (2 * skews))
    return np.column_stack([np.full(jobs.size, -reach), above]) * (deviations / jobs)[:, None]
