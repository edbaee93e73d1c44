"""Bounds and limits of the mean number of jobs, and the mean work, in a queue that keeps up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..formulas.exact.mean_equations import variance_refusal
from ..policies.load import require_assumptions, stationary_weights
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.names import PerClass, class_indices, weight_vector


def insensitive_bound(workload: Workload, weights: PerClass | None = None) -> Floats:
    """The most that each class's mean number of jobs can be, given the loads alone (Theorem 6).

    The bound holds for any size distributions, even those of infinite variance.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    ndarray of shape (classes,)
        Upper bounds on the mean numbers of jobs present.

    Raises
    ------
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, limits
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> limits.insensitive_bound(work, [3, 1]).round(2)
    array([0.64, 1.68])
    """
    weights = stationary_weights(workload, weights)
    loads, idle = workload.loads, 1 - workload.loads.sum()
    return loads / idle * (1 + loads @ weights / (weights * idle))


def separated_time_scales(
    workload: Workload, weights: PerClass | None, fastest_first: Sequence[str]
) -> Floats:
    """Each class's mean number of jobs, as each comes and goes far faster than the next.

    A class then meets the faster ones as lost capacity, and the slower ones as permanent jobs.
    For two classes these are (13) and (14). Only the loads matter, so this is a limit: it is near
    the true means when each class's jobs are many times smaller than those of the next.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    fastest_first : sequence of str
        Every class's name once, from the class with the smallest jobs to that with the largest.

    Returns
    -------
    ndarray of shape (classes,)
        The limits of the mean numbers of jobs present, in the order of the workload's classes.

    Raises
    ------
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, limits
    >>> api = JobClass("api", 200, Exponential(0.001))
    >>> batch = JobClass("batch", 0.3, Exponential(1))
    >>> limits.separated_time_scales(Workload([api, batch]), [3, 1], ["api", "batch"])
    array([0.3, 0.6])
    """
    weights = stationary_weights(workload, weights)
    order = class_indices(workload.names, fastest_first)
    if sorted(order) != list(range(weights.size)):
        raise InputError(f"fastest_first is {list(fastest_first)}; name every class once.")
    jobs, free = np.zeros(weights.size), 1 - np.cumsum(workload.loads[order])
    for k, capacity in zip(order[::-1], free[::-1], strict=True):
        jobs[k] = workload.loads[k] / capacity * (1 + weights @ jobs / weights[k])
    return jobs


def heavy_traffic_jobs(workload: Workload, weights: PerClass | None = None) -> Floats:
    """The limit of (1 - load) times each class's mean jobs, as the load rises to 1 (Theorem 9).

    All the arrival rates rise in proportion. The numbers of jobs, times (1 - load), then tend to
    these values times one exponential variable of mean 1, which all the classes share.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and sizes of finite variance. Only the ratios of the
        rates matter, so the load may be anything.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    ndarray of shape (classes,)
        Divide these by 1 - load for the approximate mean numbers of jobs at a load near 1.

    Raises
    ------
    NotCoveredError
        If a size has infinite variance.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, limits
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> limits.heavy_traffic_jobs(work, [3, 1]).round(3)
    array([0.215, 0.969])
    """
    require_assumptions(workload, variance_refusal)
    weights = weight_vector(workload.names, weights)
    moments = workload.rates * workload.second_moments
    shares = workload.loads / workload.loads.sum()
    return moments.sum() / (moments @ (1 / weights)) * shares / weights


def total_unfinished_work(workload: Workload) -> float:
    """The mean work left in all the jobs present: the right side of (20).

    It is the same under any weights, and under any policy that never idles while there is work.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and sizes of finite variance.

    Returns
    -------
    float
        The work, in seconds.

    Raises
    ------
    NotCoveredError
        If a size has infinite variance.
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, limits
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> round(limits.total_unfinished_work(work), 3)
    0.7
    """
    stationary_weights(workload, None, variance_refusal)
    return float(workload.rates @ workload.second_moments / 2 / (1 - workload.loads.sum()))
