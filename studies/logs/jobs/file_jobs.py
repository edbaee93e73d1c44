"""The jobs of one file."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from ....models.support.arrays import Flags
from ...files.schema import LENGTH_KEYS, TIME_KEYS, LogTable
from ..containers.opening import Request, opened
from ..containers.sheet import Sheet
from ..doubts import CORES, column_warnings, core_warnings
from . import fates, sampling, statuses
from .classes import Labels, Matches, class_warnings, classes_of, match_warnings
from .conditions import titles_named
from .hosts import EACH_FILE, HOST_TITLES, host_column, hosts_of
from .rows import Rows
from .times import quick_ticks
from .timing import Timing, TimingReader, columns_of


@dataclass(frozen=True, eq=False)
class FileJobs:
    """Each of its `rows` is a job, a lost job, or counted in `left_out` under a reason.

    `unused_host` is a column that the study does not use but that may name hosts. If there is one,
    `hosts` are from it. `sample` has the number of jobs that its own stand for, if it is only a
    sample, and the column that says so.
    """

    path: Path
    table: LogTable
    timing: Timing
    classes: Labels
    lost_classes: Labels
    hosts: Labels | None
    warnings: list[str]
    rows: int
    left_out: Counter[str]
    unused_host: str | None
    is_cut: bool
    sample: tuple[float, str] | None

    def __len__(self) -> int:
        return self.timing.stamps.size

    def only(self, served: Flags, lost: Flags) -> "FileJobs":
        """With only those of its jobs, and of its lost jobs."""
        return replace(
            self,
            timing=self.timing.only(served, lost),
            classes=self.classes.only(served),
            lost_classes=self.lost_classes.only(lost),
            hosts=self.hosts and self.hosts.only(served),
            sample=self.sample and (self.sample[0] * float(served.mean()), self.sample[1]),
        )


def read_file(
    path: Path,
    table: LogTable,
    matches: Matches,
    most_bytes: int | None = None,
    near: float | None = None,
) -> FileJobs:
    """All of the file, or about its first `most_bytes`. `table` has no keys left to its format.

    `near` is a time of the file before, in seconds since 1970, for dates that have no year.
    """
    marks = [table.lost, table.retried, table.interrupted, *table.left_out.values()]
    spare = [title for each in marks for title in titles_named(each or [])]
    spare += HOST_TITLES if table.host is None and not table.format else ()
    spare += [*fates.TITLES, *sampling.TITLES, *statuses.TITLES, *CORES]
    request = Request(titles_in(table), spare, list(matches))
    with opened(path, table, request, most_bytes) as sheet:
        return jobs_in(sheet, path, table, matches, near)


def titles_in(table: LogTable) -> list[str]:
    """Every column that the table names."""
    named = [table.class_column, table.host, table.pattern_column]
    derived = [*table.fill, *table.fill.values(), *table.where, *table.unless]
    return [*columns_of(table), *(each for each in named if isinstance(each, str)), *derived]


def jobs_in(
    sheet: Sheet, path: Path, table: LogTable, matches: Matches, near: float | None = None
) -> FileJobs:
    """The jobs of a file that is open."""
    status = statuses.status_column(sheet, table)
    quick = _QuickPass(sheet, table, status)
    if status is not None and quick.may_have_marks:
        table = statuses.with_usual_marks(table, sheet, status)
    rows = Rows(sheet, table, quick.blank)
    reader, labels = TimingReader(rows, quick.ready, near), quick.labels
    if table.class_column:
        position = sheet.position("class", table.class_column)
        labels = sheet.texts(position) if labels is None else labels
        if table.other is None:
            rows.require(position, "class", labels.is_not_null(), "the name of a class")
    warnings = [*sheet.warnings, *rows.report(), *reader.warnings, *column_warnings(sheet, table)]
    if "wait" in reader.lengths and "size" in reader.lengths and rows.kept.any():
        warnings += fates.Fates(rows, reader, labels).settle()
    warnings += core_warnings(sheet, rows.kept)
    count = int(rows.kept.sum())

    def classes_in(chosen: Flags, labels: pl.Series | None) -> Labels:
        if labels is None or labels.is_empty():
            return Labels([str(table.name)][: int(chosen.any())], np.zeros(chosen.sum(), np.int32))
        if table.other is None and labels.has_nulls():  # only a lost job may have no class
            labels = labels.cast(pl.String).fill_null("other")
        return classes_of(
            labels,
            str(table.class_column),
            matches,
            table.other,
            lambda job: rows.number(np.flatnonzero(chosen)[job]),
        )

    lost_classes = classes_in(rows.lost, None if labels is None else labels.filter(rows.lost))
    labels = None if labels is None else labels.filter(rows.kept)
    classes = classes_in(rows.kept, labels)
    if table.class_column and labels is not None:
        warnings += class_warnings(classes, table.class_column)
        if table.other is None:
            warnings += match_warnings(labels, table.class_column, matches, classes)
    hosts = unused = None
    if table.host == EACH_FILE:
        hosts = Labels([str(path)], np.zeros(count, dtype=np.int32))
    elif isinstance(table.host, str):
        hosts = hosts_of(sheet, table.host, rows.kept)
    elif table.host is None and (found := _unused_host(sheet, table, rows)):
        unused, hosts = found[0], hosts_of(sheet, found[0], rows.kept)
        warnings.append(
            f"column {unused!r} seems to name {found[1]:,} hosts, but their jobs are replayed as "
            f'one queue. If each host has a queue of its own, set host = "{unused}" and give the '
            "servers of one host. If they share one queue, set host = false."
        )
    return FileJobs(
        path=path,
        table=table,
        timing=reader.timing(),
        classes=classes,
        lost_classes=lost_classes,
        hosts=hosts,
        warnings=[f"{path.name}: {each}" for each in warnings],
        rows=rows.count,
        left_out=rows.reasons,
        unused_host=unused,
        is_cut=sheet.is_cut,
        sample=sampling.jobs_stood_for(sheet, rows.kept),
    )


def _unused_host(sheet: Sheet, table: LogTable, rows: Rows) -> tuple[str, int] | None:
    if table.format:  # it knows which of its columns are hosts
        return None
    used = [*columns_of(table), table.class_column or ""]
    if all(map(sheet.has, ("referer", "agent", "last"))):  # an access log's host is the client
        used.append("host")
    return host_column(sheet, rows.kept, used)


class _QuickPass:
    """Those columns of a large CSV file that one streaming pass reads without a fault."""

    def __init__(self, sheet: Sheet, table: LogTable, status: int | None) -> None:
        self.blank, self.labels, self.may_have_marks = None, None, True
        self.ready: dict[int, tuple[pl.Series, float | None]] = {}
        if not sheet.is_large:
            return
        columns, units = {"blank": sheet.is_blank}, {}
        for key in TIME_KEYS:
            if len(titles := getattr(table, key) or ()) == 1 and not table.time_zone:
                at = sheet.position(key, titles[0])
                if ticks := quick_ticks(sheet.sample[0, at] or "", pl.col(str(at))):
                    columns[str(at)], units[at] = ticks
        plain = pl.Float64 if sheet.separator != ";" and table.decimal != "," else pl.Int64
        for key in LENGTH_KEYS:
            for at in (sheet.position(key, title) for title in getattr(table, key) or ()):
                columns[str(at)], units[at] = pl.col(str(at)).cast(plain, strict=False), None
        if table.class_column:
            name = pl.col(str(sheet.position("class", table.class_column))).str.strip_chars()
            columns["class"] = pl.when(name != "").then(name).cast(pl.Categorical)
        if status is not None:
            columns["marked"] = statuses.is_marked(status)
        frame = sheet.collect(*(column.alias(name) for name, column in columns.items()))
        self.blank = frame["blank"].to_numpy()
        self.may_have_marks = status is None or frame["marked"].any()
        sound = {each.name: each for each in frame if each.null_count() <= self.blank.sum()}
        self.labels = sound.get("class")
        self.ready = {at: (sound[str(at)], unit) for at, unit in units.items() if str(at) in sound}
