"""A quick draft of a costly problem, which a few evaluations of the real one correct.

Linux's run queues are slow to simulate, and a policy that draws needs several replays. The draft
shares the cores ideally, and takes a third of the replays. Its error changes little with the
weights, so the error at the nearest weights that were really evaluated is added to its figures.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...models import Simulation
from ...models.policies.policy import with_run_queues
from ...models.support.arrays import Floats
from .case import Case
from .confidence import DEFAULT_AIM
from .forecast import Forecast
from .problem import Problem


class _Error(NamedTuple):
    """Some figures of the real problem and of the draft, at the same weights."""

    real: Floats
    draft: Floats

    def mended(self, figures: Floats) -> Floats:
        """A delay that the draft lacks is added. One that it overstates is scaled down."""
        real, draft = (np.clip(each, 1e-30, 1e30) for each in self)
        return np.where(real > draft, figures + (real - draft), figures * (real / draft))


@dataclass(frozen=True, eq=False)
class _Anchor:
    """Weights at which the real problem is evaluated, once something is asked about them."""

    real: Problem
    draft: Problem
    weights: Floats
    _mended: dict[Forecast, Forecast] = field(default_factory=dict, init=False)

    @cached_property
    def of_ratios(self) -> _Error:
        return _Error(self.real.plain_ratios(self.weights), self.draft.plain_ratios(self.weights))

    @cached_property
    def of_means(self) -> _Error:
        return _Error(self.real.means(self.weights), self.draft.means(self.weights))

    def mended(self, index: int, forecast: Forecast) -> Forecast:
        """A forecast of the draft's case at `index`. Its error is taken in the worse periods."""
        if forecast not in self._mended:
            real, draft = (
                each.cases[index].forecast(self.weights) for each in (self.real, self.draft)
            )
            if real is None or draft is None:
                return forecast
            error = _Error(
                *(
                    np.quantile(each.ratios, DEFAULT_AIM, axis=1, keepdims=True)
                    for each in (real, draft)
                )
            )
            mended = replace(forecast, ratios=error.mended(forecast.ratios))
            self._mended[forecast] = real if forecast is draft else mended
        return self._mended[forecast]


@dataclass(frozen=True, eq=False)
class Draft(Problem):
    """Its `cases` are the quick ones. Until it is first corrected, it gives their figures."""

    real_cases: tuple[Case, ...] = ()
    anchors: tuple[_Anchor, ...] = ()

    @property
    def real(self) -> Problem:
        return Problem(self.real_cases, self.max_ratio, self.allowed, self.confidence, self.unit)

    @property
    def is_corrected(self) -> bool:
        return bool(self.anchors)

    def corrected_at(self, weights: Floats) -> Self:
        own = [each for each in self.anchors if each.real.base.workload is self.real.base.workload]
        anchor = _Anchor(self.real, Problem(self.cases, self.max_ratio), weights)
        return replace(self, anchors=(*own, anchor))

    def corrected_like(self, other: Problem) -> Self:
        return replace(self, anchors=other.anchors) if isinstance(other, Draft) else self

    def forked(self) -> Self:
        return replace(super().forked(), real_cases=self.real.forked().cases)

    def _nearest(self, weights: Floats) -> _Anchor | None:
        return min(
            self.anchors, key=lambda each: np.log(each.weights / weights).std(), default=None
        )

    def is_sampled(self, weights: Floats) -> bool:
        return True

    def plain_ratios(self, weights: Floats) -> Floats:
        ratios, anchor = super().plain_ratios(weights), self._nearest(weights)
        return np.minimum(anchor.of_ratios.mended(ratios), 1e30) if anchor else ratios

    def means(self, weights: Floats) -> Floats:
        means, anchor = super().means(weights), self._nearest(weights)
        return anchor.of_means.mended(means) if anchor else means

    def forecasts(self, weights: Floats) -> list[Forecast | None]:
        forecasts, anchor = super().forecasts(weights), self._nearest(weights)
        if anchor is None:
            return forecasts
        return [each and anchor.mended(index, each) for index, each in enumerate(forecasts)]

    def ratio_bounds(self, weights: Floats) -> Floats:
        if (anchor := self._nearest(weights)) is None:
            return super().ratio_bounds(weights)
        scale = self.plain_ratios(weights) / anchor.of_ratios.real
        return anchor.real.ratio_bounds(anchor.weights) * scale[:, None]

    def room_for_noise(self, weights: Floats) -> Floats:
        anchor = self._nearest(weights)
        return (
            anchor.real.room_for_noise(anchor.weights)
            if anchor
            else super().room_for_noise(weights)
        )


def drafted(problem: Problem) -> Problem:
    """A `Draft` of it; or itself, if it has no quicker form."""
    cases = tuple(map(quicker, problem.cases))
    if cases == problem.cases:
        return problem
    return Draft(cases, problem.max_ratio, real_cases=problem.cases)


def quicker(case: Case) -> Case:
    """The case in a form that is quicker to evaluate; or itself, if it has none."""
    if type(model := case.model) is not Simulation:
        return case
    if case.policy.has_run_queues:
        ideal = replace(case, policy=with_run_queues(case.policy, False))
        return ideal.serving(case.workload, case.speed, model, case.activity)
    if case.is_replay and case.policy.is_random and not case.traffic.loops:
        return case.serving(
            case.workload, case.speed, replace(model, _is_brief=True), case.activity
        )
    return case
