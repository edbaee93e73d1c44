"""Exact response times, for the policies that have a formula."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import dps
from ...dps.phases import total_phases
from ...dps.tails import distribution_refusal
from ...errors import NotCoveredError
from ...evaluation.latencies import Latencies
from ...evaluation.measures import MEAN, percentile_key
from ...evaluation.protocol import CheckedModel, Traits
from ...policies.policy import Policy, as_policy
from ...support.arrays import Floats
from ...workloads.classes import Workload, steady_refusal
from ...workloads.names import PerClass, per_class, weight_vector
from ...workloads.trace import Trace
from .mean_equations import MeanEquations, equations_refusal, means_at_rates, variance_refusal
from .permanent import permanent_means, permanent_refusal
from .priorities import equal_sharing_slowdown, priority_means, priority_slopes

_COVERED = ("dps", "dros", "ps", "fcfs", "priority", "priority-np")
_QUICK_PHASES = 100


class Exact(CheckedModel):
    """The model that uses formulas: no sampling and no approximation.

    It needs steady Poisson arrivals. `model="auto"` takes it wherever it applies and is quick. It
    covers:

    - Means on one server: "dps" and "ps" with any sizes; "dros", "fcfs", "priority" and
      "priority-np" with any sizes of finite variance.
    - Means on several servers: "ps" with any sizes; "fcfs" and both priorities if all classes have
      the same exponential size.
    - Means beside closed loops that never pause: "dps" and "ps" on one server.
    - Percentiles: "dps" and "ps" on one server, with phase-type sizes. `Exponential`, `Erlang` and
      `Hyperexponential` are of that kind.

    A figure that is computed numerically has a relative error under 1e-4, and the result's
    `details` have an estimate of it as "relative_error". If that accuracy cannot be shown, a
    `ToleranceError` is raised.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.models import Exact, Policy
    >>> Exact().evaluate(work, "dps", {"A": 3, "B": 1}).means.round(4)
    array([2.3457, 4.0741])
    >>> Exact().refusal(work, Policy("wfq"))
    'it has no formula for wfq, only for ...'
    """

    name = "exact"
    exact = True
    takes_loops = True
    traits = Traits(plain_queue=True, smooth=True, closed_form=True)

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Say why no formula covers the question, or give `None` if one does. See `Model`."""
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
        """Say whether a formula covers the question and takes no more than seconds.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Returns
        -------
        bool
            False if the question is refused, or asks for percentiles with more than 100 phases over
            all the classes' sizes.
        """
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
        """Apply the formulas to a checked question. Call `evaluate`, which does the checks.

        Parameters
        ----------
        workload : Workload
            The classes, with steady rates.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Returns
        -------
        Latencies
            Each class's mean response time and percentiles, in seconds.
        """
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
            slowdown = equal_sharing_slowdown(workload.loads.sum(), policy.servers)
            means = workload.mean_sizes * slowdown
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
        """Give how each class's mean response time changes with each weight.

        Parameters
        ----------
        workload : Workload
            The classes, with steady rates.
        policy : Policy or str
            On one server: "dps" with exponential sizes, or "dros" with sizes of finite variance.
        weights : dict or sequence of float
            The weights at which to take the derivatives, by name or in the order of the classes.

        Returns
        -------
        ndarray of shape (classes, classes)
            Entry (k, j) is d(mean of class k) / d(weight of class j), in seconds per unit of
            weight.

        Raises
        ------
        NotCoveredError
            For any other system.

        Examples
        --------
        More weight for A shortens A's mean and lengthens B's.

        >>> from queuetune import Exponential, JobClass, Workload
        >>> from queuetune.models import Exact
        >>> size = Exponential(1)
        >>> work = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
        >>> Exact().mean_derivatives(work, "dps", {"A": 3, "B": 1})[:, 0].round(3)
        array([-0.238,  0.178])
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
        """Give the means, and their slopes, at many sets of arrival rates. See `RateAware`.

        It covers strict priority, "dros", and "dps" with exponential sizes. A class of rate 0 gets
        the mean that a single job of that class would see.
        """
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
