"""What became of every job of a log: in its replays, or in the run that it records."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..evaluation.measures import Quantity
from ..support.arrays import Floats, Integers
from ..workloads.trace import Trace, lost_shares_of, record_of
from .loops import LoopRun
from .run import Run


class ReplayedTimes:
    """A `Sample` with one batch for each replay.

    `times` has shape (replays, jobs), with one class after another; `jobs` counts each class's.
    """

    def __init__(self, jobs: Integers, times: Floats) -> None:
        self.times, self._jobs, self._firsts = times, jobs, np.cumsum(jobs) - jobs
        self.counts = np.repeat(jobs[:, None], len(times), axis=1)

    @property
    def sums(self) -> Floats:
        """Of shape (classes, replays)."""
        return np.add.reduceat(self.times, self._firsts, axis=1).T

    def figures(self, percentile: float | None) -> Floats:
        """Each class's percentile, from 0 to 100, over all replays; or for `None`, its mean."""
        if percentile is None:
            return self.sums.sum(axis=1) / self.counts.sum(axis=1)
        return self.quantiles(np.array([[percentile / 100]]))[0]

    def quantiles(self, levels: Floats) -> Floats:
        """Between the two nearest jobs, as in `numpy.quantile`. Shapes are (levels, classes)."""
        from .kernels.ranks import ranked

        ranks = levels * (self._jobs * len(self.times) - 1)
        both = np.vstack([np.floor(ranks), np.ceil(ranks)]).astype(np.int64)
        low, high = ranked(self.times, self._jobs, both).reshape(2, *ranks.shape)
        return low + (ranks % 1) * (high - low)

    def beyond(self, values: Floats) -> Floats:
        """The jobs of each class and replay that took longer than the class's value."""
        late = self.times > np.repeat(values, self._jobs)
        return np.add.reduceat(late, self._firsts, axis=1, dtype=np.int32).T.astype(float)


class Outcomes:
    """A log, the response times of its served jobs in one replay or several, and its lost jobs.

    Each of `runs` has the jobs in the order of the trace. `loop_runs` are by loop and replay.
    `traffic` is the log with its loops, and `trace` without. `is_today` says that the replays are
    at the settings that wrote the log.
    """

    def __init__(
        self,
        trace: Trace,
        runs: Sequence[Run],
        loop_runs: Sequence[Sequence[LoopRun]] = (),
        is_today: bool = False,
    ) -> None:
        self._is_today = is_today
        self.traffic, self.loop_runs, trace = trace, loop_runs, trace.without_loops
        self.trace, self.runs, self.count = trace, runs, len(runs)
        self._times: dict[Quantity, ReplayedTimes] = {}

    @property
    def lost_shares(self) -> Floats:
        """Of each class's jobs. A job that the log shows as lost is lost in every replay."""
        return lost_shares_of(self.trace)

    @cached_property
    def as_logged(self) -> Outcomes | None:
        """What really became of the same jobs, if the replays are at today's settings."""
        run = record_of(self.trace).run
        if not (self._is_today and run) or run.responses is None:
            return None
        return Outcomes(self.trace, [Run(run.responses)])

    def times_of(self, quantity: Quantity) -> ReplayedTimes:
        """Each job's response time, wait or other quantity, in seconds."""
        if quantity not in self._times:
            trace, times = self.trace, np.empty((self.count, len(self.trace)))
            for run, row in zip(self.runs, times, strict=True):
                found = np.asarray(run.times(quantity, trace.sizes), dtype=float)
                found.take(trace.by_class, out=row, mode="clip")  # "clip" needs no buffer
            self._times[quantity] = ReplayedTimes(trace.counts, times)
        return self._times[quantity]
