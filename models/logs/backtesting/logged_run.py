"""Set the figures that a log records beside those of its replay at today's settings.

This goes beyond the mean and p95 of the backtest, to every figure that has a target.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...evaluation.measures import MEAN, RESPONSE, Measure, parse_measure
from ...policies.policy import Policy
from ...simulation import Simulation
from ...simulation.outcomes import ReplayedTimes
from ...simulation.replay import response_times
from ...support.arrays import Floats, Integers
from ...workloads.logged_run import Gap, LoggedRun
from ...workloads.trace import Trace, part_of
from .evidence import TOLERANCE, replays
from .observed import Observed, System
from .occupancy import spread_stretches
from .result import Backtest
from .trend import slowdown_per_job

_MOST_JOBS = 200_000  # that are searched for crowding
_FEWEST_CALM_JOBS = 20
_HARDLY_DELAYED = 0.05  # of a job's size
_LUCK = 3  # standard deviations among replays
_NOISE = 0.01  # of a figure: rounding in a log reorders a few jobs in its replay

_NOTABLE = 0.05  # of the target


class MeasuredRun:
    """See `LoggedRun` for the members. A gap is worked out when it is first asked for.

    `jobs` have the sizes that the servers saw, and any closed loops that ran beside them. The
    `system` has a weight for each of their classes. If `is_exact`, those sizes were worked out so
    that a replay gives the logged response times.
    """

    def __init__(
        self, observed: Observed, jobs: Trace, system: System, is_exact: bool = False
    ) -> None:
        self._jobs, self._system, self._is_exact = jobs, system, is_exact
        self._logged, self.sampled = observed.logged, observed.sampled
        self.servers = system.policy.servers
        self._rounding = 0.0 if observed.coarse_clock else observed.resolution
        self.responses = observed.jobs.sizes if self._logged == "responses" else observed.responses
        self._gaps: dict[Measure, dict[str, Gap]] = {}

    @cached_property
    def slowdown(self) -> float | None:
        if self._logged == "responses" or not self._system.policy.runs_to_completion:
            return None
        some = spread_stretches(self._jobs, _MOST_JOBS)
        if self.responses is None:
            # Rows are often written as jobs end, which puts the short ones first among ties.
            luck = np.random.default_rng(0).random(some.size)
            part = part_of(self._jobs, some[np.lexsort((luck, self._jobs.arrivals[some]))])
            responses = response_times(part, *self._system.for_part(part, self._jobs))
        else:
            part, responses = part_of(self._jobs, some), self.responses[some]
        return slowdown_per_job(part, part.arrivals + (responses - part.sizes))

    def speaks_for(self, servers: int) -> bool:
        return self.sampled is None and (servers == self.servers or self.slowdown is None)

    def is_repeated_by(self, sizes: Floats, policy: Policy, weights: Floats) -> bool:
        logged, (own_policy, own_weights) = self._jobs.sizes, self._system
        if self.responses is None or sizes.size != logged.size:
            return False
        if weights.size != own_weights.size or policy.only(self._jobs.names) != own_policy:
            return False
        is_alike = np.allclose(weights / weights.min(), own_weights / own_weights.min())
        if not (is_alike or own_policy.ignores_weights):
            return False
        return sizes is logged or bool(np.isclose(sizes.sum(), logged.sum(), rtol=1e-9, atol=0))

    def gaps(self, measures: Iterable[Measure]) -> Mapping[Measure, Mapping[str, Gap]]:
        measures = list(dict.fromkeys(measures))
        if missing := [each for each in measures if self._records(each) and each not in self._gaps]:
            self._gaps |= self._measure(missing)
        return {each: self._gaps.get(each, {}) for each in measures}

    def _records(self, measure: Measure) -> bool:
        if self._logged == "responses":
            return measure.quantity is RESPONSE and not self._is_exact
        return self._logged == "waits"

    def _measure(self, measures: Sequence[Measure]) -> dict[Measure, dict[str, Gap]]:
        assert self.responses is not None
        jobs = self._jobs.without_loops
        sizes = jobs.sizes[jobs.by_class]
        runs = self._replays()
        first = next(runs)
        # A delay that is not queueing shows best in the jobs that the model serves at once.
        is_calm = first <= (1 + _HARDLY_DELAYED) * sizes + 1e-9
        calm_counts = np.add.reduceat(is_calm, np.cumsum(jobs.counts) - jobs.counts, dtype=np.int64)

        def figures(responses: Floats) -> Floats:
            """Of shape (measures, 2, classes): for all jobs, and for the calm ones."""
            found = {}
            for quantity in {each.quantity for each in measures}:
                times = quantity.of_jobs(responses, sizes)
                groups = ((jobs.counts, times), (calm_counts, times[is_calm]))
                for measure in measures:
                    if measure.quantity is quantity:
                        found[measure] = [_by_class(*each, measure) for each in groups]
            return np.array([found[each] for each in measures])

        logged = figures(self.responses[jobs.by_class])
        # The first replay chose the calm jobs, so under random draws it flatters them.
        replayed = np.array([figures(each) for each in runs] or [figures(first)])
        predicted = replayed.mean(axis=0)
        luck = _LUCK * replayed.std(axis=0, ddof=1) if len(replayed) > 1 else 0.0
        explained = luck + self._rounding + _NOISE * predicted + 1e-9 * jobs.mean_sizes
        excess = np.where(logged - predicted > explained, logged - predicted, 0.0)
        excess[:, 1, calm_counts < _FEWEST_CALM_JOBS] = 0
        columns = np.stack([logged[:, 0], predicted[:, 0], excess[:, 0], excess[:, 1]], axis=-1)
        return {
            measure: {name: Gap(*row) for name, row in zip(jobs.names, rows, strict=True)}
            for measure, rows in zip(measures, columns.tolist(), strict=True)
        }

    def _replays(self) -> Iterator[Floats]:
        """The response times in each, one class after another."""
        jobs = self._jobs
        if jobs.loops:
            return iter(Simulation().replays(jobs, *self._system).times_of(RESPONSE).times)
        return (each[jobs.by_class] for each in replays(jobs, self._system))


def _by_class(counts: Integers, times: Floats, measure: Measure) -> Floats:
    """`times` lie one class after another. A class that has none gets 0."""
    figures = np.zeros(counts.size)
    if counts.any():
        sample = ReplayedTimes(counts[counts > 0], np.maximum(times, 0.0)[None])
        figures[counts > 0] = sample.figures(measure.percentile)
    return figures


def with_targets(
    found: Backtest, run: LoggedRun, targets: Mapping[str, Mapping[str, float]]
) -> Backtest:
    """With each targeted figure as logged and as predicted. If one differs, it does not agree."""
    keys = {key for each in targets.values() for key in each}
    measures = {key: parse_measure(key) for key in keys | {MEAN}}
    gaps, by_class, differing = run.gaps(measures.values()), {}, []
    for name, own in targets.items():
        for key, target in own.items():
            if gap := gaps[measures[key]].get(name):
                by_class.setdefault(name, {})[measures[key].key] = gap
                is_far = gap.excess > max(TOLERANCE * gap.predicted, _NOTABLE * target)
                if is_far or gap.predicted <= target < gap.logged:
                    differing.append((name, measures[key].key))
    return with_differing(replace(found, targets=by_class), differing)


def with_differing(found: Backtest, figures: Sequence[tuple[str, str]]) -> Backtest:
    """Where these figures, by class and measure, are higher in the log by enough to matter."""
    if not figures or found.agrees is False:
        return found
    differing = tuple(dict.fromkeys([*found._differing, *figures]))
    return replace(found, agrees=None, _differing=differing)
