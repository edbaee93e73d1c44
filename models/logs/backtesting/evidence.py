"""What each kind of check offers."""

from collections.abc import Iterator
from typing import Protocol

from .observed import ServerRange, System
from .result import ClassCheck, SizeByCrowd


class Evidence(Protocol):
    """A log, ready to judge the systems that might have written it."""

    @property
    def shows_queueing(self) -> bool | None:
        """Whether jobs delay each other in the log; `None` if it cannot tell."""
        ...

    @property
    def hidden_queue_workers(self) -> int | None:
        """The number of workers, if the log's times are starts and so hide the waiting."""
        ...

    def agrees(self, system: System) -> bool | None:
        """False on a clear contradiction, and `None` if the log cannot tell."""
        ...

    def servers(self, system: System) -> ServerRange | None:
        """The numbers that fit under the system's policy and weights; `None` if none does."""
        ...

    def rivals(self, system: System) -> Iterator[System]:
        """Other weights and policies that are worth trying, the likeliest first."""
        ...

    def classes(self, system: System) -> dict[str, ClassCheck]:
        """Each class's logged latency beside the system's."""
        ...

    def size_by_crowd(self, system: System) -> SizeByCrowd | None:
        """For response times alone: how the recovered sizes vary with the jobs found."""
        ...
