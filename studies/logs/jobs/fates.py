"""Rows of a job queue whose times do not mean what they seem to.

A job that has not started may only be waiting still. One that was retried spent most of its
"wait" backing off. One whose worker died is stamped as finished when that is noticed.
"""

import numpy as np
import polars as pl

from ....models.logs.backtesting.occupancy import levels
from ....models.support.arrays import Flags, Floats, Integers
from ...files.quantities import format_duration
from ...text import counted
from .conditions import first_column, meeting, optional, titles_named
from .rows import Rows
from .timing import TimingReader

_ATTEMPTS = (
    "attempt", "attempts", "attemptsMade", "attempts made", "attempt count", "attempt number",
    "tries", "try number", "executions", "executions count", "retries", "retry", "retried",
    "retry count", "retryCount", "num retries", "receive count",
)  # fmt: skip
_STATE = "state|status|outcome|result"
_FAILURES = ("discarded", "failed", "dead", "killed", "lost", "abandoned", "interrupted")
_FAILED = optional(
    [{_STATE: [form(each) for each in _FAILURES for form in (str.lower, str.upper, str.title)]}]
)
_GIVEN_UP = ("cancel*", "abort*", "expired", "revoked", "timed*out", "timeout")
_CANCELLED = optional(
    {title: [form(each) for each in _GIVEN_UP for form in (str.lower, str.upper, str.title)]}
    for title in (*_STATE.split("|"), "conclusion")
)
TITLES = (*_ATTEMPTS, *titles_named(_CANCELLED))
"""Columns that are looked at though the study does not name them."""

_FAR_LONGER = 5
_SOONEST_NOTICED = 60  # seconds after its start; no queue gives a worker up sooner
_SHORTEST_BACK_OFF = 0.5
_FEWEST_TO_COMPARE = 20
_MOSTLY = 2 / 3


class Fates:
    """For a log that says when jobs started. It moves rows out of `rows.kept` and `rows.lost`.

    `labels` is the class column, if there is one.
    """

    def __init__(self, rows: Rows, times: TimingReader, labels: pl.Series | None) -> None:
        self._sheet, self._table, self._rows = rows.sheet, rows.table, rows
        self._times, self._labels = times, labels
        self._waits, self._sizes = times.lengths["wait"], times.lengths["size"]

    def settle(self) -> list[str]:
        """Apply each rule, and give the warnings."""
        self._lose_cancelled()
        return [*self._drop_orphans(), *self._drop_back_off(), *self._drop_still_waiting()]

    def _lose_cancelled(self) -> None:
        """Some schedulers give a start to a job that was cancelled in the queue.

        It is the job's end; or its arrival, at which the other jobs held every worker.
        """
        rows = self._rows
        if self._table.lost == [] or not any(map(self._sheet.has, titles_named(_CANCELLED))):
            return
        cancelled = meeting(self._sheet, "lost", _CANCELLED, rows.kept)
        rows.lose(cancelled & (self._sizes == 0))
        unqueued, others = cancelled & rows.kept & (self._waits == 0), rows.kept & ~cancelled
        if unqueued.any() and others.sum() >= _FEWEST_TO_COMPARE:
            starts = self._times.arrivals() + self._waits
            run = starts[others], (starts + self._sizes)[others]
            # The very most may come of rounded times.
            workers = np.quantile(running_at(run[0], *run), 0.9)
            if np.mean(running_at(starts[unqueued], *run) >= workers) > _MOSTLY:
                rows.lose(unqueued)

    def _drop_orphans(self) -> list[str]:
        """Failed jobs that seem far too long, and that left no fewer workers for the others."""
        rows, sizes, given = self._rows, self._sizes, self._table.interrupted
        if not (rows.kept & (sizes >= _SOONEST_NOTICED)).any():
            return []
        failed = meeting(self._sheet, "interrupted", _FAILED if given is None else given, rows.kept)
        sound = rows.kept & ~failed
        if not failed.any() or sound.sum() < _FEWEST_TO_COMPARE:
            return []
        longest = self._most_in_class(sizes, sound, _FEWEST_TO_COMPARE)
        longest = np.nan_to_num(longest, nan=sizes[sound].max())
        orphans = failed & (sizes >= np.maximum(_FAR_LONGER * longest, _SOONEST_NOTICED))
        if not orphans.any():
            return []
        starts, others = self._times.arrivals() + self._waits, rows.kept & ~orphans
        ends = starts + sizes
        peaks = [levels(starts[each], ends[each])[1].max(initial=0) for each in (rows.kept, others)]
        if peaks[0] == peaks[1] and ends[orphans].max() <= ends[others].max():
            return []  # they hung, and did hold their workers
        warning = (
            f"{counted(int(orphans.sum()), 'failed job')} seemed to run for "
            f"{format_duration(sizes[orphans].min())} or more {rows.where(orphans)}, far longer "
            "than any other. That is how a queue stamps a job whose worker died, so such rows are "
            "left out. If they did hold a worker all that time, set interrupted = []."
        )
        rows.leave_out(orphans, "stamped long after the worker died")
        return [warning]

    def _drop_back_off(self) -> list[str]:
        """A retried job is given the wait of the job of its class that started just before it."""
        rows, waits = self._rows, self._waits
        if self._table.retried is None:
            retried = self._seemingly_retried()
        else:
            retried = meeting(self._sheet, "retried", self._table.retried, rows.kept)
        if not retried.any():
            return []
        first_tries = pl.Series(np.where(rows.kept & ~retried, waits, np.nan)).fill_nan(None)
        frame = self._by_class(wait=first_tries, start=self._times.arrivals() + waits)
        before = pl.col("wait").forward_fill().over("class", order_by="start").fill_null(0)
        back_off = np.maximum(waits - frame.select(before).to_series().to_numpy(), 0)
        self._times.postpone(np.where(retried, back_off, 0))
        return [
            f"{counted(int(retried.sum()), 'job')} ran more than once {rows.where(retried)}. The "
            "back-off before a retry is no wait, so each is taken to have waited as long as the "
            "job that started before it. The log has only the last attempt, so the work of the "
            "others is missing. If their arrivals are those of the last attempt, set retried = []."
        ]

    def _seemingly_retried(self) -> Flags:
        """Jobs with more attempts than the fewest, if they also waited far longer than the rest."""
        kept, none = self._rows.kept, np.zeros_like(self._rows.kept)
        if (position := first_column(self._sheet, _ATTEMPTS)) is None:
            return none
        attempts = self._sheet.texts(position).cast(pl.Float64, strict=False).fill_null(0)
        retried = kept & (attempts.to_numpy() > attempts.to_numpy()[kept].min())
        if retried.sum() < 3 or (kept & ~retried).sum() < _FEWEST_TO_COMPARE:
            return none
        # Their own class may simply wait longer than the others.
        frame = self._by_class(wait=self._waits, first=kept & ~retried)
        usual = pl.col("wait").filter("first").quantile(0.75).over("class")
        is_longer = pl.col("wait") > 2 * usual + _SHORTEST_BACK_OFF
        longer = frame.select(is_longer.fill_null(False)).to_series().to_numpy()
        return retried if longer[retried].mean() >= 0.9 else none

    def _drop_still_waiting(self) -> list[str]:
        """A job is not lost while its turn has yet to come, and its wait is nothing unusual."""
        rows, pending = self._rows, self._times.unfinished()
        if not pending.any():
            return []
        arrivals = self._times.arrivals()
        waited = (arrivals + self._waits)[rows.kept].max() - arrivals
        was_passed = arrivals < self._most_in_class(arrivals, rows.kept, 1)
        waiting = pending & ~was_passed & (waited <= self._waits[rows.kept].max())
        count = int((waiting & (waited > 0)).sum())
        rows.leave_out(waiting, "still waiting, or not yet due, when the log ends")
        if count < max(10, 0.02 * rows.kept.sum()):
            return []
        return [
            f"{count:,} jobs were still waiting when the log ends. Their sizes are unknown, so "
            "their work is missing and the answer is too hopeful. Use a log that goes on until "
            "the queue is short again."
        ]

    def _by_class(self, **columns: pl.Series | np.ndarray) -> pl.DataFrame:
        labels = pl.lit("") if self._labels is None else self._labels
        return pl.DataFrame(columns).with_columns(labels.alias("class"))

    def _most_in_class(self, values: Floats, among: Flags, fewest: int) -> Floats:
        """For each row, the largest value in its class; NaN if that has too few rows `among`."""
        own = pl.col("value").filter("among")
        most = pl.when(own.len() >= fewest).then(own.max()).over("class")
        return self._by_class(value=values, among=among).select(most).to_series().to_numpy()


def running_at(moments: Floats, starts: Floats, ends: Floats) -> Integers:
    """How many of these stretches of time have begun, and not ended, at each moment."""
    begun, over = (np.searchsorted(np.sort(each), moments, "right") for each in (starts, ends))
    return begun - over
