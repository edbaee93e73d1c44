"""Time zones: whether a log gives them, and the hour that comes twice when summer time ends."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from ....models import InputError
from ..faults import AmbiguityError

_QUARTER_HOUR = 900 * 10**9
_AFTER_THE_CLOCK = r"\d:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[ap]\.?m\b\.?)?(?!\d|:)(.*)"


class Zone(NamedTuple):
    """How a column writes its times: `mark` is the offset in seconds, or a zone's name, or ""."""

    title: str
    example: str
    mark: int | str


def zone_of(title: str, cell: str) -> Zone | None:
    """By one of the column's cells; `None` if that has no time of day, as a number has not."""
    if not (end := re.search(_AFTER_THE_CLOCK, cell.lower())):
        return None
    mark: int | str = "".join(re.findall("[a-z]+", end[1])[:1])
    if offset := re.search(r"([+-])(\d\d?):?(\d\d)?(?!\d)", end[1]):
        mark = int(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    return Zone(title, cell.strip()[:60], 0 if mark in ("z", "utc", "gmt") else mark)


def require_one_clock(columns: Sequence[tuple[str, Zone, bool]]) -> None:
    """Each column comes with its file's name, and whether the study gives it a `time_zone`."""
    placed = [each for each in columns if each[2] or isinstance(each[1].mark, int)]
    local = {
        each[1].mark: each for each in columns if not each[2] and isinstance(each[1].mark, str)
    }
    if local and len(examples := [*local.values(), *placed[:1]]) > 1:
        (file, zone, _), (other_file, other, _) = examples[:2]
        raise AmbiguityError(
            f"{file}: the logs mix zones. Here {zone.title!r} is {zone.example!r}, which does not "
            f"give its offset, while in {other_file} {other.title!r} is {other.example!r}. Set "
            'time_zone under [[logs]], such as time_zone = "Europe/Paris" or "UTC".',
            "time_zone",
            "UTC",
        )


def placed(
    ticks: pl.Series, zone: str | None, which: Literal["earliest", "latest"] = "earliest"
) -> pl.Series:
    """From nanoseconds on a wall clock in that zone. `which` is for an hour that comes twice."""
    if zone is None:
        return ticks
    try:
        local = ticks.cast(pl.Datetime("ns")).dt.replace_time_zone(
            zone, ambiguous=which, non_existent="null"
        )
    except pl.exceptions.PolarsError:
        raise InputError(
            f'time_zone {zone!r} is unknown. Use a name such as "Europe/Paris".'
        ) from None
    return local.dt.epoch("ns")


def unfolded(ticks: pl.Series, zone: str, earlier: pl.Series | None) -> tuple[pl.Series, bool]:
    """Times that were `placed` in the first of two like hours, moved to the second where due.

    That shows in the same job's `earlier` moment, or else in the order of the rows. The flag says
    that the order does not show it.
    """
    quarters = (ticks // _QUARTER_HOUR * _QUARTER_HOUR).drop_nulls().unique()
    wall = quarters.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    repeats = placed(wall.dt.replace_time_zone(None).dt.epoch("ns"), zone, "latest") - quarters
    if not (repeats > 0).any():
        return ticks, False
    twice, length = quarters.filter(repeats > 0), int(repeats.drop_nulls().to_numpy().max())
    is_twice = (ticks // _QUARTER_HOUR).is_in((twice // _QUARTER_HOUR).to_list()).fill_null(False)
    rows, is_unclear = np.flatnonzero(is_twice.to_numpy()), False
    if earlier is not None:
        is_second = (ticks < earlier - 10**9).fill_null(False).to_numpy()[rows]
    else:
        is_second, values = np.zeros(rows.size, bool), ticks.gather(rows).to_numpy()
        years = values // (365 * 96 * _QUARTER_HOUR)
        for own in (years == year for year in np.unique(years)):
            found = _second_pass(values[own], length, ticks)
            is_second[own] = False if found is None else found
            is_unclear |= found is None
    shifts = np.zeros(len(ticks), np.int64)
    shifts[rows[is_second]] = length
    return ticks + pl.Series(shifts), is_unclear


def _second_pass(times: np.ndarray, length: int, every: pl.Series) -> np.ndarray | None:
    """Which of the hour's `times`, in the order of their rows, are of its second pass."""
    passes = np.cumsum(np.rint(np.diff(times, prepend=times[0]) / -length))
    falls = np.count_nonzero(np.abs(np.diff(passes)))
    if np.ptp(passes) == 1 and falls <= max(3, times.size / 10):
        return passes > passes.min()
    if falls:
        return None
    # There is one pass only, if the file ends or begins within the hour.
    has_before, has_after = (every < times.min()).any(), (every > times.max()).any()
    if has_before and has_after:
        return None if times.size >= 20 else np.zeros(times.size, bool)
    return np.full(times.size, has_after)
