"""Rows that were logged twice, as when two exports overlap or a file lies beside its copy.

Two true jobs may look alike, so no row is judged alone: a whole stretch of time must be repeated.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from ....models.support.arrays import Flags, Floats, Integers
from ..jobs.classes import Labels
from ..jobs.file_jobs import FileJobs
from .steps import lost_from, runs_in

_FEWEST_ROWS, _SHARE_OF_FEW = 3, 0.9
_MANY_ROWS, _SHARE_OF_MANY = 10, 0.3  # the jobs in progress where a log was cut have no twins
_PROBED_ROWS, _MOST_RIVALS = 200, 50
_MIXER = np.int64(0x2545F4914F6CDD1D)


class _Stretch:
    """Rows of one file that are in order of time. Times are whole microseconds from `origin`."""

    def __init__(self, jobs: FileJobs, file: int, rows: slice, origin: float) -> None:
        self.jobs, self.file, self.rows, self._origin = jobs, file, rows, origin
        stamps = jobs.timing.stamps[rows]
        self.first, self.last = self.ticks(np.array([stamps.min(), stamps.max()]))

    def ticks(self, seconds: Floats) -> Integers:
        """From the file's own seconds."""
        return np.rint((seconds + self._origin) * 1e6).astype(np.int64)

    @cached_property
    def _by_time(self) -> tuple[Integers, Integers]:
        ticks = self.ticks(self.jobs.timing.stamps[self.rows])
        order = np.argsort(ticks, kind="stable")
        return ticks[order], order + self.rows.start

    def between(self, first: int, last: int, most: int | None = None) -> tuple[Integers, Integers]:
        """The times of the jobs in that stretch, ends included, and their places in the file."""
        ticks, places = self._by_time
        within = slice(*np.searchsorted(ticks, [first, last + 1]))
        return ticks[within][:most], places[within][:most]

    def prints(self, ticks: Integers, places: Integers) -> Integers:
        """A number for each of those jobs, from all that was read of it."""
        jobs, prints = self.jobs, ticks * _MIXER + _codes(self.jobs.classes, places)
        if jobs.hosts and jobs.hosts.names != [str(jobs.path)]:
            prints = prints * _MIXER + _codes(jobs.hosts, places)
        for lengths in (jobs.timing.sizes, jobs.timing.responses):
            if lengths is not None:
                prints = prints * _MIXER + lengths[places].astype(np.float32).view(np.int32)
        return prints


def without_duplicates(logs: Sequence[FileJobs]) -> list[FileJobs]:
    """The files without the rows that an earlier stretch of them already has."""
    origin = min(each.timing.origin for each in logs if len(each))
    runs = [
        (file, rows) for file, each in enumerate(logs) if len(each) for rows in runs_in(each.timing)
    ]
    if len(runs) == 1 or max(each.timing.origin for each in logs) - origin > 1e12:
        return list(logs)
    stretches = [
        _Stretch(logs[file], file, rows, float(logs[file].timing.origin - origin))
        for file, rows in runs
        if logs[file].timing.stamps[rows].max() < 1e12  # or microseconds overflow
    ]
    copies: dict[int, tuple[Flags, Flags, str]] = {}
    rivals: list[_Stretch] = []
    for later in sorted(stretches, key=lambda each: (each.first, -each.last)):
        rivals = [each for each in rivals if each.last >= later.first][-_MOST_RIVALS:]
        for earlier in filter(lambda each: _is_repeated(each, later), rivals):
            jobs = later.jobs
            blank = np.zeros(len(jobs), bool), np.zeros(jobs.timing.lost.size, bool)
            served, lost, _ = copies.setdefault(later.file, (*blank, earlier.jobs.path.name))
            ticks, places = later.between(later.first, earlier.last)
            others = earlier.prints(*earlier.between(later.first, later.last))
            served[places] |= _has_twin(later.prints(ticks, places), others)
            lost |= _lost_twins(earlier, later)
        rivals.append(later)
    return [_without(each, *copies[n]) if n in copies else each for n, each in enumerate(logs)]


def _is_repeated(earlier: _Stretch, later: _Stretch) -> bool:
    """Whether far more jobs of one have a twin in the other than chance explains."""
    ticks, places = later.between(later.first, earlier.last, _PROBED_ROWS)
    if ticks.size < _FEWEST_ROWS:
        return False
    others = earlier.prints(*earlier.between(ticks[0], ticks[-1]))
    twins = _has_twin(later.prints(ticks, places), others).sum()
    share = twins / max(min(ticks.size, others.size), 1)
    if twins < _FEWEST_ROWS or share < (_SHARE_OF_MANY if twins >= _MANY_ROWS else _SHARE_OF_FEW):
        return False
    moments = np.unique(ticks)
    if moments.size == 1:
        return np.unique(others).size > 0.9 * others.size
    # With a coarse clock and like jobs, they have as many twins at the next tick.
    moved = np.roll(moments, -1)[np.searchsorted(moments, ticks)]
    by_chance = _has_twin(later.prints(moved, places), others).sum()
    return bool(by_chance < twins / (2 if share >= _SHARE_OF_FEW else 10))


def _has_twin(prints: Integers, others: Integers) -> Flags:
    """Each of the `others` is the twin of one job at most."""
    nth = pl.DataFrame({"print": prints}).select(pl.int_range(pl.len()).over("print"))
    others = np.sort(others)
    count = np.searchsorted(others, prints, "right") - np.searchsorted(others, prints)
    return nth.to_series().to_numpy() < count


def _lost_twins(earlier: _Stretch, later: _Stretch) -> Flags:
    """Of the lost jobs of the later one's file."""

    def prints(stretch: _Stretch) -> tuple[Integers, Integers]:
        jobs, rows = stretch.jobs, stretch.rows
        own = np.flatnonzero(
            lost_from(jobs.timing, rows.start) & ~lost_from(jobs.timing, rows.stop)
        )
        return stretch.ticks(jobs.timing.lost[own]) * _MIXER + _codes(jobs.lost_classes, own), own

    twins, (found, own) = np.zeros(later.jobs.timing.lost.size, bool), prints(later)
    twins[own] = _has_twin(found, prints(earlier)[0])
    return twins


def _codes(labels: Labels, places: Integers) -> Integers:
    codes = np.array([zlib.crc32(name.encode()) for name in labels.names], np.int64)
    return codes[labels.positions[places]]


def _without(jobs: FileJobs, served: Flags, lost: Flags, original: str) -> FileJobs:
    count = int(served.sum() + lost.sum())
    where = "earlier in the same file" if original == jobs.path.name else f"in {original}"
    warning = (
        f"{jobs.path.name}: {count:,} of its rows are also {where}, with the same times and "
        "classes. Each is counted once."
    )
    left_out = jobs.left_out.copy()
    left_out["logged twice"] += count
    return replace(jobs.only(~served, ~lost), warnings=[*jobs.warnings, warning], left_out=left_out)
