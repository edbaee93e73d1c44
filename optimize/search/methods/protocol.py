"""The seam between a goal and the methods that search it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ....models import InputError
from ....models.errors import require_one_of
from ....models.support.arrays import Floats
from ...problem.goal import Goal
from . import constrained, headroom
from .balance import balanced, best_spread
from .tpe import OptunaSearch

SEARCHES = ("auto", "gradient", "optuna")
_FEW_CLASSES = 5
_MOST_FOR_TRIALS = 50  # classes; beyond, a few dozen trials find nothing


@runtime_checkable
class Search(Protocol):
    """The shape of a method that chooses weights. Pass any such object to `tune` as `search=`.

    `tune` checks what it returns, and does not use an answer that is worse than a starting point.
    `Goal` has an example.
    """

    @property
    def name(self) -> str:
        """What results call the method."""
        ...

    def minimise(self, goal: Goal, starts: Sequence[Floats]) -> Floats:
        """Find a point with as low a `goal.score` as possible.

        Parameters
        ----------
        goal : Goal
            What to minimise. A point is the natural logarithms of the weights.
        starts : sequence of ndarray of shape (classes,)
            One or more points to begin from.

        Returns
        -------
        ndarray of shape (classes,)
            The best point found, with every entry from 0 to `goal.problem.span`.
        """
        ...


@dataclass(frozen=True)
class GradientSearch:
    """A search that follows gradients, with SciPy's optimisers. It is `search="gradient"`.

    It uses the model's own derivatives if there are any, and otherwise finite differences. It is
    quick, but finds only a local optimum.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> from queuetune.optimize import GradientSearch
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}}, search=GradientSearch()).status
    'met'
    """

    name = "gradient"

    def minimise(self, goal: Goal, starts: Sequence[Floats]) -> Floats:
        """Find log-weights with a low `goal.score`, going downhill from `starts`. See `Search`."""
        if goal.allowed is None:
            return headroom.best_point(goal.problem, starts)
        return constrained.best_point(goal, starts)


@dataclass(frozen=True)
class _GradientThenOptuna:
    """Gradients find the valley of a rough goal in far fewer trials; Optuna searches its floor."""

    seed: int

    name = "gradient+optuna"

    def minimise(self, goal: Goal, starts: Sequence[Floats]) -> Floats:
        point = GradientSearch().minimise(goal, starts)
        count = goal.problem.class_count
        if count > _MOST_FOR_TRIALS:
            return point
        if goal.objective.custom:
            return OptunaSearch(100 + 10 * min(count, 20), self.seed).minimise(goal, [point])
        return OptunaSearch(12 + 2 * min(count, 10), self.seed, 0.3).minimise(goal, [point])


@dataclass(frozen=True)
class StepSearch:
    """For a log or a simulation: every weight moves in each round, at one evaluation."""

    rounds: int = 22

    name = "steps"

    def minimise(self, goal: Goal, starts: Sequence[Floats]) -> Floats:
        problem, start = goal.problem, min(starts, key=goal.score)
        if goal.allowed is None:
            weights = balanced(problem, problem.weights_at(start), self.rounds)
            # A percentile can even fall as its class loses weight, which no balance would find.
            if problem.class_count <= _FEW_CLASSES and self.rounds >= StepSearch.rounds:
                weights = best_spread(problem, weights, problem.worst)
            return problem.point_of(weights)
        return constrained.stepped(goal, start, self.rounds)


def checked_search(search: Search | str) -> Search | str:
    if isinstance(search, str):
        require_one_of("search", search, SEARCHES)
    elif not isinstance(search, Search):
        raise InputError(f"{search!r} is not a search; it needs name and minimise.")
    return search


def choose_search(search: Search | str, goal: Goal, weights: Floats, seed: int) -> Search:
    if not isinstance(search, str):
        return search
    if search == "optuna":
        return OptunaSearch(seed=seed)
    problem = goal.problem
    if search == "auto" and problem.is_rough and not goal.objective.custom:
        return StepSearch()
    known = all(case.traits.smooth for case in problem.cases)
    smooth = problem.has_derivatives or (known and problem.is_smooth(weights))
    if search == "gradient" or (smooth and not goal.objective.custom):
        return GradientSearch()
    return _GradientThenOptuna(seed)
