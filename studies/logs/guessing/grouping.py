"""The column that groups an unknown log's jobs, and the classes that it makes."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ....models.support.arrays import Flags, Floats
from .. import titles
from ..containers.sheet import Sheet
from .columns import Columns, filled_count
from .guess import Guess
from .routes import MOST_CLASSES, are_urls, busiest_names, routes_in

_MOST_PLAIN_CLASSES = 30
_TELLING = 0.1  # of the variance of the jobs' log lengths
_OTHER = "other"
_NAME_IN_CODE = r"(?:Job|Worker|Task)$|::|^\w+(?:\.\w+)+$"
_METHODS = ["get", "post", "put", "patch", "delete", "head", "options"]


def class_candidates(
    columns: Columns, used: Sequence[str], lengths: Floats | None, guess: Guess
) -> list[str]:
    """The columns that could group the jobs, the likeliest first.

    Unless a title settles it, a column whose values set the jobs' `lengths` comes first.
    """

    def share(title: str) -> float:
        return 0.0 if lengths is None else _share_explained(columns.cells[title], lengths)

    def fits(title: str) -> bool:
        cells, named = columns.cells[title], titles.has(title, titles.CLASS)
        is_ruled_out = titles.has(title, titles.NOT_A_CLASS) and not _is_requests_url(title)
        if title in (*used, *columns.moments, "line") or is_ruled_out:
            return False
        if cells.dtype in (pl.Boolean, pl.Duration) or filled_count(cells) < 0.5 * len(cells):
            return False
        text, count = cells.cast(pl.String), cells.n_unique()
        words = text.str.to_lowercase().drop_nulls()
        if words.is_in([*_METHODS, "true", "false", "-"]).sum() >= 0.9 * len(words):
            return False
        if title in columns.numbers:
            return named and count <= _MOST_PLAIN_CLASSES and not titles.unit_in(title)
        few = count <= max(_MOST_PLAIN_CLASSES, len(cells) / 5)
        return are_urls(text) or (
            few and (named or 1 < count <= _MOST_PLAIN_CLASSES or share(title) > _TELLING)
        )

    def rank(title: str) -> tuple[int, int]:
        return titles.rank(title, titles.CLASS), columns.cells[title].n_unique()

    found = sorted(filter(fits, columns.cells), key=rank)
    varied = [title for title in found if columns.cells[title].n_unique() > 1]
    if len(varied) < 2 or titles.has(first := varied[0], titles.SURELY_A_CLASS):
        return found
    if are_urls(columns.cells[first].cast(pl.String)):
        return found
    is_named, best = titles.has(first, titles.CLASS), max(varied, key=share)
    if share(best) > share(first) + (_TELLING if is_named else _TELLING / 10):
        guess.doubts["class"] = f"its values set how long a job takes; or {first!a}"
        found.remove(best)
        found.insert(found.index(first), best)
    elif not is_named:
        guess.doubts["class"] = (
            f"or {varied[1]!a}, if that is what the scheduler tells jobs apart by"
        )
    return found


def _share_explained(cells: pl.Series, lengths: Floats) -> float:
    """Of the variance of the lengths' logarithms, beyond what so many groups explain by chance."""
    timed = lengths > 0
    logs, names = np.log(lengths[timed]), cells.filter(timed).cast(pl.String).fill_null("")
    groups = np.unique(names.to_numpy(), return_inverse=True)[1]
    counts = np.bincount(groups)
    if logs.size < max(20, 2 * counts.size) or not np.ptp(logs):
        return 0.0
    left = logs - (np.bincount(groups, logs) / counts)[groups]
    return float(1 - (left @ left) / (logs.size - counts.size) / logs.var(ddof=1))


def _is_requests_url(title: str) -> bool:
    """As in ClientRequestURI, whose other words would rule it out."""
    is_url = titles.has(title, ("uri", "url", "path")) and titles.has(title, ("request",))
    return is_url and not titles.has(title, ("referer", "referrer"))


def choose_classes(
    sheet: Sheet, rows: Flags, candidates: Sequence[str], is_job_queue: bool, guess: Guess
) -> None:
    """Set the guess's class column and matches, from the first candidate that gives two classes.

    Of a job queue's log, the column of queues is taken even if there is only one queue.
    """
    found = []
    for title in candidates:
        cells = sheet.texts_of("class", title).filter(rows)
        matches, count = {}, cells.drop_nulls().n_unique()
        if are_urls(cells):
            matches = routes_in(cells)
            count = len(matches)
        elif count > _MOST_PLAIN_CLASSES:
            matches = busiest_names(cells, MOST_CLASSES)
        elif cells.has_nulls():  # they can only go to the class of all that no match takes
            matches = busiest_names(cells, count)
        if count:
            found.append((title, matches))
        if count > 1 or (count and is_job_queue and titles.has(title, titles.QUEUE)):
            found = found[-1:]
            break
    if not found:
        return
    title, guess.matches = found[0]
    guess.keys.pop("name", None)
    guess.keys["class"] = title
    if guess.matches:
        guess.keys["other"] = _OTHER
    if is_job_queue and _holds_job_classes(sheet, title):
        guess.doubts["class"] = "these are kinds of job, not queues"
        guess.warnings.append(
            f"{title!r} names kinds of job, and the log does not say which queue each was in. A "
            "scheduler's weights are for queues, so log the queue too, or gather each queue's jobs "
            'with match, as in [classes.mailers] match = ["MailJob", "SmsJob"].'
        )


def _holds_job_classes(sheet: Sheet, title: str) -> bool:
    if titles.has(title, titles.QUEUE):
        return False
    values = sheet.texts_of("class", title).head(5000)
    is_code = 2 * values.str.contains(_NAME_IN_CODE).sum() > len(values)
    return is_code or titles.names_job_classes(title) or titles.words_of(title) == ["name"]
