"""Times as logs write them. Each function gives null for a cell that it cannot read."""

import calendar
import re
import time
from datetime import date

import numpy as np
import polars as pl

from ....models import InputError
from ...files.schema import LogTable
from ..containers.sheet import Sheet
from ..faults import AmbiguityError
from .numbers import as_plain_text, decimal_mark, is_plain
from .zones import placed

NANOSECOND = 1e-9
_DAY = 86_400 * 10**9
_MONTH_NAMES = re.findall("...", "janfebmaraprmayjunjulaugsepoctnovdec")
_MONTHS = {name: str(number) for number, name in enumerate(_MONTH_NAMES, start=1)}
_ISO = r"^(19|20|21)\d\d-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:?\d\d)?$"
_ACCESS_TIME = r"\d\d/[A-Z][a-z]{2}/20\d\d:\d\d:\d\d:\d\d(\.\d{3})?( [+-]\d{4})?"
# As 20260314093000, with or without milliseconds. No epoch time of our age has so many digits.
_RUN_TOGETHER = r"^(20\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d[0-6]\d)(?:\.?(\d{3})|\.0)?$"
_CLOCK = (
    r"(?<hour>\d\d?)[:.]?(?<minute>\d\d)(?:[:.]?(?<second>\d\d)(?:[.,:](?<fraction>\d+))?)?"
    r"\s*(?<half>[ap]\.?m\.?)?\s*(?<zone>[a-z]{1,5})?\s*"
    r"(?:(?<sign>[+-])(?<hours>\d\d?):?(?<minutes>\d\d)?)?(?: ?\(?[a-z]{3,5}\)?|\[[\w/+-]+\])?"
)
_DATES = (
    r"(?<y>\d{4})[-/.](?<a>\d\d?)[-/.](?<b>\d\d?)",
    r"(?<y>\d{4})(?<a>\d\d)(?<b>\d\d)",
    r"(?<b>\d\d?)[-/. ]+(?<a>[a-z]{3})[a-z]*[-/., ]+(?<y>\d{4}|\d\d)",
    r"(?<a>[a-z]{3})[a-z]*\.? +(?<b>\d\d?),? (?<y>\d{4})",
    r"(?<b>\d\d?)\.(?<a>\d\d?)\.(?<y>\d{4}|\d\d)",
    r"(?<first>\d\d?)[-/](?<next>\d\d?)[-/](?<y>\d{4}|\d\d)",
)
# As ctime and syslog write them: the year comes after the time of day, or not at all.
_DAYS_OF_A_YEAR = (r"(?<a>[a-z]{3}) (?<b>\d\d?)", r"(?<b>\d\d?) (?<a>[a-z]{3})")
_CLOCK_AND_YEAR = _CLOCK.replace("[:.]?", ":", 1) + r"(?: (?<y>\d{4}))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"


def quick_ticks(example: str, column: pl.Expr) -> tuple[pl.Expr, float | None] | None:
    """The ticks and their unit, if `example` is ISO 8601, an access log's time or whole."""
    if match := re.fullmatch(_ACCESS_TIME, example):
        layout = f"%d/%b/%Y:%H:%M:%S{'%.3f' if match[1] else ''}{' %z' if match[2] else ''}"
        times = column.str.to_datetime(layout, time_unit="ms", strict=False, cache=False)
        ticks = times.to_physical()
        return pl.when(ticks.is_between(0, 7 * 10**12)).then(ticks * 10**6), NANOSECOND
    if re.fullmatch(r"[0-9]+", example) and not re.match(_RUN_TOGETHER, example):
        return column.cast(pl.Int64, strict=False), None
    if not (match := re.match(_ISO, example)):
        return None
    digits, zone = len(match[3] or ".") - 1, match[4] or ""
    fraction = {0: "", 3: "%.3f", 6: "%.6f", 9: "%.9f"}.get(digits, "%.f")
    layout = f"%Y-%m-%d{match[2]}%H:%M:%S{fraction}{zone if len(zone) < 2 else '%#z'}"
    unit, per_second = ("us", 10**6) if digits <= 6 else ("ns", 10**9)
    times = column.str.to_datetime(layout, time_unit=unit, strict=False, cache=False)
    ticks = times.to_physical()
    in_range = ticks.is_between(-2 * 10**9 * per_second, 7 * 10**9 * per_second)
    return pl.when(in_range).then(ticks * (10**9 // per_second)), NANOSECOND


def is_run_together(cells: pl.Series) -> bool:
    if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
        return False
    head = cells.head(200).cast(pl.String)
    return 2 * head.str.contains(_RUN_TOGETHER).sum() > (head != "").sum()


def ticks_of(
    cells: pl.Series, sheet: Sheet, table: LogTable, title: str, near: float | None = None
) -> tuple[pl.Series, float | None]:
    """Nanoseconds since 1970; or the column's own numbers, with no unit.

    Dates without a year get the one that puts them closest to `near`, in seconds since 1970.
    """
    if not table.time_unit and is_run_together(cells):
        cells = cells.cast(pl.String).str.replace(_RUN_TOGETHER, "${1}T${2}.${3}0")
    if cells.dtype.is_numeric():
        return cells.cast(pl.Int64 if cells.dtype.is_integer() else pl.Float64, strict=False), None
    if cells.dtype == pl.Duration:
        return cells.dt.total_nanoseconds(), NANOSECOND
    if isinstance(cells.dtype, pl.Datetime):
        cells = cells.set(~cells.dt.year().is_between(1899, 2199).fill_null(True), None)
        zone = None if getattr(cells.dtype, "time_zone", None) else table.time_zone
        return placed(cells.dt.epoch("ns"), zone), NANOSECOND
    cells = cells.cast(pl.String)
    filled = cells.filter(cells != "").head(200)
    is_number = filled.str.contains(r"^'?[-+]?[\d\s'_.,]*\d([eE][-+]?\d+)?$")
    if is_number.sum() * 2 > len(filled) and not filled.str.contains(r"^\d+\.\d+\.\d{2,4} ").any():
        return _numbers(cells, sheet, table, title), None
    if len(filled) and not table.time_zone and (quick := quick_ticks(filled[0], pl.first())):
        ticks = cells.to_frame().select(quick[0]).to_series()
        if quick[1] and (cells.filter(ticks.is_null()).fill_null("") == "").all():
            return ticks, NANOSECOND
    return _date_times(cells, table, title, near), NANOSECOND


def joined(dates: pl.Series, clocks: pl.Series) -> pl.Series:
    """A column of dates and one of times of day, as one of text."""
    if dates.dtype.is_temporal():
        dates = dates.dt.to_string("%Y-%m-%d")
    if clocks.dtype.is_temporal():
        clocks = clocks.dt.to_string("%H:%M:%S%.f")
    return dates.cast(pl.String) + " " + clocks.cast(pl.String)


def _numbers(cells: pl.Series, sheet: Sheet, table: LogTable, title: str) -> pl.Series:
    numbers = cells.cast(pl.Float64, strict=False)
    odd = cells.filter(numbers.is_null()).str.contains(r"\d").any()
    if odd or not is_plain(cells, sheet, table.decimal):
        cells = as_plain_text(cells, table.decimal or decimal_mark(cells, sheet, title))
        numbers = cells.cast(pl.Float64, strict=False)
    whole = cells.cast(pl.Int64, strict=False)
    return whole if whole.null_count() == numbers.null_count() else numbers


def _date_times(cells: pl.Series, table: LogTable, title: str, near: float | None) -> pl.Series:
    text = cells.str.to_lowercase().str.strip_chars("[]'").str.replace_all(r"\s+", " ")
    patterns = [rf"^{_WEEKDAY}{day} {_CLOCK_AND_YEAR}$" for day in _DAYS_OF_A_YEAR]
    patterns += [rf"^{_WEEKDAY}{day}(?:t|:|_|,? (?:@ |at )?){_CLOCK}$" for day in _DATES]
    sample = text.gather_every(1 + len(text) // 2000)
    pattern = max([*patterns, f"^{_CLOCK}$"], key=lambda each: sample.str.contains(each).sum())
    parts = text.str.extract_groups(pattern).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    afternoon = 12 * pl.col("half").str.starts_with("p").cast(pl.Int64)  # null without am or pm
    hour = (number("hour") % 12 + afternoon).fill_null(number("hour"))
    second = number("second").fill_null(0)
    nine_digits = pl.col("fraction").fill_null("").str.head(9).str.pad_end(9, "0")
    fraction = nine_digits.cast(pl.Int64, strict=False)
    valid = (number("hour") < 24) & (number("minute") < 60) & (second <= 60)
    clock = pl.when(valid).then(((hour * 60 + number("minute")) * 60 + second) * 10**9 + fraction)
    ticks = parts.select(clock).to_series()
    if "y" in parts.columns:
        if "a" in parts.columns and not parts["y"].count():
            parts = parts.with_columns(y=_years(parts, near))
        ticks += _days(parts, cells, table, title) * _DAY
    elif (span := ticks.drop_nulls().to_numpy()).size and span.max() - span.min() > _DAY / 2:
        raise InputError(f"{title!r} has no dates, and may run past midnight. Add the dates.")
    offset = (number("hours") * 60 + number("minutes").fill_null(0)) * 60 * 10**9
    is_utc = pl.col("zone").is_in(["z", "utc", "gmt"])
    signed = pl.when(pl.col("sign") == "-").then(-offset).otherwise(offset)
    offsets = parts.select(signed.fill_null(pl.when(is_utc).then(0))).to_series()
    local = ticks.is_not_null() & offsets.is_null()
    mixed = parts["zone"].filter(local).n_unique() + (ticks + offsets).is_not_null().any() > 1
    if mixed and not table.time_zone:
        raise AmbiguityError(
            f"{title!r} mixes zones, and {cells.filter(local)[0]!r} does not give its offset. "
            'Set time_zone, such as time_zone = "Europe/Paris" or "UTC".',
            "time_zone",
            "UTC",
        )
    return (ticks - offsets).fill_null(placed(ticks, table.time_zone))


def _years(parts: pl.DataFrame, near: float | None) -> pl.Series:
    """For dates that have none. Without `near`, they are the latest that are not in the future."""
    month = pl.col("a").replace_strict(_MONTHS, default=None).cast(pl.Int64)
    days = parts.select(100 * month + pl.col("b").cast(pl.Int64, strict=False)).to_series()
    seen = np.sort(days.drop_nulls().unique().to_numpy())  # 3 March is 303
    if not seen.size:
        return parts["y"]
    # The log starts after the longest part of the year in which it has no rows.
    first = int(seen[np.diff(seen, prepend=seen[-1] - 1200).argmax()])
    has_leap_day = 229 in seen
    skips_leap_day = 228 in seen and 301 in seen and not has_leap_day
    aim = time.time() / 86_400 - 181 if near is None else near / 86_400

    def misfit(year: int) -> tuple[bool, float]:
        is_leap = calendar.isleap(year + (first > 229))
        start = (date(year, first // 100, 1) - date(1970, 1, 1)).days + first % 100 - 1
        return (skips_leap_day if is_leap else has_leap_day), abs(start - aim)

    return (min(range(1971, 2199), key=misfit) + (days < first).cast(pl.Int64)).cast(pl.String)


def _days(parts: pl.DataFrame, cells: pl.Series, table: LogTable, title: str) -> pl.Series:
    """Since 1970."""
    year = pl.col("y")
    year = pl.when(year.str.len_chars() == 2).then("20" + year).otherwise(year)

    def days(month: pl.Expr, day: pl.Expr) -> pl.Series:
        full = pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False)
        return parts.select(
            pl.when(year.str.contains("^(19|20|21)")).then(full).cast(pl.Int64)
        ).to_series()

    if "first" not in parts.columns:
        return days(pl.col("a").replace(_MONTHS), pl.col("b"))
    readings = {
        "dmy": days(pl.col("next"), pl.col("first")),
        "mdy": days(pl.col("first"), pl.col("next")),
    }
    misses = {order: each.null_count() for order, each in readings.items()}
    differ = (readings["dmy"] != readings["mdy"]).fill_null(False)
    if not table.date_order and len(set(misses.values())) == 1 and differ.any():
        spans = {order: each.drop_nulls().to_numpy() for order, each in readings.items()}
        raise AmbiguityError(
            f"{title!r} has dates like {cells.filter(differ)[0]!r}, which may have the day or "
            'the month first. Set date_order = "dmy" or date_order = "mdy".',
            "date_order",
            min(spans, key=lambda order: spans[order].max() - spans[order].min()),
        )
    return readings[table.date_order or min(misses, key=lambda order: misses[order])]
