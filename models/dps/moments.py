"""Moments under DPS: mean response times, the jobs present and the work left in them.

Theorem numbers are those of Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor
sharing".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError
from ..formulas.exact.mean_equations import MeanEquations, exponential_refusal, variance_refusal
from ..formulas.exact.pair_equations import solve_pairs
from ..policies.load import stationary_weights
from ..policies.policy import Policy
from ..support.arrays import Floats, frozen_floats, non_negative_vector
from ..workloads.classes import Workload
from ..workloads.names import PerClass, per_class
from ..workloads.sizes import is_exponential
from . import general
from .phases import MOST_DENSE_PHASES, DensePhases, phase_form, phase_refusal, total_phases

Found = Mapping[str, ArrayLike] | Sequence[ArrayLike] | Floats
"""For each class, a number of jobs or a list with the number in each phase."""

_MOST_PHASES_FOR_SECOND_MOMENTS = 120
# Dense matrix functions lose as many digits as the rates span.
_MOST_DENSE_SPREAD = 1e8


class Estimate(NamedTuple):
    """Computed values, with an estimate of their numerical error.

    Attributes
    ----------
    values : ndarray
        The result. The function that returns it gives its shape and units.
    relative_error : float
        An estimate of the largest relative error among the values; 0 for a direct formula.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> values, error = dps.means(Workload([JobClass("A", 0.5, Exponential(1))]))
    >>> values, error
    (array([2.]), 0.0)
    """

    values: Floats
    relative_error: float


def _dense(workload: Workload, weights: Floats) -> DensePhases | None:
    if (total_phases(workload) or np.inf) > MOST_DENSE_PHASES:
        return None
    phases = DensePhases.of(workload, weights)
    return phases if phases.spread <= _MOST_DENSE_SPREAD else None


def _required_dense(workload: Workload, weights: Floats, most_phases: int) -> DensePhases:
    """For the results that have no other method to fall back on."""
    if (count := total_phases(workload) or 0) > most_phases:
        raise NotCoveredError(
            f"This formula takes up to {most_phases} phases in all, and these sizes have "
            f"{count:,}. Use sizes with fewer phases, or merge similar classes."
        )
    if (phases := _dense(workload, weights)) is None:
        raise NotCoveredError(
            f"This formula would lose too many digits: the queue's fastest and slowest rates are "
            f"more than {_MOST_DENSE_SPREAD:.0e} times apart. Bring the weights or the sizes "
            "closer together, or the load further below 1."
        )
    return phases


def means(workload: Workload, weights: PerClass | None = None) -> Estimate:
    """Each class's mean response time, for any sizes, infinite variance included.

    Exponential sizes (Theorem 8) and phase-type sizes need one linear solve. For others the
    integral equations of Theorem 1 are solved numerically.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    Estimate
        Its `values` are the means in seconds, of shape (classes,).

    Raises
    ------
    OverloadError
        If the load is 1 or more.
    ToleranceError
        If the numerical solution cannot reach a relative error of 1e-4.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> dps.means(work, {"A": 3, "B": 1}).values.round(3)
    array([1.684, 1.211])
    """
    weights = stationary_weights(workload, weights)
    if exponential_refusal(workload) is None:
        return Estimate(MeanEquations.of(workload, Policy()).means(weights), 0.0)
    if np.ptp(weights) == 0:
        return Estimate(workload.mean_sizes / (1 - workload.loads.sum()), 0.0)
    if phases := _dense(workload, weights):
        return Estimate(np.bincount(phases.owners, phases.mean_jobs()) / workload.rates, 0.0)
    return Estimate(*general.refined(workload, weights, general.Solution.means))


def means_given_size(workload: Workload, weights: PerClass | None, sizes: ArrayLike) -> Estimate:
    """The mean response time of a job of a given size, in each class.

    Exponential sizes (Theorem 5) and phase-type sizes have a closed form; others use Theorem 1.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates, and sizes in seconds of work.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    sizes : float or array_like of shape (sizes,)
        The job sizes to ask about, in seconds of work.

    Returns
    -------
    Estimate
        Its `values` are the means in seconds, of shape (classes, sizes).

    Raises
    ------
    OverloadError
        If the load is 1 or more.
    ToleranceError
        If the numerical solution cannot reach a relative error of 1e-4.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> dps.means_given_size(work, [3, 1], [1]).values.round(3)
    array([[1.641],
           [2.382]])
    """
    weights = stationary_weights(workload, weights)
    points = non_negative_vector("sizes", np.atleast_1d(sizes))
    phases = _dense(workload, weights)
    if phases and points.max() * phases.fastest <= _MOST_DENSE_SPREAD:
        return Estimate(np.array([phases.means_given_size(points, g) for g in weights]), 0.0)

    def read(solution: general.Solution) -> Floats:
        return solution.means_given_size(points)

    return Estimate(*general.refined(workload, weights, read, float(points.max())))


def large_job_asymptote(
    workload: Workload, weights: PerClass | None = None
) -> tuple[float, Floats]:
    """The straight line that `means_given_size` nears for large jobs (Theorem 4).

    A large job of size x in class k takes about `slope * x + offsets[k]` seconds on average.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and sizes of finite variance.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    slope : float
        1 / (1 - load), whatever the weights.
    offsets : ndarray of shape (classes,)
        In seconds. The class with the most weight has the lowest.

    Raises
    ------
    NotCoveredError
        If a size has infinite variance.
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> slope, offsets = dps.large_job_asymptote(work, [3, 1])
    >>> slope, offsets.round(3)
    (2.0, array([-1.2  ,  0.533]))
    """
    weights = stationary_weights(workload, weights, variance_refusal)
    slope, moments = 1 / (1 - workload.loads.sum()), workload.rates * workload.second_moments
    return float(slope), (moments.sum() - weights * (moments @ (1 / weights))) * slope**2 / 2


def means_given_jobs(workload: Workload, weights: PerClass | None, found: Found) -> Floats:
    """The mean response time of an arrival of each class that finds the given jobs present.

    This is Theorem 7 for exponential sizes, and its extension to phase-type sizes (section 4.2). A
    phase-type job passes through exponential stages, its phases. The delay that it causes depends
    on the phase that it has reached, so such jobs are counted phase by phase.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and phase-type sizes: `Exponential`, `Erlang`,
        `Hyperexponential`, `ErlangMixture` or `PhaseType`.
    weights : sequence of float, dict of str to float, or None
        Each class's weight, in the order of the classes or by name. `None` means equal weights.
    found : sequence or dict
        The jobs present, without the arrival, in the order of the classes or by name. An entry is a
        number if the class's sizes are exponential or it has no jobs. Otherwise it lists the jobs
        in each phase: an Erlang's stages from first to last, a hyperexponential's branches (less
        any whose mean or probability is 0), or the rows of a `PhaseType`.

    Returns
    -------
    ndarray of shape (classes,)
        The mean response time in seconds, if the arrival is of each class.

    Raises
    ------
    NotCoveredError
        If a size is not phase-type, or the sizes are not all exponential and have over 400 phases.
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    Two jobs of class A delay an arrival more in their first stage than in their last.

    >>> from queuetune.models import Erlang, Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.2, Erlang(1, 2)), JobClass("B", 0.6, Exponential(0.5))])
    >>> dps.means_given_jobs(work, [3, 1], {"A": [2, 0], "B": 1}).round(2)
    array([3.11, 2.87])
    >>> dps.means_given_jobs(work, [3, 1], {"A": [0, 2], "B": 1}).round(2)
    array([2.48, 2.09])
    """
    weights = stationary_weights(workload, weights, phase_refusal)
    if exponential_refusal(workload) is not None:
        phases = _required_dense(workload, weights, MOST_DENSE_PHASES)
        counts = np.concatenate(_jobs_by_phase(workload, found))
        return workload.mean_sizes + phases.delays_given_jobs(counts)
    counts = np.array([each.sum() for each in _jobs_by_phase(workload, found)])
    urgency = weights / workload.mean_sizes
    delay_by_one = weights / (urgency[:, None] + urgency)
    return (workload.mean_sizes + delay_by_one @ counts) / (1 - delay_by_one @ workload.rates)


def _jobs_by_phase(workload: Workload, found: Found) -> list[Floats]:
    """For each class, the checked number of jobs in each of its phases."""
    if isinstance(found, Mapping):
        per_class("count", workload.names, dict.fromkeys(found, 0.0))  # checks the names
        found = [found[name] for name in workload.names]
    if not np.iterable(found) or len(found) != len(workload.names):
        raise InputError(f"found needs one entry for each of the {len(workload.names)} classes.")
    counts = []
    for each, entry in zip(workload.classes, found, strict=True):
        what, phases = f"found[{each.name!r}]", phase_form(each.size).initial.size
        given = non_negative_vector(what, np.atleast_1d(frozen_floats(what, entry)))
        if given.size == 1 and (given[0] == 0 or is_exponential(each.size)):
            given = np.r_[given, np.zeros(phases - 1)]
        if given.size == 1 < phases:
            raise NotCoveredError(
                f"{what} is {entry}, but the answer depends on how far each job has got. Give the "
                f"number of jobs in each phase of that class's size, as a list of {phases}."
            )
        if given.size != phases:
            raise InputError(f"{what} has {given.size} numbers; give {phases}, one for each phase.")
        counts.append(given)
    return counts


def queue_second_moments(workload: Workload, weights: PerClass | None = None) -> Floats:
    """The mean products E[N_j N_k], where N_k is the number of jobs of class k present.

    These are exact, for exponential sizes (section 4.1) and phase-type sizes (section 4.2).
    Subtract the products of the mean numbers of jobs to get the covariances.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and phase-type sizes: `Exponential`, `Erlang`,
        `Hyperexponential`, `ErlangMixture` or `PhaseType`.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    ndarray of shape (classes, classes)
        A symmetric matrix, whose entry (j, k) is E[N_j N_k].

    Raises
    ------
    NotCoveredError
        If a size is not phase-type, or the sizes have more than 120 phases in all.
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Erlang, Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.2, Erlang(1, 2)), JobClass("B", 0.6, Exponential(0.5))])
    >>> dps.queue_second_moments(work, [3, 1]).round(3)
    array([[0.543, 0.483],
           [0.483, 1.776]])
    """
    weights = stationary_weights(workload, weights, phase_refusal)
    if exponential_refusal(workload) is None:
        return _exponential_second_moments(workload, weights)
    phases = _required_dense(workload, weights, _MOST_PHASES_FOR_SECOND_MOMENTS)
    members = phases.owners == np.arange(weights.size)[:, None]
    return members @ phases.job_products() @ members.T


def _exponential_second_moments(workload: Workload, weights: Floats) -> Floats:
    """The equations of section 4.1, which stay accurate however far apart the rates are."""
    rates, times = workload.rates, means(workload, weights).values
    urgency = weights / workload.mean_sizes
    sources = (weights[:, None] + weights) / (urgency[:, None] + urgency) * (times[:, None] + times)
    factorial = np.outer(rates, rates) * solve_pairs(rates * weights, urgency, sources)
    return factorial + np.diag(rates * times)


def unfinished_work(workload: Workload, weights: PerClass | None = None) -> Estimate:
    """The mean work left in the jobs of each class that are present.

    Whatever the weights, these add up to `limits.total_unfinished_work` (Theorem 11). So weights
    can move work from one class's queue to another's, but cannot lessen it.

    Parameters
    ----------
    workload : Workload
        Classes with constant arrival rates and sizes of finite variance.
    weights : sequence of float or dict of str to float, optional
        Each class's weight, in the order of the classes or by name. By default they are equal.

    Returns
    -------
    Estimate
        Its `values` are in seconds of work, of shape (classes,).

    Raises
    ------
    NotCoveredError
        If a size has infinite variance.
    OverloadError
        If the load is 1 or more.
    ToleranceError
        If the numerical solution cannot reach a relative error of 1e-4.

    References
    ----------
    Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor sharing".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, dps
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.6, Exponential(0.5))])
    >>> dps.unfinished_work(work, [3, 1]).values.round(3)
    array([0.337, 0.363])
    """
    weights = stationary_weights(workload, weights, variance_refusal)
    if phases := _dense(workload, weights):
        work = np.bincount(phases.owners, phases.mean_jobs() * phases.remaining)
        return Estimate(work.astype(float), 0.0)
    return Estimate(*general.refined(workload, weights, general.Solution.unfinished_work))
