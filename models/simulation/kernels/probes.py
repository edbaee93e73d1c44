"""A replay that also asks what some jobs would have met in another queue.

Each such probe runs in a private copy of the system, made as the job arrives and dropped when it
ends. So it slows nobody in the replay itself. In its copy it does slow others, as a real job
would; under sharing that matters, since they then stay longer and slow it in turn.

The rules are those of `sharing.py` and `queueing.py`, with all state in arrays that can be copied.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import borrowing_kernel, kernel_part
from .heaps import NO_JOB, heap_pop, heap_push
from .sharing import water_level

ABSENT = -1
"""The queue of a job that does not come."""

_NOW, _RACE = 0, 1


class Rules(NamedTuple):
    """A policy. The arrays are by queue, and `levels` are 0 for the heaviest."""

    weights: Floats
    windows: Floats
    levels: Floats
    servers: int
    shares: bool
    per_queue: bool
    interrupts: bool
    draws: bool


class Traffic(NamedTuple):
    """By job. The jobs of one system are together and in order of arrival."""

    arrivals: Floats
    sizes: Floats
    luck: Floats
    queues: Integers


class System(NamedTuple):
    """Heaps of jobs, each with `left.size` places in `keys` and `jobs`, and `counts` in use.

    Heap q has the jobs of queue q that share the servers, and the next such set those beyond each
    window. The last two have the jobs that compete for a whole server, and those that hold one.
    """

    keys: Floats
    jobs: Integers
    counts: Integers
    in_window: Floats
    claims: Floats
    clocks: Floats  # the service that a job of each queue has had
    left: Floats  # of each competing job
    times: Floats


def empty_system(jobs: int, queues: int) -> System:
    """With room for so many jobs at once. Memory is taken only as it is used."""
    heaps = 2 * queues + 2
    keys, members = np.empty(heaps * jobs), np.empty(heaps * jobs, np.int32)
    counts, (in_window, claims, clocks) = np.zeros(heaps, np.int64), np.zeros((3, queues))
    return System(keys, members, counts, in_window, claims, clocks, np.empty(jobs), np.zeros(2))


@borrowing_kernel
def run_with_probes(
    traffic: Traffic,
    rules: Rules,
    system: System,
    copy: System,
    probes: Integers,
    responses: Floats,
    probed: Floats,
) -> None:
    """Fill in `responses` by job, and `probed` by probe. `system` must be empty.

    A row of `probes` is a job and the queue that it tries, and the rows are in order of job.
    """
    total, probe = traffic.arrivals.size, 0
    system.times[_NOW] = -np.inf
    for job in range(total + 1):
        has_probe = probe < len(probes) and probes[probe, 0] == job
        if job < total and traffic.queues[job] == ABSENT and not has_probe:
            continue
        until = traffic.arrivals[job] if job < total else np.inf
        _run_until(system, traffic, rules, until, responses)
        if job == total:
            break
        own = traffic.queues[job]
        while probe < len(probes) and probes[probe, 0] == job:
            traffic.queues[job] = probes[probe, 1]
            _copy(system, copy)
            probed[probe] = _response_in(copy, traffic, rules, job)
            probe += 1
        traffic.queues[job] = own
        if own != ABSENT:
            _admit(system, traffic, rules, job)


@kernel_part
def _run_until(
    system: System, traffic: Traffic, rules: Rules, until: float, responses: Floats
) -> None:
    while True:
        done = _advance(system, traffic, rules, until)
        if done == NO_JOB:
            return
        responses[done] = system.times[_NOW] - traffic.arrivals[done]


@kernel_part
def _response_in(copy: System, traffic: Traffic, rules: Rules, job: int) -> float:
    arriving = job
    while True:
        until = traffic.arrivals[arriving] if arriving < traffic.arrivals.size else np.inf
        done = _advance(copy, traffic, rules, until)
        if done == job:
            return copy.times[_NOW] - traffic.arrivals[job]
        if done == NO_JOB:
            if traffic.queues[arriving] != ABSENT:
                _admit(copy, traffic, rules, arriving)
            arriving += 1


@kernel_part
def _copy(system: System, copy: System) -> None:
    room, competing = system.left.size, system.counts.size - 2
    for heap in range(system.counts.size):
        copy.counts[heap] = system.counts[heap]
        for place in range(heap * room, heap * room + system.counts[heap]):
            copy.keys[place], copy.jobs[place] = system.keys[place], system.jobs[place]
    for place in range(competing * room, competing * room + system.counts[competing]):
        copy.left[system.jobs[place]] = system.left[system.jobs[place]]
    for queue in range(system.clocks.size):
        copy.in_window[queue], copy.clocks[queue] = system.in_window[queue], system.clocks[queue]
    copy.times[_NOW], copy.times[_RACE] = system.times[_NOW], system.times[_RACE]


@kernel_part
def _push(system: System, heap: int, key: float, job: int) -> None:
    heap_push(system.keys, system.jobs, heap * system.left.size, system.counts[heap], key, job)
    system.counts[heap] += 1


@kernel_part
def _pop(system: System, heap: int) -> int:
    base = heap * system.left.size
    job = system.jobs[base]
    heap_pop(system.keys, system.jobs, base, system.counts[heap])
    system.counts[heap] -= 1
    return job


@kernel_part
def _least_key(system: System, heap: int) -> float:
    return float(system.keys[heap * system.left.size])


@kernel_part
def _rank(traffic: Traffic, rules: Rules, job: int) -> float:
    """Under strict priority the lowest goes first."""
    return float(rules.levels[traffic.queues[job]] * traffic.arrivals.size + job)


@kernel_part
def _admit(system: System, traffic: Traffic, rules: Rules, job: int) -> None:
    queue = traffic.queues[job]
    if system.in_window[queue] >= rules.windows[queue]:
        _push(system, system.clocks.size + queue, job, job)
        return
    system.in_window[queue] += 1
    if rules.shares:
        _push(system, queue, system.clocks[queue] + traffic.sizes[job], job)
        return
    competing = system.counts.size - 2
    ticket = _rank(traffic, rules, job)
    if rules.draws:
        if system.counts[competing] == 0:
            system.times[_RACE] = 0.0
        ticket = system.times[_RACE] + traffic.luck[job] / rules.weights[queue]
    system.left[job] = traffic.sizes[job]
    _push(system, competing, ticket, job)


@kernel_part
def _leave_window(system: System, traffic: Traffic, rules: Rules, queue: int) -> None:
    system.in_window[queue] -= 1
    if system.counts[system.clocks.size + queue] > 0:
        _admit(system, traffic, rules, _pop(system, system.clocks.size + queue))


@kernel_part
def _advance(system: System, traffic: Traffic, rules: Rules, until: float) -> int:
    """Run to the next departure and return its job; or, if none comes first, to `until`."""
    if rules.shares:
        return _share(system, traffic, rules, until)
    running = system.counts.size - 1
    if until > system.times[_NOW]:  # all who arrive at one instant compete
        _fill_servers(system, traffic, rules)
    if system.counts[running] > 0:
        end = _least_key(system, running)
        if end < until or (end == until and rules.interrupts):
            system.times[_NOW] = end
            return _pop(system, running)
    system.times[_NOW] = until
    return NO_JOB


@kernel_part
def _fill_servers(system: System, traffic: Traffic, rules: Rules) -> None:
    competing, running = system.counts.size - 2, system.counts.size - 1
    while system.counts[competing] > 0:
        is_full = system.counts[running] == rules.servers
        if is_full and not (rules.interrupts and _interrupt(system, traffic, rules)):
            return
        system.times[_RACE] = _least_key(system, competing)
        job = _pop(system, competing)
        _push(system, running, system.times[_NOW] + system.left[job], job)
        _leave_window(system, traffic, rules, traffic.queues[job])


@kernel_part
def _interrupt(system: System, traffic: Traffic, rules: Rules) -> bool:
    """Send the last of the running jobs back, if one that competes goes before it."""
    competing, running = system.counts.size - 2, system.counts.size - 1
    base = running * system.left.size
    slot, rank = 0, _rank(traffic, rules, system.jobs[base])
    for other in range(1, rules.servers):
        own = _rank(traffic, rules, system.jobs[base + other])
        if own > rank:
            slot, rank = other, own
    if rank < _least_key(system, competing):
        return False
    job = system.jobs[base + slot]
    system.left[job] = system.keys[base + slot] - system.times[_NOW]
    heap_push(system.keys, system.jobs, base, slot, -np.inf, job)  # to the top of its heap
    _push(system, competing, rank, _pop(system, running))
    system.in_window[traffic.queues[job]] += 1
    return True


@kernel_part
def _share(system: System, traffic: Traffic, rules: Rules, until: float) -> int:
    queues, serving = system.clocks.size, 0.0
    for queue in range(queues):
        count = system.in_window[queue]
        serving += count
        system.claims[queue] = rules.weights[queue] / (max(count, 1) if rules.per_queue else 1)
        if count == 0:
            system.claims[queue] = system.clocks[queue] = 0.0
    level = np.inf
    if serving > rules.servers:
        level = water_level(system.in_window, system.claims, queues, rules.servers)
    step = np.inf
    first = NO_JOB
    for queue in range(queues):
        if system.in_window[queue] > 0:
            left = max(_least_key(system, queue) - system.clocks[queue], 0.0)
            left /= min(level * system.claims[queue], 1.0)
            if left < step:
                step, first = left, queue
    departs = first != NO_JOB and system.times[_NOW] + step <= until
    if not departs:
        step = until - system.times[_NOW]
    for queue in range(queues):
        if system.in_window[queue] > 0:
            system.clocks[queue] += min(level * system.claims[queue], 1.0) * step
    if not departs:
        system.times[_NOW] = until
        return NO_JOB
    system.times[_NOW] += step
    job = _pop(system, first)
    _leave_window(system, traffic, rules, first)
    return job
