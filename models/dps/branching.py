"""The compiled equations of the branching process behind the response-time transform.

With S the generator of all phases, a their arrival rates, w their weights and r their loads,

    y' = w (S y + (1 - y) (s + a.y))

One minus y is the transform, at s, of the service given to one job and its descendants so far. At
s = 0 it is their generating function instead, and with v' = J v, where J is the Jacobian, the
stationary generating function of the jobs in each phase is

    P(1 - y(0)) = 1 - r.y(0) - integral of (a.v)(r.y) + (a.y)(r.v),    v(0) = w (1 - y(0))

The equations are stiff, so each step is a linearly implicit Euler step, extrapolated to high order.
S is triangular and J adds rank one to it, so a step costs one pass over the phases. Many columns
(values of s, or starting points) advance together, which keeps the processor's pipeline full.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Complexes, Floats, Integers
from ..support.compiled import fused_kernel


class Phases(NamedTuple):
    """Phases in a basis that makes S upper triangular; complex if a class's phases have a cycle."""

    weights: Floats
    ones: np.ndarray
    arrivals: np.ndarray
    loads: np.ndarray
    diagonal: np.ndarray
    row_starts: Integers  # the rest of S, in compressed rows
    columns: Integers
    entries: np.ndarray


@fused_kernel
def _euler_step(
    phases: Phases,
    s: Complexes,
    step: float,
    state: Complexes,
    rank_one: Complexes,
    work: Complexes,
) -> None:
    """Advance `state`: the rows of y, those of v, then a.y, the integral of a.y, and that for P."""
    count, width = phases.weights.size, s.size
    rate, rate_integral, jobs_integral = state[2 * count], state[2 * count + 1], state[-1]
    inverse, of_y, of_v, of_rank_one, load_y, load_v = (
        work[0], work[1], work[2], work[3], work[4], work[5],
    )  # fmt: skip
    work[1:] = 0
    for i in range(count - 1, -1, -1):
        y, v, b = state[i], state[count + i], rank_one[i]
        pace, one, diagonal = step * phases.weights[i], phases.ones[i], phases.diagonal[i]
        for m in range(width):
            pivot = 1 + pace * (s[m] + rate[m] - diagonal)
            scale = 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag)
            inverse[m] = complex(pivot.real * scale, -pivot.imag * scale)
        for m in range(width):
            b[m] = pace * (one - y[m])
            y[m] += pace * (one * s[m] + y[m] * rate[m])
        for entry in range(phases.row_starts[i], phases.row_starts[i + 1]):
            j, coupling = phases.columns[entry], pace * phases.entries[entry]
            _add(y, coupling, state[j])
            _add(v, coupling, state[count + j])
            _add(b, coupling, rank_one[j])
        _scale_and_add(y, inverse, of_y, phases.arrivals[i])
        _scale_and_add(v, inverse, of_v, phases.arrivals[i])
        _scale_and_add(b, inverse, of_rank_one, phases.arrivals[i])
    for m in range(width):  # Sherman and Morrison's formula
        pivot = 1 - of_rank_one[m]
        scale = 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag)
        factor = complex(pivot.real * scale, -pivot.imag * scale)
        rate[m] = of_y[m] * factor
        of_v[m] *= factor
    for i in range(count):
        _correct_and_add(state[i], rank_one[i], rate, load_y, phases.loads[i])
        _correct_and_add(state[count + i], rank_one[i], of_v, load_v, phases.loads[i])
    for m in range(width):
        rate_integral[m] += step * rate[m]
        jobs_integral[m] += step * (of_v[m] * load_y[m] + rate[m] * load_v[m])


@fused_kernel
def _add(row: Complexes, factor: complex, other: Complexes) -> None:
    for m in range(row.size):
        row[m] += factor * other[m]


@fused_kernel
def _scale_and_add(row: Complexes, factors: Complexes, total: Complexes, share: complex) -> None:
    for m in range(row.size):
        value = row[m] * factors[m]
        row[m] = value
        total[m] += share * value


@fused_kernel
def _correct_and_add(
    row: Complexes, direction: Complexes, amounts: Complexes, total: Complexes, share: complex
) -> None:
    for m in range(row.size):
        value = row[m] + direction[m] * amounts[m]
        row[m] = value
        total[m] += share * value


@fused_kernel
def advance(
    phases: Phases, s: Complexes, state: Complexes, steps: Floats, blend: Floats
) -> Complexes:
    """The state after `steps`. Each is taken in 1, 2, ... parts, and `blend` mixes the results."""
    rows, width = state.shape
    state, trial, mixed = state.copy(), np.empty_like(state), np.empty_like(state)
    rank_one = np.empty((phases.weights.size, width), np.complex128)
    work = np.empty((6, width), np.complex128)
    for step in steps:
        mixed[:] = 0
        for parts in range(1, blend.size + 1):
            for row in range(rows):
                for m in range(width):
                    trial[row, m] = state[row, m]
            for _ in range(parts):
                _euler_step(phases, s, step / parts, trial, rank_one, work)
            for row in range(rows):
                for m in range(width):
                    mixed[row, m] += blend[parts - 1] * trial[row, m]
        state, mixed = mixed, state
    return state
