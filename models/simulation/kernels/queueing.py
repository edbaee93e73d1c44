"""The fast paths for one line of jobs that hold whole slots, the lowest ticket first."""

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import kernel
from .heaps import NO_JOB, enqueue, heap_pop, heap_push, heap_replace


@kernel
def run_to_completion(
    arrivals: Floats,
    classes: Integers,
    sizes: Floats,
    luck: Floats,
    values: Floats,
    windows: Floats,
    race: bool,
    servers: int,
) -> Floats:
    """Seconds from each job's arrival to its start, in O(log backlog + log servers) a job.

    In a race, as in `rules/lottery.py`, `values` are the weights, and one clock serves all classes.
    Otherwise a job's ticket is its class's value plus its own number.
    """
    total = arrivals.size
    starts = np.empty(total)
    keys, jobs, behind = np.empty(total), np.empty(total, np.int32), np.empty(total, np.int32)
    first, last = np.full(windows.size, NO_JOB), np.full(windows.size, NO_JOB)
    waiting = np.zeros(windows.size)
    free_at, unused = np.zeros(servers), np.zeros(servers, np.int32)
    competing = arriving = 0
    origin = arrivals[0]
    now = clock = 0.0
    for _ in range(total):
        now = max(now, free_at[0])
        if competing == 0:
            now, clock = max(now, arrivals[arriving] - origin), 0.0
        while arriving < total and arrivals[arriving] - origin <= now:
            k = classes[arriving]
            waiting[k] += 1
            if waiting[k] > windows[k]:
                enqueue(first, last, behind, k, arriving)
            else:
                ticket = clock + luck[arriving] / values[k] if race else values[k] + arriving
                heap_push(keys, jobs, 0, competing, ticket, arriving)
                competing += 1
            arriving += 1
        job = jobs[0]
        starts[job] = now - (arrivals[job] - origin)
        heap_replace(free_at, unused, 0, servers, now + sizes[job], 0)
        if race:
            clock = keys[0]
        k = classes[job]
        waiting[k] -= 1
        if first[k] == NO_JOB:
            heap_pop(keys, jobs, 0, competing)
            competing -= 1
        else:  # only a race has windows
            job, first[k] = first[k], behind[first[k]]
            heap_replace(keys, jobs, 0, competing, clock + luck[job] / values[k], job)
    return starts


@kernel
def run_preemptively(arrivals: Floats, sizes: Floats, tickets: Floats, servers: int) -> Floats:
    """Response times, in O(log backlog + servers) a job. An interrupted job resumes later."""
    total = arrivals.size
    responses, remaining = np.empty(total), sizes.copy()
    keys, jobs = np.empty(total), np.empty(total, np.int32)
    running, ends = np.empty(servers, np.int64), np.empty(servers)
    busy = waiting = 0
    origin = 0.0
    for arriving in range(total + 1):
        arrival = arrivals[arriving] - origin if arriving < total else np.inf
        while busy > 0:
            slot = 0
            for other in range(1, busy):
                if ends[other] < ends[slot]:
                    slot = other
            if ends[slot] > arrival:
                break
            responses[running[slot]] = ends[slot] - (arrivals[running[slot]] - origin)
            if waiting > 0:
                running[slot] = jobs[0]
                ends[slot] += remaining[jobs[0]]
                heap_pop(keys, jobs, 0, waiting)
                waiting -= 1
            else:
                busy -= 1
                running[slot], ends[slot] = running[busy], ends[busy]
        if arriving == total:
            break
        if busy == 0:
            origin, arrival = arrivals[arriving], 0.0
        if busy < servers:
            running[busy], ends[busy] = arriving, arrival + sizes[arriving]
            busy += 1
            continue
        slot, loser = 0, arriving
        for other in range(1, busy):
            if tickets[running[other]] > tickets[running[slot]]:
                slot = other
        if tickets[arriving] < tickets[running[slot]]:
            loser = running[slot]
            remaining[loser] = ends[slot] - arrival
            running[slot], ends[slot] = arriving, arrival + sizes[arriving]
        heap_push(keys, jobs, 0, waiting, tickets[loser], loser)
        waiting += 1
    return responses
