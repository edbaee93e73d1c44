"""Which known layouts fit the start of a file, and the keys of a study that each then gives."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ....models import InputError
from ....models.support.arrays import Flags
from ...files.schema import LENGTH_KEYS, TIME_KEYS, Layout
from ..containers import wrapping
from ..containers.files import as_utf8, head_of
from ..containers.opening import Request, filled, sheet_of
from ..containers.sheet import PASSED, UNREAD, Sheet, by_position
from ..jobs.conditions import has_value, meeting, optional
from ..jobs.rows import NO_VALUE
from .declaration import Filters, Format, KnownLayout, known_formats

_PROBED_BYTES = 1 << 19


class Probe:
    """The start of a file, which can be cut into columns in many ways, each only once."""

    def __init__(self, path: Path) -> None:
        self.content, self.is_cut = head_of(path, _PROBED_BYTES)
        self._sheets: dict[str, Sheet | None] = {}
        self.text = b""
        with suppress(InputError):
            self.text = as_utf8(self.content, None, ())[0]
        self.openings = wrapping.ways_to_open(self.text)
        self.is_in_json = wrapping.is_in_json(self.text)

    def sheet(self, keys: Mapping[str, Any]) -> Sheet | None:
        """Its first rows, in memory, cut by those keys of a `Layout`; `None` if they do not fit."""
        cut = Layout.model_validate({**keys, "fill": {}})
        if (key := cut.model_dump_json()) not in self._sheets:
            self._sheets[key] = None
            with suppress(InputError), sheet_of(self.content, cut, Request(), self.is_cut) as sheet:
                self._sheets[key] = replace(sheet, frame=by_position(sheet.sample))
        return self._sheets[key]


@dataclass(frozen=True, eq=False)
class Recognised:
    """A layout on a file, with every choice of columns made.

    `keys` cut the file and pick its rows. `times` has each set of keys that the file could give its
    times by, the best first. `classes` are the columns that could be its class.
    """

    format: Format
    layout: KnownLayout
    keys: dict[str, Any]
    times: list[dict[str, Any]]
    classes: list[str]
    host: str | None


def recognise(probe: Probe) -> list[Recognised]:
    """The first layout of each format that fits, in order of rank."""
    found = (next(fitting(each, probe, {}), None) for each in known_formats().values())
    return sorted(filter(None, found), key=lambda each: each.layout.rank)


def fitting(
    known: Format, probe: Probe, given: Mapping[str, Any], strictly: bool = True
) -> Iterator[Recognised]:
    """The format's layouts that fit. The keys `given` by a study replace the layout's own.

    If not `strictly`, a layout need not be recognised: the study has named its format.
    """
    own = {key: value for key, value in given.items() if key in Layout.model_fields}
    wrappings = probe.openings if "unwrap" not in own else [{}]
    if "pattern" in own:  # it may have been written for the wrapping too
        wrappings = [{}, *filter(None, wrappings)]
    for wrapped, layout in itertools.product(wrappings, known.layouts):
        keys = layout.model_dump(include=set(Layout.model_fields), exclude_defaults=True)
        is_for_lines = layout.pattern and not layout.pattern_column and "pattern" not in own
        if is_for_lines and probe.is_in_json and not (wrapped or "unwrap" in own):
            continue  # it might match through JSON's escapes, and misread them
        if "pattern" in own and "pattern_column" not in own:
            keys = {"expect": keys["expect"]} if "expect" in keys and "log_format" in given else {}
        sheet = probe.sheet(keys := keys | wrapped | own)
        if sheet is None or not _has_rows(sheet, strictly):
            continue
        if strictly and not _is_recognised(layout, sheet):
            continue
        if not all(_is_longer(sheet, *pair) for pair in layout.longer.items()):
            continue
        fill = {a: b for a, b in keys.pop("fill", {}).items() if sheet.has(a) and sheet.has(b)}
        with suppress(InputError):  # two columns of one name
            sheet = filled(sheet, fill)
            if chosen := _job_rows(layout, sheet):
                columns = _Columns(sheet, chosen[1])
                yield Recognised(
                    known,
                    layout,
                    keys | chosen[0] | ({"fill": fill} if fill else {}),
                    list(filter(None, (columns.times(each, given) for each in layout.times))),
                    list(filter(None, map(columns.first, layout.classes))),
                    next(filter(None, map(columns.first, layout.hosts)), None),
                )


def _records(sheet: Sheet) -> Flags:
    return ~(sheet.flags(sheet.is_blank) | sheet.marked(UNREAD) | sheet.marked(PASSED))


def _has_rows(sheet: Sheet, mostly: bool) -> bool:
    """Whether some lines match the pattern; or if `mostly`, most of those that should."""
    missed = sheet.marked(UNREAD) & ~sheet.marked(PASSED)
    return _records(sheet).sum() > (missed.sum() if mostly else 0)


def _is_recognised(layout: KnownLayout, sheet: Sheet) -> bool:
    if layout.unless_title and any(re.search(layout.unless_title, each) for each in sheet.titles):
        return False

    def fits(title: str, expression: str) -> bool:
        with suppress(InputError):
            cells = sheet.texts_of("", title).drop_nulls()
            return not expression or 2 * cells.str.contains(expression).sum() > len(cells)
        return False

    return all(
        any(fits(title, expression) for title in titles.split("|"))
        for titles, expression in layout.recognise.items()
    )


def _is_longer(sheet: Sheet, title: str, other: str) -> bool:
    """Over the rows that have both."""
    if not (sheet.has(title) and sheet.has(other)):
        return False
    first, second = (
        sheet.texts_of("", each).cast(pl.Float64, strict=False) for each in (title, other)
    )
    return float((first - 1.05 * second).sum()) > 0


def _job_rows(layout: KnownLayout, sheet: Sheet) -> tuple[dict[str, Any], Flags] | None:
    """The first filters that leave rows, without the columns that this file lacks; and the rows."""
    for filters in layout.rows or [Filters.model_validate({})]:
        keys: dict[str, Any] = {}
        rows = _records(sheet)
        for key, wanted in (("where", True), ("unless", False)):
            for titles, values in getattr(filters, key).items():
                if title := next(filter(sheet.has, titles.split("|")), None):
                    keys.setdefault(key, {})[title] = values
                    rows = rows & (has_value(sheet, sheet.position(key, title), values) == wanted)
                elif ("" in values) != wanted:
                    rows = np.zeros_like(rows)
        if rows.any():
            return keys | _marks(layout), _served(layout, sheet, rows)
    return None


def _marks(layout: KnownLayout) -> dict[str, Any]:
    """They are kept whole, as the rows that they mark may all lie beyond the start of the file."""
    marks = {key: getattr(layout, key) for key in ("lost", "retried", "interrupted")}
    keys: dict[str, Any] = {key: optional(each) for key, each in marks.items() if each is not None}
    return keys | {"left_out": {reason: optional(each) for reason, each in layout.left_out.items()}}


def _served(layout: KnownLayout, sheet: Sheet, rows: Flags) -> Flags:
    """Those of the rows that should have every column filled; or all, if there are none."""
    others = [each for marks in (layout.lost or [], *layout.left_out.values()) for each in marks]
    served = rows & ~meeting(sheet, "lost", optional(others), rows)
    return served if served.any() else rows


class _Columns:
    """Chooses among columns by whether most of the jobs' rows have a value in them."""

    def __init__(self, sheet: Sheet, rows: Flags) -> None:
        self._sheet, self._rows = sheet, pl.Series(rows)

    def first(self, titles: str, in_any_row: bool = False) -> str | None:
        """Of "a|b", as the file spells it."""
        for title in filter(self._sheet.has, titles.split("|")):
            position = self._sheet.position("", title)
            cells = self._sheet.texts(position).filter(self._rows).fill_null("")
            empty = cells.str.to_lowercase().is_in([*NO_VALUE, "-1"]).sum()
            if 2 * empty <= len(cells) or (in_any_row and empty < len(cells)):
                return self._sheet.titles[position].strip()
        return None

    def times(self, keys: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any] | None:
        """`None` if a column is missing, unless the study has `given` that key itself."""
        chosen = dict(keys)
        for key in (*TIME_KEYS, *LENGTH_KEYS, "delay"):
            if key not in keys:
                continue
            titles = [keys[key]] if isinstance(keys[key], str) else list(keys[key])
            # In a table of jobs, most may have yet to start.
            found = [self.first(each, key in ("started", "finished")) for each in titles]
            if key == "delay":  # most jobs have none
                chosen[key] = {title: keys[key][title] for title in filter(self._sheet.has, titles)}
            elif None in found and key not in given:
                return None
            elif None in found:
                chosen[key] = given[key]
            elif key in TIME_KEYS:
                chosen[key] = found[0] if len(found) == 1 else found
            else:
                chosen[key] = dict(zip(found, keys[key].values(), strict=True))
        return {key: value for key, value in chosen.items() if value}
