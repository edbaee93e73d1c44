"""The fast paths for jobs that share the servers. Each gives the response time of every job.

Time is counted from the start of the busy period, and the clocks restart with it, so that rounding
cannot build up over a long run.
"""

from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import borrowing_kernel, kernel
from .heaps import (
    ABSENT,
    NO_JOB,
    enqueue,
    heap_pop,
    heap_push,
    heap_replace,
    room_by_class,
    unsigned,
)
from .shares import water_level

SHORT_QUEUE = 128
"""Up to about so many jobs, a sorted list is quicker than a heap."""

_NO_SLOT = -1
_TOTALS = np.dtype(
    [("busy_count", int), ("serving", int), ("arriving", int), ("origin", float), ("now", float)]
)


def share_one_server(
    arrivals: Floats, classes: Integers, sizes: Floats, weights: Floats, windows: Floats
) -> Floats:
    """Weights are per job, and there may be any number of classes.

    A virtual clock runs at 1 / (sum of the weights in service). A job that starts at clock v ends
    at v + size / weight, whatever happens in between.
    """
    if np.isfinite(windows).any():
        return _share_with_heap(arrivals, classes, sizes, weights, windows)
    responses, done = _share_while_short(arrivals, classes, sizes, weights)
    if done < arrivals.size:
        rest = (arrivals[done:], classes[done:], sizes[done:])
        responses[done:] = _share_with_heap(*rest, weights, windows)
    return responses


@kernel
def _share_while_short(
    arrivals: Floats, classes: Integers, sizes: Floats, weights: Floats
) -> tuple[Floats, int]:
    """The responses, and how many are done: it stops at a busy period that outgrows the list."""
    total = arrivals.size
    responses, lives = np.empty(total), 1 / weights
    # The job that ends first is last, at `serving`. Entry 0 never ends, and so stops an insertion.
    ends, jobs = np.full(SHORT_QUEUE + 1, np.inf), np.empty(SHORT_QUEUE + 1, np.int32)
    serving = period_start = 0
    origin = now = clock = weight_sum = 0.0
    for arriving in range(total + 1):
        arrival = arrivals[arriving] - origin if arriving < total else np.inf
        while serving > 0:
            end = ends[unsigned(serving)]
            finish = now + max(end - clock, 0.0) * weight_sum
            if finish > arrival:
                break
            now, clock, job = finish, end, unsigned(jobs[unsigned(serving)])
            responses[job] = now - (arrivals[job] - origin)
            weight_sum -= weights[unsigned(classes[job])]
            serving -= 1
        if arriving == total:
            break
        if serving == 0:
            origin, period_start = arrivals[arriving], arriving
            now = clock = weight_sum = 0.0
        elif serving == SHORT_QUEUE:
            return responses, period_start
        else:
            clock += (arrival - now) / weight_sum
            now = arrival
        k = unsigned(classes[arriving])
        end, at = clock + sizes[arriving] * lives[k], serving
        while ends[unsigned(at)] < end:
            ends[unsigned(at + 1)], jobs[unsigned(at + 1)] = ends[unsigned(at)], jobs[unsigned(at)]
            at -= 1
        ends[unsigned(at + 1)], jobs[unsigned(at + 1)] = end, arriving
        serving += 1
        weight_sum += weights[k]
    return responses, total


@kernel
def _share_with_heap(
    arrivals: Floats, classes: Integers, sizes: Floats, weights: Floats, windows: Floats
) -> Floats:
    """O(log backlog) a job. Only the first `windows` jobs of each class are in service."""
    total = arrivals.size
    responses = np.empty(total)
    ends, jobs, behind = np.empty(total), np.empty(total, np.int32), np.empty(total, np.int32)
    first, last = np.full(weights.size, NO_JOB), np.full(weights.size, NO_JOB)
    present, lives = np.zeros(weights.size, np.int64), 1 / weights
    serving = 0
    origin = now = clock = weight_sum = 0.0
    for arriving in range(total + 1):
        arrival = arrivals[arriving] - origin if arriving < total else np.inf
        while serving > 0:
            finish = now + max(ends[0] - clock, 0.0) * weight_sum
            if finish > arrival:
                break
            now, clock, job = finish, ends[0], unsigned(jobs[0])
            responses[job] = now - (arrivals[job] - origin)
            k = unsigned(classes[job])
            present[k] -= 1
            if first[k] == NO_JOB:
                heap_pop(ends, jobs, 0, serving)
                serving -= 1
                weight_sum -= weights[k]
            else:
                waiter, first[k] = first[k], behind[first[k]]
                heap_replace(ends, jobs, 0, serving, clock + sizes[waiter] * lives[k], waiter)
        if arriving == total:
            break
        if serving == 0:
            origin = arrivals[arriving]
            now = clock = weight_sum = 0.0
        else:
            clock += (arrival - now) / weight_sum
            now = arrival
        k = unsigned(classes[arriving])
        present[k] += 1
        if present[k] > windows[k]:
            enqueue(first, last, behind, k, arriving)
        else:
            heap_push(ends, jobs, 0, serving, clock + sizes[arriving] * lives[k], arriving)
            serving += 1
            weight_sum += weights[k]
    return responses


class Sharing(NamedTuple):
    """What `share_by_class` is given."""

    arrivals: Floats
    classes: Integers
    sizes: Floats
    weights: Floats
    windows: Floats
    per_class: bool
    servers: int


class Shares(NamedTuple):
    """Its state, which can be copied. Class k has a heap in `ends` and `jobs`, from `bases[k]`."""

    ends: Floats
    jobs: Integers
    bases: Integers
    behind: Integers
    lines: Integers  # by class `first`, `last` and its slot; and by slot the class
    service: Floats  # by slot: the jobs in service, the claim of each, the clock and the next end
    totals: Any
    responses: Floats


def empty_shares(setup: Sharing) -> Shares:
    """Before the first job."""
    total, count = setup.sizes.size, setup.weights.size
    rooms, (jobs, behind) = room_by_class(setup.classes, count), np.empty((2, total + count), "i4")
    heaps = (np.empty(total + count), jobs, np.cumsum(rooms) - rooms)
    by_class = (np.full((4, count), NO_JOB), np.zeros((4, count)))
    return Shares(*heaps, behind, *by_class, np.zeros(1, _TOTALS), np.zeros(total))


@borrowing_kernel
def share_by_class(state: Shares, setup: Sharing, pause: int, watched: int) -> None:
    """The whole family, in O(classes present + log backlog) a job. It stops as `slots.serve` does.

    The jobs that a class has in service all run at one rate, so each class has a clock of the
    service that they have received, and a heap of the readings at which they end. The classes that
    have jobs fill the first slots, so that loops are short.
    """
    arrivals, classes, sizes, weights, windows, per_class, servers = setup
    ends, jobs, bases, behind, lines, service, _, responses = state
    first, last, slots, busy = lines[0], lines[1], lines[2], lines[3]
    serving, claims, clocks, next_ends = service[0], service[1], service[2], service[3]
    total, totals = arrivals.size, state.totals[0]
    busy_count, all_serving, arriving = totals.busy_count, totals.serving, totals.arriving
    origin, now = totals.origin, totals.now
    while arriving < total or busy_count > 0:
        if busy_count == 0:
            origin, now = arrivals[arriving], 0.0
        arrival = arrivals[arriving] - origin if arriving < total else np.inf
        level = np.inf  # while there is a server for every job
        if all_serving > servers:
            level = water_level(serving, claims, busy_count, servers)
        step, slot = np.inf, 0
        for each in range(busy_count):
            at = unsigned(each)
            left = (next_ends[at] - clocks[at]) / min(level * claims[at], 1.0)
            slot = each if left < step else slot
            step = min(left, step)
        step = max(step, 0.0)
        departs = now + step <= arrival
        if not departs:
            step = arrival - now
        now = now + step if departs else arrival
        for each in range(busy_count):
            clocks[unsigned(each)] += min(level * claims[unsigned(each)], 1.0) * step

        if departs:
            k = busy[slot]
            job, count = jobs[bases[k]], int(serving[slot])
            responses[job] = now - (arrivals[job] - origin)
            if job == watched:
                break
            if first[k] == NO_JOB:
                heap_pop(ends, jobs, bases[k], count)
                serving[slot] -= 1
                all_serving -= 1
            else:
                job, first[k] = first[k], behind[first[k]]
                heap_replace(ends, jobs, bases[k], count, clocks[slot] + sizes[job], job)
            if serving[slot] == 0:  # the last class takes its slot
                busy_count -= 1
                busy[slot], serving[slot] = busy[busy_count], serving[busy_count]
                clocks[slot], next_ends[slot] = clocks[busy_count], next_ends[busy_count]
                claims[slot], slots[busy[slot]] = claims[busy_count], slot
                slots[k] = _NO_SLOT
                continue
        elif arriving == pause:
            break
        elif classes[arriving] == ABSENT:
            arriving += 1
            continue
        else:
            k = classes[arriving]
            if slots[k] == _NO_SLOT:
                slots[k], busy[busy_count] = busy_count, k
                serving[busy_count] = clocks[busy_count] = 0.0
                busy_count += 1
            slot = slots[k]
            if serving[slot] >= windows[k]:
                enqueue(first, last, behind, k, arriving)
            else:
                end = clocks[slot] + sizes[arriving]
                heap_push(ends, jobs, bases[k], int(serving[slot]), end, arriving)
                serving[slot] += 1
                all_serving += 1
            arriving += 1
        next_ends[slot] = ends[bases[k]]
        claims[slot] = weights[k] / serving[slot] if per_class else weights[k]
    totals.busy_count, totals.serving, totals.arriving = busy_count, all_serving, arriving
    totals.origin, totals.now = origin, now
