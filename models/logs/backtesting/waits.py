"""A log with sizes and waits: replay it, and set the latencies beside the logged ones."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...policies.load import usable_servers
from ...policies.policy import MAX_SERVERS
from ...policies.pools import longest_poll
from ...simulation.replay import response_times
from ...support.arrays import Flags, Floats
from ...workloads.trace import queues_of, with_sizes
from .evidence import (
    TOLERANCE,
    Evidence,
    best_fit,
    bracket,
    class_checks,
    figures_by_class,
    replays,
)
from .observed import Observed, ServerRange, System
from .occupancy import (
    jobs_found,
    levels,
    most_at_once,
    present_at,
    running_while_waiting,
    staffing_changes,
)
from .result import ClassCheck, Staffing
from .start_order import overtaking_share, starts_by_rank, starts_in_turn, weights_from_starts

_WIDEST_RATIO = 1000
_LUCK = 4  # standard deviations among replays
LONGEST_PICKUP = 0.01  # seconds that an idle worker may take to fetch a job
_FEWEST_JOBS = np.array([10, 100])  # for a mean, and for a p95
_NOTABLE_WAITING = 0.05  # of the time in the system
_MANY_WAITS = 100  # enough to judge the order of starts, and idle workers
_MUCH_OVERTAKING = 0.1  # of the jobs that waited
_NOTABLE_IDLING = 0.04  # of the workers
_MOST_GAP_TO_AGREE = 1.5  # in a short log, luck can excuse a gap that is no agreement


class _Band(NamedTuple):
    """By class and figure: the range that luck allows, and the range of the replays' means."""

    low: Floats
    high: Floats
    least_usual: Floats
    most_usual: Floats


class WaitEvidence(Evidence):
    """See `Evidence` for the methods."""

    def __init__(self, observed: Observed) -> None:
        assert observed.responses is not None
        super().__init__(observed)
        self._responses = observed.responses
        self._ends = self._jobs.arrivals + self._responses
        self._starts = self._ends - self._jobs.sizes
        self._waits = self._responses - self._jobs.sizes
        # Before the first logged job ends, jobs may wait behind others that the log has missed.
        self._compared = self._jobs.arrivals >= self._ends.min()
        if self._compared.mean() < 0.5:  # the waits outlast the log, which must not excuse them
            self._compared[:] = True
        counts = np.bincount(self._jobs.classes[self._compared], minlength=len(self._jobs.names))
        self._is_judged = counts[:, None] >= _FEWEST_JOBS
        self._logged = figures_by_class(self._jobs, self._responses, self._compared)
        self._bands: dict[tuple[object, ...], _Band] = {}

    @cached_property
    def shows_queueing(self) -> bool:
        classes, delay = self._jobs.classes, self._pickup + self._observed.resolution
        queued = np.bincount(classes, np.maximum(self._waits - delay, 0))
        return bool((queued > _NOTABLE_WAITING * np.bincount(classes, self._responses)).any())

    def agrees(self, system: System) -> bool | None:
        if self._shows_workers(system) and not self._fits_the_jobs_at_once(system):
            return False
        if self.belies_the_order(system):
            return False
        if not self._is_judged.any():
            return None
        too_slow, too_fast = self._misses(system)
        if too_slow.any() or too_fast.any():
            return False
        return None if self._observed.coarse_clock or self._is_far(system).any() else True

    def servers(self, system: System) -> ServerRange | None:
        if len(system.policy.pools) > 1:
            # One pool may be full while another idles, so waiting jobs set no upper limit.
            least = self._most_running
            return ServerRange(least, None, least) if self._shows_workers(system) else None
        if self._shows_workers(system):
            return self._workers
        ample = min(int(jobs_found(self._jobs, self._responses).max()) + 1, MAX_SERVERS)
        found = bracket(
            system,
            too_few=lambda each: bool(self._misses(each)[0].any()),
            too_many=lambda each: bool(self._misses(each)[1].any()),
            ample=ample,
        )
        if found is None:
            return None
        least, most = found

        def gap(servers: int) -> float:
            replayed = response_times(self._jobs, *system.on(servers))
            return float(self._responses.mean() - replayed.mean())

        return ServerRange(least, most, best_fit(gap, least, most or ample))

    def rivals(self, system: System) -> Iterator[System]:
        weights = weights_from_starts(self._jobs, self._starts)
        queues = [system.under("wfq")]
        if weights is not None:
            # Beyond the widest ratio that a search tries, weights are as good as a strict order.
            weights **= min(1, np.log(_WIDEST_RATIO) / max(np.log(weights.max()), 1))
            ranks = np.argsort(np.argsort(weights)) + 1.0
            queues += [system.under("wfq", weights.round()), system.under("priority-np", ranks)]
        rivals = [*queues, system.under("fcfs"), system.under("dps"), system.under("gps-ps")]
        likeliest = "fcfs" if self._is_in_turn else system.policy.name
        if weights is not None and starts_by_rank(self._jobs, self._starts, weights):
            likeliest = "priority-np"
        yield from sorted(rivals, key=lambda each: each.policy.name != likeliest)

    def classes(self, system: System) -> dict[str, ClassCheck]:
        too_slow, too_fast = self._misses(system)
        verdicts: list[bool | None] = []
        rows = zip(too_slow | too_fast, self._is_far(system), self._is_judged, strict=True)
        for missed, far, judged in rows:
            if missed.any():
                verdicts.append(False)
            else:
                verdicts.append(True if judged.any() and not far.any() else None)
        return class_checks(self._jobs, self._responses, system, verdicts)

    def belies_the_order(self, system: System) -> bool:
        """Whether the jobs started in order of arrival, where the system would often not."""
        if not (self._shows_workers(system) and self._waited >= _MANY_WAITS and self._is_in_turn):
            return False
        jobs = self._jobs
        starts = jobs.arrivals + response_times(jobs, *system) - jobs.sizes
        return overtaking_share(jobs, starts, self._observed.resolution) >= _MUCH_OVERTAKING

    def idle_workers(self, system: System) -> float | None:
        """The mean number that ran no logged job while others waited, if that is notable."""
        policy = system.policy
        may_idle = len(policy.pools) > 1 or longest_poll(policy.pools) > 0
        if may_idle or not (self._shows_workers(system) and self.shows_queueing):
            return None
        if self._waited < _MANY_WAITS:
            return None
        # A worker is also busy while it fetches its next job.
        fetching = self._pickup + self._observed.resolution
        running = running_while_waiting(self._jobs, self._starts - fetching, self._ends, fetching)
        idle = policy.servers - running
        return idle if idle >= _NOTABLE_IDLING * policy.servers else None

    def staffing(self, system: System) -> tuple[Staffing, ...]:
        """The stretches of a log whose number of workers changes; otherwise nothing."""
        if not self._shows_workers(system) or len(system.policy.pools) > 1:
            return ()
        slack = 1.01 * self._observed.resolution + 1e-9
        waited = self._waits > 2 * (self._pickup + slack)
        return staffing_changes(self._jobs, self._starts, waited, slack)

    @cached_property
    def idle_waits(self) -> Floats:
        """Of the jobs that found a worker idle, if every worker could take them."""
        return self._waits[jobs_found(self._jobs, self._responses) < self._most_running]

    def _fits_the_jobs_at_once(self, system: System) -> bool:
        """Whether it has as many workers as the log shows. No class may outnumber its pools."""
        policy, jobs = system.policy, self._jobs
        if len(policy.pools) <= 1:
            return self._workers.holds(policy.servers)
        for k, threads in enumerate(usable_servers(jobs.names, policy)):
            ends = np.where(jobs.classes == k, self._ends, self._starts)
            if most_at_once(jobs, self._starts, ends, self._observed.resolution) > threads:
                return False
        return self._most_running <= policy.servers

    def _shows_workers(self, system: System) -> bool:
        """Whether a job holds one worker from a start that the log gives, until its end."""
        return system.policy.runs_to_completion and not self._observed.coarse_clock

    @cached_property
    def _most_running(self) -> int:
        most = most_at_once(self._jobs, self._starts, self._ends, self._observed.resolution)
        return min(most, MAX_SERVERS)

    @cached_property
    def _workers(self) -> ServerRange:
        """As many as ever ran at once; and no more, if that many ran while other jobs waited."""
        most, resolution = self._most_running, self._observed.resolution
        all_busy = waiting = 0.0
        for own in queues_of(self._jobs):
            starts, ends = self._starts[own], self._ends[own]
            times, queued = levels(self._jobs.arrivals[own] + self._pickup + resolution, starts)
            spans = np.diff(times) * (queued[:-1] > 0)
            running = present_at(times[:-1] + np.diff(times) / 2, starts, ends)
            all_busy += spans[running >= most].sum()
            waiting += spans.sum()
        is_contended = self._waited >= _FEWEST_JOBS[0] and all_busy > waiting / 2
        return ServerRange(most, most if is_contended else None, most)

    @cached_property
    def _is_in_turn(self) -> bool:
        return starts_in_turn(self._jobs, self._starts, self._observed.resolution)

    @cached_property
    def _waited(self) -> int:
        """How many jobs waited for longer than a fetch and rounding explain."""
        return int((self._waits > 2 * (self._pickup + self._observed.resolution)).sum())

    @cached_property
    def _pickup(self) -> float:
        """The usual wait of a job that finds a worker idle: the cost of fetching it."""
        return float(np.clip(np.median(self.idle_waits), 0, LONGEST_PICKUP))

    def _misses(self, system: System) -> tuple[Flags, Flags]:
        """By class and figure: where the system is clearly slower than the log, and faster."""
        low, high, *_ = self._band(system)
        rounding = self._observed.resolution
        too_slow = low > (1 + TOLERANCE) * self._logged + rounding
        too_fast = (1 + TOLERANCE) * high + rounding < self._logged
        return too_slow & self._is_judged, too_fast & self._is_judged

    def _is_far(self, system: System) -> Flags:
        """By class and figure: where the usual replay is far from the log, if only by luck."""
        band, rounding = self._band(system), self._observed.resolution
        above = band.least_usual > _MOST_GAP_TO_AGREE * self._logged + rounding
        below = _MOST_GAP_TO_AGREE * band.most_usual + rounding < self._logged
        return (above | below) & self._is_judged

    def _band(self, system: System) -> _Band:
        """The figures that the system could have given, with its luck and its cost of fetching."""
        key = (system.policy, system.weights.tobytes())
        if key not in self._bands:
            runs = [self._replays(system, extra) for extra in {0.0, self._pickup}]
            means = np.array([each.mean(axis=0) for each in runs])
            spreads = np.zeros_like(means)
            if len(runs[0]) > 1:
                spreads = _LUCK * np.array([each.std(axis=0, ddof=1) for each in runs])
            low, high = (means - spreads).min(axis=0), (means + spreads).max(axis=0)
            self._bands[key] = _Band(low, high, means.min(axis=0), means.max(axis=0))
        return self._bands[key]

    def _replays(self, system: System, extra: float) -> Floats:
        """Figures of shape (replays, classes, 2), with `extra` seconds added to every job."""
        jobs = with_sizes(self._jobs, self._jobs.sizes + extra)
        runs = replays(jobs, system)
        return np.array([figures_by_class(jobs, each, self._compared) for each in runs])
