"""The figures that targets are held against: a replay's, with what its log shows beyond it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..evaluation.latencies import Judged, Latencies, judged_in
from ..evaluation.measures import Measure
from ..support.arrays import Floats
from ..workloads.logged_run import Gap, LoggedRun
from ..workloads.trace import record_of
from .estimates import Sample, Samples, percentile_intervals
from .outcomes import Outcomes

MOST_LOST_FOR_A_MEAN = 0.001
"""If a larger share of a class's jobs is lost, the mean of the rest confirms no target."""


def levels_among_served(percentile: float, lost_shares: Floats) -> Floats:
    """Where a percentile of all jobs lies among those served, from 0 to 1.

    A lost job ranks above every job that was served. Above 1, the percentile is a lost job.
    """
    with np.errstate(divide="ignore"):
        return (percentile / 100 / (1 - lost_shares)).round(12)


def counting_lost(
    served: Judged, sample: Sample, lost_shares: Floats, measure: Measure, is_sampled: bool = False
) -> Judged:
    """From the figure of the jobs `served`, for each class of their `sample`."""
    if not lost_shares.any():
        return served
    if measure.percentile is None:
        high = np.where(lost_shares > MOST_LOST_FOR_A_MEAN, np.inf, served.high)
        return served._replace(high=high)
    levels = levels_among_served(measure.percentile, lost_shares)
    is_lost = levels > 1
    levels = np.where(is_lost, measure.percentile / 100, np.minimum(levels, 1 - 1e-12))
    low = high = values = sample.quantiles(levels[None])[0]
    if is_sampled:
        low, high = percentile_intervals(sample, levels, values).T
    return Judged(values, np.where(is_lost, np.inf, low), np.where(is_lost, np.inf, high))


def carried(figures: Floats, names: Sequence[str], gaps: Mapping[str, Gap]) -> Floats:
    """`figures` has a row for each of the `names`. Each row is raised by its class's gap."""
    raised = np.array(figures)
    for k, name in enumerate(names):
        if (gap := gaps.get(name)) and (gap.excess or gap.excess_when_calm):
            raised[k] = gap.carried(raised[k])
    return raised


def judged(
    latencies: Latencies,
    samples: Samples,
    lost_shares: Floats,
    measures: Sequence[Measure],
    run: LoggedRun | None,
    servers: int,
) -> Latencies:
    """The `latencies` of a replay, marked with the figures that count against targets.

    `samples` and `lost_shares` are for its first classes; any others are closed loops.
    """
    if run is None and not lost_shares.any():
        return latencies
    found, count = {}, lost_shares.size
    gaps = run.gaps(measures) if run else {}
    is_sampled = bool(latencies.intervals)
    for measure in measures:
        whole = np.array(judged_in(latencies, measure.key))
        served, sample = Judged(*whole[:, :count]), samples[measure.quantity]
        logged_classes = counting_lost(served, sample, lost_shares, measure, is_sampled)
        # A class that falls behind for good has no figure, whatever its sample says.
        whole[:, :count] = np.maximum(whole[:, :count], logged_classes)
        values, low, high = whole
        values, high = (carried(x, latencies.names, gaps.get(measure, {})) for x in (values, high))
        if run and not run.speaks_for(servers):
            low, high = np.zeros_like(low), np.full_like(high, np.inf)
        found[measure.key] = Judged(values, low, high)
    return replace(latencies, _judged=found)


def judged_replays(
    latencies: Latencies, outcomes: Outcomes, measures: Sequence[Measure], servers: int
) -> Latencies:
    """The same for the replays of a whole trace.

    At the settings that wrote the log, no gap need be carried: the logged figure is the truth. If
    it misses its target, so do the settings, and they meet it only if the replay does too.
    """
    run, lost_shares = record_of(outcomes.trace).run, outcomes.lost_shares
    measures, logged_run = [Measure(), *measures], outcomes.as_logged
    samples = {each.quantity: outcomes.times_of(each.quantity) for each in measures}
    if run is None or logged_run is None or not run.speaks_for(servers):
        return judged(latencies, samples, lost_shares, measures, run, servers)
    latencies, found = judged(latencies, samples, lost_shares, measures, None, servers), {}
    for measure, gaps in run.gaps(measures).items():
        found[measure.key] = replayed = judged_in(latencies, measure.key)
        if not gaps:
            continue
        logged = Judged(*[np.array([gaps[name].logged for name in outcomes.trace.names])] * 3)
        if lost_shares.any():
            sample = logged_run.times_of(measure.quantity)
            logged = counting_lost(logged, sample, lost_shares, measure)
        both, count = np.array(replayed), lost_shares.size
        both[:, :count] = np.maximum(both[:, :count], logged)
        both[1, :count] = logged.low
        found[measure.key] = Judged(*both)
    return replace(latencies, _judged=found)
