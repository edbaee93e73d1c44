"""Whether jobs that found a crowd are longer, or shorter, than others of their class."""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers

_BLOCKS = 30
_FEWEST_IN_A_CLASS = 50
_JOBS_AHEAD = 2000


class Trend(NamedTuple):
    """The logarithm of a job's length in a crowd over its length among few, and its error.

    "A crowd" and "few" are one standard deviation of the jobs found above and below the mean.
    """

    effect: float
    error: float

    def exceeds(self, errors: float, least: float) -> bool:
        """Whether it lies above so many standard `errors`, and above `least`."""
        return self.effect > max(errors * self.error, least)


class Trends(NamedTuple):
    """The trend of all jobs; of each class that has enough, by position; and each job's term."""

    overall: Trend
    by_class: dict[int, Trend]
    deviations: Floats


_NO_TREND = Trend(0.0, math.inf)


def trends(lengths: Floats, found: Integers, classes: Integers) -> Trends:
    """For jobs in order of arrival, with their `lengths` in seconds and the jobs each `found`."""
    deviations, by_class = _log_deviations(lengths, classes), {}
    for k in np.flatnonzero(np.bincount(classes) >= _FEWEST_IN_A_CLASS).tolist():
        own = classes == k
        by_class[k] = _trend(deviations[own], found[own], classes[own])
    return Trends(_trend(deviations, found, classes), by_class, deviations)


def _log_deviations(lengths: Floats, classes: Integers) -> Floats:
    """The logarithm of each job's length, less the usual for its class around that time.

    The usual is taken from the jobs ahead, since those behind made the crowd that the job found.
    It follows slow changes, such as larger jobs at night, which would look like a trend.
    """
    deviations = np.zeros(lengths.size)
    for k in np.unique(classes):
        own = np.flatnonzero(classes == k)
        shortest = max(lengths[own].mean() / 1000, 1e-300)  # a logged 0 is only very short
        logs = np.log(np.maximum(lengths[own], shortest))
        logs = np.clip(logs, *np.quantile(logs, [0.01, 0.99]))
        sums, width = np.r_[0, np.cumsum(logs)], min(_JOBS_AHEAD, own.size)
        first = np.minimum(np.arange(own.size), own.size - width)
        deviations[own] = logs - (sums[first + width] - sums[first]) / width
    return deviations


def _trend(deviations: Floats, found: Integers, classes: Integers) -> Trend:
    """Regress the `deviations` on the jobs `found`, within classes."""
    if deviations.size < _BLOCKS:
        return _NO_TREND
    crowd = np.log1p(found)
    crowd -= (np.bincount(classes, crowd) / np.maximum(np.bincount(classes), 1))[classes]
    if crowd.std() < 1e-9:
        return _NO_TREND
    crowd /= crowd.std()
    slope = float(np.mean(deviations * crowd))
    noise = (deviations - slope * crowd) * crowd
    # Jobs of one batch may be alike, so blocks of time give a second, often larger, error.
    blocks = np.array([each.mean() for each in np.array_split(noise, _BLOCKS)])
    error = max(noise.std() / math.sqrt(noise.size), blocks.std(ddof=1) / math.sqrt(_BLOCKS))
    return Trend(2 * slope, 2 * float(error))
