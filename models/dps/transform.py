"""The Laplace transform of the response time under DPS, for phase-type sizes.

A class-k job of size x lives for exactly x / g_k on the virtual clock. With y from `branching` and
H the integral of s + a.y,

    E[exp(-s T_k(x))] = exp(-g_k H(x / g_k)) P(1 - y(x / g_k))

Every s gets the same mesh. The error of the mesh is then that of a slightly different queue, and
inverting the transform does not amplify it as it would amplify noise.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..support.arrays import Complexes, Floats
from ..workloads.classes import Workload
from .branching import Phases, advance
from .phases import PhaseForm, phase_form

_COLUMNS = 128
_NEGLIGIBLE = 1e-13

_Moves = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Between phases: their sources, targets and rates."""


class Mesh(NamedTuple):
    """Spacings are in the logarithm of virtual time."""

    size_spacing: float
    step_spacing: float
    order: int


class ResponseTransform:
    def __init__(self, workload: Workload, weights: Floats, means: Floats) -> None:
        self.workload, self.weights = workload, weights
        forms = [phase_form(each.size) for each in workload.classes]
        self.phases, remaining = _stacked(workload, weights, forms)
        self.fastest = weights * [form.leaving.max() for form in forms]
        self.longest = remaining / weights
        # The real time that passes for each unit of virtual time, as a job arrives.
        self.crowd = weights + weights * workload.rates @ means
        self.most_rate, load = 2 * workload.rates.sum(), workload.loads.sum()
        # A bound on the longest time constant of the busy period: the norm of the inverse drift.
        memories = self.longest + remaining * (workload.loads @ (1 / weights)) / (1 - load)
        self.memory = memories.max()

    def cost(self, classes: Sequence[int], s: Complexes, mesh: Mesh) -> float:
        """At most how many times `complements` will step one phase."""
        lives = self._lives(classes, s, mesh)[0].size
        steps = self._busy_period_steps(self.most_rate, mesh).size * math.comb(mesh.order + 1, 2)
        terms = self.phases.weights.size + self.phases.entries.size / 3
        return float(lives * s.size * steps) * terms

    def complements(self, classes: Sequence[int], s: Complexes, mesh: Mesh) -> Complexes:
        """1 - E[exp(-s T)], of shape (classes, s), for s on a vertical line right of 0."""
        weights = self.weights[classes]
        lives, widths = self._lives(classes, s, mesh)
        masses = np.array([self._masses(k, lives, widths) for k in classes])
        blend, complements = _extrapolation(mesh.order), np.zeros((len(classes), s.size), complex)
        pending: list[tuple[Complexes, np.ndarray]] = []

        def settle() -> None:
            starts, shares = (np.concatenate(each, axis=-1) for each in zip(*pending, strict=True))
            absent = self._one_minus_pgf(starts, mesh)
            complements[...] += (shares * absent).reshape(len(classes), -1, s.size).sum(axis=1)
            pending.clear()

        states = self._descendants(s, lives, mesh, blend)
        for index, (y, service) in enumerate(states):
            # The exact transform is at most 1 in size; only too coarse a mesh gives more.
            exponent = -weights[:, None] * (np.maximum(service.real, 0) + 1j * service.imag)
            alone = np.exp(exponent)
            if (masses[:, index:].sum(axis=1) @ np.abs(alone)).max() < _NEGLIGIBLE:
                complements += masses[:, index:].sum(axis=1)[:, None]
                break
            complements -= masses[:, index, None] * np.expm1(exponent)
            pending.append((y, masses[:, index, None] * alone))
            if len(pending) * s.size >= _COLUMNS:
                settle()
        if pending:
            settle()
        return complements

    def _lives(self, classes: Sequence[int], s: Complexes, mesh: Mesh) -> tuple[Floats, Floats]:
        """Virtual lifetimes, and the width of each in log time.

        They make a trapezoid rule in log time, compressed below the first scale that matters.
        """
        sizes = [self.workload.classes[k].size for k in classes]
        least_scv = min(size.second_moment / size.mean**2 - 1 for size in sizes)
        spacing = mesh.size_spacing * min(1, 5 * math.sqrt(least_scv))
        first = 0.5 / np.maximum(self.fastest, s.real[0] * self.crowd)[classes].max()
        positions = np.arange(-2.2, math.log(40 * self.longest[classes].max() / first), spacing)
        squeeze = np.exp(-positions)
        return first * np.exp(positions - squeeze), spacing * (1 + squeeze)

    def _masses(self, k: int, lives: Floats, widths: Floats) -> Floats:
        """The probability that the rule gives each lifetime of class k."""
        survival, sizes = self.workload.classes[k].size.survival, self.weights[k] * lives
        nudge = 1e-3 * widths.min()
        masses = survival(sizes * math.exp(-nudge)) - survival(sizes * math.exp(nudge))
        masses *= widths / (2 * nudge)
        masses[0] += survival(0) - masses.sum()
        return masses

    def _descendants(
        self, s: Complexes, lives: Floats, mesh: Mesh, blend: Floats
    ) -> Iterator[tuple[Complexes, Complexes]]:
        """y and H at each lifetime."""
        count = self.phases.weights.size
        state = np.zeros((2 * count + 3, s.size), complex)
        first = 1 / (self.fastest.max() + self.weights.max() * np.abs(s).max())
        for before, life in zip(np.r_[0, lives], lives, strict=False):
            steps = _steps(before, life, first, mesh.step_spacing / 6)
            state = advance(self.phases, s, state, steps, blend)
            yield state[:count], s * life + state[-2]

    def _one_minus_pgf(self, starts: Complexes, mesh: Mesh) -> Complexes:
        """1 - P(1 - y) for each column y of `starts`."""
        phases, zeros = self.phases, np.zeros((2, starts.shape[1]), complex)
        rate = phases.arrivals @ starts
        steps = self._busy_period_steps(np.fmin(np.abs(rate).max(), self.most_rate), mesh)
        direction = phases.weights[:, None] * (phases.ones[:, None] - starts)
        state = np.vstack([starts, direction, rate, zeros])
        state = advance(phases, zeros[0], state, steps, _extrapolation(mesh.order))
        return phases.loads @ starts + state[-1]

    def _busy_period_steps(self, rate: float, mesh: Mesh) -> Floats:
        first = 1 / (self.fastest.max() + self.weights.max() * rate)
        return _steps(0, 2 * mesh.order * self.memory, first, mesh.step_spacing)


def _steps(start: float, end: float, first: float, spacing: float) -> Floats:
    """Steps that are about `first` times `spacing` at time 0, and then grow with the time."""
    span = math.log1p((end - start) / (start + first))
    count = max(math.ceil(span / spacing), 1)
    return (start + first) * np.diff(np.expm1(np.linspace(0, span, count + 1)))


def _extrapolation(order: int) -> Floats:
    """The mix of results from 1, 2, ... parts that cancels the first powers of the step."""
    parts = np.arange(1.0, order + 1)
    return np.array([np.prod(each / (each - parts[parts != each])) for each in parts])


def _stacked(workload: Workload, weights: Floats, forms: list[PhaseForm]) -> tuple[Phases, Floats]:
    """The phases of all classes, and each class's longest mean remaining size."""
    blocks, longest, start = [], [], 0
    for form, rate, weight in zip(forms, workload.rates, weights, strict=True):
        ones, arrivals, diagonal = np.ones(form.initial.size), rate * form.initial, -form.leaving
        rows, columns, entries = form.sources, form.targets, form.move_rates
        if (columns < rows).any():
            from scipy.linalg import schur

            triangle, basis = schur(form.generator(), output="complex")[:2]
            longest.append(np.linalg.solve(-form.generator(), ones).max())
            ones, arrivals, diagonal = ones @ basis.conj(), arrivals @ basis, np.diag(triangle)
            rows, columns = np.nonzero(np.triu(triangle, 1))
            entries = triangle[rows, columns]
        else:
            backwards = (columns[::-1], rows[::-1], entries[::-1])
            longest.append(_substitute(ones, diagonal, backwards).max())
        loads = _substitute(arrivals, diagonal, (rows, columns, entries))
        vectors = (np.full(ones.size, weight), ones, arrivals, loads, diagonal)
        blocks.append((*vectors, rows + start, columns + start, entries))
        start += ones.size
    *vectors, rows, columns, entries = map(np.concatenate, zip(*blocks, strict=True))
    row_starts = np.searchsorted(rows, np.arange(start + 1))
    phases = Phases._make([*vectors, row_starts, columns.astype(np.int64), entries])
    return phases, np.array(longest)


def _substitute(inflow: np.ndarray, diagonal: np.ndarray, moves: _Moves) -> np.ndarray:
    """Solve x (-S) = inflow for a triangular S, whose moves are listed upstream first."""
    total = inflow.astype(diagonal.dtype)
    for source, target, rate in zip(*moves, strict=True):
        total[target] -= total[source] / diagonal[source] * rate
    return -total / diagonal
