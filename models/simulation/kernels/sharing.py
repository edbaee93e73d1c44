"""Kernels of the sharing family. Each returns the response time of every job.

Time is counted from the start of the busy period, and the clocks restart with it, so that rounding
cannot build up over a long run.
"""

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import kernel
from .heaps import NO_JOB, enqueue, heap_pop, heap_push, heap_replace, unsigned
from .shares import fill_rates


@kernel
def share_one_server(
    arrivals: Floats, classes: Integers, sizes: Floats, weights: Floats, windows: Floats
) -> Floats:
    """O(log backlog) a job, for any number of classes.

    A virtual clock runs at 1 / (sum of the weights in service). A job that starts at clock v ends
    at v + size / weight, whatever happens in between.
    """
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


@kernel
def share_by_class(
    arrivals: Floats,
    classes: Integers,
    sizes: Floats,
    weights: Floats,
    windows: Floats,
    per_class: bool,
    servers: int,
) -> Floats:
    """The whole family, in O(classes present + log backlog) a job.

    The jobs that a class has in service all run at one rate, so each class has a clock of the
    service that they have received, and a heap of the readings at which they end.
    """
    total, class_count = arrivals.size, weights.size
    responses = np.empty(total)
    ends, jobs, behind = np.empty(total), np.empty(total, np.int32), np.empty(total, np.int32)
    first, last = np.full(class_count, NO_JOB), np.full(class_count, NO_JOB)
    bases = np.zeros(class_count + 1, np.int64)
    for job in range(total):
        bases[classes[job] + 1] += 1
    for k in range(class_count):
        bases[k + 1] += bases[k]
    clocks, rates = np.zeros(class_count), np.zeros(class_count)
    serving, busy = np.zeros(class_count, np.int64), np.zeros(class_count, np.int64)
    busy_count = arriving = 0
    origin = now = 0.0
    while arriving < total or busy_count > 0:
        if busy_count == 0:
            origin, now = arrivals[arriving], 0.0
        arrival = arrivals[arriving] - origin if arriving < total else np.inf
        if busy_count == 1:
            rates[busy[0]] = min(servers / serving[busy[0]], 1.0)
        elif busy_count > 1:
            fill_rates(rates, busy, busy_count, serving, weights, per_class, servers)
        step, finishing = np.inf, 0
        for slot in range(busy_count):
            k = busy[slot]
            left = max(ends[bases[k]] - clocks[k], 0.0) / rates[k]
            if left < step:
                step, finishing = left, slot
        departs = now + step <= arrival
        if not departs:
            step = arrival - now
        now = now + step if departs else arrival
        for slot in range(busy_count):
            clocks[busy[slot]] += rates[busy[slot]] * step
        if departs:
            k = busy[finishing]
            job = jobs[bases[k]]
            responses[job] = now - (arrivals[job] - origin)
            if first[k] != NO_JOB:
                job, first[k] = first[k], behind[first[k]]
                heap_replace(ends, jobs, bases[k], serving[k], clocks[k] + sizes[job], job)
                continue
            heap_pop(ends, jobs, bases[k], serving[k])
            serving[k] -= 1
            if serving[k] == 0:
                busy_count -= 1
                busy[finishing], clocks[k] = busy[busy_count], 0.0
            continue
        k = classes[arriving]
        if serving[k] == 0:
            busy[busy_count] = k
            busy_count += 1
        if serving[k] >= windows[k]:
            enqueue(first, last, behind, k, arriving)
        else:
            heap_push(ends, jobs, bases[k], serving[k], clocks[k] + sizes[arriving], arriving)
            serving[k] += 1
        arriving += 1
    return responses
