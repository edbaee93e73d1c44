"""Any convex objective of the means, written in cvxpy: over the polytope, then into weights."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ...models import InputError, Policy, ToleranceError, Workload
from ...models.errors import require_between
from ...models.policies.policy import as_policy
from ...models.support.arrays import Floats, frozen_floats
from ...models.support.frozen import Frozen
from ...models.support.shown import Shown
from ...models.workloads.names import class_indices
from ..assessment import by_name
from ..search.methods.minimax import smooth_minimum
from .inversion import UnreachableError, weights_for_means
from .polytope import Polytope

if TYPE_CHECKING:
    import cvxpy

_TOLERANCE = 1e-7  # about what the solver reaches


@dataclass(frozen=True, eq=False, repr=False)
class ConvexOptimum(Frozen, Shown):
    """The best weights for a convex objective. If `status` is "infeasible" the rest is `None`.

    `minimise_convex` returns this. `to_frame()` has a row for each class.

    Attributes
    ----------
    status
        "met"; "infeasible", if no scheduler that cannot see job sizes meets the constraints;
        or "not_found", if no weights
        within `max_ratio` were found that do.
    weights
        By class; the smallest is 1.
    means, value
        At `weights`: the mean response times in seconds, of shape (classes,), and the objective.
    ideal_means, bound
        The optimum over all schedulers that cannot see job sizes, which may need strict priority.
    cuts
        How many of the `Polytope`'s inequalities, one for each set of classes, were needed.

    Examples
    --------
    >>> import cvxpy
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> from queuetune.optimize import minimise_convex
    >>> best = minimise_convex(work, cvxpy.sum, lambda means: [means[0] <= 1])
    >>> best.status  # even served first, A has a mean of 1 / (1 - 0.3)
    'infeasible'
    """

    status: Literal["met", "infeasible", "not_found"]
    cuts: int
    weights: Mapping[str, float] | None = None
    means: Floats | None = None
    value: float | None = None
    ideal_means: Floats | None = None
    bound: float | None = None

    @property
    def gap(self) -> float | None:
        """How far `value` is above `bound`, as a share of its size."""
        if self.value is None or self.bound is None:
            return None
        return (self.value - self.bound) / (abs(self.bound) or 1.0)

    def _headline(self) -> dict[str, Any]:
        return {"status": self.status, "weights": self.weights, "value": self.value}


def minimise_convex(
    workload: Workload,
    objective: Callable[[Any], cvxpy.Expression],
    constraints: Callable[[Any], Sequence[cvxpy.Constraint]] | None = None,
    *,
    policy: Policy | str = "dps",
    max_ratio: float = 1000,
) -> ConvexOptimum:
    """Find the weights that minimise a convex function of the mean response times.

    Parameters
    ----------
    workload : Workload
        Classes with constant rates. Under "dps" their sizes must be exponential.
    objective : callable
        From `means` to a convex cvxpy expression. `means` is a cvxpy vector of shape (classes,),
        the mean response times in seconds.
    constraints : callable, optional
        From `means` to a list of convex cvxpy constraints.
    policy : Policy or str
        "dps" or "dros", on one server.
    max_ratio : float
        The widest ratio of weights that may be returned.

    Returns
    -------
    ConvexOptimum
        The weights, and the best that any scheduler could do without seeing job sizes.

    Examples
    --------
    >>> import cvxpy
    >>> from queuetune.optimize import minimise_convex
    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> size = Exponential(mean=1.0)
    >>> workload = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
    >>> best = minimise_convex(workload, cvxpy.sum_squares)
    >>> best.means.round(3), round(best.weights["A"], 2)
    (array([2.8  , 3.733]), 1.72)
    """
    policy = as_policy(policy)
    if not policy.weighs_every_job:
        raise InputError(f"This covers dps and dros only; use tune for {policy.name}.")
    if not callable(objective) or not (constraints is None or callable(constraints)):
        raise InputError(
            "Give the objective and the constraints as functions of the means, such as "
            "lambda means: [means[0] <= 2]."
        )
    span = np.log(require_between("max_ratio", max_ratio, 1, 1e9))
    polytope = Polytope(workload, policy)
    program = _Program(polytope, objective, constraints)
    ideal, cuts = program.solve()
    if ideal is None:
        return ConvexOptimum("infeasible", cuts)
    bound, equations = program.rows(ideal)[0], polytope.equations
    unit = np.r_[abs(bound) or 1.0, program.constraint_sizes(ideal)]

    def rows(point: Floats) -> Floats:
        return program.rows(equations.means(np.exp(point))) / unit

    def slopes(point: Floats) -> Floats:
        steps = 1e-6 * np.eye(point.size)
        return np.transpose([rows(point + step) - rows(point - step) for step in steps]) / 2e-6

    def score(point: Floats) -> tuple[float, float]:
        level, *excesses = rows(point)
        return max(max(excesses, default=0) - 10 * _TOLERANCE, 0), level

    best = _nearly(polytope, policy, ideal, span)
    if score(best) > (0, bound / unit[0] + 10 * _TOLERANCE):
        caps = np.r_[np.inf, np.zeros(unit.size - 1)]
        best = min(best, smooth_minimum(rows, slopes, caps, best, span, 1e-9), key=score)
    means = frozen_floats("means", equations.means(np.exp(best)))
    return ConvexOptimum(
        "not_found" if score(best)[0] else "met",
        cuts,
        by_name(workload.names, np.exp(best)),
        means,
        float(program.rows(means)[0]),
        frozen_floats("means", ideal),
        float(bound),
    )


def _nearly(polytope: Polytope, policy: Policy, ideal: Floats, span: float) -> Floats:
    """Log-weights for the ideal means, or for the nearest on the way to those of equal weights."""
    inner = polytope.equations.means(np.ones(ideal.size))
    for share in (0, *np.geomspace(1e-6, 0.5, 20)):
        with suppress(UnreachableError):
            means = ideal + share * (inner - ideal)
            if (point := np.log(weights_for_means(polytope.workload, means, policy))).max() <= span:
                return point
    return 0 * ideal


def _solve(problem: cvxpy.Problem) -> None:
    """Clarabel now and then cycles with its usual long steps, so shorter ones are tried next."""
    import cvxpy

    for step in (0.99, 0.8, 0.5):
        with suppress(cvxpy.SolverError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cvxpy.CLARABEL, max_step_fraction=step)
        if problem.status in (cvxpy.OPTIMAL, cvxpy.INFEASIBLE):
            return


class _Program:
    """The user's expressions, in a variable that is 1 at equal weights in any unit of time."""

    def __init__(self, polytope: Polytope, objective: Any, constraints: Any) -> None:
        import cvxpy
        from cvxpy.constraints.nonpos import Inequality
        from cvxpy.constraints.zero import Equality

        self.polytope = polytope
        self.scale = polytope.equations.means(np.ones(len(polytope.workload.names)))
        self.variable = cvxpy.Variable(self.scale.size)
        means = cvxpy.multiply(self.scale, self.variable)
        self.objective = objective(means)
        given = constraints(means) if constraints else []
        self.constraints = [given] if isinstance(given, cvxpy.Constraint) else list(given)
        is_expression = isinstance(self.objective, cvxpy.Expression)
        if not (is_expression and self.objective.is_scalar() and self.objective.is_convex()):
            raise InputError(
                "The objective must return one cvxpy expression that is convex by cvxpy's rules, "
                "such as cvxpy.sum_squares(means)."
            )
        for each in self.constraints:
            plain = isinstance(each, Inequality | Equality)
            if not (plain and each.is_dcp()):
                raise InputError(
                    f"The constraint {each} is not convex; write it like means[0] <= 2."
                )
        used = [each for part in (self.objective, *self.constraints) for each in part.variables()]
        if any(each is not self.variable for each in used):
            raise InputError(
                "Write the objective and constraints in the means alone, with no other variable."
            )

    def rows(self, means: Floats) -> Floats:
        """The objective, then terms that the constraints keep at 0 or less."""
        from cvxpy.constraints.zero import Equality

        self.variable.value = means / self.scale
        rows = [np.ravel(self.objective.value)]
        for each in self.constraints:
            excess = np.ravel(each.expr.value)
            rows += [excess, -excess - 1e-8] if isinstance(each, Equality) else [excess]
        return np.concatenate(rows)

    def constraint_sizes(self, means: Floats) -> Floats:
        """How much each constraint's term moves with the means."""
        here = self.rows(means)
        moves = [self.rows(means + step) - here for step in np.diag(1e-3 * means)]
        sizes = np.abs(moves).sum(axis=0)[1:] / 1e-3
        return np.where(sizes > 0, sizes, 1.0)

    def solve(self) -> tuple[Floats | None, int]:
        """The optimum, if there is one, and the number of cuts."""
        import cvxpy

        names, loads = self.polytope.workload.names, self.polytope.equations.loads

        def row(classes: Sequence[str]) -> Floats:
            members = np.isin(np.arange(loads.size), class_indices(names, classes))
            return members * loads * self.scale / self.polytope.bound(classes)

        cuts: dict[tuple[str, ...], Floats] = {(name,): row([name]) for name in names}
        with np.errstate(all="ignore"):
            size = abs(self.rows(self.scale)[0])
        goal = cvxpy.Minimize(self.objective / (size if 0 < size < np.inf else 1.0))
        while True:
            region = [
                row(names) @ self.variable == 1,
                np.array(list(cuts.values())) @ self.variable >= 1,
            ]
            problem = cvxpy.Problem(goal, [*region, *self.constraints])
            _solve(problem)
            if problem.status == cvxpy.INFEASIBLE:
                return None, len(cuts)
            if problem.status != cvxpy.OPTIMAL:
                raise ToleranceError(
                    f"The convex solver ended with {problem.status or 'an error'}. Scale the "
                    "constraints so that their terms are near 1."
                )
            means = self.scale * np.asarray(self.variable.value)
            violated = self.polytope.most_violated(means, _TOLERANCE)
            if violated is None or violated.classes in cuts:
                return means, len(cuts)
            cuts[violated.classes] = row(violated.classes)
            # The optimum is near a priority order, so the sets along that order save many rounds.
            order = np.argsort(
                (means - self.polytope.equations.offsets) / self.polytope.equations.constants
            )
            for count in range(2, order.size):
                if self.polytope.constraint(np.sort(order[:count]), means).factor > 1 + _TOLERANCE:
                    classes = tuple(names[k] for k in np.sort(order[:count]))
                    cuts[classes] = row(classes)
