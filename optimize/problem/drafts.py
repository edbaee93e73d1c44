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

MOST_CORRECTIONS = 3
"""How often one search is run again on a corrected draft."""

CLOSE_CALL = 0.05
"""So near a worst ratio of 1, a draft's error could decide the verdict."""

FAR_MISS = 1.25
"""No correction mends a worst ratio above this, nor holds where the targets are met."""

_LEAST_SURPRISE = 0.01


class _Error(NamedTuple):
    """Some figures of the real problem and of the draft, at the same weights."""

    real: Floats
    draft: Floats

    def mended(self, figures: Floats, slowness: float) -> Floats:
        """A delay that the draft lacks is added. One that it overstates is scaled down.

        The `figures` are for servers that are `slowness` times as slow.
        """
        real, draft = (np.clip(each, 1e-30, 1e30) for each in self)
        return np.where(real > draft, figures + slowness * (real - draft), figures * (real / draft))


@dataclass(frozen=True, eq=False)
class _Anchor:
    """Weights at which the real problem is evaluated, once something is asked about them."""

    real: Problem
    draft: Problem
    weights: Floats
    _mended: dict[Forecast, Forecast] = field(default_factory=dict, init=False)

    @cached_property
    def of_ratios(self) -> _Error:
        self.real.forecasts(self.weights)  # first, since one replay then serves both
        return _Error(self.real.plain_ratios(self.weights), self.draft.plain_ratios(self.weights))

    @cached_property
    def of_means(self) -> _Error:
        return _Error(self.real.means(self.weights), self.draft.means(self.weights))

    @cached_property
    def room_for_noise(self) -> Floats:
        self.real.forecasts(self.weights)
        return self.real.room_for_noise(self.weights)

    def mended(self, index: int, forecast: Forecast, slowness: float) -> Forecast:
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
            mended = replace(forecast, ratios=error.mended(forecast.ratios, slowness))
            self._mended[forecast] = real if forecast is draft else mended
        return self._mended[forecast]


@dataclass(frozen=True, eq=False)
class Draft(Problem):
    """Its `cases` are the quick ones. Until it is first corrected, it gives their figures.

    Attributes
    ----------
    real_cases, brief_cases
        The first anchor is evaluated in full, which shows the noise. Under run queues, the others
        take fewer replays.
    anchors, in_full
        Those that correct it, and those that show its noise.
    """

    real_cases: tuple[Case, ...] = ()
    brief_cases: tuple[Case, ...] = ()
    anchors: tuple[_Anchor, ...] = ()
    in_full: tuple[_Anchor, ...] = ()

    @property
    def real(self) -> Problem:
        return Problem(self.real_cases, self.max_ratio, self.allowed, self.confidence, self.unit)

    @property
    def is_corrected(self) -> bool:
        return bool(self.anchors)

    def corrected_at(self, weights: Floats) -> Self:
        real = self.brief_cases if self.in_full else self.real_cases
        anchor = _Anchor(
            Problem(real, self.max_ratio), Problem(self.cases, self.max_ratio), weights
        )
        own = [each for each in self.anchors if each.draft.base.workload is self.base.workload]
        own = [each for each in own if each.draft.base.policy == self.base.policy]
        in_full = (anchor, *self.in_full) if real == self.real_cases else self.in_full
        return replace(self, anchors=(*own, anchor), in_full=in_full)

    def corrected_like(self, other: Problem) -> Self:
        if not isinstance(other, Draft):
            return self
        return replace(self, anchors=other.anchors, in_full=other.in_full)

    def forked(self) -> Self:
        copies = {case: case.forked() for case in (*self.real_cases, *self.brief_cases)}
        real, brief = (tuple(map(copies.get, each)) for each in (self.real_cases, self.brief_cases))
        return replace(super().forked(), real_cases=real, brief_cases=brief)

    @property
    def _slowness(self) -> float:
        """Against the speed of the anchors, which all have the same."""
        return self.anchors[0].draft.base.speed / self.base.speed

    def is_sampled(self, weights: Floats) -> bool:
        return True

    def plain_ratios(self, weights: Floats) -> Floats:
        ratios, anchor = super().plain_ratios(weights), _nearest(self.anchors, weights)
        return (
            np.minimum(anchor.of_ratios.mended(ratios, self._slowness), 1e30) if anchor else ratios
        )

    def means(self, weights: Floats) -> Floats:
        means, anchor = super().means(weights), _nearest(self.anchors, weights)
        return anchor.of_means.mended(means, self._slowness) if anchor else means

    def forecasts(self, weights: Floats) -> list[Forecast | None]:
        forecasts, anchor = super().forecasts(weights), _nearest(self.anchors, weights)
        if anchor is None:
            return forecasts
        return [
            each and anchor.mended(index, each, self._slowness)
            for index, each in enumerate(forecasts)
        ]

    def ratio_bounds(self, weights: Floats) -> Floats:
        if (anchor := _nearest(self.in_full, weights)) is None:
            return super().ratio_bounds(weights)
        scale = self.plain_ratios(weights) / anchor.of_ratios.real
        return anchor.real.ratio_bounds(anchor.weights) * scale[:, None]

    def room_for_noise(self, weights: Floats) -> Floats:
        anchor = _nearest(self.in_full, weights)
        return anchor.room_for_noise if anchor else super().room_for_noise(weights)


def _nearest(anchors: tuple[_Anchor, ...], weights: Floats) -> _Anchor | None:
    if len(anchors) <= 1:
        return anchors[0] if anchors else None
    distances = np.log(np.array([each.weights for each in anchors]) / weights).var(axis=1)
    return anchors[int(distances.argmin())]


def drafted(problem: Problem) -> Problem:
    """A `Draft` of it; or itself, if it has no quicker form."""
    cases = tuple(map(quicker, problem.cases))
    if cases == problem.cases:
        return problem
    brief = tuple(briefer(each) if each.policy.has_run_queues else each for each in problem.cases)
    return Draft(cases, problem.max_ratio, real_cases=problem.cases, brief_cases=brief)


def is_surprise(expected: float, problem: Problem, weights: Floats) -> bool:
    """Whether the worst ratio differs from the one `expected` by more than its noise."""
    error = abs(problem.worst(weights) / expected - 1)
    return error > max(_LEAST_SURPRISE, problem.noise(weights) / 4)


def quicker(case: Case) -> Case:
    """The case in a form that is quicker to evaluate; or itself, if it has none."""
    if not (case.is_simulated and case.policy.has_run_queues):
        return briefer(case)
    ideal = replace(case, policy=with_run_queues(case.policy, False))
    return ideal.serving(case.workload, case.speed, case.model, case.activity)


def briefer(case: Case) -> Case:
    """With a third of the replays, and no intervals, if it is a log whose policy draws."""
    model, is_drawn = case.model, case.policy.is_random and not case.traffic.loops
    if not (case.is_replay and is_drawn and isinstance(model, Simulation)) or model._is_brief:
        return case
    return case.serving(case.workload, case.speed, replace(model, _is_brief=True), case.activity)
