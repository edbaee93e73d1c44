"""What a log says beyond the jobs that were served: its clock, and the jobs that were lost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats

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
    """

    clock: Clock = field(default_factory=Clock)
    lost: Mapping[str, Floats] = field(default_factory=dict)

    def between(self, start: float, end: float) -> Record:
        """With only the lost jobs that arrived from `start` to before `end`."""
        lost = {
            name: times[slice(*np.searchsorted(times, [start, end]))]
            for name, times in self.lost.items()
        }
        return replace(self, lost={name: times for name, times in lost.items() if times.size})
