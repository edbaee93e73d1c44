"""The exact first two moments of DROS for any sizes, from Theorems 5.1 and 5.2.

Matching the terms of each equation's Taylor series at z = 1 and u = 0 gives linear systems. With
mean waits W, M3 = sum lambda_i E[B_i^3], and

    r_ij = (W_i + W_j) / (p_i + p_j),        q_j = sum_i lambda_i E[B_i^2] p_i r_ij,

the factorial moments of the jobs that wait are lambda_j lambda_k V_jk, where

    V_jk = M3 / 3 + (q_j + q_k) / 2 + sum_i rho_i p_i (V_ij + V_ik + V_jk) / (p_i + p_j + p_k),

and the mean squares of the waits obey

    S_k = M3 / 3 + q_k + sum_i rho_i p_i (S_k + 2 V_ik) / (p_i + p_k).
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import NotCoveredError
from ..formulas.exact.mean_equations import MeanEquations
from ..formulas.exact.pair_equations import solve_pairs
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from .queues import QueueMoments
from .system import System
from .third_moments import third_moment


class _Terms(NamedTuple):
    """The unknowns that both sets of moments need."""

    waits: Floats  # W
    pair_waits: Floats  # r
    sources: Floats  # M3 / 3 + q
    waiting_pairs: Floats  # V


def exact_dros_queue_moments(workload: Workload, weights: PerClass | None = None) -> QueueMoments:
    """The exact first two moments of the numbers of jobs present under DROS (Theorem 5.1).

    The paper judges its approximation, `queue_moments`, against these.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite third moment, and the load must be
        below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.

    Returns
    -------
    QueueMoments
        Each class's mean number of jobs, and the mean product for each pair of classes.

    Raises
    ------
    NotCoveredError
        If a size's third moment is infinite, or there are more than 120 classes.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.exact_dros_queue_moments(work, [3, 1]).products.round(3)
    array([[3.367, 2.721],
           [2.721, 4.761]])
    """
    system = System.of(workload, "dros", weights)
    terms, rates, sizes = _terms(system), workload.rates, workload.mean_sizes
    means = rates * (terms.waits + sizes)
    # Entry (i, j) counts the jobs of class j that wait while one of class i is in service.
    behind = (sizes * system.weights)[:, None] * terms.pair_waits
    behind += workload.second_moments[:, None] / 2
    factorial = np.outer(rates, rates) * (terms.waiting_pairs + behind + behind.T)
    return QueueMoments(means, factorial + np.diag(means))


def exact_dros_waiting_moments(
    workload: Workload, weights: PerClass | None = None
) -> tuple[Floats, Floats]:
    """The exact first two moments of the wait under DROS (Theorem 5.2).

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite third moment, and the load must be
        below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.

    Returns
    -------
    means : ndarray, shape (classes,)
        The mean waits, in seconds.
    mean_squares : ndarray, shape (classes,)
        The means of the squared waits, in seconds squared.

    Raises
    ------
    NotCoveredError
        If a size's third moment is infinite, or there are more than 120 classes.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> means, mean_squares = interpolation.exact_dros_waiting_moments(work, [3, 1])
    >>> deviations = (mean_squares - means**2) ** 0.5
    >>> means.round(2), deviations.round(2)
    (array([2.58, 4.48]), array([4.47, 8.45]))
    """
    system = System.of(workload, "dros", weights)
    terms, weights = _terms(system), system.weights
    overtaking = workload.loads * weights / (weights[:, None] + weights)
    known = terms.sources + 2 * (overtaking * terms.waiting_pairs).sum(axis=1)
    return terms.waits, known / (1 - overtaking.sum(axis=1))


def _terms(system: System) -> _Terms:
    workload, weights, count = system.workload, system.weights, system.weights.size
    cubes = [third_moment(each.size) for each in workload.classes]
    if math.inf in cubes:
        raise NotCoveredError(
            "Second moments under dros need sizes with a finite third moment, and the tail of "
            f"class {workload.names[cubes.index(math.inf)]!r} is too heavy. For Pareto sizes, use "
            "a shape above 3."
        )
    # Without its offsets the system gives waits, which keep their digits in light traffic.
    equations = replace(MeanEquations.of(workload, Policy("dros")), offsets=np.zeros(count))
    waits = equations.means(weights)
    pair_waits = (waits[:, None] + waits) / (weights[:, None] + weights)
    sources = pair_waits @ (workload.rates * workload.second_moments * weights)
    sources += workload.rates @ cubes / 3
    waiting_pairs = solve_pairs(workload.loads * weights, weights, (sources[:, None] + sources) / 2)
    return _Terms(waits, pair_waits, sources, waiting_pairs)
