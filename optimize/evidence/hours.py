"""How settings fare hour by hour. One percentile over a long log can hide every busy hour."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ...models import Trace, Workload
from ...models.evaluation.latencies import json_number
from ...models.simulation.outcomes import Outcomes
from ...models.support.arrays import Floats
from ...models.workloads.trace import record_of
from ..problem.case import Case
from ..problem.slas import ROUNDING, Slas
from ..problem.spans import HOUR, Hours, hours_of, ratios_by_span

_FEWEST_JOBS = 20
_SHORTEST_LOG = 1.9 * HOUR  # from the first arrival to the last, in a log of two hours
_MOST_NAMED = 10


class MissedHour(NamedTuple):
    """The target that an hour misses furthest. `ratio` is its figure over the target."""

    start: datetime
    name: str
    metric: str
    ratio: float


@dataclass(frozen=True)
class ByWindow:
    """The verdict in each hour of a log; `by_window` in the JSON.

    Attributes
    ----------
    count, missed
        The hours of the log, and those in which some target is missed.
    peaks, peaks_missed
        The same for each day's busiest hour: that in which most work arrives.
    worst
        Up to ten of the hours that miss, the worst first.
    """

    count: int
    missed: int
    peaks: int
    peaks_missed: int
    worst: tuple[MissedHour, ...]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON."""
        worst = [
            {"start": start.isoformat(), "class": name, "metric": key, "ratio": json_number(ratio)}
            for start, name, key, ratio in self.worst
        ]
        return {**vars(self), "worst": worst}


def hours_at(case: Case, weights: Floats) -> ByWindow | None:
    """`by_hour` for the weights of all classes; `None` unless the case replays a log.

    Ask for it before the case's forecast and latencies, since the same replays serve all three.
    """
    if case.is_replay and case.slas.rows and _has_several_hours(case.traffic):
        replays = case.replays(weights)
        case.forecast(weights, replays)
        return by_hour(replays, case.slas)
    return None


def _has_several_hours(traffic: Workload | Trace) -> bool:
    if not isinstance(traffic, Trace):
        return False
    first, last = record_of(traffic).clock.epochs_at(traffic.arrivals[[0, -1]])
    return bool(last - first >= _SHORTEST_LOG)


def by_hour(outcomes: Outcomes, slas: Slas) -> ByWindow | None:
    """`None` unless there are targets, and the log has several hours."""
    trace = outcomes.trace
    if not (slas.rows and _has_several_hours(trace)) or (hours := hours_of(trace)) is None:
        return None
    ratios = ratios_by_span(outcomes, slas, hours.spans, _FEWEST_JOBS)
    ratios = np.where(np.isnan(ratios), 0, ratios)
    worst, peaks = ratios.max(axis=0), _busiest_of_each_day(trace, hours)
    is_missed = worst > 1 + ROUNDING
    named = [
        MissedHour(hours.start(n), *slas.rows[ratios[:, n].argmax()][:2], float(worst[n]))
        for n in np.argsort(-worst, kind="stable")[:_MOST_NAMED].tolist()
        if is_missed[n]
    ]
    missed, peaks_missed = int(is_missed.sum()), int(is_missed[peaks].sum())
    return ByWindow(hours.total, missed, len(peaks), peaks_missed, tuple(named))


def _busiest_of_each_day(trace: Trace, hours: Hours) -> list[int]:
    work = [each.sum() for each in np.split(trace.sizes, hours.spans.firsts(trace.arrivals)[1:-1])]
    # The busiest hour comes last, and so is the one that its day keeps.
    return list({hours.start(n).date(): n for n in np.argsort(work).tolist()}.values())
