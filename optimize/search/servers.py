"""The fewest servers with which settings are found that meet the SLAs."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from ...models import InputError, NotCoveredError, Trace
from ...models.policies.policy import MAX_SERVERS
from ...models.support.arrays import Floats
from ..problem.confidence import raised_for_draws
from ..problem.drafts import MOST_CORRECTIONS
from ..problem.evaluator import Evaluator
from ..problem.problem import Problem
from ..problem.request import Request
from ..problem.slas import ROUNDING
from ..problem.spaces import Configuration
from .capacity import HOPELESS, Axis, least_enough

_FAR_MISS = 1.25  # on a draft; the real problem is never so much better


class _Space(Protocol):
    def refined(self, problem: Problem, start: Floats, enough: float = 0.0) -> Floats: ...

    def rounded(self, problem: Problem, ideal: Floats, enough: float = 0.0) -> Floats: ...


class Sizer(ABC):
    """Tries numbers of servers for a `request`. They keep today's speed."""

    def __init__(self, request: Request) -> None:
        self.request, self.servers = request, request.cases[0].policy.servers

    def allows(self, servers: int) -> object:
        """Whether so many servers are possible."""
        return True

    @abstractmethod
    def ratio_on(self, servers: int) -> float:
        """The least worst ratio that a quick search finds."""

    def is_enough_after_all(self, servers: int) -> bool:
        """Whether a longer search meets the SLAs where the quick one did not."""
        return False

    @abstractmethod
    def configuration_on(self, servers: int) -> Configuration:
        """What was found for so many, if they are enough."""


class WeightSizer(Sizer):
    """Tunes the weights again, for the chance `aim`. Scenarios and pools keep their proportion.

    `today` is the problem on today's servers, and `start` has the most headroom there.
    """

    def __init__(
        self, space: _Space, evaluator: Evaluator, today: Problem, start: Floats, aim: float
    ) -> None:
        super().__init__(evaluator.request)
        self._space, self._evaluator = space, evaluator
        self._today, self._start, self._aim = today, start, aim
        self._weights: dict[int, Floats] = {}

    def ratio_on(self, servers: int) -> float:
        if (problem := self._problem_on(servers)) is None:
            return HOPELESS
        aim = raised_for_draws(self._aim, problem.real.base.policy)
        problem, weights, ratio = problem.corrected_like(self._today), self._start, HOPELESS
        for corrections in range(MOST_CORRECTIONS):
            weights = self._improved(_guarded(problem, weights, aim), weights)
            ratio = _guarded(problem, weights, aim).worst(weights)
            if ratio > (1 + ROUNDING if corrections else _FAR_MISS):
                break
            problem = problem.corrected_at(weights)
            ratio = _guarded(problem, weights, aim).worst(weights)
            if ratio <= 1 + ROUNDING or not problem.is_corrected:
                break
        self._weights[servers] = weights
        self._start = weights if ratio < 2 else self._start
        return ratio

    def configuration_on(self, servers: int) -> Configuration:
        return Configuration(self._weights.get(servers, self._start))

    def _improved(self, problem: Problem, start: Floats) -> Floats:
        if problem.worst_by_class(start).min() <= 1:  # else none can give way
            start = self._space.refined(problem, start, enough=1)
        return self._space.rounded(problem, start, enough=1) if problem.holds(start) else start

    def _problem_on(self, servers: int) -> Problem | None:
        """`None` if they cannot keep up with the work."""
        request, evaluator = self.request, self._evaluator
        if any(servers < len(case.policy.pools) for case in request.cases):
            return None
        if (variant := request.on_servers(servers)).is_overloaded:
            return None
        if servers == self.servers:
            return self._today
        activity = f"Trying {servers:,} server{'s' if servers > 1 else ''}"
        if all(isinstance(case.traffic, Trace) for case in variant.cases):
            return evaluator.draft(
                evaluator.changed(cases=variant.cases).problem(activity=activity)
            )
        if request.cases[0].traits.grows_with_load:
            variant = replace(variant, model="auto")  # which keeps to it only while it is quick
        try:
            problem = Evaluator.of(variant).problem(activity=activity)
        except NotCoveredError:
            if not request.cases[0].traits.plain_queue:
                raise
            problem = Evaluator.of(replace(variant, model="auto")).problem(activity=activity)
        return evaluator.draft(problem)


def _guarded(problem: Problem, weights: Floats, aim: float) -> Problem:
    if aim:
        problem.chance(weights)  # first, since one replay then serves both
    return problem.guarded(1 - problem.room_for_noise(weights) / 2, aim)


def least_servers(sizer: Sizer, is_met: bool | None) -> tuple[int, Configuration] | None:
    """The number and its settings; `None` if none was found.

    `is_met` says whether today's servers are enough, if that is known.
    """
    ratios: dict[int, float] = {}

    def ratio_on(count: float) -> float:
        if (servers := int(count)) not in ratios:
            ratios[servers] = sizer.ratio_on(servers)
            if servers == sizer.servers and is_met is not None:
                ratios[servers] = min(ratios[servers], 1) if is_met else max(ratios[servers], 1.01)
        return ratios[servers]

    least = sizer.servers + 1 if is_met is False else 1
    axis = Axis(sizer.request.busy_servers, least, MAX_SERVERS, allows=sizer.allows)
    with suppress(InputError, ArithmeticError):  # the user's model does not cover so many
        found = least_enough(ratio_on, sizer.servers, axis)
        while found and (
            fewer := next(filter(sizer.allows, range(int(found) - 1, least - 1, -1)), 0)
        ):
            if not sizer.is_enough_after_all(fewer):
                break
            # What that search found may do for fewer still.
            ratios = {count: each for count, each in ratios.items() if count > fewer} | {fewer: 1.0}
            found = least_enough(ratio_on, fewer, axis)
    fewest = min((count for count, each in ratios.items() if each <= 1 + ROUNDING), default=None)
    return None if fewest is None else (fewest, sizer.configuration_on(fewest))
