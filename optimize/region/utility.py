"""Two results on setting weights, from Altman, Avrachenkov and Ayesta's survey (section 6)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models import InputError, Workload, dps
from ...models.errors import require_positive
from ...models.formulas.exact.mean_equations import exponential_refusal
from ...models.policies.load import stationary_weights
from ...models.support.arrays import Floats, count_vector, non_negative_vector
from ...models.workloads.names import PerClass


class SharingGain(NamedTuple):
    """How many fewer jobs are present on average than under equal sharing; negative if more."""

    jobs_saved: float
    favours_short_jobs: bool


def utility_weights(importance: ArrayLike, alpha: float | None = None) -> Floats:
    """Give the "dps" weights that maximise the total utility of the jobs that are present.

    Without `alpha`, a job of importance w that is served at rate r has the utility w U(r / w), for
    any rising, strictly concave U. The best weights are then the importances. With `alpha` it has
    the utility w r^(1 - alpha) / (1 - alpha), or w ln r if `alpha` is 1, and the best weights are
    w^(1 / alpha). See equation (23) of Altman, Avrachenkov and Ayesta, "A survey on discriminatory
    processor sharing".

    Parameters
    ----------
    importance : array_like of shape (classes,)
        How much a job of each class counts; above 0.
    alpha : float, optional
        The exponent of the alpha-fair utility; above 0. The larger it is, the more nearly equal the
        weights.

    Returns
    -------
    ndarray of shape (classes,)
        The weights, with the smallest as 1.

    Examples
    --------
    >>> from queuetune.optimize import utility_weights
    >>> utility_weights([1, 4]), utility_weights([1, 4], alpha=2)
    (array([1., 4.]), array([1., 2.]))
    """
    values = non_negative_vector("importance", importance)
    values = values / require_positive("The least importance", values.min())
    power = 1.0 if alpha is None else 1 / require_positive("alpha", alpha)
    if power * np.log10(values.max()) > 15:
        raise InputError("These give weights more than 1e15 apart; use strict priority instead.")
    return values**power


def utility_allocation(
    counts: ArrayLike, importance: ArrayLike, alpha: float | None = None
) -> Floats:
    """Give the share of the server that each job gets under the `utility_weights`.

    Parameters
    ----------
    counts : array_like of int, of shape (classes,)
        How many jobs of each class are present; at least one in all.
    importance : array_like of shape (classes,)
        How much a job of each class counts; above 0.
    alpha : float, optional
        The exponent of the alpha-fair utility; above 0. The larger it is, the more nearly equal the
        weights.

    Returns
    -------
    ndarray of shape (classes,)
        The share of one job of each class, from 0 to 1; 0 for a class that has no jobs.

    Examples
    --------
    >>> from queuetune.optimize import utility_allocation
    >>> utility_allocation(counts=[2, 1], importance=[1, 2])
    array([0.25, 0.5 ])
    """
    weights, jobs = utility_weights(importance, alpha), count_vector("counts", counts)
    if jobs.size != weights.size or not jobs.any():
        raise InputError(
            "counts and importance must each have one entry for every class, and some count "
            "must be above 0."
        )
    return weights * (jobs > 0) / (weights @ jobs)


def gain_over_equal_sharing(workload: Workload, weights: PerClass) -> SharingGain:
    """Give how many fewer jobs are present under "dps" weights than under equal sharing.

    The rule in section 6 of Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor
    sharing", is that weights gain if they favour short jobs. For two classes they gain only then.
    For more classes, the survey proves the rule under a further condition.

    Parameters
    ----------
    workload : Workload
        Classes with steady rates and exponential sizes, on one server.
    weights : dict or sequence of float
        A weight for every class, by name or in the order of the classes.

    Returns
    -------
    SharingGain
        A named tuple. `jobs_saved` is the fall in the mean number of jobs present, over all
        classes; it is negative if there are more. `favours_short_jobs` says whether every class has
        at least the weight of each class with a larger mean size.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.optimize import gain_over_equal_sharing
    >>> short, long = JobClass("short", 3, Exponential(0.1)), JobClass("long", 0.4, Exponential(1))
    >>> gain = gain_over_equal_sharing(Workload([short, long]), {"short": 4, "long": 1})
    >>> round(gain.jobs_saved, 2), gain.favours_short_jobs
    (0.38, True)
    """
    vector, sizes = stationary_weights(workload, weights, exponential_refusal), workload.mean_sizes
    saved = workload.rates @ (dps.means(workload).values - dps.means(workload, vector).values)
    ordered = vector[np.lexsort((-vector, sizes))]
    return SharingGain(float(saved), bool((np.diff(ordered) <= 0).all()))
