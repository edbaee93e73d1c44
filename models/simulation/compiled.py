"""The kernel decorator, and the binary heap and class queues that every kernel uses.

numba's cache does not notice an edit to a callee in another file: after changing this one, delete
the `__pycache__` folder beside it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ..arrays import Floats, Integers

Function = TypeVar("Function", bound=Callable[..., Any])

NO_JOB = -1


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code if any cache folder is writable."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    return numba.njit(inline="always")(function)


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
