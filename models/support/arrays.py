"""Array types, and read-only copies that keep results immutable."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def frozen_floats(what: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers only, in rows of equal length.") from None
    array.setflags(write=False)
    return array


def read_only(array: np.ndarray) -> np.ndarray:
    """A view. numba compiles a kernel again for each mix of writable and read-only arrays."""
    view = array.view()
    view.setflags(write=False)
    return view


def non_negative_vector(what: str, values: ArrayLike) -> Floats:
    array = frozen_floats(what, values)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{what} must be a flat list of at least one number.")
    bad = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if bad.size:
        raise InputError(f"{what}[{bad[0]}] is {array[bad[0]]}; use a finite number of 0 or more.")
    return array


def count_vector(what: str, values: ArrayLike) -> Floats:
    array = non_negative_vector(what, np.atleast_1d(values))
    if (bad := np.flatnonzero(array % 1)).size:
        raise InputError(f"{what}[{bad[0]}] is {array[bad[0]]}; use a whole number.")
    return array


def elementwise(function: Callable[..., ArrayLike], *arrays: np.ndarray) -> ArrayLike:
    """A user's function of arrays, which may have been written for single numbers."""
    try:
        return function(*arrays)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(*arrays)


def grouping(labels: Integers, count: int) -> Integers:
    """The stable order that brings equal labels, from 0 to `count`, together."""
    # NumPy sorts 8- and 16-bit integers in linear time.
    return np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")


def probability_vector(what: str, values: ArrayLike) -> Floats:
    array = non_negative_vector(what, values)
    if abs(array.sum() - 1) > 1e-6:
        raise InputError(f"The entries of {what} add up to {array.sum():g}; make them add up to 1.")
    return frozen_floats(what, array / array.sum())
