"""What every model returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..support.arrays import Floats, frozen_floats
from ..support.frozen import FrozenDict
from ..support.shown import Shown
from ..workloads.classes import Workload, arrival_rates
from ..workloads.names import class_indices
from ..workloads.trace import Trace
from .measures import LOOP_FIGURES, MEAN, percentile_key

SCHEMA = 1  # of the JSON of every result


def json_number(value: float) -> float | None:
    """Strict JSON has no infinity, so an unbounded figure is null."""
    return float(value) if math.isfinite(value) else None


class Judged(NamedTuple):
    """One measure as it counts against targets, in seconds and by class.

    The truth lies from `low` to `high`, either of which may be infinite. `values` are what a search
    lowers, so they go on telling better settings from worse even where no settings would do.
    """

    values: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Latencies(Shown):
    """Response times of each class, from arrival to completion, in seconds.

    `evaluate` returns these. `latencies["A"]` gives one class's figures, and `to_frame()` has a row
    for each class.

    Attributes
    ----------
    names
        The classes, in the order of every array.
    values
        For "mean" and each further measure ("p99", "wait_p95"), an array of shape (classes,).
        If some class is a closed loop, also "throughput", in jobs per second.
    model
        The name of the model that gave them.
    exact
        False for an approximation or a sample.
    intervals
        For sampled figures, 95% intervals of shape (classes, 2). An upper end is infinite where
        the sample cannot bound the figure.
    warnings
        Reasons to doubt the figures, as sentences.
    details
        Facts about the computation, such as the number of jobs simulated.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, evaluate
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.2, Exponential(2))])
    >>> latencies = evaluate(work, "dps", {"A": 4, "B": 1})
    >>> latencies
    Latencies(mean={'A': 2.043, 'B': 7.634}, model='exact', exact=True)
    >>> round(latencies["B"]["mean"], 2)
    7.63
    """

    names: Sequence[str]
    values: Mapping[str, Floats]
    model: str
    exact: bool = False
    intervals: Mapping[str, Floats] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    details: Mapping[str, float] = field(default_factory=dict)
    _judged: Mapping[str, Judged] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for attribute in ("names", "warnings"):
            object.__setattr__(self, attribute, tuple(getattr(self, attribute)))
        for attribute in ("values", "intervals"):
            arrays = {key: frozen_floats(key, row) for key, row in getattr(self, attribute).items()}
            object.__setattr__(self, attribute, FrozenDict(arrays))
        for attribute in ("details", "_judged"):
            object.__setattr__(self, attribute, FrozenDict(getattr(self, attribute)))
        for metric, values in self.values.items():
            if values.shape != (len(self.names),) or not (values >= 0).all():
                raise InputError(
                    f"Model {self.model!r} gave {values} for {metric}; a model must give one time "
                    f"of 0 or more for each of the {len(self.names)} classes."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, which makes the arrays read-only again.
        head = (self.names, dict(self.values), self.model, self.exact)
        tail = (dict(self.intervals), self.warnings, self.details)
        return type(self), (*head, *tail), {"_judged": self._judged}

    @property
    def means(self) -> Floats:
        """The mean response time of each class, in seconds, of shape (classes,)."""
        return self.values[MEAN]

    def percentile(self, percentile: float) -> Floats:
        """A percentile of each class's response time.

        Parameters
        ----------
        percentile : float
            Between 0 and 100, such as 99. It must be among those that `evaluate` was asked for.

        Returns
        -------
        ndarray of shape (classes,)
            In seconds.
        """
        key = percentile_key(percentile)
        if key not in self.values:
            raise InputError(f"{key} was not computed; pass percentiles=[{percentile:g}].")
        return self.values[key]

    def bounds(self, metric: str) -> Floats:
        """The 95% interval of one measure, for each class.

        Parameters
        ----------
        metric : str
            A key of `values`, such as "mean" or "p99".

        Returns
        -------
        ndarray of shape (classes, 2)
            The low and the high end. They are equal for a figure that was not sampled.
        """
        if metric in self.intervals:
            return self.intervals[metric]
        return np.column_stack([self.values[metric]] * 2)

    def __getitem__(self, name: str) -> dict[str, float]:
        """One class's figures, as in ``latencies["checkout"]["p99"]``."""
        (index,) = class_indices(self.names, [name])
        return {metric: float(values[index]) for metric, values in self.values.items()}

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Each class's figures and intervals, by the class's name.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        classes: dict[str, dict[str, Any]] = {name: {} for name in self.names}
        for metric, values in self.values.items():
            for index, figures in enumerate(classes.values()):
                figures[metric] = json_number(values[index])
                if metric in self.intervals:
                    figures[f"{metric}_ci"] = list(map(json_number, self.intervals[metric][index]))
        return classes

    def _headline(self) -> dict[str, Any]:
        values = {
            key: dict(zip(self.names, row.tolist(), strict=True))
            for key, row in list(self.values.items())[:2]
        }
        return {**values, "model": self.model, "exact": bool(self.exact)}


def judged_in(latencies: Latencies, metric: str) -> Judged:
    """What a target on `metric` is held against.

    That is the model's figure and its interval. For a log it also allows for lost jobs, and for
    whatever the log shows that a replay does not.
    """
    if metric in latencies._judged:
        return latencies._judged[metric]
    low, high = latencies.bounds(metric).T
    return Judged(latencies.values[metric], low, high)


def with_throughputs(
    latencies: Latencies, workload: Workload | Trace, rates: Floats | None = None
) -> Latencies:
    """With all `LOOP_FIGURES`, if there are loops. `rates` are by default the workload's."""
    if not workload.loops:
        return latencies
    values, intervals = dict(latencies.values), dict(latencies.intervals)
    means = np.column_stack([latencies.means, latencies.bounds(MEAN)])
    for key, figure in LOOP_FIGURES.items():
        others = figure.of_others(arrival_rates(workload) if rates is None else rates)
        found = np.column_stack([others] * 3)
        for loop in (each for each in workload.loops if each.name in latencies.names):
            with np.errstate(divide="ignore"):
                k = latencies.names.index(loop.name)
                found[k] = figure.of_loop(loop, means[k])
        values[key], intervals[key] = found[:, 0], np.sort(found[:, 1:])
    return replace(latencies, values=values, intervals=intervals if latencies.intervals else {})
