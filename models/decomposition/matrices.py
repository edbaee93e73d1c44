"""The matrix scheme (4.1) to (4.13): queue-length laws for two and three classes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError, require_integer
from ..policies.load import require_assumptions, require_stable
from ..policies.policy import Policy
from ..support.arrays import Floats, elementwise
from ..support.frozen import Frozen
from ..support.shown import Shown
from ..workloads.classes import Workload
from ..workloads.names import PerClass, class_indices, weight_vector

Capacity = Callable[..., ArrayLike]
"""The server's speed, given one argument for each class: its number of jobs."""

_CUT_OFF = 1e-11
_MOST_STATES = 12_000_000
_LONGEST_QUEUE = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Marginals(Frozen, Shown):
    """Each class's queue length under DPS, as `marginals` returns it.

    It is exact for equal weights, and otherwise an approximation.

    Attributes
    ----------
    laws : mapping of str to ndarray
        For each class, entry n is the probability that n of its jobs are present.
    blocking : ndarray of shape (classes,)
        The share of each class's arrivals that find its buffer full, and are lost.
    means : ndarray of shape (classes,)
        The mean response time of each class's admitted jobs, in seconds.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, decomposition
    >>> work = Workload([JobClass(name, 0.35, Exponential(1)) for name in ("A", "B")])
    >>> scheme = decomposition.marginals(work, [3, 1], buffers={"A": 2, "B": 2})
    >>> scheme.laws["A"].round(3)
    array([0.63 , 0.265, 0.105])
    """

    laws: Mapping[str, Floats]
    blocking: Floats
    means: Floats

    def _headline(self) -> dict[str, Any]:
        means = dict(zip(self.laws, self.means.tolist(), strict=True))
        blocking = dict(zip(self.laws, self.blocking.tolist(), strict=True))
        return {"means": means, "blocking": blocking}


def marginals(
    workload: Workload,
    weights: PerClass | None = None,
    buffers: Mapping[str, int] | None = None,
    capacity: Capacity | None = None,
    class_capacities: Mapping[str, Capacity] | None = None,
) -> Marginals:
    """The approximate probability of each number of each class's jobs, for two or three classes.

    Each class is solved as a queue of its own in which the other classes' jobs never leave, and
    linear equations then make these queues agree (4.1) to (4.13). Only mean sizes matter. It is
    exact for equal weights if the capacity depends only on the total number of jobs.

    With three classes the paper's six equations have no common solution unless the weights are
    equal. This takes the first law from ACBFDE, the second from CADEBF and the third from E.

    Parameters
    ----------
    workload : Workload
        Two or three classes, with constant rates.
    weights : mapping or array_like of shape (classes,), optional
        Each class's DPS weight, by name or in order. By default they are equal.
    buffers : mapping of str to int, optional
        The most jobs of a class that may be present; unlimited for a class that is left out.
    capacity : callable, optional
        The server's speed, given one argument for each class: its number of jobs. For four cores
        it is `lambda a, b: np.minimum(a + b, 4)`. By default the speed is 1.
    class_capacities : mapping of str to callable, optional
        In place of `weights` and `capacity`, for any other way of sharing, such as weights that
        depend on the queue. For every class it gives the speed that the class's jobs have between
        them, as a function with the arguments of `capacity`.

    Returns
    -------
    Marginals
        The probabilities, the shares of jobs lost, and the mean response times in seconds.

    Raises
    ------
    NotCoveredError
        If there are not two or three classes, or the queues are too long for the matrices. For any
        number of classes, use `means`, or `equal_sharing_law` if the weights are equal.
    OverloadError
        If the speed is 1, and the classes without a buffer have a load of 1 or more.

    References
    ----------
    Cheung, van den Berg and Boucherie, "Decomposing the queue length distribution of
    processor-sharing models into queue lengths of permanent customer queues".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, decomposition
    >>> work = Workload([JobClass(name, 0.35, Exponential(1)) for name in ("A", "B")])
    >>> decomposition.marginals(work, [3, 1]).means.round(3)
    array([2.556, 5.667])
    """
    require_assumptions(workload, _count_refusal)
    if class_capacities is not None:
        _require_alone(class_capacities, workload.names, weights, capacity)
    weights, buffers = weight_vector(workload.names, weights), buffers or {}
    limited = np.isin(np.arange(weights.size), class_indices(workload.names, buffers))
    given = ((name, buffers.get(name, 16)) for name in workload.names)
    longest = np.array([require_integer(f"The buffer of {name!r}", jobs) for name, jobs in given])
    if capacity is None and class_capacities is None and not limited.all():
        require_stable(workload.only(set(workload.names) - set(buffers)), Policy())
    while True:
        if math.prod((longest + 1).tolist()) > _MOST_STATES or longest.max() > _LONGEST_QUEUE:
            raise NotCoveredError(
                f"The matrix scheme would need queues of {longest.tolist()} jobs, which is too "
                "many. Set smaller buffers or lower the load; `means` has no such limit."
            )
        counts = np.indices(tuple(longest + 1), sparse=True)
        if class_capacities is None:
            speeds = _weighted_speeds(weights, capacity, counts)
        else:
            speeds = (
                checked_speeds(f"class_capacities[{name!r}]", class_capacities[name], counts, own)
                for name, own in zip(workload.names, counts, strict=True)
            )
        isolated = [
            _isolated_law(load, speed, k)
            for k, (load, speed) in enumerate(zip(workload.loads, speeds, strict=True))
        ]
        laws = _two_classes(*isolated) if weights.size == 2 else _three_classes(isolated)
        full = np.array([law[-1] for law in laws])
        if not (short := ~limited & (full > _CUT_OFF)).any():
            break
        longest[short] = longest[short] * 3 // 2
    admitted = workload.rates * [law[:-1].sum() for law in laws]
    jobs = np.array([law @ np.arange(law.size) for law in laws])
    named = dict(zip(workload.names, laws, strict=True))
    return Marginals(named, full * limited, jobs / np.maximum(admitted, 1e-300))


def _count_refusal(workload: Workload) -> str | None:
    count = len(workload.names)
    return None if count in (2, 3) else f"the matrix scheme takes 2 or 3 classes, not {count}"


def _require_alone(
    class_capacities: Mapping[str, Capacity],
    names: Sequence[str],
    weights: PerClass | None,
    capacity: Capacity | None,
) -> None:
    if weights is not None or capacity is not None:
        raise InputError(
            "class_capacities takes the place of weights and capacity; leave them out."
        )
    class_indices(names, class_capacities)
    if missing := [name for name in names if name not in class_capacities]:
        raise InputError(f"Class {missing[0]!r} is not in class_capacities; give every class.")


def _weighted_speeds(
    weights: Floats, capacity: Capacity | None, counts: tuple[np.ndarray, ...]
) -> Iterator[Floats]:
    """For each class, the speed that DPS gives its jobs between them, in every state."""
    crowd = sum(weight * count for weight, count in zip(weights, counts, strict=True))
    total = 1.0 if capacity is None else checked_speeds("capacity", capacity, counts, crowd)
    per_weight = total / np.maximum(crowd, 1)
    for weight, count in zip(weights, counts, strict=True):
        yield per_weight * weight * np.maximum(count, 1)


def checked_speeds(
    what: str, capacity: Capacity, counts: tuple[np.ndarray, ...], served: ArrayLike
) -> Floats:
    """The function's value in every state. Where `served` is 0 it is never used, and is 1."""
    with np.errstate(all="ignore"):
        given = elementwise(capacity, *counts)
    given, *jobs = np.broadcast_arrays(given, *counts)
    speeds = np.where(served, given, 1.0)
    if (is_bad := ~(np.isfinite(speeds) & (speeds > 0))).any():
        state = ", ".join(str(each[is_bad][0]) for each in jobs)
        raise InputError(
            f"{what}({state}) is {speeds[is_bad][0]}; make it finite and above 0 whenever it has "
            "a job to serve."
        )
    return speeds


def _isolated_law(load: float, speeds: Floats, axis: int) -> Floats:
    """A class's law along its own axis, when the other axes' jobs are permanent (4.1)."""
    law = np.log(load / speeds)
    np.moveaxis(law, axis, 0)[0] = 0
    np.cumsum(law, axis=axis, out=law)
    np.exp(law - law.max(axis=axis, keepdims=True), out=law)
    return law / law.sum(axis=axis, keepdims=True)


def _fixed_point(*factors: Floats) -> Floats:
    """The law that this product of column-stochastic matrices leaves as it is."""
    product = reduce(np.matmul, factors)
    law = np.linalg.solve(np.eye(len(product)) - product + 1, np.ones(len(product)))
    return np.maximum(law, 0) / np.maximum(law, 0).sum()


def _two_classes(first: Floats, second: Floats) -> list[Floats]:
    if first.shape[0] > first.shape[1]:
        return _two_classes(second.T, first.T)[::-1]
    law = _fixed_point(first, second.T)
    return [law, law @ second]


def _three_classes(isolated: list[Floats]) -> list[Floats]:
    given = {}  # (k, j): the law of class k, with a column for each count of class j
    for held in range(3):
        first, second = (k for k in range(3) if k != held)
        slices = (np.moveaxis(isolated[k], held, 0) for k in (first, second))
        pairs = [_two_classes(*pair) for pair in zip(*slices, strict=True)]
        given[first, held], given[second, held] = map(np.column_stack, zip(*pairs, strict=True))
    a, b, c, d, e, f = (given[key] for key in sorted(given))
    law = _fixed_point(a, c, b, f, d, e)
    return [law, _fixed_point(c, a, d, e, b, f), e @ law]
