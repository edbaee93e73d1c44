"""A problem and an objective as one task: keep some rows under their caps, and lower the rest."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...models.support.arrays import Floats
from .objectives import ENDLESS, Objective
from .problem import Problem
from .slas import ROUNDING


@dataclass(frozen=True, eq=False)
class Goal:
    """What a `Search` minimises, over points of log-weights from 0 to `problem.span`.

    The rows are the logarithms of the SLAs' ratios, then of the objective's terms. `allowed` is the
    most that each ratio may be; without it the goal is headroom, and the ratios are the terms.
    """

    problem: Problem
    objective: Objective = field(default_factory=lambda: Objective("headroom"))
    allowed: Floats | None = None

    @cached_property
    def caps(self) -> Floats:
        """For each row; infinite for those whose largest is minimised."""
        if self.allowed is None:
            return np.full(self.problem.owners.size, np.inf)
        terms = 1 if self.objective.custom else len(self.coefficients)
        return np.r_[np.log(self.allowed), np.full(terms, np.inf)]

    @cached_property
    def coefficients(self) -> Floats:
        return self.objective.coefficients(self.problem)

    @cached_property
    def _unit(self) -> float:
        """A custom objective may be negative, so it is scaled in place of taking its logarithm."""
        return abs(self.value(np.ones(self.problem.class_count))) or 1.0

    def value(self, weights: Floats) -> float:
        cases = self.problem.cases
        return self.objective.value(self.problem, [case.latencies(weights) for case in cases])

    def rows(self, point: Floats) -> Floats:
        return self.rows_of(self.problem.weights_at(point))

    def rows_of(self, weights: Floats) -> Floats:
        ratios = np.log(self.problem.ratios(weights))
        if self.allowed is None:
            return ratios
        if self.objective.custom:
            return np.r_[ratios, self.value(weights) / self._unit]
        return np.r_[ratios, np.log(np.maximum(self.coefficients @ self.means(weights), 1e-100))]

    def means(self, weights: Floats) -> Floats:
        means = np.concatenate([case.latencies(weights).means for case in self.problem.cases])
        return np.minimum(means, ENDLESS)

    def score(self, point: Floats) -> tuple[float, float]:
        """How far a cap is passed, and then the level. The smaller pair is the better point."""
        return self.score_of(self.problem.weights_at(point))

    def score_of(self, weights: Floats) -> tuple[float, float]:
        rows = self.rows_of(weights)
        excess = float((rows - self.caps).max(initial=0))
        level = float(rows[np.isinf(self.caps)].max(initial=-1e300))
        return (excess if excess > ROUNDING / 2 else 0.0), level

    def slopes(self, point: Floats, step: float) -> Floats:
        """Derivatives of `rows`: the model's own, or differences over `step`."""
        problem, weights = self.problem, self.problem.weights_at(point)
        if problem.has_derivatives and not self.objective.custom:
            by_case = [case.mean_slopes(weights) for case in problem.cases]
            rows = [
                slopes[case.slas.classes] / _above_zero(case.slas.values(case.latencies(weights)))
                for case, slopes in zip(problem.cases, by_case, strict=True)
            ]
            if self.allowed is not None:
                terms = self.coefficients @ self.means(weights)
                rows.append(self.coefficients @ np.vstack(by_case) / terms[:, None])
            return np.vstack(rows)
        here = self.rows_of(weights)
        slopes = np.zeros((here.size, point.size))
        # Scaling every weight changes nothing, so one column follows from the others.
        implied = int(point.argmin())
        for k in range(point.size):
            if k != implied:
                change = step if point[k] + step <= problem.span else -step
                moved = weights.copy()
                moved[k] *= math.exp(change)
                slopes[:, k] = (self.rows_of(moved) - here) / change
        slopes[:, implied] = -slopes.sum(axis=1)
        return slopes

    def furthest_allowed(self, safe: Floats, wanted: Floats, halvings: int) -> Floats:
        """The best point found on the line from one within the caps to one that may not be."""
        best, low, high = safe, safe, wanted
        trial = wanted
        for _ in range(halvings + 1):
            best = min(best, trial, key=self.score)
            if self.score(trial)[0] == 0 and trial is wanted:
                break
            low, high = (trial, high) if self.score(trial)[0] == 0 else (low, trial)
            trial = (low + high) / 2
        return best


def _above_zero(latencies: Floats) -> Floats:
    """As a column to divide by."""
    return np.maximum(latencies, 1e-100)[:, None]
