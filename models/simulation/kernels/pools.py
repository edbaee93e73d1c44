"""The fast path for pools of workers. A crew is a pool, or one process of a pool that polls."""

import math

import numpy as np

from ...policies.rules.workers import OLDEST, ORDER, WEIGHTS
from ...support.arrays import Flags, Floats, Integers
from ...support.compiled import inlined, kernel
from ..crews import SLEEPS_TO_FORGET
from .heaps import NO_JOB, heap_replace, unsigned


@inlined
def end_of_sleep(look: float, arrival: float, poll: float, rng: np.random.Generator) -> float:
    """The first look at the queues from `arrival` on, with sleeps of 0.5 to 1.5 polls between."""
    if arrival - look > 2 * SLEEPS_TO_FORGET * poll:
        look = arrival - (SLEEPS_TO_FORGET + rng.random()) * poll
    behind = look - arrival  # counted from the arrival, so that a tiny poll still makes headway
    while behind < 0:
        behind += (0.5 + rng.random()) * poll
    return arrival + behind


@inlined
def _next_wake(look: float, arrival: float, poll: float, ends: Floats) -> float:
    """The same for a crew that looks whenever a job `ends`, and one poll after its last look."""
    soonest_end = np.inf
    for end in ends:
        if end < arrival:
            look = max(look, end)
        else:
            soonest_end = min(soonest_end, end)
    tick = look + np.ceil((arrival - look) / poll) * poll
    return max(min(tick, soonest_end), arrival)


@kernel
def run_pools(
    arrivals: Floats,
    classes: Integers,
    sizes: Floats,
    luck: Floats,
    weights: Floats,
    queues: Integers,
    first_queue: Integers,
    first_worker: Integers,
    picks: Integers,
    polls: Floats,
    wakes: Flags,
    first_looks: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Response times and starts, as in a `Run`, in O(length of all lists + log servers) a job.

    Crew c has the classes ``queues[first_queue[c] : first_queue[c + 1]]``, and its workers are
    laid out alike. Each step finds the crew that can start a job soonest, and lets it pick one.

    A draw by weight is a race, as in `rules/lottery.py`. `luck` is empty if no crew draws.
    """
    total, crews, origin = arrivals.size, picks.size, arrivals[0]
    # One block for both, which the allocator keeps for the next replay, where it would return two.
    times, behind = np.empty((2, total)), np.empty(total, np.int32)
    responses, starts = times[0], times[1]
    heads = np.full(weights.size, NO_JOB, np.int32)
    for job in range(total - 1, -1, -1):
        k = unsigned(classes[job])
        behind[job], heads[k] = heads[k], job
    # Of each queue's first job that has not started, which may be yet to arrive.
    head_arrivals, race = np.full(weights.size, np.inf), np.zeros(weights.size)
    for k in range(weights.size):
        if heads[k] != NO_JOB:
            head_arrivals[k] = arrivals[heads[k]] - origin
            race[k] = luck[heads[k]] / weights[k] if luck.size else 0.0
    free_at, unused = np.full(first_worker[-1], -np.inf), np.zeros(first_worker[-1], np.int32)
    last_turns = np.full(queues.size, -1)
    looks = first_looks.copy()
    for turn in range(total):
        chosen, now, idle_since = 0, np.inf, np.inf
        for crew in range(crews):
            arrival, free = np.inf, free_at[unsigned(first_worker[crew])]
            for entry in range(first_queue[crew], first_queue[crew + 1]):
                arrival = min(arrival, head_arrivals[unsigned(queues[unsigned(entry)])])
            ready = max(arrival, free)
            if polls[crew] > 0 and free < arrival and math.isfinite(arrival):
                if wakes[crew]:
                    ends = free_at[first_worker[crew] : first_worker[crew + 1]]
                    ready = _next_wake(looks[crew], arrival, polls[crew], ends)
                else:
                    looks[crew] = max(looks[crew], free)
                    if looks[crew] < arrival:
                        looks[crew] = end_of_sleep(looks[crew], arrival, polls[crew], rng)
            ready = max(ready, looks[crew])
            is_sooner = (ready < now) | ((ready == now) & (free < idle_since))
            chosen = crew if is_sooner else chosen
            idle_since = free if is_sooner else idle_since
            now = min(now, ready)

        start, stop, pick = first_queue[chosen], first_queue[chosen + 1], picks[chosen]
        taken, least = start, np.inf
        for entry in range(start, stop):
            k = unsigned(queues[unsigned(entry)])
            if pick == ORDER:
                rank = float(entry)
            elif pick == WEIGHTS:
                rank = race[k]
            elif pick == OLDEST:
                rank = float(heads[k])
            else:
                rank = float(last_turns[unsigned(entry)])
            is_ahead = (head_arrivals[k] <= now) & (rank < least)
            taken = entry if is_ahead else taken
            least = rank if is_ahead else least
        if pick == WEIGHTS:
            for entry in range(start, stop):
                k = unsigned(queues[unsigned(entry)])
                race[k] -= least if head_arrivals[k] <= now else 0.0

        k = unsigned(queues[taken])
        job, base = unsigned(heads[k]), first_worker[chosen]
        starts[job] = now - head_arrivals[k]
        responses[job] = starts[job] + sizes[job]
        heap_replace(free_at, unused, base, first_worker[chosen + 1] - base, now + sizes[job], 0)
        looks[chosen], last_turns[taken], heads[k] = now, turn, behind[job]
        if heads[k] == NO_JOB:
            head_arrivals[k] = np.inf
        else:
            head_arrivals[k] = arrivals[unsigned(heads[k])] - origin
            if luck.size:
                race[k] = luck[unsigned(heads[k])] / weights[k]
    return responses, starts
