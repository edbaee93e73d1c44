"""Lines cut into columns by a regular expression. Polars' engine takes linear time on any line."""

import re
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from ...models import InputError
from .faults import MAX_ROWS, require_within
from .sheet import PASSED, PRESENT, UNREAD, Sheet, by_position, plain_title, runs_of

LINE = "line"
"""The title under which a filter finds the whole line."""

# For an access log whose study gives no format. `last` is the number that ends a line.
ACCESS_LINE = (
    r"^(?P<host>\S+) \S+ (?P<user>\S+) \[(?P<time>[^\]]+)\] "
    r'"(?P<method>[^\s"]*) ?(?P<path>[^\s"?]*)[^"]*" (?P<status>\S+) (?P<bytes>\S+)'
    r'(?: "(?P<referer>[^"]*)" "(?P<agent>[^"]*)")?(?:.*[ ="](?P<last>[\d.]+)"?$)?'
)
_GROUP = re.compile(r"\\.|\(\?P?<([^\W\d][\w.\[\]]*)>")
_WHOLE = "whole line"  # which no group can be named
_UNUSED_SEPARATOR = "\x1f"
_SHOWN = 300  # characters kept of a line that does not match


def is_access_log(lines: Sequence[str]) -> bool:
    """Whether the first line is in the layout that Apache and nginx share."""
    return re.match(ACCESS_LINE, next(filter(str.strip, lines), "")[:5000]) is not None


def check_expression(pattern: str) -> None:
    """Raise an error that says what is wrong with a regular expression, if anything is."""
    try:
        pl.Series([""]).str.contains(pattern)
    except pl.exceptions.PolarsError as error:
        reason = re.search(r"(?m)^error: (.*)|exceeds size limit", str(error))
        raise InputError(
            f"This is not a valid pattern ({(reason[1] or reason[0]) if reason else 'too complex'}"
            "). Write it in single quotes, with a backslash before each literal bracket, and "
            "without look-around or back-references."
        ) from None


def group_names(pattern: str) -> list[str]:
    """The columns that a pattern gives; there must be some."""
    check_expression(pattern)
    if not (names := [each[1] for each in _GROUP.finditer(pattern) if each[1]]):
        raise InputError(r"It has no named group. Name each column, as in (?P<time>\S+).")
    return names


def lines_in(pieces: Iterable[bytes]) -> Iterator[pl.Series]:
    """Each piece of UTF-8 text as its lines, without their ends."""
    count = 0
    for piece in pieces:
        lines = _split(piece).str.strip_chars()
        require_within("rows", count := count + len(lines), MAX_ROWS)
        yield lines


def _split(piece: bytes) -> pl.Series:
    """The CSV reader is the quickest way, given a separator that the text lacks."""
    if piece[:1].isspace() or _UNUSED_SEPARATOR.encode() in piece:  # it would drop some lines
        return pl.Series(LINE, piece.decode().removesuffix("\n").split("\n"))
    frame = pl.read_csv(
        piece,
        has_header=False,
        separator=_UNUSED_SEPARATOR,
        quote_char=None,
        schema={LINE: pl.String},
    )
    return frame.to_series().fill_null("")


def _sharing_repeats(cells: pl.Series) -> pl.Series:
    """The same cells, holding the text of a run of equal ones, such as a second's, only once."""
    if cells.name == "_matched" or not (runs := runs_of(cells)):
        return cells
    return (runs[0] + "").gather(runs[1]).alias(cells.name)


def read_by_pattern(
    pieces: Iterable[bytes], pattern: str, expect: str | None, wanted: Sequence[str]
) -> Sheet:
    """Only the `wanted` groups are kept, or all if none is named.

    A line that does not match is a fault, unless there is an `expect` and it does not match that.
    """
    names, keep = group_names(pattern), set(map(plain_title, wanted))
    kept = [name for name in names if plain_title(name) in keep] or names
    # Each group costs time, and the empty one at the start tells whether the line matched.
    lean = _GROUP.sub(lambda each: each[0] if each[1] in (None, *kept) else "(?:", pattern)
    lean = f"(?P<_matched>)(?:{lean}\n)" if "(?x" in lean else f"(?P<_matched>)(?:{lean})"
    line = pl.col(_WHOLE)
    missed = pl.col("_matched").is_null() & (line != "")
    columns = [*map(pl.col, kept), pl.when(line != "").then(True).alias(PRESENT)]
    if pattern != ACCESS_LINE:
        # Joining makes a copy. A mere slice would keep the whole piece of the file in memory.
        columns.append((pl.when(missed).then(line.str.head(_SHOWN)) + "").alias(UNREAD))
    if expect:
        columns.append(pl.when(missed & ~line.str.contains(expect)).then(True).alias(PASSED))
    if LINE not in names and (not keep or LINE in keep):
        columns.append(line.alias(LINE))
    parts = []
    for lines in lines_in(pieces):
        groups = pl.DataFrame(
            list(map(_sharing_repeats, lines.str.extract_groups(lean).struct.unnest()))
        )
        parts.append(groups.with_columns(lines.alias(_WHOLE)).select(columns))
    if not parts:
        raise pl.exceptions.NoDataError
    frame = pl.concat(parts, rechunk=False)
    frame = frame.drop(name for name in (UNREAD, PASSED) if _is_unused(frame, name))
    frame = frame.with_columns(pl.lit(None).alias(name) for name in names if name not in kept)
    return Sheet(frame.columns, by_position(frame), 1)


def with_groups(sheet: Sheet, pattern: str, title: str) -> Sheet:
    """The groups that `pattern` finds in one column become columns too."""
    found = pl.col(str(sheet.position("pattern_column", title))).cast(pl.String)
    for name in group_names(pattern):
        sheet = sheet.with_column(name, found.str.extract_groups(pattern).struct.field(name))
    return sheet


def _is_unused(frame: pl.DataFrame, name: str) -> bool:
    return name in frame.columns and not frame[name].count()
