"""Replay a market's jobs in the tiers that their owners choose.

Each job has one random number, which places it among its class's customers. So any shares can be
judged on the same jobs, and a small change of shares moves only a few of them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...models import InputError, NotCoveredError, Simulation, Trace, Workload
from ...models.evaluation.measures import WAIT
from ...models.simulation.run import Jobs, run_probed
from ...models.simulation.streams import jobs_between
from ...models.support.arrays import Floats, Integers
from ...models.workloads.trace import queues_of
from ..delays import usable_weights
from ..market import Market

AWAY = -1
_DEFAULT_JOBS = {True: 100_000, False: 200_000}  # in one replay, by whether they are a log's
_MOST_JOBS = 20_000_000
_MOST_COPIES = 50  # of a short log
_LEAST_PROBES, _MOST_PROBES = 200, 20_000  # for a class in a tier
_LEAST_SLOW_PROBES = 30
_USUAL_LOAD = 0.9  # at most; that at which the cost of probes is measured


class Draw(NamedTuple):
    """The jobs of one replay. Each of `parts` is a host's queue, which starts empty.

    `numbers` are from 0 to 1. `volunteers` has, for each class, the jobs that serve as probes.
    """

    jobs: Jobs
    parts: list[slice]
    numbers: Floats
    volunteers: list[Integers]


class Outcomes(NamedTuple):
    """For each job that came and each probe. A cell is class times tiers, plus tier."""

    cells: Integers
    responses: Floats
    sizes: Floats


class TierReplays:
    """`common` is the draw that a search uses throughout, and `fresh` gives independent ones."""

    def __init__(self, market: Market, simulation: Simulation) -> None:
        self.market, self.is_log = market, isinstance(market.workload, Trace)
        self.weights = usable_weights(market, is_exact=False)
        self._seeds = (np.random.SeedSequence([simulation.seed, n]) for n in itertools.count())
        self._length = simulation.jobs or _DEFAULT_JOBS[self.is_log]
        self._log = _copies(market.workload, self._length) if self.is_log else None
        self._cell_size = _MOST_PROBES
        self.common = self._draw()
        self._cell_size = self._affordable_probes()

    def fresh(self, count: int) -> Iterator[Draw]:
        """With new numbers and luck; and for rates, new jobs."""
        return (self._draw() for _ in range(count))

    def tiers_of(self, draw: Draw, shares: Floats) -> Integers:
        """Each job's tier, or `AWAY`."""
        order, classes = np.argsort(self.weights, kind="stable"), draw.jobs.classes
        places = np.zeros(classes.size, np.int8)
        for cuts in np.cumsum(shares[:, order], axis=1).T:
            places += draw.numbers >= cuts.take(classes)
        return np.r_[order, AWAY].astype(np.int32).take(places)

    def run(self, draw: Draw, shares: Floats) -> Outcomes:
        """Where a class has few jobs in a tier, or none, probes make up the number."""
        tiers, width = self.tiers_of(draw, shares), self.weights.size
        came = np.flatnonzero(tiers != AWAY) if shares[:, -1].any() else slice(None)
        cells = (draw.jobs.classes * width + tiers)[came]
        lacking = np.tile(self._cell_sizes(shares), len(shares)) - self.counts(cells)
        probes: Any = [np.empty((0, 2), np.int64)]
        for cell in np.flatnonzero(lacking > 0):
            own, tier = draw.volunteers[cell // width][: lacking[cell]], cell % width
            own = own[tiers[own] != tier]
            probes.append(np.column_stack([own, np.full(own.size, tier)]))
        probes = np.concatenate(probes)
        probes = probes[np.argsort(probes[:, 0])]
        responses, probed = self.responses(draw, tiers, probes)
        return Outcomes(
            np.r_[cells, draw.jobs.classes[probes[:, 0]] * width + probes[:, 1]],
            np.r_[responses[came], probed],
            np.r_[draw.jobs.sizes[came], draw.jobs.sizes[probes[:, 0]]],
        )

    def responses(self, draw: Draw, tiers: Integers, probes: Integers) -> tuple[Floats, Floats]:
        """As in `run_probed`, over all the hosts."""
        jobs, policy, found = draw.jobs._replace(classes=tiers), self.market.tier_policy, []
        for part in draw.parts:
            first, last = np.searchsorted(probes[:, 0], [part.start, part.stop])
            asked = probes[first:last] - [part.start, 0]
            found.append(
                run_probed(jobs.at(part), policy, self.weights, [*self.market.tiers], asked)
            )
        responses, probed = map(np.concatenate, zip(*found, strict=True))
        return responses, probed

    def waits(self, outcomes: Outcomes) -> Floats:
        """Each job's wait, made less noisy in a way that keeps its cell's mean.

        Where all jobs share the servers, the wait grows with the size. A cell that happened to get
        large jobs is then scaled back.
        """
        waits, rule = WAIT.of_jobs(outcomes.responses, outcomes.sizes), self.market.rule.rule
        if rule.service != "shared" or np.isfinite(self.market.windows).any():
            return waits
        usual = np.repeat(self.market.workload.mean_sizes, self.weights.size)
        drawn = self.cell_means(outcomes.cells, outcomes.sizes)
        corrections = np.divide(usual, drawn, out=np.ones(usual.size), where=drawn > 0)
        return waits * corrections[outcomes.cells]

    def counts(self, cells: Integers) -> Integers:
        """The outcomes in each cell."""
        return np.bincount(cells, minlength=len(self.market.options) * self.weights.size)

    def cell_means(self, cells: Integers, values: Floats) -> Floats:
        """The mean of `values` in each cell."""
        counts = self.counts(cells)
        return np.bincount(cells, values, counts.size) / counts

    def times(self, outcomes: Outcomes) -> Floats:
        """Mean response times, of shape (classes, tiers)."""
        waits = self.cell_means(outcomes.cells, self.waits(outcomes))
        return waits.reshape(-1, self.weights.size) + self.market.workload.mean_sizes[:, None]

    def _draw(self) -> Draw:
        rng, names = np.random.default_rng(next(self._seeds)), self.market.workload.names
        jobs, parts, by_class = self._log or _drawn(self.market, self._length, rng)
        count = jobs.arrivals.size
        if missing := [name for name, own in zip(names, by_class, strict=True) if not own.size]:
            raise InputError(
                f"Class {missing[0]!r} is so rare that none of the {count:,} simulated jobs "
                "belongs to it; simulate more jobs (--jobs)."
            )
        if self.market.rule.is_random:
            jobs = jobs._replace(luck=rng.standard_exponential(count))
        volunteers = [
            rng.choice(own, min(own.size, self._cell_size), replace=False) for own in by_class
        ]
        return Draw(jobs, parts, rng.random(count), volunteers)

    def _cell_sizes(self, shares: Floats) -> Integers:
        """The outcomes wanted for a class in each tier: fewer where a probe would stay far longer.

        Waits grow like 1 / (1 - load), and again so with the load that goes before the tier.
        """
        market, weights = self.market, self.weights
        loads = market.workload.loads @ shares[:, :-1] / market.rule.servers
        usual = min(_USUAL_LOAD, market.workload.loads.sum() / market.rule.servers)
        overtaken = 1 / np.maximum(1 - loads @ (weights[:, None] > weights), 1e-3)
        if not market.rule.is_strict_order:
            overtaken = np.minimum(overtaken, weights.max() / weights)
        longer = overtaken * (1 - usual) / max(1 - loads.sum(), 1e-3)
        affordable = self._cell_size * np.minimum(3 / longer, 1)
        return np.maximum(affordable, _LEAST_SLOW_PROBES).astype(int)

    def _affordable_probes(self) -> int:
        """So many that they cost about one replay. Each costs the arrivals during its stay."""
        market, jobs = self.market, self.common.jobs
        coming = min(1, _USUAL_LOAD * market.rule.servers / market.workload.loads.sum())
        tiers = np.where(self.common.numbers < coming, 0, AWAY)
        responses = self.responses(self.common, tiers, np.empty((0, 2), np.int64))[0]
        met = 0
        for part in self.common.parts:
            arrivals, ends = jobs.arrivals[part], jobs.arrivals[part] + responses[part]
            met += int(np.maximum(np.searchsorted(arrivals, ends) - np.arange(ends.size), 0).sum())
        each = 1 + met / tiers.size
        affordable = tiers.size / (each * market.options[:, :-1].size)
        return int(np.clip(affordable, _LEAST_PROBES, _MOST_PROBES))


_Traffic = tuple[Jobs, list[slice], list[Integers]]


def _copies(trace: Workload | Trace, length: int) -> _Traffic:
    """A log, host after host; a short one several times over, each time with its own numbers."""
    assert isinstance(trace, Trace)
    hosts = [np.arange(len(trace))[own] for own in queues_of(trace)]
    hosts *= min(math.ceil(length / len(trace) - 0.1), _MOST_COPIES) or 1
    order, edges = np.concatenate(hosts), np.cumsum([0, *map(len, hosts)]).tolist()
    jobs = Jobs(trace.arrivals[order], trace.classes[order], trace.sizes[order])
    parts = list(itertools.starmap(slice, itertools.pairwise(edges)))
    return jobs, parts, _by_class(jobs, len(trace.names))


def _drawn(market: Market, length: int, rng: np.random.Generator) -> _Traffic:
    """Enough for about `length` to come, even if most must stay away; and whole cycles."""
    workload = market.workload
    assert isinstance(workload, Workload)
    crowding = max(1, workload.loads.sum() / market.rule.servers)
    end = min(length * crowding, max(length, _MOST_JOBS / 10)) / workload.rates.sum()
    if workload.period:
        end = math.ceil(end / workload.period) * workload.period
    if (count := end * workload.rates.sum()) > _MOST_JOBS * 1.001:
        raise NotCoveredError(
            f"Each replay of this game would need {count:,.0f} jobs, and the limit is "
            f"{_MOST_JOBS:,}. Use fewer --jobs; or if rates vary, use the peak rates."
        )
    jobs = jobs_between(workload, market.rule, 0, end, rng)
    return jobs, [slice(0, jobs.arrivals.size)], _by_class(jobs, len(workload.names))


def _by_class(jobs: Jobs, count: int) -> list[Integers]:
    return [np.flatnonzero(jobs.classes == k) for k in range(count)]
