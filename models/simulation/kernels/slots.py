"""The general loop for jobs that hold whole slots: under any rule, in pools, and beside clients.

It knows nothing of who goes next, which it asks the rule's `key` and `pick`. A job passes through
`_admit`, `_compete`, `_start` and `_finish`. All that changes is in `Slots`, so a run can be paused
and copied.
"""

from typing import Any, NamedTuple

import numpy as np

from ...policies.rules.rule import Choice, Job
from ...support.arrays import Floats, Integers
from ...support.compiled import borrowing_kernel, kernel_part
from ..crews import Crews
from .clients import Clients, next_mark, next_wake, note_service, send, think, wake
from .heaps import ABSENT, NO_JOB, heap_pop, heap_push, unsigned
from .pools import end_of_sleep

NONE = -1
wide: Any = np.int64  # numba compiles a function again for each width of integer that it is given

PROGRESS = np.dtype([("left", float), ("since", float), ("turn", np.int32), ("crew", np.int32)])
"""Of a job: the work that it had `left` when it last took a slot, which it has held `since`."""

TOTALS = np.dtype(
    [
        *((name, float) for name in ("now", "next_look")),
        *((name, np.int64) for name in ("arrived", "admitted", "done", "active")),
    ]
)


class Setup(NamedTuple):
    """What a run is given. After the open jobs, the arrays by job go on with the clients' jobs."""

    arrivals: Floats  # of the open jobs only
    classes: Integers
    sizes: Floats
    luck: Floats  # empty if nothing draws
    origin: float  # the arrival time that the run calls 0
    windows: Floats
    crews: Crews
    clients: Clients
    key: Any
    pick: Any
    interrupts: bool
    rng: np.random.Generator  # for the sleeps of crews that poll


class Slots(NamedTuple):
    """The state of a run.

    Heap h has `counts[h]` entries of `keys` and `jobs`, from `bases[h]` on. First comes a heap for
    each class, of the jobs that compete; then one for each class, of those behind its window; then
    one for each crew, of the times since which its workers are idle. The last has the running jobs,
    by their ends.
    """

    keys: Floats
    jobs: Integers
    bases: Integers
    counts: Integers
    queues: Any  # a `QUEUE` for each class
    present: Integers  # jobs, by class
    active: Integers  # the classes whose jobs compete come first
    offered: Integers  # room for those that one crew serves
    places: Integers  # by crew and class: its place on the list, or `NONE`
    looks: Floats  # when each crew last looked at its queues, or next will
    totals: Any  # a single `TOTALS`
    progress: Any  # a `PROGRESS` for each job
    starts: Floats  # from each job's arrival until it first took a slot
    responses: Floats


@borrowing_kernel
def serve(state: Slots, setup: Setup, pause: int, watched: int) -> None:
    """Run on until the job `pause` is about to arrive, the job `watched` ends, or all is done.

    It takes O(log backlog + crews * classes that wait) a job, and to interrupt O(servers) more.
    """
    totals, clients, total = state.totals[0], setup.clients, setup.arrivals.size
    while True:
        arrival = _arrival(setup, totals.arrived) if totals.arrived < total else np.inf
        woken, mark = next_wake(clients), next_mark(clients)
        now = min(arrival, _least(state, _running(state)), totals.next_look, woken, mark)
        if now == np.inf:
            return
        if mark < np.inf:
            _take_readings(state, clients, now - totals.now)
            clients.counts[1] += now == mark
        totals.now = now
        while _least(state, _running(state)) <= now:
            if _finish(state, setup) == watched:
                return
        # All who arrive at one instant compete. A client whose job has just ended comes after them.
        while totals.arrived < total and _arrival(setup, totals.arrived) <= now:
            if totals.arrived == pause:
                return
            _admit(state, setup, totals.arrived)
            totals.arrived += 1
        if now == woken:
            _admit(state, setup, send(clients, wake(clients), now, total, totals.done))
        _fill_slots(state, setup, setup.interrupts and now == min(arrival, woken))


@kernel_part
def _admit(state: Slots, setup: Setup, job: int) -> None:
    if job == NO_JOB or setup.classes[job] == ABSENT:
        return
    k, progress, totals = wide(setup.classes[job]), state.progress[job], state.totals[0]
    progress.left, progress.turn, progress.crew = setup.sizes[job], totals.admitted, NONE
    totals.admitted += 1
    state.present[k] += 1
    if state.counts[k] < setup.windows[k]:
        _compete(state, setup, job)
    else:
        _push(state, state.queues.size + k, float(job), job)


@kernel_part
def _compete(state: Slots, setup: Setup, job: int) -> None:
    k, totals = wide(setup.classes[job]), state.totals[0]
    if state.counts[k] == 0:
        state.active[totals.active] = k
        totals.active += 1
    _push(state, k, _key(state, setup, job, state.progress[job].left), job)
    _show_first(state, setup, k)


@kernel_part
def _fill_slots(state: Slots, setup: Setup, may_interrupt: bool) -> None:
    state.totals[0].next_look = np.inf
    while state.totals[0].active > 0:
        crew = _ready_crew(state, setup)
        if crew != NONE:
            _start(state, setup, crew)
        elif not (may_interrupt and _interrupt(state, setup)):
            return


@kernel_part
def _ready_crew(state: Slots, setup: Setup) -> int:
    """Of the crews that could start a job now, the one whose worker has been idle longest."""
    totals, chosen, longest = state.totals[0], NONE, np.inf
    for crew in range(state.looks.size):
        idle_since = _least(state, _idle(state, crew))
        if idle_since == np.inf or _offer(state, crew) == 0:
            continue
        poll, look = setup.crews.polls[crew], state.looks[crew]
        if poll > 0 and look < totals.now:
            if setup.crews.wakes[crew]:
                state.looks[crew] += np.ceil((totals.now - look) / poll) * poll
            else:
                state.looks[crew] = end_of_sleep(look, totals.now, poll, setup.rng)
        if state.looks[crew] > totals.now:
            totals.next_look = min(totals.next_look, state.looks[crew])
        elif idle_since < longest:
            chosen, longest = crew, idle_since
    return chosen


@kernel_part
def _offer(state: Slots, crew: int) -> int:
    """Fill in `offered`, and give the number of classes in it."""
    count = 0
    for place in range(state.totals[0].active):
        state.offered[count] = state.active[place]
        count += state.places[crew, state.active[place]] != NONE
    return count


@kernel_part
def _start(state: Slots, setup: Setup, crew: int) -> None:
    totals, offered = state.totals[0], state.offered[: _offer(state, crew)]
    now = totals.now
    k = setup.pick(Choice(state.queues, offered, now, state.places[crew], setup.crews.picks[crew]))
    job = _pop(state, k)
    progress = state.progress[job]
    if progress.crew == NONE:
        state.starts[job] = now - _arrival(setup, job)
    progress.since, progress.crew, state.looks[crew] = now, crew, now
    _pop(state, _idle(state, crew))
    _push(state, _running(state), now + progress.left, job)
    if state.counts[k] > 0:
        _show_first(state, setup, k)
    else:  # the last active class takes its place
        totals.active -= 1
        for place in range(totals.active):
            if state.active[place] == k:
                state.active[place] = state.active[totals.active]
    if state.counts[state.queues.size + k] > 0:
        _compete(state, setup, _pop(state, state.queues.size + k))


@kernel_part
def _interrupt(state: Slots, setup: Setup) -> bool:
    """Send back the running job with the greatest key, if one that competes has a lesser."""
    now, running, greatest = state.totals[0].now, _running(state), np.inf
    for place in range(state.totals[0].active):
        greatest = min(greatest, state.queues[state.active[place]].key)
    base, loser = state.bases[running], NONE
    for place in range(base, base + state.counts[running]):
        key = _key(state, setup, wide(state.jobs[place]), state.keys[place] - now)
        if key > greatest:
            loser, greatest = place, key
    if loser == NONE:
        return False
    job = state.jobs[loser]
    state.progress[job].left = state.keys[loser] - now
    heap_push(state.keys, state.jobs, base, loser - base, -np.inf, job)  # to the top of its heap
    _compete(state, setup, _free_slot(state, setup))
    return True


@kernel_part
def _finish(state: Slots, setup: Setup) -> int:
    job, totals = _free_slot(state, setup), state.totals[0]
    k, progress, of_loops = wide(setup.classes[job]), state.progress[job], job - setup.arrivals.size
    # In this order, a job that never waited takes exactly its size.
    state.responses[job] = (progress.since - _arrival(setup, job)) + progress.left
    state.present[k] -= 1
    if of_loops < 0:
        totals.done += 1
    else:
        think(setup.clients, k, totals.now + setup.clients.thinks[of_loops])
    return job


@kernel_part
def _free_slot(state: Slots, setup: Setup) -> int:
    """Take off the job at the top of the running heap, and return it."""
    job, now = _pop(state, _running(state)), state.totals[0].now
    crew = wide(state.progress[job].crew)
    # A crew that had an idle worker already is asleep, and most sleep on.
    if setup.crews.wakes[crew] or state.counts[_idle(state, crew)] == 0:
        state.looks[crew] = now
    _push(state, _idle(state, crew), now, job)
    return job


@kernel_part
def _take_readings(state: Slots, clients: Clients, step: float) -> None:
    for k in range(state.queues.size):
        serving = state.present[k] - state.counts[k] - state.counts[state.queues.size + k]
        note_service(clients, k, serving * step, state.present[k] * step)


@kernel_part
def _key(state: Slots, setup: Setup, job: int, left: float) -> float:
    luck = setup.luck[job] if setup.luck.size else 0.0
    seen = Job(_arrival(setup, job), left, float(state.progress[job].turn), luck)
    return setup.key(seen, state.queues[setup.classes[job]])


@kernel_part
def _show_first(state: Slots, setup: Setup, k: int) -> None:
    queue, job = state.queues[k], wide(state.jobs[state.bases[k]])
    queue.key, queue.arrival = state.keys[state.bases[k]], _arrival(setup, job)
    queue.left, queue.turn = state.progress[job].left, state.progress[job].turn


@kernel_part
def _arrival(setup: Setup, job: int) -> float:
    if job < setup.arrivals.size:
        return float(setup.arrivals[unsigned(job)] - setup.origin)
    return setup.clients.starts[job - setup.arrivals.size]


@kernel_part
def _idle(state: Slots, crew: int) -> int:
    return 2 * state.queues.size + crew


@kernel_part
def _running(state: Slots) -> int:
    return state.counts.size - 1


@kernel_part
def _least(state: Slots, heap: int) -> float:
    at = unsigned(heap)
    return float(state.keys[unsigned(state.bases[at])]) if state.counts[at] > 0 else np.inf


@kernel_part
def _push(state: Slots, heap: int, key: float, job: int) -> None:
    at = unsigned(heap)
    heap_push(state.keys, state.jobs, state.bases[at], state.counts[at], key, job)
    state.counts[at] += 1


@kernel_part
def _pop(state: Slots, heap: int) -> int:
    at = unsigned(heap)
    job = wide(state.jobs[unsigned(state.bases[at])])
    heap_pop(state.keys, state.jobs, state.bases[at], state.counts[at])
    state.counts[at] -= 1
    return job
