"""The compiled simulation of one job in a sharing queue whose rates vary."""

import numpy as np

from ..support.arrays import Floats
from ..support.compiled import kernel


@kernel
def _next_event(
    times: Floats, events: Floats, cell: int, clock: float, rng: np.random.Generator
) -> tuple[int, float, float]:
    """Events are a unit Poisson process on `clock`, which counts the expected ones so far."""
    clock += rng.standard_exponential()
    if clock >= events[-1]:
        return cell, clock, np.inf
    if events[cell + 1] <= clock:
        cell = int(np.searchsorted(events, clock, side="right")) - 1
    share = (clock - events[cell]) / (events[cell + 1] - events[cell])
    return cell, clock, times[cell] + share * (times[cell + 1] - times[cell])


@kernel
def follow_jobs(
    times: Floats,
    events: Floats,
    arrival_shares: Floats,
    backlog: int,
    arrivals: Floats,
    sizes: Floats,
    own_share: float,
    acceleration: float,
    runs: int,
    queue_rng: np.random.Generator,
    rng: np.random.Generator,
) -> Floats:
    """Response times of shape (runs, jobs); infinite for a job that outlasts `times`.

    Each job is followed in its own copy of the queue. `own_share` is 1 for a real job, and 0 for a
    virtual one, which takes nothing from the others. `queue_rng` gives both the same queue.
    """
    responses = np.full((runs, arrivals.size), np.inf)
    starts = np.interp(arrivals, times, events)
    for run in range(runs):
        present, (cell, clock, time) = backlog, _next_event(times, events, 0, 0.0, queue_rng)
        for job in range(arrivals.size):
            while time < arrivals[job]:
                present += 1 if queue_rng.random() < arrival_shares[cell] else -min(present, 1)
                cell, clock, time = _next_event(times, events, cell, clock, queue_rng)
            others, left, now = present, sizes[job], arrivals[job]
            own_cell, own_clock = 0, starts[job]
            while now < times[-1]:
                own_cell, own_clock, until = _next_event(times, events, own_cell, own_clock, rng)
                until, crowd = min(until, times[-1]), 1 + others / acceleration
                if left * crowd <= until - now:
                    responses[run, job] = now - arrivals[job] + left * crowd
                    break
                left, now = left - (until - now) / crowd, until
                if rng.random() < arrival_shares[own_cell]:
                    others += 1
                elif rng.random() * (others + own_share * acceleration) < others:
                    others -= 1
    return responses
