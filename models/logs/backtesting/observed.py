"""What a log shows of each job, on what clock; and a system that might have written it."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from ...policies.policy import Policy
from ...support.arrays import Floats
from ...workloads.names import class_indices
from ...workloads.trace import Trace, record_of, with_record

Logged = Literal["waits", "responses", "sizes"]
"""Sizes and waits both; response times alone; or sizes alone."""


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


@dataclass(frozen=True, eq=False)
class Observed:
    """A log before any model is applied. Times are in seconds.

    Attributes
    ----------
    jobs
        With the logged sizes; if only response times were logged, with those in their place.
    responses
        Each job's response time, in the order of `jobs`; `None` if only sizes were logged.
    resolution
        The step in which times and durations were rounded; 0 if none shows.
    coarse_clock
        Given if that step is longer than a typical job.
    recovered
        If only response times were logged: the jobs with the sizes that the study gives them.
    sampled
        If the log says that it is only a sample: the share of all jobs that it holds.
    has_starts
        Whether the log stamps each job's start. A wait that it gives as a length may be a proxy's.
    """

    jobs: Trace
    logged: Logged
    responses: Floats | None = None
    resolution: float = 0.0
    coarse_clock: CoarseClock | None = None
    recovered: Trace | None = None
    sampled: float | None = None
    has_starts: bool = False

    def pooled(self) -> Self:
        """The same log, read as if all its hosts took their jobs from one queue."""
        jobs = self.jobs
        pooled = Trace(jobs.arrivals, jobs.classes, jobs.sizes, jobs.names)
        return replace(self, jobs=with_record(pooled, record_of(jobs)))


class System(NamedTuple):
    """A policy with its servers, and a weight for each class of the log."""

    policy: Policy
    weights: Floats

    def on(self, servers: int) -> "System":
        """The same system with that many servers."""
        return System(replace(self.policy, servers=servers), self.weights)

    def under(self, policy: str, weights: Floats | None = None) -> "System":
        """The same servers under another policy; by default with equal weights."""
        equal = np.ones(self.weights.size)
        return System(Policy(policy, self.policy.servers), equal if weights is None else weights)

    def for_part(self, part: Trace, whole: Trace) -> "System":
        """Without the classes that a `part` of the `whole` log lacks."""
        members = class_indices(whole.names, part.names)
        return System(self.policy.only(part.names), self.weights[members])


class ServerRange(NamedTuple):
    """The numbers of servers that fit a log. `most` is `None` if it shows no contention."""

    least: int
    most: int | None
    likeliest: int

    def holds(self, servers: int) -> bool:
        """Whether that many servers fit."""
        return self.least <= servers and (self.most is None or servers <= self.most)
