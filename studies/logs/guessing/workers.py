"""What a fixed number of workers leaves in a log, which tells apart readings of a job's moments."""

import numpy as np

from ....models.support.arrays import Floats

_FEWEST_WAITING = 10


def handover_gap(arrivals: Floats, starts: Floats, ends: Floats) -> float:
    """How long after some other job's end the jobs that waited start, in three cases of four.

    It is next to nothing if these are the moments at which workers take and leave the jobs, and NaN
    if too few jobs waited.
    """
    waited = (starts - arrivals > 0.002) & (ends > starts)
    if waited.sum() < _FEWEST_WAITING:
        return np.nan
    others = np.r_[-np.inf, np.sort(ends[~np.isnan(ends)]), np.inf]
    after = np.searchsorted(others, starts[waited])
    gaps = np.minimum(others[after] - starts[waited], starts[waited] - others[after - 1])
    return float(np.quantile(gaps, 0.75))


def busy_between(earlier: Floats, later: Floats, starts: Floats, ends: Floats) -> float:
    """The mean number of jobs that run midway between two moments of a job; NaN if they are one."""
    middles, ran = ((earlier + later) / 2)[later > earlier], ends >= starts
    begun, ended = (np.searchsorted(np.sort(each[ran]), middles) for each in (starts, ends))
    return float(np.mean(begun - ended)) if middles.size else np.nan
