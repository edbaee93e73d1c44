"""The interpolation as a model."""

from __future__ import annotations

from collections.abc import Sequence

from ..evaluation.latencies import Latencies
from ..evaluation.measures import MEAN, percentile_key
from ..evaluation.protocol import CheckedModel, Traits
from ..formulas.exact.mean_equations import variance_refusal
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..workloads.classes import Workload, steady_refusal
from ..workloads.trace import Trace
from .queues import queue_moments
from .system import System, policy_refusal
from .waits import response_percentiles

_MOST_FOR_PERCENTILES = 100
_TRUSTED_RATIO = 4
_TRUSTED_SCV = 10
_TRUSTED_LOAD = 0.7


class Interpolation(CheckedModel):
    """The model that approximates response times from their limits in light and heavy traffic.

    It gives means and percentiles under `dps` and `dros` on one server, for any sizes of finite
    variance. It takes no arguments. A result carries a warning where the method is known to be
    poor: for weights more than 4 to 1 apart, for sizes that vary widely, and for percentiles at a
    load below 0.7.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Workload, interpolation
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> interpolation.Interpolation().evaluate(work, "dps", [3, 1]).means.round(2)
    array([2.14, 7.56])
    """

    name = "interpolation"
    exact = False
    traits = Traits(plain_queue=True, smooth=True)

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Why the model does not cover this question, or `None` if it does."""
        if isinstance(workload, Trace) or workload.period:
            return steady_refusal(workload)
        if len(percentiles) and len(workload.names) > _MOST_FOR_PERCENTILES:
            return f"it gives percentiles for up to {_MOST_FOR_PERCENTILES} classes"
        return policy_refusal(policy) or variance_refusal(workload)

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        """The latencies for a question that `evaluate` has already checked.

        Parameters
        ----------
        workload : Workload
            The classes of jobs.
        policy : Policy
            `dps` or `dros`, on one server.
        weights : ndarray, shape (classes,)
            The weights, scaled so that the smallest is 1.
        percentiles : sequence of float
            The percentiles to give beside the means, each between 0 and 100.

        Returns
        -------
        Latencies
            Each class's approximate response times, in seconds, and any warnings.
        """
        assert isinstance(workload, Workload)
        system = System.of(workload, policy, weights)
        values = {MEAN: queue_moments(workload, policy, weights).mean_jobs / workload.rates}
        if percentiles:
            table = response_percentiles(system, percentiles)
            values.update(zip(map(percentile_key, percentiles), table.T, strict=True))
        weak_spots = {
            f"weights differ by more than {_TRUSTED_RATIO} to 1": weights.max() > _TRUSTED_RATIO,
            f"sizes vary widely (scv above {_TRUSTED_SCV})": _scv(workload) > _TRUSTED_SCV,
            f"percentiles are asked for at a load below {_TRUSTED_LOAD}": (
                bool(percentiles) and system.load < _TRUSTED_LOAD - 1e-9
            ),
        }
        warnings = [
            f"Model {self.name!r} is poor when {condition}: it can be off by tens of percent."
            for condition, holds in weak_spots.items()
            if holds
        ]
        return Latencies(workload.names, values, self.name, warnings=warnings)


def _scv(workload: Workload) -> float:
    """Of the size of an arbitrary job."""
    rates = workload.rates
    return float(rates.sum() * (rates @ workload.second_moments) / workload.loads.sum() ** 2 - 1)
