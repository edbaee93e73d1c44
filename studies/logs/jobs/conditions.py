"""Which rows meet a condition, such as that of `where` or `lost`."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from ....models.support.arrays import Flags
from ..containers.sheet import Sheet, plain_title
from .matching import Matcher

Condition = Mapping[str, Sequence[str]]
"""Columns, each with the values of which it must have one."""

SUB_RESULT = "<sub-result>"
"""As a value: a name such as "home-1", in a column that also has "home" and "home-0"."""


def optional(conditions: Iterable[Condition]) -> list[dict[str, list[str]]]:
    """The same conditions, for a log that may lack their columns, which then count as empty.

    Such a title ends in a bar. "a|b|" is whichever of a and b the log has first.
    """
    return [{f"{title}|": list(values) for title, values in each.items()} for each in conditions]


def titles_named(conditions: Iterable[Condition]) -> list[str]:
    """Every column that the conditions may read."""
    return [name for each in conditions for title in each for name in _choices(title)]


def meeting(sheet: Sheet, key: str, conditions: Iterable[Condition], rows: Flags) -> Flags:
    """Those of the `rows` that meet any of the conditions, which the study gives under `key`."""
    found = np.zeros_like(rows)
    for condition in conditions:
        columns = [(_position(sheet, key, title), values) for title, values in condition.items()]
        if any(at is None and "" not in values for at, values in columns):
            continue
        met = rows.copy()
        for at, values in columns:
            if at is not None and met.any():
                met &= has_value(sheet, at, values)
        found |= met
    return found


def has_value(sheet: Sheet, position: int, values: Sequence[str]) -> Flags:
    """For each row, whether its cell in that column is one of the values."""
    if sheet.sample.dtypes[position] != pl.Categorical:
        return _matches(sheet.texts(position), values)
    # A long column that is held as codes has few different values, and often none that matches.
    cells = sheet.cells(position)
    distinct = cells.unique().drop_nulls()
    texts = distinct.cast(pl.String).str.strip_chars().replace("", None)
    codes = distinct.to_physical().filter(_matches(texts, values))
    if codes.is_empty() and "" not in values:
        return np.zeros(len(cells), dtype=bool)
    return cells.to_physical().is_in(codes.to_list()).fill_null("" in values).to_numpy()


def _matches(cells: pl.Series, values: Sequence[str]) -> Flags:
    found = Matcher(cells).matches(values)
    for value in values:
        if re.fullmatch(r">[0-9]+(\.[0-9]+)?", value):
            above = cells.cast(pl.Float64, strict=False) > float(value[1:])
            found = found | above.fill_null(False).to_numpy()
        elif value == SUB_RESULT:
            found = found | cells.is_in(_sub_results(cells)).fill_null(False).to_numpy()
    return found


def _sub_results(cells: pl.Series) -> list[str]:
    """JMeter numbers the parts of a sample, such as its redirects and images, from 0."""
    names = set(cells.drop_nulls().unique())
    parts = filter(None, (re.fullmatch(r"(.+)-[0-9]+", name) for name in names))
    return [each[0] for each in parts if each[1] in names and f"{each[1]}-0" in names]


def _choices(title: str) -> list[str]:
    return title.split("|")[:-1] if title.endswith("|") else [title]


def _position(sheet: Sheet, key: str, title: str) -> int | None:
    if not title.endswith("|"):
        return sheet.position(key, title)
    return first_column(sheet, _choices(title))


def first_column(sheet: Sheet, titles: Iterable[str]) -> int | None:
    """The position of the first of these columns that the sheet has, and has only once."""
    plain = list(map(plain_title, sheet.titles))
    wanted = map(plain_title, titles)
    return next((plain.index(each) for each in wanted if plain.count(each) == 1), None)
