"""What is minimised while the SLAs hold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, cast

import numpy as np

from ...models import InputError, Latencies
from ...models.errors import require_one_of
from ...models.support.arrays import Floats
from ...models.workloads.classes import arrival_rates
from .problem import Problem

OBJECTIVES = ("headroom", "cost", "gentle", "plain")
ENDLESS = 1e30
"""Stands for the latency of a class that is never served, so that sums stay numbers."""

Custom = Callable[[Latencies], float]
"""A user's own objective: the number to minimise, given every class's latencies."""

Name = Literal["headroom", "cost", "gentle", "plain", "custom"]


@dataclass(frozen=True, eq=False)
class Objective:
    """The largest of some terms. Those of `cost` and `gentle` are linear in the means.

    `costs` has those of each case's classes, per job and second in the system.
    """

    name: Name
    costs: Sequence[Floats] = ()
    custom: Custom | None = None

    @property
    def is_about_targets(self) -> bool:
        """Whether it has no terms of its own, so that its value is the worst ratio to a target."""
        return self.name in ("headroom", "plain")

    def coefficients(self, problem: Problem) -> Floats:
        """A row for each term, and a column for the mean of each class of each case."""
        if self.name == "cost":
            pairs = zip(problem.cases, self.costs, strict=True)
            rates = [costs * arrival_rates(case.workload) for case, costs in pairs]
            return np.concatenate(rates)[None] / len(rates)
        sizes = np.concatenate([case.workload.mean_sizes for case in problem.cases])
        free = [
            np.bincount(case.slas.classes, minlength=case.members.size) == 0
            for case in problem.cases
        ]
        # Where every class has an SLA, all count.
        counted = np.flatnonzero(np.concatenate(free) if any(map(np.any, free)) else sizes >= 0)
        rows = np.zeros((counted.size, sizes.size))
        # Jobs of size 0 have no slowdown.
        rows[range(counted.size), counted] = 1 / np.where(sizes > 0, sizes, np.inf)[counted]
        return rows

    def value(self, problem: Problem, latencies: Sequence[Latencies]) -> float:
        """From each case's latencies."""
        if self.is_about_targets:
            pairs = zip(problem.cases, latencies, strict=True)
            return float(max(case.slas._search_ratios(each).max(initial=0) for case, each in pairs))
        if self.custom is None:
            means = np.minimum(np.concatenate([each.means for each in latencies]), ENDLESS)
            return float((self.coefficients(problem) @ means).max())
        values = [self.custom(each) for each in latencies]
        for value in values:
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The objective returned {value!r}; return one finite number.")
        return float(np.mean(values))


def choose_objective(
    objective: str | Custom | None,
    costs: Sequence[Floats] | None,
    promised: np.ndarray,
    never_rests: bool = False,
    reserves: bool = False,
) -> Objective:
    """`promised` says which classes have an SLA.

    If one that has none `never_rests`, weights hardly change its slowdown, so being gentle to it
    comes to plain weights. They are also the default if the knob `reserves` capacity.
    """
    if callable(objective):
        return Objective("custom", custom=objective)
    has_costs = costs is not None and any(each.any() for each in costs)
    name = objective or ("cost" if has_costs else "headroom" if promised.all() else "gentle")
    require_one_of("objective", name, OBJECTIVES)
    if name == "gentle" and promised.any() and (never_rests or (reserves and not objective)):
        name = "plain"
    if name == "cost" and not has_costs:
        raise InputError("The objective is cost, but no class has a cost above 0; give one a cost.")
    if name in ("headroom", "plain") and not promised.any():
        raise InputError(
            "No class has an SLA, so there is no headroom (room under the targets) to tune for; "
            "give one a target."
        )
    return Objective(cast(Name, name), costs or ())
