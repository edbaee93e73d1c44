"""Which cells match a list of values, in which * stands for any text."""

from collections.abc import Sequence
from functools import cached_property

import polars as pl

from ....models.support.arrays import Flags

_BEFORE_PATH = r"^(?:[A-Za-z]{3,7} )?(?:[a-z]+://[^/?#]*)?"


def url_paths(cells: pl.Series) -> pl.Series:
    """The path in each URL or request line, without its query; null for any other cell."""
    paths = cells.str.extract(_BEFORE_PATH + r"(/[^ ?#]*)")
    is_bare_site = cells.str.contains(r"^(?:[A-Za-z]{3,7} )?[a-z]+://[^/?#]*(?:$|[?#])")
    return paths.set(is_bare_site.fill_null(False), "/")


class Matcher:
    """A column of text. A URL also matches by its path alone, and an empty cell only ``""``."""

    def __init__(self, cells: pl.Series) -> None:
        self._cells = cells

    def matches(self, values: Sequence[str]) -> Flags:
        """For each cell, whether it matches any of the values."""
        found = _matches(self._cells, values)
        if any(value.startswith(("/", "*")) for value in values) and self._paths is not None:
            found = found | _matches(self._paths, values).fill_null(False)
        return found.fill_null("" in values).to_numpy()

    @cached_property
    def _paths(self) -> pl.Series | None:
        cells = self._cells
        are_paths = (
            cells.str.starts_with("/").all() and not cells.str.find("?", literal=True).count()
        )
        return None if are_paths else url_paths(cells)


def _matches(cells: pl.Series, values: Sequence[str]) -> pl.Series:
    column, tests = pl.first(), []
    for value in values:
        *leading, last = parts = value.split("*")
        if not leading:
            tests.append(column == value)
        elif len(leading) == 1 and not last:
            tests.append(column.str.starts_with(leading[0]))
        else:
            tests.append(column.str.contains(f"(?s)^{'.*'.join(map(pl.escape_regex, parts))}$"))
    return cells.to_frame().select(pl.any_horizontal(tests)).to_series()
