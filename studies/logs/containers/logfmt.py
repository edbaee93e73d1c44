"""Lines of key=value pairs, perhaps after a logger's own prefix; and LTSV's key:value."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ..faults import MAX_COLUMNS, require_within
from .patterns import LINE, lines_in
from .sheet import (
    PASSED,
    PRESENT,
    SAMPLE_ROWS,
    STAMP,
    Sheet,
    plain_title,
    sheet_from,
    stamp_pattern,
)


class Pairs(NamedTuple):
    """A regular expression for one pair, and the sign between its key and its value."""

    expression: str
    sign: str


LOGFMT = Pairs(r'(?:^|\s)[\w.@/#-]+=(?:"(?:[^"\\]|\\.)*"|\S*)', "=")
LTSV = Pairs(r"(?:^|\t)[A-Za-z_@][\w.-]*:[^\t]*", ":")

_ESCAPE = r'\\(["\\])'
_FEWEST_PAIRS = 2
_REQUEST, _STATUS = "request", "status"  # the titles for an HTTP request before the pairs


def count_records(lines: Sequence[str]) -> int:
    """How many of the lines hold several pairs."""
    counts = pl.Series(lines, dtype=pl.String).str.count_matches(LOGFMT.expression)
    return int((counts >= _FEWEST_PAIRS).sum())


def is_ltsv(lines: Sequence[str]) -> bool:
    """Whether most lines are cells between tabs, each with a label and a colon."""
    filled = pl.Series([line.strip() for line in lines if line.strip()], dtype=pl.String)
    tabs = filled.str.count_matches("\t")
    labelled = (tabs > 0) & (filled.str.count_matches(LTSV.expression) > tabs)
    return 2 * labelled.sum() > len(filled)


def read_logfmt(content: bytes, wanted: Sequence[str], kind: Pairs) -> Sheet:
    """Only the `wanted` keys are kept, or else those of the first lines."""
    keep, seen, parts = set(map(plain_title, wanted)), {}, []
    for padded in lines_in([content]):
        lines = padded.str.strip_chars()
        found = lines.str.extract_all(kind.expression)
        pairs = _pairs(found, kind.sign)
        if not parts:
            first = pairs.filter(pl.col("row") < SAMPLE_ROWS)["key"]
            seen = dict.fromkeys(first.unique(maintain_order=True))
            require_within("keys", len(seen), MAX_COLUMNS)
        keys = [key for key in pairs["key"].unique() if plain_title(key) in keep] if keep else seen
        is_record = found.list.len() >= _FEWEST_PAIRS
        columns = {
            PRESENT: (lines != "").replace(False, None),
            PASSED: ((lines != "") & ~is_record).replace(False, None),
        }
        if kind is LOGFMT and (not keep or STAMP in keep):
            columns[STAMP] = lines.str.extract(f"^[^=]*?({stamp_pattern(content)})")
        if kind is LOGFMT and (not keep or _REQUEST in keep):
            columns[_REQUEST] = lines.str.extract(r'^[^=]*?\b([A-Z]{3,7} /[^ "?]*)')
        if kind is LOGFMT and (not keep or _STATUS in keep):
            columns[_STATUS] = lines.str.extract(r'^[^=]*?\b[A-Z]{3,7} /[^"]*" ([1-5][0-9]{2}) ')
        if LINE in keep:
            columns[LINE] = lines
        for key in keys:
            own = pairs.filter(pl.col("key") == key).unique("row", keep="last")
            empty = pl.Series(dtype=pl.String).clear(len(lines))
            columns[key] = empty.scatter(own["row"], own["value"])
        parts.append(pl.DataFrame(columns))
    frame = pl.concat(parts, how="diagonal")
    if not keep:
        added = (title for title in (STAMP, _REQUEST, _STATUS) if title in frame.columns)
        frame = frame.drop(title for title in added if not frame[title].count())
    return sheet_from(frame, unread=seen)


def _pairs(found: pl.Series, sign: str) -> pl.DataFrame:
    """A row for each pair: the number of its line, its key and its value."""
    pairs = found.to_frame("pair").with_row_index("row").explode("pair").drop_nulls()
    halves = pl.col("pair").str.strip_chars_start().str.splitn(sign, 2)
    value = halves.struct[1]
    unquoted = value.str.strip_prefix('"').str.strip_suffix('"').str.replace_all(_ESCAPE, "$1")
    value = pl.when(value.str.starts_with('"')).then(unquoted).otherwise(value)
    return pairs.select("row", halves.struct[0].alias("key"), value.alias("value"))
