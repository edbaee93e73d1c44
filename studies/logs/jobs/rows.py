"""Which rows of a log are jobs, and which are lost jobs. Any other is counted, with a reason."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl

from ....models import InputError
from ....models.errors import suggest
from ....models.support.arrays import Flags
from ...files.document import toml_key, toml_value
from ...files.schema import LENGTH_KEYS, TIME_KEYS, LogTable
from ..containers.sheet import PASSED, UNREAD, Sheet
from ..faults import EmptyLogError, no_rows_error
from .conditions import has_value, meeting

NO_VALUE = ["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nil", "none", "null", "unknown", "\\n"]
"""Ways to write that a value is missing, in lower case."""

_ROWS_NAMED = 5
_FEWEST_ALIKE, _FEWEST_ALIKE_WORDS, _SHARE_ALIKE = 3, 10, 0.01


class _Fault(NamedTuple):
    """`unreadable` are those of the `rows` whose cell could not be parsed at all."""

    rows: Flags
    position: int
    key: str
    expected: str
    unreadable: Flags | None


class Rows:
    """`kept` starts as the served jobs that pass the filters, and loses each row with a fault.

    `lost` are the jobs that were never served, and `count` is the number of filled rows.
    """

    def __init__(self, sheet: Sheet, table: LogTable, blank: Flags | None = None) -> None:
        self.sheet, self.table = sheet, table
        self._faults: list[_Fault] = []
        self._impossible: list[tuple[Flags, str]] = []
        filled = ~(sheet.flags(sheet.is_blank) if blank is None else blank)
        if not filled.any():
            raise no_rows_error()
        self._other_lines = sheet.marked(PASSED)
        self._unmatched = sheet.marked(UNREAD) & ~self._other_lines
        if not (filled & ~self._other_lines & ~self._unmatched).any():
            raise self._pattern_error(filled) if UNREAD in sheet.titles else no_rows_error()
        self.count = int(np.count_nonzero(filled))
        self._reasons = Counter({"other messages": int(self._other_lines.sum())})
        self._jobs = self._filtered(filled & ~self._other_lines)
        self._unmatched &= self._jobs
        self.kept = self._jobs & ~self._unmatched
        self.lost = np.zeros_like(self.kept)
        self.lose(meeting(sheet, "lost", table.lost or [], self.kept))
        for reason, conditions in table.left_out.items():
            self.leave_out(meeting(sheet, "left_out", conditions, self.kept), reason)

    @property
    def reasons(self) -> Counter[str]:
        """Why the rows that are neither kept nor lost were left out."""
        return self._reasons + Counter({"unusable": int(np.count_nonzero(self._jobs & ~self.kept))})

    def lose(self, rows: Flags) -> None:
        """These are jobs that were never served, so they need no time but their arrival."""
        self.lost |= rows
        self.kept &= ~rows
        self._jobs &= ~rows

    def leave_out(self, rows: Flags, reason: str) -> None:
        """These rows, which were kept or lost until now, are no jobs."""
        self._reasons[reason] += int(np.count_nonzero(rows))
        for flags in (self.kept, self.lost, self._jobs):
            flags &= ~rows

    def require(
        self, position: int, key: str, good: pl.Series, expected: str, unreadable: bool = False
    ) -> None:
        """Drop the rows that are not `good`. With `unreadable`, null means a failure to parse."""
        bad = ~good.fill_null(False).to_numpy()
        if key == next(each for each in TIME_KEYS if getattr(self.table, each)):
            self._jobs |= self.lost & bad  # even a lost job needs one time
            self.lost &= ~bad
        bad &= self._jobs & ~self._unmatched
        if bad.any():
            unparsed = bad & good.is_null().to_numpy() if unreadable else None
            self._faults.append(_Fault(bad, position, key, expected, unparsed))
            self.kept &= ~bad

    def refuse(self, bad: Flags, message: str) -> None:
        """Rows that no true log holds. One is an error, unless the study sets max_skipped."""
        self._impossible.append((bad & self.kept, message))
        self.kept &= ~bad

    def number(self, index: int) -> int:
        """A row's number in the file, from its position in the sheet."""
        return int(index) + self.sheet.first_row

    def report(self) -> list[str]:
        """Warnings about the rows that were dropped; an error if they are more than noise."""
        warnings = []
        if self._other_lines.any() and not (self.table.format or self.table.expect):
            count = int(self._other_lines.sum())
            warnings.append(
                f"{count:,} {'line has' if count == 1 else 'lines have'} none of a job's fields "
                f"{self.where(self._other_lines)}. Such lines are left out, so a job that never "
                "started is missed if only they tell of it."
            )
        skipped = self._jobs & ~self.kept
        if not skipped.any():
            return warnings
        if "max_skipped" not in self.table.model_fields_set:
            self._require_no_common_fault()
        count, total, most = int(skipped.sum()), int(self._jobs.sum()), self.table.max_skipped
        where, cause = self.where(skipped), self._cause(int(skipped.argmax()))
        if count > most * total or count == total:
            raise InputError(
                f"{count:,} of {total:,} rows cannot be used {where}, which is more than "
                f"max_skipped = {most:g} allows. {cause} If such rows are not jobs, leave them "
                "out with the key where or unless, under [[logs]]."
            )
        verb = "were" if count > 1 else "was"
        return [*warnings, f"{count:,} of {total:,} rows {verb} skipped {where}. {cause}"]

    def _filtered(self, rows: Flags) -> Flags:
        """A line that the pattern missed has no fields to judge it by, so it stays a fault."""
        for key, filters in (("where", self.table.where), ("unless", self.table.unless)):
            for title, values in filters.items():
                position = self.sheet.position(key, title)
                passes = has_value(self.sheet, position, values) == (key == "where")
                if self._unmatched.any():
                    passes |= self._unmatched & has_value(self.sheet, position, [""])
                left, written = rows & passes, _as_written(key, title, values)
                if not (left & ~self._unmatched).any():
                    raise self._empty_filter_error(key, title, rows & ~self._unmatched)
                self._reasons[f"by {written}"] += int(np.count_nonzero(rows & ~passes))
                rows = left
        return rows

    def _empty_filter_error(self, key: str, title: str, rows: Flags) -> InputError:
        cells = self.sheet.texts_of(key, title)
        values = getattr(self.table, key)[title]
        first, present = int(rows.argmax()), cells.filter(rows).drop_nulls().head(100_000)
        common = [each[:60] for each in present.value_counts(sort=True).to_series().head(8)]
        fix = "Narrow it, or remove it."
        if key == "where":
            fix = f"Use values that the log has, with * for any text. {suggest(values[0], common)}"
        return InputError(
            f"{_as_written(key, title, values)} leaves no rows. In row {self.number(first)}, "
            f"{title!r} is {_shown(cells[first] or '')}. {fix}"
        )

    def _pattern_error(self, rows: Flags) -> InputError:
        kind = InputError if self._unmatched.any() else EmptyLogError  # it has only other messages
        return kind(f"no line matches. {self._unmatched_cause(int(rows.argmax()))}")

    def _unmatched_cause(self, index: int) -> str:
        table, line = self.table, self.sheet.cell(self.sheet.titles.index(UNREAD), index)
        key = "log_format" if table.log_format else "format" if table.format else "pattern"
        fix = {
            "log_format": "Give the directive that wrote this log",
            "format": "Give the log's own log_format or pattern",
            "pattern": "Make it match the line",
        }[key]
        return (
            f"Row {self.number(index)} does not match the {key}: {line[:200]!r}. {fix}; or, if it "
            'is not a job, leave it out with unless = { line = "*SOME TEXT OF IT*" }.'
        )

    def _cause(self, index: int) -> str:
        if self._unmatched[index]:
            return self._unmatched_cause(index)
        for fault in self._faults:
            if fault.rows[index]:
                title = self.sheet.titles[fault.position].strip()
                value = _shown(self.sheet.cell(fault.position, index))
                cause = (
                    f"In row {self.number(index)}, {title!r} is {value}; write {fault.expected}."
                )
                if value == "empty" and fault.key in TIME_KEYS:
                    fill = toml_value({title: "COLUMN"})
                    cause += f" If another column has the time in such rows, add fill = {fill}."
                return cause
        return next(message for rows, message in self._impossible if rows[index])

    def _require_no_common_fault(self) -> None:
        """Rows that fail alike are seldom a random few: often they are the longest jobs."""
        total = int(self._jobs.sum())
        for rows, message in self._impossible:
            if count := int(rows.sum()):
                raise InputError(
                    f"{message} That is so in {count:,} of {total:,} rows. If they are only stray "
                    "ones, set max_skipped = 0.1 to skip them."
                )
        count = int(self._unmatched.sum())
        if count >= max(_FEWEST_ALIKE, _SHARE_ALIKE * total):
            cause = self._unmatched_cause(int(self._unmatched.argmax()))
            raise InputError(f"{count:,} of {total:,} lines cannot be read. {cause}")
        for fault in self._faults:
            if (alike := self._alike(fault, total)).size:
                title = self.sheet.titles[fault.position].strip()
                example = self.sheet.cell(fault.position, int(alike[0]))[:60]
                raise InputError(
                    f"{alike.size:,} of {total:,} rows fail in the same way, so the column that "
                    f"{fault.key} names has a form that is not understood. "
                    f"{self._cause(int(alike[0]))} Skipping those rows would leave out their work. "
                    f"If they are not jobs, add unless = {{ {toml_key(title)} = "
                    f"{toml_value(example)} }}, with * for any text, or set max_skipped = 0.1."
                )

    def _alike(self, fault: _Fault, total: int) -> np.ndarray:
        """The largest set of otherwise sound rows whose unreadable cells have one shape."""
        none = np.empty(0, dtype=int)
        if fault.unreadable is None:
            return none
        rows = fault.unreadable.copy()
        for other in self._faults:
            if other.position != fault.position:
                rows &= ~other.rows
        cells = self.sheet.texts(fault.position).filter(rows).fill_null("")
        has_value = ~cells.str.to_lowercase().is_in(NO_VALUE)
        shapes = cells.filter(has_value).str.replace_all(r"\d+", "9").str.replace_all(r"\pL+", "a")
        if shapes.is_empty():
            return none
        shape = shapes.mode().sort()[0]
        alike = np.flatnonzero(rows)[has_value.to_numpy()][(shapes == shape).to_numpy()]
        least = max(_FEWEST_ALIKE if "9" in shape else _FEWEST_ALIKE_WORDS, _SHARE_ALIKE * total)
        if "9" in shape and fault.key in LENGTH_KEYS:
            least = _FEWEST_ALIKE  # however few, they may hold most of the work
        return alike if alike.size >= least else none

    def where(self, rows: Flags) -> str:
        """The first few of these rows by number, in brackets."""
        numbers = [str(self.number(each)) for each in np.flatnonzero(rows)[: _ROWS_NAMED + 1]]
        if len(numbers) > _ROWS_NAMED:
            numbers[-1] = "..."
        return f"({'rows' if len(numbers) > 1 else 'row'} {', '.join(numbers)})"


def _as_written(key: str, title: str, values: list[str]) -> str:
    return f"{key} = {toml_value({title: values if len(values) > 1 else values[0]})}"


def _shown(cell: str) -> str:
    return repr(cell[:60]) if cell else "empty"
