"""How backlogs and response times grow when more work arrives than the server can do."""

from __future__ import annotations

import numpy as np

from ..errors import require_positive
from ..policies.overload import sharing_growth
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.names import PerClass, weight_vector


def overload_growth(workload: Workload, weights: PerClass | None = None) -> Floats:
    """How fast each class's backlog grows when the load is above 1 (Theorem 10).

    This solves (16). `queuetune.models.backlog_growth` covers other policies and more servers.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    ndarray of shape (classes,)
        Jobs per second, in the long run. All are 0 unless the load is above 1.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, limits
    >>> work = Workload([JobClass("A", 0.8, Exponential(1)), JobClass("B", 1.6, Exponential(0.5))])
    >>> limits.overload_growth(work, [3, 1]).round(3)
    array([0.262, 0.676])
    """
    return sharing_growth(workload, weight_vector(workload.names, weights), 1.0)


def overload_response_growth(workload: Workload, weights: PerClass | None, size: float) -> Floats:
    """In overload, a job's response time divided by the time at which it came (Theorem 10).

    This is (17). A ratio of 0.5 means that a job that arrives an hour after the overload began
    takes about half an hour.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    size : float
        The job's size, in seconds of work.

    Returns
    -------
    ndarray of shape (classes,)
        The long-run ratio for such a job in each class. All are 0 unless the load is above 1.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, limits
    >>> work = Workload([JobClass("A", 0.8, Exponential(1)), JobClass("B", 1.6, Exponential(0.5))])
    >>> limits.overload_response_growth(work, [3, 1], size=1).round(2)
    array([0.63, 3.32])
    """
    weights = weight_vector(workload.names, weights)
    crowding = weights @ overload_growth(workload, weights)
    with np.errstate(over="ignore"):
        return np.expm1(require_positive("size", size) * crowding / weights)
