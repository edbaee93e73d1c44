"""What a search sees: weights in, ratios of latency to target out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...models import Workload
from ...models.support.arrays import Floats, Integers
from .case import Case
from .forecast import Forecast
from .slas import ROUNDING

# A wait can be 0, where a search on logarithms would see an endless drop.
_LEAST_WAIT_RATIO = 1e-3
_UNKNOWN = 2.0  # stands for the safe ratio of a log that is too busy to tell it


@dataclass(frozen=True, eq=False)
class Problem:
    """Cases that share one set of weights; the first has every class. Rows are their SLAs in turn.

    A point is a vector of log-weights, each from 0 to `span`. The ratios may be guarded: they are
    then all 1 or less just if the guards hold, so any method can aim for those without knowing it.

    Attributes
    ----------
    allowed
        The most that a latency may be, as a share of its target: for all rows, or for each.
    confidence
        The least chance that a log's SLAs all hold in another period; 0 asks for none.
    unit
        What the guarded ratios are divided by.
    """

    cases: tuple[Case, ...]
    max_ratio: float
    allowed: Floats | float = 1.0
    confidence: float = 0.0
    unit: Floats | float = 1.0

    def guarded(self, allowed: Floats | float = 1.0, confidence: float = 0.0) -> Self:
        """With these guards in place of any others. It shares all that the cases have evaluated."""
        return replace(self, allowed=allowed, confidence=confidence, unit=1.0)

    def over(self, unit: Floats | float) -> Self:
        """With every ratio divided by `unit`."""
        return replace(self, unit=self.unit * unit)

    @property
    def real(self) -> "Problem":
        """Itself, unless it is a draft; see `drafts.py`."""
        return self

    @property
    def is_corrected(self) -> bool:
        """Whether it is a draft that has been corrected."""
        return False

    def corrected_at(self, weights: Floats) -> Self:
        """A problem that is true at these weights, as any but a draft is already."""
        return self

    def corrected_like(self, other: "Problem") -> Self:
        """The same, with the corrections of a problem that is much like it."""
        return self

    def forked(self) -> Self:
        """With a copy of its memory, so that searches that run at once cannot sway each other."""
        return replace(self, cases=tuple(case.forked() for case in self.cases))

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
    def is_rough(self) -> bool:
        """Whether it is simulated, so that evaluations are costly and have no useful slopes."""
        return any(case.is_simulated for case in self.cases)

    @property
    def has_derivatives(self) -> bool:
        return all(case.has_derivatives for case in self.cases)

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

    def is_sampled(self, weights: Floats) -> bool:
        """Whether the latencies have intervals."""
        return any(case.latencies(weights).intervals for case in self.cases)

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
        """Each row's latency over its target, raised for any guards."""
        # The forecast comes first, since one replay then serves both guards.
        safe = self._safe_ratios(weights) if self.confidence else 0.0
        return np.maximum(self.plain_ratios(weights) / self.allowed, safe) / self.unit

    def plain_ratios(self, weights: Floats) -> Floats:
        """The same without the guards."""
        ratios = [case.slas._search_ratios(case.latencies(weights)) for case in self.cases]
        return np.clip(np.concatenate(ratios), self._least_ratios, 1e30)

    def ratio_bounds(self, weights: Floats) -> Floats:
        """Where the plain ratios may truly lie, of shape (rows, 2)."""
        return np.vstack([case.slas.ratio_bounds(case.latencies(weights)) for case in self.cases])

    def means(self, weights: Floats) -> Floats:
        """Seconds, for the classes of each case in turn."""
        return np.concatenate([case.latencies(weights).means for case in self.cases])

    def forecasts(self, weights: Floats) -> list[Forecast | None]:
        """Each case's."""
        return [case.forecast(weights) for case in self.cases]

    def _safe_ratios(self, weights: Floats) -> Floats:
        safe = []
        for case, forecast in zip(self.cases, self.forecasts(weights), strict=True):
            # Backlogs that fill the log leave the chance unknown, which more capacity would cure.
            unknown = _UNKNOWN if case.is_too_busy_to_tell else 0.0
            without = np.full(len(case.slas.rows), unknown)
            safe.append(forecast.safe_ratios(self.confidence) if forecast else without)
        return np.concatenate(safe)

    def worst(self, weights: Floats) -> float:
        return float(self.ratios(weights).max(initial=1e-30))

    def holds(self, weights: Floats) -> bool:
        """Whether no ratio is over 1."""
        return self.worst(weights) <= 1 + ROUNDING

    def worst_by_class(self, weights: Floats) -> Floats:
        """0 for a class with no SLA."""
        worst = np.zeros(self.class_count)
        np.maximum.at(worst, self.owners, self.ratios(weights))
        return worst

    def noise(self, weights: Floats) -> float:
        """How far the worst ratio's 95% upper bound lies above it, as a share; at most 0.2."""
        upper = self.ratio_bounds(weights)[:, 1].max(initial=0)
        worst = self.plain_ratios(weights).max(initial=1e-30)
        return float(np.clip(upper / worst - 1, 0, 0.2))

    def room_for_noise(self, weights: Floats) -> Floats:
        """The share of each target to keep free, for sampled figures to pass their final check."""
        room = []
        for case in self.cases:
            latencies = case.latencies(weights)
            ratios = np.clip(case.slas._search_ratios(latencies), 1e-30, 1e30)
            noise = case.slas.ratio_bounds(latencies)[:, 1] / ratios - 1
            # A few replays give a far wider interval than the check will have.
            is_few = latencies.details.get("replays", np.inf) < 5
            room.append(np.clip(noise * (0.5 if is_few else 2), 0, 0.2))
        return np.concatenate(room)

    def chance(self, weights: Floats) -> float | None:
        """That the SLAs hold in another period: the least of any log's; `None` if none tells."""
        return min((each.chance() for each in self.forecasts(weights) if each), default=None)

    def resolution(self, weights: Floats) -> float:
        """The least relative change in a latency that is worth searching for."""
        if self.has_derivatives:
            return 1e-9
        if not self.is_smooth(weights):
            return max(1e-4, self.noise(weights) / 20)
        numerical = any("relative_error" in case.latencies(weights).details for case in self.cases)
        return 2e-5 if numerical else 1e-7
