"""From a file to the keys of its table."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from ....models import InputError
from ...quantities import parse_duration
from ...schema import Layout, LogTable
from ...text import UnusableLogError
from .. import records, titles
from ..faults import AmbiguityError, naming
from ..formats import Probe, Recognised, known_formats, recognise
from ..formats.defaults import lacking, layout_on, with_pattern
from ..hosts import host_column, host_count
from ..jobs import jobs_in
from ..opening import Request, opened
from ..rows import Rows
from ..sheet import OURS, PRESENT, STAMP, Sheet
from ..timing import LENGTH_KEYS, columns_of, logged_in
from . import clock
from .aggregates import require_jobs
from .columns import Columns
from .grouping import choose_classes, class_candidates
from .guess import Guess
from .roles import UNKNOWN_UNIT, guess_times

_UNITS = ("1 ms", "1 s", "1 us", "1 ns")
_LOGGER_TITLES = (STAMP, "level", "lvl", "severity", "msg", "message", "logger")
_BYTES_TO_GUESS_FROM = 8_000_000
_HOW_TO_NAME_FIELDS = r"""The file does not name its fields. Add a header row, or name them for init:

    --log-format 'THE nginx log_format, Apache LogFormat or gunicorn access_log_format'
    --pattern '^(?P<time>\S+) (?P<path>\S+) (?P<duration_ms>\d+)'"""

Result = TypeVar("Result")


class _Reading(NamedTuple):
    """One way to read a job's times, and the known layout that it comes from, if any."""

    times: dict[str, Any]
    known: Recognised | None = None


def guess_keys(path: Path, given: Mapping[str, Any]) -> Guess:
    """For the log at `path`. `given` may have a format, a log_format or a pattern."""
    keys, named = with_pattern(given)
    with naming(path):
        probe = Probe(path)
        found = [layout_on(named, probe, keys)] if named else []
        if not given:
            found = recognise(probe)
        usable = [each for each in found if each.times and not each.layout.refuse]
        usable = [each for each in usable if each.layout.rank == found[0].layout.rank]
        if usable:
            return _of_known(path, given, usable)
        if found and found[0].layout.refuse:
            raise lacking(found[0])
        try:
            return _of_unknown(path, probe, dict(given))
        except UnusableLogError as error:
            if found and found[0].format.add:
                raise lacking(found[0]) from None
            if error.lines or given or not _is_free_text(probe):
                raise
            raise UnusableLogError(error.reason, _HOW_TO_NAME_FIELDS) from None


def _is_free_text(probe: Probe) -> bool:
    """Whether the file has no titles for its fields."""
    sheet = probe.sheet(Layout())
    return sheet is None or any(re.search(r"^column\d|\d\d:\d\d", each) for each in sheet.titles)


def settling(attempt: Callable[[], Result], guess: Guess) -> Result:
    """Repeat the `attempt`, taking the likelier side each time that the log can be read two ways."""
    while True:
        try:
            return attempt()
        except AmbiguityError as error:
            if error.key in guess.keys:
                raise
            guess.keys[error.key] = error.guess
            guess.doubts[error.key] = "the log can be read either way"


def _of_known(path: Path, given: Mapping[str, Any], usable: list[Recognised]) -> Guess:
    first = usable[0]
    readings = [_Reading(times, each) for each in usable for times in each.times]
    readings = [each for each in readings if _titles(each.times) == _titles(readings[0].times)]
    guess = Guess({"name": _stem(path)})
    base = {"format": first.format.name, **first.keys}
    with opened(path, _table(base), Request(), _BYTES_TO_GUESS_FROM) as sheet:
        if "last" in _titles(readings[0].times) and not given:
            _require_a_length(sheet, "last")
        candidates = first.classes or class_candidates(Columns(sheet), _titles(first.times[0]))
        rows = _group(sheet, base | first.times[0], candidates, guess)
        times, known = _settled(sheet, base, readings, guess, as_written=True)
        assert known is not None
        guess.keys = {"format": known.format.name, **given, **times, **guess.keys}
        if "log_format" in given and "format" not in given:
            del guess.keys["format"]
        if known.host and (hosts := host_count(sheet, known.host, rows)) != 1:
            guess.keys["host"] = known.host if hosts else False
    guess.title, guess.note, guess.policy = (
        known.format.title,
        known.layout.note,
        known.layout.policy,
    )
    guess.doubts |= dict.fromkeys(known.layout.guessed, "see the note above")
    return guess


def _of_unknown(path: Path, probe: Probe, given: dict[str, Any]) -> Guess:
    """As a table of records; failing that, by each list that is nested in it."""
    first_error = None
    for base in _ways_to_cut(probe, given):
        try:
            with opened(path, _table(base), Request(), _BYTES_TO_GUESS_FROM) as sheet:
                return _of_columns(sheet, base, Guess({"name": _stem(path)}))
        except InputError as error:
            first_error = first_error or error
    raise first_error or InputError("the file is empty.")


def _ways_to_cut(probe: Probe, given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield given
    with suppress(InputError, UnicodeError):
        if not given and records.is_json(probe.content):
            for nested in records.nested_lists(probe.content, probe.is_cut):
                yield {"records": nested}


def _of_columns(sheet: Sheet, base: dict[str, Any], guess: Guess) -> Guess:
    columns = Columns(sheet)
    if not columns.cells or not len(next(iter(columns.cells.values()))):
        Rows(sheet, _table(base))  # says which line does not match the pattern
    try:
        times = guess_times(columns, guess)
    except UnusableLogError:
        require_jobs(columns, [])
        raise
    lengths = [title for key in LENGTH_KEYS for title in times.get(key, ())]
    require_jobs(columns, lengths or _titles(times))
    candidates = class_candidates(columns, _titles(times))
    base = base | _other_records(sheet, columns, times, candidates, guess)
    readings = list(map(_Reading, _alternatives(times, any(map(sheet.has, _LOGGER_TITLES)))))
    rows = _group(sheet, base | readings[0].times, candidates, guess)
    times = _settled(sheet, base, readings, guess, as_written=False).times
    guess.keys = {**base, **times, **guess.keys}
    if found := host_column(sheet, rows, [*_titles(times), guess.keys.get("class", "")]):
        guess.keys["host"] = found[0]
    guess.columns = [title for title in sheet.titles if title not in OURS and title.strip()]
    return guess


def _other_records(
    sheet: Sheet, columns: Columns, times: dict[str, Any], classes: list[str], guess: Guess
) -> dict[str, Any]:
    """A program's log has records of other kinds, with neither a duration nor a class."""
    title = _titles(times)[-1]
    is_other = (
        columns.cells[title].is_null()
        & pl.DataFrame(columns.cells).select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    )
    if PRESENT not in sheet.titles or not is_other.any():
        return {}
    if classes and columns.cells[classes[0]].filter(is_other).count():
        return {}
    guess.doubts["where"] = "the other records seem to be messages, not jobs"
    return {"where": {title: "*"}}


def _alternatives(times: dict[str, Any], by_a_logger: bool) -> Iterator[dict[str, Any]]:
    """The keys with each unit and each end that the titles leave open, the usual one first."""
    lengths = {key: times[key] for key in LENGTH_KEYS if key in times}
    has_unknown = any(UNKNOWN_UNIT in each.values() for each in lengths.values())
    marks: list[dict[str, str]] = [{}]
    if set(times) & {"time_marks", "started", "finished"} == set():
        # A logger stamps a line as it is written, which is at the end.
        ends = ("end", "start") if by_a_logger and set(lengths) != {"size"} else ("start", "end")
        marks = [{"time_marks": each} for each in ends]
    for unit in _UNITS if has_unknown else _UNITS[:1]:
        known = {
            key: {title: unit if own == UNKNOWN_UNIT else own for title, own in each.items()}
            for key, each in lengths.items()
        }
        for mark in marks:
            yield {key: times[key] for key in times if key not in known} | mark | known


def _settled(
    sheet: Sheet, base: dict[str, Any], readings: list[_Reading], guess: Guess, as_written: bool
) -> _Reading:
    """The reading that the data bear out. What they leave open is added to the guess's doubts."""
    if len(readings) == 1:
        return readings[0]
    times = readings[0].times
    key = next(each for each in reversed(LENGTH_KEYS) if each in times)
    units = [parse_duration(next(iter(_last_length(each.times).values()))) for each in readings]
    anchor = {"time": times.get("time") or times["started"]}
    anchor |= {"time_unit": times["time_unit"]} if "time_unit" in times else {}
    raw = {**base, **anchor, "size": dict.fromkeys(times[key], "1 s"), "max_skipped": 1}
    jobs = settling(lambda: jobs_in(sheet, Path(), _table(raw | guess.keys), guess.matches), guess)
    assert jobs.timing.sizes is not None
    options = [
        clock.Option(unit, each.times.get("time_marks") == "end")
        for unit, each in zip(units, readings, strict=True)
    ]
    stamps, numbers = jobs.timing.stamps, jobs.timing.sizes
    choice = clock.choose(stamps, numbers, jobs.classes.positions, options, as_written)
    chosen = readings[choice.index]
    if choice.unit_in_doubt:
        doubted = next(each for each in reversed(LENGTH_KEYS) if each in chosen.times)
        guess.doubts[doubted] = "the log does not give its unit; check the summary above"
    if choice.marks_in_doubt:
        other = "start" if chosen.times["time_marks"] == "end" else "end"
        meaning = "arrived" if other == "start" else "ended"
        guess.doubts["time_marks"] = f'or "{other}", if the time is when a job {meaning}'
    return chosen


def _group(sheet: Sheet, keys: dict[str, Any], candidates: list[str], guess: Guess) -> np.ndarray:
    """Choose the classes. Gives the rows that are jobs."""
    table = _table(keys)
    rows = Rows(sheet, table).kept
    is_job_queue = logged_in(table) == "waits" and (
        bool(table.started) or any(titles.has(each, titles.QUEUE) for each in candidates)
    )
    choose_classes(sheet, rows, candidates, is_job_queue, guess)
    return rows


def _require_a_length(sheet: Sheet, title: str) -> None:
    """A bare number at the end of an access log's line may as well be a count of bytes."""
    columns = Columns(sheet)
    if title in columns.numbers and not columns.is_not_a_length(title):
        values = columns.numbers[title]
        low, high = np.nanquantile(values, [0.05, 0.95])
        if values.size < 20 or high > 2 * low or (values % 1 > 0).any():
            return
    combined = known_formats()["combined"]
    raise UnusableLogError(combined.layouts[0].refuse, combined.add)


def _last_length(times: dict[str, Any]) -> dict[str, str]:
    return next(times[key] for key in reversed(LENGTH_KEYS) if key in times)


def _titles(times: dict[str, Any]) -> list[str]:
    plain = {
        key: dict.fromkeys(value, "1 s") if isinstance(value, dict) else value
        for key, value in times.items()
    }
    return columns_of(_table(plain))


def _table(keys: Mapping[str, Any]) -> LogTable:
    return LogTable.model_validate({"path": "-", **keys})


def _stem(path: Path) -> str:
    return path.name.split(".")[0] or "jobs"
