"""How low an objective could go under any scheduler that cannot see job sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models import NotCoveredError
from ...models.evaluation.latencies import json_number
from ...models.support.arrays import Floats
from ..problem.goal import Goal
from ..problem.slas import ROUNDING
from .polytope import Polytope

_MOST_FOR_IDEAL = 200  # the greedy rule takes the cube of the classes


@dataclass(frozen=True)
class Achieved:
    """An objective's value at the chosen weights and at today's; `None` in overload.

    Attributes
    ----------
    bound
        The least that any scheduler can reach that does not know job sizes and, if the policy runs
        jobs to completion, does so too. For `cost` it is that of the c-mu rule, which ignores the
        SLAs. `None` outside the assumptions of `Polytope`, and with a model of your own.
    bound_with_slas
        The same among schedulers that keep the mean SLAs, with the margin; `None` if the answer
        misses them.
    """

    name: str
    value: float | None
    before: float | None
    bound: float | None = None
    bound_with_slas: float | None = None

    @property
    def gap(self) -> float | None:
        """How far `value` is above `bound`, as a share of it."""
        return self.value / self.bound - 1 if self.bound and self.value is not None else None

    def to_dict(self) -> dict[str, Any]:
        figures = {**vars(self), "gap": self.gap}
        return {k: json_number(v) if isinstance(v, float) else v for k, v in figures.items()}


def _polytope(goal: Goal, index: int = 0) -> Polytope | None:
    case = goal.problem.cases[index]
    if not case.traits.plain_queue or case.shielded:
        return None
    try:
        return Polytope(case.workload, case.policy)  # pyright: ignore[reportArgumentType]
    except NotCoveredError:
        return None


def lower_bounds(goal: Goal) -> tuple[float | None, float | None]:
    """`Achieved.bound` and `bound_with_slas`. Each scenario may have a scheduler of its own."""
    name, cases = goal.objective.name, goal.problem.cases
    polytopes = [each for index in range(len(cases)) if (each := _polytope(goal, index))]
    if name == "custom" or len(polytopes) < len(cases):
        return None, None
    if goal.objective.is_about_targets:
        pairs = zip(polytopes, (case.slas.mean_targets() for case in cases), strict=True)
        factors = [each.tightest(means).factor for each, means in pairs if np.isfinite(means).any()]
        least = max(factors, default=None)
        return least, least
    ideals = [ideal_means(goal, index) for index in range(len(cases))]
    known = [each for each in ideals if each is not None]
    tight = None
    if len(known) == len(cases):
        tight = float((goal.coefficients @ np.concatenate(known)).max())
    if name == "gentle":
        return tight, tight
    pairs = zip(polytopes, goal.objective.costs, strict=True)
    return float(np.mean([each.c_mu_bound(costs) for each, costs in pairs])), tight


def ideal_means(goal: Goal, index: int = 0) -> Floats | None:
    """The best means in one case's polytope under the caps; `None` if there are none."""
    cases, polytope = goal.problem.cases, _polytope(goal, index)
    case, earlier = cases[index], cases[:index]
    if polytope is None or goal.allowed is None or case.members.size > _MOST_FOR_IDEAL:
        return None
    allowed = goal.allowed[sum(len(each.slas.rows) for each in earlier) :][: len(case.slas.rows)]
    most = case.slas.mean_targets(allowed * (1 + ROUNDING), case.workload.mean_sizes)
    if polytope.most_violated(most, 0):
        return None
    columns = goal.coefficients[:, sum(each.members.size for each in earlier) :][:, : most.size]
    if goal.objective.name == "cost":
        return polytope.least_linear(columns[0], most)
    slowdowns = columns.max(axis=0)

    def limits(level: float) -> Floats:
        return np.minimum(most, level / np.maximum(slowdowns, 1e-200))

    low, high = 0.0, 2.0
    while polytope.most_violated(limits(high), 0) and high < 1e30:
        low, high = high, 4 * high
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if polytope.most_violated(limits(middle), 0) else (low, middle)
    return polytope.least_linear(slowdowns, np.where(limits(high) < 1e100, limits(high), np.inf))
