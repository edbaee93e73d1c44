"""A log of response times alone.

Its sizes are recovered under the study, so a replay matches the log whatever the study says. But
a job's true size does not depend on how many jobs it found on arrival. With too few servers in
the study, the jobs that found a crowd come out too small; with too many, too large.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ...policies.policy import MAX_SERVERS, POOLS
from ...simulation.replay import response_times
from ...support.arrays import Floats
from ...workloads.trace import Trace, part_of, queues_of, with_sizes
from ..inference.recovery import hides_starts, recover
from .evidence import Evidence, best_fit, bracket, class_checks
from .observed import Observed, ServerRange, System
from .occupancy import busiest_part, busiest_stretch, jobs_found
from .result import ClassCheck, SizeByCrowd
from .trend import Trend, Trends, trends

_ERRORS = 3  # standard errors, beyond which a trend is no chance
_FALSE_ALARMS_AMONG_CLASSES = 0.005
# Real schedulers are a little off the ideal, which a long log would otherwise hold against them.
_LEAST_EFFECT, _LEAST_EFFECT_IN_A_CLASS = 0.05, 0.15
_MOST_ERROR_TO_AGREE, _MOST_EFFECT_OF_NO_QUEUEING = 0.1, 0.25
_FEWEST_JOBS = 50
_MOST_JOBS = 30_000
_MOST_REPLAYED_JOBS = 1_000_000
_SHORTEST_LOG = 20  # mean response times
_BLURRED_COPIES = 3
_GROUPS = 8


class ResponseEvidence(Evidence):
    """See `Evidence` for the methods. A long log is judged by its busiest stretch."""

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self._jobs = busiest_part(observed.jobs, _MOST_JOBS)
        self._found = jobs_found(self._jobs, self._jobs.sizes)
        self._ample = min(int(self._found.max()) + 1, MAX_SERVERS)  # so many that no job waits
        self._trends: dict[tuple[object, ...], Trends] = {}

    @cached_property
    def shows_queueing(self) -> bool | None:
        if len(self._jobs) < _FEWEST_JOBS:
            return None
        found = self._response_trends.overall
        if found.exceeds(_ERRORS, _LEAST_EFFECT):
            return True
        return False if found.effect < _MOST_EFFECT_OF_NO_QUEUEING else None

    def agrees(self, system: System) -> bool | None:
        if self._cannot_judge(system):
            return False if system.policy.servers < self._servers_if_no_queueing else None
        if self._too_few(system) or self._too_many(system) or self._a_class_is_off(system):
            return False
        is_sharp = self._size_trends(system).overall.error < _MOST_ERROR_TO_AGREE
        # A coarse clock can show that a study is wrong, but it blurs one policy into another.
        return True if is_sharp and self._found.any() and not self._observed.coarse_clock else None

    def servers(self, system: System) -> ServerRange | None:
        if self._cannot_judge(system):
            least = self._servers_if_no_queueing
            return ServerRange(least, None, self._likeliest(system, least, self._ample))
        if not (found := bracket(system, self._too_few, self._too_many, self._ample)):
            return None
        least, most = found
        likeliest = self._likeliest(system, least, most) if most else self._ample
        return ServerRange(least, most, likeliest)

    def rivals(self, system: System) -> Iterator[System]:
        names = dict.fromkeys([system.policy.name, "dps", "fcfs", "wfq", "gps-ps"])
        return (system.under(name) for name in names if name != POOLS)

    def classes(self, system: System) -> dict[str, ClassCheck]:
        logged, recovered = self._observed.jobs, self._observed.recovered
        if recovered is None:
            recovered = recover(logged, *system, self._observed.resolution).trace
        stretch = busiest_stretch(logged, _MOST_REPLAYED_JOBS)
        jobs = part_of(recovered, stretch)
        verdicts = [None] * len(jobs.names)
        return class_checks(jobs, logged.sizes[stretch], system.for_part(jobs, logged), verdicts)

    def size_by_crowd(self, system: System) -> SizeByCrowd | None:
        if self._cannot_judge(system) or hides_starts(system.policy) or not self._found.any():
            return None
        found, sizes = self._found, self._size_trends(system)
        edges = np.unique(np.quantile(found, np.arange(1, _GROUPS) / _GROUPS, method="lower"))
        _, groups, counts = np.unique(
            np.searchsorted(edges, found), return_inverse=True, return_counts=True
        )

        def means(values: np.ndarray) -> Floats:
            return np.bincount(groups, values) / counts

        return SizeByCrowd(
            tuple(means(found).tolist()),
            tuple(np.exp(means(sizes.deviations)).tolist()),
            tuple(np.exp(means(self._response_trends.deviations)).tolist()),
            math.exp(sizes.overall.effect),
        )

    def _cannot_judge(self, system: System) -> bool:
        """Where jobs take turns, a coarse clock loses whose turn it was."""
        loses_turns = self._observed.coarse_clock and system.policy.rule.service != "shared"
        return len(self._jobs) < _FEWEST_JOBS or bool(loses_turns)

    @cached_property
    def _servers_if_no_queueing(self) -> int:
        """With two jobs present for each server, any clock would have shown some queueing."""
        is_sharp = self._response_trends.overall.error < _MOST_ERROR_TO_AGREE
        if self.shows_queueing is False and is_sharp:
            return max(math.ceil(self._found.mean() / 2), 1)
        return 1

    def _too_few(self, system: System) -> bool:
        if hides_starts(system.policy):
            return system.policy.servers < self._workers_needed
        fall = _fall(self._size_trends(system).overall, self._response_trends.overall)
        return fall.exceeds(_ERRORS, _LEAST_EFFECT)

    def _too_many(self, system: System) -> bool:
        return self._size_trends(system).overall.exceeds(_ERRORS, _LEAST_EFFECT)

    def _a_class_is_off(self, system: System) -> bool:
        """Wrong weights make one class's trend rise and another's fall, which may cancel."""
        if self._jobs.duration < _SHORTEST_LOG * self._jobs.sizes.mean():
            return False  # a single warm-up could explain any class's trend
        by_class, logged = self._size_trends(system).by_class, self._response_trends.by_class
        errors = -NormalDist().inv_cdf(_FALSE_ALARMS_AMONG_CLASSES / 2 / max(len(by_class), 1))
        return any(
            trend.exceeds(errors, _LEAST_EFFECT_IN_A_CLASS)
            for k, rise in by_class.items()
            for trend in (rise, _fall(rise, logged[k]))
        )

    def _likeliest(self, system: System, least: int, most: int) -> int:
        """The number of servers whose trend is nearest to none."""
        if hides_starts(system.policy):
            return least
        if len(self._jobs) < _FEWEST_JOBS:
            return 1
        return best_fit(
            lambda count: self._size_trends(system.on(count)).overall.effect, least, most
        )

    @cached_property
    def _workers_needed(self) -> int:
        """If a job finds n others and ends before any of them, there are more than n workers."""
        jobs, slack = self._jobs, 2 * self._observed.resolution + 1e-9
        crowds = []
        for own in queues_of(jobs):
            arrivals, ends = jobs.arrivals[own], (jobs.arrivals + jobs.sizes)[own]
            sorted_ends = np.sort(ends)
            ended = np.searchsorted(sorted_ends, ends + slack)
            ended -= np.searchsorted(sorted_ends, arrivals - slack)
            # Jobs that came just before it may, but for rounding, have come after.
            doubtful = np.searchsorted(arrivals, arrivals)
            doubtful -= np.searchsorted(arrivals, arrivals - slack)
            crowds.append((self._found[own] - doubtful)[ended == 1])
        ranked = np.sort(np.concatenate(crowds))
        witnesses = max(3, len(jobs) // 1000)  # a few odd rows prove nothing
        return max(int(ranked[-witnesses]) + 1, 1) if ranked.size >= witnesses else 1

    @cached_property
    def _response_trends(self) -> Trends:
        return trends(self._jobs.sizes, self._found, self._jobs.classes)

    def _size_trends(self, system: System) -> Trends:
        key = (system.policy, system.weights.tobytes())
        if key not in self._trends:
            self._trends[key] = self._measure(system.for_part(self._jobs, self._observed.jobs))
        return self._trends[key]

    def _measure(self, system: System) -> Trends:
        jobs = self._jobs
        if hides_starts(system.policy):
            # A job that found a worker idle started at once, so its response time is its size.
            at_once = self._found < system.policy.servers
            return trends(jobs.sizes[at_once], self._found[at_once], jobs.classes[at_once])
        sizes = _recovered_sizes(jobs, system)
        found = trends(sizes, self._found, jobs.classes)
        if not self._observed.coarse_clock:
            return found
        rng = np.random.default_rng(0)
        copies = [
            self._trends_if_true(with_sizes(jobs, sizes), system, rng)
            for _ in range(_BLURRED_COPIES)
        ]
        by_class = {
            k: _less_bias(each, [copy.by_class[k] for copy in copies])
            for k, each in found.by_class.items()
        }
        overall = _less_bias(found.overall, [copy.overall for copy in copies])
        return Trends(overall, by_class, found.deviations)

    def _trends_if_true(self, recovered: Trace, system: System, rng: np.random.Generator) -> Trends:
        """The trends in a log that the system truly wrote, with this log's coarse clock."""
        clock, sizes = self._observed.coarse_clock, np.empty(len(recovered))
        assert clock is not None
        shuffled = np.lexsort((rng.random(sizes.size), recovered.classes))
        sizes[recovered.by_class] = recovered.sizes[shuffled]
        responses = response_times(with_sizes(recovered, sizes), *system)
        arrivals = clock.blurred(recovered.arrivals, responses, rng)
        copy = Trace(arrivals, recovered.classes, responses, recovered.names, hosts=recovered.hosts)
        return trends(_recovered_sizes(copy, system), jobs_found(copy, copy.sizes), copy.classes)


def _fall(sizes: Trend, responses: Trend) -> Trend:
    """How far the sizes fall in a crowd, beyond any fall in the logged response times.

    No queue makes jobs quicker in a crowd, so that much is the traffic's doing, as after a warm-up.
    """
    return Trend(min(responses.effect, 0) - sizes.effect, sizes.error)


def _less_bias(found: Trend, if_true: list[Trend]) -> Trend:
    """A coarse clock itself bends the trend. Take that out, and doubt it by up to its own size."""
    bias = float(np.mean([each.effect for each in if_true]))
    error = math.hypot(found.error * math.sqrt(1 + 1 / len(if_true)), bias / _ERRORS)
    return Trend(found.effect - bias, error)


def _recovered_sizes(logged: Trace, system: System) -> Floats:
    return recover(logged, *system, resolution=0.0).trace.sizes
