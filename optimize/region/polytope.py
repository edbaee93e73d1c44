"""The mean response times that some scheduler can reach on one server.

Work is conserved, so for every set S of classes

    sum over S of rho_k Y_k  >=  (sum over S of rho_k c_k) / (1 - rho(S)),

with equality when S has strict priority, and always for the set of all classes. Y and c are those
of `MeanEquations`. See Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor
sharing", section 6.1.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...models import InputError, Policy, Workload
from ...models.formulas.exact.mean_equations import MeanEquations
from ...models.policies.policy import as_policy
from ...models.support.arrays import Floats, Integers, non_negative_vector
from ...models.workloads.names import PerClass, class_indices, per_class


@dataclass(frozen=True)
class Constraint:
    """One set's inequality: the sum of load times mean, `given`, must be `needed` or more."""

    classes: tuple[str, ...]
    needed: float
    given: float

    @property
    def factor(self) -> float:
        """What the set's means must all be multiplied by to reach the bound."""
        return self.needed / self.given


def priority_delays(loads: Floats, constants: Floats) -> Floats:
    """Y under strict priority, for classes that are listed first to last."""
    free_with = 1 - np.cumsum(loads)
    work_above = np.cumsum(loads * constants) - loads * constants
    return (constants + work_above / (free_with + loads)) / free_with


class Polytope:
    """The mean response times within reach of any scheduler that cannot see job sizes.

    It covers the schedulers that do not know job sizes, and never idle while there is work. They
    can move delay between classes but cannot remove it. So for each set of classes, the sum of load
    times mean response time has a lower bound, which is reached when the set has strict priority.
    For the set of all classes the sum always equals its bound. These are the *conservation laws*,
    and the corners of the region are the strict orders of priority.

    Parameters
    ----------
    workload : Workload
        The classes, with steady rates.
    policy : Policy or str, default "dps"
        It says only whether jobs may be interrupted. Under a rule that runs jobs to completion,
        such as "dros", the region is that of all such schedulers, for any sizes of finite variance.
        Otherwise it is that of all such schedulers, and sizes must be exponential.

    Raises
    ------
    NotCoveredError
        For several servers, a trace, rates that vary, or sizes other than the above.

    Examples
    --------
    With strict priority A's mean is 1.43 s, and no weights do better for it. Means of 2 s and 4
    s are out of reach by 6%.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.optimize import Polytope
    >>> region = Polytope(work)
    >>> region.vertex(["A", "B"]).round(2)
    array([1.43, 4.76])
    >>> worst = region.tightest({"A": 2, "B": 4})
    >>> worst.classes, round(worst.factor, 2)
    (('A', 'B'), 1.06)
    """

    def __init__(self, workload: Workload, policy: Policy | str = "dps") -> None:
        self.workload = workload
        self.equations = MeanEquations.of(workload, as_policy(policy))

    def bound(self, classes: Iterable[str]) -> float:
        """Give the least possible sum, over some classes, of load times mean response time.

        Parameters
        ----------
        classes : iterable of str
            The names of the classes in the set.

        Returns
        -------
        float
            The bound, in seconds. A load is arrival rate times mean size.
        """
        return self._bound(np.unique(np.array(class_indices(self.workload.names, classes), int)))

    def contains(self, means: PerClass, tolerance: float = 1e-9) -> bool:
        """Say whether some scheduler gives exactly these means.

        Parameters
        ----------
        means : dict or sequence of float
            A mean response time for every class, in seconds, by name or in the order of the
            classes.
        tolerance : float, default 1e-9
            The relative error that is allowed in the means.

        Returns
        -------
        bool
            It is false for means that are too high, as well as for those that are too low. For
            upper limits, use `most_violated`.
        """
        vector = self.mean_vector(means)
        everyone = self.constraint(np.arange(vector.size), vector)
        conserved = abs(everyone.factor - 1) <= tolerance
        return conserved and self.most_violated(vector, tolerance) is None

    def most_violated(self, means: PerClass, tolerance: float = 1e-9) -> Constraint | None:
        """Find the set of classes whose means fall furthest below their bound.

        The time taken grows with the square of the number of classes, not with the number of sets.

        Parameters
        ----------
        means : dict or sequence of float
            A mean response time for every class, in seconds, by name or in the order of the
            classes.
        tolerance : float, default 1e-9
            The relative error that is allowed in the means.

        Returns
        -------
        Constraint or None
            `None` if some scheduler meets or beats all the means. Otherwise `classes` names the
            set, `given` is its sum of load times mean, `needed` is its bound, and `factor` is
            `needed / given`.
        """
        vector = self.mean_vector(means)
        members, excess = self._largest_excess(vector * (1 + tolerance))
        return self.constraint(members, vector) if excess > 0 else None

    def tightest(self, targets: PerClass) -> Constraint:
        """Find the set of classes whose targets are hardest to meet together.

        Parameters
        ----------
        targets : dict or sequence of float
            An upper limit on every class's mean response time, in seconds. Give `math.inf` for a
            class that has none.

        Returns
        -------
        Constraint
            `classes` names the set. `factor` is the least that such a scheduler can make the worst
            ratio of mean to target, so the targets can be met only if it is 1 or less.
        """
        vector = self.mean_vector(targets)
        if np.isinf(vector).all():
            raise InputError("Every target is infinite; give at least one class a finite one.")
        best = self.constraint(np.flatnonzero(np.isfinite(vector)), vector)
        while True:  # Dinkelbach's method: each round's set has a larger factor than the last
            members, _ = self._largest_excess(vector * best.factor)
            candidate = self.constraint(members, vector)
            if candidate.factor <= best.factor * (1 + 1e-13):
                return best
            best = candidate

    def vertex(self, order: Sequence[str]) -> Floats:
        """Give the mean response times under a strict order of priority.

        Parameters
        ----------
        order : sequence of str
            The name of every class, the most urgent first.

        Returns
        -------
        ndarray of shape (classes,)
            Seconds, in the order of the workload's classes, not that of `order`.
        """
        ranked = class_indices(self.workload.names, order)
        if sorted(ranked) != list(range(len(self.workload.names))):
            raise InputError(f"The order is {list(order)}; name every class exactly once.")
        loads, constants = self.equations.loads[ranked], self.equations.constants[ranked]
        delays = np.empty(len(ranked))
        delays[ranked] = priority_delays(loads, constants)
        return delays + self.equations.offsets

    def c_mu_order(self, costs: PerClass) -> tuple[str, ...]:
        """Give the order of priority with the least total cost of delay.

        This is the c-mu rule: the class with the highest cost divided by mean size goes first.

        Parameters
        ----------
        costs : dict or sequence of float
            For every class, the cost of each second that one job is in the system.

        Returns
        -------
        tuple of str
            The names of the classes, the most urgent first.
        """
        urgency = self._costs(costs) / self.workload.mean_sizes
        return tuple(self.workload.names[k] for k in np.argsort(-urgency, kind="stable"))

    def c_mu_bound(self, costs: PerClass) -> float:
        """Give the cost of `c_mu_order`: the least for a scheduler that cannot see job sizes.

        Parameters
        ----------
        costs : dict or sequence of float
            For every class, the cost of each second that one job is in the system.

        Returns
        -------
        float
            The cost per second: the sum over classes of cost times the mean number of jobs present.
        """
        return float(self._costs(costs) * self.workload.rates @ self.vertex(self.c_mu_order(costs)))

    def least_linear(self, coefficients: Floats, most: Floats) -> Floats:
        """Find the reachable means with the least weighted sum, within upper limits.

        This is the greedy rule for a polymatroid within a box: each class in turn, the most urgent
        first, gets the least that leaves room for those after it.

        Parameters
        ----------
        coefficients : ndarray of shape (classes,)
            What each class's mean is multiplied by in the sum.
        most : ndarray of shape (classes,)
            The upper limit on each mean, in seconds; may be infinite. Some scheduler must be able
            to meet them all. That is not checked here, so ask `most_violated` first.

        Returns
        -------
        ndarray of shape (classes,)
            The mean response times, in seconds.
        """
        loads, offsets = self.equations.loads, self.equations.offsets
        limits, delays, so_far = np.array(most), np.empty(loads.size), 0.0
        for k in np.argsort(-coefficients / loads, kind="stable"):
            limits[k] = offsets[k]
            total = self._largest_excess(limits)[1]
            delays[k], so_far = (total - so_far) / loads[k], total
        return delays + offsets

    def mean_vector(self, means: PerClass) -> Floats:
        """Check that every class has a mean above 0, and put the means in an array.

        Parameters
        ----------
        means : dict or sequence of float
            A mean response time for every class, in seconds, by name or in the order of the
            classes.

        Returns
        -------
        ndarray of shape (classes,)
            Seconds, in the order of the classes.
        """
        vector = per_class("mean", self.workload.names, means)
        for k in np.flatnonzero(~(vector > 0)):
            name = self.workload.names[k]
            raise InputError(f"The mean of class {name!r} is {vector[k]}; use a time above 0.")
        return vector

    def constraint(self, members: Integers, means: Floats) -> Constraint:
        """Set some means against the bound of one set of classes.

        Parameters
        ----------
        members : ndarray of int
            The positions of the set's classes in the workload.
        means : ndarray of shape (classes,)
            The mean response time of every class, in seconds.

        Returns
        -------
        Constraint
            `classes` names the set, `given` is its sum of load times mean, `needed` is its bound,
            and `factor` is `needed / given`.
        """
        given = float(self.equations.loads[members] @ means[members])
        return Constraint(
            tuple(self.workload.names[k] for k in members), self._bound(members), given
        )

    def _costs(self, costs: PerClass) -> Floats:
        return non_negative_vector("costs", per_class("cost", self.workload.names, costs))

    def _bound(self, members: Integers) -> float:
        loads = self.equations.loads[members]
        delay = loads @ self.equations.constants[members] / (1 - loads.sum())
        return float(delay + loads @ self.equations.offsets[members])

    def _largest_excess(self, means: Floats) -> tuple[Integers, float]:
        """Drop the class with the most slack, one at a time; the worst set is among those left.

        No single sort finds it, since a class's slack depends on the load of the set.
        """
        members = np.flatnonzero(np.isfinite(means))
        loads, constants = self.equations.loads, self.equations.constants
        delays = means - self.equations.offsets
        worst, largest = members, -np.inf
        while members.size:
            kept = loads[members]
            slack = delays[members] - constants[members] / (1 - kept.sum())
            if (excess := -float(kept @ slack)) > largest:
                worst, largest = members, excess
            members = members[np.arange(members.size) != slack.argmax()]
        return worst, largest
