"""What every model returns."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from .errors import InputError, require_positive, suggest
from .support.arrays import Floats, frozen_floats
from .workloads.classes import class_indices

MEAN = "mean"
SCHEMA = 1  # of the JSON of every result


def percentile_key(percentile: float) -> str:
    """99 gives "p99", and 99.9 gives "p99.9"."""
    return "p" + np.format_float_positional(float(percentile), trim="-")


def percentile_of(metric: str) -> float | None:
    """The inverse of `percentile_key`; `None` for "mean"."""
    if metric == MEAN:
        return None
    if not isinstance(metric, str) or not re.fullmatch(r"p\d+(\.\d+)?", metric):
        raise InputError(
            f"{metric!r} is not a latency measure. {suggest(metric, [MEAN, 'p50', 'p95', 'p99'])} "
            'Any other percentile works too, such as "p99.9".'
        )
    return checked_percentiles([float(metric[1:])])[0]


def checked_percentiles(percentiles: Iterable[float]) -> tuple[float, ...]:
    """Distinct percentiles, in rising order."""
    if not isinstance(percentiles, Iterable):
        raise InputError(f"percentiles is {percentiles!r}; give a list, such as [99].")
    distinct = sorted({require_positive("A percentile", each) for each in percentiles})
    if distinct and distinct[-1] >= 100:
        raise InputError(
            f"A percentile is {distinct[-1]:g}; use one above 0 and below 100, such as 99.9."
        )
    return tuple(distinct)


def json_number(value: float) -> float | None:
    """Strict JSON has no infinity, so an unbounded figure is null."""
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class Latencies:
    """Response times of each class, from arrival to completion, in seconds.

    Attributes
    ----------
    names
        The classes, in the order of every array.
    values
        For "mean" and for each percentile ("p99"), an array of shape (classes,).
    model
        The name of the model that gave them.
    exact
        False for an approximation or a sample.
    intervals
        For sampled figures, 95% intervals of shape (classes, 2). An upper end is infinite where
        the sample cannot bound the figure.
    details
        Facts about the computation, such as the number of jobs simulated.
    """

    names: Sequence[str]
    values: Mapping[str, Floats]
    model: str
    exact: bool = False
    intervals: Mapping[str, Floats] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    details: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for attribute in ("names", "warnings"):
            object.__setattr__(self, attribute, tuple(getattr(self, attribute)))
        for attribute in ("values", "intervals"):
            arrays = {key: frozen_floats(key, row) for key, row in getattr(self, attribute).items()}
            object.__setattr__(self, attribute, MappingProxyType(arrays))
        for metric, values in self.values.items():
            if values.shape != (len(self.names),) or not (values >= 0).all():
                raise InputError(
                    f"Model {self.model!r} gave {values} for {metric}; a model must give one time "
                    f"of 0 or more for each of the {len(self.names)} classes."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        # Read-only mappings do not pickle.
        head = (self.names, dict(self.values), self.model, self.exact)
        return type(self), (*head, dict(self.intervals), self.warnings, self.details)

    @property
    def means(self) -> Floats:
        return self.values[MEAN]

    def percentile(self, percentile: float) -> Floats:
        key = percentile_key(percentile)
        if key not in self.values:
            raise InputError(f"{key} was not computed; pass percentiles=[{percentile:g}].")
        return self.values[key]

    def bounds(self, metric: str) -> Floats:
        """The 95% intervals; of zero width for figures that were not sampled."""
        if metric in self.intervals:
            return self.intervals[metric]
        return np.column_stack([self.values[metric]] * 2)

    def __getitem__(self, name: str) -> dict[str, float]:
        """One class's figures, as in ``latencies["checkout"]["p99"]``."""
        (index,) = class_indices(self.names, [name])
        return {metric: float(values[index]) for metric, values in self.values.items()}

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each class's figures and intervals, ready for strict JSON."""
        classes: dict[str, dict[str, Any]] = {name: {} for name in self.names}
        for metric, values in self.values.items():
            for index, figures in enumerate(classes.values()):
                figures[metric] = json_number(values[index])
                if metric in self.intervals:
                    figures[f"{metric}_ci"] = list(map(json_number, self.intervals[metric][index]))
        return classes
