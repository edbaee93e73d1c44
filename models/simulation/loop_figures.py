"""A closed loop's latencies, from its runs.

Its mean is the time that its jobs were present, per second of service, times the mean size. That
counts unfinished jobs too, and does not depend on the luck of the sizes that were drawn.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..evaluation.latencies import Latencies, with_throughputs
from ..evaluation.measures import Measure, Quantity, quantities_in
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.loops import ClosedLoop
from ..workloads.names import class_indices
from ..workloads.trace import Trace
from .beside_loops import is_felt_by_job
from .estimates import Figures, KeptSample, mean_intervals, summarise_all
from .loops import LoopRun

_FEWEST_CYCLES = 100


def as_one_batch(run: LoopRun) -> LoopRun:
    """For when whole runs are the batches."""
    served, present, counts = (each.sum(keepdims=True) for each in (*run[:2], run.counts))
    return run._replace(served=served, present=present, counts=counts)


def loop_figures(loop: ClosedLoop, run: LoopRun, measures: Sequence[Measure]) -> Figures:
    """Values and 95% intervals as for one class. They are infinite if it was never served."""
    means = [Measure(each) for each in quantities_in(measures)]
    keys = dict.fromkeys(each.key for each in [*means, *measures])
    values: dict[str, Floats] = dict.fromkeys(keys, np.array([math.inf]))
    intervals: dict[str, Floats] = dict.fromkeys(keys, np.array([[0, math.inf]]))
    if run.responses.size:
        samples = {each.quantity: _sample(run, each.quantity) for each in means}
        values, intervals = summarise_all([loop.name], samples, measures, sampled=True)
    if not run.served.any():
        endless = np.full((1, 2), math.inf) if run.present.any() else np.array([[0, math.inf]])
        return dict.fromkeys(keys, np.array([math.inf])), dict.fromkeys(keys, endless)
    jobs_done = run.served / loop.size.mean
    mean = np.array([run.present.sum() / jobs_done.sum()])
    bounds = mean_intervals(run.present[None], jobs_done[None])
    for each in means:
        if each.follows_from_mean:
            less = (each.quantity.sizes_less or 0) * loop.size.mean
            values[each.key] = np.maximum(mean - less, 0)
            intervals[each.key] = np.maximum(bounds - less, 0)
    return values, intervals


def _sample(run: LoopRun, quantity: Quantity) -> KeptSample:
    return KeptSample([quantity.of_jobs(run.responses, run.sizes)], run.counts[None])


def with_loops(
    of_open: Latencies,
    workload: Workload | Trace,
    runs: Sequence[LoopRun],
    measures: Sequence[Measure],
) -> Latencies:
    """The latencies of all classes, from those of the open ones and a run of each loop."""
    parts = [loop_figures(*each, measures) for each in zip(workload.loops, runs, strict=True)]
    parts = [(of_open.values, of_open.intervals), *parts] if of_open.names else parts
    order = class_indices([*of_open.names, *(each.name for each in workload.loops)], workload.names)
    values, intervals = (
        {key: np.concatenate([part[side][key] for part in parts])[order] for key in parts[0][0]}
        for side in (0, 1)
    )
    joined = replace(of_open, names=workload.names, values=values, intervals=intervals)
    return with_throughputs(joined, workload)


def sample_with_loops(
    of_open: Latencies,
    workload: Workload,
    policy: Policy,
    runs: Sequence[LoopRun],
    measures: Sequence[Measure],
) -> Latencies:
    """The same for a sample, which bounds nothing if a loop's jobs came and went too seldom."""
    found = with_loops(of_open, workload, runs, measures)
    jobs = found.details["jobs"] + sum(run.responses.size for run in runs)
    found = replace(found, details={**found.details, "jobs": jobs})
    for loop, run in zip(workload.loops, runs, strict=True):
        is_starved = run.present.any() and run.served.sum() < 0.01 * run.present.sum()
        cycles = run.responses.size
        if is_felt_by_job(loop, policy) and cycles < _FEWEST_CYCLES and not is_starved:
            warning = (
                f"Class {loop.name!r} sent only {cycles} jobs in the simulation, too few to bound "
                f"any latency. Simulate about {math.ceil(2 * _FEWEST_CYCLES / max(cycles, 1))} "
                "times as many jobs (--jobs)."
            )
            unknown = dict.fromkeys(found.intervals, np.tile([0, math.inf], (len(found.names), 1)))
            return replace(found, intervals=unknown, warnings=(*found.warnings, warning))
    return found
