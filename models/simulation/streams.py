"""Independent streams of jobs, and how long a sample has to be.

The split into streams depends on the number of jobs alone, and each stream has its own random
numbers, so a result does not depend on how many workers run them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError, require_integer
from ..policy import Policy, usable_servers
from ..rates import arrival_times
from ..workload import Trace, Workload
from .replay import Jobs

BATCHES = 20
LEAST_DEFAULT_JOBS = 1_000_000
MOST_DEFAULT_JOBS = 10_000_000
MEMORIES_FOR_INTERVALS = 1000
"""Intervals hold only in a run much longer than the queue's memory."""

_STREAM_JOBS = 2_500_000


@dataclass(frozen=True, eq=False)
class Stream:
    """Jobs to run, and which of them are measured."""

    jobs: Jobs
    measured: Integers  # positions in `jobs`, grouped by class, in order of arrival within each
    counts: Integers  # shape (classes, batches)


def memory_in_jobs(workload: Workload, policy: Policy) -> float:
    """About how many arrivals it takes the queue to forget its state.

    This is the relaxation time of the reflected Brownian motion that approximates the backlog,
    plus the time that a typical unit of work spends in service.
    """
    # Infinite variance has no such time; it counts as merely very large, and is warned about.
    moments = workload.second_moments
    variances = workload.rates * np.where(np.isinf(moments), 100 * workload.mean_sizes**2, moments)
    load = workload.loads.sum()
    pooled = variances.sum() / (policy.servers - load) ** 2
    each = variances / (usable_servers(workload.names, policy) - workload.loads) ** 2
    return float(workload.rates.sum() * (max(pooled, each.max()) + variances.sum() / load))


def default_jobs(workload: Workload, policy: Policy, percentiles: Sequence[float]) -> int:
    """Enough for a long memory, and for the rarest class to have jobs beyond each percentile."""
    tail = min([0.1, *(min(each, 100 - each) / 100 for each in percentiles)])
    for_rarest = 200 / tail * workload.rates.sum() / workload.rates.min()
    wanted = max(2 * MEMORIES_FOR_INTERVALS * memory_in_jobs(workload, policy), for_rarest)
    # Whole millions, so that rounding in another unit of time cannot change the sample.
    return int(min(max(round(wanted, -6), LEAST_DEFAULT_JOBS), MOST_DEFAULT_JOBS))


def stream_lengths(jobs: int) -> list[int]:
    count = 2 * math.ceil(jobs / (2 * _STREAM_JOBS))
    return [jobs // count + (index < jobs % count) for index in range(count)]


def sampled_stream(
    workload: Workload, policy: Policy, length: int, batches: int, seed: np.random.SeedSequence
) -> Stream:
    """`length` measured jobs between a warm-up and a run-out, neither of which is measured.

    Without the run-out, the last measured jobs would finish with no one arriving after them.
    """
    padding = min(round(10 * memory_in_jobs(workload, policy)) + 100, length)
    # Each part has its own generator: the measured jobs stay the same if the padding changes.
    *generators, luck_generator = np.random.default_rng(seed).spawn(4)
    parts = [
        _draw(workload, count, rng)
        for count, rng in zip((padding, length, padding), generators, strict=True)
    ]
    gaps, classes, sizes = map(np.concatenate, list(zip(*parts, strict=True))[:3])
    luck = None
    if policy.is_random:
        luck = np.roll(luck_generator.standard_exponential(gaps.size), padding)
    class_count, (_, measured_classes, _, order) = len(workload.names), parts[1]
    counts = [
        np.bincount(batch, minlength=class_count)
        for batch in np.array_split(measured_classes, batches)
    ]
    jobs = Jobs(np.cumsum(gaps, out=gaps), classes, sizes, luck)
    return Stream(jobs, order + padding, np.column_stack(counts))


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
    """The arrivals from time 0 over the span in which `jobs` are expected."""
    rng = np.random.default_rng(require_integer("seed", seed, least=0))
    end = require_integer("jobs", jobs, most=200_000_000) / workload.rates.sum()
    drawn = jobs_between(workload, Policy(), 0, end, rng)
    if (counts := np.bincount(drawn.classes, minlength=len(workload.names))).min() == 0:
        raise InputError(
            f"No job of class {workload.names[counts.argmin()]!r} came; draw more jobs."
        )
    return Trace(drawn.arrivals, drawn.classes, drawn.sizes, workload.names)


def waiting_jobs(workload: Workload, policy: Policy, count: int, rng: np.random.Generator) -> Jobs:
    """Jobs that are all there at time 0."""
    _, classes, sizes, _ = _draw(workload, count, rng)
    luck = rng.standard_exponential(count) if policy.is_random else None
    return Jobs(np.zeros(count), classes, sizes, luck)


def joined(parts: Sequence[Jobs]) -> Jobs:
    columns = [
        None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True)
    ]
    return Jobs._make(columns)


def replayed_stream(trace: Trace, policy: Policy, seed: np.random.SeedSequence) -> Stream:
    """Every job of the trace, as one batch."""
    rng = np.random.default_rng(seed)
    luck = rng.standard_exponential(len(trace)) if policy.is_random else None
    jobs = Jobs(trace.arrivals, trace.classes, trace.sizes, luck)
    return Stream(jobs, by_class(trace.classes, len(trace.names)), trace.counts[:, None])


def _draw(
    workload: Workload, count: int, rng: np.random.Generator
) -> tuple[Floats, Integers, Floats, Integers]:
    """Gaps, classes and sizes of `count` jobs, and the order that groups them by class."""
    total_rate, class_count = workload.rates.sum(), len(workload.names)
    gaps = rng.exponential(1 / total_rate, count)
    boundaries = np.cumsum(workload.rates[:-1]) / total_rate
    classes = np.searchsorted(boundaries, rng.random(count)).astype(np.int32)
    order = by_class(classes, class_count)
    counts = np.bincount(classes, minlength=class_count)
    sizes = np.empty(count)
    sizes[order] = np.concatenate(
        [each.size.sample(rng, int(n)) for each, n in zip(workload.classes, counts, strict=True)]
    )
    return gaps, classes, sizes, order


def by_class(classes: Integers, class_count: int) -> Integers:
    # NumPy sorts 8- and 16-bit integers in linear time.
    return np.argsort(classes.astype(np.min_scalar_type(class_count)), kind="stable")
