"""What a search sees: weights in, ratios of latency to target out."""

import logging
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..models import (
    Differentiable,
    Exact,
    Latencies,
    Model,
    NotCoveredError,
    Policy,
    Trace,
    Workload,
)
from ..models.arrays import Floats
from .slas import Slas

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class Problem:
    """One system at one speed. No weights are evaluated twice."""

    workload: Workload | Trace
    policy: Policy
    slas: Slas
    model: Model
    max_ratio: float
    activity: str = "Searching for weights"
    seen: dict[bytes, Latencies] = field(default_factory=dict)

    @property
    def class_count(self) -> int:
        return len(self.workload.names)

    @property
    def span(self) -> float:
        """Log-weights lie between 0 and this."""
        return math.log(self.max_ratio)

    @cached_property
    def has_derivatives(self) -> bool:
        if not isinstance(self.model, Differentiable) or self.slas.percentiles:
            return False
        try:
            self.model.mean_derivatives(self.workload, self.policy, np.ones(self.class_count))
        except NotCoveredError:
            return False
        return True

    def is_formula(self, weights: Floats) -> bool:
        """Whether latencies are exact to rounding, and cost no more as the load nears 1."""
        direct = isinstance(self.model, Exact) and not self.latencies(weights).details
        return direct or self.has_derivatives

    def weights_at(self, log_weights: Floats) -> Floats:
        spread = log_weights - log_weights.min()
        return np.where(spread >= self.span - 1e-12, self.max_ratio, np.exp(spread))

    def latencies(self, weights: Floats) -> Latencies:
        weights = weights / weights.min()
        key = np.log(weights).round(12).tobytes()
        if key not in self.seen:
            log.info(f"{self.activity} ({self.policy.name}): {len(self.seen)} tried")
            percentiles = self.slas.percentiles
            self.seen[key] = self.model.evaluate(self.workload, self.policy, weights, percentiles)
        return self.seen[key]

    def ratios(self, weights: Floats) -> Floats:
        return np.clip(self.slas.ratios(self.latencies(weights)), 1e-30, 1e30)

    def worst(self, weights: Floats) -> float:
        return float(self.ratios(weights).max())

    def log_ratios(self, log_weights: Floats) -> Floats:
        return np.log(self.ratios(self.weights_at(log_weights)))

    def is_smooth(self, weights: Floats) -> bool:
        """False for samples and logs, whose latencies move in small jumps."""
        return isinstance(self.workload, Workload) and not self.latencies(weights).intervals

    def noise(self, weights: Floats) -> float:
        """How far the worst ratio's 95% upper bound lies above it, as a share; at most 0.2."""
        upper = self.slas.ratio_bounds(self.latencies(weights))[:, 1].max()
        return min(max(float(upper) / self.worst(weights) - 1, 0.0), 0.2)

    def resolution(self, weights: Floats) -> float:
        """The least relative change in a latency that is worth searching for."""
        if not self.is_smooth(weights):
            return max(1e-4, self.noise(weights) / 20)
        if "relative_error" in self.latencies(weights).details:
            return 2e-5
        return 1e-9 if self.has_derivatives else 1e-7

    def slopes(self, log_weights: Floats, step: float) -> Floats:
        """Derivatives of `log_ratios`: the model's own, or differences over `step`."""
        weights = self.weights_at(log_weights)
        if self.has_derivatives:
            assert isinstance(self.model, Differentiable)
            derivatives = self.model.mean_derivatives(self.workload, self.policy, weights)
            means = self.latencies(weights).means
            return (derivatives * weights / means[:, None])[self.slas.classes]
        here = np.log(self.ratios(weights))
        slopes = np.zeros((here.size, self.class_count))
        # Scaling every weight changes nothing, so one column follows from the others.
        implied = int(log_weights.argmin())
        for k in range(self.class_count):
            if k != implied:
                change = step if log_weights[k] + step <= self.span else -step
                moved = weights.copy()
                moved[k] *= math.exp(change)
                slopes[:, k] = (np.log(self.ratios(moved)) - here) / change
        slopes[:, implied] = -slopes.sum(axis=1)
        return slopes
