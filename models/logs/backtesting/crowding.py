"""Whether jobs that each hold a worker still slow each other, as threads do that share a lock."""

import math

import numpy as np

from ...support.arrays import Floats
from ...workloads.trace import Trace, queues_of
from .occupancy import present_at
from .trend import trends

_ERRORS, _ERRORS_IN_A_CLASS = 3.0, 4.0
_LEAST_POWER = 0.05  # of the jobs running, to which a job's time must be in proportion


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
