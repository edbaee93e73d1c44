"""A log as it was read, before any model: the figures that a person can check at a glance."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from ...models.support.frozen import Frozen
from ...models.support.text import printable
from ..account import Account
from ..files.quantities import format_duration
from ..text import counted

if TYPE_CHECKING:
    from ..logs import Reading

_CLASSES_SHOWN = 8


@dataclass(frozen=True)
class Summary(Frozen):
    """A log as it was read, in figures to check against what you expect.

    Attributes
    ----------
    jobs : int
        The number of jobs that were served.
    classes : dict of str to int
        The number of jobs in each class, the most first.
    mean_response, mean_size : float or None
        In seconds: a job's mean time with and without its waiting. `None` if the log does not give
        it.
    time_marks : str
        "end" if the log stamps each job as it ends, and otherwise "start".
    duration : float
        Seconds that the log covers.
    hosts : int
        The number of hosts, each with its own queue.
    left_out : int
        The number of rows that are neither served nor lost jobs.
    partial : bool
        Whether only the log's first part was read.
    lost : int
        The number of jobs that were never served: shed, timed out, or never started.
    reasons : dict of str to int
        Why rows were left out, with the number of each.
    """

    jobs: int
    classes: dict[str, int]
    mean_response: float | None
    mean_size: float | None
    time_marks: str
    duration: float
    hosts: int
    left_out: int
    partial: bool
    lost: int = 0
    reasons: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, reading: "Reading", time_marks: str) -> Self:
        """The summary of logs that have been read."""
        observed, jobs = reading.observed, reading.observed.jobs
        counts = sorted(zip(jobs.names, jobs.counts.tolist(), strict=True), key=lambda n: -n[1])
        return cls(
            jobs=len(jobs),
            classes=dict(counts),
            mean_response=None if observed.responses is None else float(observed.responses.mean()),
            mean_size=None if observed.logged == "responses" else float(jobs.sizes.mean()),
            time_marks=time_marks,
            duration=jobs.duration,
            hosts=jobs.host_count,
            left_out=reading.account.left_out,
            partial=reading.is_cut,
            lost=reading.account.lost,
            reasons=dict(reading.account.reasons),
        )

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON."""
        return {**vars(self), "classes": dict(self.classes), "reasons": dict(self.reasons)}

    def lines(self) -> list[str]:
        """For a person, with no control characters."""
        jobs = f"{counted(self.jobs, 'job')} in {format_duration(self.duration)}"
        if self.hosts > 1:
            jobs += f" on {self.hosts:,} hosts"
        if self.partial:
            jobs += ", from the first part of the log"
        rows = self.jobs + self.lost + self.left_out
        shown = [f"{printable(name[:40])} {count:,}" for name, count in self.classes.items()]
        if len(shown) > _CLASSES_SHOWN:
            shown[_CLASSES_SHOWN:] = [f"and {len(shown) - _CLASSES_SHOWN:,} more"]
        response, size = (
            "not logged" if each is None else format_duration(each)
            for each in (self.mean_response, self.mean_size)
        )
        return [
            jobs,
            Account(rows, self.jobs, self.lost, tuple(self.reasons.items())).sentence(),
            f"classes: {', '.join(shown)}",
            f"mean response time (waiting and work): {response}",
            f"mean size (work alone): {size}",
            f"the log's time is when each job {'ended' if self.time_marks == 'end' else 'arrived'}",
        ]
