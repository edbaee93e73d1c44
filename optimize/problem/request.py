"""Everything that `tune` was asked, and how weights are chosen for it at any speed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...models import InputError, MarkovChain, Model, NotCoveredError, Sampled, Simulation, Workload
from ...models.policy import utilisation
from ...models.registry import choose_model
from ...models.support.arrays import Floats
from ..knobs.knob import Knob
from ..search.headroom import has_no_choice, refined_weights
from ..search.least_speed import SpeedNeeded, least_speed
from ..search.legal_values import best_settings, closest_legal_weights, settings_for_goal
from ..search.priority_order import best_ranking, improved_ranking
from ..search.protocol import GradientSearch, Search, choose_search
from .evaluator import Case, Problem
from .goal import Goal
from .objectives import Objective
from .scenarios import Condition
from .slas import ROUNDING

_MOST_TIGHTENINGS = 3


class Choice(NamedTuple):
    weights: Floats
    settings: tuple[int, ...]
    goal: Goal
    search: str


@dataclass(frozen=True, eq=False)
class Question:
    """A speed is that of the base; the other scenarios' speeds move in proportion."""

    conditions: tuple[Condition, ...]
    objective: Objective
    max_ratio: float
    knob: Knob | None
    margin: float
    today: Floats
    search: Search | str
    model: Model | str
    simulation: Simulation
    # One pair for each condition: samples whose size stays the same throughout a search.
    pins: tuple[tuple[Model | str, Simulation], ...] = ()

    @property
    def speed(self) -> float:
        return self.conditions[0].speed

    @property
    def overload_speed(self) -> float:
        """At or below this speed some scenario has no steady state."""
        poisson = (each for each in self.conditions if isinstance(each.workload, Workload))
        loads = (utilisation(each.workload, each.policy) / each.speed for each in poisson)
        return self.speed * max(loads, default=0.0)

    def pinned(self, speed: float) -> Self:
        pins = []
        for each in self.conditions:
            workload = each.workload.at_speed(speed / self.speed * each.speed)
            asked = (workload, each.policy, each.slas.percentiles)
            model, simulation = self.model, self.simulation.pinned(*asked)
            if model not in ("auto", simulation.name):
                model = choose_model(model, *asked, simulation)
                model = model.pinned(*asked) if isinstance(model, Sampled) else model
            pins.append((model, simulation))
        return replace(self, pins=tuple(pins))

    def problem(self, speed: float, for_speed: bool = False) -> Problem:
        cases = []
        activity = f"Trying speed {speed:.4g}" if for_speed else "Searching for weights"
        for each, (name, simulation) in zip(self.conditions, self.pins, strict=True):
            workload = each.workload.at_speed(speed / self.speed * each.speed)
            # A slower server can make a chain huge; "auto" keeps to it only while it is small.
            name = "auto" if for_speed and isinstance(name, MarkovChain) else name
            model = choose_model(name, workload, each.policy, each.slas.percentiles, simulation)
            cases.append(Case(workload, each.policy, each.slas, model, each.members, activity))
        return Problem(tuple(cases), self.max_ratio)

    def roomiest(self, problem: Problem) -> tuple[Floats, str]:
        """The weights with the most headroom, legal or not, and the name of the search."""
        if has_no_choice(problem) or not problem.owners.size:
            return np.ones(problem.class_count), "none"
        if problem.base.policy.rule.weights == "rank":
            return min(best_ranking(problem), self.today, key=problem.worst), "ranking"
        # For another objective these are only a start, so the quicker search will do.
        quick = self.objective.name != "headroom" and self.search == "auto"
        return self._search(Goal(problem), [], GradientSearch() if quick else self.search)

    def choose(self, problem: Problem, roomiest: Floats, search: str) -> Choice:
        """From the weights with the most headroom to those for the objective and the knob."""
        goal, weights, knob = self.goal(problem, roomiest), roomiest, self.knob
        lowers = goal.allowed is not None and problem.worst(roomiest) <= 1 + ROUNDING
        for _ in range(_MOST_TIGHTENINGS * (lowers and not has_no_choice(problem))):
            if problem.base.policy.rule.weights == "rank":
                found = improved_ranking(goal, roomiest)
                weights, search = min(found, roomiest, self.today, key=goal.score_of), "ranking"
            else:
                weights, search = self._search(goal, [roomiest, weights], self.search)
            # A class that now gets less weight is also noisier than it was.
            tighter = self.goal(problem, roomiest, weights)
            if tighter.score_of(weights)[0] <= problem.resolution(weights):
                break
            goal = tighter
        if knob is None:
            return Choice(weights, (), goal, search)
        if lowers:
            seed = None if self.search == "gradient" else self.simulation.seed
            settings = settings_for_goal(goal, knob, weights, roomiest, seed)
        else:
            settings = best_settings(problem, knob, weights, self.margin)
        judge, current = goal if lowers else Goal(problem), knob.nearest(self.today, self.max_ratio)
        if np.allclose(knob.weights(current) / knob.weights(current).min(), self.today):
            settings = min(settings, current, key=lambda each: judge.score_of(knob.weights(each)))
        return Choice(knob.weights(settings), settings, goal, search)

    def goal(self, problem: Problem, roomiest: Floats, near: Floats | None = None) -> Goal:
        """Each SLA keeps the margin, or else the most that there is.

        A sampled answer also needs room to pass its check, by the noise at the weights `near`.
        """
        if self.objective.name == "headroom":
            return Goal(problem)
        near, worst = roomiest if near is None else near, problem.worst(roomiest)
        noise = np.clip(problem.ratio_bounds(near)[:, 1] / problem.ratios(near) - 1, 0, 0.2)
        reachable = problem.ratios(roomiest) if worst <= 1 - self.margin else worst
        return Goal(
            problem, self.objective, np.maximum(1 - np.maximum(self.margin, 2 * noise), reachable)
        )

    def _search(self, goal: Goal, starts: list[Floats], asked: Search | str) -> tuple[Floats, str]:
        problem = goal.problem
        points = [problem.point_of(each) for each in [*starts, self.today, self.today**0]]
        search = choose_search(asked, goal, problem.weights_at(points[0]), self.simulation.seed)
        found = np.asarray(search.minimise(goal, points), dtype=float)
        if found.shape != self.today.shape or not np.ptp(found) <= problem.span + 1e-9:
            raise InputError(
                f"Search {search.name!r} returned {found}; return one log-weight for each class, "
                "from 0 to goal.problem.span."
            )
        return problem.weights_at(min(found, *points, key=goal.score)), search.name

    def speed_needed(
        self, speed: float, problem: Problem, weights: Floats
    ) -> tuple[SpeedNeeded, list[str]]:
        """From `weights` that give the most headroom at one speed. Also any warning."""
        if not problem.owners.size:
            return SpeedNeeded(self.overload_speed, None, problem.base.model.name, weights), []
        knob = self.knob
        legal = knob and (lambda problem, ideal: closest_legal_weights(problem, knob, ideal))
        try:
            first = (speed, problem, weights)
            found = least_speed(
                lambda at: self.problem(at, True), self.overload_speed, first, legal
            )
        except NotCoveredError as error:
            if self.model == self.simulation.name:
                raise
            simulated = replace(self, model=self.simulation.name).pinned(speed)
            found, _ = simulated.speed_needed(speed, simulated.problem(speed, True), weights)
            return found, [f"speed_needed was simulated. At another speed: {error}"]
        return found, []

    def quick_answer(self, start: Floats) -> tuple[Problem, Floats, Choice]:
        """The problem at today's speed, its roomiest weights and the choice, from a near start."""
        problem = self.problem(self.speed)
        roomiest = refined_weights(problem, start)
        return problem, roomiest, replace(self, search="gradient").choose(problem, roomiest, "")
