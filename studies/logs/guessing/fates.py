"""Which rows of an unknown log were never served, and which are connections and not jobs."""

import re
from typing import Any

import numpy as np
import polars as pl

from .. import titles
from ..containers.sheet import Sheet
from ..formats import known_formats
from ..jobs import statuses
from .columns import Columns
from .guess import Guess
from .readings import Times
from .roles import work_of

_OUTCOMES = (
    "status",
    "statuscode",
    "state",
    "code",
    "outcome",
    "result",
    "conclusion",
    "phase",
    "reason",
    "error",
)
# These are looked for at the start of a state's words: "finished" has nothing to do with "shed".
_TURNED_AWAY = (
    r"\b(reject|(load)?shed|dropped|throttl|rate ?limit|overload|overflow|unavailable|exhausted|"
    r"queue ?full|too ?many)"
)
_GIVEN_UP = r"time[d ]*out|deadline|\b(expired|cancel|abandon|abort|revoked)"
_MOST_OUTCOMES = 50


def guess_fates(sheet: Sheet, columns: Columns, times: Times, guess: Guess) -> dict[str, Any]:
    """The keys `lost` and `left_out`, from the columns that say how each job ended."""
    named = [title for title in columns.cells if titles.has(title, _OUTCOMES)]
    named.sort(key=lambda title: (titles.has(title, titles.PART), titles.rank(title, _OUTCOMES)))
    codes = [title for title in named if statuses.are_statuses(columns.cells[title])]
    codes = codes or [title for title, cells in columns.cells.items() if _is_mostly_200(cells)]
    keys = _as_a_web_server(sheet, columns, codes[0], times, guess) if codes else {}
    lost = keys.pop("lost", [])
    for title in (each for each in named if each not in codes):
        if found := _by_state(columns, times, title, sheet.texts_of("lost", title)):
            lost += found
            guess.doubts["lost"] = "these jobs seem never to have been served"
    return ({"lost": lost[0] if len(lost) == 1 else lost} if lost else {}) | keys


def _is_mostly_200(cells: pl.Series) -> bool:
    """Whatever its title, such a column holds statuses; unless it never varies."""
    if not (cells.dtype == pl.String or cells.dtype.is_integer()) or cells.n_unique() == 1:
        return False
    codes = statuses.codes_in(cells)
    return codes.count() > 0.8 * cells.count() and 2 * (codes == "200").sum() > cells.count()


def _as_a_web_server(
    sheet: Sheet, columns: Columns, status: str, times: Times, guess: Guess
) -> dict[str, Any]:
    """nginx's marks, with this log's own columns. Rows further on may need them."""
    known, cells = known_formats()["nginx"].layouts[0], columns.cells[status]

    def own(conditions: list[dict[str, list[str]]]) -> list[dict[str, list[Any]]]:
        found = []
        for names, values in (pair for each in conditions for pair in each.items()):
            if "status" in names.split("|"):
                written = statuses.as_written(cells, values)
                found.append({status: [int(v) if v.isdigit() else v for v in written]})
            elif title := next(filter(sheet.has, names.split("|")), None):
                found.append({title: values})
        return found

    lost = own(known.lost or [])
    timed = cells.filter(work_of(columns, times) > 0).cast(pl.String).fill_null("")
    unanswered = [each for each in ("", "-") if 0 < (timed == each).sum() < len(timed) / 2]
    if unanswered:
        guess.doubts["lost"] = "a request with no status seems to have had no answer"
    lost[0][status] += statuses.no_answers(cells) + unanswered
    left_out = {reason: own(each) for reason, each in known.left_out.items()}
    return {"lost": lost, "left_out": {r: c for r, c in left_out.items() if c}}


def _says(state: str, pattern: str) -> bool:
    return bool(re.search(pattern, " ".join(titles.words_of(state))))


def _by_state(
    columns: Columns, times: Times, title: str, cells: pl.Series
) -> list[dict[str, list[str]]]:
    """A job that timed out or was cancelled is lost only if the log shows no work on it."""
    states = cells.drop_nulls().unique().sort()
    if len(states) > _MOST_OUTCOMES:
        return []
    lost = [each for each in states if _says(each, _TURNED_AWAY)]
    given_up = [each for each in states if _says(each, _GIVEN_UP) and each not in lost]
    if not {"size", "started"} & set(times):
        return [{title: lost + given_up}] if lost + given_up else []
    idle, conditions = ~(work_of(columns, times) > 0), []
    for state in given_up:
        rows = (columns.cells[title].cast(pl.String) == state).fill_null(False).to_numpy()
        if "size" in times and (rows & idle).any():
            size = next(iter(times["size"]))
            none = columns.cells[size].filter(rows & idle).cast(pl.String).fill_null("")
            none = none.unique().sort().head(_MOST_OUTCOMES).to_list()
            conditions.append({title: [state], size: none})
        elif rows.any() and np.all(idle[rows]):
            lost.append(state)
    return ([{title: lost}] if lost else []) + conditions
