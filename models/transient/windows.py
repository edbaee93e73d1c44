"""Real jobs' latencies by the time at which they arrive, simulated under any policy."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, require_integer
from ..evaluation.latencies import Latencies, with_throughputs
from ..evaluation.measures import Measure, measures_of, quantities_in
from ..policies.policy import Policy, as_policy
from ..simulation import Simulation, streams
from ..simulation.beside_loops import most_jobs_a_second, run_until
from ..simulation.estimates import KeptSample, summarise_all
from ..simulation.judging import judged
from ..simulation.replay import replayed_jobs
from ..simulation.run import Jobs, Run
from ..support.arrays import Floats, Integers, frozen_floats, grouping, non_negative_vector
from ..support.cores import usable_cores
from ..support.frozen import Frozen
from ..support.shown import Shown
from ..workloads.classes import Workload, expected_work
from ..workloads.names import PerClass, weight_vector
from ..workloads.rates import expected_arrivals
from ..workloads.trace import Trace, record_of

_DEFAULT_JOBS = 2_000_000
_MOST_JOBS_IN_A_RUN = 10_000_000
_LEAST_RUNS, _MOST_RUNS = 4, 2000
_LONGEST_RUN_OUT = 8  # in spans of the measured time

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False, repr=False)
class Windows(Frozen, Shown):
    """What jobs meet in each window of time, as `latencies_by_window` returns it.

    A job belongs to the window in which it arrives.

    Attributes
    ----------
    edges : ndarray of shape (windows + 1,)
        The times at which the windows start and end, in seconds.
    loads : ndarray of shape (windows,)
        The work that arrives in each window, divided by the work that the servers can do in it.
    backlogs : ndarray of shape (windows,)
        The mean number of jobs present at the end of each window.
    latencies : tuple of Latencies or None
        For each window, those of the classes that have jobs in it; `None` if none has.
    runs : int
        The number of independent runs that were simulated.
    warnings : tuple of str
        Reasons to doubt the figures.

    Examples
    --------
    >>> from queuetune.models import Trace, transient
    >>> log = Trace(arrivals=[0, 0, 7], classes=["api", "batch", "api"], sizes=[1, 2, 1])
    >>> windows = transient.latencies_by_window(log, "ps", None, edges=[0, 5, 10])
    >>> windows.loads, windows.latencies[0].means
    (array([0.6, 0.2]), array([2., 3.]))
    """

    edges: Floats
    loads: Floats
    backlogs: Floats
    latencies: tuple[Latencies | None, ...]
    runs: int
    warnings: tuple[str, ...]

    def _headline(self) -> dict[str, Any]:
        return {"windows": len(self.latencies), "horizon": float(self.edges[-1]), "runs": self.runs}


def latencies_by_window(
    workload: Workload | Trace,
    policy: Policy | str,
    weights: PerClass | None,
    edges: ArrayLike,
    percentiles: Sequence[float] = (),
    *,
    backlog: int = 0,
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    measures: Sequence[str] = (),
) -> Windows:
    """Simulate the latencies of real jobs in each window of time, under any policy.

    Independent runs start at time 0, which for a trace is its first arrival. Overload is allowed.
    Clients start then too, and their throughput in a window follows from their mean there.

    Parameters
    ----------
    workload : Workload or Trace
        The classes with their rates, which may vary with time; or a log to replay.
    policy : Policy or str
        The scheduler, such as `"dps"`.
    weights : mapping, array_like of shape (classes,), or None
        Each class's weight, by name or in order. `None` means equal weights.
    edges : array_like of shape (windows + 1,)
        The times at which the windows start and end, in seconds and in rising order.
    percentiles : sequence of float, optional
        Percentiles of the response time to give beside the mean, such as `[95, 99]`.
    backlog : int, default 0
        New jobs that are waiting at time 0, shared among the classes in proportion to their rates.
        They are not measured. A trace takes none.
    jobs : int, optional
        About how many jobs to simulate over all runs; by default 2,000,000 for a `Workload`. It
        gets from 4 to 2,000 runs. A trace is replayed once, unless it has loops or the policy is
        random.
    seed : int, default 0
        The same seed gives the same figures.
    workers : int, optional
        The most threads to use; by default one for each core.
    measures : sequence of str, optional
        Further measures, such as `"wait_p95"`.

    Returns
    -------
    Windows
        Each window's load, backlog and latencies. Times are in seconds.

    Examples
    --------
    >>> from queuetune.models import Exponential, JobClass, Steps, Workload, transient
    >>> spike = Workload([JobClass("api", Steps([50, 50], [0.5, 1.5]), Exponential(1))])
    >>> windows = transient.latencies_by_window(spike, "ps", None, [0, 50, 100], jobs=2000)
    >>> windows.loads
    array([0.5, 1.5])
    >>> calm, busy = (each["api"]["mean"] for each in windows.latencies)
    >>> busy > 3 * calm
    True
    """
    policy, asked = as_policy(policy), measures_of(percentiles, measures)
    weights, edges = weight_vector(workload.names, weights), non_negative_vector("edges", edges)
    if edges.size < 2 or not (np.diff(edges) > 0).all():
        raise InputError("edges must be two or more times, each later than the last.")
    Simulation(jobs, seed, workers)  # checks them
    require_integer("backlog", backlog, 0, _MOST_JOBS_IN_A_RUN)
    sampled = isinstance(workload, Workload) or policy.is_random or bool(workload.loops)
    runs = _run_count(workload, policy, edges[-1], backlog, jobs) if sampled else 1
    count, windows = len(workload.names), edges.size - 1

    def measure(rng: np.random.Generator) -> tuple[Integers, Floats, Integers, Floats, bool]:
        drawn, found, finished = _one_run(workload, policy, weights, edges[-1], backlog, rng)
        ends = drawn.arrivals + found.responses
        bounds = np.maximum(np.searchsorted(drawn.arrivals, edges), backlog)
        left = np.bincount(np.searchsorted(edges, ends), minlength=edges.size)
        present = bounds[1:] - np.cumsum(left)[1 : edges.size]
        brought = np.r_[0, np.cumsum(drawn.sizes * (workload.loads > 0)[drawn.classes])]
        measured = slice(bounds[0], bounds[-1])
        cells = np.repeat(np.arange(windows) * count, np.diff(bounds)) + drawn.classes[measured]
        times = [found.times(each, drawn.sizes)[measured] for each in quantities_in(asked)]
        return cells, np.array(times), present, np.diff(brought[bounds]), finished

    log.info(f"Simulating {runs:,} runs")
    # Threads only slow down short runs, which spend their time in Python.
    with ThreadPoolExecutor((workers or usable_cores()) if runs <= 100 else 1) as pool:
        results = pool.map(measure, np.random.default_rng(seed).spawn(runs))
        cells, times, present, works, finished = zip(*results, strict=True)
    outputs, work = list(zip(cells, times, strict=True)), np.sum(works, axis=0)
    if isinstance(workload, Workload):
        work = runs * np.diff(expected_work(workload, edges).sum(axis=0))
    else:
        work /= workload.mean_hosts
    warning = (
        "The overload lasts so long that some jobs were still there when the simulated arrivals "
        "ended, so the latest windows' latencies are too low."
    )
    return Windows(
        edges,
        frozen_floats("loads", work / runs / np.diff(edges) / policy.servers),
        frozen_floats("backlogs", np.maximum(present, 0).mean(axis=0)),
        _by_window(workload, policy, outputs, edges, asked, sampled),
        runs,
        () if all(finished) else (warning,),
    )


def _run_count(
    workload: Workload | Trace, policy: Policy, end: float, backlog: int, jobs: int | None
) -> int:
    if isinstance(workload, Trace):
        return int(np.clip((jobs or 0) // len(workload), 10, _MOST_RUNS))
    size = backlog + sum(float(expected_arrivals(each.rate, end)) for each in workload.classes)
    size += end * most_jobs_a_second(workload, policy)
    if size > _MOST_JOBS_IN_A_RUN:
        raise InputError(
            f"{size:,.0f} jobs arrive in that time, and one run takes up to "
            f"{_MOST_JOBS_IN_A_RUN:,}. Shorten the horizon."
        )
    return int(np.clip((jobs or _DEFAULT_JOBS) / max(size, 1), _LEAST_RUNS, _MOST_RUNS))


def _one_run(
    workload: Workload | Trace,
    policy: Policy,
    weights: Floats,
    end: float,
    backlog: int,
    rng: np.random.Generator,
) -> tuple[Jobs, Run, bool]:
    """The jobs, what became of them, and whether arrivals went on until those up to `end` left."""
    reach, seed = 1.25 * end, cast(streams.Seed, rng.bit_generator.seed_seq)
    if isinstance(workload, Trace):
        if backlog:
            raise InputError("A log is replayed from an empty system; leave out the backlog.")
        jobs = replayed_jobs(workload, policy, rng)
        jobs = jobs._replace(arrivals=jobs.arrivals - jobs.arrivals[0])
        return *run_until(workload, jobs, policy, weights, reach, seed), True
    if backlog and not workload.rates.any():
        raise InputError("A backlog is of classes with a rate, and all have clients; leave it out.")
    rate = workload.rates.sum() + most_jobs_a_second(workload, policy)
    parts = [streams.waiting_jobs(workload, policy, backlog, rng)] if backlog else []
    parts.append(streams.jobs_between(workload, policy, 0, reach, rng))
    while True:
        jobs, found = run_until(workload, streams.joined(parts), policy, weights, reach, seed)
        last = (jobs.arrivals + found.responses)[backlog : np.searchsorted(jobs.arrivals, end)]
        finished = bool(last.max(initial=0) <= reach)
        longest = max(_LONGEST_RUN_OUT * end, (1000 + 4 * backlog) / rate)
        if finished or reach > longest or jobs.arrivals.size > _MOST_JOBS_IN_A_RUN:
            return jobs, found, finished
        parts.append(streams.jobs_between(workload, policy, reach, 2 * reach, rng))
        reach *= 2


def _by_window(
    workload: Workload | Trace,
    policy: Policy,
    outputs: list[tuple[np.ndarray, Floats]],
    edges: Floats,
    measures: Sequence[Measure],
    sampled: bool,
) -> tuple[Latencies | None, ...]:
    """Each output has a run's cells (window and class), and a row of times for each quantity.

    Runs are the batches.
    """
    names, windows = workload.names, edges.size - 1
    batches = np.array_split(np.arange(len(outputs)), min(len(outputs), 2 * streams.BATCHES))
    shape = (windows, len(names))
    counts = np.zeros((*shape, len(batches)), dtype=np.int64)
    for batch, members in enumerate(batches):
        cells = np.concatenate([outputs[member][0] for member in members])
        counts[..., batch] = np.bincount(cells, minlength=windows * len(names)).reshape(shape)
    cells, times = map(np.hstack, zip(*outputs, strict=True))
    ordered = times[:, grouping(cells, windows * len(names))]
    found = []
    parts = np.split(ordered, np.cumsum(counts.sum(axis=(1, 2)))[:-1], axis=1)
    for index, (times, sizes) in enumerate(zip(parts, counts, strict=True)):
        present = [name for name, jobs in zip(names, sizes.sum(axis=1), strict=True) if jobs]
        if not present:
            found.append(None)
            continue
        jobs = sizes[sizes.any(axis=1)]
        samples = {
            quantity: KeptSample(np.split(row, np.cumsum(jobs.sum(axis=1))[:-1]), jobs)
            for quantity, row in zip(quantities_in(measures), times, strict=True)
        }
        values, intervals = summarise_all(present, samples, measures, sampled)
        latencies = Latencies(present, values, Simulation.name, not sampled, intervals)
        rates = jobs.sum(axis=1) / len(outputs) / (edges[index + 1] - edges[index])
        latencies = with_throughputs(latencies, workload, rates)
        if isinstance(workload, Trace):
            record = record_of(workload).between(*(workload.arrivals[0] + edges[index : index + 2]))
            lost = record.lost_counts(present)
            shares, asked = lost / (lost + jobs.sum(axis=1) / len(outputs)), [Measure(), *measures]
            latencies = judged(latencies, samples, shares, asked, record.run, policy.servers)
        found.append(latencies)
    return tuple(found)
