"""What a log can tell of the systems that might have written it, and what all such checks share."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ...simulation.replay import response_times
from ...support.arrays import Flags, Floats
from ...workloads.trace import Trace
from .observed import Observed, ServerRange, System
from .occupancy import hidden_queue_workers
from .result import ClassCheck, SizeByCrowd

TOLERANCE = 0.2
"""A latency may be this much further from the replay's than luck and rounding explain."""

_REPLAYED_JOBS = 400_000
_LEAST_REPLAYS, _MOST_REPLAYS = 5, 20


class Evidence:
    """A log, ready to judge systems. This base is for one of sizes alone, which can tell least.

    It holds no latency to check, but it can show that its times are starts. `WaitEvidence` and
    `ResponseEvidence` can tell more.
    """

    def __init__(self, observed: Observed) -> None:
        self._observed, self._jobs = observed, observed.jobs

    @cached_property
    def shows_queueing(self) -> bool | None:
        """Whether jobs delay each other in the log; `None` if it cannot tell."""
        return None

    @cached_property
    def hidden_queue_workers(self) -> int | None:
        """The number of workers, if the log's times are starts and so hide the waiting."""
        if self.shows_queueing or self._observed.coarse_clock:
            return None
        return hidden_queue_workers(self._jobs, self._observed.resolution)

    def agrees(self, system: System) -> bool | None:
        """False on a clear contradiction, and `None` if the log cannot tell."""
        return None

    def servers(self, system: System) -> ServerRange | None:
        """The numbers that fit under the system's policy and weights; `None` if none does."""
        if workers := self.hidden_queue_workers:
            return ServerRange(workers, workers, workers)
        load = float(self._jobs.loads.sum())
        enough_to_keep_up = math.floor(load) + 1 if math.isfinite(load) else 1
        return ServerRange(1, None, enough_to_keep_up)

    def rivals(self, system: System) -> Iterator[System]:
        """Other weights and policies that are worth trying, the likeliest first."""
        return iter(())

    def classes(self, system: System) -> dict[str, ClassCheck]:
        """Each class's logged latency beside the system's."""
        return {}

    def size_by_crowd(self, system: System) -> SizeByCrowd | None:
        """For response times alone: how the recovered sizes vary with the jobs found."""
        return None


def bracket(
    system: System,
    too_few: Callable[[System], bool],
    too_many: Callable[[System], bool],
    ample: int,
) -> tuple[int, int | None] | None:
    """The least and the most servers that are neither too few nor too many; `None` if none is.

    With `ample` servers no job waits. If those are not too many, there is no most.
    """
    least = _fewest_servers(lambda count: not too_few(system.on(count)), ample)
    beyond = _fewest_servers(lambda count: too_many(system.on(count)), ample)
    if least is None or (beyond is not None and beyond <= least):
        return None
    return least, None if beyond is None else beyond - 1


def best_fit(error: Callable[[int], float], least: int, most: int) -> int:
    """The number of servers at which an `error` that rises with it is nearest to 0."""
    above = _fewest_servers(lambda servers: error(servers) >= 0, most) or most
    return min({max(above - 1, least), max(above, least)}, key=lambda each: abs(error(each)))


def _fewest_servers(enough: Callable[[int], bool], most: int) -> int | None:
    """The least number up to `most` that is `enough`, given that any larger one is too."""
    if not enough(most):
        return None
    fewer = range(most - 1, 0, -1)
    return most - bisect_left(fewer, True, key=lambda servers: not enough(servers))


def replays(trace: Trace, system: System) -> Iterator[Floats]:
    """Response times: once, or under random draws often enough to show the spread of their luck."""
    count = int(np.clip(_REPLAYED_JOBS / len(trace), _LEAST_REPLAYS, _MOST_REPLAYS))
    for seed in range(count if system.policy.is_random else 1):
        yield response_times(trace, *system, seed=seed)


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
    predicted = np.mean([figures_by_class(trace, each) for each in replays(trace, system)], axis=0)
    return side_by_side(trace, figures_by_class(trace, responses), predicted, verdicts)


def side_by_side(
    trace: Trace, logged: Floats, predicted: Floats, verdicts: Sequence[bool | None]
) -> dict[str, ClassCheck]:
    """Of figures as from `figures_by_class`."""
    counts = trace.counts.tolist()
    rows = zip(trace.names, counts, logged.tolist(), predicted.tolist(), verdicts, strict=True)
    return {
        name: ClassCheck(jobs, then[0], now[0], then[1], now[1], verdict)
        for name, jobs, then, now, verdict in rows
    }
