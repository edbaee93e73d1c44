"""The decomposition's means in closed form, for unlimited buffers and a fixed capacity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..evaluation.latencies import Latencies
from ..evaluation.measures import MEAN
from ..evaluation.protocol import CheckedModel, Traits
from ..formulas.exact.mean_equations import exponential_refusal
from ..policies.load import stationary_weights
from ..policies.policy import Policy
from ..support.arrays import Floats, non_negative_vector
from ..workloads.classes import Workload, steady_refusal
from ..workloads.names import PerClass, class_indices, per_class
from ..workloads.trace import Trace

_TRUSTED_RATIO = 2
_TRUSTED_SIZES = 10


def means(workload: Workload, weights: PerClass | None = None) -> Floats:
    """Approximate mean response times under DPS, for any number of classes.

    These are the means of `marginals` in closed form, for unlimited buffers and a fixed capacity.
    They are exact for equal weights, and poor when weights differ by more than about 2 to 1.

    Parameters
    ----------
    workload : Workload
        The classes, with constant rates. Only their mean sizes matter.
    weights : mapping or array_like of shape (classes,), optional
        Each class's weight, by name or in order. By default they are equal.

    Returns
    -------
    ndarray of shape (classes,)
        Seconds.

    Raises
    ------
    OverloadError
        If the load is 1 or more.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, decomposition
    >>> work = Workload([JobClass(name, 0.35, Exponential(1)) for name in ("A", "B")])
    >>> decomposition.means(work, [3, 1]).round(3)
    array([2.556, 5.667])
    """
    weights = stationary_weights(workload, weights)
    loads = workload.loads
    return workload.mean_sizes * (1 + loads @ weights / (weights * (1 - loads.sum())))


def complete_by_conservation(workload: Workload, known: PerClass, name: str) -> Floats:
    """Find one class's mean response time from those of the others, by the conservation law.

    With exponential sizes, the sum over the classes of load times mean response time is the same
    for all weights (4.14). So the answer is exact if the other means are. If those are far too
    high, the answer is held at the class's mean size.

    Parameters
    ----------
    workload : Workload
        The classes, with constant rates and exponential sizes.
    known : mapping or array_like of shape (classes,)
        Every class's mean response time in seconds. The entry of class `name` is not used.
    name : str
        The class whose mean is wanted.

    Returns
    -------
    ndarray of shape (classes,)
        The `known` means in seconds, with that of class `name` replaced.

    Raises
    ------
    NotCoveredError
        If a size is not exponential.
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Cheung, van den Berg and Boucherie, "Decomposing the queue length distribution of
    processor-sharing models into queue lengths of permanent customer queues".

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, decomposition
    >>> work = Workload([JobClass(name, 0.35, Exponential(1)) for name in ("A", "B")])
    >>> decomposition.complete_by_conservation(work, {"A": 2.5, "B": 0}, "B").round(3)
    array([2.5  , 4.167])
    """
    stationary_weights(workload, None, exponential_refusal)
    (k,) = class_indices(workload.names, [name])
    times = np.array(non_negative_vector("known", per_class("mean", workload.names, known)))
    loads, sizes = workload.loads, workload.mean_sizes
    times[k] = 0
    times[k] = max((loads @ sizes / (1 - loads.sum()) - loads @ times) / loads[k], sizes[k])
    return times


@dataclass(frozen=True)
class Decomposition(CheckedModel):
    """The model that gives the decomposition's approximate means, under `dps` on one server.

    It gives no percentiles, and its results carry a warning where it is known to be poor.

    Parameters
    ----------
    improved : bool, default False
        Whether the mean of the class with the least weight comes from the conservation law (4.17).
        That needs exponential sizes.

    Examples
    --------
    >>> from queuetune.models import Decomposition, Exponential, JobClass, Workload
    >>> work = Workload([JobClass(name, 0.25, Exponential(1)) for name in ("A", "B")])
    >>> Decomposition(improved=True).evaluate(work, "dps", [2, 1]).means
    array([1.75, 2.25])
    """

    improved: bool = False

    exact = False
    traits = Traits(plain_queue=True, smooth=True)

    @property
    def name(self) -> str:  # pyright: ignore[reportIncompatibleVariableOverride]
        """`"decomposition"`, or `"decomposition-improved"`."""
        return "decomposition-improved" if self.improved else "decomposition"

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Why this model does not cover the question; `None` if it does."""
        if isinstance(workload, Trace) or workload.period:
            return steady_refusal(workload)
        if policy.name != "dps" or policy.servers > 1:
            return "it covers dps on one server only"
        if len(percentiles):
            return "it has no formula for percentiles"
        return exponential_refusal(workload) if self.improved else None

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        """The means for a question that has been checked. Call `evaluate`, which checks it first.

        Parameters
        ----------
        workload : Workload
            The classes, with constant rates and a load below 1.
        policy : Policy
            `dps` on one server.
        weights : ndarray of shape (classes,)
            The weights, scaled so that the smallest is 1.
        percentiles : sequence of float
            Empty, since this model gives none.

        Returns
        -------
        Latencies
            Each class's approximate mean response time in seconds, with any warnings.
        """
        assert isinstance(workload, Workload)
        times, warnings = means(workload, weights), []
        if weights.max() > _TRUSTED_RATIO:
            warnings.append(
                f"Model {self.name!r} is poor when weights differ by more than {_TRUSTED_RATIO} to "
                "1: a class's mean can be off by tens of percent, or many times over."
            )
        elif weights.max() > 1 and np.ptp(np.log(workload.mean_sizes)) > np.log(_TRUSTED_SIZES):
            warnings.append(
                f"Model {self.name!r} is poor when mean sizes differ by more than {_TRUSTED_SIZES} "
                "to 1: a class's mean can be off by tens of percent."
            )
        if self.improved:
            k = weights.size - 1 - int(weights[::-1].argmin())
            times = complete_by_conservation(workload, times, workload.names[k])
            if times[k] == workload.mean_sizes[k]:
                warnings.append(
                    f"The conservation law leaves class {workload.names[k]!r} less than its own "
                    "mean size, which is shown instead. Use the model 'exact'."
                )
            works = workload.loads * workload.mean_sizes
            if works[k] < works.sum() / 4:
                warnings.append(
                    f"Model {self.name!r} is poor for class {workload.names[k]!r}, which holds "
                    "little of the work and takes all the others' errors."
                )
        return Latencies(workload.names, {MEAN: times}, self.name, warnings=warnings)
