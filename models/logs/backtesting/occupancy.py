"""How many jobs are present, or running, as a log goes on; and what that shows of its workers.

Each host is counted by itself.
"""

import numpy as np

from ...support.arrays import Flags, Floats, Integers
from ...workloads.trace import Trace, part_of, queues_of
from .result import Staffing

# A level that is held for less than this share of the time at the one below is put down to
# rounding, or to clocks that differ among the workers.
_FLEETING = 0.01
_LEAST_HAND_OVERS = 0.1
_LEAST_AT_CEILING = 0.15
_FEWEST_JOBS = 50
_MOST_JOBS, _JOBS_FOR_A_HOST = 50_000, 2000
_STRETCHES = 20

# For a number of workers that changes through a log, as under an autoscaler.
_MOST_PARTS, _JOBS_IN_A_PART = 120, 40
_FEWEST_WITNESSES = 10  # jobs that waited, in a stretch
_AGREEING = 0.8
_HAND_OVER = 0.01  # of a typical job
_LASTING = 0.04  # of the log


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
    as another ends. Real arrivals know nothing of when other jobs end. A long log is judged by its
    busiest stretch.
    """
    trace = busiest_part(trace, _MOST_JOBS)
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


def _share_after_an_end(trace: Trace, ends: Floats, moment: float, resolution: float) -> float:
    """The share of jobs that arrive within a `moment` of another's end."""
    count = 0
    for own in queues_of(trace):
        arrivals, sorted_ends = trace.arrivals[own], np.sort(ends[own])
        latest = arrivals + resolution + 1e-6 * moment
        earlier = np.searchsorted(sorted_ends, arrivals - moment)
        near = np.searchsorted(sorted_ends, latest) - earlier
        count += int(np.count_nonzero(near > (ends[own] < latest)))  # its own end does not count
    return count / len(trace)


def busiest_stretch(trace: Trace, jobs: int) -> slice:
    """The run of so many jobs that arrives in the shortest time; all, if there are no more."""
    if len(trace) <= jobs:
        return slice(0, len(trace))
    step = max(jobs // 10, 1)
    first = step * int(np.argmin(trace.arrivals[jobs::step] - trace.arrivals[:-jobs:step]))
    return slice(first, first + jobs)


def busiest_part(trace: Trace, jobs: int) -> Trace:
    """The `busiest_stretch` of so many jobs, or of more if that leaves too few for each host."""
    return part_of(trace, busiest_stretch(trace, max(jobs, _JOBS_FOR_A_HOST * trace.host_count)))


def spread_stretches(trace: Trace, jobs: int) -> Integers:
    """The positions of about so many jobs, in unbroken runs that are spread through the trace."""
    if len(trace) <= jobs:
        return np.arange(len(trace))
    length = jobs // _STRETCHES
    firsts = np.linspace(0, len(trace) - length, _STRETCHES).astype(np.int64)
    return (firsts[:, None] + np.arange(length)).ravel()


def running_while_waiting(trace: Trace, starts: Floats, ends: Floats, grace: float) -> float:
    """The mean number of jobs that ran, over the time in which others had waited over `grace`.

    If it is below the number of workers, the log may lack the jobs of some queue.
    """
    worked = waited = 0.0
    for own in queues_of(trace):
        is_late = starts[own] > trace.arrivals[own] + grace
        if not is_late.any():
            continue
        times, queued = levels(trace.arrivals[own][is_late] + grace, starts[own][is_late])
        has_queue = queued[:-1] > 0
        changes, running = levels(starts[own], ends[own])
        work_so_far = np.r_[0, np.cumsum(np.diff(changes) * running[:-1])]
        worked += np.diff(np.interp(times, changes, work_so_far))[has_queue].sum()
        waited += np.diff(times)[has_queue].sum()
    return float(worked / waited) if waited else np.inf


def staffing_changes(
    jobs: Trace, starts: Floats, waited: Flags, slack: float
) -> tuple[Staffing, ...]:
    """The stretches of the log, if they clearly had different numbers of workers; else nothing.

    A job that had to wait started on the only free worker, so the jobs running then count the
    workers. Any other start shows only that there were at least so many. Starts and ends may be
    `slack` seconds off.
    """
    if jobs.hosts is not None:
        return ()
    order = np.argsort(starts, kind="stable")
    starts, ends, waited = starts[order], (starts + jobs.sizes)[order], waited[order]
    # A worker may stamp its last job's end just after its next job's start.
    settled = starts + slack + _HAND_OVER * np.median(jobs.sizes)
    running = present_at(settled, starts, ends)
    parts = min(_MOST_PARTS, len(jobs) // _JOBS_IN_A_PART)
    stretches: list[Staffing] = []
    exact, least, witnesses = None, 0, []
    for part in np.array_split(np.arange(len(jobs)), max(parts, 1)):
        counts = running[part][waited[part]]
        seen = int(np.percentile(running[part], 95, method="lower"))
        is_full = counts.size >= _FEWEST_WITNESSES / 2 and np.mean(counts == seen) >= _AGREEING
        goes_on = (exact is None or seen <= exact) and not (is_full and seen < least)
        if not (stretches and goes_on):
            exact, least = None, 0
            stretches.append(Staffing(float(starts[part[0]]), 0, False))
            witnesses.append(0)
        exact, least = seen if is_full else exact, max(least, seen)
        witnesses[-1] += counts.size * is_full
        stretches[-1] = stretches[-1]._replace(workers=least, is_exact=exact is not None)
    lengths = np.diff([*(each.start for each in stretches), starts[-1]]) / max(np.ptp(starts), 1e-9)
    most = max(
        (each.workers for each, share in zip(stretches, lengths, strict=True) if share >= _LASTING),
        default=0,
    )
    # Where workers idle for another reason, the counts scatter and most waits are unexplained.
    is_explained = sum(witnesses) >= _AGREEING * waited.sum()
    has_fewer = any(
        count >= _FEWEST_WITNESSES and each.workers < most
        for each, count in zip(stretches, witnesses, strict=True)
    )
    return tuple(stretches) if is_explained and has_fewer else ()
