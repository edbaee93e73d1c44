"""Exact laws under equal sharing. They hold for any size distribution."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import OverloadError, require_between, require_positive
from ..load import stationary_weights
from ..support.arrays import Floats, count_vector, non_negative_vector
from ..workloads.classes import Workload


def _checked(load: float, permanent: float) -> None:
    require_between("permanent", permanent, 0, 1e15)
    if require_positive("The load", load) >= 1:
        raise OverloadError(f"The load is {load:g}, so there is no steady state; use one below 1.")


def permanent_customer_law(load: float, permanent: float, counts: ArrayLike) -> Floats:
    """The probability of each count of ordinary jobs, beside `permanent` that never leave (3.4)."""
    from scipy.special import betaln

    _checked(load, permanent)
    jobs = count_vector("counts", counts)
    log_ways = -betaln(jobs + 1, permanent + 1) - np.log(jobs + permanent + 1)
    return np.exp(log_ways + jobs * np.log(load) + (permanent + 1) * np.log1p(-load))


def permanent_customer_response(load: float, permanent: float, sizes: ArrayLike) -> Floats:
    """The mean response time of an ordinary job of each size in that queue (3.11)."""
    _checked(load, permanent)
    return (permanent + 1) * non_negative_vector("sizes", np.atleast_1d(sizes)) / (1 - load)


def equal_sharing_law(workload: Workload, counts: ArrayLike) -> Floats:
    """The probability of each count of each class's jobs (3.2), of shape (classes, counts)."""
    stationary_weights(workload, None)
    seen = workload.loads / (1 - workload.loads.sum() + workload.loads)
    return np.array([permanent_customer_law(load, 0, counts) for load in seen])


def feedback_customer_law(
    load: float, mean_size: float, mean_absence: float, counts: ArrayLike
) -> Floats:
    """The probability of each count of ordinary jobs, beside one customer who returns (3.14).

    That customer brings `mean_size` seconds of work, and then stays away `mean_absence` seconds.
    """
    (present,) = permanent_customer_response(load, 0, require_positive("mean_size", mean_size))
    away = require_between("mean_absence", mean_absence, 0, 1e30) / (mean_absence + present)
    alone, beside = (permanent_customer_law(load, permanent, counts) for permanent in (0, 1))
    return away * alone + (1 - away) * beside
