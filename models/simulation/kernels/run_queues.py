"""Where Linux puts a job, and when it moves one. docs/cpus.md says how this was fitted.

A new job looks for an idle core among half of them, and otherwise joins any. An idle core that it
missed takes it a little later. A core that falls idle takes a job from the longest queue at once.
Between busy cores, jobs move only now and then.
"""

import numpy as np

from ...support.compiled import kernel_part
from .machine import NONE, Machine, add_job, take_job
from .tree_shares import divide_one_core, weigh_queues

_WORTH_MOVING = 1.17  # Linux's imbalance_pct


@kernel_part
def queue_for(machine: Machine, luck: float) -> int:
    """For a job that starts. `luck` is any random number of about 1."""
    count = machine.queues.size
    if count == 1:
        return 0
    return _idle_among(machine, _draw(luck, count), (count + 1) // 2)


@kernel_part
def _idle_among(machine: Machine, first: int, looks: int) -> int:
    """An idle core among so many from the `first`; or else the first."""
    count = machine.queues.size
    if machine.totals[0].busy_queues < count:
        for place in range(first, first + looks):
            queue = place if place < count else place - count
            if machine.queues[queue].runnable == 0:
                return queue
    return first


@kernel_part
def next_look(machine: Machine, now: float) -> float:
    """When Linux next looks for jobs to move."""
    if not is_crowded(machine):
        return np.inf
    if machine.totals[0].busy_queues < machine.queues.size:
        return now + machine.idle_delay
    return (np.floor(now / machine.balance_interval) + 1) * machine.balance_interval


@kernel_part
def is_crowded(machine: Machine) -> bool:
    """Whether some jobs share a core's queue."""
    totals = machine.totals[0]
    return machine.queues.size > 1 and totals.runnable > totals.busy_queues


@kernel_part
def fill_idle_cores(machine: Machine, luck: float) -> None:
    """Each takes the lightest job of the longest queue: a running job cannot be moved."""
    while is_crowded(machine) and machine.totals[0].busy_queues < machine.queues.size:
        divide_one_core(machine)
        longest = 0
        for queue in range(machine.queues.size):
            if machine.queues[queue].runnable > machine.queues[longest].runnable:
                longest = queue
        idle = _idle_among(machine, 0, machine.queues.size)
        _move(machine, _lightest(machine, longest), idle, luck)


@kernel_part
def balance(machine: Machine, luck: float) -> bool:
    """Move jobs from the most loaded core to the least. Returns whether any moved.

    A move that only swaps the two loads is made too, as the last: so cores take turns at having the
    odd job.
    """
    queues, moves = machine.queues, 0
    while is_crowded(machine) and moves < 4 * queues.size:
        weigh_queues(machine)
        most, least = NONE, 0
        for queue in range(queues.size):
            is_heavier = most == NONE or queues[queue].load > queues[most].load
            if queues[queue].runnable > 1 and is_heavier:
                most = queue
            if queues[queue].load < queues[least].load:
                least = queue
        gap = queues[most].load - queues[least].load
        place = _heaviest(machine, most, gap * (1 + 1e-9))
        if place == NONE or queues[most].load < _WORTH_MOVING * queues[least].load:
            break
        only_swaps = machine.nodes[machine.cells[place].job_class].share > gap * (1 - 1e-9)
        _move(machine, place, least, luck)
        moves += 1
        if only_swaps:
            break
    return moves > 0


@kernel_part
def _heaviest(machine: Machine, queue: int, most: float) -> int:
    """The cell of that queue whose jobs weigh the most, up to `most`."""
    found, heaviest = NONE, 0.0
    for place in range(machine.totals[0].cells):
        share = machine.nodes[machine.cells[place].job_class].share
        if machine.cells[place].queue == queue and heaviest < share <= most:
            found, heaviest = place, share
    return found


@kernel_part
def _lightest(machine: Machine, queue: int) -> int:
    """The cell of that queue whose jobs weigh the least, of those that may run."""
    found, lightest = NONE, np.inf
    for place in range(machine.totals[0].cells):
        share = machine.nodes[machine.cells[place].job_class].share
        if machine.cells[place].queue == queue and 0 < share < lightest:
            found, lightest = place, share
    return found


@kernel_part
def _move(machine: Machine, place: int, queue: int, luck: float) -> None:
    """Any job of the cell: Linux does not know which will end first."""
    k = machine.cells[place].job_class
    job, work = take_job(machine, place, _draw(luck * 1.618, machine.cells[place].jobs))
    add_job(machine, queue, k, job, work)
    machine.totals[0].has_shares = 1  # they were, and they do not depend on where a job is


@kernel_part
def _draw(luck: float, count: int) -> int:
    """A whole number below `count`, from the later digits of a random number."""
    return ((int(luck * 2.0**36) & 0xFFFFFF) * count) >> 24
