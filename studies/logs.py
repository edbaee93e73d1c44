"""Request logs in CSV, read into one trace."""

import csv
import io
import logging
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl

from ..models import InputError, Trace
from ..models.arrays import Floats, Integers
from ..models.errors import suggest
from .quantities import format_duration
from .schema import LogTable
from .text import listed, read_utf8

MAX_CLASSES = 5000
# A time from 2001 on is at least this large in each unit, and one before 2286 under ten times it.
_EPOCH_UNITS = ((1e18, 1e-9), (1e15, 1e-6), (1e12, 1e-3))
_DATE_TIME = r"^(19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d"
_LARGEST = 1e30

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class _Log:
    """Times are kept as an exact origin and offsets: floats cannot hold epoch nanoseconds."""

    path: Path
    origin: Fraction
    offsets: Floats
    names: list[str]
    classes: Integers
    sizes: Floats


def read_logs(tables: Sequence[LogTable], folder: Path) -> tuple[Trace, list[str]]:
    """The jobs of all the logs, timed from the earliest, and any warnings."""
    logs = [_read_log(table, folder / table.path) for table in tables]
    names = list(dict.fromkeys(name for each in logs for name in each.names))
    positions = {name: index for index, name in enumerate(names)}
    origin = min(each.origin for each in logs)
    arrivals = [each.offsets + float(each.origin - origin) for each in logs]
    classes = [np.array([positions[name] for name in each.names])[each.classes] for each in logs]
    sizes = [each.sizes for each in logs]
    trace = Trace(np.concatenate(arrivals), np.concatenate(classes), np.concatenate(sizes), names)
    return trace, [*_gap_warnings(logs, arrivals), *_lookalike_warnings(names)]


def _lookalike_warnings(names: list[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip("./")
        spellings.setdefault(plain, []).append(name)
    return [
        f"{listed(alike)} are counted as different classes. If they are one, spell them the same "
        "in the log."
        for alike in spellings.values()
        if len(alike) > 1
    ][:3]


def _gap_warnings(logs: list[_Log], arrivals: list[Floats]) -> list[str]:
    """Logs of different classes that never meet were probably stamped by different clocks."""
    last = max(range(len(logs)), key=lambda index: arrivals[index].min())
    first = min(range(len(logs)), key=lambda index: arrivals[index].max())
    gap = arrivals[last].min() - arrivals[first].max()
    if gap <= 0 or set(logs[first].names) & set(logs[last].names):
        return []
    return [
        f"{logs[last].path.name} starts {format_duration(gap)} after {logs[first].path.name} ends, "
        "so their jobs hardly compete. Check that they use the same clock, zone and unit."
    ]


def _read_log(table: LogTable, path: Path) -> _Log:
    log.info(f"Reading {path.name}")
    sheet = _Sheet(path)
    origin, offsets = _times(sheet, table)
    sizes = sum(_amounts(sheet, column) * work for column, work in table.size.items())
    if table.class_column is None:
        names, classes = [str(table.name)], np.zeros(offsets.size, dtype=np.int32)
    else:
        names, classes = _classes(sheet, table.class_column)
    return _Log(path, origin, offsets, names, classes, np.asarray(sizes))


class _Sheet:
    """A CSV file's cells as text, which knows the row number of each."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content = read_utf8(path)
        if b"\n" not in content:
            content = content.replace(b"\r", b"\n")
        body = content.lstrip(b"\r\n")
        self._header_row = content.count(b"\n", 0, len(content) - len(body)) + 1
        try:
            cells = pl.read_csv(io.BytesIO(body), has_header=False, infer_schema=False)
        except pl.exceptions.NoDataError:
            raise InputError(f"{path}: the file is empty. Give a log with a header row.") from None
        except pl.exceptions.PolarsError:
            raise InputError(f"{path}: {self._fault(body)}") from None
        cells = cells.select(pl.all().str.strip_chars().fill_null(""))
        self._header = list(cells.row(0))
        filled = cells.select(pl.any_horizontal(pl.all() != "")).to_series().to_numpy().copy()
        filled[0] = False
        self._cells, self._rows = cells.filter(filled), np.flatnonzero(filled) + self._header_row
        if self._cells.is_empty():
            raise InputError(f"{path}: there are no rows under the header. Give a log with jobs.")

    def _fault(self, body: bytes) -> str:
        reader = csv.reader(io.StringIO(body.decode(), newline=""), strict=True)
        row = self._header_row
        try:
            width = len(next(reader))
            for row, cells in enumerate(reader, start=self._header_row + 1):
                if len(cells) > width:
                    return (
                        f"row {row} has {len(cells)} cells and the header has {width}. Put the "
                        "header first, and quotes around any cell that holds a comma."
                    )
        except csv.Error:
            pass
        return f"this is not valid CSV near row {row}. Check that every quote is closed."

    def column(self, key: str, name: str) -> pl.Series:
        """The column of that name, or else the one that differs from it only in case."""
        for form in (str.strip, lambda text: text.strip().casefold()):
            found = [index for index, title in enumerate(self._header) if form(title) == form(name)]
            if len(found) == 1:
                return self._cells.to_series(found[0]).alias(name)
            if found:
                raise InputError(
                    f"{self.path}: {len(found)} columns are named {name!r}. Rename one."
                )
        hint = suggest(name, self._header)
        if len(self._header) == 1 and any(mark in self._header[0] for mark in ";\t|"):
            hint = "Save the log with commas between its columns."
        raise InputError(f"{self.path}: there is no column {name!r}, which {key} names. {hint}")

    def require(self, cells: pl.Series, good: pl.Series, fix: str) -> None:
        bad = (~good.fill_null(False)).arg_true()
        if len(bad):
            others = f" ({len(bad) - 1:,} later rows fail too)" if len(bad) > 1 else ""
            value = repr(cells[bad[0]][:60]) if cells[bad[0]] else "empty"
            raise InputError(
                f"{self.path}: row {self._rows[bad[0]]}: {cells.name!r} is {value}{others}. {fix}"
            )


def _amounts(sheet: _Sheet, column: str) -> Floats:
    cells = sheet.column("size", column)
    numbers = cells.cast(pl.Float64, strict=False)
    fix = "Write a plain number of 0 or more, such as 12.5, or remove the row."
    sheet.require(cells, numbers.is_between(0, _LARGEST), fix)
    return numbers.to_numpy()


def _classes(sheet: _Sheet, column: str) -> tuple[list[str], Integers]:
    cells = sheet.column("class", column)
    sheet.require(cells, cells != "", "Give the job a class, or remove the row.")
    names = cells.unique(maintain_order=True).to_list()
    if len(names) > MAX_CLASSES:
        raise InputError(
            f"{sheet.path}: column {column!r} has {len(names):,} different values, and the limit "
            f"is {MAX_CLASSES:,} classes. Set class to a column that groups the jobs."
        )
    return names, cells.cast(pl.Enum(names)).to_physical().to_numpy()


def _times(sheet: _Sheet, table: LogTable) -> tuple[Fraction, Floats]:
    cells = sheet.column("time", table.time)
    if cells.head(1).cast(pl.Float64, strict=False).is_null()[0]:
        ticks, unit = _date_times(sheet, cells), 1e-9
    else:
        ticks = cells.cast(pl.Int64, strict=False)
        if ticks.has_nulls() or (ticks < 0).any():
            ticks = cells.cast(pl.Float64, strict=False)
            fix = "Write a number, as in the first row, or remove the row."
            sheet.require(cells, ticks.is_between(-_LARGEST, _LARGEST), fix)
        unit = table.time_unit or _epoch_unit(sheet, cells, ticks)
    values = ticks.to_numpy()
    first = values.min()
    return Fraction(first.item()) * Fraction(str(unit)), (values - first) * unit


def _epoch_unit(sheet: _Sheet, cells: pl.Series, ticks: pl.Series) -> float:
    typical = float(np.median(ticks.to_numpy()))
    unit = next((unit for least, unit in _EPOCH_UNITS if typical >= least / 10), 1.0)
    if unit != 1 or typical >= 1e9:
        fix = "The other rows hold epoch times. Mend or remove this one, or set time_unit."
        sheet.require(cells, ticks.cast(pl.Float64).is_between(typical / 10, typical * 10), fix)
    return unit


def _date_times(sheet: _Sheet, cells: pl.Series) -> pl.Series:
    """Nanoseconds since 1970. A time with no zone is taken as UTC."""
    zoned = cells.head(1).str.contains(r":\d\d(\.\d+)? ?(Z|[+-][\d:]+)$")[0]
    text = cells.str.replace(" ", "T", literal=True) if " " in cells[0][:11] else cells
    layout = "%Y-%m-%dT%H:%M:%S%.f" + ("%#z" if zoned else "")
    times = text.str.to_datetime(layout, time_unit="ns", strict=False).dt.epoch("ns")
    fix = (
        "Write every time in one form: a number, or an ISO 8601 date and time such as "
        "2026-03-04T09:30:00.125Z."
    )
    sheet.require(cells, times.is_not_null() & cells.str.contains(_DATE_TIME), fix)
    return times
