"""Exact laws under equal sharing. They hold for any size distribution."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError, OverloadError, require_between, require_positive
from ..policies.load import require_assumptions, stationary_weights
from ..support.arrays import Floats, count_vector, frozen_floats, non_negative_vector
from ..workloads.classes import Workload
from .matrices import checked_speeds

TotalCapacity = Callable[..., ArrayLike]
"""The server's speed, given one argument: the total number of jobs present."""

_FIRST_LENGTH, _LONGEST_QUEUE = 2**16, 2**20
_LOG_NEGLIGIBLE = -750  # its exponential is 0 in floating point
_LOG_CUT_OFF = -45


def permanent_customer_law(
    load: float, permanent: float, counts: ArrayLike, capacity: TotalCapacity | None = None
) -> Floats:
    """The probability of each number of ordinary jobs, beside some that never leave (3.4).

    All jobs share the server equally. The result is exact for any size distribution.

    Parameters
    ----------
    load : float
        The ordinary jobs' rate times their mean size.
    permanent : float
        The number of permanent customers: jobs that take their share and never leave.
    counts : int or array_like of shape (counts,)
        Numbers of ordinary jobs.
    capacity : callable, optional
        The server's speed as a function of the total number of jobs, permanent ones included.
        For four cores it is `lambda n: np.minimum(n, 4)`. By default the speed is 1.

    Returns
    -------
    ndarray of shape (counts,)
        Probabilities.

    Raises
    ------
    OverloadError
        If the load is not below the speed that the server has when the queue is long.

    References
    ----------
    Cheung, van den Berg and Boucherie, "Decomposing the queue length distribution of
    processor-sharing models into queue lengths of permanent customer queues".

    Examples
    --------
    >>> from queuetune.models import decomposition
    >>> decomposition.permanent_customer_law(0.5, permanent=1, counts=[0, 1, 2])
    array([0.25  , 0.25  , 0.1875])
    """
    from scipy.special import betaln

    _require_steady(load, permanent, capacity)
    jobs = count_vector("counts", counts)
    if capacity is not None:
        return np.exp(_log_law(load, permanent, capacity, jobs.max())[jobs.astype(int)])
    log_ways = -betaln(jobs + 1, permanent + 1) - np.log(jobs + permanent + 1)
    return np.exp(log_ways + jobs * np.log(load) + (permanent + 1) * np.log1p(-load))


def permanent_customer_response(
    load: float, permanent: float, sizes: ArrayLike, capacity: TotalCapacity | None = None
) -> Floats:
    """The mean response time of an ordinary job, beside some that never leave (3.11).

    Parameters
    ----------
    load : float
        The ordinary jobs' rate times their mean size.
    permanent : float
        The number of permanent customers: jobs that take their share and never leave.
    sizes : float or array_like of shape (sizes,)
        The seconds that the job would take alone at speed 1.
    capacity : callable, optional
        The server's speed as a function of the total number of jobs, permanent ones included.
        By default the speed is 1.

    Returns
    -------
    ndarray of shape (sizes,)
        Seconds. They are exact for any size distribution.

    Raises
    ------
    OverloadError
        If the load is not below the speed that the server has when the queue is long.

    References
    ----------
    Cheung, van den Berg and Boucherie, "Decomposing the queue length distribution of
    processor-sharing models into queue lengths of permanent customer queues".

    Examples
    --------
    >>> from queuetune.models import decomposition
    >>> decomposition.permanent_customer_response(0.5, permanent=2, sizes=[1, 10])
    array([ 6., 60.])
    """
    _require_steady(load, permanent, capacity)
    work = non_negative_vector("sizes", np.atleast_1d(sizes))
    if capacity is None:
        return (permanent + 1) * work / (1 - load)
    # Little's law gives the mean over all jobs, and each job's mean is in proportion to its size.
    law = np.exp(_log_law(load, permanent, capacity))
    return work * (law @ np.arange(law.size)) / load


def equal_sharing_law(
    workload: Workload, counts: ArrayLike, capacity: TotalCapacity | None = None
) -> Floats:
    """The probability of each number of each class's jobs, when all jobs share equally.

    It is exact for any number of classes and any size distributions (3.2), (3.20). By Theorem 4,
    a class's law is also `permanent_customer_law` at the class's own load, averaged over the number
    of other jobs as if those were permanent.

    Parameters
    ----------
    workload : Workload
        The classes, with constant rates.
    counts : int or array_like of shape (counts,)
        Numbers of jobs.
    capacity : callable, optional
        The server's speed as a function of the total number of jobs. For four cores it is
        `lambda n: np.minimum(n, 4)`. By default the speed is 1. The function is read up to
        65,536 jobs, and further only while so long a queue is likely.

    Returns
    -------
    ndarray of shape (classes, counts)
        Probabilities.

    Raises
    ------
    OverloadError
        If the load is not below the speed that the server has when the queue is long.

    References
    ----------
    Cheung, van den Berg and Boucherie, "Decomposing the queue length distribution of
    processor-sharing models into queue lengths of permanent customer queues".

    Examples
    --------
    >>> import numpy as np
    >>> from queuetune.models import Exponential, JobClass, Workload, decomposition
    >>> work = Workload([JobClass("A", 1, Exponential(1)), JobClass("B", 0.5, Exponential(1))])
    >>> decomposition.equal_sharing_law(work, [0, 1, 2], lambda n: np.minimum(n, 2)).round(3)
    array([[0.238, 0.254, 0.169],
           [0.429, 0.286, 0.143]])
    """
    if capacity is None:
        stationary_weights(workload, None)
        seen = workload.loads / (1 - workload.loads.sum() + workload.loads)
        return np.array([permanent_customer_law(load, 0, counts) for load in seen])
    require_assumptions(workload)
    jobs, load = count_vector("counts", counts), float(workload.loads.sum())
    log_total = _log_law(load, 0, capacity, jobs.max())
    return np.array([_thinned(log_total, own / load, jobs) for own in workload.loads])


def equal_sharing_joint_law(
    workload: Workload, states: ArrayLike, capacity: TotalCapacity | None = None
) -> Floats:
    """The probability that the classes have given numbers of jobs at once, under equal sharing.

    It is exact for any number of classes and any size distributions (3.1), (3.18).

    Parameters
    ----------
    workload : Workload
        The classes, with constant rates.
    states : array_like of shape (classes,) or (states, classes)
        Each row holds a number of jobs for every class.
    capacity : callable, optional
        The server's speed as a function of the total number of jobs. By default the speed is 1.

    Returns
    -------
    ndarray of shape (states,)
        Probabilities.

    Raises
    ------
    OverloadError
        If the load is not below the speed that the server has when the queue is long.

    References
    ----------
    Cheung, van den Berg and Boucherie, "Decomposing the queue length distribution of
    processor-sharing models into queue lengths of permanent customer queues".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, decomposition
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.3, Exponential(1))])
    >>> decomposition.equal_sharing_joint_law(work, [[0, 0], [1, 0], [1, 1]])
    array([0.5 , 0.1 , 0.06])
    """
    from scipy.special import gammaln, xlogy

    if capacity is None:
        stationary_weights(workload, None)
    else:
        require_assumptions(workload)
    jobs, loads = np.atleast_2d(frozen_floats("states", states)), workload.loads
    if jobs.shape[1:] != loads.shape:
        raise InputError(
            f"states has the shape {jobs.shape}; give rows of {loads.size} numbers, one for each "
            "class."
        )
    count_vector("states", jobs.ravel())
    totals = jobs.sum(axis=1)
    # Given the total, each job is of a class with a chance in proportion to that class's load.
    log_split = gammaln(totals + 1) + (xlogy(jobs, loads / loads.sum()) - gammaln(jobs + 1)).sum(1)
    return permanent_customer_law(float(loads.sum()), 0, totals, capacity) * np.exp(log_split)


def _require_steady(load: float, permanent: float, capacity: TotalCapacity | None) -> None:
    require_between("permanent", permanent, 0, 1e15)
    if require_positive("The load", load) >= 1 and capacity is None:
        raise OverloadError(f"The load is {load:g}, so there is no steady state; use one below 1.")


def _log_law(load: float, permanent: float, capacity: TotalCapacity, reach: float = 0) -> Floats:
    """The log probability of 0, 1, 2, ... ordinary jobs, to beyond `reach` and all that matters."""
    from scipy.special import logsumexp

    if reach > _LONGEST_QUEUE // 2:
        raise InputError(f"With a capacity, ask about at most {_LONGEST_QUEUE // 2:,} jobs.")
    if not callable(capacity):
        raise InputError(
            f"capacity is {capacity!r}; give a function of the number of jobs, such as "
            "lambda n: np.minimum(n, 4)."
        )
    length = max(_FIRST_LENGTH, 2 * int(reach))
    while True:
        jobs = np.arange(1, length + 1)
        speeds = checked_speeds("capacity", capacity, (jobs + permanent,), served=True)
        # Arrivals over departures, of which the ordinary jobs have their share.
        ratios = load * (1 + permanent / jobs) / speeds
        log_law = np.r_[0, np.cumsum(np.log(ratios))]
        log_law -= logsumexp(log_law)
        if ratios[-1] < 1 and log_law[-1] - np.log1p(-ratios[-1]) < _LOG_CUT_OFF:
            return log_law
        if length == _LONGEST_QUEUE:
            break
        length = min(4 * length, _LONGEST_QUEUE)
    if load >= speeds[-1]:
        raise OverloadError(
            f"The load is {load:g}, but the capacity with {length:,} jobs is {speeds[-1]:g}, so "
            "the queue would not settle. Lower the load or raise the capacity."
        )
    raise NotCoveredError(
        f"The queue can be longer than {length:,} jobs, which is too many to add up. Lower the "
        "load or raise the capacity."
    )


def _thinned(log_total: Floats, share: float, counts: Floats) -> Floats:
    """The law of one class's jobs, if each job is of that class with probability `share`."""
    from scipy.special import gammaln, xlog1py, xlogy

    totals = np.arange(np.flatnonzero(log_total > _LOG_NEGLIGIBLE)[-1] + 1)
    log_factorials = gammaln(totals + 1)
    # The binomial probability is split into its factors for the total, the others and the class.
    of_total = log_total[totals] + log_factorials
    of_others = xlog1py(totals, -share) - log_factorials
    law = np.zeros(counts.size)
    for index, count in enumerate(counts.astype(int).tolist()):
        if count < totals.size:
            of_class = xlogy(count, share) - log_factorials[count]
            log_terms = of_total[count:] + of_others[: totals.size - count] + of_class
            law[index] = np.exp(log_terms).sum()
    return law
