"""Whether the hosts in a log each have a queue of their own."""

import numpy as np

from ...workloads.trace import part_of
from .observed import Observed
from .occupancy import busiest_stretch, jobs_found, present_at
from .trend import trends

_MOST_JOBS = 50_000
_ERRORS = 3


def have_own_queues(observed: Observed) -> bool | None:
    """For a log of response times, read with its hosts. `None` if it shows no queueing at all.

    In one shared queue, a job is slowed by the jobs present and not by where they are. So if it
    matters how many of them are on the job's own host, the queues are separate.
    """
    jobs = part_of(observed.jobs, busiest_stretch(observed.jobs, _MOST_JOBS))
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
