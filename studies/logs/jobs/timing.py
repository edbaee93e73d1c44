"""A job's arrival, size and response time, from whichever of its times were logged.

A job arrives, starts and finishes. `wait` lies between the first two moments, `size` between the
last two, and `response` spans both. Any two of those lengths give the third.
"""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import polars as pl

from ....models.logs.backtesting.observed import Logged
from ....models.support.arrays import Flags, Floats, Integers
from ...files.quantities import format_duration
from ...files.schema import LENGTH_KEYS, TIME_KEYS, LogTable
from ...files.values import KeyedError
from ..containers.sheet import by_distinct, plain_title
from ..faults import AmbiguityError
from .numbers import amounts
from .rows import NO_VALUE, Rows
from .times import NANOSECOND, joined, ticks_of
from .zones import Zone, unfolded, zone_of

_BETWEEN = {"wait": ("arrival", "start"), "size": ("start", "end"), "response": ("arrival", "end")}
_MEANINGS = {
    "started": "when a worker took the job, and time is when it arrived",
    "finished": "when the job ended",
    "wait": "how long the job waited for a worker",
    "delay": "how long after time the job was due",
}
# A time from 2001 on is at least this large in each unit, and one before 2286 under ten times it.
_EPOCH_UNITS = ((1e18, 1e-9), (1e15, 1e-6), (1e12, 1e-3))
_SERIAL_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_LARGEST = 1e30
_ROUNDING = 0.002  # seconds by which two lengths, each rounded, may disagree
_CLOCK_SKEW = 0.1  # seconds by which a worker's clock may lag that of whoever sent the job
_MOST_SKEWED = 0.25


@dataclass(frozen=True, eq=False)
class Timing:
    """The kept rows' times, in seconds. Floats cannot hold epoch nanoseconds, hence the `origin`.

    A job arrived at `origin + stamps - leads`. `sizes` or `responses` is `None` if not logged.
    The lost jobs arrived at `origin + lost`, and `lost_places` counts the kept rows above each.
    """

    origin: Fraction
    stamps: Floats
    leads: Floats | float
    sizes: Floats | None
    responses: Floats | None
    lost: Floats
    lost_places: Integers
    zones: tuple[Zone, ...]

    def only(self, served: Flags, lost: Flags) -> "Timing":
        """With only those of its jobs, and of its lost jobs."""
        fields = {key: getattr(self, key) for key in ("stamps", "leads", "sizes", "responses")}
        kept = {key: each[served] for key, each in fields.items() if isinstance(each, np.ndarray)}
        places = np.r_[0, np.cumsum(served)][self.lost_places[lost]]
        return replace(self, **kept, lost=self.lost[lost], lost_places=places)


def moments_of(table: LogTable) -> dict[str, str]:
    """The key that gives each of "arrival", "start" and "end", for those that are given."""
    keys = {"end" if table.time_marks == "end" else "arrival": "time"} if table.time else {}
    if table.started:
        keys["start"] = "started"
    if table.finished:
        keys.setdefault("end", "finished")
    return keys


def logged_in(table: LogTable) -> Logged:
    """What the table's keys tell of each job. Too few or too many raise a `KeyedError`."""
    moments = moments_of(table)
    if not moments:
        raise KeyedError("time", "Add it: the column of arrival times. Or give a format.")
    if table.finished and moments["end"] != "finished":
        raise KeyedError("finished", 'With time_marks = "end", time gives that too; remove one.')
    _require_own_columns(table)
    given = {key for key in LENGTH_KEYS if getattr(table, key)}
    implied = {key for key, ends in _BETWEEN.items() if set(ends) <= set(moments)}
    known = given | implied
    if given and (given & implied or len(known) == len(LENGTH_KEYS)):
        raise KeyedError(
            min(given & implied or given),
            "It can already be worked out from the other keys. Keep one time and any two of wait, "
            "size and response; or time, started and finished.",
        )
    if len(known) >= 2:
        return "waits"
    if known == {"size"}:
        return "sizes"
    if known == {"response"} and set(moments) != {"start"}:
        return "responses"
    raise KeyedError(
        "",
        'Give either size = { COLUMN = "1 ms" }, or response for response times, or finished. Add '
        "wait or started if the log shows how long jobs waited.",
    )


def _require_own_columns(table: LogTable) -> None:
    """Two keys that read the same cells make every wait, or every size, come out as 0."""
    keys = [key for key in ("time", "size", "response", *_MEANINGS) if getattr(table, key)]
    for first, second in itertools.combinations(keys, 2):
        one, other = (set(map(plain_title, getattr(table, key))) for key in (first, second))
        if second in _MEANINGS and one == other:
            raise KeyedError(
                second,
                f"{first} names the same column. Give each key its own: {second} is "
                f"{_MEANINGS[second]}. If the log has no such column, remove {second}.",
            )


def columns_of(table: LogTable) -> list[str]:
    """The titles that the table's times and lengths are read from."""
    return [
        title for key in (*TIME_KEYS, *LENGTH_KEYS, "delay") for title in getattr(table, key) or ()
    ]


class TimingReader:
    """Parses the columns, and drops from `rows` those that it cannot use.

    `ready` has columns that are parsed already, by position, with their units. `near` is a time of
    the file before, in seconds since 1970, for dates that have no year.
    """

    def __init__(
        self, rows: Rows, ready: dict[int, tuple[pl.Series, float | None]], near: float | None
    ) -> None:
        table = rows.table
        self._sheet, self._table, self._rows = rows.sheet, table, rows
        self._ready, self._near = ready, near
        self._keys = moments_of(table)
        self._zones: list[Zone] = []
        self._unstarted = np.zeros_like(rows.kept)
        self._lost_lengths: dict[str, Floats] = {}
        self.warnings: list[str] = []
        self._moments: dict[str, tuple[pl.Series, float]] = {}
        for moment, key in self._keys.items():
            self._moments[moment] = self._ticks(key)
        if table.delay and "arrival" in self._moments:
            self._postpone_arrivals(table.delay)
        self.lengths = {key: self._length(key) for key in LENGTH_KEYS if getattr(table, key)}
        self._derive_lengths()

    def timing(self) -> Timing:
        """For the rows that are still kept, and those that are lost."""
        kept, lost = self._rows.kept, self._rows.lost
        lengths = {key: each if kept.all() else each[kept] for key, each in self.lengths.items()}
        ticks, unit = next(iter(self._moments.values()))
        values, lost_values = ticks.filter(kept).to_numpy(), ticks.filter(lost).to_numpy()
        timed = values if values.size else lost_values
        first = timed.min() if timed.size else np.int64(0)
        gaps = values - first if values.dtype.kind == "f" else (values - first).view(np.uint64)
        lost_leads = self._leads({key: each[lost] for key, each in self._lost_lengths.items()})
        return Timing(
            origin=Fraction(first.item()) * Fraction(str(unit)),
            stamps=gaps * unit,
            leads=self._leads(lengths),
            sizes=lengths.get("size"),
            responses=lengths.get("response"),
            lost=(lost_values - first) * unit - lost_leads,
            lost_places=np.cumsum(kept, dtype=int)[lost] if lost.any() else np.empty(0, int),
            zones=tuple(self._zones),
        )

    def arrivals(self) -> Floats:
        """For every row, in seconds from some fixed time; NaN if it has no time."""
        ticks, unit = next(iter(self._moments.values()))
        return (ticks - ticks.max()).cast(pl.Float64).to_numpy() * unit - self._leads(self.lengths)

    def unfinished(self) -> Flags:
        """The jobs that count as lost only because they have neither a start nor an end."""
        pending = self._unstarted & self._rows.lost
        if "end" in self._moments and pending.any():
            pending &= (self._moments["end"][0].fill_null(0) <= 0).to_numpy()
        return pending

    def postpone(self, seconds: Floats) -> None:
        """Let each row arrive so much later. Its start and end stay."""
        for key in ("wait", "response"):
            self.lengths[key] = self.lengths[key] - seconds
        if "arrival" in self._moments:
            ticks, unit = self._moments["arrival"]
            later = pl.Series(seconds / unit)
            # Whole seconds cannot take a fraction, and floats cannot hold epoch nanoseconds.
            ticks += later.cast(ticks.dtype, strict=False) if unit < 1e-3 else later
            self._moments["arrival"] = (ticks, unit)

    def _leads(self, lengths: dict[str, Floats]) -> Floats | float:
        """How long before the first of its logged moments a job arrived."""
        anchor = next(iter(self._moments))
        if anchor == "arrival":
            return 0.0
        if anchor == "start":
            return lengths.get("wait", 0.0)
        if "response" in lengths:
            return lengths["response"]
        return lengths.get("size", 0.0) + lengths.get("wait", 0.0)

    def _ticks(self, key: str) -> tuple[pl.Series, float]:
        sheet, titles, rows = self._sheet, getattr(self._table, key), self._rows
        *date, position = [sheet.position(key, title) for title in titles]
        if position in self._ready and not date:
            ticks, unit = self._ready.pop(position)
        else:
            cells = sheet.cells(position)
            cells = joined(sheet.cells(date[0]), cells) if date else cells
            if rows.reasons and cells.dtype == pl.String:  # other rows may be in any other form
                cells = cells.set(pl.Series(~(rows.kept | rows.lost)), None)
            cells, spread = by_distinct(cells)
            ticks, unit = ticks_of(cells, sheet, self._table, titles[0], self._near)
            ticks = spread(ticks)
        if unit and ticks.count():
            row = ticks.is_not_null().arg_max() or 0
            self._near = ticks[row] * unit
            if zone := zone_of(titles[-1], self._cell(position, row)):
                self._zones.append(zone)
                if self._table.time_zone and isinstance(zone.mark, str) and unit == NANOSECOND:
                    ticks = self._unfolded(ticks, self._table.time_zone, zone)
        if key == "started" and "arrival" in self._moments:
            self._unstarted = self._never_set(ticks, position)
            rows.lose(self._unstarted)
        return ticks, _checked_unit(rows, ticks, position, key, unit or self._table.time_unit)

    def _cell(self, position: int, row: int) -> str:
        sample = self._sheet.sample
        return str(sample[row, position]) if row < len(sample) else self._sheet.cell(position, row)

    def _unfolded(self, ticks: pl.Series, name: str, zone: Zone) -> pl.Series:
        earlier = [each for each, unit in self._moments.values() if unit == NANOSECOND]
        ticks, is_unclear = unfolded(ticks, name, earlier[-1] if earlier else None)
        if is_unclear:
            self.warnings.append(
                f"{zone.title!r} covers the hour that comes twice when summer time ends, and the "
                "order of the rows does not tell the two apart. All those jobs are put in the "
                "first, which doubles its load. Log offsets or UTC, or keep the rows in the order "
                "in which they were written."
            )
        return ticks

    def _never_set(self, starts: pl.Series, position: int) -> Flags:
        """The kept rows whose start is empty, or is what programs write for a time never set."""
        kept = self._rows.kept
        unset = kept & (starts.fill_null(0) <= 0).to_numpy()
        if unset.any():
            cells = self._sheet.texts(position).fill_null("").str.to_lowercase()
            is_empty = cells.is_in([*NO_VALUE, "nat"]) | cells.str.contains("^000[01]-0[01]-0[01]")
            is_early = (starts < self._moments["arrival"][0]) & (starts >= -1)
            unset &= (is_empty | is_early.fill_null(False)).to_numpy()
        # If no job has a start, it is the wrong column.
        return unset if (kept & ~unset).any() else np.zeros_like(kept)

    def _postpone_arrivals(self, delay: dict[str, float]) -> None:
        ticks, tick = self._moments["arrival"]
        for title, unit in delay.items():
            cells = self._sheet.cells(self._sheet.position("delay", title))
            later = amounts(cells, unit, self._sheet, title, self._table.decimal) / tick
            ticks += later.fill_nan(0).cast(ticks.dtype, strict=False).fill_null(0)
        self._moments["arrival"] = (ticks, tick)

    def _length(self, key: str) -> Floats:
        total = np.zeros(self._rows.kept.size)
        for title, unit in getattr(self._table, key).items():
            position = self._sheet.position(key, title)
            if position in self._ready:
                seconds = self._ready[position][0] * unit
            else:
                cells, spread = by_distinct(self._sheet.cells(position))
                seconds = spread(amounts(cells, unit, self._sheet, title, self._table.decimal))
            expected = "a number of 0 or more, such as 12.5"
            self._rows.require(position, key, seconds.is_between(0, _LARGEST), expected, True)
            np.add(total, seconds.to_numpy(), out=total, where=self._rows.kept)
            if self._rows.lost.any():  # whatever part of its time is known
                known = seconds.fill_nan(0).fill_null(0).clip(0, _LARGEST).to_numpy()
                self._lost_lengths[key] = self._lost_lengths.get(key, 0) + known
        return total

    def _derive_lengths(self) -> None:
        lengths = self.lengths
        for key in ("size", "wait", "response"):
            earlier, later = _BETWEEN[key]
            if earlier in self._moments and later in self._moments and len(lengths) < 2:
                gap = _seconds_between(self._moments[earlier], self._moments[later])
                keys = (self._keys[earlier], self._keys[later])
                lengths[key] = self._not_negative(key, gap, "is before", *keys)
        if len(lengths) < 2:
            return
        if "response" not in lengths:
            lengths["response"] = lengths["wait"] + lengths["size"]
            return
        known, missing = ("wait", "size") if "wait" in lengths else ("size", "wait")
        rest = lengths["response"] - lengths[known]
        lengths[missing] = self._not_negative(missing, rest, "is less than", known, "response")
        lengths["response"] = lengths["wait"] + lengths["size"]

    def _not_negative(
        self, key: str, seconds: Floats, verb: str, first: str, second: str
    ) -> Floats:
        """A length that comes out below 0 is a fault, unless rounding or two clocks explain it."""
        kept = self._rows.kept
        rounding = _ROUNDING if key == "wait" or first in LENGTH_KEYS else 1e-6
        early = kept & (seconds < -rounding)
        if key == "wait" and early.sum() <= _MOST_SKEWED * kept.sum():
            if count := int((early & (seconds >= -_CLOCK_SKEW)).sum()):
                self.warnings.append(
                    f"{count:,} of the jobs seem to start up to {format_duration(_CLOCK_SKEW)} "
                    "before they arrive, as when two clocks differ. Their waits are taken to be 0."
                )
            early &= seconds < -_CLOCK_SKEW
        if early.any():
            row = int(early.argmax())
            self._rows.refuse(
                early,
                f"In row {self._rows.number(row)}, {self._quoted(second, row)} {verb} "
                f"{self._quoted(first, row)}. Check that these keys name the right columns, with "
                "the right units and time zones.",
            )
        return np.maximum(seconds, 0)

    def _quoted(self, key: str, row: int) -> str:
        sheet, titles = self._sheet, getattr(self._table, key) or ()
        cells = [f"{each} = {sheet.cell(sheet.position(key, each), row)[:40]}" for each in titles]
        return f"{key} ({', '.join(cells)})" if cells else f"the {key} that the times give"


def _seconds_between(earlier: tuple[pl.Series, float], later: tuple[pl.Series, float]) -> Floats:
    (first, first_unit), (second, second_unit) = earlier, later
    if first_unit == second_unit:  # whole ticks are subtracted before any is rounded
        gap = (second - first).cast(pl.Float64) * first_unit
    else:
        gap = second.cast(pl.Float64) * second_unit - first.cast(pl.Float64) * first_unit
    return gap.fill_null(0).fill_nan(0).clip(-_LARGEST, _LARGEST).to_numpy()


def _checked_unit(
    rows: Rows, ticks: pl.Series, position: int, key: str, unit: float | None
) -> float:
    """The unit, which for epoch times shows in their size."""
    numbers = ticks.cast(pl.Float64)
    expected = "all times in one form: numbers, or dates such as 2026-03-04T09:30:00Z (ISO 8601)"
    rows.require(position, key, numbers.is_between(-_LARGEST, _LARGEST), expected, True)
    timed = rows.kept if rows.kept.any() else rows.lost & numbers.is_not_null().to_numpy()
    if not timed.any():
        return unit or 1.0
    typical = float(np.median(numbers.to_numpy()[timed][:: 1 + len(ticks) // 100_000]))
    if unit is not None:
        if typical * unit >= 1e9:  # a time that was never set is written as 1970
            rows.require(position, key, numbers >= typical / 10, "a date like the other rows'")
        return unit
    like_days = ticks.dtype.is_float() and _SERIAL_DAYS[0] < typical < _SERIAL_DAYS[1]
    if like_days and np.ptp(numbers.to_numpy()[timed]) < 40:
        raise AmbiguityError(
            f"times like {typical:.5f} may be a spreadsheet's days, or seconds. Set "
            'time_unit = "d" or time_unit = "s".',
            "time_unit",
            "d",
        )
    unit = next((unit for least, unit in _EPOCH_UNITS if typical >= least / 10), 1.0)
    if unit != 1 or typical >= 1e9:
        expected = "an epoch time like the other rows', or set time_unit"
        rows.require(position, key, numbers.is_between(typical / 10, typical * 10), expected)
    return unit
