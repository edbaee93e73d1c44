"""Each class's latency in a log, beside that in replays of it."""

from collections.abc import Sequence

import numpy as np

from ...policies.policy import Policy
from ...simulation.replay import response_times
from ...support.arrays import Flags, Floats
from ...workloads.trace import Trace
from .observed import System
from .result import ClassCheck

_REPLAYED_JOBS = 400_000
_LEAST_REPLAYS, _MOST_REPLAYS = 5, 20


def replay_count(trace: Trace, policy: Policy) -> int:
    """One, or under a policy that draws at random enough to show the spread of its luck."""
    if not policy.is_random:
        return 1
    return int(np.clip(_REPLAYED_JOBS / len(trace), _LEAST_REPLAYS, _MOST_REPLAYS))


def figures_by_class(trace: Trace, responses: Floats, counted: Flags | None = None) -> Floats:
    """The mean and p95 of the `counted` jobs, of shape (classes, 2); 0 for a class with none."""
    figures = np.zeros((len(trace.names), 2))
    for k, own in enumerate(np.split(trace.by_class, np.cumsum(trace.counts)[:-1])):
        times = responses[own if counted is None else own[counted[own]]]
        if times.size:
            figures[k] = times.mean(), np.percentile(times, 95)
    return figures


def class_checks(
    trace: Trace, responses: Floats, system: System, verdicts: Sequence[bool | None]
) -> dict[str, ClassCheck]:
    """`responses` are the logged ones, and `trace` has the sizes to replay."""
    logged = figures_by_class(trace, responses).tolist()
    replays = [
        figures_by_class(trace, response_times(trace, *system, seed=seed))
        for seed in range(replay_count(trace, system.policy))
    ]
    predicted = np.mean(replays, axis=0).tolist()
    rows = zip(trace.names, trace.counts.tolist(), logged, predicted, verdicts, strict=True)
    return {
        name: ClassCheck(jobs, then[0], now[0], then[1], now[1], verdict)
        for name, jobs, then, now, verdict in rows
    }
