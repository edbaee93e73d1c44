"""The policies of `queueing.py` with closed loops, whose arrivals are not known in advance."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import borrowing_kernel, kernel_part
from .clients import Clients, next_mark, next_wake, note_service, send, think, wake
from .heaps import NO_JOB, enqueue, heap_pop, heap_push


class Line(NamedTuple):
    """The kernel's own arrays.

    Attributes
    ----------
    keys, jobs
        The heap of the jobs that compete for a server.
    first, last, behind
        The jobs outside their windows, as in `enqueue`.
    present, in_service
        Jobs, by class.
    running, ends
        By server, the busy ones first.
    remaining
        Each job's work.
    """

    keys: Floats
    jobs: Integers
    first: Integers
    last: Integers
    behind: Integers
    present: Floats
    in_service: Floats
    running: Integers
    ends: Floats
    remaining: Floats

    @classmethod
    def of(cls, sizes: Floats, class_count: int, servers: int) -> "Line":
        """Before the first job."""
        heap = (np.empty(sizes.size), np.empty(sizes.size, np.int32))
        waiting = (*np.full((2, class_count), NO_JOB), np.empty(sizes.size, np.int32))
        serving = (*np.zeros((2, class_count)), np.empty(servers, np.int64), np.empty(servers))
        return cls._make([*heap, *waiting, *serving, sizes.copy()])


@borrowing_kernel
def queue_with_loops(
    line: Line,
    clients: Clients,
    arrivals: Floats,
    classes: Integers,
    tickets: Floats,
    windows: Floats,
    race: bool,
    preempts: bool,
    responses: Floats,
) -> None:
    """Fill in `responses`, in O(servers + classes + log backlog) an event.

    In a race the `tickets` are as in `run_to_completion`. Otherwise they must lie further apart
    than there are jobs, and each job's place in the order of arrival is added to its own.
    """
    keys, jobs, first, last, behind, present, in_service, running, ends, remaining = line
    total, class_count, servers = arrivals.size, windows.size, running.size
    departure, slot = np.inf, 0
    busy = competing = arriving = done = sent = 0
    now = clock = 0.0
    while True:
        arrival = arrivals[arriving] if arriving < total else np.inf
        time = min(departure, arrival, next_wake(clients), next_mark(clients))
        if time == np.inf:
            return
        for k in range(class_count):
            note_service(clients, k, in_service[k] * (time - now), present[k] * (time - now))
        now, job = time, NO_JOB
        if time == departure:
            ended, k = running[slot], classes[running[slot]]
            busy -= 1
            running[slot], ends[slot] = running[busy], ends[busy]
            present[k] -= 1
            in_service[k] -= 1
            if ended < total:
                responses[ended] = now - arrivals[ended]
                done += 1
            else:
                responses[ended] = now - clients.starts[ended - total]
                think(clients, k, now + clients.thinks[ended - total])
            departure, slot = _first_to_end(ends, busy)
        elif time == next_mark(clients):
            clients.counts[1] += 1
        elif time == next_wake(clients):
            job = send(clients, wake(clients), now, total, done)
        else:
            job = arriving
            arriving += 1

        if job != NO_JOB:
            k = classes[job]
            present[k] += 1
            sent += 1
            tickets[job] += 0 if race else sent
            if present[k] - in_service[k] > windows[k]:
                enqueue(first, last, behind, k, job)
            else:
                heap_push(keys, jobs, 0, competing, clock + tickets[job], job)
                competing += 1
        if preempts and busy == servers and competing > 0:
            worst = 0
            for other in range(1, busy):
                worst = other if tickets[running[other]] > tickets[running[worst]] else worst
            loser = running[worst]
            if keys[0] < tickets[loser]:
                remaining[loser] = ends[worst] - now
                in_service[classes[loser]] -= 1
                heap_push(keys, jobs, 0, competing, tickets[loser], loser)
                competing, busy = competing + 1, busy - 1
                running[worst], ends[worst] = running[busy], ends[busy]
                departure, slot = _first_to_end(ends, busy)
        if busy < servers and competing > 0:
            job, k = jobs[0], classes[jobs[0]]
            clock = keys[0] if race else 0.0
            heap_pop(keys, jobs, 0, competing)
            running[busy], ends[busy] = job, now + remaining[job]
            if ends[busy] < departure:
                departure, slot = ends[busy], busy
            competing, busy = competing - 1, busy + 1
            in_service[k] += 1
            if first[k] != NO_JOB:
                waiter, first[k] = first[k], behind[first[k]]
                heap_push(keys, jobs, 0, competing, clock + tickets[waiter], waiter)
                competing += 1


@kernel_part
def _first_to_end(ends: Floats, busy: int) -> tuple[float, int]:
    time, slot = np.inf, 0
    for other in range(busy):
        slot = other if ends[other] < time else slot
        time = min(ends[other], time)
    return time, slot
