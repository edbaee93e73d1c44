"""The joint generating function of the jobs present, and its first two moments.

With w = z^(1 / (1 - rho)), both policies have

    1 - rho^3 + (1 - rho^2) sum rho_i (w_i - 1) + (1 - rho) (H - rho sum rho_i w_i ln w_i)
      + rho^3 / (1 - sum c_i ln w_i),       H = sum A_ij (w_i w_j - 1) + sum b_i (w_i - 1)
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..formulas.exact.mean_equations import exponential_refusal
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..support.quadrature import size_grid
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from .system import System, checked_z


class QueueMoments(NamedTuple):
    """The first two moments of N_k, the number of jobs of class k that wait or are in service.

    Attributes
    ----------
    mean_jobs : ndarray, shape (classes,)
        Entry k is E[N_k]. The sum is the mean of the total number of jobs.
    products : ndarray, shape (classes, classes)
        Entry (j, k) is E[N_j N_k]. The sum is the mean square of the total.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> moments = interpolation.queue_moments(work, "dps", [3, 1])
    >>> variances = moments.products.diagonal() - moments.mean_jobs**2
    >>> variances.round(2)
    array([1.19, 3.94])
    """

    mean_jobs: Floats
    products: Floats


def _overlaps(workload: Workload, weights: Floats) -> Floats:
    """D_ij = E[B_i m - m^2 / 2], where m = min(B_i, B_j g_i / g_j)."""
    if exponential_refusal(workload) is None:
        sizes, lives = workload.mean_sizes, workload.mean_sizes / weights
        return sizes[:, None] ** 2 * lives / (lives[:, None] + lives)
    sizes = [each.size for each in workload.classes]
    edges = size_grid(sizes, weights, 0.01, 1e-10)
    excess = np.array([size.excess(g * edges) for size, g in zip(sizes, weights, strict=True)])
    fine, coarse = (
        (values[:, 1:] + values[:, :-1]) @ -np.diff(values).T / 2
        for values in (excess, excess[:, ::2])
    )
    return (4 * fine - coarse) / 3 * weights[:, None] / weights


def light_coefficients(system: System) -> tuple[Floats, Floats]:
    """A and b of H, the term in the square of the rates. c is `system.heavy_jobs`."""
    workload, weights, rates = system.workload, system.weights, system.workload.rates
    if not system.shares:
        pairs = np.outer(rates * workload.second_moments / 2, rates)
        return pairs, -pairs.sum(axis=1)
    own = np.outer(rates, rates) * _overlaps(workload, weights)
    other = own * weights / weights[:, None]
    singles = -own.sum(axis=1) - other.sum(axis=0)
    return own + other, singles


def generating_function(
    workload: Workload, policy: Policy | str, weights: PerClass | None, z: PerClass
) -> float:
    """The approximate generating function of the jobs present (Propositions 5.6 and 6.4).

    If N_k jobs of class k wait or are in service, this is the mean of the product of z_k^N_k over
    the classes. With z = 0 for one class and 1 for the others, it is the probability that no job of
    that class is present.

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
        The approximation, from 0 to 1.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> round(interpolation.generating_function(work, "dps", [3, 1], [0.5, 0.8]), 3)
    0.611
    """
    system = System.of(workload, policy, weights)
    points = checked_z(workload, z)
    pairs, singles = light_coefficients(system)
    heavy, load, loads = system.heavy_jobs, system.load, workload.loads
    with np.errstate(divide="ignore"):
        log_w = np.log(points) / (1 - load)
    w = np.exp(log_w)
    light = w @ pairs @ w - pairs.sum() + singles @ (w - 1)
    light -= load * loads @ (w * np.maximum(log_w, -1e300))
    value = 1 - load**3 + (1 - load**2) * loads @ (w - 1) + (1 - load) * light
    return float(np.clip(value + load**3 / (1 - heavy @ log_w), 0, 1))


def queue_moments(
    workload: Workload, policy: Policy | str, weights: PerClass | None = None
) -> QueueMoments:
    """The approximate first two moments of the numbers of jobs present.

    They are the derivatives of `generating_function` at z = 1: (17) to (19) of the paper under
    DROS, and (24) to (26) under DPS. For exact values, see `exact_dros_queue_moments` and
    `queuetune.models.dps.queue_second_moments`.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    policy : Policy or str
        `"dps"` or `"dros"`, on one server.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.

    Returns
    -------
    QueueMoments
        Each class's mean number of jobs, and the mean product for each pair of classes.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.queue_moments(work, "dps", [3, 1]).mean_jobs.round(3)
    array([0.641, 1.513])
    """
    system = System.of(workload, policy, weights)
    pairs, singles = light_coefficients(system)
    heavy, load, loads = system.heavy_jobs, system.load, workload.loads
    both, idle = pairs + pairs.T, 1 - load
    light = both.sum(axis=1) + singles
    products = (np.diag(idle * loads + light) + both) / idle
    products += 2 * load**3 * np.outer(heavy, heavy) / idle**2
    return QueueMoments(loads + light + load**3 * heavy / idle, products)
