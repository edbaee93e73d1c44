"""Run given jobs beside closed loops, whose own jobs are drawn here."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..policies.load import usable_servers
from ..policies.policy import Policy
from ..support.arrays import Floats, Integers
from ..workloads.loops import ClosedLoop
from .run import Jobs, Run, run

_MOST_DRAWS = 40_000_000
_RUN_OUT = 20  # times the largest open job


class LoopRun(NamedTuple):
    """What one loop did between the marks of a run, in seconds.

    Attributes
    ----------
    served, present
        By batch: its CPU time, and the time that its jobs spent in the system.
    arrivals, responses, sizes, counts
        Of the jobs that it sent, in order; and how many it sent in each batch. Arrivals count from
        the start of the run.
    """

    served: Floats
    present: Floats
    arrivals: Floats
    responses: Floats
    sizes: Floats
    counts: Integers


def joined_runs(runs: Sequence[LoopRun]) -> LoopRun:
    """One after another, each with its batches."""
    return LoopRun._make(np.concatenate(each) for each in zip(*runs, strict=True))


class Neighbours(NamedTuple):
    """`names` and `weights` are those of the open classes, and then those of the `loops`."""

    loops: Sequence[ClosedLoop]
    names: Sequence[str]
    weights: Floats
    policy: Policy

    @property
    def most_rates(self) -> Floats:
        """The most jobs per second that each loop could finish."""
        servers = usable_servers(self.names, self.policy)[-len(self.loops) :]
        return np.array([a.most_throughput(b) for a, b in zip(self.loops, servers, strict=True)])

    def run(
        self, jobs: Jobs, marks: Floats, start: float, seed: np.random.SeedSequence
    ) -> tuple[Run, list[LoopRun]]:
        """What became of the open `jobs`, and each loop's run between the `marks`.

        The loops begin at the time `start`, and go on while open jobs remain.
        """
        jobs, marks = jobs._replace(arrivals=jobs.arrivals - start), marks - start
        end = max(marks[-1], jobs.arrivals.max(initial=0))
        seconds = 1.2 * end + _RUN_OUT * jobs.sizes.max(initial=0)
        clients = np.array([loop.clients for loop in self.loops])
        draws = self.most_rates * seconds + 2 * clients + 20
        while True:
            self._require_few(draws)
            found = self._attempt(jobs, marks, draws.astype(int).tolist(), seed)
            if found is not None:
                return found
            draws *= 2

    def _require_few(self, draws: Floats) -> None:
        if draws.sum() > _MOST_DRAWS:
            busiest = self.loops[int(draws.argmax())]
            raise InputError(
                f"Class {busiest.name!r} would send up to {draws.max():,.0f} "
                f"jobs in one run, and the limit is {_MOST_DRAWS:,}. Use a shorter log or fewer "
                "--jobs. Or take its jobs in larger pieces: where the cores are shared and think "
                "is 0, their size makes no difference to the other classes."
            )

    def _attempt(
        self, jobs: Jobs, marks: Floats, draws: list[int], seed: np.random.SeedSequence
    ) -> tuple[Run, list[LoopRun]] | None:
        """`None` if a loop used up its jobs before the last mark."""
        total, first_loop = jobs.arrivals.size, len(self.names) - len(self.loops)
        pairs = enumerate(zip(self.loops, draws, strict=True))
        drawn = [_drawn(loop, count, seed, k) for k, (loop, count) in pairs]
        sizes, thinks, luck, wakes = zip(*drawn, strict=True)
        own_classes = np.repeat(np.arange(first_loop, len(self.names), dtype=np.int32), draws)
        every = Jobs(
            jobs.arrivals,
            np.concatenate([jobs.classes, own_classes]),
            np.concatenate([jobs.sizes, *sizes]),
            None if jobs.luck is None else np.concatenate([jobs.luck, *luck]),
        )
        edges = total + np.r_[np.zeros(first_loop + 1, np.int64), np.cumsum(draws)]
        clients = _clients(edges, np.concatenate(thinks), wakes, marks)
        whole, runs = run(every, self.policy, self.weights, self.names, clients), []
        for k in range(first_loop, len(self.names)):
            starts = clients.starts[edges[k] - total : clients.next_jobs[k] - total]
            if clients.next_jobs[k] == edges[k + 1] and starts[-1] < marks[-1]:
                return None
            cuts = np.searchsorted(starts, marks)
            own = np.arange(edges[k] + cuts[0], edges[k] + cuts[-1])
            sent = (clients.starts[own - total], whole.responses[own], every.sizes[own])
            served, present = clients.readings[1:, k].T
            runs.append(LoopRun(served, present, *sent, np.diff(cuts)))
        return whole.at(slice(total)), runs


def _drawn(
    loop: ClosedLoop, count: int, seed: np.random.SeedSequence, index: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Sizes, pauses, luck, and each client's first start. More jobs begin with those of fewer."""
    for_sizes, for_thinks, for_luck, for_wakes = (
        np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))
        for key in ((*seed.spawn_key, 1000 + index, part) for part in range(4))
    )
    # A client starts in a pause as often as it would be in one on an idle machine.
    pauses = for_wakes.random(loop.clients) < loop.think / (loop.think + loop.size.mean)
    return (
        np.asarray(loop.size.sample(for_sizes, count), dtype=float),
        for_thinks.standard_exponential(count) * loop.think if loop.think else np.zeros(count),
        for_luck.standard_exponential(count),
        for_wakes.standard_exponential(loop.clients) * loop.think * pauses,
    )


def _clients(edges: Integers, thinks: Floats, wakes: Sequence[Floats], marks: Floats) -> Any:
    """`edges` are each class's first job, and then the number of all."""
    from .kernels.clients import Clients

    class_count, times = edges.size - 1, np.concatenate(wakes)
    owners = np.repeat(np.arange(class_count - len(wakes), class_count), [w.size for w in wakes])
    order = np.argsort(times, kind="stable")  # a sorted array is a heap
    return Clients(
        next_jobs=edges[:-1].copy(),
        last_jobs=edges[1:].copy(),
        thinks=thinks,
        starts=np.full(thinks.size, math.inf),
        wake_times=times[order],
        wake_classes=owners[order],
        counts=np.array([times.size, 0]),
        marks=marks,
        readings=np.zeros((marks.size, class_count, 2)),
    )
