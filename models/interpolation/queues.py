"""The joint generating function of the jobs present, and its first two moments.

With w = z^(1 / (1 - rho)), both policies have

    1 - rho^3 + (1 - rho^2) sum rho_i (w_i - 1) + (1 - rho) (H - rho sum rho_i w_i ln w_i)
      + rho^3 / (1 - sum c_i ln w_i),       H = sum A_ij (w_i w_j - 1) + sum b_i (w_i - 1)
"""

from typing import NamedTuple

import numpy as np

from ..errors import require_between
from ..exact.mean_equations import exponential_refusal
from ..policy import Policy
from ..support.arrays import Floats
from ..support.quadrature import size_grid
from ..workloads.classes import PerClass, Workload, per_class
from .system import System


class QueueMoments(NamedTuple):
    """Of the jobs present: `mean_jobs[k]` is E[N_k], and `products[j, k]` is E[N_j N_k].

    Their sums are the first two moments of the total.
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


def _coefficients(system: System) -> tuple[Floats, Floats, Floats]:
    """A, b and c."""
    workload, weights, rates = system.workload, system.weights, system.workload.rates
    if not system.shares:
        pairs = np.outer(rates * workload.second_moments / 2, rates)
        return pairs, -pairs.sum(axis=1), rates * system.heavy_waits / system.load
    own = np.outer(rates, rates) * _overlaps(workload, weights)
    other = own * weights / weights[:, None]
    singles = -own.sum(axis=1) - other.sum(axis=0)
    return own + other, singles, workload.loads * system.heavy_waits / system.load


def generating_function(
    workload: Workload, policy: Policy | str, weights: PerClass | None, z: PerClass
) -> float:
    """E[product of z_k^N_k], for one z from 0 to 1 for each class (Propositions 5.6 and 6.4)."""
    system = System.of(workload, policy, weights)
    points = [require_between("z", each, 0, 1) for each in per_class("z", workload.names, z)]
    (pairs, singles, heavy), load, loads = _coefficients(system), system.load, workload.loads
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
    """The derivatives of `generating_function` at 1."""
    system = System.of(workload, policy, weights)
    (pairs, singles, heavy), load, loads = _coefficients(system), system.load, workload.loads
    both, idle = pairs + pairs.T, 1 - load
    light = both.sum(axis=1) + singles
    products = (np.diag(idle * loads + light) + both) / idle
    products += 2 * load**3 * np.outer(heavy, heavy) / idle**2
    return QueueMoments(loads + light + load**3 * heavy / idle, products)
