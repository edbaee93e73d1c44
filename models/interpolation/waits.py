"""Waiting times. Under DROS a job waits for its turn; under DPS its wait is response less size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require_positive
from ..evaluation.measures import checked_percentiles
from ..policies.policy import Policy
from ..support.arrays import Floats, non_negative_vector
from ..support.quadrature import size_nodes
from ..support.roots import falling_root
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from ..workloads.sizes import Deterministic, Size
from .heavy_traffic import heavy_tail, heavy_transform
from .light_traffic import light_tail, light_transform
from .system import System

_SPACING = 0.03

_Tail = Callable[[float], float]


def waiting_transform(workload: Workload, weights: PerClass | None, points: ArrayLike) -> Floats:
    """The approximate Laplace transform of the wait under DROS (Proposition 5.8).

    The transform of a wait W at u is the mean of exp(-u W). `exact_dros_waiting_transform` gives
    the exact value.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    points : array_like, shape (points,)
        The values of u, per second, each 0 or more.

    Returns
    -------
    ndarray, shape (classes, points)
        The approximation, from 0 to 1.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.waiting_transform(work, [3, 1], [0, 0.1]).round(3)
    array([[1.   , 0.845],
           [1.   , 0.76 ]])
    """
    system = System.of(workload, "dros", weights)
    load = system.load
    scaled = non_negative_vector("points", np.atleast_1d(points)) / (1 - load)
    light, heavy = light_transform(workload, scaled), heavy_transform(system, scaled)
    return np.clip(1 - load**2 + (1 - load) * light + load**2 * heavy, 0, 1)


def mean_waits_given_size(workload: Workload, weights: PerClass | None, size: float) -> Floats:
    """The approximate mean wait under DPS of a job of a given size.

    The wait is the response time less the size. This is the integral of the tail in Proposition
    6.6, before that is cut off at 1. `queuetune.models.dps.means_given_size` gives exact response
    times.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    size : float
        The job's size, in seconds.

    Returns
    -------
    ndarray, shape (classes,)
        The mean wait, in seconds, if the job belongs to each class.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.mean_waits_given_size(work, [3, 1], size=1).round(2)
    array([1.12, 2.89])
    """
    system = System.of(workload, "dps", weights)
    weights, load = system.weights, system.load
    waits = load**2 * require_positive("size", size) * system.heavy_waits / (1 - load)
    for each, rate, weight in zip(workload.classes, workload.rates, weights, strict=True):
        reach = size * weight / weights
        sizes, masses = size_nodes(each.size, reach)
        shared = np.minimum(sizes, reach[:, None])
        spent = (size + sizes) * shared - (1 + weights[:, None] / weight) * shared**2 / 2
        waits += rate * (spent @ masses)
    return waits


def waiting_tail(
    workload: Workload,
    policy: Policy | str,
    weights: PerClass | None,
    times: ArrayLike,
    size: float | None = None,
) -> Floats:
    """The approximate probability that a job waits longer than each of `times`.

    Under DPS the wait is the response time less the size, and the formulas are Proposition 6.6
    and Corollary 6.7. They can exceed 1 for large jobs, so they are cut off there. Under DROS the
    formula is the one whose transform is `waiting_transform`.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    policy : Policy or str
        `"dps"` or `"dros"`, on one server.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    times : array_like, shape (times,)
        Waits in seconds, each 0 or more.
    size : float, optional
        The job's size, in seconds. By default the job is any one of its class. Under DROS a job's
        own size has no effect on its wait.

    Returns
    -------
    ndarray, shape (classes, times)
        The approximation of P(wait > t).

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.waiting_tail(work, "dps", [3, 1], [1, 10]).round(3)
    array([[0.334, 0.007],
           [0.728, 0.135]])
    """
    system = System.of(workload, policy, weights)
    points = non_negative_vector("times", np.atleast_1d(times))
    return np.array([[tail(time) for time in points] for tail in _waiting_tails(system, size)])


def waiting_percentiles(
    workload: Workload,
    policy: Policy | str,
    weights: PerClass | None,
    percentiles: Sequence[float],
    size: float | None = None,
) -> Floats:
    """The approximate percentiles of the wait, from `waiting_tail`.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    policy : Policy or str
        `"dps"` or `"dros"`, on one server.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    percentiles : sequence of float
        Each between 0 and 100, such as `[50, 99]`.
    size : float, optional
        The job's size, in seconds. By default the job is any one of its class. Under DROS a job's
        own size has no effect on its wait.

    Returns
    -------
    ndarray, shape (classes, percentiles)
        Waits in seconds. One is 0 if at least that share of the jobs do not wait.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.waiting_percentiles(work, "dps", [3, 1], [50, 99]).round(1)
    array([[ 0.5,  8.8],
           [ 2.5, 50.7]])
    """
    system = System.of(workload, policy, weights)
    return _percentiles(system, _waiting_tails(system, size), percentiles)


def response_percentiles(system: System, percentiles: Sequence[float]) -> Floats:
    """Of a job's size plus its wait given that size."""

    def tail(k: int, size: Size, time: float) -> float:
        paces = system.weights[k] / system.weights * (1 - system.load)
        sizes, masses = size_nodes(size, np.r_[time, time * paces / (1 + paces)], _SPACING)
        tails = _tail_given_size(system, k, sizes, np.maximum(time - sizes, 0))
        return float(masses @ np.where(sizes > time, 1, np.minimum(tails, 1)))

    tails = [partial(tail, k, each.size) for k, each in enumerate(system.workload.classes)]
    return _percentiles(system, tails, percentiles)


def _waiting_tails(system: System, given: float | None) -> list[_Tail]:
    def tail(k: int, size: Size, time: float) -> float:
        sizes, masses = np.array([size.mean]), np.ones(1)
        if system.shares and not isinstance(size, Deterministic):
            cuts = system.weights[k] / system.weights * (1 - system.load) * time
            sizes, masses = size_nodes(size, cuts)
        return float(np.clip(masses @ _tail_given_size(system, k, sizes, time), 0, 1))

    sizes = [c.size if given is None else Deterministic(given) for c in system.workload.classes]
    return [partial(tail, k, size) for k, size in enumerate(sizes)]


def _tail_given_size(system: System, k: int, sizes: Floats, times: Floats | float) -> Floats:
    """Before it is cut off at 1."""
    load = system.load
    scaled = (1 - load) * np.asarray(times)
    light, heavy = light_tail(system, k, sizes, scaled), heavy_tail(system, k, sizes, scaled)
    return (1 - load) * light + load**2 * heavy


def _percentiles(system: System, tails: Sequence[_Tail], percentiles: Sequence[float]) -> Floats:
    checked_percentiles(percentiles)
    levels = [1 - each / 100 for each in percentiles]
    scales = system.workload.mean_sizes / (1 - system.load)
    pairs = zip(tails, scales, strict=True)
    return np.array([[_time_of(tail, level, scale) for level in levels] for tail, scale in pairs])


def _time_of(tail: _Tail, level: float, scale: float) -> float:
    def gap(time: float) -> float:
        return math.log(max(tail(time), 1e-300) / level)

    return 0.0 if tail(0.0) <= level else falling_root(gap, scale, tolerance=1e-10)
