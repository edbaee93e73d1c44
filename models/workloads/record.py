"""What a log says beyond the jobs that were served: its clock, and the jobs that were lost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from .logged_run import LoggedRun

_FIRST_DATE = 1e8  # seconds since 1970; smaller times count from the start of the log


class Clock(NamedTuple):
    """Sets a trace's times beside the log's own, which are seconds since 1970.

    The trace's time `marks[i]` is the log's time `epochs[i]`, and both rise. There are several
    marks if the reader took out a gap, in which nothing was logged. `zone` is the log's time zone.
    """

    marks: tuple[float, ...] = (0.0,)
    epochs: tuple[float, ...] = (0.0,)
    zone: str = "UTC"

    @property
    def has_dates(self) -> bool:
        """False if the log's times only count seconds from some start."""
        return self.epochs[0] >= _FIRST_DATE

    @property
    def tzinfo(self) -> tzinfo:
        """The `zone`, which is a name such as "Europe/Paris" or an offset such as "+02:00"."""
        if self.zone[:1] in "+-":
            return datetime.strptime(self.zone, "%z").tzinfo or UTC
        return UTC if self.zone == "UTC" else ZoneInfo(self.zone)

    def epochs_at(self, times: ArrayLike) -> Floats:
        """The log's own times, for `times` of the trace."""
        spell = np.maximum(np.searchsorted(self.marks, times, "right") - 1, 0)
        return np.asarray(times) + np.subtract(self.epochs, self.marks)[spell]

    def times_at(self, epochs: ArrayLike) -> Floats:
        """The inverse of `epochs_at`. A moment in a gap gives the mark that ends the gap."""
        spell = np.maximum(np.searchsorted(self.epochs, epochs, "right") - 1, 0)
        times = np.asarray(epochs) - np.subtract(self.epochs, self.marks)[spell]
        return np.minimum(times, np.r_[self.marks[1:], np.inf][spell])


@dataclass(frozen=True, eq=False)
class Record:
    """It goes with a `Trace` wherever that goes, so that every verdict on the trace can use it.

    Attributes
    ----------
    lost
        By class, when each job arrived that was never served: rising times of the trace. They may
        lie outside those of the served jobs, and a class may have no served job at all.
    run
        What the log shows of the system that wrote it; `None` if the study was not checked.
    account
        What became of each row of the log, as a sentence.
    """

    clock: Clock = field(default_factory=Clock)
    lost: Mapping[str, Floats] = field(default_factory=dict)
    run: LoggedRun | None = None
    account: str = ""

    def lost_counts(self, names: Sequence[str]) -> Floats:
        """How many jobs of each of these classes were lost."""
        return np.array([len(self.lost.get(name, ())) for name in names], dtype=float)

    def between(self, start: float, end: float) -> Record:
        """With only the lost jobs that arrived from `start` to before `end`."""
        lost = {
            name: times[slice(*np.searchsorted(times, [start, end]))]
            for name, times in self.lost.items()
        }
        return replace(self, lost={name: times for name, times in lost.items() if times.size})
