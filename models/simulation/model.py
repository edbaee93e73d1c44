"""The simulator as a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from ..errors import require_integer
from ..evaluation.latencies import Latencies
from ..evaluation.measures import Measure, measures_of, percentiles_in, quantities_in
from ..evaluation.protocol import CheckedModel, Traits
from ..policies.load import is_overloaded
from ..policies.policy import Policy
from ..support.arrays import Floats
from ..support.cores import usable_cores
from ..workloads.classes import Workload
from ..workloads.names import weight_vector
from ..workloads.trace import Trace, jobs_by_host, record_of
from . import beside_loops, cycles, doubts, streams
from .estimates import summarise_all
from .judging import judged_replays
from .loop_figures import as_one_batch, with_loops
from .loops import LoopRun, joined_runs
from .outcomes import Outcomes
from .run import Jobs, Run, run
from .sampler import NAME, Sampler
from .streams import MAX_JOBS

MIN_JOBS = 1000
_MOST_FRESH_JOBS = 40_000_000
_MOST_KEPT_JOBS = 12_000_000
_LEAST_REPLAYS, _MOST_DEFAULT_REPLAYS, _MOST_REPLAYS = 10, 400, 50_000
_LEAST_SEARCH_REPLAYS = 3  # its answer is checked on more
_CHECKED_JOBS = 400_000  # with so many, a check needs more replays only if the call is close
_DEFAULT_REPLAYED_JOBS = 50_000

Result = TypeVar("Result")


@dataclass
class _Drawn:
    """The streams of the last question, kept so that a search draws them once."""

    workload: Workload | None = None
    drawn_for: Policy | bool | None = None
    streams: dict[int, streams.Stream] = field(default_factory=dict)
    luck: dict[tuple[int, int], Floats] = field(default_factory=dict)  # by replay and log length


@dataclass(frozen=True)
class Simulation(CheckedModel):
    """The simulator: it draws jobs from a workload, or replays a trace, under any policy.

    It is the only model for traces, varying rates, pools of workers and CPU limits. A sampled
    figure comes with a 95% confidence interval. Percentiles of a sampled workload are read from a
    histogram, to within 0.1%; those of a trace are read from the jobs themselves.

    Most programs call `queuetune.evaluate` with `model="simulation"`, which takes the same `jobs`,
    `seed` and `workers`.

    Parameters
    ----------
    jobs : int, optional
        How many jobs to measure, from 1,000 to 200 million. By default 1 to 10 million: more if the
        load is high or some class is rare. A trace is always replayed whole: once, or ten or more
        times if the policy draws at random or there are closed loops.
    seed : int, default 0
        The same seed gives the same answer, whatever `workers` is.
    workers : int, optional
        How many threads to use; by default one for each core that this process may use.

    Examples
    --------
    The exact means of this system are 2.35 s and 4.07 s.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.models import Simulation
    >>> found = Simulation(jobs=200_000, seed=1).evaluate(work, "dps", {"A": 3, "B": 1})
    >>> low, high = found.bounds("mean").T
    >>> bool(low[0] < 2.35 < high[0] and low[1] < 4.07 < high[1])
    True
    """

    jobs: int | None = None
    seed: int = 0
    workers: int | None = None
    _generation: int = field(default=0, repr=False)
    _may_grow: bool = field(default=False, repr=False)
    _is_brief: bool = field(default=False, repr=False)  # a third of the replays, for a draft
    _drawn: _Drawn | None = field(default=None, repr=False, compare=False)

    name = NAME
    exact = False
    takes_varying_rates = True
    takes_pools = True
    takes_cpus = True
    takes_loops = True
    traits = Traits(plain_queue=True, measures_jobs=True)

    def __post_init__(self) -> None:
        require_integer("seed", self.seed, least=0)
        if self.jobs is not None:
            require_integer("jobs", self.jobs, MIN_JOBS, MAX_JOBS)
        if self.workers is not None:
            require_integer("workers", self.workers)

    def refusal(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float] = ()
    ) -> str | None:
        """Say why the question cannot be simulated, or give `None` if it can. See `Model`."""
        return cycles.refusal(workload) if isinstance(workload, Workload) else None

    def pinned(
        self, workload: Workload | Trace, policy: Policy, percentiles: Sequence[float]
    ) -> Self:
        """Make a copy for a search, which keeps one sample for all its questions. See `Sampled`."""
        jobs = self._jobs_for(workload, policy, percentiles)
        return replace(self, jobs=jobs, _may_grow=self.jobs is None, _drawn=_Drawn())

    def fresh(self, length: float = 1.0) -> Self:
        """Make a copy with independent random numbers. See `Sampled`.

        The sample grows by `length` only in a `pinned` copy whose `jobs` the caller did not choose.
        """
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
            least = len(workload) * _LEAST_SEARCH_REPLAYS
            most = len(workload) * _MOST_DEFAULT_REPLAYS
            return min(max(min(_DEFAULT_REPLAYED_JOBS, most), least, MIN_JOBS), MAX_JOBS)
        if is_overloaded(workload, policy):  # only the shielded classes will be measured
            return 2 * streams.LEAST_DEFAULT_JOBS
        if workload.loops:
            return beside_loops.default_jobs(workload, policy, percentiles)
        return streams.default_jobs(workload, policy, percentiles)

    def solve(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        percentiles: Sequence[float],
    ) -> Latencies:
        """Simulate response times. Call `evaluate`, which also takes policies and weights by name.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.
        percentiles : sequence of float
            The percentiles of the response time that are wanted, each between 0 and 100.

        Returns
        -------
        Latencies
            Each class's mean and percentiles, in seconds, with intervals if they were sampled.
        """
        return self.measure(workload, policy, weights, measures_of(percentiles))

    def measure_refusal(
        self, workload: Workload | Trace, policy: Policy, measures: Sequence[Measure]
    ) -> None:
        """Refuse no measure: the simulator sees every job, so this always gives `None`.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        measures : sequence of Measure
            The figures that are wanted. Each has a `quantity`, such as the wait, and a
            `percentile`, which is `None` for the mean.
        """

    def measure(
        self,
        workload: Workload | Trace,
        policy: Policy,
        weights: Floats,
        measures: Sequence[Measure],
    ) -> Latencies:
        """Simulate any measures, such as a percentile of the wait.

        To ask for measures by name, call `queuetune.evaluate` with `measures=["wait_p95"]`.

        Parameters
        ----------
        workload : Workload or Trace
            The traffic: classes with arrival rates and job sizes, or recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.
        measures : sequence of Measure
            The figures that are wanted. Each has a `quantity`, such as the wait, and a
            `percentile`, which is `None` for the mean.

        Returns
        -------
        Latencies
            Each class's mean response time and the `measures`, in seconds.
        """
        self.require_covered(workload, policy)
        weights = weight_vector(workload.names, weights)
        if isinstance(workload, Trace):
            return self.latencies_in(self.replays(workload, policy, weights), policy, measures)
        jobs = self._jobs_for(workload, policy, percentiles_in(measures, None))
        lent = (self.seed, self._seed_of, self._each, self._kept, self._drawn is not None)
        return Sampler(workload, policy, measures, *lent).latencies(weights, jobs)

    def replays(self, trace: Trace, policy: Policy, weights: Floats) -> Outcomes:
        """Replay a trace, and keep the response time of every job.

        For one plain array of times, call `response_times`.

        Parameters
        ----------
        trace : Trace
            The recorded jobs.
        policy : Policy
            The scheduling rule and the number of servers.
        weights : ndarray of shape (classes,)
            The weights, above 0, in the order of the classes.

        Returns
        -------
        Outcomes
            The input of `latencies_in`. Its `count` is the number of replays: one, or several if
            the policy draws at random or there are closed loops.
        """
        count = 1
        if policy.is_random or trace.loops:
            count = self._replay_count(trace, policy)
        is_kept = self._drawn is not None and count * len(trace) <= _MOST_KEPT_JOBS
        kept = self._drawn.luck if self._drawn and is_kept else {}

        def replay(index: int) -> tuple[Run, list[LoopRun]]:
            luck = kept.get((index, len(trace)))
            if luck is None and policy.is_random:
                luck = np.random.default_rng(self._seed_of(index)).standard_exponential(len(trace))
                if is_kept:
                    kept[index, len(trace)] = luck
            jobs = Jobs(trace.arrivals, trace.classes, trace.sizes, luck, jobs_by_host(trace))
            if trace.loops:
                neighbours = beside_loops.neighbours_of(trace, policy, weights)
                return beside_loops.run_log(neighbours, jobs, self._seed_of(index))
            return run(jobs, policy, weights, trace.names), []

        replays, runs = zip(*self._each(replay, [len(trace)] * count), strict=True)
        logged = record_of(trace).run
        is_today = bool(logged and logged.is_repeated_by(trace.sizes, policy, np.asarray(weights)))
        return Outcomes(trace, replays, list(zip(*runs, strict=True)), is_today)

    def _replay_count(self, trace: Trace, policy: Policy) -> int:
        least = _LEAST_REPLAYS
        if self._drawn is not None:
            least = _LEAST_SEARCH_REPLAYS
        elif self._generation:
            least = min(max(_CHECKED_JOBS // len(trace), _LEAST_SEARCH_REPLAYS + 1), least)
        count = max(math.ceil(self._jobs_for(trace, policy, ()) / len(trace)), least)
        count = min(count, _MOST_REPLAYS)
        return math.ceil(count / _LEAST_SEARCH_REPLAYS) if self._is_brief else count

    def latencies_in(
        self, replays: Outcomes, policy: Policy, measures: Sequence[Measure]
    ) -> Latencies:
        """Sum up the replays of a trace as each class's latencies.

        Parameters
        ----------
        replays : Outcomes
            What the method `replays` returned.
        policy : Policy
            The policy under which they were run.
        measures : sequence of Measure
            The figures that are wanted. Each has a `quantity`, such as the wait, and a
            `percentile`, which is `None` for the mean.

        Returns
        -------
        Latencies
            Each class's mean response time and the `measures`, in seconds. If the replays are
            random, the spread between them gives the intervals.
        """
        trace = replays.trace
        samples = {each: replays.times_of(each) for each in quantities_in(measures)}
        is_sampled = (policy.is_random or bool(replays.loop_runs)) and not self._is_brief
        values, intervals = summarise_all(trace.names, samples, measures, is_sampled)
        details = {"jobs": len(trace), "replays": replays.count}
        if intervals:
            details["seed"] = self.seed
        warnings = doubts.trace_warnings(trace, policy.only(trace.names))
        if len(policy.pools) > 1 and (behind := doubts.never_catches_up(replays, policy)).any():
            warnings += [doubts.behind_warning(trace.names[k]) for k in np.flatnonzero(behind)]
            details[doubts.STARVED] = int(behind.sum())
        found = Latencies(
            trace.names, values, self.name, not intervals, intervals, warnings, details
        )
        if replays.loop_runs:
            found = doubts.with_outpaced(found, doubts.backlogs_keep_growing(replays))
            runs = [joined_runs(list(map(as_one_batch, own))) for own in replays.loop_runs]
            found = with_loops(found, replays.traffic, runs, measures)
        return judged_replays(found, replays, measures, policy.servers)

    def _seed_of(self, stream: int) -> streams.Seed:
        return streams.Seed(self.seed, spawn_key=(self._generation, stream))

    def _kept(
        self, workload: Workload, policy: Policy, jobs: int
    ) -> dict[int, streams.Stream] | None:
        if (drawn := self._drawn) is None or jobs > _MOST_KEPT_JOBS:
            return None
        # The layouts of one search share their jobs, which differ only in whether they have luck.
        purpose = policy.is_random if policy.pools else policy
        if drawn.workload is not workload or drawn.drawn_for != purpose:
            drawn.workload, drawn.drawn_for, drawn.streams = workload, purpose, {}
        return drawn.streams

    def _each(self, work: Callable[[int], Result], lengths: list[int]) -> list[Result]:
        workers = 1 if lengths[0] < 20_000 else min(self.workers or usable_cores(), len(lengths))
        if workers == 1:
            return list(map(work, range(len(lengths))))
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(work, range(len(lengths))))
