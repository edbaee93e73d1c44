"""Tables that are not CSV: logs with a #Fields line, and columns padded to a fixed width."""

import re
from collections.abc import Sequence

import polars as pl

from ..faults import MAX_COLUMNS, MAX_ROWS, require_within
from .sheet import LINES_ABOVE_HEADER, Sheet, sheet_from

# As in W3C's logs and Zeek's. With other separators, the line is the header of a CSV file.
_FIELDS = r"(?i)^# ?(?:fields|columns)(?::|\t| )([^,;|]*)$"
_RULER = re.compile(r"\s*-+(?: +-+)+\s*")


def is_w3c(lines: Sequence[str]) -> bool:
    """Whether a #Fields directive stands among the first lines."""
    found = (re.match(_FIELDS, line.strip()) for line in lines[:LINES_ABOVE_HEADER])
    named = next(filter(None, found), None)
    if named is None or named[0].startswith("#Fields:"):
        return named is not None
    # Any other spelling may be a remark above a table that has a header of its own.
    row = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    return len(row.split()) > 1 and re.search(r"(?:^|\s)[0-9]", row) is not None


def read_w3c(content: bytes) -> Sheet:
    """Each #Fields directive names the columns of the lines under it, until the next one."""
    padded = _lines(content)
    lines = padded.str.strip_chars()
    headers = lines.str.contains(_FIELDS).arg_true().to_list()
    entries = padded.set(lines.str.starts_with("#") | (lines == ""), None).str.strip_chars("\r")
    parts = []
    for first, end in zip(headers, [*headers[1:], len(lines)], strict=True):
        named = re.sub(_FIELDS, r"\1", lines[first]).strip()
        if "\t" in named:  # then a cell may be empty, or hold spaces
            titles, cells = named.split("\t"), entries[first:end].str.split("\t")
        else:
            titles, cells = named.split(), entries[first:end].str.extract_all(r'"[^"]*"|[^ \t]+')
        require_within("columns", len(titles), MAX_COLUMNS)
        columns = {
            title: cells.list.get(index, null_on_oob=True).str.strip_chars('"')
            for index, title in enumerate(titles or ["-"])
        }
        parts.append(pl.DataFrame(columns))
    return sheet_from(pl.concat(parts, how="diagonal"), first_row=headers[0] + 1)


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
