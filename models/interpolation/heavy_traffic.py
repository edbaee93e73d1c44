"""Exact limits as the load nears 1, of queues and waits that are multiplied by 1 - load.

The rates rise together, so that every class keeps its share of the arrivals.
"""

from __future__ import annotations

import numpy as np

from ..errors import require_between, require_positive
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from .system import System, checked_z


def heavy_traffic_generating_function(
    workload: Workload, policy: Policy | str, weights: PerClass | None, z: PerClass
) -> float:
    """The heavy-traffic limit of the generating function of the jobs (Propositions 5.3 and 6.1).

    As the load nears 1, the numbers of jobs times 1 - load tend to fixed proportions of one
    exponential variable. This is their generating function. Only the ratios of the workload's
    rates matter.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    policy : Policy or str
        `"dps"` or `"dros"`, on one server.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    z : sequence or mapping of float
        One number from 0 to 1 for each class, in order or by name.

    Returns
    -------
    float
        The limit of the mean of the product of z_k^((1 - load) N_k), from 0 to 1.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> round(interpolation.heavy_traffic_generating_function(work, "dps", [3, 1], [0.5, 0.8]), 3)
    0.783
    """
    system = System.of(workload, policy, weights)
    with np.errstate(divide="ignore"):
        logarithms = np.log(checked_z(workload, z))
    return float(1 / (1 - system.heavy_jobs @ logarithms))


def heavy_traffic_waiting_transform(
    workload: Workload, weights: PerClass | None, point: float
) -> Floats:
    """The heavy-traffic limit of the Laplace transform of the wait under DROS (Proposition 5.4).

    As the load nears 1, the wait times 1 - load tends to the product of two independent
    exponential variables. Only the ratios of the workload's rates matter.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    point : float
        The value of u, per second, 0 or more.

    Returns
    -------
    ndarray, shape (classes,)
        The limit of E[exp(-u (1 - load) W)], where W is the wait.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.heavy_traffic_waiting_transform(work, [3, 1], 0.1).round(3)
    array([0.936, 0.841])
    """
    points = np.array([require_between("point", point, 0, np.inf)])
    return heavy_transform(System.of(workload, "dros", weights), points)[:, 0]


def heavy_traffic_waiting_tail(
    workload: Workload, weights: PerClass | None, time: float, size: float
) -> Floats:
    """The heavy-traffic limit of the tail of the wait under DPS, given a size (Proposition 6.2).

    As the load nears 1, the wait times 1 - load tends to an exponential variable whose mean is
    proportional to the job's size over its weight. Only the ratios of the workload's rates matter.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    time : float
        The scaled wait, in seconds, 0 or more.
    size : float
        The job's size, in seconds.

    Returns
    -------
    ndarray, shape (classes,)
        The limit of P((1 - load) W > time), where W is the wait.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.heavy_traffic_waiting_tail(work, [3, 1], time=0.5, size=1).round(3)
    array([0.293, 0.664])
    """
    system = System.of(workload, "dps", weights)
    sizes = np.array([require_positive("size", size)])
    times = np.array([require_between("time", time, 0, np.inf)])
    return np.concatenate([heavy_tail(system, k, sizes, times) for k in range(len(workload.names))])


def heavy_transform(system: System, points: Floats) -> Floats:
    """The transform of the scaled wait under DROS, of shape (classes, points)."""
    from scipy.special import exp1

    ratio = 1 / np.outer(system.heavy_waits, np.maximum(points, 1e-150))
    small, inverse = np.minimum(ratio, 500), 1 / np.maximum(ratio, 500)
    # Beyond 500 the exponential overflows, and five terms of the series are good to 1e-11.
    series = np.polynomial.polynomial.polyval(inverse, [1, -1, 2, -6, 24])
    return np.where(ratio < 500, small * np.exp(small) * exp1(small), series)


def heavy_tail(system: System, k: int, sizes: Floats, times: Floats) -> Floats:
    """P(scaled wait > time), for jobs of class k with these sizes."""
    from scipy.special import k1

    if system.shares:
        return (sizes > 0) * np.exp(-times / np.maximum(sizes * system.heavy_waits[k], 1e-150))
    root = 2 * np.sqrt(times / system.heavy_waits[k] + 1e-300)
    return root * k1(root)
