"""Samples and replays of traffic that has closed loops."""

import math
from collections.abc import Sequence

import numpy as np

from ..policies.policy import Policy
from ..support.arrays import Floats
from ..workloads.classes import Workload
from ..workloads.loops import ClosedLoop
from ..workloads.names import class_indices
from ..workloads.trace import Trace
from . import streams
from .loops import LoopRun, Neighbours, joined_runs
from .run import Jobs, Run, merged, run

_CYCLES_WANTED = 2000


def neighbours_of(workload: Workload | Trace, policy: Policy, weights: Floats) -> Neighbours:
    """Its loops, with the classes in the order that the kernels want."""
    own = [loop.name for loop in workload.loops]
    names = [*(name for name in workload.names if name not in own), *own]
    return Neighbours(workload.loops, names, weights[class_indices(workload.names, names)], policy)


def most_jobs_a_second(workload: Workload | Trace, policy: Policy) -> float:
    """Of all its loops together."""
    neighbours = neighbours_of(workload, policy, np.ones(len(workload.names)))
    return float(neighbours.most_rates.sum()) if workload.loops else 0.0


def is_felt_by_job(loop: ClosedLoop, policy: Policy) -> bool:
    """Whether it matters to the other classes where one of its jobs ends and the next begins."""
    return bool(loop.think) or policy.rule.service != "shared"


def default_jobs(workload: Workload, policy: Policy, percentiles: Sequence[float]) -> int:
    """Of all classes together: enough for the open ones, and for many cycles of each loop."""
    most_rates = neighbours_of(workload, policy, np.ones(len(workload.names))).most_rates
    pairs = zip(workload.loops, most_rates, strict=True)
    seconds = [_CYCLES_WANTED / rate for loop, rate in pairs if is_felt_by_job(loop, policy)]
    if opened := workload.without_loops:
        wanted = streams.wanted_jobs(opened, policy.only(opened.names), percentiles)
        seconds.append(max(wanted, streams.LEAST_DEFAULT_JOBS / 2) / opened.rates.sum())
    return streams.rounded_jobs(max(seconds, default=0) * (workload.rates.sum() + most_rates.sum()))


def open_jobs(workload: Workload, neighbours: Neighbours, jobs: int) -> int:
    """The open classes' part of so many. It goes by halves, so that it seldom moves with speed."""
    share = workload.rates.sum() / (workload.rates.sum() + neighbours.most_rates.sum())
    return max(round(jobs * 2.0 ** round(math.log2(share))), 1000)


def run_stream(
    neighbours: Neighbours, stream: streams.Stream, seed: streams.Seed
) -> tuple[Run, list[LoopRun]]:
    """The loops are measured while the stream's own batches arrive."""
    arrivals = stream.jobs.arrivals
    marks = arrivals[np.minimum(stream.edges, arrivals.size - 1)]
    return neighbours.run(stream.jobs, marks, float(arrivals[0]), seed)


def run_alone(neighbours: Neighbours, jobs: int, seed: streams.Seed) -> list[LoopRun]:
    """About so many jobs, where every class is a loop. The first tenth is not measured."""
    luck = np.empty(0) if neighbours.policy.is_random else None
    nothing = Jobs(np.empty(0), np.empty(0, np.int32), np.empty(0), luck)
    marks = np.linspace(0.1, 1.1, streams.BATCHES + 1) * jobs / neighbours.most_rates.sum()
    return neighbours.run(nothing, marks, 0.0, seed)[1]


def run_until(
    workload: Workload | Trace,
    jobs: Jobs,
    policy: Policy,
    weights: Floats,
    end: float,
    seed: streams.Seed,
) -> tuple[Jobs, Run]:
    """The `jobs` and those that any loops send from 0 to `end`; and what became of them all."""
    if not workload.loops:
        return jobs, run(jobs, policy, weights, workload.names)
    neighbours, parts, responses = neighbours_of(workload, policy, weights), [], []
    owners = np.array(class_indices(workload.names, neighbours.names), np.int32)
    seeds = seed.spawn(len(jobs.by_host)) if jobs.by_host else [seed]
    for positions, own_seed in zip(jobs.by_host or [slice(None)], seeds, strict=True):
        own = jobs.at(positions)
        renumbered = own._replace(classes=np.argsort(owners).astype(np.int32)[own.classes])
        found, runs = neighbours.run(renumbered, np.array([0, end]), 0.0, own_seed)
        parts.append(own._replace(luck=None))
        for k, each in zip(owners[-len(runs) :], runs, strict=True):
            parts.append(Jobs(each.arrivals, np.full(each.sizes.size, k), each.sizes))
        responses += [found.responses, *(each.responses for each in runs)]
    every = streams.joined(parts)
    order = np.argsort(every.arrivals, kind="stable")
    return every.at(order), Run(np.concatenate(responses)[order])


def run_log(neighbours: Neighbours, every: Jobs, seed: streams.Seed) -> tuple[Run, list[LoopRun]]:
    """Each host has loops of its own. Gives every job's time, and each loop's run on all hosts."""
    hosts, found = every.by_host or (slice(None),), []
    for own, own_seed in zip(hosts, seed.spawn(len(hosts)), strict=True):
        jobs = every.at(own)
        start = float(jobs.arrivals[0])
        span = float(jobs.arrivals[-1]) - start or float(jobs.sizes.max()) or 1.0
        marks = start + np.linspace(0, span, streams.BATCHES + 1)
        found.append(neighbours.run(jobs, marks, start, own_seed))
    parts, by_host = zip(*found, strict=True)
    return merged(parts, hosts), [joined_runs(each) for each in zip(*by_host, strict=True)]
