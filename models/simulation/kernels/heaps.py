"""The binary heap and the class queues that every kernel uses."""

from typing import Any

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import inlined, kernel

NO_JOB = -1
ABSENT = -1
"""The class of a job that does not come."""

# numba checks each signed index for being negative, which an unsigned one spares.
unsigned: Any = np.uint64


@kernel
def room_by_class(classes: Integers, class_count: int) -> Integers:
    """The most jobs that each class's heap can have: all its own, and one probe."""
    rooms = np.ones(class_count, np.int64)
    for k in classes:
        if k != ABSENT:
            rooms[unsigned(k)] += 1
    return rooms


@inlined
def heap_push(keys: Floats, jobs: Integers, base: int, count: int, key: float, job: int) -> None:
    """Add to the heap of `count` entries that starts at `base`."""
    child = count
    while child > 0:
        parent = (child - 1) >> 1
        above, here = unsigned(base + parent), unsigned(base + child)
        if keys[above] <= key:
            break
        keys[here], jobs[here], child = keys[above], jobs[above], parent
    keys[unsigned(base + child)], jobs[unsigned(base + child)] = key, job


@inlined
def heap_replace(keys: Floats, jobs: Integers, base: int, count: int, key: float, job: int) -> None:
    """Put an entry in place of the smallest."""
    here, child = unsigned(base), 1
    while child < count:
        sibling = min(child + 1, count - 1)
        child += keys[unsigned(base + sibling)] < keys[unsigned(base + child)]
        below = unsigned(base + child)
        if key <= keys[below]:
            break
        keys[here], jobs[here] = keys[below], jobs[below]
        here, child = below, 2 * child + 1
    keys[here], jobs[here] = key, job


@inlined
def heap_pop(keys: Floats, jobs: Integers, base: int, count: int) -> None:
    """Remove the smallest of `count` entries."""
    last = count - 1
    heap_replace(keys, jobs, base, last, keys[unsigned(base + last)], jobs[unsigned(base + last)])


@inlined
def enqueue(first: Integers, last: Integers, behind: Integers, job_class: int, job: int) -> None:
    """Put a job at the back of its class's line, outside the window."""
    behind[job] = NO_JOB
    if first[job_class] == NO_JOB:
        first[job_class] = job
    else:
        behind[last[job_class]] = job
    last[job_class] = job
