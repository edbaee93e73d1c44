"""What a search sees: weights in, ratios of latency to target out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models import (
    Differentiable,
    NotCoveredError,
    Workload,
)
from ...models.support.arrays import Floats, Integers
from .case import Case

# A wait can be 0, where a search on logarithms would see an endless drop.
_LEAST_WAIT_RATIO = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """Cases that share one set of weights; the first has every class. Rows are their SLAs in turn.

    A point is a vector of log-weights, each from 0 to `span`.
    """

    cases: tuple[Case, ...]
    max_ratio: float

    @property
    def base(self) -> Case:
        return self.cases[0]

    @property
    def class_count(self) -> int:
        return self.base.members.size

    @property
    def span(self) -> float:
        return math.log(self.max_ratio)

    @cached_property
    def owners(self) -> Integers:
        """The class of each row."""
        return np.concatenate([case.members[case.slas.classes] for case in self.cases])

    @property
    def has_replays(self) -> bool:
        """Whether some case is a log that the simulator replays."""
        return any(case.is_replay for case in self.cases)

    @property
    def wants_few_steps(self) -> bool:
        """Whether its evaluations are rough and costly, as those of a log are."""
        return any(case.is_replay or case.is_costly for case in self.cases)

    @cached_property
    def has_derivatives(self) -> bool:
        for case in self.cases:
            are_means = all(each.follows_from_mean for each in case.slas.measures)
            if not (are_means and isinstance(case.model, Differentiable)) or case.is_overloaded:
                return False
            try:
                case.mean_slopes(np.ones(self.class_count))
            except NotCoveredError:
                return False
        return True

    def is_formula(self, weights: Floats) -> bool:
        """Whether latencies are exact to rounding, and cost no more as the load nears 1."""
        return self.has_derivatives or all(
            case.traits.closed_form and not case.latencies(weights).details for case in self.cases
        )

    def is_smooth(self, weights: Floats) -> bool:
        """False for samples and logs, whose latencies move in small jumps."""
        return self.has_derivatives or all(
            isinstance(case.workload, Workload) and not case.latencies(weights).intervals
            for case in self.cases
        )

    @cached_property
    def _least_ratios(self) -> Floats:
        of_responses = np.concatenate([case.slas.of_responses for case in self.cases])
        return np.where(of_responses, 1e-30, _LEAST_WAIT_RATIO)

    def weights_at(self, point: Floats) -> Floats:
        spread = point - point.min()
        return np.where(spread >= self.span - 1e-12, self.max_ratio, np.exp(spread))

    def point_of(self, weights: Floats) -> Floats:
        """Ratios beyond `max_ratio` are shrunk to fit."""
        point = np.log(weights / weights.min())
        return point * min(1, self.span / max(point.max(), 1e-300))

    def ratios(self, weights: Floats) -> Floats:
        ratios = [case.slas._search_ratios(case.latencies(weights)) for case in self.cases]
        return np.clip(np.concatenate(ratios), self._least_ratios, 1e30)

    def ratio_bounds(self, weights: Floats) -> Floats:
        return np.vstack([case.slas.ratio_bounds(case.latencies(weights)) for case in self.cases])

    def worst(self, weights: Floats) -> float:
        return float(self.ratios(weights).max(initial=1e-30))

    def worst_by_class(self, weights: Floats) -> Floats:
        """0 for a class with no SLA."""
        worst = np.zeros(self.class_count)
        np.maximum.at(worst, self.owners, self.ratios(weights))
        return worst

    def noise(self, weights: Floats) -> float:
        """How far the worst ratio's 95% upper bound lies above it, as a share; at most 0.2."""
        upper = self.ratio_bounds(weights)[:, 1].max(initial=0)
        return min(max(float(upper) / self.worst(weights) - 1, 0.0), 0.2)

    def chance(self, weights: Floats) -> float | None:
        """That the SLAs hold in another period: the least of any log's; `None` if none tells."""
        forecasts = [case.forecast(weights) for case in self.cases]
        return min((each.chance() for each in forecasts if each), default=None)

    def resolution(self, weights: Floats) -> float:
        """The least relative change in a latency that is worth searching for."""
        if self.has_derivatives:
            return 1e-9
        if not self.is_smooth(weights):
            return max(1e-4, self.noise(weights) / 20)
        numerical = any("relative_error" in case.latencies(weights).details for case in self.cases)
        return 2e-5 if numerical else 1e-7
