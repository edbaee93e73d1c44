"""Latency targets, one row for each class and measure."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models import InputError, Latencies
from ...models.errors import require_positive
from ...models.latencies import MEAN, checked_percentiles, percentile_key, percentile_of
from ...models.support.arrays import Floats
from ...models.workloads.classes import class_indices

Targets = Mapping[str, Mapping[str, float]]
"""Seconds, by class and measure: ``{"checkout": {"mean": 0.025, "p99": 0.2}}``."""

ROUNDING = 1e-9
"""A latency within this share of its target counts as equal to it."""


class Sla(NamedTuple):
    name: str
    metric: str
    target: float


class Slas:
    """The targets as arrays with an entry for each of `rows`. `extra` percentiles have none."""

    def __init__(self, names: Sequence[str], targets: Targets, extra: Sequence[float] = ()) -> None:
        self.names, self.extra = tuple(names), checked_percentiles(extra)
        class_indices(names, targets)
        self.rows = tuple(
            row for name in names for row in _rows_of_class(name, targets.get(name, {}))
        )
        self.classes = np.array(class_indices(names, [row.name for row in self.rows]), dtype=int)
        self.targets = np.array([row.target for row in self.rows])
        asked = (percentile_of(metric) for metric in {row.metric for row in self.rows})
        self.percentiles = checked_percentiles([*filter(None, asked), *self.extra])

    def only(self, names: Sequence[str]) -> "Slas":
        """The targets of these classes, for latencies that have no others."""
        targets: dict[str, dict[str, float]] = {name: {} for name in names}
        for name, metric, target in self.rows:
            targets.get(name, {})[metric] = target
        return Slas(names, targets, self.extra)

    def ratios(self, latencies: Latencies) -> Floats:
        """Latency over target, for each row."""
        rows = zip(self.rows, self.classes, strict=True)
        return np.array([latencies.values[row.metric][k] for row, k in rows]) / self.targets

    def ratio_bounds(self, latencies: Latencies) -> Floats:
        """The 95% intervals of `ratios`, of shape (rows, 2)."""
        bounds = {metric: latencies.bounds(metric) for metric in latencies.values}
        found = [bounds[row.metric][k] for row, k in zip(self.rows, self.classes, strict=True)]
        return np.reshape(found, (-1, 2)) / self.targets[:, None]

    def outcomes(self, latencies: Latencies) -> list[bool | None]:
        """Whether each row is met; `None` where its interval holds the target."""
        return [
            True if high <= 1 + ROUNDING else False if low > 1 + ROUNDING else None
            for low, high in self.ratio_bounds(latencies)
        ]

    def mean_targets(self, factors: Floats | float = 1.0) -> Floats:
        """For each class, times its row's factor; infinite where there is none."""
        targets = np.full(len(self.names), np.inf)
        is_mean = np.array([row.metric == MEAN for row in self.rows], dtype=bool)
        targets[self.classes[is_mean]] = (self.targets * factors)[is_mean]
        return targets


def _rows_of_class(name: str, targets: Mapping[str, float]) -> list[Sla]:
    if not isinstance(targets, Mapping):
        raise InputError(
            f"The SLA of class {name!r} is {targets!r}; name the measure, as in "
            "{'mean': 0.025} or {'p99': 0.2}."
        )
    rows: dict[str, Sla] = {}
    for written, target in targets.items():
        percentile = percentile_of(written)
        metric = MEAN if percentile is None else percentile_key(percentile)
        if metric in rows:
            raise InputError(f"Class {name!r} has two targets for {metric}; keep one.")
        seconds = require_positive(f"The {metric} target of class {name!r}", target)
        rows[metric] = Sla(name, metric, seconds)
    return sorted(rows.values(), key=lambda row: percentile_of(row.metric) or 0)
