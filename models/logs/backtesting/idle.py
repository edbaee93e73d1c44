"""Workers that a log shows idle while jobs wait, as when it lacks the jobs of some queue."""

import numpy as np

from ...support.arrays import Floats
from ...workloads.trace import Trace, queues_of
from .occupancy import levels


def running_while_waiting(trace: Trace, starts: Floats, ends: Floats, grace: float) -> float:
    """The mean number of jobs that ran, over the time in which others had waited over `grace`."""
    worked = waited = 0.0
    for own in queues_of(trace):
        is_late = starts[own] > trace.arrivals[own] + grace
        if not is_late.any():
            continue
        times, queued = levels(trace.arrivals[own][is_late] + grace, starts[own][is_late])
        has_queue = queued[:-1] > 0
        changes, running = levels(starts[own], ends[own])
        work_so_far = np.r_[0, np.cumsum(np.diff(changes) * running[:-1])]
        worked += np.diff(np.interp(times, changes, work_so_far))[has_queue].sum()
        waited += np.diff(times)[has_queue].sum()
    return float(worked / waited) if waited else np.inf
