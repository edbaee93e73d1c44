"""Any log as titled columns, whatever its format."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from ....models import InputError
from ....models.errors import suggest
from ....models.support.arrays import Flags

SAMPLE_ROWS = 5000
_MANY_ROWS = 200_000
LINES_ABOVE_HEADER = 60
_DATA = r"^[-+]?\d[\d.,:/ TZ+-]*$|\d:\d\d:\d\d"  # a number, or a time

# Titles of the columns that a reader adds for its own use. No text log can spell them.
PRESENT, UNREAD, PASSED = OURS = ("\0present", "\0unread", "\0passed")

STAMP = "stamp"
"""The title for a time that a logger wrote before a line's own fields."""
STAMP_PATTERN = (
    r"(?:\d{4}[-/]\d\d[-/]\d\d[T ]|\d\d/[A-Z][a-z]{2}/\d{4}:)"
    r"\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z| ?[+-]\d\d:?\d\d)?"
)
SYSLOG_STAMP = r"[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?"
CTIME_STAMP = rf"[A-Z][a-z]{{2}} {SYSLOG_STAMP}(?: [A-Z]{{3,4}})? \d{{4}}"
ANY_TIME = r"\d:\d\d:\d\d|(?:^|[^\w.])1\d{9}(?:\d{3})*\b"
"""A sign that a line has a time of day, or a time since 1970."""


def stamp_pattern(content: bytes) -> str:
    """For a log that starts so. Syslog's time is coarse, and serves only if there is no other."""
    head = content[:30_000].decode(errors="ignore")
    lines = [re.subn(f"{CTIME_STAMP}|{SYSLOG_STAMP}", "", line) for line in head.split("\n")]
    timed = [re.search(ANY_TIME, rest) is not None for rest, count in lines if count]
    if 2 * sum(timed) >= len(timed):
        return STAMP_PATTERN
    return f"{STAMP_PATTERN}|{CTIME_STAMP}|{SYSLOG_STAMP}"


def plain_title(title: str) -> str:
    words = re.split(r"[\s_\ufeff-]+", unicodedata.normalize("NFKC", title).casefold())
    return " ".join(filter(None, words))


@dataclass(frozen=True, eq=False)
class Sheet:
    """The frame's columns are named "0", "1" and so on. `first_row` is its first row's number.

    In a file of lines, the column `UNREAD` has the text of each line that gave no fields, and
    `PASSED` is true where such a line was never meant to be a job. `is_cut` says that this is only
    the first part of the file.
    """

    titles: Sequence[str]
    frame: pl.LazyFrame
    first_row: int
    separator: str = ""
    is_large: bool = False
    warnings: Sequence[str] = field(default_factory=list)
    is_cut: bool = False

    def has(self, name: str) -> bool:
        """Whether some column has that name, but for case and spaces."""
        return plain_title(name) in map(plain_title, self.titles)

    def position(self, key: str, name: str) -> int:
        """The column of that name, or else the one that differs from it only in case or spaces."""
        for form in (str.strip, plain_title):
            found = [index for index, title in enumerate(self.titles) if form(title) == form(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{len(found)} columns are named {name!r}. Rename one.")
        shown = [title[:40] for title in self.titles if title not in OURS]
        raise InputError(f"there is no column {name!r}, which {key} names. {suggest(name, shown)}")

    def cells(self, position: int) -> pl.Series:
        column = pl.col(str(position))
        is_text = self.sample.dtypes[position] == pl.String
        return self.collect(column.str.strip_chars() if is_text else column).to_series()

    def texts(self, position: int) -> pl.Series:
        """The cells as a person would write them; null where empty."""
        cells = self.cells(position)
        text = cells.cast(pl.String)
        if cells.dtype == pl.Categorical:
            text = text.str.strip_chars()
        if cells.dtype.is_float():  # a spreadsheet holds the status 200 as 200.0
            text = text.str.strip_suffix(".0")
        return text.replace("", None)

    def texts_of(self, key: str, name: str) -> pl.Series:
        """The `texts` of the column of that name, which a study gives under `key`."""
        return self.texts(self.position(key, name))

    def cell(self, position: int, row: int) -> str:
        """One cell as text; `row` counts from 0."""
        value = self.frame.select(str(position)).slice(row, 1).collect().item()
        return "" if value is None else str(value).strip()

    def with_column(self, title: str, column: pl.Expr) -> "Sheet":
        """The column is added, or replaces the one of that title."""
        titles = list(self.titles) if title in self.titles else [*self.titles, title]
        frame = self.frame.with_columns(column.alias(str(titles.index(title))))
        return replace(self, titles=titles, frame=frame)

    def collect(self, *columns: pl.Expr) -> pl.DataFrame:
        return self.frame.select(columns).collect(engine="streaming")

    def flags(self, test: pl.Expr) -> Flags:
        """Whether each row passes."""
        return self.collect(test).to_series().to_numpy()

    def marked(self, title: str) -> Flags:
        """The rows that have a value in one of the reader's own columns, such as `UNREAD`."""
        if title not in self.titles:
            return np.zeros(self.frame.select(pl.len()).collect().item(), dtype=bool)
        return self.flags(pl.col(str(self.titles.index(title))).is_not_null())

    @cached_property
    def sample(self) -> pl.DataFrame:
        return self.frame.head(SAMPLE_ROWS).collect()

    @property
    def is_blank(self) -> pl.Expr:
        """It reads every column, so a row with too many cells is noticed too."""
        if PRESENT in self.titles:
            return pl.col(str(self.titles.index(PRESENT))).is_null()
        empty = [
            pl.col(name).str.strip_chars().fill_null("") == ""
            if kind == pl.String
            else pl.col(name).is_null()
            for name, kind in self.sample.schema.items()
        ]
        return pl.all_horizontal(empty)


def title_hits(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> list[int]:
    """How many of the `wanted` titles each row holds."""
    titles = set(map(plain_title, wanted))
    return [len(titles & set(map(plain_title, row))) for row in rows]


def header_among(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int | None:
    """The row that holds a `wanted` title; failing that, the first full one, if it is not data."""
    hits = title_hits(rows[:LINES_ABOVE_HEADER], wanted)
    if any(hits):
        return hits.index(max(hits))
    first = first_full_row(rows)
    is_data = any(re.search(_DATA, cell.strip()) for cell in rows[first])
    return None if is_data else first


def first_full_row(rows: Sequence[Sequence[str]]) -> int:
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = sorted(filter(None, filled))[sum(map(bool, filled)) // 2] if any(filled) else 0
    return next(index for index, count in enumerate(filled) if count >= usual)


def numbered_titles(count: int) -> list[str]:
    return [f"column{number}" for number in range(1, count + 1)]


def by_distinct(cells: pl.Series) -> tuple[pl.Series, Callable[[pl.Series], pl.Series]]:
    """The cells to parse, and a function that spreads the results back over all the rows.

    Of a long column that is held as codes, only the distinct values need parsing.
    """
    if cells.dtype != pl.Categorical:
        return cells, lambda parsed: parsed
    if len(cells) < _MANY_ROWS:
        return cells.cast(pl.String).str.strip_chars(), lambda parsed: parsed
    distinct = cells.unique(maintain_order=True).drop_nulls()
    codes = distinct.to_physical().to_numpy()
    places = np.zeros(int(codes.max(initial=0)) + 1, dtype=np.uint32)
    places[codes] = np.arange(codes.size)
    rows = pl.Series(places).gather(cells.to_physical())
    return distinct.cast(pl.String).str.strip_chars(), lambda parsed: parsed.gather(rows)


def sheet_from(frame: pl.DataFrame, unread: Iterable[str] = (), first_row: int = 1) -> Sheet:
    """From columns that bear their titles. Any of the `unread` titles that it lacks is empty."""
    frame = frame.with_columns(pl.lit(None).alias(each) for each in unread if each not in frame)
    return Sheet(frame.columns, by_position(frame), first_row)


def by_position(frame: pl.DataFrame) -> pl.LazyFrame:
    return frame.rename({name: str(index) for index, name in enumerate(frame.columns)}).lazy()
