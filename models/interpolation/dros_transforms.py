"""The exact transforms of DROS for any sizes, from the equations in Theorems 5.1 and 5.2.

Both are first-order partial differential equations, so each reduces to ordinary ones along its
characteristic curves. With y = 1 - z, s = sum lambda_j y_j, and B_i the transform of a size, these
curves obey

    dy_i / dt = p_i (1 - B_i(u + s) - y_i),        u = 0 for Theorem 5.1.

Both theorems need r only through a_i(z) = (1 - rho) lambda_i + lambda p_i dr / dz_i. That is the
rate at which class i's jobs start, times the generating function of the jobs that then wait.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ToleranceError
from ..support.arrays import Floats, non_negative_vector
from ..support.quadrature import size_nodes
from ..workloads.classes import Workload
from ..workloads.names import PerClass
from .system import System, checked_z

# Integrals to infinity stop once all but exp(-30) of them is in.
_DECAYS = 30
_STEP = 0.2


def exact_dros_generating_function(
    workload: Workload, weights: PerClass | None, z: PerClass
) -> float:
    """The exact generating function of the jobs present under DROS (Theorem 5.1).

    If N_k jobs of class k wait or are in service, this is the mean of the product of z_k^N_k over
    the classes. It is the same for any order within a class that ignores the jobs' sizes. The
    theorem's differential equation is solved numerically, to about 1e-8 at loads up to 0.99. Above
    that, the error grows in proportion to 1 / (1 - load).

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    z : sequence or mapping of float
        One number from 0 to 1 for each class, in order or by name.

    Returns
    -------
    float
        The generating function, from 0 to 1.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    The probability that no job of class A is present:

    >>> from queuetune.models import Deterministic, JobClass, Lognormal, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Deterministic(1)), JobClass("B", 0.2, Lognormal(2, 3))])
    >>> round(interpolation.exact_dros_generating_function(work, [3, 1], [0, 1]), 4)
    0.458
    """
    system = System.of(workload, "dros", weights)
    points = checked_z(workload, z)
    sizes = _SizeTransforms(workload, 0.0)
    gaps = 1 - points[None]
    busy = _over_starts(system, sizes, gaps, points * sizes.of_survival(gaps @ workload.rates))
    return float(np.clip(1 - system.load + busy[0], 0, 1))


def exact_dros_waiting_transform(
    workload: Workload, weights: PerClass | None, points: ArrayLike, z: PerClass | None = None
) -> Floats:
    """The exact Laplace transform of the wait under DROS (Theorem 5.2).

    The transform of a wait W at u is the mean of exp(-u W). The theorem's differential equation is
    solved numerically, as accurately as in `exact_dros_generating_function`. With a few classes,
    each point takes about a tenth of a second, and longer as the load nears 1.

    Parameters
    ----------
    workload : Workload
        The classes of jobs. Their sizes must have a finite variance, and the load must be below 1.
    weights : sequence or mapping of float, or None
        One weight for each class, in order or by name. `None` means equal weights.
    points : array_like, shape (points,)
        The values of u, per second, each 0 or more.
    z : sequence or mapping of float, optional
        One number from 0 to 1 for each class. If Q_k jobs of class k are still waiting when the
        job starts, exp(-u W) is then multiplied by the product of z_k^Q_k.

    Returns
    -------
    ndarray, shape (classes, points)
        The transform, from 0 to 1. The paper's T leaves out the jobs that do not wait, so it is
        this less 1 - load.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.exact_dros_waiting_transform(work, [3, 1], [0.1]).round(4)
    array([[0.8245],
           [0.7598]])
    """
    system = System.of(workload, "dros", weights)
    gaps = np.zeros(system.weights.size) if z is None else 1 - checked_z(workload, z)
    # Beyond this the transform is within 1e-15 of its limit.
    largest = 1e15 * workload.rates.sum()
    values = np.minimum(non_negative_vector("points", np.atleast_1d(points)), largest)
    sizes = _SizeTransforms(workload, float(values.max()))
    delayed = np.transpose([_delayed_transform(system, sizes, u, gaps) for u in values])
    return np.clip(1 - system.load + delayed, 0, 1)


class _SizeTransforms:
    """Each class's transforms for s from 0 to `most` plus the total rate, as splines in log s.

    The methods take s of shape (n,), and return shape (n, classes).
    """

    def __init__(self, workload: Workload, most: float) -> None:
        from scipy.interpolate import make_interp_spline

        # Below this, both transforms equal the mean size to 12 digits.
        rate = workload.rates.sum()
        self._least = 1e-12 * min((workload.mean_sizes / workload.second_moments).min(), rate)
        logarithms = np.arange(math.log(self._least), math.log(most + rate) + 1, 0.1)
        s = np.exp(logarithms)
        of_survival, slopes = [], []
        for each in workload.classes:
            sizes, masses = size_nodes(each.size)
            exponents = -np.outer(s, sizes)
            of_survival.append(-np.expm1(exponents) @ masses / s)
            slopes.append(np.exp(exponents) @ (masses * sizes))
        self._of_survival = make_interp_spline(logarithms, np.transpose(of_survival), k=7)
        self._slopes = make_interp_spline(logarithms, np.transpose(slopes), k=7)

    def of_survival(self, s: Floats) -> Floats:
        """(1 - B(s)) / s, the transform of the survival function."""
        return self._of_survival(np.log(np.maximum(s, self._least)))

    def complement(self, s: Floats) -> Floats:
        """1 - B(s)."""
        return s[:, None] * self.of_survival(s)

    def slope(self, s: Floats) -> Floats:
        """-B'(s)."""
        return self._slopes(np.log(np.maximum(s, self._least)))

    def mean_slope(self, s: Floats, u: float) -> Floats:
        """(B(s) - B(s + u)) / u. For a small u the difference would lose its digits."""
        chord = (self.complement(s + u) - self.complement(s)) / max(u, self._least)
        is_small = u <= np.maximum(1e-5 * s, self._least)
        return np.where(is_small[:, None], self.slope(s + u / 2), chord)


def _over_starts(system: System, sizes: _SizeTransforms, gaps: Floats, factors: Floats) -> Floats:
    """The sum over i of a_i(1 - y) times factor i, for each row of `gaps` (y) and `factors`.

    r is an integral along a curve, so its derivative in a direction is an integral of how far the
    curve moves when its start moves that way. `shifts` holds that, times lambda_i / p_i.
    """
    rates, weights, idle = system.workload.rates, system.weights, 1 - system.load
    count = weights.size

    def change(states: Floats) -> Floats:
        y, shifts = states[:, :count], states[:, count:-1]
        s, flow = y @ rates, (shifts @ weights)[:, None]
        moved = rates * sizes.slope(s) * flow - weights * shifts
        return np.hstack([weights * (sizes.complement(s) - y), moved, idle * flow])

    start = np.hstack([gaps, rates * factors, np.zeros((len(gaps), 1))])
    # The sum of the shifts decays at least at the rate 1 - load, as the least weight is 1.
    times = np.array([_DECAYS / idle])
    scales = np.r_[np.full(count, idle), 1 / weights, 1]
    return _follow(change, start, times, scales)[0, :, -1]


def _delayed_transform(system: System, sizes: _SizeTransforms, u: float, gaps: Floats) -> Floats:
    """T_l(u, z) for each class l.

    It is the right side of (12) at the point that the curve reaches after a time that is
    exponential with rate p_l.
    """
    rates, weights = system.workload.rates, system.weights
    # The trapezoidal rule in x, where t = exp(x - exp(-x)), converges faster than any power.
    x = np.arange(-3.2, math.log(_DECAYS * weights.max()) + 2 * _STEP, _STEP)
    times = np.exp(x - np.exp(-x)) / weights.max()
    widths = _STEP * times * (1 + np.exp(-x))
    masses = weights[:, None] * np.exp(-np.outer(weights, times)) * widths

    def change(y: Floats) -> Floats:
        return weights * (sizes.complement(u + y @ rates) - y)

    curve = _follow(change, gaps[None], times, np.full(weights.size, 1 - system.load))[:, 0]
    return masses @ _over_starts(system, sizes, curve, sizes.mean_slope(curve @ rates, u))


def _follow(
    change: Callable[[Floats], Floats], start: Floats, times: Floats, scales: Floats
) -> Floats:
    """Solve d(row) / dt = change(row) for each row of `start`: shape (times, rows, columns).

    `scales` says for each column how large a value is, beside which 1e-12 of it is negligible.
    """
    from scipy.integrate import solve_ivp

    # Unequal weights and high loads make the equations stiff. Rows do not affect one another, so
    # the matrix that a stiff method needs is banded.
    band = start.shape[1] - 1
    solution = solve_ivp(
        lambda _, flat: change(flat.reshape(start.shape)).ravel(),
        (0, times[-1]),
        start.ravel(),
        method="LSODA",
        t_eval=times,
        rtol=1e-10,
        atol=1e-12 * np.tile(scales, len(start)),
        lband=band,
        uband=band,
    )
    if not solution.success:
        raise ToleranceError(
            "The equations of DROS could not be solved for these weights at this load. Bring the "
            "weights closer together, or simulate instead."
        )
    return solution.y.T.reshape(times.size, *start.shape)
