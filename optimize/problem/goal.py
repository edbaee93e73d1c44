"""A problem and an objective as one task: keep some rows under their caps, and lower the rest."""

from __future__ import annotations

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
    """What a `Search` is asked to minimise. `tune` builds it; a search of your own calls `score`.

    A point is the natural logarithms of the weights, each from 0 to `problem.span`.

    Behind the score is a vector of *rows*. The first are the logarithms of each SLA's ratio of
    latency to target. If there is an objective other than headroom, its terms follow, and the SLAs'
    rows have *caps*. The aim is to keep the capped rows under their caps, and to make the largest
    of the other rows as small as possible.

    Parameters
    ----------
    problem : Problem
        The system and its SLAs. `problem.class_count` is the length of a point, `problem.span` is
        the logarithm of `max_ratio`, and `problem.weights_at(point)` gives a point's weights.
    objective : Objective, optional
        What to minimise; by default headroom, the largest ratio of a latency to its target.
    allowed : ndarray of shape (slas,), optional
        The most that each ratio of latency to target may be. Without it there are no caps, and the
        goal is headroom.

    Examples
    --------
    This search tries 200 random points, and keeps the one with the best score.

    >>> import numpy as np
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> class RandomSearch:
    ...     name = "random"
    ...
    ...     def minimise(self, goal, starts):
    ...         shape = (200, goal.problem.class_count)
    ...         points = np.random.default_rng(0).uniform(0, goal.problem.span, shape)
    ...         return min([*starts, *points], key=goal.score)
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> found = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}}, search=RandomSearch())
    >>> found.status, found.search
    ('met', 'random')
    """

    problem: Problem
    objective: Objective = field(default_factory=lambda: Objective("headroom"))
    allowed: Floats | None = None

    @cached_property
    def caps(self) -> Floats:
        """The most that each row may be; infinite for the rows whose largest is minimised."""
        if self.allowed is None:
            return np.full(self.problem.owners.size, np.inf)
        terms = 1 if self.objective.custom else len(self.coefficients)
        return np.r_[np.log(self.allowed), np.full(terms, np.inf)]

    @cached_property
    def coefficients(self) -> Floats:
        """The matrix that turns `means` into the objective's terms, with a row for each term."""
        return self.objective.coefficients(self.problem)

    @cached_property
    def _unit(self) -> float:
        """A custom objective may be negative, so it is scaled in place of taking its logarithm."""
        return abs(self.value(np.ones(self.problem.class_count))) or 1.0

    def value(self, weights: Floats) -> float:
        """Give the objective itself, with no logarithm taken.

        Parameters
        ----------
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.

        Returns
        -------
        float
            For example, the cost per second, or the largest ratio of a latency to its target.
        """
        if self.objective.name in ("cost", "gentle"):
            return float((self.coefficients @ self.means(weights)).max())
        cases = self.problem.cases
        return self.objective.value(self.problem, [case.latencies(weights) for case in cases])

    def rows(self, point: Floats) -> Floats:
        """Give the rows at a point.

        Parameters
        ----------
        point : ndarray of shape (classes,)
            The natural logarithms of the weights, each from 0 to `problem.span`.

        Returns
        -------
        ndarray of shape (rows,)
            As from `rows_of`.
        """
        return self.rows_of(self.problem.weights_at(point))

    def rows_of(self, weights: Floats) -> Floats:
        """Give the rows at some weights.

        Parameters
        ----------
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.

        Returns
        -------
        ndarray of shape (rows,)
            The logarithm of each SLA's latency over its target; then, if there are caps, the
            logarithms of the objective's terms. An objective of your own may be negative, so it is
            divided by its magnitude at equal weights instead.
        """
        ratios = np.log(self.problem.ratios(weights))
        if self.allowed is None:
            return ratios
        if self.objective.custom:
            return np.r_[ratios, self.value(weights) / self._unit]
        return np.r_[ratios, np.log(np.maximum(self.coefficients @ self.means(weights), 1e-100))]

    def means(self, weights: Floats) -> Floats:
        """Give the mean response times at some weights.

        Parameters
        ----------
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.

        Returns
        -------
        ndarray
            Seconds, for the classes of each scenario in turn. An infinite mean is given as 1e30.
        """
        return np.minimum(self.problem.means(weights), ENDLESS)

    def score(self, point: Floats) -> tuple[float, float]:
        """Judge a point. Of two scores, the smaller tuple is the better.

        Parameters
        ----------
        point : ndarray of shape (classes,)
            The natural logarithms of the weights, each from 0 to `problem.span`.

        Returns
        -------
        excess : float
            How far the worst row is above its cap; 0 if all are within their caps.
        level : float
            The largest of the rows that have no cap.
        """
        return self.score_of(self.problem.weights_at(point))

    def score_of(self, weights: Floats) -> tuple[float, float]:
        """Judge some weights, as `score` judges a point.

        Parameters
        ----------
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.

        Returns
        -------
        tuple of float
            The excess and the level; see `score`.
        """
        rows = self.rows_of(weights)
        excess = float((rows - self.caps).max(initial=0))
        level = float(rows[np.isinf(self.caps)].max(initial=-1e300))
        return (excess if excess > ROUNDING / 2 else 0.0), level

    def slopes(self, point: Floats, step: float) -> Floats:
        """Give the derivatives of the rows at a point.

        Parameters
        ----------
        point : ndarray of shape (classes,)
            The natural logarithms of the weights, each from 0 to `problem.span`.
        step : float
            The step in a log-weight for finite differences. It is not used if the model has
            derivatives of its own and the objective is built in.

        Returns
        -------
        ndarray of shape (rows, classes)
            Entry (i, k) is d(row i) / d(log-weight of class k).
        """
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
        """Move from a point within the caps towards another, as far as the caps allow.

        Parameters
        ----------
        safe : ndarray of shape (classes,)
            A point that is within the caps.
        wanted : ndarray of shape (classes,)
            A point that may not be.
        halvings : int
            How many times to bisect the line between them.

        Returns
        -------
        ndarray of shape (classes,)
            The point with the best score of those tried.
        """
        best, low, high = safe, safe, wanted
        trial = wanted
        for _ in range(halvings + 1):
            best = min(best, trial, key=self.score)
            if self.score(trial)[0] == 0 and trial is wanted:
                break
            low, high = (trial, high) if self.score(trial)[0] == 0 else (low, trial)
            trial = (low + high) / 2
        return best


def with_caps_of_one(goal: Goal) -> Goal:
    """The same goal, on a problem whose ratios are all 1 or less just if it is within its caps."""
    if goal.allowed is None:
        return goal
    return Goal(goal.problem.over(goal.allowed), goal.objective, np.ones(goal.allowed.size))


def _above_zero(latencies: Floats) -> Floats:
    """As a column to divide by."""
    return np.maximum(latencies, 1e-100)[:, None]
