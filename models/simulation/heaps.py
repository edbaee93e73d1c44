"""The binary heap and the class queues that every kernel uses."""

from ..arrays import Floats, Integers
from ..compiled import inlined

NO_JOB = -1


@inlined
def heap_push(keys: Floats, jobs: Integers, base: int, count: int, key: float, job: int) -> None:
    """Add to the heap of `count` entries that starts at `base`."""
    child = count
    while child > 0:
        parent = (child - 1) >> 1
        if keys[base + parent] <= key:
            break
        keys[base + child], jobs[base + child] = keys[base + parent], jobs[base + parent]
        child = parent
    keys[base + child], jobs[base + child] = key, job


@inlined
def heap_replace(keys: Floats, jobs: Integers, base: int, count: int, key: float, job: int) -> None:
    """Put an entry in place of the smallest."""
    parent, child = 0, 1
    while child < count:
        if child + 1 < count:
            child += keys[base + child + 1] < keys[base + child]
        if key <= keys[base + child]:
            break
        keys[base + parent], jobs[base + parent] = keys[base + child], jobs[base + child]
        parent, child = child, 2 * child + 1
    keys[base + parent], jobs[base + parent] = key, job


@inlined
def heap_pop(keys: Floats, jobs: Integers, base: int, count: int) -> None:
    """Remove the smallest of `count` entries."""
    last = count - 1
    heap_replace(keys, jobs, base, last, keys[base + last], jobs[base + last])


@inlined
def enqueue(first: Integers, last: Integers, behind: Integers, job_class: int, job: int) -> None:
    """Put a job at the back of its class's line, outside the window."""
    behind[job] = NO_JOB
    if first[job_class] == NO_JOB:
        first[job_class] = job
    else:
        behind[last[job_class]] = job
    last[job_class] = job
