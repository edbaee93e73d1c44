"""Which rows of an unknown log were never served, and which are connections and not jobs."""

import re
from typing import Any

import numpy as np
import polars as pl

from .. import titles
from ..containers.sheet import Sheet
from ..formats import known_formats
from .columns import Columns, filled_count
from .guess import Guess
from .readings import Times
from .roles import work_of

HTTP_STATUS = r"(?:10[01]|20[0-7]|30[0-8]|4[0-6][0-9]|49[4-9]|5[0-2][0-9])"

_OUTCOMES = (
    "status",
    "statuscode",
    "state",
    "code",
    "outcome",
    "result",
    "phase",
    "reason",
    "error",
)
_TURNED_AWAY = (
    r"(?i)reject|shed|dropped|throttl|rate.?limit|overload|overflow|unavailable|exhausted|"
    r"queue.?full|too.?many"
)
_GIVEN_UP = r"(?i)time[d_ -]*out|deadline|expired|cancel|abandon|abort|revoked"
_MOST_OUTCOMES = 50


def guess_fates(sheet: Sheet, columns: Columns, times: Times, guess: Guess) -> dict[str, Any]:
    """The keys `lost` and `left_out`, from the columns that say how each job ended."""
    named = [title for title in columns.cells if titles.has(title, _OUTCOMES)]
    named.sort(key=lambda title: (titles.has(title, titles.PART), titles.rank(title, _OUTCOMES)))
    cells = {title: sheet.texts(sheet.position("lost", title)) for title in named}
    codes = [title for title in named if _holds_http_statuses(cells[title])]
    keys = _as_a_web_server(sheet, codes[0], cells[codes[0]]) if codes else {}
    lost = keys.pop("lost", [])
    for title in (each for each in named if each not in codes):
        if found := _by_state(columns, times, title, cells[title]):
            lost += found
            guess.doubts["lost"] = "these jobs seem never to have been served"
    return ({"lost": lost[0] if len(lost) == 1 else lost} if lost else {}) | keys


def _holds_http_statuses(cells: pl.Series) -> bool:
    fitting = cells.str.contains(rf"^{HTTP_STATUS}(?: [A-Z]|$)").sum()
    return fitting > 0.8 * filled_count(cells) and bool(cells.str.starts_with("2").any())


def _as_a_web_server(sheet: Sheet, status: str, cells: pl.Series) -> dict[str, Any]:
    """nginx's marks, with this log's own columns. Rows further on may need them."""
    known, has_words = known_formats()["nginx"].layouts[0], cells.str.contains(" ").any()

    def own(conditions: list[dict[str, list[str]]]) -> list[dict[str, list[Any]]]:
        found = []
        for names, values in (pair for each in conditions for pair in each.items()):
            if "status" in names.split("|"):
                found.append({status: [f"{v}*" if has_words else int(v) for v in values]})
            elif title := next(filter(sheet.has, names.split("|")), None):
                found.append({title: values})
        return found

    left_out = {reason: own(each) for reason, each in known.left_out.items()}
    return {"lost": own(known.lost or []), "left_out": {r: c for r, c in left_out.items() if c}}


def _by_state(
    columns: Columns, times: Times, title: str, cells: pl.Series
) -> list[dict[str, list[str]]]:
    """A job that timed out or was cancelled is lost only if the log shows no work on it."""
    states = cells.drop_nulls().unique().sort()
    if len(states) > _MOST_OUTCOMES:
        return []
    lost = [each for each in states if re.search(_TURNED_AWAY, each)]
    given_up = [each for each in states if re.search(_GIVEN_UP, each) and each not in lost]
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
