"""Exact derivatives at an arrival rate of 0, where jobs rarely meet.

Each is taken in the total rate, while every class keeps its share of the arrivals.
"""

from __future__ import annotations

import numpy as np

from ..errors import require_between, require_positive
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..support.quadrature import size_nodes
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from .queues import light_coefficients
from .system import System, checked_z


def light_traffic_generating_function(
    workload: Workload, policy: Policy | str, weights: PerClass | None, z: PerClass
) -> Floats:
    """The light-traffic derivatives of the generating function of the jobs (Lemmas 5.5 and 6.3).

    If they are d0, d1 and d2, the generating function at a small total arrival rate r is about
    d0 + d1 r + d2 r^2 / 2. Only the ratios of the workload's rates matter.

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
    ndarray, shape (3,)
        The value at a rate of 0, and the first two derivatives, in seconds and seconds squared.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.light_traffic_generating_function(work, "dps", [3, 1], [0.5, 0.8]).round(3)
    array([ 1.   , -0.46 , -0.673])
    """
    pairs, singles = light_coefficients(System.of(workload, policy, weights))
    points, rate = checked_z(workload, z), workload.rates.sum()
    second_term = points @ pairs @ points - pairs.sum() + singles @ (points - 1)
    return np.array([1, workload.loads @ (points - 1) / rate, 2 * second_term / rate**2])


def light_traffic_waiting_transform(workload: Workload, point: float) -> Floats:
    """The light-traffic derivatives of the Laplace transform of the wait under DROS (Lemma 5.7).

    To this order a job waits only for the one in service, so neither its class nor the weights
    matter. Only the ratios of the workload's rates do.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    point : float
        The u of E[exp(-u W)], per second, 0 or more.

    Returns
    -------
    ndarray, shape (2,)
        The value at a total arrival rate of 0, and the derivative in that rate, in seconds.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.light_traffic_waiting_transform(work, 0.1).round(3)
    array([ 1.   , -0.188])
    """
    System.of(workload, "dros", None)
    points = np.array([require_between("point", point, 0, np.inf)])
    return np.r_[1, light_transform(workload, points) / workload.rates.sum()]


def light_traffic_waiting_tail(
    workload: Workload, weights: PerClass | None, time: float, size: float
) -> Floats:
    """The light-traffic derivatives of P(wait > time) under DPS, given a job's size (Lemma 6.5).

    The wait is the response time less the size. Only the ratios of the workload's rates matter.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    time : float
        The wait, in seconds, 0 or more.
    size : float
        The job's size, in seconds.

    Returns
    -------
    ndarray, shape (2, classes)
        The value at a total arrival rate of 0, which is 0, and the derivative in that rate, in
        seconds.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.light_traffic_waiting_tail(work, [3, 1], time=0.5, size=1).round(3)
    array([[0.   , 0.   ],
           [0.546, 1.446]])
    """
    system = System.of(workload, "dps", weights)
    sizes = np.array([require_positive("size", size)])
    times = np.array([require_between("time", time, 0, np.inf)])
    classes = range(len(workload.names))
    terms = np.concatenate([light_tail(system, k, sizes, times) for k in classes])
    return np.array([np.zeros(terms.size), terms / workload.rates.sum()])


def light_transform(workload: Workload, points: Floats) -> Floats:
    """The term of the transform of the wait under DROS that is linear in the rates."""
    points = np.maximum(points, 1e-150)
    term = np.full(points.size, -workload.loads.sum())
    for each, rate in zip(workload.classes, workload.rates, strict=True):
        sizes, masses = size_nodes(each.size)
        term -= rate * (np.expm1(-np.outer(points, sizes)) @ masses) / points
    return term


def light_tail(system: System, k: int, sizes: Floats, times: Floats) -> Floats:
    """The same term of P(wait > time), for jobs of class k with these sizes."""
    workload, term = system.workload, np.zeros(sizes.size)
    for each, rate, weight in zip(workload.classes, workload.rates, system.weights, strict=True):
        ahead = each.size.excess(times)
        if system.shares:
            left = sizes - system.weights[k] / weight * times
            ahead = (left > 0) * (ahead + left * each.size.survival(times))
        term += rate * ahead
    return term
