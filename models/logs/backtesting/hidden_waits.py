"""A proxy logs only the wait in its own queue. Jobs may queue again behind it."""

from dataclasses import replace

import numpy as np

from ...workloads.trace import with_sizes
from .check import likely_system
from .observed import Observed
from .responses import ResponseEvidence

_MOST_JOBS = 100_000
_NEXT_TO_NO_WAITING = 0.05  # of the time in the system


def without_false_waits(observed: Observed) -> Observed:
    """The log as one of response times alone, if those show a queue that its waits do not.

    Otherwise it is returned as it is. So is a log in which workers stamped each job's start.
    """
    responses = observed.responses
    if observed.logged != "waits" or observed.has_starts or responses is None:
        return observed
    some = slice(None, None, 1 + responses.size // _MOST_JOBS)
    waits = responses[some] - observed.jobs.sizes[some]
    if np.sum(waits) > _NEXT_TO_NO_WAITING * np.sum(responses[some]):
        return observed
    # A log of CPU times has small waits too, but where they come they follow the crowd.
    if np.percentile(waits, 90) > max(observed.resolution, 0.01 * np.median(responses[some])):
        return observed
    alone = replace(observed, jobs=with_sizes(observed.jobs, responses), logged="responses")
    if ResponseEvidence(alone).shows_queueing and likely_system(alone, "fcfs").fits:
        return alone
    return observed
