"""The jobs of one file. A row that cannot be used is counted and reported."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl

from ...models import InputError
from ...models.arrays import Flags, Floats, Integers
from ..schema import MAX_CLASSES, LogTable
from .faults import AmbiguityError, no_rows_error
from .formats import opened
from .numbers import amounts
from .sheet import Sheet
from .times import quick_ticks, ticks_of

# A time from 2001 on is at least this large in each unit, and one before 2286 under ten times it.
_EPOCH_UNITS = ((1e18, 1e-9), (1e15, 1e-6), (1e12, 1e-3))
_SERIAL_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_LARGEST = 1e30
_ROWS_NAMED = 5


@dataclass(frozen=True, eq=False)
class FileJobs:
    """Times are kept as an exact origin and offsets: floats cannot hold epoch nanoseconds."""

    path: Path
    origin: Fraction
    offsets: Floats
    names: list[str]
    classes: Integers
    amounts: Floats  # sizes, or response times
    warnings: list[str]


def read_file(path: Path, table: LogTable, known: Sequence[str]) -> FileJobs:
    """A class keeps its spelling in `known`, where Unicode has two for it."""
    units = table.size or table.response or {}
    wanted = [table.time, *units, *filter(None, [table.class_column])]
    with opened(path, wanted, known, table.encoding, table.sheet) as sheet:
        time_at = sheet.position("time", table.time)
        amount_at = {
            title: sheet.position("size" if table.size else "response", title) for title in units
        }
        class_at = sheet.position("class", table.class_column) if table.class_column else None
        quick, unit = _quick_columns(sheet, table, time_at, list(amount_at.values()), class_at)
        rows = _Rows(sheet, quick["blank"].to_numpy() if "blank" in quick else None)

        ticks, unit = (
            (quick["time"], unit)
            if "time" in quick
            else ticks_of(sheet.cells(time_at), sheet, table)
        )
        unit = _checked_times(rows, ticks, time_at, unit or table.time_unit)
        total = np.zeros(len(ticks))
        for title, at in amount_at.items():
            if str(at) in quick:
                seconds = quick[str(at)] * units[title]
            else:
                seconds = amounts(sheet.cells(at), units[title], sheet, title, table.decimal)
            rows.require(at, seconds.is_between(0, _LARGEST), "a number of 0 or more, such as 12.5")
            total += seconds.fill_null(0).to_numpy()
        labels = None
        if class_at is not None:
            labels = quick["class"] if "class" in quick else _labels(sheet.cells(class_at))
            rows.require(class_at, labels.is_not_null(), "the name of a class")
        warnings = [*sheet.warnings, *rows.report(table.max_skipped)]
        kept = rows.kept
        names, classes = [str(table.name)], np.zeros(int(kept.sum()), dtype=np.int32)
        if labels is not None:
            names, classes = _classes(labels.filter(kept), str(table.class_column), known)
            warnings += _class_warnings(len(names), classes.size, str(table.class_column))
    values = ticks.filter(kept).to_numpy()
    first = values.min()
    gaps = values - first if values.dtype.kind == "f" else (values - first).view(np.uint64)
    origin, offsets = Fraction(first.item()) * Fraction(str(unit)), gaps * unit
    notes = [f"{path.name}: {each}" for each in warnings]
    return FileJobs(
        path, origin, offsets, names, classes, total if kept.all() else total[kept], notes
    )


def _quick_columns(
    sheet: Sheet, table: LogTable, time_at: int, amount_at: list[int], class_at: int | None
) -> tuple[dict[str, pl.Series], float | None]:
    """Those columns of a large file that one streaming pass reads without a fault."""
    if not sheet.is_large:
        return {}, None
    columns, unit = [sheet.is_blank.alias("blank")], None
    ticks = quick_ticks(sheet.sample[0, time_at] or "", pl.col(str(time_at)))
    if ticks and not table.time_zone:
        columns, unit = [*columns, ticks[0].alias("time")], ticks[1]
    plain = pl.Float64 if sheet.separator != ";" and table.decimal != "," else pl.Int64
    columns += [pl.col(str(at)).cast(plain, strict=False) for at in set(amount_at)]
    if class_at is not None:
        name = pl.col(str(class_at)).str.strip_chars()
        columns.append(pl.when(name != "").then(name).cast(pl.Categorical).alias("class"))
    frame = sheet.collect(*columns)
    blanks = frame["blank"].sum()
    return {each.name: each for each in frame if each.null_count() <= blanks}, unit


class _Rows:
    """Which rows are kept, and the first fault among the others."""

    def __init__(self, sheet: Sheet, blank: Flags | None) -> None:
        self.sheet = sheet
        self.filled = ~(
            sheet.collect(sheet.is_blank).to_series().to_numpy() if blank is None else blank
        )
        self.kept, self._faults = self.filled.copy(), []
        if not self.filled.any():
            raise no_rows_error()

    def require(self, position: int, good: pl.Series, expected: str) -> None:
        if (bad := self.kept & ~good.fill_null(False).to_numpy()).any():
            self._faults.append((int(bad.argmax()), position, expected))
            self.kept &= ~bad

    def report(self, most: float) -> list[str]:
        if not self._faults:
            return []
        skipped, total = np.flatnonzero(self.filled & ~self.kept), int(self.filled.sum())
        index, position, expected = min(self._faults)
        cell = self.sheet.frame.select(str(position)).slice(index, 1).collect().item()
        value = "empty" if cell is None or not str(cell).strip() else repr(str(cell).strip()[:60])
        numbers = ", ".join(map(str, skipped[:_ROWS_NAMED] + self.sheet.first_row))
        where = f"(row{'s' * (skipped.size > 1)} {numbers}{', ...' * (skipped.size > _ROWS_NAMED)})"
        title = self.sheet.titles[int(position)].strip()
        cause = f"In row {index + self.sheet.first_row}, {title!r} is {value}; write {expected}."
        if skipped.size > most * total or skipped.size == total:
            raise InputError(
                f"{skipped.size:,} of {total:,} rows cannot be used {where}, which is more than "
                f"max_skipped = {most:g} allows. {cause}"
            )
        return [
            f"{skipped.size:,} of {total:,} rows {'were' if skipped.size > 1 else 'was'} skipped "
            f"{where}. {cause}"
        ]


def _checked_times(rows: _Rows, ticks: pl.Series, position: int, unit: float | None) -> float:
    """The unit, which for epoch times shows in their size."""
    numbers = ticks.cast(pl.Float64)
    expected = "all times in one form: numbers, or dates such as 2026-03-04T09:30:00Z (ISO 8601)"
    rows.require(position, numbers.is_between(-_LARGEST, _LARGEST), expected)
    if not rows.kept.any():
        return unit or 1.0
    typical = float(np.median(numbers.to_numpy()[rows.kept][:: 1 + len(ticks) // 100_000]))
    if unit is not None:
        if typical * unit >= 1e9:  # a time that was never set is written as 1970
            rows.require(position, numbers >= typical / 10, "a date like the other rows'")
        return unit
    like_days = ticks.dtype.is_float() and _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1]
    if like_days and np.ptp(numbers.to_numpy()[rows.kept]) < 40:
        raise AmbiguityError(
            f"times like {typical:.5f} may be a spreadsheet's days, or seconds. Set "
            'time_unit = "d" or time_unit = "s".',
            "time_unit",
            "d",
        )
    unit = next((unit for least, unit in _EPOCH_UNITS if typical >= least / 10), 1.0)
    if unit != 1 or typical >= 1e9:
        expected = "an epoch time like the other rows', or set time_unit"
        rows.require(position, numbers.is_between(typical / 10, typical * 10), expected)
    return unit


def _labels(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String)
    if cells.dtype.is_float():  # a spreadsheet holds the status 200 as 200.0
        text = text.str.strip_suffix(".0")
    return text.replace("", None)


def _classes(labels: pl.Series, column: str, known: Sequence[str]) -> tuple[list[str], Integers]:
    distinct = labels.unique(maintain_order=True)
    if len(distinct) > MAX_CLASSES:
        raise InputError(
            f"column {column!r} has {len(distinct):,} different values, so it is surely not a "
            f"class; the limit is {MAX_CLASSES:,} classes. Set class to a column that groups the "
            "jobs."
        )
    spelled = {unicodedata.normalize("NFC", name): name for name in known}
    composed = [unicodedata.normalize("NFC", name) for name in distinct]
    places = {name: index for index, name in enumerate(dict.fromkeys(composed))}
    if labels.dtype == pl.String:
        labels, distinct = (each.cast(pl.Enum(distinct)) for each in (labels, distinct))
    codes = distinct.to_physical().to_numpy()
    table = np.zeros(int(codes.max()) + 1, dtype=np.int32)
    table[codes] = [places[name] for name in composed]
    return [spelled.get(name, name) for name in places], table[labels.to_physical().to_numpy()]


def _class_warnings(count: int, rows: int, column: str) -> list[str]:
    warning = (
        f"column {column!r} has {count:,} different values in {rows:,} rows, so it is surely not a "
        "class. Set class to a column that groups the jobs."
    )
    return [warning] * (count > 500 or count > max(30, rows / 5))
