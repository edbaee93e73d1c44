"""A space in which each point may have a policy of its own: a user's, or a knob's values."""

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from ....models import InputError, Policy
from ...knobs import Knob
from ...knobs.in_force import InForce, in_force, resolve_policy
from ...problem.evaluator import Evaluator
from ...problem.problem import Problem
from ...problem.request import Request, Settled
from ...problem.score import Grade, Score, score_of
from ...problem.spaces import Configuration, Space
from ..walk import steepest

_MOST_POINTS = 2000

Values = tuple[int, ...]


@dataclass(frozen=True)
class KnobValues:
    """The space of a knob that is no weight. A point is its value for each class."""

    knob: Knob
    today: Values

    def starts(self, today: Configuration) -> list[Values]:
        return [self.today, (self.knob.default,) * len(self.today)]

    def neighbours(self, point: Values) -> Iterator[Values]:
        """One class's value moved by 1, 2, 4 or more places among the legal ones."""
        legal = self.knob.legal
        for power, sign in itertools.product(range(len(legal).bit_length()), (-1, 1)):
            for k, value in enumerate(point):
                place = min(max(legal.index(value) + sign * 2**power, 0), len(legal) - 1)
                yield (*point[:k], legal[place], *point[k + 1 :])

    def decode(self, point: Values) -> Configuration:
        """The knob itself says what its values do."""
        return Configuration()


def settle_point(request: Request, space: Space) -> Request:
    """The request at the best point that was found. That is a local optimum, and proves nothing."""
    problems: dict[Policy, Problem] = {}

    @cache
    def score(point: Hashable) -> Score:
        real = _in_force(request, space, point)
        if real.policy not in problems:
            if (variant := request.under(real.policy)).is_overloaded:
                return Score(Grade.OVERLOADS, variant.overload_speed)
            problems[real.policy] = Evaluator.of(variant).problem()
        problem, aim = problems[real.policy], request.under(real.policy).search_aim
        return score_of(problem, real.weights, aim, 1 - request.margin, request.objective)

    weights = request.settled.weights if request.settled else request.today
    today = Configuration(weights, request.cases[0].policy)
    if not (starts := list(itertools.islice(space.starts(today), _MOST_POINTS))):
        raise InputError("The space has no starts; give at least one point to begin from.")
    point = steepest(starts, space.neighbours, score, _MOST_POINTS)
    real = _in_force(request, space, point)
    settled = Settled(point, real.weights, "local", real.settings, real.group_settings)
    return replace(request.under(real.policy), settled=settled)


def _in_force(request: Request, space: Space, point: Any) -> InForce:
    """What a point stands for, as any knob would really run it."""
    base, knob = request.cases[0], request.knob
    weights, policy = space.decode(point)
    if weights is None and request.settled:  # the pools were chosen first, with their weights
        weights = request.settled.weights
    policy = base.policy if policy is None else resolve_policy(policy, knob)
    values = None
    if knob and knob.in_force:
        values = point if isinstance(space, KnobValues) else request.settings_today
    return in_force(
        base.traffic.names, policy, weights, knob, values, request.max_ratio, request.model
    )
