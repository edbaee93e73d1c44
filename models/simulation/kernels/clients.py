"""The clients of closed loops, for any kernel. Their jobs are numbered after the open ones."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import kernel_part
from .heaps import NO_JOB, heap_pop, heap_push


class Clients(NamedTuple):
    """Times count from the start of the run.

    Attributes
    ----------
    next_jobs, last_jobs
        By class: the first job that has not been sent, and the end of those that were drawn.
    thinks, starts
        By job of a loop: the pause after it, and when it was sent.
    wake_times, wake_classes
        A heap of the clients that are thinking.
    counts
        How many those are, and how many of the `marks` have passed.
    readings
        By mark and class: the seconds of service since the mark before, and of jobs present.
    """

    next_jobs: Integers
    last_jobs: Integers
    thinks: Floats
    starts: Floats
    wake_times: Floats
    wake_classes: Integers
    counts: Integers
    marks: Floats
    readings: Floats


def no_clients() -> Clients:
    """For a run that has none."""
    whole, times, counts = np.empty(0, np.int64), np.empty(0), np.zeros(2, np.int64)
    return Clients(whole, whole, times, times, times, whole, counts, times, np.empty((0, 0, 2)))


@kernel_part
def next_wake(clients: Clients) -> float:
    """When the next client ends its pause."""
    return clients.wake_times[0] if clients.counts[0] > 0 else np.inf


@kernel_part
def next_mark(clients: Clients) -> float:
    """When the next reading is due."""
    passed = int(clients.counts[1])
    return clients.marks[passed] if passed < clients.marks.size else np.inf


@kernel_part
def note_service(clients: Clients, k: int, served: float, present: float) -> None:
    """Add a class's seconds to the reading that is due next."""
    if clients.counts[1] < clients.marks.size:
        clients.readings[clients.counts[1], k, 0] += served
        clients.readings[clients.counts[1], k, 1] += present


@kernel_part
def think(clients: Clients, k: int, until: float) -> None:
    """A client of class `k` pauses."""
    heap_push(clients.wake_times, clients.wake_classes, 0, clients.counts[0], until, k)
    clients.counts[0] += 1


@kernel_part
def wake(clients: Clients) -> int:
    """The next client ends its pause. Returns its class."""
    k = clients.wake_classes[0]
    heap_pop(clients.wake_times, clients.wake_classes, 0, clients.counts[0])
    clients.counts[0] -= 1
    return k


@kernel_part
def send(clients: Clients, k: int, now: float, open_jobs: int, open_done: int) -> int:
    """A client's next job; `NO_JOB` once nothing that is measured could notice it."""
    is_over = open_done == open_jobs and clients.counts[1] == clients.marks.size
    job = clients.next_jobs[k]
    if is_over or job == clients.last_jobs[k]:
        return NO_JOB
    clients.next_jobs[k] += 1
    clients.starts[job - open_jobs] = now
    return job
