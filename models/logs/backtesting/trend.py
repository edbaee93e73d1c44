"""Whether jobs that found a crowd are longer, or shorter, than others of their class.

The same test shows whether running jobs slow each other, and whether hosts share a queue.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers
from ...workloads.trace import Trace, part_of, queues_of
from .observed import Observed
from .occupancy import busiest_stretch, jobs_found, present_at

_BLOCKS = 30
_FEWEST_IN_A_CLASS = 50
_JOBS_AHEAD = 2000

_ERRORS, _ERRORS_IN_A_CLASS = 3.0, 4.0
_LEAST_POWER = 0.05  # of the jobs running, to which a job's time must be in proportion

_MOST_JOBS_FOR_HOSTS = 50_000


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


def slowdown_per_job(jobs: Trace, starts: Floats) -> float | None:
    """The share by which a job is longer for each job running at its start; `None` if it is not.

    No scheduler here looks at sizes, so with truly separate workers the two are unrelated.
    """
    running = np.empty(len(jobs), dtype=np.int64)
    for own in queues_of(jobs):
        running[own] = present_at(starts[own], starts[own], starts[own] + jobs.sizes[own])
    found = trends(jobs.sizes, running, jobs.classes)
    candidates = [(found.overall, _ERRORS, running)]
    candidates += [
        (trend, _ERRORS_IN_A_CLASS, running[jobs.classes == k])
        for k, trend in found.by_class.items()
    ]
    for trend, errors, crowds in candidates:
        # A trend's effect is across two standard deviations of the crowd.
        if trend.exceeds(errors, _LEAST_POWER * 2 * np.log1p(crowds).std()):
            return math.expm1(trend.effect / (2 * crowds.std()))
    return None


def have_own_queues(observed: Observed) -> bool | None:
    """Whether each host in a log of response times has its own queue; `None` if none queues.

    In one shared queue, a job is slowed by the jobs present and not by where they are. So if it
    matters how many of them are on the job's own host, the queues are separate.
    """
    jobs = part_of(observed.jobs, busiest_stretch(observed.jobs, _MOST_JOBS_FOR_HOSTS))
    if jobs.hosts is None:
        return None
    own = jobs_found(jobs, jobs.sizes)
    everywhere = present_at(jobs.arrivals, jobs.arrivals, jobs.arrivals + jobs.sizes)
    overall = trends(jobs.sizes, everywhere, jobs.classes)
    # Jobs are alike here if they came to the same host and found as many in all.
    _, alike = np.unique(everywhere * jobs.host_count + jobs.hosts, return_inverse=True)
    crowd = np.log1p(own)
    surplus = crowd - (np.bincount(alike, crowd) / np.bincount(alike))[alike]
    terms = overall.deviations * surplus
    if terms.sum() > _ERRORS * np.sqrt(np.square(terms).sum()):
        return True
    return False if overall.overall.exceeds(_ERRORS, 0) else None
