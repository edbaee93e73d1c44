"""Solvers that minimise the largest of some functions within a box, with caps on the others."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....models.support.arrays import Floats, Integers

_RELUCTANCE = 1e-6  # keeps a weight that affects nothing where it is
_MOST_PIVOTS = 40
_MOST_FOR_QUADRATIC_PROGRAM = 300
_STEEPNESS = 30  # SLSQP starts with steps as long as the gradient, which is small in log-weights


class Step(NamedTuple):
    change: Floats
    pressure: Floats  # each row's share of the blame for the level reached


def linear_program_step(
    values: Floats, slopes: Floats, low: Floats, high: Floats, caps: Floats
) -> Step:
    """Rows with a finite cap must stay under it; the largest of the others is minimised."""
    from scipy.optimize import linprog

    count, free = low.size, np.isinf(caps)
    # In units of the box, so that the solver's absolute tolerances shrink with it.
    unit = max(float((high - low).max()), 1e-12)
    room = np.where(free, values[free].max(), caps) - values
    solution = linprog(
        np.r_[np.full(2 * count, _RELUCTANCE), 1.0],
        A_ub=np.column_stack([slopes, -slopes, -free.astype(float)]),
        b_ub=room / unit,
        bounds=[*((0, end / unit) for end in np.r_[high, -low]), (None, None)],
    )
    if not solution.success:
        return Step(np.zeros(count), (values == values[free].max()) * 1.0)
    change = (solution.x[:count] - solution.x[count:-1]) * unit
    return Step(change, -solution.ineqlin.marginals)


def pivoting_step(
    values: Floats, slopes: Floats, low: Floats, high: Floats, owners: Integers
) -> Step:
    """The same without caps, for hundreds of classes with one row each (`owners`).

    A class's weight helps it and hurts the others. So at the optimum every class is either at its
    lowest weight or exactly at the common level, and each guess at which is one linear solve.
    """
    has_spare = values.size < low.size
    raised = low[owners] < 0
    if raised.all() or not raised.any():
        raised[:] = True
        raised[values.argmin()] = has_spare
    best, best_level = np.zeros(low.size), values.max()
    for _ in range(_MOST_PIVOTS):
        columns = owners[raised]
        change = low.copy()
        change[columns] = 0
        sides = np.column_stack([-(values + slopes @ change)[raised], np.ones(columns.size)])
        try:
            base, per_level = np.linalg.solve(slopes[np.ix_(raised, columns)], sides).T
        except np.linalg.LinAlgError:
            break
        level = np.max((high[columns] - base) / np.minimum(per_level, -1e-30))
        if not has_spare and (~raised).sum() == 1:
            # Nobody else can give way, so the last class must be at the level too.
            (last,) = np.flatnonzero(~raised)
            offset = values[last] + slopes[last] @ change + slopes[last, columns] @ base
            level = max(level, offset / (1 - slopes[last, columns] @ per_level))
        change[columns] = base + level * per_level
        inside = np.clip(change, low, high)
        if (reached := (values + slopes @ inside).max()) < best_level:
            best, best_level = inside, reached
        over = values + slopes @ change - level
        wanted = np.where(raised, change[owners] >= low[owners] - 1e-12, over > 1e-12)
        if wanted.all() and not has_spare:
            wanted[np.where(raised, np.inf, over).argmin()] = False
        if not wanted.any():
            wanted[values.argmax()] = True
        if np.array_equal(wanted, raised):
            break
        raised = wanted
    return Step(best, raised * 1.0)


def smooth_minimum(
    rows: Callable[[Floats], Floats],
    slopes: Callable[[Floats], Floats],
    caps: Floats,
    start: Floats,
    span: float,
    resolution: float,
) -> Floats:
    """The same task for smooth functions, solved to the end. It may stop just outside a cap."""
    from scipy.optimize import minimize

    free, aims = np.isinf(caps), caps - 2 * resolution
    bounds = [*[(0, span)] * start.size, (None, None)]
    # The last unknown is the level, which every free row must stay under.
    first, gradient = np.r_[start, rows(start)[free].max()], np.eye(start.size + 1)[-1]

    def room(x: Floats) -> Floats:
        return np.where(free, x[-1], aims) - rows(np.clip(x[:-1], 0, span))

    def room_slopes(x: Floats) -> Floats:
        return np.column_stack([-slopes(np.clip(x[:-1], 0, span)), free])

    if start.size > _MOST_FOR_QUADRATIC_PROGRAM:
        return _augmented_lagrangian(room, room_slopes, first, bounds)[:-1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        solution = minimize(
            lambda x: (_STEEPNESS * x[-1], _STEEPNESS * gradient),
            first,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            options={
                "ftol": _STEEPNESS * resolution / 2,
                "maxiter": 200 if resolution < 1e-6 else 15,
            },
        )
    point = np.clip(solution.x[:-1] - solution.x[:-1].min(), 0, span)
    return np.where(point > span - 1e-7, span, point)


def _augmented_lagrangian(
    room: Callable[[Floats], Floats],
    room_slopes: Callable[[Floats], Floats],
    x: Floats,
    bounds: Sequence[tuple[float | None, float | None]],
) -> Floats:
    """For hundreds of classes, where each step of SLSQP would take many seconds."""
    from scipy.optimize import minimize

    prices, stiffness = np.zeros(room(x).size), 30 / room(x).size

    def penalised(at: Floats) -> tuple[float, Floats]:
        pull = np.maximum(prices - stiffness * room(at), 0)
        gradient = -pull @ room_slopes(at)
        gradient[-1] += 1
        return float(at[-1] + pull @ pull / (2 * stiffness)), gradient

    for _ in range(10):
        options = {"maxfun": 40, "ftol": 1e-10, "gtol": 1e-9}
        x = minimize(penalised, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        prices = np.maximum(prices - stiffness * room(x), 0)
        stiffness *= 2
    return x
