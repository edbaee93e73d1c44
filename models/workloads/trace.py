"""Recorded jobs, and the parts and copies of them that replays need."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, require_positive
from ..support.arrays import Flags, Floats, Integers, frozen_floats, grouping, non_negative_vector
from ..support.frozen import frozen
from ..support.shown import brief
from .frames import labels_in, seconds_in
from .loops import ClosedLoop
from .names import class_indices, distinct_names
from .record import Record


class Trace:
    """Recorded jobs, which are replayed just as they came.

    They are held in order of arrival; ties keep the order given. `Trace.from_frame` takes a data
    frame.

    Parameters
    ----------
    arrivals : array of shape (jobs,)
        When each job arrived, in seconds from any start.
    classes : array of shape (jobs,)
        Each job's class name; or, with `names`, its position in `names`.
    sizes : array of shape (jobs,)
        The seconds that each job would take alone on a server, with no waiting.
    names : sequence of str, optional
        The classes. By default, their names in order of first appearance.
    hosts : array of shape (jobs,), optional
        Each job's host, by any name or number. Every host is a queue of its own, with all of the
        policy's servers. `loads` are then those of an average host.

    Examples
    --------
    >>> from queuetune import Trace
    >>> Trace(arrivals=[0, 1, 2], classes=["page", "upload", "page"], sizes=[0.1, 2, 0.1])
    Trace(3 jobs of classes ['page', 'upload'])
    """

    loops: tuple[ClosedLoop, ...] = ()
    _log: Trace | None = None
    _record = Record()

    def __init__(
        self,
        arrivals: ArrayLike,
        classes: ArrayLike,
        sizes: ArrayLike,
        names: Sequence[str] | None = None,
        *,
        hosts: ArrayLike | None = None,
    ) -> None:
        times = frozen_floats("arrivals", arrivals)
        work = non_negative_vector("sizes", sizes)
        labels = np.asarray(classes)
        if not times.shape == labels.shape == work.shape:
            raise InputError(
                f"The trace has {times.size} arrivals, {labels.size} classes and {work.size} "
                "sizes; give one of each for every job."
            )
        if not np.isfinite(times).all():
            job = np.argmin(np.isfinite(times))
            raise InputError(f"arrivals[{job}] is {times[job]}; use a finite number of seconds.")
        if names is None or labels.dtype.kind not in "iu":
            texts = [str(label) for label in labels.tolist()]
            names = list(dict.fromkeys(texts)) if names is None else names
            labels = np.array(class_indices(names, texts))
        self.names = distinct_names(names)
        in_range = labels.min() == 0 and labels.max() == len(self.names) - 1
        if not (in_range and np.bincount(labels.astype(np.intp, copy=False)).all()):
            raise InputError(
                f"classes must use every position in names, 0 to {len(self.names) - 1}, and no "
                "other; drop the names that have no jobs."
            )
        order = np.argsort(times, kind="stable") if (np.diff(times) < 0).any() else slice(None)
        self.arrivals, self.sizes = times[order], work[order]
        self.classes = labels[order].astype(np.int32)
        for array in (self.arrivals, self.classes, self.sizes):
            array.setflags(write=False)
        self.hosts, self.host_count = None, 1
        if hosts is not None:
            numbers = _numbered_hosts(hosts, times.size)
            if numbers.any():
                self.hosts, self.host_count = numbers[order], int(numbers.max()) + 1
                self.hosts.setflags(write=False)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        time: str = "time",
        job_class: str = "class",
        size: str = "size",
        host: str | None = None,
    ) -> Self:
        """Make a trace from a data frame that has a row for each job, in any order.

        The size is the work alone. A response time also holds the waiting, so it is not a size:
        `recover_sizes` works sizes out from those. Nothing here checks that a policy matches your
        system, as `load_study` does for a log that has waits or response times.

        Parameters
        ----------
        frame : polars.DataFrame or pandas.DataFrame
            With no empty cell in the columns that are named.
        time : str
            The column of arrival times: datetimes, durations or numbers of seconds.
        job_class : str
            The column that names each job's class.
        size : str
            The column of sizes: durations or numbers of seconds.
        host : str, optional
            A column of hosts, each of which is then a queue of its own.

        Returns
        -------
        Trace
            Datetimes become seconds from the first arrival.

        Examples
        --------
        >>> import polars
        >>> from queuetune import Trace
        >>> frame = polars.DataFrame({"at": [0, 1], "route": ["page", "upload"], "cpu": [0.1, 2.0]})
        >>> Trace.from_frame(frame, time="at", job_class="route", size="cpu")
        Trace(2 jobs of classes ['page', 'upload'])
        """
        return cls(
            seconds_in(frame, time, may_be_dates=True),
            labels_in(frame, job_class),
            seconds_in(frame, size, may_be_dates=False),
            hosts=None if host is None else labels_in(frame, host),
        )

    def __len__(self) -> int:
        return self.arrivals.size

    def with_loops(self, loops: Iterable[ClosedLoop]) -> Self:
        """The same jobs beside closed loops, such as a batch job, which run on every host.

        Parameters
        ----------
        loops : iterable of ClosedLoop
            They replace any that the trace has.

        Returns
        -------
        Trace
            The loops come last in its `names`, with no jobs and a load of 0.
        """
        log, loops = self.without_loops, tuple(loops)
        if not loops:
            return log
        joined = copy.copy(log)
        joined.loops, joined._log = loops, log
        joined.names = distinct_names([*log.names, *(each.name for each in loops)])
        for cached in ("counts", "_work"):
            vars(joined).pop(cached, None)
        return joined

    @property
    def without_loops(self) -> Self:
        """The logged classes alone."""
        return self if self._log is None else cast(Self, self._log)

    @cached_property
    def counts(self) -> Integers:
        """Jobs in each class."""
        return frozen(np.bincount(self.classes, minlength=len(self.names)))

    @cached_property
    def by_class(self) -> Integers:
        """The jobs' positions, one class after another."""
        return grouping(self.classes, len(self.names))

    @cached_property
    def _by_host(self) -> tuple[Integers, ...]:
        if self.hosts is None:
            return ()
        ends = np.cumsum(np.bincount(self.hosts))[:-1]
        return tuple(np.split(grouping(self.hosts, self.host_count), ends))

    @cached_property
    def mean_hosts(self) -> float:
        """How many hosts are in use at a time, each from its first arrival to its last."""
        span = float(self.arrivals[-1] - self.arrivals[0])
        in_use = sum(self.arrivals[own[-1]] - self.arrivals[own[0]] for own in self._by_host)
        return max(float(in_use) / span, 1.0) if span else float(self.host_count)

    @property
    def duration(self) -> float:
        """Seconds covered: first arrival to last, plus one average gap."""
        span = float(self.arrivals[-1] - self.arrivals[0])
        return span * len(self) / max(len(self) - 1, 1)

    @cached_property
    def _work(self) -> Floats:
        return np.bincount(self.classes, self.sizes, len(self.names)).astype(float)

    @property
    def mean_sizes(self) -> Floats:
        """The mean seconds of work in a job of each class, of shape (classes,)."""
        if self.loops:
            return np.r_[self.without_loops.mean_sizes, [each.size.mean for each in self.loops]]
        return self._work / self.counts

    @property
    def loads(self) -> Floats:
        """Work per second of each class; infinite if every job arrives at once."""
        if self.duration == 0:
            return np.where(self.counts, math.inf, 0)
        return self._work / self.duration / self.mean_hosts

    def at_speed(self, speed: float) -> Self:
        """The same jobs on faster or slower servers.

        Parameters
        ----------
        speed : float
            2 means servers twice as fast.

        Returns
        -------
        Trace
            With every size divided by `speed`.
        """
        if require_positive("speed", speed) == 1:
            return self
        loops = (replace(each, size=each.size.scaled(1 / speed)) for each in self.loops)
        return with_sizes(self.without_loops, self.sizes / speed).with_loops(loops)

    def only(self, names: Iterable[str]) -> Self:
        """Some classes without the others.

        Parameters
        ----------
        names : iterable of str
            The classes to keep.

        Returns
        -------
        Trace
            With those classes in their present order.
        """
        kept = sorted(set(class_indices(self.names, names)))
        if not (is_kept := np.isin(self.classes, kept)).any():
            raise InputError("A trace needs some logged jobs; keep a class that is not a loop.")
        loops = (each for each in self.loops if self.names.index(each.name) in kept)
        return part_of(self, is_kept).with_loops(loops)

    def __repr__(self) -> str:
        return f"Trace({len(self):,} jobs of classes {brief(self.names)})"


AnyTrace = TypeVar("AnyTrace", bound=Trace)


def part_of(trace: AnyTrace, jobs: slice | Flags | Integers) -> AnyTrace:
    """Some of a trace's jobs, in the same order. A class that has none of them is left out."""
    kept = np.flatnonzero(np.bincount(trace.classes[jobs]))
    part = type(trace)(
        trace.arrivals[jobs],
        np.searchsorted(kept, trace.classes[jobs]),
        trace.sizes[jobs],
        [trace.names[index] for index in kept],
        hosts=None if trace.hosts is None else trace.hosts[jobs],
    )
    part._record = trace._record
    if isinstance(jobs, slice):  # a stretch of time, which has its own lost jobs
        first, last, _ = jobs.indices(len(trace))
        start = trace.arrivals[first] if first else -math.inf
        end = trace.arrivals[last] if last < len(trace) else math.inf
        part._record = trace._record.between(start, end)
    return part


def record_of(trace: Trace) -> Record:
    """What its log says beyond the served jobs; nothing, if it was not read from a log."""
    return trace._record


def lost_shares_of(trace: Trace) -> Floats:
    """For each class, the share of its jobs that its log shows as lost."""
    lost = trace._record.lost_counts(trace.names)
    return lost / np.maximum(lost + trace.counts, 1)


def with_record(trace: AnyTrace, record: Record) -> AnyTrace:
    """The same jobs with that record. The arrays are shared, not copied."""
    changed = copy.copy(trace.without_loops)
    changed._record = record
    return changed.with_loops(trace.loops)


def with_sizes(trace: AnyTrace, sizes: Floats) -> AnyTrace:
    """The same jobs with other sizes, in seconds. The other arrays are shared, not copied."""
    changed = copy.copy(trace)
    changed.sizes = frozen_floats("sizes", sizes)
    vars(changed).pop("_work", None)
    return changed


def jobs_by_host(trace: Trace) -> tuple[Integers, ...]:
    """The positions of each host's jobs; empty if all the jobs share one queue."""
    return trace._by_host


def queues_of(trace: Trace) -> tuple[Integers | slice, ...]:
    """An index for the jobs of each queue: one for each host, or one for all the jobs."""
    return trace._by_host or (slice(None),)


def _numbered_hosts(hosts: ArrayLike, jobs: int) -> Integers:
    labels = np.asarray(hosts)
    if labels.shape != (jobs,):
        raise InputError(f"The trace has {jobs} jobs and {labels.size} hosts; give one for each.")
    if labels.dtype.kind not in "iu":
        labels = labels.astype(str)
    return np.searchsorted(np.unique(labels), labels).astype(np.int32)
