"""A number of workers that changes through a log, as under an autoscaler."""

import numpy as np

from ...support.arrays import Flags, Floats
from ...workloads.trace import Trace
from .occupancy import present_at
from .result import Staffing

_MOST_PARTS, _JOBS_IN_A_PART = 120, 40
_FEWEST_WITNESSES = 10  # jobs that waited, in a stretch
_AGREEING = 0.8
_HAND_OVER = 0.01  # of a typical job
_LASTING = 0.04  # of the log


def staffing_changes(
    jobs: Trace, starts: Floats, waited: Flags, slack: float
) -> tuple[Staffing, ...]:
    """The stretches of the log, if they clearly had different numbers of workers; else nothing.

    A job that had to wait started on the only free worker, so the jobs running then count the
    workers. Any other start shows only that there were at least so many. Starts and ends may be
    `slack` seconds off.
    """
    if jobs.hosts is not None:
        return ()
    order = np.argsort(starts, kind="stable")
    starts, ends, waited = starts[order], (starts + jobs.sizes)[order], waited[order]
    # A worker may stamp its last job's end just after its next job's start.
    settled = starts + slack + _HAND_OVER * np.median(jobs.sizes)
    running = present_at(settled, starts, ends)
    parts = min(_MOST_PARTS, len(jobs) // _JOBS_IN_A_PART)
    stretches: list[Staffing] = []
    exact, least, witnesses = None, 0, []
    for part in np.array_split(np.arange(len(jobs)), max(parts, 1)):
        counts = running[part][waited[part]]
        seen = int(np.percentile(running[part], 95, method="lower"))
        is_full = counts.size >= _FEWEST_WITNESSES / 2 and np.mean(counts == seen) >= _AGREEING
        goes_on = (exact is None or seen <= exact) and not (is_full and seen < least)
        if not (stretches and goes_on):
            exact, least = None, 0
            stretches.append(Staffing(float(starts[part[0]]), 0, False))
            witnesses.append(0)
        exact, least = seen if is_full else exact, max(least, seen)
        witnesses[-1] += counts.size * is_full
        stretches[-1] = stretches[-1]._replace(workers=least, is_exact=exact is not None)
    lengths = np.diff([*(each.start for each in stretches), starts[-1]]) / max(np.ptp(starts), 1e-9)
    most = max(
        (each.workers for each, share in zip(stretches, lengths, strict=True) if share >= _LASTING),
        default=0,
    )
    # Where workers idle for another reason, the counts scatter and most waits are unexplained.
    is_explained = sum(witnesses) >= _AGREEING * waited.sum()
    has_fewer = any(
        count >= _FEWEST_WITNESSES and each.workers < most
        for each, count in zip(stretches, witnesses, strict=True)
    )
    return tuple(stretches) if is_explained and has_fewer else ()
