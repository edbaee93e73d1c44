"""Traffic that waits for its answers, and so never piles up."""

from dataclasses import dataclass

from ..errors import InputError, require_between, require_integer
from .sizes import Size

MAX_CLIENTS = 100_000


@dataclass(frozen=True)
class ClosedLoop:
    """A class whose `clients` each send a job, wait for it, pause, and send the next.

    The pauses are exponential, with a mean of `think` seconds. With none, the class takes all that
    it can get, as a batch job does. Its `rate` and load are 0, since no work arrives unasked.
    """

    name: str
    clients: int
    size: Size
    think: float = 0.0

    rate = 0.0
    mean_rate = 0.0

    def __post_init__(self) -> None:
        require_integer(f"clients of class {self.name!r}", self.clients, most=MAX_CLIENTS)
        require_between(f"think of class {self.name!r}", self.think, 0, 1e30)
        if not isinstance(self.size, Size):
            raise InputError(
                f"The size of class {self.name!r} is {self.size!r}; use a distribution, such as "
                "Exponential(mean=0.01)."
            )

    def most_throughput(self, servers: float) -> float:
        """Jobs per second, if it had so many servers to itself and no job ever waited."""
        return min(self.clients / (self.size.mean + self.think), servers / self.size.mean)
