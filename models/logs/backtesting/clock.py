"""A clock that is coarser than the jobs, such as the whole seconds of an access log."""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats


class CoarseClock(NamedTuple):
    """It moves in steps of `tick` seconds.

    `marks_end` says that it stamps each job's end and not its arrival, and `in_finish_order` that
    the rows were written as the jobs finished.
    """

    tick: float
    marks_end: bool
    in_finish_order: bool

    def spread(self, stamps: Floats, responses: Floats, rng: np.random.Generator) -> Floats:
        """The stamps moved to random times within their ticks, in the order of the rows.

        Left tied, the jobs of a tick would all seem to come at once.
        """
        drawn = stamps + self.tick * rng.random(stamps.size)
        if self.in_finish_order and not self.marks_end:
            return np.clip(np.sort(drawn + responses) - responses, stamps, stamps + self.tick)
        if (stamps[1:] >= stamps[:-1]).all():
            drawn.sort(kind="stable")  # the quickest kind for times that are nearly in order
            return drawn
        spread = np.empty(stamps.size)
        spread[np.argsort(stamps, kind="stable")] = np.sort(drawn)
        return spread

    def blurred(self, arrivals: Floats, responses: Floats, rng: np.random.Generator) -> Floats:
        """The arrivals that would be read back from a log of these jobs, kept with this clock."""
        ends = arrivals + responses
        rows = np.argsort(ends if self.in_finish_order or self.marks_end else arrivals)
        stamps = (ends if self.marks_end else arrivals)[rows] // self.tick * self.tick
        read = np.empty(arrivals.size)
        read[rows] = self.spread(stamps, responses[rows], rng)
        return read - responses if self.marks_end else read


def out_of_order(finishes: Floats, slack: float) -> int:
    """How many rows finish over `slack` seconds before some row above them."""
    return int((np.maximum.accumulate(finishes) - finishes > slack).sum())
