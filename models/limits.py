"""Bounds and limits of DPS on one server.

Numbers are those of Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, NotCoveredError, require_positive
from .exact.mean_equations import variance_refusal
from .load import require_assumptions, stationary_weights
from .overload import falling_root, sharing_growth
from .support.arrays import Floats, non_negative_vector
from .workloads.classes import PerClass, Workload, class_indices, weight_vector
from .workloads.sizes import Pareto

__all__ = [
    "closed_population_jobs",
    "heavy_tail_asymptote",
    "heavy_traffic_jobs",
    "insensitive_bound",
    "overload_growth",
    "overload_response_growth",
    "separated_time_scales",
    "total_unfinished_work",
]


def insensitive_bound(workload: Workload, weights: PerClass | None = None) -> Floats:
    """The most that each class's mean number of jobs can be, given its load alone (Theorem 6)."""
    weights = stationary_weights(workload, weights)
    loads, idle = workload.loads, 1 - workload.loads.sum()
    return loads / idle * (1 + loads @ weights / (weights * idle))


def separated_time_scales(
    workload: Workload, weights: PerClass | None, fastest_first: Sequence[str]
) -> Floats:
    """Each class's mean number of jobs, as each comes and goes far faster than the next.

    A class then meets the faster ones as lost capacity, and the slower ones as permanent jobs.
    For two classes these are (13) and (14).
    """
    weights = stationary_weights(workload, weights)
    order = class_indices(workload.names, fastest_first)
    if sorted(order) != list(range(weights.size)):
        raise InputError(f"fastest_first is {list(fastest_first)}; name every class once.")
    jobs, free = np.zeros(weights.size), 1 - np.cumsum(workload.loads[order])
    for k, capacity in zip(order[::-1], free[::-1], strict=True):
        jobs[k] = workload.loads[k] / capacity * (1 + weights @ jobs / weights[k])
    return jobs


def heavy_traffic_jobs(workload: Workload, weights: PerClass | None = None) -> Floats:
    """The limit of (1 - load) times each class's mean jobs, as all rates rise (Theorem 9).

    The scaled numbers themselves tend to these times one standard exponential variable.
    """
    require_assumptions(workload, variance_refusal)
    weights = weight_vector(workload.names, weights)
    moments, shares = (
        workload.rates * workload.second_moments,
        workload.loads / workload.loads.sum(),
    )
    return moments.sum() / (moments @ (1 / weights)) * shares / weights


def overload_growth(workload: Workload, weights: PerClass | None = None) -> Floats:
    """Jobs per second by which each class's backlog grows; 0 unless the load is above 1 (16)."""
    return sharing_growth(workload, weight_vector(workload.names, weights), 1.0)


def overload_response_growth(workload: Workload, weights: PerClass | None, size: float) -> Floats:
    """In overload, the response time of a job of `size` over the time at which it came (17)."""
    weights = weight_vector(workload.names, weights)
    crowding = weights @ overload_growth(workload, weights)
    with np.errstate(over="ignore"):
        return np.expm1(require_positive("size", size) * crowding / weights)


def closed_population_jobs(
    customers: ArrayLike, think_times: ArrayLike, mean_sizes: ArrayLike, weights: ArrayLike
) -> Floats:
    """How many of each class's `customers` are at the server, when they are many (section 5.3).

    Each thinks, sends one job and waits for it; both times are exponential. The answer is 0, that
    is small beside their number, unless they would overload the server if they never had to wait.
    """
    given = {
        "customers": customers,
        "think_times": think_times,
        "mean_sizes": mean_sizes,
        "weights": weights,
    }
    arrays = [non_negative_vector(what, values) for what, values in given.items()]
    for what, array in zip(given, arrays, strict=True):
        require_positive(f"The least of {what}", array.min())
        if array.size != arrays[0].size:
            raise InputError(f"{what} has {array.size} entries; give one for each of customers.")
    counts, thinking, sizes, shares = arrays
    if counts @ (sizes / thinking) <= 1:
        return 0 * counts
    crowds = shares * thinking / sizes
    crowd = falling_root(lambda at: (shares * counts) @ (1 / (at + crowds)) - 1, shares @ counts)
    return counts * crowd / (crowd + crowds)


def heavy_tail_asymptote(workload: Workload, name: str, times: ArrayLike) -> Floats:
    """What P(response time > t) of class `name` nears for large t, at any weights (Theorem 3)."""
    stationary_weights(workload, None)
    size = workload.classes[class_indices(workload.names, [name])[0]].size
    shapes = [each.size.shape for each in workload.classes if isinstance(each.size, Pareto)]
    if not isinstance(size, Pareto) or not 2 < size.shape == min(shapes):
        raise NotCoveredError(
            f"This formula does not apply: it needs class {name!r} to have Pareto sizes of finite "
            "variance (shape above 2), and no class to have a heavier tail. Simulate instead."
        )
    points = non_negative_vector("times", np.atleast_1d(times))
    return size.survival((1 - workload.loads.sum()) * points)


def total_unfinished_work(workload: Workload) -> float:
    """The mean seconds of work present, under any weights or policy that never idles (20)."""
    stationary_weights(workload, None, variance_refusal)
    return float(workload.rates @ workload.second_moments / 2 / (1 - workload.loads.sum()))
