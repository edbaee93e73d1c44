"""Which columns of a log hold the time, the class and the work."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from ...models import InputError
from ..quantities import UNITS
from ..schema import LogTable
from .formats import opened
from .numbers import amounts, is_duration
from .sheet import Sheet
from .times import is_run_together, ticks_of

# Words in a title, the most telling first.
_START = ("arrival", "arrived", "start", "started", "begin", "enqueued", "created", "received")
_TIME = (
    *_START,
    "timestamp", "stamp", "ts", "datetime", "date", "at", "when", "t", "time", "end", "finished",
)  # fmt: skip
_END = ("end", "ended", "finish", "finished", "completed", "done")
_CLASS = (
    "class", "queue", "label", "route", "endpoint", "kind", "type", "service", "tenant",
    "tier", "operation", "op", "handler", "job", "name", "path", "url", "uri", "method",
)  # fmt: skip
_SIZE = ("cpu", "service", "work", "processing", "runtime", "exec", "execution", "size")
_RESPONSE = ("elapsed", "response", "duration", "latency", "took", "taken", "rt", "time", "last")
_NGINX = ("request_time", "upstream_response_time")
_COUNTS = ("tokens", "token", "bytes", "items", "rows", "records", "count")
_NOT_WORK = ("id", "code", "status", "port", "threads", "pid")


@dataclass(frozen=True)
class Guesses:
    """`units` has the time in one unit of each column of work, or `None` if that is unknown."""

    titles: Sequence[str]
    time: str
    marks_end: bool
    time_unit: str | None
    class_column: str | None
    is_response: bool
    units: dict[str, str | None]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def _rank(title: str, words: Sequence[str]) -> int:
    return min((words.index(each) for each in _words(title) if each in words), default=len(words))


def _has(title: str, words: Sequence[str]) -> bool:
    return _rank(title, words) < len(words)


def _unit_in(title: str) -> str | None:
    named = {"millis": "ms", "micros": "us", "nanos": "ns", **{unit: unit for unit in UNITS}}
    return next(
        (named[each] for each in _words(title)[:0:-1] or _words(title) if each in named), None
    )


def guess_columns(path: Path) -> Guesses:
    """From the titles and the first rows."""
    with opened(path) as whole:
        sheet = replace(whole, frame=whole.sample.filter(~whole.is_blank).lazy())
        columns = {
            t.strip(): sheet.cells(at)
            for at, t in enumerate(sheet.titles)
            if t.strip() and sheet.titles.count(t) == 1
        }
        numbers = {
            title: found
            for title, cells in columns.items()
            if (found := _numbers(cells, sheet)) is not None
        }
        moments = [
            title for title in columns if _is_moment(columns[title], numbers.get(title), sheet)
        ]
        counted = [
            title
            for title, each in numbers.items()
            if _has(title, _TIME) and not _has(title, (*_SIZE, *_RESPONSE[:-2]))
        ]
        rising = [
            title
            for title, each in numbers.items()
            if each.is_sorted() and each.n_unique() > 1 and not _has(title, _NOT_WORK)
        ]
        if not (times := moments or counted or rising):
            raise InputError(
                "no column holds dates and times, or rising numbers. Its columns are "
                f"{list(columns)[:20]}."
            )
        time = min(times, key=lambda title: _rank(title, _TIME))
        work = {
            t: each
            for t, each in numbers.items()
            if t not in (time, *moments)
            and not _has(t, _NOT_WORK)
            and 2 * (each >= 0).sum() > len(each)
            and (each > 0).any()
        }
        if not work:
            raise InputError(
                "no column holds the size or duration of a job. Its columns are "
                f"{list(columns)[:20]}."
            )
        is_response, units = _work(work, columns)
        rest = {
            title: cells
            for title, cells in columns.items()
            if title not in (time, *moments, *units)
        }
        unit = None if time in moments else _unit_in(time) or "s"
        return Guesses(
            list(columns),
            time,
            _has(time, _END) or (_is_nginx(units) and not _has(time, _START)),
            unit,
            _class_column(rest, numbers),
            is_response,
            units,
        )


def _is_nginx(units: dict[str, str | None]) -> bool:
    """nginx stamps a request as it ends. Apache stamps the start, and logs no fractions."""
    return units.get("last") == "1 s" or any(each.endswith(_NGINX) for each in units)


def _numbers(cells: pl.Series, sheet: Sheet) -> pl.Series | None:
    """In the column's own unit, if most cells are numbers."""
    if cells.dtype in (pl.Boolean, pl.Date, pl.Datetime) and not is_duration(cells):
        return None
    tries = [amounts(cells, 1, sheet, "", mark).drop_nulls().drop_nans() for mark in ".,"]
    best = max(tries, key=len)
    return best if 2 * len(best) > len(cells) - _blanks(cells) / 2 else None


def _blanks(cells: pl.Series) -> int:
    return (
        int((cells.cast(pl.String, strict=False).fill_null("") == "").sum())
        if cells.dtype != pl.Duration
        else cells.null_count()
    )


def _is_moment(cells: pl.Series, numbers: pl.Series | None, sheet: Sheet) -> bool:
    """Dates and times, or numbers that are as large and as close together as epoch times."""
    if numbers is not None and not is_run_together(cells):
        low, high = (numbers.quantile(share) or 0 for share in (0.05, 0.95))
        return any(1e9 * scale < low <= high < 3e9 * scale for scale in (1, 1e3, 1e6, 1e9))
    table = LogTable.model_validate({"path": "-", "time": "-", "date_order": "dmy", "decimal": "."})
    for order in ("dmy", "mdy"):
        with suppress(InputError, pl.exceptions.PolarsError):
            ticks, unit = ticks_of(
                cells, sheet, table.model_copy(update={"date_order": order, "time_zone": "UTC"})
            )
            if unit and 2 * ticks.count() > len(cells) - _blanks(cells) / 2:
                return True
    return False


def _work(
    numbers: dict[str, pl.Series], columns: dict[str, pl.Series]
) -> tuple[bool, dict[str, str | None]]:
    def unit(title: str) -> str:
        cells = columns[title]
        own = is_duration(cells) or (
            cells.dtype == pl.String and cells.str.contains("[0-9] ?[a-z]+$|:").any()
        )
        small = (numbers[title] % 1 > 0).any() and (numbers[title].quantile(0.5) or 0) < 5
        return f"1 {_unit_in(title) or ('s' if own or small else 'ms')}"

    timed = [
        title
        for title in numbers
        if not _has(title, _COUNTS) and _words(title)[-2:] != ["response", "size"]
    ]
    for words in (_SIZE, _RESPONSE):
        if named := [title for title in timed if _has(title, words)]:
            title = min(named, key=lambda each: _rank(each, words))
            return words is _RESPONSE, {title: unit(title)}
    if counts := [title for title in numbers if _has(title, _COUNTS)]:
        first = min(_rank(title, _COUNTS) for title in counts)
        return False, {title: None for title in counts if _rank(title, _COUNTS) == first}
    title = max(numbers, key=lambda each: (_unit_in(each) is not None, numbers[each].n_unique()))
    return False, {title: unit(title) if _unit_in(title) else None}


def _class_column(columns: dict[str, pl.Series], numbers: dict[str, pl.Series]) -> str | None:
    def fits(title: str) -> bool:
        cells, named = columns[title], _has(title, _CLASS)
        if cells.dtype in (pl.Boolean, pl.Duration) or _blanks(cells) > 0.1 * len(cells):
            return False
        count = cells.n_unique()
        is_flag = cells.cast(pl.String).str.to_lowercase().is_in(["true", "false", "-"]).all()
        return (named or (count > 1 and title not in numbers and not is_flag)) and count <= min(
            max(30, len(cells) / 5), 200
        )

    def rank(title: str) -> tuple[bool, int, int]:
        return columns[title].n_unique() == 1, _rank(title, _CLASS), columns[title].n_unique()

    return min(filter(fits, columns), key=rank, default=None)
