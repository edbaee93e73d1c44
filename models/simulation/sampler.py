"""Sample a workload: draw its streams, run them, and sum up the jobs' times."""

import itertools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..evaluation.latencies import Latencies
from ..evaluation.measures import RESPONSE, Measure, Quantity, percentiles_in, quantities_in
from ..policies.policy import Policy
from ..support.arrays import Flags, Floats
from ..workloads.classes import Workload
from . import beside_loops, cycles, doubts, streams
from .estimates import Sample, summarise_all
from .loop_figures import joined_runs, sample_with_loops
from .loops import LoopRun
from .run import Run, run

NAME = "simulation"

log = logging.getLogger("queuetune")


class _Runner(NamedTuple):
    """How to run a stream of a given number, and the classes that may fall behind."""

    run: Callable[[streams.Stream, int], Run]
    at_risk: Flags
    is_beside_loops: bool = False


class Sampler(NamedTuple):
    """What a `Simulation` lends to one question.

    Attributes
    ----------
    seed_of
        The seed of the stream of each number.
    each
        Does some work for each stream, from their lengths, perhaps in threads.
    kept
        The streams that a search has drawn already, for a workload, a policy and a number of jobs.
    """

    seed: int
    seed_of: Callable[[int], streams.Seed]
    each: Callable[[Callable[[int], Flags], list[int]], list[Flags]]
    kept: Callable[[Workload, Policy, int], dict[int, streams.Stream] | None]
    is_pinned: bool

    def latencies(
        self,
        workload: Workload,
        policy: Policy,
        weights: Floats,
        measures: Sequence[Measure],
        jobs: int,
    ) -> Latencies:
        """The mean response times and the `measures`, from about so many `jobs`."""
        if workload.loops:
            return self._beside_loops(workload, policy, weights, measures, jobs)

        def run_stream(stream: streams.Stream, _: int) -> Run:
            return run(stream.jobs, policy, weights, workload.names)

        runner = _Runner(run_stream, doubts.can_starve(workload, policy))
        return self._sampled(workload, policy, measures, jobs, runner)

    def _beside_loops(
        self,
        workload: Workload,
        policy: Policy,
        weights: Floats,
        measures: Sequence[Measure],
        jobs: int,
    ) -> Latencies:
        neighbours = beside_loops.neighbours_of(workload, policy, weights)
        runs: dict[int, list[LoopRun]] = {}

        def run_stream(stream: streams.Stream, index: int) -> Run:
            found, runs[index] = beside_loops.run_stream(neighbours, stream, self.seed_of(index))
            return found

        of_open = None
        if opened := workload.without_loops:
            runner = _Runner(run_stream, opened.rates > 0, is_beside_loops=True)
            count = beside_loops.open_jobs(workload, neighbours, jobs)
            of_open = self._sampled(opened, policy.only(opened.names), measures, count, runner)
        else:
            lengths = streams.stream_lengths(jobs)
            for index, length in enumerate(lengths):
                runs[index] = beside_loops.run_alone(neighbours, length, self.seed_of(index))
        by_loop = zip(*(runs[index] for index in sorted(runs)), strict=True)
        whole = of_open or Latencies((), {}, NAME, details={"jobs": 0, "seed": self.seed})
        return sample_with_loops(whole, workload, policy, list(map(joined_runs, by_loop)), measures)

    def _sampled(
        self,
        workload: Workload,
        policy: Policy,
        measures: Sequence[Measure],
        jobs: int,
        runner: _Runner,
    ) -> Latencies:
        if workload.period:
            lengths = cycles.stream_lengths(workload, jobs)
        elif self.is_pinned:  # the streams must not change with the speed
            lengths = streams.stream_lengths(jobs)
        else:
            lengths = streams.stream_lengths(jobs, streams.quickest_length(workload, policy))
        tallies, behind = self._sample(workload, policy, runner, lengths, measures)
        values, intervals = summarise_all(workload.names, tallies, measures, sampled=True)
        warnings = doubts.sample_warnings(workload, policy, sum(lengths), intervals)
        for quantity in tallies:
            intervals[Measure(quantity).key][doubts.mean_is_unbounded(workload, policy), 1] = (
                math.inf
            )
        for k in np.flatnonzero(behind & (not runner.is_beside_loops)):
            warnings.append(doubts.behind_warning(workload.names[k]))
            for bounds in intervals.values():
                bounds[k, 1] = math.inf
        details = {"jobs": int(tallies[RESPONSE].counts.sum()), "seed": self.seed}
        if behind.any():
            details[doubts.STARVED] = int(behind.sum())
        if workload.period:
            details["cycles"] = sum(cycles.cycle_count(workload, each) for each in lengths)
        found = Latencies(workload.names, values, NAME, False, intervals, warnings, details)
        return doubts.with_outpaced(found, behind) if runner.is_beside_loops else found

    def _sample(
        self,
        workload: Workload,
        policy: Policy,
        runner: _Runner,
        lengths: list[int],
        measures: Sequence[Measure],
    ) -> tuple[Mapping[Quantity, Sample], Flags]:
        """The jobs' times, and the classes that fell behind in every stream."""
        from .tally import Tally

        parts = math.ceil(streams.BATCHES / len(lengths))
        if workload.period:
            parts = min(parts, cycles.cycle_count(workload, min(lengths)))
            make = partial(cycles.sampled_stream, workload, policy)
        else:
            make = streams.steady_streams(workload, policy)
        batches = min(parts * len(lengths), streams.BATCHES if parts == 1 else math.inf)
        tallies = {
            each: Tally(
                workload, int(batches), bool(percentiles_in(measures, each)), each is RESPONSE
            )
            for each in quantities_in(measures)
        }
        kept = self.kept(workload, policy, sum(lengths))
        at_risk = runner.at_risk

        def simulate(index: int) -> Flags:
            if kept is None:
                log.info(f"Simulating: {index * lengths[0]:,} of {sum(lengths):,} jobs")
            stream = (kept or {}).get(index) or make(lengths[index], parts, self.seed_of(index))
            if kept is not None:
                kept[index] = stream
            found = runner.run(stream, index)
            for quantity, tally in tallies.items():
                times = found.times(quantity, stream.jobs.sizes)
                for part, (start, end) in enumerate(itertools.pairwise(stream.edges)):
                    batch = (index * parts + part) % tally.counts.shape[1]
                    tally.add(times[start:end], stream.jobs.classes[start:end], batch, index)
            if at_risk.any():
                return at_risk & doubts.falls_behind(stream, found.responses, at_risk.size)
            return at_risk

        return tallies, np.all(self.each(simulate, lengths), axis=0)
