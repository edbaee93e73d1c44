"""The closed model of section 5.3: many clients, who each pause, send one job and wait for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError, require_positive
from ..formulas.exact.mean_equations import exponential_refusal
from ..support.arrays import Floats, frozen_floats, non_negative_vector
from ..support.frozen import Frozen
from ..support.roots import falling_root
from ..workloads.classes import Workload
from ..workloads.names import PerClass, weight_vector
from .critical import CriticalExpansion, cut_gaussian

# The matrix equations lose as many digits as weight over size spans.
_MOST_SPREAD = 1e8


def closed_population_jobs(
    customers: ArrayLike, think_times: ArrayLike, mean_sizes: ArrayLike, weights: ArrayLike
) -> Floats:
    """How many of each class's many customers are at a server that they overload (section 5.3).

    Each customer thinks, sends one job and waits for it; both times are exponential. This is the
    limit as the customers grow in number. It is 0, that is small beside their number, unless they
    would overload the server if they never had to wait. If they would just about fill it, use
    `closed_two_term_means`.

    Parameters
    ----------
    customers : array_like of shape (classes,)
        The number of customers in each class.
    think_times : array_like of shape (classes,)
        The mean pause between an answer and the next job, in seconds.
    mean_sizes : array_like of shape (classes,)
        The mean work in a job, in seconds.
    weights : array_like of shape (classes,)
        Each class's weight. Only the ratios matter.

    Returns
    -------
    ndarray of shape (classes,)
        The approximate mean numbers of jobs at the server.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import limits
    >>> limits.closed_population_jobs([100, 100], [40, 30], [1, 0.5], [3, 1]).round(1)
    array([71.2, 83.2])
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


class ClosedMeans(NamedTuple):
    """The approximate means that `closed_two_term_means` gives.

    Attributes
    ----------
    jobs : ndarray of shape (classes,)
        The mean number of jobs at the server.
    response_times : ndarray of shape (classes,)
        The mean response time, in seconds.
    correction : float
        The largest ratio, over the classes, of the second term to the first or to their sum. It
        is a warning sign and not a bound on the error. Above 0.5, simulate instead.

    Examples
    --------
    >>> from queuetune.models import ClosedLoop, Exponential, Workload, limits
    >>> first = ClosedLoop("A", clients=200, size=Exponential(1), think=500)
    >>> work = Workload([first, ClosedLoop("B", clients=300, size=Exponential(0.5), think=250)])
    >>> round(limits.closed_two_term_means(work, [3, 1]).correction, 2)
    0.12
    """

    jobs: Floats
    response_times: Floats
    correction: float


def closed_two_term_means(workload: Workload, weights: PerClass | None = None) -> ClosedMeans:
    """Approximate means for many clients who just about fill the server (section 5.3).

    The load here is what the clients would bring if they never had to wait: the sum of clients
    times mean size over mean pause. With M clients in all, it should be within a few times
    1 / sqrt(M) of 1. The error then falls like 1 / M. It is larger for very unequal weights, so
    check the result's `correction`.

    Parameters
    ----------
    workload : Workload
        `ClosedLoop` classes only, each with exponential sizes and a `think` time above 0.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    ClosedMeans
        Each class's mean `jobs` at the server and `response_times` in seconds, and the size of the
        `correction` that the second term made.

    Raises
    ------
    NotCoveredError
        If the workload is of another kind, or so far from the limit that a mean is impossible.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import ClosedLoop, Exponential, Workload, limits
    >>> first = ClosedLoop("A", clients=200, size=Exponential(1), think=500)
    >>> work = Workload([first, ClosedLoop("B", clients=300, size=Exponential(0.5), think=250)])
    >>> means = limits.closed_two_term_means(work, [3, 1])
    >>> means.jobs.round(1), means.response_times.round(1)
    (array([ 4. , 14.7]), array([10.1, 12.9]))
    """
    expansion = _expansion(workload, weights)
    first, second = expansion.mean_jobs()
    jobs = first + second
    throughputs = (expansion.clients - jobs) / expansion.think_times
    # By Little's law, a response that takes at least the job's size means this many jobs or more.
    if not ((throughputs > 0) & (jobs >= throughputs * expansion.sizes)).all():
        raise _too_far(expansion)
    correction = (np.abs(second) / np.minimum(first, jobs)).max()
    return ClosedMeans(jobs, jobs / throughputs, float(correction))


@dataclass(frozen=True, eq=False)
class ClosedGaussian(Frozen):
    """The approximate joint law of the jobs at the server, which `closed_gaussian_law` gives.

    The work at the server is the sum of jobs times mean size. It is a Gaussian, cut off at 0. Given
    the work, the jobs lie near the point `work * direction`, and their distance from that point is
    a Gaussian of mean 0 and covariance `work * scatter`.

    Attributes
    ----------
    mean_sizes : ndarray of shape (classes,)
        The mean work in a job, in seconds.
    centre, deviation : float
        The mean and the standard deviation of the work before it is cut off at 0, in seconds.
    direction : ndarray of shape (classes,)
        Each class's jobs per second of work.
    scatter : ndarray of shape (classes, classes)
        The covariance of the jobs given the work, per second of work.

    Examples
    --------
    >>> from queuetune.models import ClosedLoop, Exponential, Workload, limits
    >>> first = ClosedLoop("A", clients=200, size=Exponential(1), think=500)
    >>> work = Workload([first, ClosedLoop("B", clients=300, size=Exponential(0.5), think=250)])
    >>> law = limits.closed_gaussian_law(work, [3, 1])
    >>> law.direction.round(3), round(law.deviation, 1)
    (array([0.308, 1.385]), 14.4)
    """

    mean_sizes: Floats
    centre: float
    deviation: float
    direction: Floats
    scatter: Floats

    @property
    def means(self) -> Floats:
        """The mean number of jobs of each class: the first term of `closed_two_term_means`."""
        works, chances, _ = cut_gaussian(self.centre, self.deviation)
        return chances @ works * self.direction

    @property
    def covariance(self) -> Floats:
        """The covariance of the numbers of jobs, of shape (classes, classes)."""
        works, chances, _ = cut_gaussian(self.centre, self.deviation)
        mean = chances @ works
        along_line = chances @ (works - mean) ** 2 * np.outer(self.direction, self.direction)
        return along_line + mean * self.scatter

    def density(self, jobs: ArrayLike) -> Floats:
        """The approximate probability of each of the given states.

        Parameters
        ----------
        jobs : array_like of shape (classes,) or (states, classes)
            The number of jobs of each class, in one state or in many.

        Returns
        -------
        ndarray of shape () or (states,)
            The density at each state. It is 0 for the empty server, whose probability vanishes
            in the limit.
        """
        from scipy.special import log_ndtr

        states, classes = frozen_floats("jobs", jobs), self.direction.size
        if states.shape[-1:] != (classes,) or not (np.isfinite(states) & (states >= 0)).all():
            raise InputError(f"jobs must hold rows of {classes} numbers of 0 or more.")
        busy = states.any(axis=-1)
        work = np.where(busy, states @ self.mean_sizes, 1.0)
        standard = (work - self.centre) / self.deviation
        along = np.exp(-(standard**2) / 2 - log_ndtr(self.centre / self.deviation))
        along /= self.deviation * np.sqrt(2 * np.pi)
        # `scatter` is singular, as the work is given. Filling in that direction leaves the
        # distances as they are, and the determinant then changes variables from work to jobs.
        filling = 1 / self.direction.sum()
        full = self.scatter + filling * np.outer(self.direction, self.direction)
        away = states - work[..., None] * self.direction
        distances = (away @ np.linalg.inv(full) * away).sum(axis=-1) / work
        volumes = (classes - 1) * np.log(2 * np.pi * work) + np.linalg.slogdet(full)[1]
        return busy * along * np.exp(-(distances + volumes - np.log(filling)) / 2)


def closed_gaussian_law(workload: Workload, weights: PerClass | None = None) -> ClosedGaussian:
    """The approximate joint law of the jobs of many clients who just about fill the server.

    This is the leading term of section 5.3: a Gaussian around a line through the origin. It is for
    the same loads as `closed_two_term_means`, but is much rougher. With M clients in all, the error
    of its means falls only like 1 / sqrt(M).

    Parameters
    ----------
    workload : Workload
        `ClosedLoop` classes only, each with exponential sizes and a `think` time above 0.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    ClosedGaussian
        The law, with the `means`, `covariance` and `density` of the numbers of jobs at the server.

    Raises
    ------
    NotCoveredError
        If the workload is of another kind, or so far from the limit that a class would have more
        jobs than clients.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import ClosedLoop, Exponential, Workload, limits
    >>> first = ClosedLoop("A", clients=200, size=Exponential(1), think=500)
    >>> work = Workload([first, ClosedLoop("B", clients=300, size=Exponential(0.5), think=250)])
    >>> law = limits.closed_gaussian_law(work, [3, 1])
    >>> law.means.round(1).tolist(), round(float(law.density([5, 20])), 4)
    ([3.5, 15.9], 0.0037)
    """
    expansion = _expansion(workload, weights)
    unit, (centre, deviation) = expansion.work_per_level, expansion.level
    direction, scatter = expansion.line / unit, expansion.scatter / unit
    law = ClosedGaussian(expansion.sizes, centre * unit, deviation * unit, direction, scatter)
    if (law.means >= expansion.clients).any():
        raise _too_far(expansion)
    return law


def _expansion(workload: Workload, weights: PerClass | None) -> CriticalExpansion:
    if reason := _closed_refusal(workload):
        raise NotCoveredError(f"This formula does not apply: {reason}. Simulate instead.")
    weights = weight_vector(workload.names, weights)
    urgency = weights / workload.mean_sizes
    if urgency.max() > _MOST_SPREAD * urgency.min():
        raise NotCoveredError(
            "This formula would lose too many digits: the classes' weights over their mean sizes "
            f"are more than {_MOST_SPREAD:.0e} times apart. Bring them closer together."
        )
    clients = np.array([each.clients for each in workload.loops], float)
    think_times = np.array([each.think for each in workload.loops], float)
    return CriticalExpansion(clients, think_times, workload.mean_sizes, weights)


def _closed_refusal(workload: Workload) -> str | None:
    if not isinstance(workload, Workload) or workload.without_loops is not None:
        return "it needs every class to be a ClosedLoop, with clients in place of a rate"
    if restless := [each.name for each in workload.loops if each.think == 0]:
        return f"it needs a think time above 0, and class {restless[0]!r} has none"
    return exponential_refusal(workload)


def _too_far(expansion: CriticalExpansion) -> NotCoveredError:
    return NotCoveredError(
        "This approximation gives an impossible mean here. It needs many clients, weights that are "
        f"not far apart, and a load near 1; these {expansion.clients.sum():,.0f} clients would "
        f"bring a load of {expansion.load:.3g} if they never waited. Simulate instead."
    )
