"""Lines cut into columns by a regular expression. Polars' engine takes linear time on any line."""

import re
from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from ....models import InputError
from ..faults import MAX_ROWS, require_within
from .sheet import PASSED, PRESENT, UNREAD, Sheet, plain_title, sheet_from

LINE = "line"
"""The title under which a filter finds the whole line."""

# For an access log whose study gives no format. `last` is the number that ends a line.
ACCESS_LINE = (
    r"^(?P<host>\S+) \S+ (?P<user>\S+) \[(?P<time>[^\]]+)\] "
    r'"(?P<method>[^\s"]*) ?(?P<path>[^\s"?]*)[^"]*" (?P<status>\S+) (?P<bytes>\S+)'
    r'(?: "(?P<referer>[^"]*)" "(?P<agent>[^"]*)")?(?:.*[ ="](?P<last>[\d.]+)"?$)?'
)
_GROUP = re.compile(r"\\.|\(\?P?<([^\W\d][\w.\[\]]*)>")
_MATCHED = "_matched"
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
        lines = _split(piece)
        require_within("rows", count := count + len(lines), MAX_ROWS)
        yield lines


def _split(piece: bytes) -> pl.Series:
    """The CSV reader is the quickest way, given a separator that the text lacks."""
    if piece[:1].isspace() or _UNUSED_SEPARATOR.encode() in piece:  # it would drop some lines
        return pl.Series(
            LINE, re.split("\r?\n", piece.decode().removesuffix("\n").removesuffix("\r"))
        )
    frame = pl.read_csv(
        piece,
        has_header=False,
        separator=_UNUSED_SEPARATOR,
        quote_char=None,
        schema={LINE: pl.String},
    )
    return frame.to_series().fill_null("")


def read_by_pattern(
    pieces: Iterable[bytes],
    pattern: str,
    expect: str | None,
    wanted: Sequence[str],
    is_large: bool = False,
) -> Sheet:
    """Only the `wanted` groups are kept, or all if none is named.

    A line that does not match is a fault, unless there is an `expect` and it does not match that.
    """
    names, keep = group_names(pattern), set(map(plain_title, wanted))
    kept = [name for name in names if plain_title(name) in keep] or names
    keeps_lines = LINE not in names and (not keep or LINE in keep)
    lean, parts, repetitive = _with_only(pattern, kept), [], None
    for lines in lines_in(pieces):
        lines, part = _groups(lines, lean, always_strip=pattern == ACCESS_LINE)
        if repetitive is None:
            repetitive = [name for name in kept if is_large and _repeats(part[name])]
        # Each of the few values of a coarse clock or a rounded duration is held only once.
        part = part.with_columns(pl.col(repetitive).cast(pl.Categorical))
        part = part.with_columns((lines != "").replace(False, None).alias(PRESENT))
        if pattern != ACCESS_LINE:
            part = part.with_columns(_misses(lines, part[_MATCHED], expect))
        parts.append(part.with_columns([lines] if keeps_lines else []).drop(_MATCHED))
    if not parts:
        raise pl.exceptions.NoDataError
    return sheet_from(pl.concat(parts, how="diagonal", rechunk=False), unread=names)


def _with_only(pattern: str, kept: Sequence[str]) -> str:
    """Each group costs time. An empty one is added, which tells whether a line matched."""
    lean = _GROUP.sub(lambda each: each[0] if each[1] in (None, *kept) else "(?:", pattern)
    end = "\n" if "(?x" in lean else ""  # in that mode, the pattern may end in a comment
    return f"(?P<{_MATCHED}>)(?:{lean}{end})"


def _groups(lines: pl.Series, pattern: str, always_strip: bool) -> tuple[pl.Series, pl.DataFrame]:
    """The lines and their groups. Stripping lines is slow, so it waits until one fails to match."""
    if not always_strip:
        groups = lines.str.extract_groups(pattern).struct.unnest()
        if not groups[_MATCHED].has_nulls() or lines.str.strip_chars().equals(lines):
            return lines, groups
    lines = lines.str.strip_chars()
    return lines, lines.str.extract_groups(pattern).struct.unnest()


def _misses(lines: pl.Series, matched: pl.Series, expect: str | None) -> list[pl.Series]:
    """The columns `UNREAD` and `PASSED`, if any line needs them."""
    if not matched.has_nulls() or not (missed := matched.is_null() & (lines != "")).any():
        return []
    unread = lines.set(~missed, None)
    # Joining makes a copy. A mere slice would keep the whole piece of the file in memory.
    columns = [(unread.str.head(_SHOWN) + "").alias(UNREAD)]
    if expect:
        columns.append((~unread.str.contains(expect)).replace(False, None).alias(PASSED))
    return columns


def with_groups(sheet: Sheet, pattern: str, title: str) -> Sheet:
    """The groups that `pattern` finds in one column become columns too."""
    found = pl.col(str(sheet.position("pattern_column", title))).cast(pl.String)
    for name in group_names(pattern):
        sheet = sheet.with_column(name, found.str.extract_groups(pattern).struct.field(name))
    return sheet


def _repeats(cells: pl.Series) -> bool:
    return 4 * cells.n_unique() < len(cells)
