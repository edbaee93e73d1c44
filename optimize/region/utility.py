"""Two results on setting weights, from Altman, Avrachenkov and Ayesta's survey (section 6)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models import InputError, Workload, dps
from ...models.errors import require_positive
from ...models.exact.mean_equations import exponential_refusal
from ...models.load import stationary_weights
from ...models.support.arrays import Floats, count_vector, non_negative_vector
from ...models.workloads.classes import PerClass


class SharingGain(NamedTuple):
    """How many fewer jobs are present on average than under equal sharing; negative if more."""

    jobs_saved: float
    favours_short_jobs: bool


def utility_weights(importance: ArrayLike, alpha: float | None = None) -> Floats:
    """The DPS weights, smallest 1, that maximise the total utility of the jobs present (23).

    A job of importance w that is served at rate r has utility w U(r / w), for any rising, strictly
    concave U. With `alpha` it has w r^(1 - alpha) / (1 - alpha) instead, or w ln r at 1.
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
    """The share of the server that each job then gets, by class, given `counts` of jobs present."""
    weights, jobs = utility_weights(importance, alpha), count_vector("counts", counts)
    if jobs.size != weights.size or not jobs.any():
        raise InputError("Give one count for each importance, and at least one job.")
    return weights * (jobs > 0) / (weights @ jobs)


def gain_over_equal_sharing(workload: Workload, weights: PerClass) -> SharingGain:
    """For exponential sizes under DPS.

    The survey's rule is that weights gain if no class has less weight than one of larger jobs. For
    two classes that is also needed; for more, it proves it under a further condition.
    """
    vector, sizes = stationary_weights(workload, weights, exponential_refusal), workload.mean_sizes
    saved = workload.rates @ (dps.means(workload).values - dps.means(workload, vector).values)
    ordered = vector[np.lexsort((-vector, sizes))]
    return SharingGain(float(saved), bool((np.diff(ordered) <= 0).all()))
