"""What a log shows of the system that wrote it, and that no replay reproduces.

The log outranks the model, so every verdict allows for these. `backtesting/logged_run.py` measures
them, and `simulation/judging.py` applies them.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..evaluation.measures import Measure
from ..policies.policy import Policy
from ..support.arrays import Floats

_MOST_GROWTH = 10  # a gap beside a figure of next to nothing says little about proportion


class Gap(NamedTuple):
    """One figure of one class at today's settings, in seconds.

    `logged` is the log's, and `predicted` a replay's. `excess` is how far the log lies above the
    replay, and `excess_when_calm` the same for the jobs that the replay serves at once. Each is 0
    if luck or rounding explains it.
    """

    logged: float
    predicted: float
    excess: float = 0.0
    excess_when_calm: float = 0.0

    def carried(self, figures: Floats) -> Floats:
        """A replay's `figures` at any settings, raised by the gap in seconds or in proportion.

        The cause is unknown, so the larger counts. A wait for a database adds the same seconds
        whatever the queue is like, while a server that is a little slow adds a share.
        """
        growth = np.minimum(figures / max(self.predicted, 1e-30), _MOST_GROWTH)
        return figures + np.maximum(max(self.excess, self.excess_when_calm), self.excess * growth)


class LoggedRun(Protocol):
    """The run of the real system that a log records."""

    @property
    def responses(self) -> Floats | None:
        """Each job's logged response time in seconds, in order of arrival, if the log has them."""
        ...

    @property
    def slowdown(self) -> float | None:
        """If jobs take longer when more are running: the share that each further one adds."""
        ...

    def gaps(self, measures: Iterable[Measure]) -> Mapping[Measure, Mapping[str, Gap]]:
        """By measure and class. A measure that the log does not record has no classes."""
        ...

    @property
    def servers(self) -> int:
        """How many servers ran the jobs."""
        ...

    @property
    def sampled(self) -> float | None:
        """If the log says that it is only a sample: the share of all jobs that it holds."""
        ...

    def speaks_for(self, servers: int) -> bool:
        """Whether replays of the log say anything about so many servers."""
        ...

    def is_repeated_by(self, sizes: Floats, policy: Policy, weights: Floats) -> bool:
        """Whether these are all the logged jobs, at the settings that served them."""
        ...
