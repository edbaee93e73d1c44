"""From a file to the keys of its table: by its known format, or else by its columns."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ....models import InputError
from ....models.support.arrays import Flags
from ...files.schema import LENGTH_KEYS
from ...text import UnusableLogError, naming
from .. import titles
from ..containers.opening import Request, opened
from ..containers.sheet import OURS, PRESENT, STAMP, Sheet
from ..formats import Probe, Recognised, known_formats, recognise
from ..formats.defaults import lacking, layout_on, with_pattern
from ..jobs.hosts import host_column, host_count
from ..jobs.rows import Rows
from ..jobs.timing import logged_in
from .aggregates import require_jobs
from .columns import Columns
from .cutting import Cut, by_sentence, first_lines, is_free_text, ways_to_cut
from .fates import guess_fates
from .grouping import choose_classes, class_candidates
from .guess import Guess
from .readings import Times, alternatives, best_reading, table_of, titles_of
from .repeats import one_line_a_job
from .roles import guess_times, work_of
from .sentences import sentence_of

_BYTES_TO_GUESS_FROM = 8_000_000
_LOGGER_TITLES = (STAMP, "level", "lvl", "severity", "msg", "message", "logger")
_UNNAMED = "last"  # the title that the formats give to a bare number at the end of a line
_UNNAMED_WARNING = (
    "The number that ends each line has no name, and nothing in the log shows that it is a "
    "duration. It could as well count bytes or requests. To be sure, give init your --log-format."
)
_PATTERN_DOUBT = "made from the first lines; check that it finds each job once, and its whole time"
_HOW_TO_NAME_FIELDS = r"""The file does not name its fields. Add a header row, or name them:

    --log-format 'YOUR nginx log_format, Apache LogFormat or gunicorn access_log_format'
    --pattern '^(?P<time>\S+) (?P<path>\S+) (?P<duration_ms>\d+)'"""


def guess_keys(path: Path, given: Mapping[str, Any]) -> Guess:
    """For the log at `path`. `given` may have a format, a log_format or a pattern."""
    keys, named = with_pattern(given)
    guess = Guess({"name": path.name.split(".")[0] or "jobs"})
    with naming(path):
        probe = Probe(path)
        found = [layout_on(named, probe, keys)] if named else [] if given else recognise(probe)
        found = [each for each in found if each.layout.rank == found[0].layout.rank]
        usable = [each for each in found if each.times and not each.layout.refuse]
        recognised = found[0] if found and not given else None
        if recognised and (labelled := _of_labelled_access_log(path, probe, recognised, guess)):
            return labelled
        if usable:
            return _of_known(path, given, usable, guess)
        if found and found[0].layout.refuse:
            raise lacking(found[0])
        try:
            return _of_unknown(path, ways_to_cut(probe, dict(given)), guess)
        except UnusableLogError as error:
            if found and found[0].format.add:
                raise lacking(found[0]) from None
            if error.lines or given or not (any(probe.openings) or is_free_text(probe.sheet({}))):
                raise
            hint, line = _HOW_TO_NAME_FIELDS, first_lines(probe)[0][:200]
            if probe.is_in_json:
                hint += f"\n\nOut of its wrapping, the first line is {line!r}."
            raise UnusableLogError(error.reason, hint) from None


def _of_labelled_access_log(
    path: Path, probe: Probe, found: Recognised, blank: Guess
) -> Guess | None:
    """An access log whose format finds no duration, or guesses at it, may yet have a plain one."""
    is_refused = found.format.name == "combined"
    is_vague = found.layout.guessed or any(_UNNAMED in titles_of(each) for each in found.times)
    if not (is_refused or is_vague) or not found.layout.pattern:
        return None
    sentence = sentence_of(first_lines(probe))
    if not sentence or not (is_refused or sentence.has_unit):
        return None
    with suppress(InputError):
        return _of_unknown(path, [by_sentence(sentence, probe.openings[-1])], blank)
    return None


def _of_known(
    path: Path, given: Mapping[str, Any], usable: list[Recognised], guess: Guess
) -> Guess:
    """Several formats may fit the same lines, as Apache's and gunicorn's do."""
    first = usable[0]
    columns = titles_of(first.times[0])
    rivals = [
        (each, times) for each in usable for times in each.times if titles_of(times) == columns
    ]
    keys = {"format": first.format.name, **first.keys}
    with opened(path, table_of(keys), Request(), _BYTES_TO_GUESS_FROM) as sheet:
        if _UNNAMED in columns and not given:
            _require_a_length(Columns(sheet), _UNNAMED)
        candidates = first.classes or class_candidates(Columns(sheet), columns, None, guess)
        rows = _group(sheet, keys | first.times[0], candidates, guess)
        readings = [times for _, times in rivals]
        known, times = rivals[best_reading(sheet, keys, readings, guess, as_written=True)]
        named = {} if "log_format" in given else {"format": known.format.name}
        guess.keys = {**named, **given, **times, **guess.keys}
        if known.host and (hosts := host_count(sheet, known.host, rows)) != 1:
            guess.keys["host"] = known.host if hosts else False
    guess.title = known.format.title
    guess.note, guess.policy = known.layout.note, known.layout.policy
    guess.doubts |= dict.fromkeys(known.layout.guessed, "see the note above")
    # Only a duration puts the rows in order, and then its unit is not in doubt either.
    for key in (each for each in LENGTH_KEYS if _UNNAMED in times.get(each, ())):
        if key in guess.doubts:
            guess.doubts[key] = "this number may not be a duration, and its unit is unknown"
            guess.warnings.append(_UNNAMED_WARNING)
    return guess


def _of_unknown(path: Path, cuts: Iterable[Cut], blank: Guess) -> Guess:
    """By the first of the cuts that gives jobs."""
    errors = []
    for keys, sentence in cuts:
        guess = Guess(dict(blank.keys), doubts={"pattern": _PATTERN_DOUBT} if sentence else {})
        if sentence and sentence.others:
            guess.warnings.append(
                "Some lines have a duration but are not taken for jobs, such as "
                f"{sentence.others[0][:200]!r}. If they are jobs, widen the pattern."
            )
        try:
            with opened(path, table_of(keys), Request(), _BYTES_TO_GUESS_FROM) as sheet:
                return _of_columns(sheet, keys, guess)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _of_columns(sheet: Sheet, keys: dict[str, Any], guess: Guess) -> Guess:
    Rows(sheet, table_of(keys))  # if a pattern matches nothing, this says so
    columns = Columns(sheet)
    try:
        times = guess_times(columns, guess)
    except UnusableLogError:
        require_jobs(columns, [])
        raise
    lengths = [title for key in LENGTH_KEYS for title in times.get(key, ())]
    require_jobs(columns, lengths or titles_of(times))
    candidates = class_candidates(columns, titles_of(times), work_of(columns, times), guess)
    if PRESENT in sheet.titles and "where" not in keys:
        keys = keys | _without_messages(columns, times, candidates, guess)
    if where := one_line_a_job(columns, titles_of(times)[-1], guess):
        keys = keys | {"where": keys.get("where", {}) | where}
    # A logger stamps a line as it is written, which is at the job's end.
    is_a_message = "pattern" in guess.doubts or any(map(sheet.has, _LOGGER_TITLES))
    by_a_logger = is_a_message and "response" in times
    readings = list(alternatives(times, "end" if by_a_logger else "start"))
    fates = guess_fates(sheet, columns, times, guess)
    rows = _group(sheet, keys | fates | readings[0], candidates, guess)
    times = readings[best_reading(sheet, keys | fates, readings, guess, as_written=False)]
    guess.keys = {**keys, **times, **guess.keys, **fates}
    if found := host_column(sheet, rows, [*titles_of(times), guess.keys.get("class", "")]):
        guess.keys["host"] = found[0]
    guess.columns = [title for title in sheet.titles if title not in OURS and title.strip()]
    return guess


def _without_messages(
    columns: Columns, times: Times, candidates: list[str], guess: Guess
) -> dict[str, Any]:
    """A filter for a program's other records, which have neither a duration nor a class."""
    title = titles_of(times)[-1]
    lacks_it = columns.cells[title].is_null()
    has_class = candidates and columns.cells[candidates[0]].filter(lacks_it).count()
    has_fields = any(cells.filter(lacks_it).count() for cells in columns.cells.values())
    if has_class or not has_fields:
        return {}
    guess.doubts["where"] = "the other records seem to be messages, not jobs"
    return {"where": {title: "*"}}


def _group(sheet: Sheet, keys: dict[str, Any], candidates: list[str], guess: Guess) -> Flags:
    """Choose the classes. Gives the rows that are jobs."""
    table = table_of(keys)
    rows = Rows(sheet, table).kept
    has_queues = any(titles.has(each, titles.QUEUE) for each in candidates)
    is_job_queue = logged_in(table) == "waits" and (bool(table.started) or has_queues)
    choose_classes(sheet, rows, candidates, is_job_queue, guess)
    return rows


def _require_a_length(columns: Columns, title: str) -> None:
    """A bare number may as well count bytes. Those of a request's headers hardly vary."""
    if title in columns.numbers and not columns.is_not_a_length(title):
        values = columns.numbers[title]
        low, high = np.nanquantile(values, [0.05, 0.95])
        if values.size < 20 or high > 2 * low or (values % 1 > 0).any():
            return
    combined = known_formats()["combined"]
    raise UnusableLogError(combined.layouts[0].refuse, combined.add)
