"""Two kinds of table that are not CSV: W3C extended logs, and columns padded to a fixed width."""

import re
from collections.abc import Sequence

import polars as pl

from ..faults import MAX_COLUMNS, MAX_ROWS, require_within
from .sheet import LINES_ABOVE_HEADER, Sheet, by_position

_FIELDS = "#Fields:"
_RULER = re.compile(r"\s*-+(?: +-+)+\s*")


def is_w3c(lines: Sequence[str]) -> bool:
    """Whether a #Fields directive stands among the first lines."""
    return any(line.startswith(_FIELDS) for line in lines[:LINES_ABOVE_HEADER])


def read_w3c(content: bytes) -> Sheet:
    """Each #Fields directive names the columns of the lines under it, until the next one."""
    lines = _lines(content).str.strip_chars()
    headers = lines.str.starts_with(_FIELDS).arg_true().to_list()
    entries = lines.set(lines.str.starts_with("#") | (lines == ""), None)
    parts = []
    for first, end in zip(headers, [*headers[1:], len(lines)], strict=True):
        titles = list(dict.fromkeys(lines[first].removeprefix(_FIELDS).split())) or ["-"]
        require_within("columns", len(titles), MAX_COLUMNS)
        cells = entries[first:end].str.extract_all(r'"[^"]*"|[^ \t]+')
        columns = {
            title: cells.list.get(index, null_on_oob=True).str.strip_chars('"')
            for index, title in enumerate(titles)
        }
        parts.append(pl.DataFrame(columns))
    frame = pl.concat(parts, how="diagonal")
    return Sheet(frame.columns, by_position(frame), headers[0] + 1)


def is_fixed_width(lines: Sequence[str]) -> bool:
    """Whether the header is underlined with a run of dashes for each column, as by sacct."""
    return _ruler_among(lines) is not None


def read_fixed_width(content: bytes) -> Sheet:
    """The runs of dashes give each column's place."""
    lines = _lines(content)
    ruler = _ruler_among(lines.head(LINES_ABOVE_HEADER).to_list()) or 1
    spans = [each.span() for each in re.finditer("-+", lines[ruler])]
    require_within("columns", len(spans), MAX_COLUMNS)
    titles = [lines[ruler - 1][start:end].strip() for start, end in spans]
    columns = {
        str(index): lines[ruler + 1 :].str.slice(start, end - start)
        for index, (start, end) in enumerate(spans)
    }
    return Sheet(titles, pl.LazyFrame(columns), ruler + 2)


def _ruler_among(lines: Sequence[str]) -> int | None:
    above = lines[:LINES_ABOVE_HEADER]
    found = (at for at in range(1, len(above)) if above[at - 1] and _RULER.fullmatch(above[at]))
    return next(found, None)


def _lines(content: bytes) -> pl.Series:
    require_within("rows", content.count(b"\n"), MAX_ROWS)
    return pl.Series([content.decode()]).str.split("\n").explode()
