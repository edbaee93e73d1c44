"""From the values of a log's class column to its classes."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ....models import InputError
from ....models.support.arrays import Flags, Integers
from ...files.document import toml_key, toml_value
from ...files.schema import MAX_CLASSES
from .matching import Matcher

Matches = Mapping[str, Sequence[str]]
"""Each class that the study names, with its `match`, which may be empty."""

_GROUP_THEM = "Set class to a column that groups the jobs, or group its values with match."


class Labels(NamedTuple):
    """Names, and for each job the position of its own among them."""

    names: list[str]
    positions: Integers

    def only(self, jobs: Flags) -> "Labels":
        """For only those of the jobs."""
        return Labels(self.names, self.positions[jobs])


def classes_of(
    labels: pl.Series, column: str, matches: Matches, other: str | None, row: Callable[[int], int]
) -> Labels:
    """A value that no `match` takes goes to `other`, or is a class. `row` numbers a label's row."""
    patterns = {name: values for name, values in matches.items() if values}
    if not patterns and other is None:
        return _by_value(labels, column, list(matches))
    labels = labels.cast(pl.String)
    if other is not None:  # a class with no match takes the value that is its name
        patterns |= {name: [name] for name in matches if name not in patterns and name != other}
    names, positions = list(patterns), _matched(labels, column, patterns, row)
    if (rest := positions < 0).any():
        if other is None:
            own = _by_value(labels.filter(rest), column, list(matches))
        else:
            own = Labels([other], np.zeros(int(rest.sum()), dtype=np.int32))
        names = list(dict.fromkeys([*names, *own.names]))
        places = {name: index for index, name in enumerate(names)}
        positions[rest] = np.array([places[name] for name in own.names])[own.positions]
    used = np.bincount(positions, minlength=len(names)) > 0
    renumbered = (np.cumsum(used, dtype=np.int32) - 1)[positions]
    return Labels([name for name, has in zip(names, used, strict=True) if has], renumbered)


def _matched(
    labels: pl.Series, column: str, patterns: Matches, row: Callable[[int], int]
) -> Integers:
    """The position of the class that takes each label; -1 if none does."""
    positions, matcher = np.full(len(labels), -1, dtype=np.int32), Matcher(labels)
    for index, (name, values) in enumerate(patterns.items()):
        taken = matcher.matches(values)
        if (twice := taken & (positions >= 0)).any():
            job = int(twice.argmax())
            rival = list(patterns)[positions[job]]
            raise InputError(
                f"classes.{toml_key(name)}.match = {toml_value(list(values))} overlaps "
                f"classes.{toml_key(rival)}.match = {toml_value(list(patterns[rival]))}: in row "
                f"{row(job)}, {column!r} is "
                f"{(labels[job] or '')[:80]!r}, which fits both. Narrow one of them. For a class "
                'that takes all the rest, set other = "NAME" under [[logs]] instead.'
            )
        positions[taken] = index
    return positions


def _by_value(labels: pl.Series, column: str, known: Sequence[str]) -> Labels:
    """A class keeps its spelling in `known`, where Unicode has two for it."""
    distinct = labels.unique(maintain_order=True)
    if len(distinct) > MAX_CLASSES:
        raise InputError(
            f"column {column!r} has {len(distinct):,} different values, so it is surely not a "
            f"class; the limit is {MAX_CLASSES:,} classes. {_GROUP_THEM}"
        )
    spelled = {unicodedata.normalize("NFC", name): name for name in known}
    composed = [unicodedata.normalize("NFC", name) for name in distinct]
    places = {name: index for index, name in enumerate(dict.fromkeys(composed))}
    if labels.dtype == pl.String:
        labels, distinct = (each.cast(pl.Enum(distinct)) for each in (labels, distinct))
    codes = distinct.to_physical().to_numpy()
    table = np.zeros(int(codes.max()) + 1, dtype=np.int32)
    table[codes] = [places[name] for name in composed]
    names = [spelled.get(name, name) for name in places]
    return Labels(names, table[labels.to_physical().to_numpy()])


def match_warnings(labels: pl.Series, column: str, matches: Matches, classes: Labels) -> list[str]:
    """A class whose match takes nothing still gets the rows of its name, which hides a typo."""
    named = [name for name, values in matches.items() if values and name in classes.names]
    texts = labels.cast(pl.String)
    # Any other class has rows only through its match. This spares a long log a second pass.
    named = [name for name in named if (texts == name).any()]
    if not named:
        return []
    matcher = Matcher(texts.unique())
    return [
        f"classes.{toml_key(name)}.match = {toml_value(list(matches[name]))} matches no job, so "
        f"that class has only the rows in which {column!r} is {name!r}. Correct the match, or "
        "remove it."
        for name in named
        if not matcher.matches(matches[name]).any()
    ]


def class_warnings(classes: Labels, column: str) -> list[str]:
    """If there are so many classes that the column is surely the wrong one."""
    count, rows = len(classes.names), classes.positions.size
    if count <= 500 and count <= max(30, rows / 5):
        return []
    return [
        f"column {column!r} has {count:,} different values in {rows:,} rows, so it is surely not a "
        f"class. {_GROUP_THEM}"
    ]
