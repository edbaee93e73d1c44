"""Streams for rates that vary with time: whole cycles, so that every hour has its true share."""

import math

import numpy as np

from ..policies.load import usable_servers
from ..policies.policy import Policy
from ..workloads.classes import Workload, expected_work
from . import streams

_LEAST_CYCLES = 4
_MOST_JOBS_IN_A_CYCLE = 25_000_000


def _jobs_in_a_cycle(workload: Workload) -> float:
    return float(workload.rates.sum()) * (workload.period or 0)


def refusal(workload: Workload) -> str | None:
    if (jobs := _jobs_in_a_cycle(workload)) <= _MOST_JOBS_IN_A_CYCLE:
        return None
    return (
        f"one cycle of the rates holds {jobs:,.0f} jobs, and it takes up to "
        f"{_MOST_JOBS_IN_A_CYCLE:,}. Keep any overload as it is, and shorten the rest of the cycle"
    )


def cycle_count(workload: Workload, jobs: int) -> int:
    return max(round(jobs / _jobs_in_a_cycle(workload)), 1)


def stream_lengths(workload: Workload, jobs: int) -> list[int]:
    """The expected jobs of each stream. An interval needs a few cycles, however long they are."""
    cycles = max(cycle_count(workload, jobs), _LEAST_CYCLES)
    size = _jobs_in_a_cycle(workload)
    count = min(cycles, len(streams.stream_lengths(math.ceil(cycles * size))))
    return [round((cycles // count + (index < cycles % count)) * size) for index in range(count)]


def _quietest_time(workload: Workload, period: float) -> float:
    """The time before which the load has never been above its average: no backlog is left."""
    times = np.linspace(0, period, 4097)[:-1]
    work = expected_work(workload, times).sum(axis=0)
    lead = (work / workload.loads.sum() - times) / period
    return float(times[np.argmax(lead <= lead.min() + 1e-9)])


def sampled_stream(
    workload: Workload, policy: Policy, length: int, batches: int, seed: np.random.SeedSequence
) -> streams.Stream:
    """About `length` measured jobs, between a warm-up and a run-out."""
    period, cycles = workload.period, cycle_count(workload, length)
    assert period is not None
    memory = streams.memory_in_jobs(workload, policy)
    padding = min(10 * memory + 100, length) / workload.rates.sum()
    # A class that cannot use every server has its own backlog, and its own quietest time.
    pooled = (usable_servers(workload.names, policy) == policy.servers).all()
    padding = max(padding, period * (min(cycles / 20, 1) if pooled else 1))
    start = _quietest_time(workload, period) + period * math.ceil(padding / period)
    edges = np.array([-padding, 0, cycles * period, cycles * period + padding]) + start
    spans = zip(edges[:-1], edges[1:], np.random.default_rng(seed).spawn(3), strict=True)
    parts = [streams.jobs_between(workload, policy, *span) for span in spans]
    cuts = start + period * np.linspace(0, cycles, min(batches, cycles) + 1).round()
    places = parts[0].arrivals.size + np.searchsorted(parts[1].arrivals, cuts)
    return streams.Stream(streams.joined(parts), places.tolist())
