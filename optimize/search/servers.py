"""The fewest servers with which settings are found that meet the SLAs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...models import InputError, NotCoveredError, Trace
from ...models.policies.policy import MAX_SERVERS
from ...models.support.arrays import Floats
from ..problem.confidence import raised_for_draws
from ..problem.drafts import CLOSE_CALL, FAR_MISS, Draft
from ..problem.evaluator import Evaluator
from ..problem.problem import Problem
from ..problem.score import passing
from ..problem.slas import ROUNDING
from ..problem.spaces import Configuration
from .capacity import HOPELESS, Axis, least_enough

Improve = Callable[[Problem, Floats], Floats]


class Sizer:
    """Tunes again on each number of servers, by `improve`, for the chance `aim`.

    Servers keep today's speed, and scenarios and pools keep their proportion. `today` is the
    problem on today's servers, and `start` has the most headroom there.
    """

    def __init__(
        self, improve: Improve, evaluator: Evaluator, today: Problem, start: Floats, aim: float
    ) -> None:
        self.request, self.servers = evaluator.request, evaluator.request.cases[0].policy.servers
        self._improve, self._evaluator = improve, evaluator
        self._today, self._start, self._aim = today, start, aim
        self._weights: dict[int, Floats] = {}

    def allows(self, servers: int) -> object:
        """Whether so many servers are possible."""
        return True

    def is_enough_after_all(self, servers: int) -> bool:
        """Whether a longer search meets the SLAs where the quick one did not."""
        return False

    def ratio_on(self, servers: int) -> float:
        """The least worst ratio that a quick search finds."""
        if (problem := self._problem_on(servers)) is None:
            return HOPELESS
        aim = raised_for_draws(self._aim, problem.real.base.policy)

        def improved(at: Problem, start: Floats) -> tuple[Floats, float]:
            found = self._improve(passing(at, start, aim), start)
            return found, passing(at, found, aim).worst(found)

        weights, ratio = improved(problem, self._start)
        if isinstance(problem, Draft) and ratio < FAR_MISS:
            start = weights
            weights, ratio = improved(problem := problem.corrected_at(start), start)
            if ratio < 1 + CLOSE_CALL and not (np.array_equal(weights, start) and ratio <= 1):
                weights, ratio = improved(problem.real, weights)
        self._weights[servers] = weights
        self._start = weights if ratio < 2 else self._start
        return ratio

    def configuration_on(self, servers: int) -> Configuration:
        """What was found for so many, if they are enough."""
        return Configuration(self._weights.get(servers, self._start))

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
        while found:
            fewer = next(filter(sizer.allows, range(int(found) - 1, least - 1, -1)), None)
            if fewer is None or not sizer.is_enough_after_all(fewer):
                break
            # What that search found may do for fewer still.
            ratios = {count: each for count, each in ratios.items() if count > fewer} | {fewer: 1.0}
            found = least_enough(ratio_on, fewer, axis)
    fewest = min((count for count, each in ratios.items() if each <= 1 + ROUNDING), default=None)
    return None if fewest is None else (fewest, sizer.configuration_on(fewest))
