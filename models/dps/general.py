"""DPS means for any sizes: Theorem 1 of the survey, solved numerically.

With Psi_n(t) the sum of lambda_j g_j^n P(X_j > g_j t),

    a(t) = 1 + int_0^t a(u) Psi_1(t - u) du
    b(t) = int_0^inf (a(u) Psi_2(t + u) + b(u) Psi_1(t + u)) du + int_0^t b(u) Psi_1(t - u) du

and the mean response time of a class-k job of size x is the integral of g_k a + b up to x / g_k.
Both functions are cubics on the cells of a geometric mesh, fitted at the Radau points: near load 1
the equations act like stiff differential ones, which those points keep stable.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import ToleranceError
from ..support.arrays import Floats
from ..support.quadrature import atoms, size_grid, step_survival, step_values
from ..workloads.classes import Workload

TOLERANCE = 1e-4
_GOAL = 1e-5
_LEVELS = 5
_MOST_CELLS = 600
_MOST_KINKS = 20
_POWERS = np.arange(4)
_RADAU = np.sort((np.polynomial.legendre.legroots([0, 0, 0, -1, 1]).real + 1) / 2)
_REVERSED = np.array([[math.comb(q, p) * (-1) ** p for q in _POWERS] for p in _POWERS])


@dataclass(frozen=True, eq=False)
class Solution:
    """a and b, of shape (cells, 4): the coefficients of the powers of the position in each cell."""

    workload: Workload
    weights: Floats
    mesh: Floats
    a: Floats
    b: Floats
    edges: Floats
    excess: Floats  # of each class at `edges`, in virtual time

    @classmethod
    def of(cls, workload: Workload, weights: Floats, level: int, largest: float = 0.0) -> Self:
        """`largest` is the largest size whose response time will be asked for."""
        from .windows import window_moments

        sizes = [each.size for each in workload.classes]
        edges = size_grid(sizes, weights, 0.03 / 1.5**level, 1e-7 / 4**level)
        excess = np.array(
            [size.excess(g * edges) / g for size, g in zip(sizes, weights, strict=True)]
        )
        # Work beyond the last edge belongs to jobs that stay as if for ever; keep its load.
        edges = np.r_[edges, 2 * edges[-1], 3 * edges[-1]]
        excess = np.column_stack([excess, excess[:, -1] / 2, 0 * weights])
        first, second = (
            step_survival(edges, workload.rates * weights**power @ excess) for power in (1, 2)
        )
        mesh = _mesh(workload, weights, max(edges[-1], largest / weights.min()), level)
        widths = np.diff(mesh)
        points = (mesh[:-1, None] + widths[:, None] * _RADAU).reshape(-1, 1)

        def matrix(heights: Floats, lows: Floats, highs: Floats) -> Floats:
            return window_moments(edges, heights, lows.ravel(), highs.ravel())

        shape = (points.size, points.size)
        past = (matrix(first, points - mesh[1:], points - mesh[:-1]) @ _REVERSED).reshape(shape)
        ahead_first, ahead_second = (
            matrix(heights, points + mesh[:-1], points + mesh[1:]).reshape(shape)
            for heights in (first, second)
        )
        renewal = np.kron(np.eye(widths.size), _RADAU[:, None] ** _POWERS) - past
        a = np.linalg.solve(renewal, np.ones(points.size))
        b = np.linalg.solve(renewal - ahead_first, ahead_second @ a)
        return cls(workload, weights, mesh, a.reshape(-1, 4), b.reshape(-1, 4), edges, excess)

    def _against(self, heights: Floats) -> Floats:
        """The integral of g a + b times each class's step function."""
        from .windows import window_moments

        totals = np.empty(self.weights.size)
        for k, row in enumerate(heights):
            moments = window_moments(self.edges, row, self.mesh[:-1], self.mesh[1:])
            totals[k] = (moments * (self.weights[k] * self.a + self.b)).sum()
        return totals

    def means(self) -> Floats:
        return self._against(step_survival(self.edges, self.excess))

    def unfinished_work(self) -> Floats:
        return self.workload.rates * self.weights * self._against(step_values(self.excess))

    def means_given_size(self, sizes: Floats) -> Floats:
        """Of shape (classes, sizes)."""
        widths, lives = np.diff(self.mesh), sizes / self.weights[:, None]
        cells = np.minimum(np.searchsorted(self.mesh, lives, side="right"), widths.size) - 1
        powers = ((lives - self.mesh[cells]) / widths[cells])[..., None] ** (_POWERS + 1)

        def integral(function: Floats) -> Floats:
            areas = function / (_POWERS + 1) * widths[:, None]
            return np.r_[0, np.cumsum(areas.sum(axis=1))][cells] + (areas[cells] * powers).sum(-1)

        return self.weights[:, None] * integral(self.a) + integral(self.b)


def _mesh(workload: Workload, weights: Floats, end: float, level: int) -> Floats:
    first = (workload.mean_sizes / weights).min() / 8 / 4**level
    span = math.log1p(end / first)
    cells = min(math.ceil(span / 0.6 * 1.6**level), _MOST_CELLS // 1.3 ** (_LEVELS - 1 - level))
    mesh = first * np.expm1(np.linspace(0, span, int(cells) + 1))
    mesh[-1] = end
    # Both functions bend sharply where many jobs end at once, and settle on either side.
    pairs = zip(workload.classes, weights, strict=True)
    kinks = np.unique(np.concatenate([atoms(each.size, 0.05) / weight for each, weight in pairs]))
    offsets = 4.0 ** -np.arange(1, level + 2)
    extra = np.outer(kinks, np.r_[1, 1 - offsets, 1 + offsets]).ravel()
    mesh = np.unique(np.r_[mesh, extra if kinks.size <= _MOST_KINKS else []])
    return mesh[np.r_[np.diff(mesh) > 1e-9 * mesh[1:], True]]


def refined(
    workload: Workload, weights: Floats, read: Callable[[Solution], Floats], largest: float = 0.0
) -> tuple[Floats, float]:
    """What `read` takes from the solution, and its relative change at the last refinement."""
    values, error = read(Solution.of(workload, weights, 0, largest)), math.inf
    for level in range(1, _LEVELS):
        previous, values = values, read(Solution.of(workload, weights, level, largest))
        error = float((np.abs(values - previous) / np.maximum(values, 1e-100)).max())
        if error <= _GOAL:
            break
    if not error <= TOLERANCE:
        raise ToleranceError(
            f"The exact means could not be computed to within {TOLERANCE:g}: the two finest meshes "
            f"differ by {error:.1g}."
        )
    return values, error
