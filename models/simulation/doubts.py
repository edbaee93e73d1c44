"""What a sample or a replay cannot be trusted for."""

from dataclasses import replace

import numpy as np

from ..evaluation.latencies import Latencies
from ..evaluation.measures import RESPONSE, WAIT
from ..policies.load import is_overloaded, utilisation
from ..policies.policy import Policy
from ..policies.pools import membership
from ..support.arrays import Flags, Floats
from ..workloads.classes import Workload
from ..workloads.sizes import Pareto
from ..workloads.trace import Trace
from . import streams
from .outcomes import Outcomes

STARVED = "starved_classes"
"""The key of `Latencies.details` that counts the classes whose backlog grows, if there are any."""

_FEWEST_JOBS = 40


def can_starve(workload: Workload | Trace, policy: Policy) -> Flags:
    """The classes whose pools could not do all the work of their lists without help.

    Such a pool may spend its time on jobs that another could have done, and so neglect a queue that
    it alone serves. That can happen at a load well below 1.
    """
    if len(policy.pools) <= 1:
        return np.zeros(len(workload.names), dtype=bool)
    serves, loads = membership(workload.names, policy.pools), workload.loads
    threads = np.array([pool.servers for pool in policy.pools.values()])
    has_sure_pool = (serves @ loads < threads) @ serves
    return ~has_sure_pool & ((serves.T @ serves) @ loads >= threads @ serves)


def falls_behind(stream: streams.Stream, responses: Floats, class_count: int) -> Flags:
    """The classes whose backlog seems to grow without end."""
    jobs, end = stream.jobs, stream.edges[-1]
    starts = (jobs.arrivals + responses - jobs.sizes)[:end]
    classes = jobs.classes[:end]
    waiting = np.bincount(classes[starts > jobs.arrivals[end - 1]], minlength=class_count)
    # A stable queue holds far fewer than the square root of its arrivals.
    return waiting > 2 * np.sqrt(np.bincount(classes, minlength=class_count))


def never_catches_up(replays: Outcomes, policy: Policy) -> Flags:
    """The same for a log: every wait in its second half is above the mean of its first quarter."""
    trace = replays.trace
    if is_overloaded(trace, policy) or not (at_risk := can_starve(trace, policy)).any():
        return np.zeros(len(trace.names), dtype=bool)
    by_class = np.split(replays.times_of(WAIT).times[0], np.cumsum(trace.counts)[:-1])
    rounding = 1e-9 * trace.duration
    is_rising = [
        waits.size >= _FEWEST_JOBS
        and waits[waits.size // 2 :].min() > waits[: waits.size // 4].mean() + rounding
        for waits in by_class
    ]
    return at_risk & is_rising


def backlogs_keep_growing(replays: Outcomes) -> Flags:
    """By class: the jobs present rise through the log, to far more than a stable queue holds."""
    trace = replays.trace
    ends = trace.arrivals[trace.by_class] + replays.times_of(RESPONSE).times[0]
    starts, owners = trace.arrivals[trace.by_class], trace.classes[trace.by_class]
    present = [
        np.bincount(owners[(starts <= time) & (ends > time)], minlength=len(trace.names))
        for time in np.linspace(trace.arrivals[0], trace.arrivals[-1], 5)[1:]
    ]
    is_rising = (np.diff(present, axis=0) > 0).all(axis=0)
    is_large = present[-1] > 2 * np.sqrt(trace.counts * trace.host_count)
    return is_rising & is_large & (trace.counts >= _FEWEST_JOBS)


def behind_warning(name: str) -> str:
    """For a class whose backlog grows."""
    return (
        f"The backlog of {name!r} seems to grow without end, because its pools are kept busy by "
        "other queues. Move it earlier in those pools' lists of queues, or give it more threads."
    )


def with_outpaced(latencies: Latencies, behind: Flags) -> Latencies:
    """The classes whose backlog grows beside a closed loop have no latency, and get a warning."""
    values = {key: np.where(behind, np.inf, each) for key, each in latencies.values.items()}
    intervals = {key: np.where(behind[:, None], np.inf, latencies.bounds(key)) for key in values}
    warnings = [
        f"The backlog of {latencies.names[k]!r} seems to grow without end, because the classes "
        "with clients leave it less time than its work needs. Give it more weight."
        for k in np.flatnonzero(behind).tolist()
    ]
    warnings = (*latencies.warnings, *warnings)
    return replace(latencies, values=values, intervals=intervals, warnings=warnings)


def mean_is_unbounded(workload: Workload, policy: Policy) -> np.ndarray:
    """The classes whose response times may have infinite variance, which no sample can bound."""
    wild = np.isinf(workload.second_moments)
    return wild if policy.rule.service == "shared" else np.full(wild.size, wild.any())


def trace_warnings(trace: Trace, policy: Policy) -> list[str]:
    if trace.duration == 0 or not is_overloaded(trace, policy):
        return []
    return [
        f"The load is about {utilisation(trace, policy):.3g}: work arrives faster than it is "
        "served (at 1, the servers are always busy). Every job in the log is counted until it "
        "finishes, but a longer log would show longer latencies."
    ]


def sample_warnings(
    workload: Workload, policy: Policy, jobs: int, intervals: dict[str, Floats]
) -> list[str]:
    warnings = []
    needed = streams.MEMORIES_FOR_INTERVALS * streams.memory_in_jobs(workload, policy)
    if jobs < needed:
        warnings.append(
            f"{jobs:,} simulated jobs are few for a queue whose length changes this slowly, so "
            f"the confidence intervals may be too narrow. About {float(f'{needed:.2g}'):,.0f} are "
            "needed (--jobs)."
        )
    for metric, bounds in intervals.items():
        if (rare := np.flatnonzero(np.isinf(bounds[:, 1]))).size:
            others = f" and {rare.size - 1} more" if rare.size > 1 else ""
            warnings.append(
                f"Too few jobs of class {workload.names[rare[0]]!r}{others} were simulated to put "
                f"an upper bound on the {metric}; simulate more (--jobs)."
            )
    for each in workload.classes:
        if isinstance(each.size, Pareto) and each.size.shape <= 4:
            effect = "no upper bound can be put on the means, and " if each.size.shape <= 2 else ""
            warnings.append(
                f"Class {each.name!r} has a heavy tail (Pareto shape {each.size.shape:g}): a rare "
                f"huge job can outweigh the whole sample, so {effect}intervals may be too narrow."
            )
    return warnings
