"""How good a layout is, and how many replays it took to tell."""

import logging
import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....models import InputError, Simulation, Trace, Workload, sample_trace
from ....models.policies.load import utilisation
from ....models.policies.policy import undivided
from ....models.simulation.doubts import STARVED
from ....models.support.arrays import Floats
from ....models.workloads.names import weight_vector
from ...problem.case import Case
from ...problem.confidence import raised_for_draws
from ...problem.evaluator import Evaluator
from ...problem.goal import Goal
from ...problem.guarded import Guarded
from ...problem.layouts import Layout, Layouts
from ...problem.problem import Problem
from ...problem.request import Request
from ...problem.slas import ROUNDING
from ..replays.guards import room_for_noise

_SAMPLE_JOBS = (60_000, 300_000)
_SAMPLED_OF_RAREST, _SAMPLED_CYCLES = 5000, 10
_TIE_BREAK = 0.005  # how much the other ratios count beside the worst, to find a way off a plateau
_REPLAYS_IF_RANDOM = 3

log = logging.getLogger("queuetune")


class Grade(IntEnum):
    """The first guard that a layout fails."""

    ENOUGH = 0
    LACKS_MARGIN = 1
    LACKS_CHANCE = 2
    MISSES = 3
    OVERLOADS = 4


class Score(NamedTuple):
    """The smaller is the better. `level` is the worst ratio at its grade, or else the objective.

    `needy` is the class with the worst ratio.
    """

    grade: Grade
    level: float
    needy: int = 0


@dataclass
class Meter:
    """The replays that the searches of one answer have used."""

    replays: int = 0


class Question(NamedTuple):
    """The request at the speed to search at; and the same with a short log in place of any rates.

    A search tries its layouts on the `rough` one, and checks the few that it likes on the `real`.
    Those checks share the `samples`.
    """

    space: Layouts
    real: Request
    rough: Request
    samples: Evaluator
    meter: Meter

    @classmethod
    def of(cls, request: Request, space: Layouts, speed: float) -> "Question":
        """At that `speed` of the base."""
        cases = tuple(
            replace(
                case, traffic=case.traffic.at_speed(case.speed * speed / request.speed), speed=1
            )
            for case in request.cases
        )
        real = in_one_pool(replace(request, cases=cases))
        cases = real.cases
        if request.model not in ("auto", Simulation.name):
            return cls(space, real, real, Evaluator.of(real), Meter())
        rough = real = replace(real, model=Simulation.name)
        if not all(case.is_replay for case in cases):
            sampled = tuple(_as_log(case, request.simulation) for case in cases)
            simulation = replace(request.simulation, jobs=None)
            rough = replace(real, cases=sampled, simulation=simulation, confidence=0)
        return cls(space, real, rough, Evaluator.of(real), Meter())

    def on(self, threads: int) -> "Question":
        """With that many in the base. A scenario keeps its proportion."""
        real = self.real.on_servers(threads)
        is_own = self.rough is self.real
        return self._replace(real=real, rough=real if is_own else self.rough.on_servers(threads))


def in_one_pool(request: Request) -> Request:
    """With every case's threads in one plain pool, which keeps up whenever any layout does."""
    cases = (replace(case, policy=undivided(case.policy)) for case in request.cases)
    return replace(request, cases=tuple(cases))


def _as_log(case: Case, simulation: Simulation) -> Case:
    if not isinstance(workload := case.traffic, Workload) or not workload.rates.any():
        return case
    rate = workload.rates.sum()
    wanted = max(
        _SAMPLED_OF_RAREST * rate / workload.rates[workload.rates > 0].min(),
        _SAMPLED_CYCLES * rate * (workload.period or 0),
    )
    jobs = min(round(np.clip(wanted, *_SAMPLE_JOBS), -3), simulation.jobs or math.inf)
    try:
        return replace(case, traffic=sample_trace(workload, int(jobs), simulation.seed))
    except InputError:  # a class is too rare to show up
        return case


class Judge:
    """For one number of threads. It wants the chance `aim`, and the share `margin` in reserve.

    A search gives up after `patience` replays that gain nothing. One that `is_wary` asks more of
    several pools: of many layouts that only just reach a chance, the one found was probably lucky.
    """

    def __init__(
        self,
        question: Question,
        aim: float,
        margin: float,
        patience: int = 100,
        is_wary: bool = False,
    ) -> None:
        self.patience, self._is_wary = patience, is_wary
        self.question, self.space, self.meter = question, question.space, question.meter
        self.threads = question.real.cases[0].policy.servers
        self.scores: dict[Layout, Score] = {}
        self._aim, self._margin = aim, margin
        self._checked: dict[Layout, Score] = {}
        self._expects_to_meet = False

    def score(self, layout: Layout) -> Score:
        """A quick one, for a tidy layout. It is remembered."""
        if layout not in self.scores:
            rough = self.question.rough
            aim = self._aim if rough is self.question.real else 0
            self.scores[layout] = self._judged(rough, layout, aim, is_check=False)
        return self.scores[layout]

    def checked(self, layout: Layout) -> Score:
        """On other random numbers, since a search flatters the layouts that were lucky."""
        real, quick = self.question.real, self.score(layout)
        if self.question.rough is real and not self._policy_is_random(layout):
            return quick
        if layout not in self._checked:
            self._checked[layout] = self._judged(real, layout, self._aim, is_check=True)
        return self._checked[layout]

    def is_enough(self, layout: Layout) -> bool:
        """Whether it keeps every guard, in the check too."""
        return self.score(layout).grade == Grade.ENOUGH == self.checked(layout).grade

    def problem(self, layout: Layout) -> Problem:
        """The quick one, for a search among its weights."""
        return Evaluator.of(self.question.rough.at_point(layout)).problem(activity="")

    def _policy_is_random(self, layout: Layout) -> bool:
        policy = self.space.decode(layout).policy
        return policy is not None and policy.is_random

    def _judged(self, request: Request, layout: Layout, aim: float, is_check: bool) -> Score:
        if any(case.policy.servers < len(layout.pools) for case in request.cases):
            return Score(Grade.OVERLOADS, math.inf)
        variant = request.at_point(layout)
        if load := max(map(_overload, variant.cases)):
            return Score(Grade.OVERLOADS, load)
        log.info(f"Trying pools on {self.threads:,} threads: {self.meter.replays:,} replays so far")
        evaluator = Evaluator.of(variant)
        if is_check and variant.model == Simulation.name:
            evaluator = replace(self.question.samples, request=variant)
        problem = evaluator.problem(activity="")
        if is_check:
            problem = replace(problem, cases=tuple(map(_with_other_draws, problem.cases)))
        weights = weight_vector(self.space.names, layout.weights or None)
        if aim and self._is_wary and len(layout.pools) > 1:
            aim += (1 - aim) / 2
        aim = raised_for_draws(aim, variant.cases[0].policy)
        score = self._graded(request, problem, weights, aim)
        self.meter.replays += replays_in(problem, is_check)
        return score

    def _graded(self, request: Request, problem: Problem, weights: Floats, aim: float) -> Score:
        if aim and self._expects_to_meet:
            problem.chance(weights)  # first, since one replay then serves both
        ratios = problem.ratios(weights)
        room = room_for_noise(problem, weights) / 2
        self._expects_to_meet |= bool((ratios <= 1 + ROUNDING).all())
        if any(STARVED in case.latencies(weights).details for case in problem.cases):
            return Score(Grade.OVERLOADS, 1.0)
        guards = {
            Grade.MISSES: Guarded.of(problem, 1 - room, 0),
            Grade.LACKS_CHANCE: Guarded.of(problem, 1 - room, aim),
            Grade.LACKS_MARGIN: Guarded.of(problem, 1 - np.maximum(room, self._margin), aim),
        }
        for grade, guarded in guards.items():
            if (ratios := guarded.ratios(weights)).max(initial=0) > 1 + ROUNDING:
                return Score(grade, _level(ratios), int(problem.owners[ratios.argmax()]))
        needy = int(problem.owners[ratios.argmax()]) if ratios.size else 0
        if request.objective.is_about_targets:
            return Score(Grade.ENOUGH, _level(ratios), needy)
        return Score(Grade.ENOUGH, Goal(problem, request.objective).value(weights), needy)


def replays_in(problem: Problem, is_check: bool = False) -> int:
    """That its base has used. The many replays of a very short log count as a few."""
    most = 10 if is_check else _REPLAYS_IF_RANDOM
    return sum(
        min(int(each.details.get("replays", 1)), most) for each in problem.base.seen.values()
    )


def _level(ratios: Floats) -> float:
    return float(ratios.max() + _TIE_BREAK * ratios.mean())


def _overload(case: Case) -> float:
    """The load if it is 1 or more, else 0. A log may end in a backlog, but not for its layout."""
    load = utilisation(case.workload, case.policy)
    is_inevitable = case.workload.loads.sum() >= case.policy.servers
    if isinstance(case.workload, Trace) and is_inevitable:
        return 0.0
    return load if load >= 1 - 1e-12 else 0.0


def _with_other_draws(case: Case) -> Case:
    """Neither those of the search, nor those that will confirm its answer."""
    if case.is_replay and isinstance(case.model, Simulation):
        return replace(case, model=case.model.fresh().fresh())
    return case
