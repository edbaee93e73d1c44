"""Compiled sweeps over known arrivals and departures, which add up the service of each job.

`leaving` lists the jobs in order of departure. Each kernel also says which jobs were in service
at the end. A departure goes before an arrival at the same time, unless it is the job's own.
"""

import heapq

import numpy as np

from ...simulation.kernels.heaps import NO_JOB, enqueue
from ...simulation.kernels.shares import water_level
from ...support.arrays import Flags, Floats, Integers
from ...support.compiled import inlined, kernel


@inlined
def _arrives_next(arrivals: Floats, departures: Floats, arrived: int, leaver: int) -> bool:
    return arrived < arrivals.size and (leaver >= arrived or arrivals[arrived] < departures[leaver])


@kernel
def shared(
    arrivals: Floats,
    departures: Floats,
    leaving: Integers,
    classes: Integers,
    weights: Floats,
    windows: Floats,
    per_class: bool,
    servers: int,
) -> tuple[Floats, Flags]:
    """A class's clock counts the service that each of its active jobs has had."""
    sizes, started = np.zeros(arrivals.size), np.zeros(arrivals.size, np.bool_)
    gone, behind = np.zeros(arrivals.size, np.bool_), np.full(arrivals.size, NO_JOB)
    clocks, level = np.zeros(weights.size), np.inf
    serving, claims = np.zeros(weights.size), np.zeros(weights.size)  # of the classes `present`
    active = np.zeros(weights.size, np.int64)
    first_waiting, last_waiting = np.full(weights.size, NO_JOB), np.full(weights.size, NO_JOB)
    present, now, arrived, left = [0][:0], arrivals[0], 0, 0
    while left < leaving.size:
        comes = _arrives_next(arrivals, departures, arrived, leaving[left])
        job = arrived if comes else leaving[left]
        time, k = arrivals[job] if comes else departures[job], classes[job]
        for slot, other in enumerate(present):
            clocks[other] += min(level * claims[slot], 1.0) * (time - now)
        now, was_present = time, active[k] > 0
        if comes:
            arrived += 1
            enqueue(first_waiting, last_waiting, behind, k, job)
        else:
            left, gone[job] = left + 1, True
            if started[job]:
                sizes[job] += clocks[k]
                active[k] -= 1
        if active[k] == 0:
            clocks[k] = 0.0
        while first_waiting[k] != NO_JOB and active[k] < windows[k]:
            job, first_waiting[k] = first_waiting[k], behind[first_waiting[k]]
            if not gone[job]:
                started[job], sizes[job] = True, -clocks[k]
                active[k] += 1
        if was_present and active[k] == 0:
            present.remove(k)
        elif active[k] > 0 and not was_present:
            present.append(k)
        jobs = 0
        for slot, other in enumerate(present):
            serving[slot], jobs = active[other], jobs + active[other]
            claims[slot] = weights[other] / active[other] if per_class else weights[other]
        level = water_level(serving, claims, len(present), servers) if jobs > servers else np.inf
    return sizes, started


@kernel
def to_completion(
    arrivals: Floats, departures: Floats, leaving: Integers, tickets: Floats, servers: int
) -> tuple[Floats, Flags]:
    sizes, started = np.zeros(arrivals.size), np.zeros(arrivals.size, np.bool_)
    gone, waiting = np.zeros(arrivals.size, np.bool_), [(0.0, 0)][:0]
    idle, arrived, left = servers, 0, 0
    while left < leaving.size:
        if _arrives_next(arrivals, departures, arrived, leaving[left]):
            now = arrivals[arrived]
            while arrived < arrivals.size and arrivals[arrived] == now:
                heapq.heappush(waiting, (tickets[arrived], arrived))
                arrived += 1
        else:
            job, left = leaving[left], left + 1
            now, gone[job] = departures[job], True
            idle += started[job]
        while idle > 0 and waiting:
            job = heapq.heappop(waiting)[1]
            if not gone[job]:
                started[job], sizes[job], idle = True, departures[job] - now, idle - 1
    return sizes, started


@kernel
def preemptive(
    arrivals: Floats, departures: Floats, leaving: Integers, levels: Integers, servers: int
) -> tuple[Floats, Flags]:
    sizes, served = np.zeros(arrivals.size), np.zeros(arrivals.size, np.bool_)
    gone = np.zeros(arrivals.size, np.bool_)
    running, waiting = [(0, 0)][:0], [(0, 0)][:0]
    now, arrived, left = arrivals[0], 0, 0
    while left < leaving.size:
        comes = _arrives_next(arrivals, departures, arrived, leaving[left])
        job = arrived if comes else leaving[left]
        time, entry = arrivals[job] if comes else departures[job], (int(levels[job]), job)
        for _, other in running:
            sizes[other] += time - now
        now = time
        if comes:
            arrived += 1
            running.append(entry)
            if len(running) > servers:
                last = max(running)
                running.remove(last)
                heapq.heappush(waiting, last)
        else:
            left, gone[job], served[job] = left + 1, True, entry in running
            if served[job]:
                running.remove(entry)
        while len(running) < servers and waiting:
            entry = heapq.heappop(waiting)
            if not gone[entry[1]]:
                running.append(entry)
    return sizes, served
