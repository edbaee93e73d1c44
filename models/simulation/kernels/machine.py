"""The state of the kernel for shared CPUs, and how a job enters and leaves it.

The jobs that one class has in one run queue all run at the same rate. They form a cell, with a
clock of the service that each has received, and a heap of the readings at which they end. Under
ideal sharing there is a single queue for all the servers.
"""

from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import kernel_part
from .heaps import heap_pop, heap_push

NONE = -1

NODE = np.dtype(
    [
        *((name, np.int64) for name in ("parent", "first_child", "next_sibling")),
        ("weight", float),
        ("limit", float),  # cores
        ("budget", float),  # seconds of CPU time left in this period
        ("is_spent", np.int64),
        ("is_stopped", np.int64),  # by its own budget, or by one above it
        ("serving", np.int64),  # a class's jobs in the queues
        ("present", np.int64),  # those, and the ones behind its window
        ("window", float),
        ("demand", float),  # the cores that it could use
        ("given", float),
        ("share", float),  # of one job of a class
        ("usage", float),  # the cores that it does use
    ]
)
CELL = np.dtype(
    [
        *((name, np.int64) for name in ("queue", "job_class", "jobs", "base", "room")),
        *((name, float) for name in ("clock", "next_end", "rate")),
    ]
)
QUEUE = np.dtype([("runnable", np.int64), ("load", float)])
TOTALS = np.dtype(
    [
        *((name, np.int64) for name in ("cells", "runnable", "busy_queues", "heap_used")),
        *((name, np.int64) for name in ("is_full", "is_calm", "has_shares")),
    ]
)


class Machine(NamedTuple):
    """The cells in use come first. `places` gives the cell of each queue and class, if it has one.

    The heaps lie side by side in `ends` and `jobs`. `totals` has a single entry, which `is_calm`
    while the cells' rates are those of jobs that all have a core to themselves. It `has_shares`
    while the nodes' shares of one core are up to date.
    """

    nodes: Any
    cells: Any
    queues: Any
    totals: Any
    places: Integers
    ends: Floats
    jobs: Integers
    class_count: int
    servers: int
    per_class: bool
    idle_delay: float
    balance_interval: float


@kernel_part
def add_job(machine: Machine, queue: int, k: int, job: int, work: float) -> None:
    """Put a job of class `k` in a queue, with so many seconds of `work` left."""
    totals = machine.totals[0]
    if machine.places[queue, k] == NONE:
        new = machine.cells[totals.cells]
        new.queue, new.job_class, new.jobs, new.clock = queue, k, 0, 0.0
        new.rate = 0.0 if machine.nodes[k].is_stopped else 1.0
        machine.places[queue, k] = totals.cells
        totals.cells += 1
    cell = machine.cells[machine.places[queue, k]]
    if cell.jobs == cell.room:
        _double_room(machine, cell)
    heap_push(machine.ends, machine.jobs, cell.base, cell.jobs, cell.clock + work, job)
    cell.jobs += 1
    cell.next_end = machine.ends[cell.base]
    machine.nodes[k].serving += 1
    if not machine.nodes[k].is_stopped:
        count_runnable(machine, queue, 1)


@kernel_part
def take_job(machine: Machine, place: int, position: int) -> tuple[int, float]:
    """Remove the job at a `position` of a cell's heap; 0 ends first. Also gives its work left."""
    cell, ends, jobs = machine.cells[place], machine.ends, machine.jobs
    job, work = int(jobs[cell.base + position]), ends[cell.base + position] - cell.clock
    while position > 0:  # its ancestors move down, so that it is as good as on top
        above = (position - 1) >> 1
        ends[cell.base + position] = ends[cell.base + above]
        jobs[cell.base + position] = jobs[cell.base + above]
        position = above
    heap_pop(ends, jobs, cell.base, cell.jobs)
    cell.jobs -= 1
    cell.next_end = ends[cell.base]
    machine.nodes[cell.job_class].serving -= 1
    if not machine.nodes[cell.job_class].is_stopped:
        count_runnable(machine, cell.queue, -1)
    if cell.jobs == 0:
        _drop_cell(machine, place)
    return job, work


@kernel_part
def count_runnable(machine: Machine, queue: int, change: int) -> None:
    """So many more jobs of the queue may run."""
    own, totals = machine.queues[queue], machine.totals[0]
    totals.busy_queues += (own.runnable + change > 0) - (own.runnable > 0)
    own.runnable += change
    totals.runnable += change
    totals.has_shares = 0


@kernel_part
def _drop_cell(machine: Machine, place: int) -> None:
    """The last cell takes its place, and the next new one its heap."""
    machine.totals[0].cells -= 1
    cell, last = machine.cells[place], machine.cells[machine.totals[0].cells]
    machine.places[last.queue, last.job_class] = place
    machine.places[cell.queue, cell.job_class] = NONE
    base, room = cell.base, cell.room
    cell.queue, cell.job_class, cell.jobs = last.queue, last.job_class, last.jobs
    cell.base, cell.room, cell.clock = last.base, last.room, last.clock
    cell.next_end, cell.rate, last.base, last.room = last.next_end, last.rate, base, room


@kernel_part
def _double_room(machine: Machine, cell: Any) -> None:
    totals, room = machine.totals[0], max(2 * cell.room, 4)
    if totals.heap_used + room > machine.ends.size:
        # The run is void, and will be made again with more room. Until it stops, stay in bounds.
        totals.is_full, totals.heap_used = 1, 0
    for position in range(cell.jobs):
        machine.ends[totals.heap_used + position] = machine.ends[cell.base + position]
        machine.jobs[totals.heap_used + position] = machine.jobs[cell.base + position]
    cell.base, cell.room = totals.heap_used, room
    totals.heap_used += room
