"""Latency targets, one row for each class and measure."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models import InputError, Latencies
from ...models.errors import require_positive
from ...models.evaluation.latencies import judged_in
from ...models.evaluation.measures import (
    RESPONSE,
    Measure,
    checked_percentiles,
    measures_of,
    parse_measure,
    percentiles_in,
)
from ...models.support.arrays import Floats
from ...models.workloads.names import class_indices

Targets = Mapping[str, Mapping[str, float]]
"""Seconds, by class and measure: ``{"checkout": {"mean": 0.025, "wait_p99": 0.2}}``.

A closed loop may also have a least "throughput", in jobs per second.
"""

ROUNDING = 1e-9
"""A latency within this share of its target counts as equal to it."""


class Sla(NamedTuple):
    """A class, the key of a measure, and its target in that measure's unit."""

    name: str
    metric: str
    target: float

    @property
    def measure(self) -> Measure:
        """What `metric` stands for."""
        return parse_measure(self.metric)

    def loosened(self, factor: float) -> "Sla":
        """With a target that is so many times as easy."""
        scale = 1 / factor if self.measure.more_is_better else factor
        return self._replace(target=self.target * scale)


class Slas:
    """The targets as arrays with an entry for each of `rows`. `extra` percentiles have none.

    `measures` are all that a model must give, and `percentiles` those of the response time.
    """

    def __init__(self, names: Sequence[str], targets: Targets, extra: Sequence[float] = ()) -> None:
        self.names, self.extra = tuple(names), checked_percentiles(extra)
        if not isinstance(targets, Mapping):
            raise InputError(f"slas is {targets!r}; give a dict, such as {{'A': {{'p99': 0.2}}}}.")
        class_indices(names, targets)
        self.rows = tuple(
            row for name in names for row in _rows_of_class(name, targets.get(name, {}))
        )
        self.classes = np.array(class_indices(names, [row.name for row in self.rows]), dtype=int)
        self.targets = np.array([row.target for row in self.rows])
        self.measures = measures_of(self.extra, {row.metric for row in self.rows})
        self.percentiles = percentiles_in(self.measures)
        self._row_measures = [row.measure for row in self.rows]
        self.of_responses = np.array([m.quantity is RESPONSE for m in self._row_measures], bool)
        metrics = np.array([row.metric for row in self.rows])
        self._are_floors = np.array([each.more_is_better for each in self._row_measures], bool)
        self._rows_of_metric = {str(each): np.flatnonzero(metrics == each) for each in set(metrics)}
        for array in (self.classes, self.targets, self.of_responses):
            array.setflags(write=False)

    @property
    def keys(self) -> list[str]:
        """Of the `measures`."""
        return [each.key for each in self.measures]

    def only(self, names: Sequence[str]) -> "Slas":
        """The targets of these classes, for latencies that have no others."""
        return self._with([row for row in self.rows if row.name in names], names)

    def of_class(self, name: str) -> "Slas":
        """The targets of one class, among the same classes."""
        return self._with([row for row in self.rows if row.name == name], self.names)

    def scaled(self, name: str, metric: str, factor: float) -> "Slas":
        """With one target loosened by `factor`."""
        rows = [row.loosened(factor) if row[:2] == (name, metric) else row for row in self.rows]
        return self._with(rows, self.names)

    def values(self, latencies: Latencies) -> Floats:
        """The figure of each row that a search lowers, in the unit of its target."""
        return self._judged(latencies)[0]

    def ratios(self, latencies: Latencies) -> Floats:
        """Figure over target for each row; or the inverse, where more is better. Up to 1 is met.

        It is infinite where the percentile is a lost job.
        """
        values, low, _ = self._judged(latencies)
        return self._over_targets(np.where(np.isinf(low), np.inf, values))

    def _search_ratios(self, latencies: Latencies) -> Floats:
        """The same, but for the jobs served where the percentile is a lost job."""
        return self._over_targets(self.values(latencies))

    def ratio_bounds(self, latencies: Latencies) -> Floats:
        """Where `ratios` may truly lie, of shape (rows, 2): for a sample, its 95% intervals."""
        _, low, high = self._judged(latencies)
        return np.sort(np.column_stack([self._over_targets(low), self._over_targets(high)]))

    def _judged(self, latencies: Latencies) -> Floats:
        """The three parts of `Judged`, of shape (3, rows)."""
        found = np.empty((3, len(self.rows)))
        for metric, rows in self._rows_of_metric.items():
            found[:, rows] = np.array(judged_in(latencies, metric))[:, self.classes[rows]]
        return found

    def _over_targets(self, figures: Floats) -> Floats:
        ratios = figures / self.targets
        with np.errstate(divide="ignore"):
            ratios[self._are_floors] = 1 / ratios[self._are_floors]
        return ratios

    def outcomes(self, latencies: Latencies) -> list[bool | None]:
        """Whether each row is met; `None` where its interval holds the target."""
        return [
            True if high <= 1 + ROUNDING else False if low > 1 + ROUNDING else None
            for low, high in self.ratio_bounds(latencies)
        ]

    def mean_targets(self, factors: Floats | float = 1.0, sizes: Floats | None = None) -> Floats:
        """The longest mean response time that each class may have; infinite if it has no limit.

        Each target is first multiplied by its row's factor. Targets on the mean wait count too if
        the classes' mean `sizes` are given.
        """
        limits = np.full(len(self.names), np.inf)
        rows = zip(self._row_measures, self.classes, self.targets * factors, strict=True)
        for measure, k, target in rows:
            if measure.of_loops or not measure.follows_from_mean:
                continue
            sizes_less = measure.quantity.sizes_less
            if not sizes_less:
                limits[k] = min(limits[k], target)
            elif sizes is not None:
                limits[k] = min(limits[k], target + sizes_less * sizes[k])
        return limits

    def _with(self, rows: Sequence[Sla], names: Sequence[str]) -> "Slas":
        targets: dict[str, dict[str, float]] = {}
        for name, metric, target in rows:
            targets.setdefault(name, {})[metric] = target
        return Slas(names, targets, self.extra)


def _rows_of_class(name: str, targets: Mapping[str, float]) -> list[Sla]:
    if not isinstance(targets, Mapping):
        raise InputError(
            f"The SLA of class {name!r} is {targets!r}; name the measure, as in "
            "{'mean': 0.025} or {'p99': 0.2}."
        )
    rows: dict[Measure, Sla] = {}
    for written, target in targets.items():
        measure = parse_measure(written)
        if measure in rows:
            raise InputError(f"Class {name!r} has two targets for {measure.key}; keep one.")
        target = require_positive(f"The {measure.key} target of class {name!r}", target)
        rows[measure] = Sla(name, measure.key, target)
    return [rows[measure] for measure in sorted(rows, key=lambda each: each.order)]


def all_hold(outcomes: Sequence[bool | None]) -> bool | None:
    """Whether every target is met; `None` if there is none, or one is too close to call."""
    if False in outcomes:
        return False
    return None if None in outcomes or not outcomes else True
