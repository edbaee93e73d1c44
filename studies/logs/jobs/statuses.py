"""What HTTP statuses say of a log that has no known format, and no marks of its own."""

import polars as pl

from ...files.schema import LogTable
from ..containers.sheet import Sheet
from .conditions import first_column

TITLES = ("status", "status code", "statusCode", "http status", "http.status", "response code")
"""Columns that are looked at though the study does not name them."""

_UNSERVED, _UPGRADED = ["429", "499", "502", "503", "504"], ["101"]
_STREAMS = "websockets and streams"


def status_column(sheet: Sheet, table: LogTable) -> int | None:
    """The position of a column of HTTP statuses that no format explains."""
    if table.format or (position := first_column(sheet, TITLES)) is None:
        return None
    cells = sheet.sample.to_series(position).cast(pl.String)
    return position if 2 * cells.str.contains(r"^\s*[2-5]\d\d\b").sum() > cells.count() else None


def is_marked(position: int) -> pl.Expr:
    """For a column of text: the rows on which `with_usual_marks` has an effect."""
    return pl.col(str(position)).str.strip_chars().is_in(_UNSERVED + _UPGRADED)


def with_usual_marks(table: LogTable, title: str) -> LogTable:
    """Unless the study says otherwise, the statuses mean what they do in a web server's log."""
    lost = [{title: _UNSERVED}] if table.lost is None else table.lost
    left_out = {_STREAMS: [{title: _UPGRADED}]} | table.left_out
    return table.model_copy(update={"lost": lost, "left_out": left_out})
