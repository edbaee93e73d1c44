"""Which columns of an unknown log hold moments, and which hold numbers that could be lengths."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from ....models import InputError
from ....models.support.arrays import Floats
from ...files.quantities import UNITS
from ...files.schema import LogTable
from .. import titles
from ..containers.sheet import OURS, PASSED, UNREAD, Sheet
from ..jobs.numbers import amounts, is_duration
from ..jobs.rows import NO_VALUE
from ..jobs.times import is_run_together, joined, ticks_of

_DATE = r"^\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}$"
_TIME_OF_DAY = r"^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[APap][Mm])?$"
_FEWEST_TO_JUDGE = 20

LADDER = ("ns", "us", "ms", "s")
"""The units that a log may use without saying so. Each is a thousand of the one before."""


class Columns:
    """The first rows of a log, by title.

    `moments` are in seconds, and `numbers` in each column's own unit; both are NaN where a cell is
    unreadable. `pairs` has, for a column of times of day, the column of dates that goes with it.
    """

    def __init__(self, whole: Sheet) -> None:
        ours = [pl.col(str(whole.titles.index(t))) for t in (PASSED, UNREAD) if t in whole.titles]
        rows = whole.sample.filter(~whole.is_blank, *(each.is_null() for each in ours))
        self._sheet = sheet = replace(whole, frame=rows.lazy())
        self.cells = {
            title.strip(): sheet.cells(at)
            for at, title in enumerate(sheet.titles)
            if title.strip() and sheet.titles.count(title) == 1 and _is_a_field(title)
        }
        self.numbers: dict[str, Floats] = {}
        self.moments: dict[str, Floats] = {}
        self.pairs = self._date_and_time()
        for title, cells in self.cells.items():
            if title in self.pairs:
                cells = joined(self.cells[self.pairs[title]], cells)
            numbers = self._as_numbers(cells)
            if title in self.pairs.values():
                continue
            if (moments := self._as_moments(title, cells, numbers)) is not None:
                self.moments[title] = moments
            elif numbers is not None:
                self.numbers[title] = numbers

    def has_own_unit(self, title: str) -> bool:
        """Whether its cells say their unit, as 12ms and 0:01:30 do."""
        cells = self.cells[title]
        if cells.dtype != pl.String:
            return is_duration(cells)
        return 2 * cells.str.contains("(?i)[0-9] ?[a-zµ]+$|:").sum() > filled_count(cells)

    def unit(self, title: str) -> str | None:
        """That of its numbers, if the title or the cells give one."""
        return titles.unit_in(title) or ("s" if self.has_own_unit(title) else None)

    def is_not_a_length(self, title: str) -> bool:
        """Whether its numbers count up, or follow a count of bytes, as no duration does."""
        known = ~np.isnan(self.numbers[title])
        values = self.numbers[title][known]
        if 2 * (values >= 0).sum() <= values.size or not (values > 0).any():
            return True
        if values.size < _FEWEST_TO_JUDGE or self.has_own_unit(title):
            return False
        if np.ptp(values) > 0 and (np.diff(values) >= 0).mean() > 0.98:
            # A log may have been sorted by its durations, but then their title says what they are.
            if not titles.has(title, (*titles.WAIT, *titles.SIZE, *titles.RESPONSE)):
                return np.unique(values).size >= _FEWEST_TO_JUDGE / 2
            if not (values % 1).any():
                return np.unique(values).size > values.size / 2
        sizes = [each[known] for t, each in self.numbers.items() if titles.has(t, ("bytes",))]
        return not titles.unit_in(title) and any(_follows(values, each) for each in sizes)

    def is_a_limit(self, title: str) -> bool:
        """Whether it holds whole minutes, as people ask for them, beside a measured length."""

        def is_round(each: str) -> bool:
            seconds = self.numbers[each] * UNITS[self.unit(each) or "s"]
            return bool(np.mean(seconds[seconds > 0] % 60 == 0) > 0.95)

        timed = [
            each
            for each, numbers in self.numbers.items()
            if titles.has(each, (*titles.SIZE, *titles.RESPONSE))
            and UNITS[self.unit(each) or "s"] < 60
            and (numbers > 0).sum() >= _FEWEST_TO_JUDGE
        ]
        return title in timed and is_round(title) and not all(map(is_round, timed))

    def _date_and_time(self) -> dict[str, str]:
        def mostly(cells: pl.Series, expression: str) -> bool:
            return 2 * cells.cast(pl.String).str.contains(expression).sum() > len(cells)

        def is_date(cells: pl.Series) -> bool:
            if cells.dtype == pl.Datetime and not is_duration(cells):
                return bool((cells.dt.truncate("1d") == cells).all())
            return mostly(cells, _DATE)

        def is_time_of_day(cells: pl.Series) -> bool:
            return is_duration(cells) if cells.dtype.is_temporal() else mostly(cells, _TIME_OF_DAY)

        usable = {t: cells for t, cells in self.cells.items() if cells.dtype != pl.Duration}
        order, pairs = list(usable), {}
        for date in (title for title, cells in usable.items() if is_date(cells)):
            nearest = sorted(order, key=lambda t: abs(order.index(t) - order.index(date) - 0.1))
            named = (t for t in nearest if titles.has(t, ("time", "clock", "column")))
            if time := next((t for t in named if t not in pairs and is_time_of_day(usable[t])), ""):
                pairs[time] = date
        return pairs

    def _as_numbers(self, cells: pl.Series) -> Floats | None:
        if cells.dtype in (pl.Boolean, pl.Date, pl.Datetime, pl.Null) and not is_duration(cells):
            return None
        tries = [_finite(amounts(cells, 1, self._sheet, "", mark).to_numpy()) for mark in ".,"]
        best = max(tries, key=lambda each: np.isfinite(each).sum())
        return best if 2 * np.isfinite(best).sum() > filled_count(cells) > 0 else None

    def _as_moments(self, title: str, cells: pl.Series, numbers: Floats | None) -> Floats | None:
        """Dates and times, or numbers that are as large and as close together as epoch times."""
        is_clock = titles.has(title, (*titles.ARRIVAL, *titles.START, *titles.END, "timestamp"))
        is_clock |= titles.words_of(title) in (["time"], ["at"], ["when"])
        is_clock &= not titles.has(title, titles.LIMIT) or titles.has(title, ("at",))
        is_text_clock = is_clock and cells.dtype == pl.String and self.has_own_unit(title)
        if numbers is not None and not is_run_together(cells) and not is_text_clock:
            low, high = np.nanquantile(numbers, [0.05, 0.95], method="nearest")
            fits = (each for each in (1, 1e3, 1e6, 1e9) if 1e9 * each < low <= high < 3e9 * each)
            scale = None if titles.has(title, ("id", "bytes")) else next(fits, None)
            return numbers / scale if scale else None
        if cells.dtype == pl.String and not cells.str.contains(r"[0-9]{6}|[0-9][:./-]\w").any():
            return None  # "200 OK" is not two o'clock
        for order in ("dmy", "mdy"):
            keys = {"path": "-", "decimal": ".", "date_order": order, "time_zone": "UTC"}
            with suppress(InputError, pl.exceptions.PolarsError):
                ticks, unit = ticks_of(cells, self._sheet, LogTable.model_validate(keys), title)
                if unit and 4 * ticks.count() > 3 * filled_count(cells):
                    return _finite(ticks.cast(pl.Float64).to_numpy() * unit)
        return None


def filled_count(cells: pl.Series) -> int:
    """How many cells have a value."""
    if cells.dtype != pl.String:
        return cells.count()
    return len(cells) - int(cells.fill_null("").str.to_lowercase().is_in(NO_VALUE).sum())


def unit_spanning(numbers: Floats, seconds: Floats) -> str | None:
    """The unit in which the numbers are those lengths, in nearly every row that has both."""
    known = ~np.isnan(numbers + seconds)
    numbers, seconds = numbers[known], seconds[known]
    for unit in LADDER if seconds.any() else ():
        if np.abs(numbers * UNITS[unit] - seconds).sum() < 0.03 * seconds.sum():
            return unit
    return None


def _finite(numbers: Floats) -> Floats:
    """A cell such as "inf" counts as missing."""
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _is_a_field(title: str) -> bool:
    """The first entry of a nested list says nothing of the record as a whole."""
    return title not in OURS and ".0." not in title


def _follows(values: Floats, sizes: Floats) -> bool:
    """Whether the values are the sizes plus a nearly fixed amount, such as that of the headers."""
    known = ~np.isnan(sizes)
    if known.sum() < _FEWEST_TO_JUDGE:
        return False
    gaps = (values - sizes)[known]
    return bool(
        np.ptp(np.quantile(gaps, [0.1, 0.9])) < 0.1 * np.ptp(np.quantile(values, [0.1, 0.9]))
    )
