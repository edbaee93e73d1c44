"""What HTTP statuses say of a log that has no known format, and no marks of its own."""

import polars as pl

from ...files.schema import LogTable
from ..containers.sheet import Sheet
from .conditions import first_column

TITLES = ("status", "status code", "statusCode", "http status", "http.status", "response code")
"""Columns that are looked at though the study does not name them."""

HTTP_STATUS = r"(?:10[01]|20[0-7]|30[0-8]|4[0-6][0-9]|49[4-9]|5[0-2][0-9])"

_UNSERVED, _UPGRADED = ["429", "499", "502", "503", "504"], ["101"]
_STREAMS = "websockets and streams"
_WORDS_BEFORE, _WORDS_AFTER = r"^[A-Za-z][\w./]*[/ _:]", r" [A-Z].*$"


def status_column(sheet: Sheet, table: LogTable) -> int | None:
    """The position of a column of HTTP statuses that no format explains."""
    if table.format or (position := first_column(sheet, TITLES)) is None:
        return None
    return position if are_statuses(sheet.sample.to_series(position)) else None


def are_statuses(cells: pl.Series) -> bool:
    """Whether most cells hold an HTTP status, alone or as in "TCP_MISS/200" or "200 OK"."""
    codes = codes_in(cells)
    return 2 * codes.count() > cells.count() and bool(codes.str.starts_with("2").any())


def codes_in(cells: pl.Series) -> pl.Series:
    """Each cell's HTTP status, or null."""
    pattern = f"(?:^|{_WORDS_BEFORE})({HTTP_STATUS})(?:$|{_WORDS_AFTER})"
    return cells.cast(pl.String).str.strip_chars().str.extract(pattern)


def as_written(cells: pl.Series, codes: list[str]) -> list[str]:
    """Values that match these statuses, with any words that the cells have around them."""
    texts = cells.cast(pl.String).str.strip_chars()
    before = "*" if texts.str.contains(rf"{_WORDS_BEFORE}\d{{3}}\b").any() else ""
    after = "*" if texts.str.contains(rf"\d{{3}}{_WORDS_AFTER}").any() else ""
    return [f"{before}{code}{after}" for code in codes]


def no_answers(cells: pl.Series) -> list[str]:
    """Values that match a status of 0, which many programs log for a client that left."""
    return ["0", *as_written(cells, ["000"])]


def is_marked(position: int) -> pl.Expr:
    """For a column of text: the rows on which `with_usual_marks` may have an effect."""
    return pl.col(str(position)).str.contains("|".join([*_UNSERVED, *_UPGRADED, r"\b0"]))


def with_usual_marks(table: LogTable, sheet: Sheet, position: int) -> LogTable:
    """Unless the study says otherwise, the statuses mean what they do in a web server's log."""
    title, cells = sheet.titles[position], sheet.sample.to_series(position)
    unserved = as_written(cells, _UNSERVED) + no_answers(cells)
    lost = [{title: unserved}] if table.lost is None else table.lost
    left_out = {_STREAMS: [{title: as_written(cells, _UPGRADED)}]} | table.left_out
    return table.model_copy(update={"lost": lost, "left_out": left_out})
