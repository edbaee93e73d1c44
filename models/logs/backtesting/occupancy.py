"""How many jobs are present, or running, as a log goes on. Each host is counted by itself."""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Floats, Integers
from ...workloads.trace import Trace, part_of, queues_of

# A level that is held for less than this share of the time at the one below is put down to
# rounding, or to clocks that differ among the workers.
_FLEETING = 0.01
_LEAST_HAND_OVERS = 0.1
_LEAST_AT_CEILING = 0.15
_FEWEST_JOBS = 50
_MOST_JOBS = 50_000
_STRETCHES = 20


def present_at(times: Floats, begins: Floats, ends: Floats) -> Integers:
    """How many of the spells from `begins` to `ends` began before each time and go on after it."""
    lasting = ends > begins
    begun = np.searchsorted(np.sort(begins[lasting]), times, "left")
    return begun - np.searchsorted(np.sort(ends[lasting]), times, "right")


def jobs_found(trace: Trace, responses: Floats) -> Integers:
    """How many jobs each job found on its host when it arrived."""
    found = np.empty(len(trace), dtype=np.int64)
    for own in queues_of(trace):
        arrivals = trace.arrivals[own]
        found[own] = present_at(arrivals, arrivals, arrivals + responses[own])
    return found


def levels(begins: Floats, ends: Floats) -> tuple[Floats, Integers]:
    """The times at which a spell begins or ends, and how many are under way from each on."""
    lasting = ends > begins
    times = np.r_[ends[lasting], begins[lasting]]
    order = np.argsort(times, kind="stable")
    return times[order], np.cumsum(np.where(order < lasting.sum(), -1, 1))


def most_at_once(trace: Trace, begins: Floats, ends: Floats, resolution: float) -> int:
    """The most spells that are under way together on one host, for more than a fleeting time."""
    seconds = np.zeros(2)
    for own in queues_of(trace):
        times, counts = levels(begins[own], ends[own] - 1.01 * resolution)
        held = np.bincount(counts[:-1], np.diff(times), minlength=seconds.size)
        seconds = np.pad(seconds, (0, held.size - seconds.size)) + held
    at_least = np.cumsum(seconds[::-1])[::-1]
    most = max(int(np.count_nonzero(at_least)) - 1, 1)
    while most > 1 and at_least[most] < _FLEETING * at_least[most - 1]:
        most -= 1
    return most


def hidden_queue_workers(trace: Trace, resolution: float) -> int | None:
    """The number of workers, if the trace's arrivals are really the moments when jobs started.

    A log of starts has two marks: the jobs under way keep meeting a ceiling, and many begin just
    as another ends. Real arrivals know nothing of when other jobs end.
    """
    if len(trace) < _FEWEST_JOBS or trace.duration == 0:
        return None
    begins, ends = trace.arrivals, trace.arrivals + trace.sizes
    workers = most_at_once(trace, begins, ends, resolution)
    if np.mean(jobs_found(trace, trace.sizes) >= workers - 1) < _LEAST_AT_CEILING:
        return None
    moment = max(0.05 * trace.duration * trace.mean_hosts / len(trace), 1.5 * resolution)
    handed_over = _share_after_an_end(trace, ends, moment, resolution)
    shuffled = np.random.default_rng(0).permutation(trace.sizes)
    by_chance = _share_after_an_end(trace, begins + shuffled, moment, resolution)
    needed = max(_LEAST_HAND_OVERS, 3 / np.sqrt(len(trace)))  # over four standard errors
    return workers if handed_over - by_chance > needed else None


def hidden_workers_when_busiest(trace: Trace, resolution: float) -> int | None:
    """`hidden_queue_workers`, judging a long log by its busiest stretch."""
    return hidden_queue_workers(part_of(trace, busiest_stretch(trace, _MOST_JOBS)), resolution)


def _share_after_an_end(trace: Trace, ends: Floats, moment: float, resolution: float) -> float:
    """The share of jobs that arrive within a `moment` of another's end."""
    count = 0
    for own in queues_of(trace):
        arrivals, sorted_ends = trace.arrivals[own], np.sort(ends[own])
        latest = arrivals + resolution + 1e-6 * moment
        near = np.searchsorted(sorted_ends, latest) - np.searchsorted(
            sorted_ends, arrivals - moment
        )
        count += int(np.count_nonzero(near > (ends[own] < latest)))  # its own end does not count
    return count / len(trace)


def busiest_stretch(trace: Trace, jobs: int) -> slice:
    """The run of so many jobs that arrives in the shortest time; all, if there are no more."""
    if len(trace) <= jobs:
        return slice(0, len(trace))
    step = max(jobs // 10, 1)
    first = step * int(np.argmin(trace.arrivals[jobs::step] - trace.arrivals[:-jobs:step]))
    return slice(first, first + jobs)


def spread_stretches(trace: Trace, jobs: int) -> Integers:
    """The positions of about so many jobs, in unbroken runs that are spread through the trace."""
    if len(trace) <= jobs:
        return np.arange(len(trace))
    length = jobs // _STRETCHES
    firsts = np.linspace(0, len(trace) - length, _STRETCHES).astype(np.int64)
    return (firsts[:, None] + np.arange(length)).ravel()


def fewest_servers(enough: Callable[[int], bool], most: int) -> int | None:
    """The least number up to `most` that is `enough`, given that any larger one is too."""
    if not enough(most):
        return None
    too_few = 0
    while most - too_few > 1:
        middle = (too_few + most) // 2
        if enough(middle):
            most = middle
        else:
            too_few = middle
    return most
