"""Independent streams of jobs, and how long a sample has to be.

The split into streams depends on the question alone, and each stream has its own random
numbers, so a result does not depend on how many workers run them.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, require_integer
from ..policies.load import usable_servers, utilisation
from ..policies.policy import Policy
from ..workloads.classes import Workload
from ..workloads.rates import arrival_times
from ..workloads.trace import Trace
from .run import Jobs

Seed = np.random.SeedSequence

BATCHES = 20
MAX_JOBS = 200_000_000
LEAST_DEFAULT_JOBS = 1_000_000
MOST_DEFAULT_JOBS = 10_000_000
MEMORIES_FOR_INTERVALS = 1000
"""Intervals hold only in a run much longer than the queue's memory."""

_LONGEST_STREAM = 2_500_000
_SHORTEST_STREAM = 2**16  # it fits in the processor's cache


class Stream(NamedTuple):
    """Jobs to run. Those between each pair of positions in `edges` are measured together."""

    jobs: Jobs
    edges: Sequence[int]


def memory_in_jobs(workload: Workload, policy: Policy) -> float:
    """About how many arrivals it takes the queue to forget its state.

    This is the relaxation time of the reflected Brownian motion that approximates the backlog,
    plus the time that a typical unit of work spends in service.
    """
    # Infinite variance has no such time; it counts as merely very large, and is warned about.
    moments = workload.second_moments
    variances = workload.rates * np.where(np.isinf(moments), 100 * workload.mean_sizes**2, moments)
    load = workload.loads.sum()
    spare = policy.servers - load
    if len(policy.pools) > 1 or (policy.cpus.has_limits and policy.cpus.groups):
        spare = policy.servers * (1 - utilisation(workload, policy))
    pooled = variances.sum() / spare**2
    each = variances / (usable_servers(workload.names, policy) - workload.loads) ** 2
    return float(workload.rates.sum() * (max(pooled, each.max()) + variances.sum() / load))


def default_jobs(workload: Workload, policy: Policy, percentiles: Sequence[float]) -> int:
    """The `wanted_jobs`, within reason."""
    return rounded_jobs(wanted_jobs(workload, policy, percentiles))


def wanted_jobs(workload: Workload, policy: Policy, percentiles: Sequence[float]) -> float:
    """Enough for a long memory, and for the rarest class to have jobs beyond each percentile."""
    tail = min([0.1, *(min(each, 100 - each) / 100 for each in percentiles)])
    for_rarest = 200 / tail * workload.rates.sum() / workload.rates.min()
    return max(2 * MEMORIES_FOR_INTERVALS * memory_in_jobs(workload, policy), for_rarest)


def rounded_jobs(wanted: float) -> int:
    """Whole millions, so that rounding in another unit of time cannot change the sample."""
    return int(max(round(min(wanted, MOST_DEFAULT_JOBS), -6), LEAST_DEFAULT_JOBS))


def stream_lengths(jobs: int, longest: int = _LONGEST_STREAM) -> list[int]:
    """Beyond `BATCHES` streams their number is a multiple of it, so that batches are equal."""
    count = 2 * math.ceil(jobs / (2 * longest))
    count = count if count < BATCHES else BATCHES * math.ceil(count / BATCHES)
    return [jobs // count + (index < jobs % count) for index in range(count)]


def quickest_length(workload: Workload, policy: Policy) -> int:
    """As short a stream as keeps the warm-up, and the set-up for each class, small beside it."""
    wanted = max(
        1000 * memory_in_jobs(workload, policy), 1000 * len(workload.names), _SHORTEST_STREAM
    )
    return min(2 ** math.ceil(math.log2(wanted) - 0.001), _LONGEST_STREAM)


def steady_streams(workload: Workload, policy: Policy) -> Callable[[int, int, Seed], Stream]:
    """Makes `length` measured jobs between a warm-up and a run-out, neither of which is measured.

    Without the run-out, the last measured jobs would finish with no one arriving after them.
    """
    from .sampling import Drawer

    drawer, wanted = Drawer(workload), round(10 * memory_in_jobs(workload, policy)) + 100

    def stream(length: int, batches: int, seed: Seed) -> Stream:
        padding = min(wanted, length)
        jobs = _blank_jobs(length + 2 * padding, policy)
        # Each part has its own generator: the measured jobs stay the same if the padding changes.
        parts = itertools.pairwise([0, padding, padding + length, 2 * padding + length])
        for part, own in zip(parts, seed.spawn(3), strict=True):
            drawer.fill(jobs, slice(*part), np.random.Generator(np.random.SFC64(own)))
        return Stream(jobs, [padding + length * batch // batches for batch in range(batches + 1)])

    return stream


def _blank_jobs(count: int, policy: Policy) -> Jobs:
    luck = np.empty(count) if policy.is_random else None
    return Jobs(np.empty(count), np.empty(count, np.int32), np.empty(count), luck)


def jobs_between(
    workload: Workload, policy: Policy, start: float, end: float, rng: np.random.Generator
) -> Jobs:
    """The jobs that arrive in a span of time, at steady or varying rates."""
    times = [arrival_times(each.rate, rng, start, end) for each in workload.classes]
    pairs = zip(workload.classes, times, strict=True)
    sizes = np.concatenate([each.size.sample(rng, own.size) for each, own in pairs])
    classes = np.repeat(np.arange(len(times), dtype=np.int32), [own.size for own in times])
    arrivals = np.concatenate(times)
    order = np.argsort(arrivals, kind="stable")
    luck = rng.standard_exponential(order.size) if policy.is_random else None
    return Jobs(arrivals[order], classes[order], sizes[order], luck)


def sample_trace(workload: Workload, jobs: int, seed: int = 0) -> Trace:
    """Draw a random trace of jobs from a workload.

    Parameters
    ----------
    workload : Workload
        The classes to draw from. Closed loops have no arrivals to draw, so they are passed on as
        the trace's `loops`.
    jobs : int
        About how many jobs to draw. The trace runs from time 0 for as long as that many take to
        arrive on average, so the actual count is random.
    seed : int, default 0
        The same seed gives the same trace.

    Returns
    -------
    Trace
        The jobs in order of arrival, with times and sizes in seconds.

    Raises
    ------
    InputError
        If some class happened to get no job. Draw more.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.models import sample_trace
    >>> trace = sample_trace(work, jobs=10_000)
    >>> trace.names, trace.loads.round(1)
    (('A', 'B'), array([0.3, 0.4]))
    """
    rng = np.random.default_rng(require_integer("seed", seed, least=0))
    if workload.loops:
        if workload.without_loops is None:
            raise InputError("Closed loops have no arrivals to draw; add a class with a rate.")
        return sample_trace(workload.without_loops, jobs, seed).with_loops(workload.loops)
    end = require_integer("jobs", jobs, most=MAX_JOBS) / workload.rates.sum()
    drawn = jobs_between(workload, Policy(), 0, end, rng)
    if (counts := np.bincount(drawn.classes, minlength=len(workload.names))).min() == 0:
        raise InputError(
            f"No job of class {workload.names[counts.argmin()]!r} came; draw more jobs."
        )
    return Trace(drawn.arrivals, drawn.classes, drawn.sizes, workload.names)


def waiting_jobs(workload: Workload, policy: Policy, count: int, rng: np.random.Generator) -> Jobs:
    """Jobs that are all there at time 0."""
    from .sampling import Drawer

    Drawer(workload).fill(jobs := _blank_jobs(count, policy), slice(0, count), rng)
    return jobs._replace(arrivals=np.zeros(count))


def joined(parts: Sequence[Jobs]) -> Jobs:
    columns = [
        None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True)
    ]
    return Jobs._make(columns)
