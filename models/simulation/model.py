"""The simulator as a model."""

import logging
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..arrays import Floats, Integers
from ..errors import require_integer
from ..latencies import MEAN, Latencies
from ..policy import Policy, is_overloaded, utilisation
from ..seam import CheckedModel
from ..sizes import Pareto
from ..workload import Trace, Workload
from . import cycles, streams
from .estimates import summarise
from .replay import run

MIN_JOBS = 1000
MAX_JOBS = 200_000_000
_MOST_FRESH_JOBS = 40_000_000
_MOST_KEPT_JOBS = 12_000_000
_LEAST_REPLAYS, _MOST_REPLAYS = 10, 400
_DEFAULT_REPLAYED_JOBS = 50_000

log = logging.getLogger("queuetune")


@dataclass
class _Drawn:
    """The streams of the last question, kept so that a search draws them once."""

    workload: Workload | Trace | None = None
    policy: Policy | None = None
    streams: "dict[int, streams.Stream]" = field(default_factory=dict)


@dataclass(frozen=True)
class Simulation(CheckedModel):
    """Samples a workload or replays a trace, under any policy.

    Parameters
    ----------
    jobs
        Jobs to measure. By default 1 to 10 million, by the load and the rarest class. A trace is
        replayed whole: once, or ten or more times under a policy that draws at random.
    seed
        The same seed gives the same answer, whatever `workers` is.
    workers
        Threads; by default one for each core.
    """

    jobs: int | None = None
    seed: int = 0
    workers: int | None = None
    _generation: int = field(default=0, repr=False)
    _may_grow: bool = field(default=False, repr=False)
    _drawn: _Drawn | None = field(default=None, repr=False, compare=False)

    name = "simulation"
    exact = False
    takes_varying_rates = True

    def __post_init__(self) -> None:
        require_integer("seed", self.seed, least=0)
        if self.jobs is not None:
            require_integer("jobs", self.jobs, MIN_JOBS, MAX_JOBS)
        if self.workers is not None:
            require_integer("workers", self.workers)

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        return cycles.refusal(workload) if isinstance(workload, Workload) else None

    def pinned(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float]
    ) -> Self:
        jobs = self._jobs_for(workload, policy, percentiles)
        return replace(self, jobs=jobs, _may_grow=self.jobs is None, _drawn=_Drawn())

    def fresh(self, length: float = 1.0) -> Self:
        """Independent random numbers. A number of `jobs` that the caller chose does not grow."""
        jobs = self.jobs
        if self._may_grow and jobs is not None:
            jobs *= max(1, min(round(length), _MOST_FRESH_JOBS // jobs))
        return replace(self, jobs=jobs, _generation=self._generation + 1, _drawn=None)

    def _jobs_for(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float]
    ) -> int:
        if self.jobs is not None:
            return self.jobs
        if isinstance(workload, Trace):
            return min(max(_DEFAULT_REPLAYED_JOBS, _LEAST_REPLAYS * len(workload)), MAX_JOBS)
        return streams.default_jobs(workload, policy, percentiles)

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        lengths = _stream_lengths(workload, policy, self._jobs_for(workload, policy, percentiles))
        outputs = self._run_streams(workload, policy, weights, lengths)
        sampled = isinstance(workload, Workload) or policy.is_random
        values, intervals = summarise(workload.names, outputs, percentiles, sampled)
        if isinstance(workload, Trace):
            warnings = _trace_warnings(workload, policy)
            details = {"jobs": len(workload), "replays": len(lengths)}
        else:
            warnings = _sample_warnings(workload, policy, sum(lengths), intervals)
            intervals[MEAN][_mean_is_unbounded(workload, policy), 1] = math.inf
            details = {"jobs": sum(times.size for times, _ in outputs)}
            if workload.period:
                details["cycles"] = sum(cycles.cycle_count(workload, each) for each in lengths)
        if sampled:
            details["seed"] = self.seed
        return Latencies(
            workload.names, values, self.name, not sampled, intervals, warnings, details
        )

    def _run_streams(
        self, workload: Workload | Trace, policy: Policy, weights: Floats, lengths: list[int]
    ) -> list[tuple[Floats, Integers]]:
        drawn = self._drawn if sum(lengths) <= _MOST_KEPT_JOBS or len(lengths) == 1 else None
        if drawn is not None and (drawn.workload is not workload or drawn.policy != policy):
            drawn.workload, drawn.policy, drawn.streams = workload, policy, {}
        windows = policy.windows(workload.names)
        batches = math.ceil(streams.BATCHES / len(lengths))

        def draw(index: int) -> streams.Stream:
            seed = np.random.SeedSequence(self.seed, spawn_key=(self._generation, index))
            if isinstance(workload, Trace):
                return streams.replayed_stream(workload, policy, seed)
            sample = cycles.sampled_stream if workload.period else streams.sampled_stream
            return sample(workload, policy, lengths[index], batches, seed)

        def simulate(index: int) -> tuple[Floats, Integers]:
            if drawn is None:
                log.info(f"Simulating: {sum(lengths[:index]):,} of {sum(lengths):,} jobs")
                stream = draw(index)
            else:
                stream = drawn.streams[index] = drawn.streams.get(index) or draw(index)
            return run(stream.jobs, policy, weights, windows)[stream.measured], stream.counts

        workers = min(self.workers or os.cpu_count() or 1, len(lengths))
        if workers == 1 or lengths[0] < 20_000:
            return [simulate(index) for index in range(len(lengths))]
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(simulate, range(len(lengths))))


def _stream_lengths(workload: Workload | Trace, policy: Policy, jobs: int) -> list[int]:
    if isinstance(workload, Workload):
        return (
            cycles.stream_lengths(workload, jobs)
            if workload.period
            else streams.stream_lengths(jobs)
        )
    replays = min(max(math.ceil(jobs / len(workload)), _LEAST_REPLAYS), _MOST_REPLAYS)
    return [len(workload)] * (replays if policy.is_random else 1)


def _mean_is_unbounded(workload: Workload, policy: Policy) -> np.ndarray:
    """The classes whose response times may have infinite variance, which no sample can bound."""
    wild = np.isinf(workload.second_moments)
    return wild if policy.rule.service == "shared" else np.full(wild.size, wild.any())


def _trace_warnings(trace: Trace, policy: Policy) -> list[str]:
    if trace.duration == 0 or not is_overloaded(trace, policy):
        return []
    return [
        f"The load is about {utilisation(trace, policy):.3g}: work arrives faster than it is "
        "served. Every job in the log is counted until it finishes, but a longer log would show "
        "longer latencies."
    ]


def _sample_warnings(
    workload: Workload, policy: Policy, jobs: int, intervals: dict[str, Floats]
) -> list[str]:
    warnings = []
    needed = streams.MEMORIES_FOR_INTERVALS * streams.memory_in_jobs(workload, policy)
    if jobs < needed:
        warnings.append(
            f"{jobs:,} jobs are few for a queue this slow to settle, so the intervals may be too "
            f"narrow. About {float(f'{needed:.2g}'):,.0f} are needed (--jobs)."
        )
    for metric, bounds in intervals.items():
        if (rare := np.flatnonzero(np.isinf(bounds[:, 1]))).size:
            others = f" and {rare.size - 1} more" if rare.size > 1 else ""
            warnings.append(
                f"Too few jobs of class {workload.names[rare[0]]!r}{others} were simulated to "
                f"bound the {metric}; simulate more (--jobs)."
            )
    for each in workload.classes:
        if isinstance(each.size, Pareto) and each.size.shape <= 4:
            effect = "means have no upper bound and " if each.size.shape <= 2 else ""
            warnings.append(
                f"Class {each.name!r} has a heavy tail (Pareto shape {each.size.shape:g}): a rare "
                f"huge job can outweigh the whole sample, so {effect}intervals may be too narrow."
            )
    return warnings
