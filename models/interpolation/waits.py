"""Waiting times. Under DROS a job waits for its turn; under DPS its wait is response less size."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require_positive
from ..measures import checked_percentiles
from ..policy import Policy
from ..support.arrays import Floats, non_negative_vector
from ..support.quadrature import size_nodes
from ..workloads.classes import PerClass, Workload
from ..workloads.sizes import Deterministic, Size
from .system import System

_SPACING = 0.03


def waiting_transform(workload: Workload, weights: PerClass | None, points: ArrayLike) -> Floats:
    """E[exp(-u W)] under DROS at each u of 0 or more (Proposition 5.8): (classes, points)."""
    from scipy.special import exp1

    system = System.of(workload, "dros", weights)
    load = system.load
    v = np.maximum(non_negative_vector("points", np.atleast_1d(points)) / (1 - load), 1e-150)
    light = -load
    for each, rate in zip(workload.classes, workload.rates, strict=True):
        sizes, masses = size_nodes(each.size)
        light = light - rate * (np.expm1(-np.outer(v, sizes)) @ masses) / v
    ratio = 1 / np.outer(system.heavy_waits, v)
    small, inverse = np.minimum(ratio, 500), 1 / np.maximum(ratio, 500)
    # Beyond 500 the exponential overflows, and five terms of the series are good to 1e-11.
    series = np.polynomial.polynomial.polyval(inverse, [1, -1, 2, -6, 24])
    heavy = np.where(ratio < 500, small * np.exp(small) * exp1(small), series)
    return np.clip(1 - load**2 + (1 - load) * light + load**2 * heavy, 0, 1)


def mean_waits_given_size(workload: Workload, weights: PerClass | None, size: float) -> Floats:
    """The mean wait under DPS of a job of this size in each class: the integral of (28)."""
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
    """P(wait > t), of shape (classes, times); for a job of `size`, if that is given.

    Under DPS these are (28) and (29), which are cut off at 1.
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
    """The percentiles of `waiting_tail`, of shape (classes, percentiles)."""
    system = System.of(workload, policy, weights)
    return _percentiles(system, _waiting_tails(system, size), percentiles)


def response_percentiles(system: System, percentiles: Sequence[float]) -> Floats:
    """Of a job's size plus its wait given that size."""

    def tail_of(k: int, size: Size) -> Callable[[float], float]:
        def tail(time: float) -> float:
            paces = system.weights[k] / system.weights * (1 - system.load)
            sizes, masses = size_nodes(size, np.r_[time, time * paces / (1 + paces)], _SPACING)
            tails = _tail_given_size(system, k, sizes, np.maximum(time - sizes, 0))
            return float(masses @ np.where(sizes > time, 1, np.minimum(tails, 1)))

        return tail

    tails = [tail_of(k, each.size) for k, each in enumerate(system.workload.classes)]
    return _percentiles(system, tails, percentiles)


def _waiting_tails(system: System, given: float | None) -> list[Callable[[float], float]]:
    def tail_of(k: int, size: Size) -> Callable[[float], float]:
        def tail(time: float) -> float:
            sizes, masses = np.array([size.mean]), np.ones(1)
            if system.shares and not isinstance(size, Deterministic):
                cuts = system.weights[k] / system.weights * (1 - system.load) * time
                sizes, masses = size_nodes(size, cuts)
            return float(np.clip(masses @ _tail_given_size(system, k, sizes, time), 0, 1))

        return tail

    return [
        tail_of(k, each.size if given is None else Deterministic(given))
        for k, each in enumerate(system.workload.classes)
    ]


def _tail_given_size(system: System, k: int, sizes: Floats, times: Floats | float) -> Floats:
    """Before it is cut off at 1."""
    from scipy.special import k1

    load, workload = system.load, system.workload
    y, light = (1 - load) * np.asarray(times), np.zeros(sizes.size)
    for each, rate, weight in zip(workload.classes, workload.rates, system.weights, strict=True):
        ahead = each.size.excess(y)
        if system.shares:
            left = sizes - system.weights[k] / weight * y
            ahead = (left > 0) * (ahead + left * each.size.survival(y))
        light += rate * ahead
    if system.shares:
        heavy = (sizes > 0) * np.exp(-y / np.maximum(sizes * system.heavy_waits[k], 1e-150))
    else:
        root = 2 * np.sqrt(y / system.heavy_waits[k] + 1e-300)
        heavy = root * k1(root)
    return (1 - load) * light + load**2 * heavy


def _percentiles(
    system: System, tails: list[Callable[[float], float]], percentiles: Sequence[float]
) -> Floats:
    checked_percentiles(percentiles)
    levels = [1 - each / 100 for each in percentiles]
    scales = system.workload.mean_sizes / (1 - system.load)
    pairs = zip(tails, scales, strict=True)
    return np.array([[_time_of(tail, level, scale) for level in levels] for tail, scale in pairs])


def _time_of(tail: Callable[[float], float], level: float, scale: float) -> float:
    from scipy.optimize import brentq

    if tail(0.0) <= level:
        return 0.0
    low, high = 0.0, scale
    while tail(high) > level:
        low, high = high, 4 * high

    def gap(time: float) -> float:
        return math.log(max(tail(time), 1e-300) / level)

    return float(brentq(gap, low, high, xtol=1e-12 * scale, rtol=1e-10, maxiter=500))  # pyright: ignore[reportArgumentType]
