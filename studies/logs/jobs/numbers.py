"""Numbers as people and spreadsheets write them."""

from datetime import datetime

import polars as pl

from ...files.quantities import UNITS
from ..containers.sheet import Sheet
from ..faults import AmbiguityError
from ..titles import UNIT_WORDS

_DAY_ZERO = datetime(1899, 12, 31)
_UNITS = UNITS | {word: UNITS[unit] for word, unit in UNIT_WORDS.items()}
_UNIT = "|".join(sorted(_UNITS, key=len, reverse=True))
# Days, hours, minutes and seconds, as in 1-03:06:22 or "1 day, 3:06:22"; and 1m30.5s or PT1M30.5S.
_CLOCK = r"^(?:(?:(\d+)(?:[-.]| days?,? ))?(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)$"
_PARTS = r"(?i)^p?(?:(\d+)d ?)?t?(?:(\d+)h ?)?(?:(\d+)m ?)?(?:([\d.]+)s)?$"
_THOUSANDS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_SHOWS = {  # forms that can be read in one way only
    ".": r"^[-+]?(\d*\.\d+([eE][-+]?\d+)?|\d{1,3}(,\d{2,3})*,\d{3}\.\d+|\d{1,3}(,\d{2,3})+,\d{3})$",
    ",": r"^[-+]?(\d*,\d+([eE][-+]?\d+)?|\d{1,3}(\.\d{3})+,\d+|\d{1,3}(\.\d{3}){2,})$",
}


def _bare(cells: pl.Series) -> pl.Series:
    """Without a unit, Excel's quoting, or the marks that only ever group thousands."""
    text = cells.str.replace(r"^(?:'|=\")(.*?)\"?$", "$1").str.replace("\N{MINUS SIGN}", "-")
    text = text.str.replace(rf"(?i)\s*({_UNIT})$", "")
    return text.str.replace_all(r"[\s'\x{2019}_](\d{3})", "$1")


def _shown_mark(bare: pl.Series) -> str | None:
    clear = bare.filter(~bare.str.contains(_THOUSANDS))
    counts = {mark: clear.str.contains(pattern).sum() for mark, pattern in _SHOWS.items()}
    return max(counts, key=lambda mark: counts[mark]) if any(counts.values()) else None


def decimal_mark(cells: pl.Series, sheet: Sheet, title: str) -> str:
    """From the column itself, or its neighbours, or the habits that go with the separator."""
    bare = _bare(cells)
    if mark := _shown_mark(bare):
        return mark
    if (unclear := bare.filter(bare.str.contains(_THOUSANDS))).is_empty():
        return "."
    written = "." if "." in unclear[0] else ","
    other = {".": ",", ",": "."}[written]
    usual = "," if sheet.separator == ";" else "."
    # Many whole numbers beside them show that the marks group thousands.
    whole = bare.filter(bare.str.contains(r"^\d+$"))
    if len(unclear) >= 5 and len(whole) >= 10 and (whole.str.len_chars() <= 3).all():
        if written != usual:
            return other
        if len(whole) > len(unclear) and sheet.separator in (";", "\t"):
            raise _unclear(title, unclear[0], other)
    if written == usual:
        return usual
    neighbours = [each for each in sheet.sample if each.dtype == pl.String]
    if mark := _shown_mark(_bare(pl.concat(neighbours).str.strip_chars())):
        return mark
    raise _unclear(title, unclear[0], ".")


def _unclear(title: str, example: str, guess: str) -> AmbiguityError:
    return AmbiguityError(
        f"{title!r} has numbers like {example}, in which the separator could be a decimal mark or "
        'could group thousands. Set decimal = "." or decimal = "," to name the decimal mark.',
        "decimal",
        guess,
    )


def is_plain(cells: pl.Series, sheet: Sheet, decimal: str | None) -> bool:
    """Whether whatever reads as a float means that float."""
    if decimal == "," or (decimal is None and sheet.separator == ";"):
        return not cells.str.contains(".", literal=True).any()
    return True


def as_plain_text(cells: pl.Series, decimal: str) -> pl.Series:
    """With a point and no grouping; null where the marks are misplaced."""
    group, point = (",", r"\.") if decimal == "." else (r"\.", ",")
    bare = _bare(cells)
    valid = rf"^[-+]?(\d*|\d{{1,3}}({group}\d{{2,3}})*{group}\d{{3}})({point}\d*)?([eE][-+]?\d+)?$"
    return (
        bare.set(~bare.str.contains(valid).fill_null(False), None)
        .str.replace_all(group, "")
        .str.replace(point, ".")
    )


def is_duration(cells: pl.Series) -> bool:
    """A workbook's hh:mm:ss is read as a moment on its day 0."""
    if cells.dtype == pl.Datetime:
        return (cells.dt.year() <= 1900).sum() * 2 > cells.count()
    return cells.dtype in (pl.Duration, pl.Time)


def amounts(
    cells: pl.Series, unit: float, sheet: Sheet, title: str, decimal: str | None
) -> pl.Series:
    """Seconds; null where there is no number. A cell with a unit of its own stands as it is."""
    if is_duration(cells):
        if cells.dtype == pl.Datetime:
            cells = cells.dt.replace_time_zone(None) - _DAY_ZERO
        ticks = {"ms": 1e-3, "us": 1e-6}.get(getattr(cells.dtype, "time_unit", ""), 1e-9)
        return cells.to_physical() * ticks
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64) * unit
    cells = cells.cast(pl.String)
    numbers = cells.cast(pl.Float64, strict=False)
    if (
        is_plain(cells, sheet, decimal)
        and (cells.filter(numbers.is_null()).fill_null("") == "").all()
    ):
        return numbers * unit
    plain = as_plain_text(cells, decimal or decimal_mark(cells, sheet, title))
    suffix = cells.str.to_lowercase().str.extract(rf"[\d.,]\s*({_UNIT})$")
    units = suffix.replace_strict(_UNITS, default=unit, return_dtype=pl.Float64).fill_null(unit)
    seconds = plain.cast(pl.Float64, strict=False) * units
    for pattern in (_CLOCK, _PARTS):
        groups = (
            cells.str.extract_groups(pattern)
            .struct.unnest()
            .select(pl.all().str.replace(",", ".").cast(pl.Float64, strict=False))
        )
        parts = [pl.nth(index) * scale for index, scale in enumerate((86_400, 3600, 60, 1))]
        total = pl.when(pl.any_horizontal(pl.all().is_not_null())).then(pl.sum_horizontal(parts))
        seconds = seconds.fill_null(groups.select(total).to_series())
    return seconds
