"""A log of sizes alone holds no latency to check, but it can show that its times are starts."""

import math
from collections.abc import Iterator
from functools import cached_property

from .observed import Observed, ServerRange, System
from .occupancy import hidden_workers_when_busiest
from .result import ClassCheck


class SizeEvidence:
    """See `Evidence` for the methods."""

    shows_queueing = None

    def __init__(self, observed: Observed) -> None:
        self._observed = observed

    @cached_property
    def hidden_queue_workers(self) -> int | None:
        if self._observed.coarse_clock:
            return None
        return hidden_workers_when_busiest(self._observed.jobs, self._observed.resolution)

    def agrees(self, system: System) -> None:
        return None

    def servers(self, system: System) -> ServerRange:
        if workers := self.hidden_queue_workers:
            return ServerRange(workers, workers, workers)
        load = float(self._observed.jobs.loads.sum())
        enough_to_keep_up = math.floor(load) + 1 if math.isfinite(load) else 1
        return ServerRange(1, None, enough_to_keep_up)

    def rivals(self, system: System) -> Iterator[System]:
        return iter(())

    def classes(self, system: System) -> dict[str, ClassCheck]:
        return {}

    def size_by_crowd(self, system: System) -> None:
        return None
