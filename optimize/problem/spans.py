"""Judge one replay in each span of time, such as each hour. The backlog is carried across them."""

import math
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from ...models import Trace
from ...models.evaluation.latencies import Judged
from ...models.evaluation.measures import Measure
from ...models.logs.forecast.blocks import starts_by_class
from ...models.simulation.judging import carried, counting_lost
from ...models.simulation.outcomes import Outcomes, ReplayedTimes
from ...models.support.arrays import Floats, Integers
from ...models.workloads.trace import record_of
from .slas import Slas

HOUR = 3600


class Spans(NamedTuple):
    """Spans of time, each from its start to the next one's. `starts` are in a trace's seconds.

    The first span also takes any earlier job, and the last has no end.
    """

    starts: Floats

    def firsts(self, arrivals: Floats) -> Integers:
        """The position of each span's first job among rising `arrivals`, and then their number."""
        return np.r_[0, np.searchsorted(arrivals, self.starts[1:]), arrivals.size]


def equal_spans(trace: Trace, count: int) -> Spans:
    """So many spans of one length."""
    return Spans(trace.arrivals[0] + np.linspace(0, trace.duration, count + 1)[:-1])


class Hours(NamedTuple):
    """The hours of a log's clock in which some job arrived.

    `epochs` are their starts in seconds since 1970, and `zone` is the log's. `total` includes the
    hours between them in which no job came.
    """

    spans: Spans
    epochs: Floats
    zone: tzinfo
    total: int

    def start(self, index: int) -> datetime:
        """Of one hour, in the log's zone."""
        return datetime.fromtimestamp(float(self.epochs[index]), self.zone)


def hours_of(trace: Trace) -> Hours | None:
    """`None` if the trace's times are beyond any calendar."""
    record = record_of(trace)
    clock, zone = record.clock, record.clock.tzinfo
    arrivals = [trace.arrivals, *(each for each in record.lost.values() if each.size)]
    ends = clock.epochs_at([min(each[0] for each in arrivals), max(each[-1] for each in arrivals)])
    try:
        first, _ = (datetime.fromtimestamp(each, UTC).astimezone(zone) for each in ends.tolist())
    except (OverflowError, ValueError, OSError):
        return None
    # Some zones are a half or a quarter of an hour off the others.
    origin = first.replace(minute=0, second=0, microsecond=0).timestamp()
    count = math.floor((ends[1] - origin) / HOUR) + 1
    if count <= len(trace):
        numbers = np.arange(count)
        every_hour = Spans(clock.times_at(origin + HOUR * numbers))
        numbers = numbers[sum(np.diff(every_hour.firsts(each)) for each in arrivals) > 0]
    else:
        numbers = np.unique((clock.epochs_at(np.concatenate(arrivals)) - origin) // HOUR)
    epochs = origin + HOUR * numbers
    return Hours(Spans(clock.times_at(epochs)), epochs, zone, count)


def ratios_by_span(outcomes: Outcomes, slas: Slas, spans: Spans, fewest_jobs: int = 1) -> Floats:
    """Each target's figure over the target, of shape (rows, spans), judged as a whole log is.

    It is NaN where the class has under `fewest_jobs` in the span, counting those lost, and infinite
    where the percentile is a lost job.
    """
    trace, record = outcomes.trace, record_of(outcomes.trace)
    served = np.diff(starts_by_class(trace, spans.firsts(trace.arrivals)))
    lost = np.zeros_like(served)
    for k, name in enumerate(trace.names):
        if name in record.lost:
            lost[k] = np.diff(spans.firsts(record.lost[name]))
    rows = [
        (index, row.measure, k)
        for index, (row, k) in enumerate(zip(slas.rows, slas.classes, strict=True))
        if k < len(trace.names)  # a closed loop has no logged jobs
    ]
    figures, measures = {}, {measure for _, measure, _ in rows}
    gaps = record.run.gaps(measures) if record.run else {}
    for measure in measures:
        found = _figures(outcomes, measure, served, lost)
        if gaps.get(measure) and outcomes.as_logged:
            found = np.maximum(found, _figures(outcomes.as_logged, measure, served, lost))
        else:
            found = carried(found, trace.names, gaps.get(measure, {}))
        figures[measure] = np.where(served + lost >= fewest_jobs, found, np.nan)
    ratios = np.full((len(slas.rows), spans.starts.size), np.nan)
    for index, measure, k in rows:
        ratios[index] = figures[measure][k] / slas.targets[index]
    return ratios


def _figures(outcomes: Outcomes, measure: Measure, served: Integers, lost: Integers) -> Floats:
    """Of shape (classes, spans), like the counts of jobs."""
    # A class's jobs in one span lie together, so each such group can stand for a class.
    has_jobs = served > 0
    groups = ReplayedTimes(served[has_jobs], outcomes.times_of(measure.quantity).times)
    values = groups.figures(measure.percentile)
    lost_shares = lost[has_jobs] / (served + lost)[has_jobs]
    figures = np.full(served.shape, np.inf)
    figures[has_jobs] = counting_lost(
        Judged(values, values, values), groups, lost_shares, measure
    ).low
    return figures
