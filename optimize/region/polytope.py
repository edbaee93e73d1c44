"""The mean response times that some scheduler can reach on one server.

Work is conserved, so for every set S of classes

    sum over S of rho_k Y_k  >=  (sum over S of rho_k c_k) / (1 - rho(S)),

with equality when S has strict priority, and always for the set of all classes. Y and c are those
of `MeanEquations`. See Altman, Avrachenkov and Ayesta, "A survey on discriminatory processor
sharing", section 6.1.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...models import InputError, Policy, Workload
from ...models.exact.mean_equations import MeanEquations
from ...models.policy import as_policy
from ...models.support.arrays import Floats, Integers, non_negative_vector
from ...models.workloads.classes import PerClass, class_indices, per_class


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
    """The achievable means of every scheduler that does not know job sizes and never idles.

    Under a `policy` that runs jobs to completion, such as "dros", this is the region of the
    schedulers that do the same, for any sizes. Otherwise it is the region of all of them, and
    sizes must be exponential.
    """

    def __init__(self, workload: Workload, policy: Policy | str = "dps") -> None:
        self.workload = workload
        self.equations = MeanEquations.of(workload, as_policy(policy))

    def bound(self, classes: Iterable[str]) -> float:
        """The least possible sum, over these classes, of load times mean response time."""
        return self._bound(np.unique(np.array(class_indices(self.workload.names, classes), int)))

    def contains(self, means: PerClass, tolerance: float = 1e-9) -> bool:
        """Whether some scheduler gives exactly these means, to a relative `tolerance`."""
        vector = self.mean_vector(means)
        everyone = self.constraint(np.arange(vector.size), vector)
        conserved = abs(everyone.factor - 1) <= tolerance
        return conserved and self.most_violated(vector, tolerance) is None

    def most_violated(self, means: PerClass, tolerance: float = 1e-9) -> Constraint | None:
        """The set furthest below its bound, in O(K^2); `None` if the means can be met or beaten."""
        vector = self.mean_vector(means)
        members, excess = self._largest_excess(vector * (1 + tolerance))
        return self.constraint(members, vector) if excess > 0 else None

    def tightest(self, targets: PerClass) -> Constraint:
        """The set with the largest `factor`: the least worst ratio of mean to target there is.

        A class with no target takes `math.inf`.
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
        """The means under strict priority, first name first, in the order of the classes."""
        ranked = class_indices(self.workload.names, order)
        if sorted(ranked) != list(range(len(self.workload.names))):
            raise InputError(f"The order is {list(order)}; name every class exactly once.")
        loads, constants = self.equations.loads[ranked], self.equations.constants[ranked]
        delays = np.empty(len(ranked))
        delays[ranked] = priority_delays(loads, constants)
        return delays + self.equations.offsets

    def c_mu_order(self, costs: PerClass) -> tuple[str, ...]:
        """The priority order with the least cost: falling cost over mean size."""
        urgency = self._costs(costs) / self.workload.mean_sizes
        return tuple(self.workload.names[k] for k in np.argsort(-urgency, kind="stable"))

    def c_mu_bound(self, costs: PerClass) -> float:
        """The least possible sum of cost times mean jobs present."""
        return float(self._costs(costs) * self.workload.rates @ self.vertex(self.c_mu_order(costs)))

    def least_linear(self, coefficients: Floats, most: Floats) -> Floats:
        """The means, none above `most`, with the least dot product; there must be some.

        This is the greedy rule for a polymatroid within a box: each class in turn, the most urgent
        first, gets the least that leaves room for those after it.
        """
        loads, offsets = self.equations.loads, self.equations.offsets
        limits, delays, so_far = np.array(most), np.empty(loads.size), 0.0
        for k in np.argsort(-coefficients / loads, kind="stable"):
            limits[k] = offsets[k]
            total = self._largest_excess(limits)[1]
            delays[k], so_far = (total - so_far) / loads[k], total
        return delays + offsets

    def mean_vector(self, means: PerClass) -> Floats:
        vector = per_class("mean", self.workload.names, means)
        for k in np.flatnonzero(~(vector > 0)):
            name = self.workload.names[k]
            raise InputError(f"The mean of class {name!r} is {vector[k]}; use a time above 0.")
        return vector

    def constraint(self, members: Integers, means: Floats) -> Constraint:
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
