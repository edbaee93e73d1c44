"""Exact response times, for the policies that have a formula."""

from collections.abc import Sequence

import numpy as np

from .. import dps
from ..dps.phases import total_phases
from ..dps.tails import distribution_refusal
from ..errors import NotCoveredError
from ..latencies import Latencies
from ..measures import MEAN, percentile_key
from ..policy import Policy, as_policy
from ..protocol import CheckedModel, Traits
from ..support.arrays import Floats
from ..workloads.classes import PerClass, Trace, Workload, per_class, steady_refusal, weight_vector
from .mean_equations import MeanEquations, equations_refusal, means_at_rates, variance_refusal
from .permanent import permanent_means, permanent_refusal
from .priorities import equal_sharing_slowdown, priority_means, priority_slopes

_COVERED = ("dps", "dros", "ps", "fcfs", "priority", "priority-np")
_QUICK_PHASES = 100


class Exact(CheckedModel):
    """Latencies under steady Poisson arrivals, with no sampling and no approximation.

    Means: ``dps`` and ``ps`` take any sizes; ``dros``, ``fcfs`` and both priorities any of finite
    variance. On several servers ``ps`` is covered, and the last three with one exponential size for
    all classes. Percentiles: ``dps`` and ``ps`` on one server, with phase-type sizes.
    Beside closed loops that never pause: the means of ``dps`` and ``ps`` on one server.

    A figure that is computed numerically is within 1e-4, with its estimated ``relative_error`` in
    the details; otherwise a `ToleranceError` is raised.
    """

    name = "exact"
    exact = True
    takes_loops = True
    traits = Traits(plain_queue=True, smooth=True, closed_form=True)

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        if isinstance(workload, Trace) or workload.period:
            return steady_refusal(workload)
        if workload.loops:
            return permanent_refusal(workload, policy, percentiles)
        if policy.name not in _COVERED:
            return f"it has no formula for {policy.name}, only for {', '.join(_COVERED)}"
        if len(percentiles):
            if policy.name not in ("dps", "ps") or policy.servers > 1:
                return "it gives percentiles for dps and ps on one server only"
            reason = distribution_refusal(workload)
            return reason and f"for percentiles {reason}"
        if policy.name == "ps" or (policy.name == "dps" and policy.servers == 1):
            return None
        if policy.is_weighted:
            return equations_refusal(workload, policy)
        if policy.servers > 1 and not has_one_exponential_size(workload):
            return f"on several servers {policy.name} needs one exponential size for all classes"
        return variance_refusal(workload)

    def is_quick(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> bool:
        """Whether it covers the question within seconds."""
        if isinstance(workload, Trace) or self.refusal(workload, policy, percentiles):
            return False
        return not len(percentiles) or (total_phases(workload) or 0) <= _QUICK_PHASES

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        assert isinstance(workload, Workload)
        error = 0.0
        if policy.ignores_weights:
            weights = np.ones_like(weights)
        if workload.loops:
            means = permanent_means(workload, policy, weights)
        elif policy.name == "dps" and not workload.is_exponential:
            means, error = dps.means(workload, weights)
        elif policy.is_weighted:
            means = MeanEquations.of(workload, policy).means(weights)
        elif policy.name == "ps":
            means = workload.mean_sizes * equal_sharing_slowdown(
                workload.loads.sum(), policy.servers
            )
        else:
            means = priority_means(workload, policy, weights, workload.rates)
        values = {MEAN: means}
        if percentiles:
            table, tail_error = dps.response_percentiles(workload, weights, percentiles)
            values.update(zip(map(percentile_key, percentiles), table.T, strict=True))
            error = max(error, tail_error)
        details = {"relative_error": error} if error else {}
        return Latencies(workload.names, values, self.name, exact=True, details=details)

    def mean_derivatives(
        self, workload: Workload | Trace, policy: Policy | str, weights: PerClass
    ) -> Floats:
        """Entry (k, j) is d(mean of class k) / d(weight of class j), for ``dps`` and ``dros``.

        Under ``dps``, sizes must be exponential.
        """
        policy = as_policy(policy)
        self.require_covered(workload, policy)
        if not policy.is_weighted:
            raise NotCoveredError(f"The means of {policy.name} do not vary smoothly with weights.")
        if reason := equations_refusal(workload, policy):
            raise NotCoveredError(f"There is no formula for the derivatives: {reason}.")
        scaled = weight_vector(workload.names, weights)
        smallest = per_class("weight", workload.names, weights).min()
        return MeanEquations.of(workload, policy).derivatives(scaled) / smallest

    def means_at_rates(
        self, workload: Workload, policy: Policy, weights: Floats, rates: Floats
    ) -> tuple[Floats, Floats]:
        """See `RateAware`. A class of rate 0 gets the mean of a lone job."""
        if policy.is_strict_order and not self.refusal(workload, policy):
            question = (workload, policy, weights, rates)
            return priority_means(*question), priority_slopes(*question)
        if policy.name not in ("dps", "dros") or equations_refusal(workload, policy):
            raise NotCoveredError(
                "Only strict priority, and the linear system of dps and dros, take many rates "
                "at once."
            )
        return means_at_rates(workload, policy, weights, rates)


def has_one_exponential_size(workload: Workload) -> bool:
    same_mean = np.ptp(workload.mean_sizes) <= 1e-12 * workload.mean_sizes.max()
    return bool(same_mean) and workload.is_exponential
