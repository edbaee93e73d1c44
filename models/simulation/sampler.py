"""Sample a workload: draw its streams, run them, and sum up the jobs' times."""

import itertools
import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..evaluation.latencies import Latencies
from ..evaluation.measures import RESPONSE, Measure, percentiles_in, quantities_in
from ..policies.policy import Policy
from ..support.arrays import Flags, Floats
from ..workloads.classes import Workload
from . import beside_loops, cycles, doubts, streams
from .estimates import Samples, summarise_all
from .loop_figures import sample_with_loops
from .loops import LoopRun, joined_runs
from .run import Run, run

NAME = "simulation"

log = logging.getLogger("queuetune")


_Runner = Callable[[streams.Stream, int], Run]
"""Runs the stream of a given number."""


class Sampler(NamedTuple):
    """One question, and what a `Simulation` lends to it.

    Attributes
    ----------
    seed_of
        The seed of the stream of each number.
    each
        Does some work for each stream, from their lengths, perhaps in threads.
    kept
        The streams that a search has drawn already, for a workload, a policy and a number of jobs.
    is_beside_loops
        Whether `workload` is only the open classes of one that has loops.
    """

    workload: Workload
    policy: Policy
    measures: Sequence[Measure]
    seed: int
    seed_of: Callable[[int], streams.Seed]
    each: Callable[[Callable[[int], Flags], list[int]], list[Flags]]
    kept: Callable[[Workload, Policy, int], dict[int, streams.Stream] | None]
    is_pinned: bool
    is_beside_loops: bool = False

    def latencies(self, weights: Floats, jobs: int) -> Latencies:
        """The mean response times and the `measures`, from about so many `jobs`."""
        if self.workload.loops:
            return self._beside_loops(weights, jobs)

        def run_stream(stream: streams.Stream, _: int) -> Run:
            return run(stream.jobs, self.policy, weights, self.workload.names)

        return self._sampled(jobs, run_stream)

    def _beside_loops(self, weights: Floats, jobs: int) -> Latencies:
        workload, policy, measures = self.workload, self.policy, self.measures
        neighbours = beside_loops.neighbours_of(workload, policy, weights)
        runs: dict[int, list[LoopRun]] = {}

        def run_stream(stream: streams.Stream, index: int) -> Run:
            found, runs[index] = beside_loops.run_stream(neighbours, stream, self.seed_of(index))
            return found

        of_open = Latencies((), {}, NAME, details={"jobs": 0, "seed": self.seed})
        if opened := workload.without_loops:
            alone = policy.only(opened.names)
            sampler = self._replace(workload=opened, policy=alone, is_beside_loops=True)
            count = beside_loops.open_jobs(workload, neighbours, jobs)
            of_open = sampler._sampled(count, run_stream)
        else:
            for index, length in enumerate(streams.stream_lengths(jobs)):
                runs[index] = beside_loops.run_alone(neighbours, length, self.seed_of(index))
        by_loop = zip(*(runs[index] for index in sorted(runs)), strict=True)
        joined = list(map(joined_runs, by_loop))
        return sample_with_loops(of_open, workload, policy, joined, measures)

    def _sampled(self, jobs: int, runner: _Runner) -> Latencies:
        workload, policy = self.workload, self.policy
        if workload.period:
            lengths = cycles.stream_lengths(workload, jobs)
        elif self.is_pinned:  # the streams must not change with the speed
            lengths = streams.stream_lengths(jobs)
        else:
            lengths = streams.stream_lengths(jobs, streams.quickest_length(workload, policy))
        tallies, behind = self._sample(runner, lengths)
        values, intervals = summarise_all(workload.names, tallies, self.measures, sampled=True)
        warnings = doubts.sample_warnings(workload, policy, sum(lengths), intervals)
        is_unbounded = doubts.mean_is_unbounded(workload, policy)
        for quantity in tallies:
            intervals[Measure(quantity).key][is_unbounded, 1] = math.inf
        for k in np.flatnonzero(behind & (not self.is_beside_loops)):
            warnings.append(doubts.behind_warning(workload.names[k]))
            for bounds in intervals.values():
                bounds[k, 1] = math.inf
        details = {"jobs": int(tallies[RESPONSE].counts.sum()), "seed": self.seed}
        if behind.any():
            details[doubts.STARVED] = int(behind.sum())
        if workload.period:
            details["cycles"] = sum(cycles.cycle_count(workload, each) for each in lengths)
        found = Latencies(workload.names, values, NAME, False, intervals, warnings, details)
        return doubts.with_outpaced(found, behind) if self.is_beside_loops else found

    def _sample(self, runner: _Runner, lengths: list[int]) -> tuple[Samples, Flags]:
        """The jobs' times, and the classes that fell behind in every stream."""
        from .tally import Tally

        workload, policy, measures = self.workload, self.policy, self.measures
        parts = math.ceil(streams.BATCHES / len(lengths))
        if workload.period:
            parts = min(parts, cycles.cycle_count(workload, min(lengths)))
            make = partial(cycles.sampled_stream, workload, policy)
        else:
            make = streams.steady_streams(workload, policy)
        batches = min(len(lengths), streams.BATCHES) if parts == 1 else parts * len(lengths)
        tallies = {
            each: Tally(workload, batches, bool(percentiles_in(measures, each)), each is RESPONSE)
            for each in quantities_in(measures)
        }
        kept = self.kept(workload, policy, sum(lengths))
        at_risk = doubts.can_starve(workload, policy) | self.is_beside_loops

        def simulate(index: int) -> Flags:
            if kept is None:
                log.info(f"Simulating: {index * lengths[0]:,} of {sum(lengths):,} jobs")
            stream = (kept or {}).get(index) or make(lengths[index], parts, self.seed_of(index))
            if kept is not None:
                kept[index] = stream
            found = runner(stream, index)
            for quantity, tally in tallies.items():
                times = found.times(quantity, stream.jobs.sizes)
                for part, (start, end) in enumerate(itertools.pairwise(stream.edges)):
                    batch = (index * parts + part) % tally.counts.shape[1]
                    tally.add(times[start:end], stream.jobs.classes[start:end], batch, index)
            if at_risk.any():
                return at_risk & doubts.falls_behind(stream, found.responses, at_risk.size)
            return at_risk

        return tallies, np.all(self.each(simulate, lengths), axis=0)
