"""How good a layout is, and how many replays it took to tell."""

import logging
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .....models import InputError, Simulation, Trace, Workload, sample_trace
from .....models.policies.load import utilisation
from .....models.policies.policy import undivided
from .....models.workloads.names import weight_vector
from ....problem.case import Case
from ....problem.confidence import raised_for_draws
from ....problem.drafts import quicker
from ....problem.evaluator import Evaluator
from ....problem.layouts import Layout, Layouts
from ....problem.problem import Problem
from ....problem.request import Request
from ....problem.score import Grade, Score, score_of

_SAMPLE_JOBS = (60_000, 300_000)
_MOST_COUNTED = (3, 10)  # replays of one layout, in a search and in a check
_SAMPLED_OF_RAREST, _SAMPLED_CYCLES = 5000, 10
_TIE_BREAK = 0.005  # how much the other ratios count beside the worst, to find a way off a plateau

log = logging.getLogger("queuetune")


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
            self.scores[layout] = self._judged(layout, aim, is_check=False)
        return self.scores[layout]

    def checked(self, layout: Layout) -> Score:
        """On other random numbers, since a search flatters the layouts that were lucky."""
        real, quick = self.question.real, self.score(layout)
        is_sampled = self.space.policy_of(layout).is_random or real.cases[0].traffic.loops
        if self.question.rough is real and not is_sampled:
            return quick
        if layout not in self._checked:
            self._checked[layout] = self._judged(layout, self._aim, is_check=True)
        return self._checked[layout]

    def is_enough(self, layout: Layout) -> bool:
        """Whether it keeps every guard, in the check too."""
        return self.score(layout).grade == Grade.ENOUGH == self.checked(layout).grade

    def problem(self, layout: Layout) -> Problem:
        """The quick one."""
        variant = self.question.rough.under(self.space.policy_of(layout))
        problem = Evaluator.of(variant).problem(activity="")
        return replace(problem, cases=tuple(map(quicker, problem.cases)))

    def _check(self, layout: Layout) -> Problem:
        variant = self.question.real.under(self.space.policy_of(layout))
        evaluator = Evaluator.of(variant)
        if variant.model == Simulation.name:
            evaluator = replace(self.question.samples, request=variant)
        problem = evaluator.problem(activity="")
        return replace(problem, cases=tuple(map(_with_other_draws, problem.cases)))

    def _judged(self, layout: Layout, aim: float, is_check: bool) -> Score:
        request = self.question.real if is_check else self.question.rough
        if any(case.policy.servers < len(layout.pools) for case in request.cases):
            return Score(Grade.OVERLOADS, math.inf)
        policy = self.space.policy_of(layout)
        if load := max(map(_overload, request.under(policy).cases)):
            return Score(Grade.OVERLOADS, load)
        log.info(f"Trying pools on {self.threads:,} threads: {self.meter.replays:,} replays so far")
        problem = self._check(layout) if is_check else self.problem(layout)
        weights = weight_vector(self.space.names, layout.weights or None)
        if aim and self._is_wary and len(layout.pools) > 1:
            aim += (1 - aim) / 2
        if (aim := raised_for_draws(aim, policy)) and self._expects_to_meet:
            problem.chance(weights)  # first, since one replay then serves both
        score = score_of(
            problem, weights, aim, 1 - self._margin, request.objective, tie_break=_TIE_BREAK
        )
        self._expects_to_meet |= score.grade < Grade.MISSES
        self.meter.replays += replays_in(problem, is_check)
        return score


def replays_in(problem: Problem, is_check: bool = False) -> int:
    """That its base has used. The many replays of a very short log count as a few."""
    most = _MOST_COUNTED[is_check]
    return sum(
        min(int(each.details.get("replays", 1)), most) for each in problem.base.seen.values()
    )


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
        return replace(
            case, model=case.model.fresh().fresh().pinned(case.workload, case.policy, ())
        )
    return case
