"""A problem whose targets must hold with room to spare, and in the periods after a log."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...models.support.arrays import Floats
from .case import Case
from .problem import Problem

_UNKNOWN = 2.0


@dataclass(frozen=True, eq=False)
class Guarded(Problem):
    """Its ratios are all 1 or less just if both guards hold, so any search can work on it.

    Attributes
    ----------
    allowed
        The most that a latency may be, as a share of its target: for all rows, or for each.
    confidence
        The least chance that a log's SLAs all hold in another period; 0 asks for none.
    unit
        Every ratio is divided by it.
    """

    allowed: Floats | float = 1.0
    confidence: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, problem: Problem, allowed: Floats | float, confidence: float) -> Self:
        """It shares the problem's cases, and so all that they have evaluated."""
        return cls(problem.cases, problem.max_ratio, allowed, confidence)

    def loosened(self, factor: float) -> Self:
        """With every ratio divided by `factor`."""
        return replace(self, unit=self.unit * factor)

    def ratios(self, weights: Floats) -> Floats:
        if not self.confidence:
            return super().ratios(weights) / self.allowed / self.unit
        # The forecast comes first, since one replay then serves both guards.
        safe = np.concatenate([self._safe_ratios(case, weights) for case in self.cases])
        return np.maximum(super().ratios(weights) / self.allowed, safe) / self.unit

    def _safe_ratios(self, case: Case, weights: Floats) -> Floats:
        if forecast := case.forecast(weights):
            return forecast.safe_ratios(self.confidence)
        # Backlogs that fill the log leave the chance unknown, which more capacity would cure.
        return np.full(len(case.slas.rows), _UNKNOWN if case.is_too_busy_to_tell else 0.0)

    def ratio_bounds(self, weights: Floats) -> Floats:
        """Of no width: `allowed` leaves the room for sampling noise."""
        return np.column_stack([self.ratios(weights)] * 2)
