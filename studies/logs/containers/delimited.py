"""CSV and its relatives."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import polars as pl

from ....models import InputError
from ..faults import MAX_COLUMNS, MAX_ROWS, no_rows_error, require_within
from .sheet import (
    LINES_ABOVE_HEADER,
    Sheet,
    first_full_row,
    header_among,
    numbered_titles,
    title_hits,
)

_SEPARATORS = ",;\t| "
_MARKER = r"\s*(?:[#%;!@*>]|//|--)"
_LABEL = r"(?i):$|^\W*(?:fields|columns|header|hdr)\W*$"
_LARGE = 20_000_000  # bytes
_HEAD = 1 << 20


def is_table(lines: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether these first lines have a header, so that any JSON or key=value in them is a cell."""
    for separator in _SEPARATORS.strip():
        rows = [row for row in _split(lines, separator) if row]
        if not rows or len(rows[0]) < 2:
            continue
        is_even = sum(len(row) == len(rows[0]) for row in rows) >= 0.8 * len(rows)
        if is_even and not re.search("[={]", "".join(rows[0])):
            return True
    above = lines[:LINES_ABOVE_HEADER]
    return any(max(title_hits(_split(above, mark), wanted)) > 1 for mark in _SEPARATORS.strip())


def read_headless(content: bytes, titles: Sequence[str]) -> Sheet:
    """Rows with no header. Cells beyond the `titles` are ignored, and cells may span lines."""
    first = content[:_HEAD].lstrip().partition(b"\n")[0]
    separator = max(_SEPARATORS.strip(), key=lambda mark: first.count(mark.encode()))
    frame = pl.scan_csv(
        content.lstrip(),
        has_header=False,
        separator=separator,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    names = frame.collect_schema().names()[: len(titles)]
    frame = frame.select(pl.col(name).alias(str(index)) for index, name in enumerate(names))
    return Sheet(list(titles[: len(names)]), frame, 1)


def read_delimited(content: bytes, wanted: Sequence[str]) -> Sheet:
    require_within("rows", content.count(b"\n") if len(content) > MAX_ROWS else 0, MAX_ROWS)
    lines = content[:_HEAD].decode(errors="ignore").split("\n")[:300]
    tables = {mark: _split(lines, mark) for mark in _SEPARATORS}
    separator = max(tables, key=lambda mark: _fit(tables[mark], wanted, mark))
    rows = tables[separator]
    if separator == " " and _is_padded(lines[:-1]):
        content = re.sub(rb"(?m)^ | (?=\r?$)", b"", re.sub(rb"  +", b" ", content))
        rows = _split([re.sub(" +", " ", line).strip() for line in lines], separator)
    header = _marked_header(rows)
    if header is None or max(hits := title_hits(rows, wanted)) > hits[header]:
        header = header_among(rows, wanted)
    start = first_full_row(rows) if header is None else header + 1
    titles = numbered_titles(len(rows[start])) if header is None else rows[header]
    require_within("columns", len(titles), MAX_COLUMNS)
    titles, warnings = _over_their_cells(titles, rows[start:])
    # A separator at the end of each row, but not of the header, adds a column with no title.
    trailing = [row for row in rows[start:] if len(row) > len(titles)]
    # The header is read as a row too, since polars takes the width from the first one.
    above, body = start if header is None else header, content
    if trailing and all(not "".join(row[len(titles) :]).strip() for row in trailing):
        spare = max(map(len, trailing)) - len(titles)
        titles, body = [*titles, *[""] * spare], _widened(content, above, separator * spare)
    if f'{separator} "'.encode() in content[:_HEAD] and separator != " ":
        body = re.sub(rb'(?m)(^|[,;\t|]) +"', rb'\1"', body)
    frame = pl.scan_csv(
        body,
        has_header=False,
        separator=separator,
        skip_lines=above,
        schema={str(index): pl.String for index in range(len(titles))},
    ).slice(start - above)
    return Sheet(titles, frame, start + 1, separator, len(content) > _LARGE, warnings)


def _is_padded(lines: Sequence[str]) -> bool:
    """Whether runs of spaces line up the columns, and so do not stand for empty cells."""
    rows = [line.rstrip("\r") for line in lines if line.strip() and not _is_marked([line])]
    is_even = len({len(row.split()) for row in rows}) == 1
    return (
        is_even and len({row.count(" ") for row in rows}) > 1 and any("  " in row for row in rows)
    )


def _is_marked(row: Sequence[str]) -> bool:
    return bool(row and re.match(_MARKER, row[0]))


def _marked_header(rows: Sequence[Sequence[str]]) -> int | None:
    """Of the remarks above a table that has no other header, the last that could title it."""
    filled = [at for at, row in enumerate(rows) if "".join(row).strip()]
    remarks = list(itertools.takewhile(lambda at: _is_marked(rows[at]), filled))
    body = [rows[at] for at in filled[len(remarks) :]]
    if not body or header_among(body, ()) is not None:
        return None
    # Titles differ from each other, as a line of their types or units seldom does.
    fitting = (at for at in reversed(remarks) if len(rows[at]) - len(body[0]) in (0, 1))
    return next((at for at in fitting if len(set(rows[at])) == len(rows[at])), None)


def _over_their_cells(
    titles: list[str], rows: Sequence[Sequence[str]]
) -> tuple[list[str], list[str]]:
    """The titles without a marker before them, which would shift each one; and any warning."""
    width = max((len(row) for row in rows if not _is_marked(row)), default=0)
    if not width or len(titles) <= width or not titles[-1].strip():
        return titles, []
    spare = len(titles) - width
    is_label = spare == 1 or titles[spare - 1].endswith(":")
    if is_label and (_is_marked(titles) or re.search(_LABEL, titles[spare - 1])):
        return [*titles[spare:], *[""] * spare], []
    return titles, [
        f"its header has {len(titles)} titles and its first rows have {width} cells, so "
        f"{titles[-1][:40]!r} is taken to be empty. If it is another title that has no column, "
        "remove that one, or list the true ones with the key columns."
    ]


def _widened(content: bytes, line: int, separators: str) -> bytes:
    """With `separators` added to the end of one line, counted from 0."""
    *before, own, rest = content.split(b"\n", line + 1)
    return b"\n".join([*before, own.rstrip(b"\r") + separators.encode(), rest])


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Line by line, so that a stray quote in a title cannot swallow the header."""
    rows = []
    for line in lines:
        rows.append([])
        with suppress(csv.Error):
            rows[-1] = next(
                csv.reader([line], delimiter=separator, skipinitialspace=separator != " "), []
            )
    return rows


def _fit(rows: list[list[str]], wanted: Sequence[str], separator: str) -> tuple[float, ...]:
    """Most titles found; then the most rows of one width, the header among them."""
    hits = max(title_hits(rows, wanted))
    width, count = (Counter(len(row) for row in rows if len(row) > 1).most_common(1) or [(0, 0)])[0]
    return hits, count > 0 and separator != " ", count, width


def fault_in(content: bytes, sheet: Sheet) -> InputError:
    """Why polars refused the file."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    number, quotes = sheet.first_row - 1, 0

    def lines() -> Iterator[str]:
        nonlocal quotes
        for line in itertools.islice(text, sheet.first_row - 1, None):
            quotes += line.count('"')
            yield line

    with suppress(csv.Error):
        for cells in csv.reader(lines(), delimiter=sheet.separator, strict=True):
            if quotes % 2:
                break
            number += 1
            if len(cells) > len(sheet.titles):
                return InputError(
                    f"row {number} has {len(cells)} cells and the header has {len(sheet.titles)}. "
                    f"Put quotes around any cell that holds {sheet.separator!r}."
                )
        else:
            if number < sheet.first_row:
                return no_rows_error()
            return InputError("this is not valid CSV. Check the cells that hold quotes.")
    return InputError(
        f"this is not valid CSV: row {number + 1} has a stray quote. Remove it, or double it and "
        "put quotes around its cell."
    )
