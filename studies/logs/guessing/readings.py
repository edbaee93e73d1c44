"""Choose among the ways to read a job's times, where the titles or the format leave several."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ...files.quantities import parse_duration
from ...files.schema import LENGTH_KEYS, TIME_KEYS, LogTable
from ..containers.sheet import Sheet
from ..faults import AmbiguityError
from ..jobs.file_jobs import FileJobs, jobs_in
from . import clock
from .columns import LADDER
from .guess import UNIT_DOUBT, Guess
from .roles import UnknownUnit

Times = dict[str, Any]
"""The keys of a log's table that give a job's times."""

_UNITS = ("ms", "s", "us", "ns")  # the likeliest first

Result = TypeVar("Result")


def table_of(keys: Mapping[str, Any]) -> LogTable:
    """A log's table, for a file that is open already."""
    return LogTable.model_validate({"path": "-", **keys})


def titles_of(times: Times) -> list[str]:
    """The columns that the keys name, a length's last."""
    values = [times[key] for key in (*TIME_KEYS, *LENGTH_KEYS) if key in times]
    return [title for each in values for title in ([each] if isinstance(each, str) else each)]


def settling(attempt: Callable[[], Result], guess: Guess) -> Result:
    """Repeat the `attempt`, taking the likelier side whenever the log can be read in two ways."""
    while True:
        try:
            return attempt()
        except AmbiguityError as error:
            if error.key in guess.keys:
                raise
            guess.keys[error.key] = error.guess
            guess.doubts[error.key] = "the log can be read either way"


def alternatives(times: Times, usual_mark: str) -> Iterator[Times]:
    """The keys with each unit, and each meaning of the time, that they leave open."""
    lengths = {key: times[key] for key in LENGTH_KEYS if key in times}
    moments = {key: value for key, value in times.items() if key not in lengths}
    marks: list[Times] = [{}]
    if not {"time_marks", "started", "finished"} & set(times):
        marks = [{"time_marks": each} for each in dict.fromkeys([usual_mark, "start", "end"])]
    unknown = {u for each in lengths.values() for u in each.values() if isinstance(u, UnknownUnit)}
    for unit in _UNITS if unknown else _UNITS[:1]:
        rungs = {each: LADDER.index(unit) + each.steps for each in unknown}
        if not all(0 <= rung < len(LADDER) for rung in rungs.values()):
            continue
        units = {each: f"1 {LADDER[rung]}" for each, rung in rungs.items()}
        known = {
            key: {title: units.get(own, own) for title, own in each.items()}
            for key, each in lengths.items()
        }
        for mark in marks:
            yield moments | mark | known


def best_reading(
    sheet: Sheet, keys: Mapping[str, Any], readings: Sequence[Times], guess: Guess, as_written: bool
) -> int:
    """The position of the reading that the data bear out. What they leave open becomes a doubt.

    The readings name the same columns, and `keys` pick the rows. `as_written` is that of
    `clock.choose`.
    """
    if len(readings) == 1:
        return 0
    first = readings[0]
    # Read as plain seconds, the columns give the stamps and the bare numbers in the rows' order.
    bare = {"time": first.get("time") or first.get("started"), "max_skipped": 1}
    bare["size"] = dict.fromkeys(first[_longest(first)], "1 s")
    if "time_unit" in first:
        bare["time_unit"] = first["time_unit"]

    def attempt() -> FileJobs:
        return jobs_in(sheet, Path(), table_of({**keys, **guess.keys, **bare}), guess.matches)

    jobs = settling(attempt, guess)
    assert jobs.timing.sizes is not None
    options = [clock.Option(_unit(each), each.get("time_marks") == "end") for each in readings]
    data = (jobs.timing.stamps, jobs.timing.sizes, jobs.classes.positions)
    choice = clock.choose(*data, options, as_written)
    chosen = readings[choice.position]
    if choice.unit_in_doubt:
        earlier = guess.doubts.get(key := _longest(chosen))
        guess.doubts[key] = f"{earlier}; and check its unit" if earlier else UNIT_DOUBT
    if choice.marks_in_doubt:
        is_end = chosen.get("time_marks") == "end"
        other, verb = ("start", "arrived") if is_end else ("end", "ended")
        guess.doubts["time_marks"] = f'or "{other}", if the time is when a job {verb}'
    return choice.position


def _longest(times: Times) -> str:
    """The key of the length that covers most of a job's time."""
    return next(key for key in reversed(LENGTH_KEYS) if key in times)


def _unit(times: Times) -> float:
    return parse_duration(next(iter(times[_longest(times)].values())))
