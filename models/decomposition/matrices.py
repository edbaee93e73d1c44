"""The matrix scheme (4.1) to (4.13): queue-length laws for two and three classes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError, require_integer
from ..load import require_assumptions, require_stable
from ..policy import Policy
from ..support.arrays import Floats, elementwise, frozen_floats
from ..workloads.classes import PerClass, Workload, class_indices, weight_vector

Capacity = Callable[..., ArrayLike]
"""The server's speed, given one argument for each class: its number of jobs."""

_CUT_OFF = 1e-11
_MOST_STATES = 12_000_000
_LONGEST_QUEUE = 4000


@dataclass(frozen=True, eq=False)
class Marginals:
    """The scheme's answer. It is exact for equal weights, and otherwise an approximation.

    Attributes
    ----------
    laws
        For each class, entry n is the probability of n jobs.
    blocking
        The share of each class's arrivals that find its buffer full, and are lost.
    means
        The mean response time of each class's admitted jobs.
    """

    laws: Mapping[str, Floats]
    blocking: Floats
    means: Floats


def marginals(
    workload: Workload,
    weights: PerClass | None = None,
    buffers: Mapping[str, int] | None = None,
    capacity: Capacity | None = None,
) -> Marginals:
    """Each class's queue-length law under DPS.

    Parameters
    ----------
    buffers
        The most jobs of a class that may be present; unlimited for a class that is left out.
    capacity
        For example ``lambda a, b: np.minimum(a + b, 4)``; 1 by default.

    With three classes the paper's six equations have no common solution unless the weights are
    equal. This takes the first law from ACBFDE, the second from CADEBF and the third from E.
    """
    require_assumptions(workload, _count_refusal)
    weights, buffers = weight_vector(workload.names, weights), buffers or {}
    limited = np.isin(np.arange(weights.size), class_indices(workload.names, buffers))
    longest = np.array(
        [
            require_integer(f"The buffer of {name!r}", buffers.get(name, 16))
            for name in workload.names
        ]
    )
    if capacity is None and not limited.all():
        require_stable(workload.only(set(workload.names) - set(buffers)), Policy())
    while True:
        if math.prod((longest + 1).tolist()) > _MOST_STATES or longest.max() > _LONGEST_QUEUE:
            raise NotCoveredError(
                f"The matrix scheme would need queues of {longest.tolist()} jobs, which is too "
                "many. Set smaller buffers or lower the load; `means` has no such limit."
            )
        isolated = _isolated_laws(workload.loads, weights, longest, capacity)
        laws = _two_classes(*isolated) if weights.size == 2 else _three_classes(isolated)
        full = np.array([law[-1] for law in laws])
        if not (short := ~limited & (full > _CUT_OFF)).any():
            break
        longest[short] = longest[short] * 3 // 2
    admitted = workload.rates * [law[:-1].sum() for law in laws]
    jobs = np.array([law @ np.arange(law.size) for law in laws])
    named = zip(workload.names, laws, strict=True)
    return Marginals(
        {name: frozen_floats("law", law) for name, law in named},
        frozen_floats("blocking", full * limited),
        frozen_floats("means", jobs / np.maximum(admitted, 1e-300)),
    )


def _count_refusal(workload: Workload) -> str | None:
    count = len(workload.names)
    return None if count in (2, 3) else f"the matrix scheme takes 2 or 3 classes, not {count}"


def _isolated_laws(
    loads: Floats, weights: Floats, longest: np.ndarray, capacity: Capacity | None
) -> list[Floats]:
    """For class k, its law along axis k when the other axes' jobs are permanent (4.1)."""
    counts = np.indices(tuple(longest + 1), sparse=True)
    crowd = sum(weight * count for weight, count in zip(weights, counts, strict=True))
    slowness = np.log(np.maximum(crowd, 1) / _speeds(capacity, counts))
    laws = []
    for k, count in enumerate(counts):
        law = (slowness + np.log(loads[k] / weights[k] / np.maximum(count, 1))) * (count > 0)
        np.cumsum(law, axis=k, out=law)
        np.exp(law - law.max(axis=k, keepdims=True), out=law)
        laws.append(law / law.sum(axis=k, keepdims=True))
    return laws


def _speeds(capacity: Capacity | None, counts: tuple[np.ndarray, ...]) -> Floats | float:
    if capacity is None:
        return 1.0
    with np.errstate(all="ignore"):  # the empty system's speed is never used
        given = elementwise(capacity, *counts)
    speeds = np.array(np.broadcast_arrays(given, *counts)[0], dtype=float)
    speeds.flat[0] = 1
    if (bad := np.argwhere(~(np.isfinite(speeds) & (speeds > 0)))).size:
        raise InputError(
            f"capacity{tuple(bad[0].tolist())} is {speeds[tuple(bad[0])]}; make it finite and "
            "above 0 whenever a job is present."
        )
    return speeds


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
