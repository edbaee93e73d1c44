"""Traffic that waits for its answers, and so never piles up."""

from dataclasses import dataclass

from ..errors import require_between, require_integer
from .sizes import Size, require_size

MAX_CLIENTS = 100_000


@dataclass(frozen=True)
class ClosedLoop:
    """A class of clients that each send a job, wait for it to finish, pause, and send the next.

    Use it for a batch job that takes all the processor time it can get, or for a fixed number of
    users. Put it in a `Workload` beside any `JobClass`, or pass it to `Trace.with_loops`. Its
    `rate` and load count as 0, since it sends less when it is served more slowly. Its latencies
    include a "throughput", in jobs per second, on which an SLA can set a minimum.

    Parameters
    ----------
    name : str
        The name of the class.
    clients : int
        How many clients there are, from 1 to 100,000.
    size : Size
        The distribution of the work in one job, in seconds.
    think : float, default 0
        The mean pause between a client's jobs, in seconds. Pauses are exponential. With 0, every
        client always has a job in the system.

    Examples
    --------
    Requests use 60% of the server, and the batch job gets the other 40%.

    >>> from queuetune import ClosedLoop, Exponential, JobClass, Workload, evaluate
    >>> web, batch = JobClass("web", 6, Exponential(0.1)), ClosedLoop("batch", 1, Exponential(2))
    >>> round(evaluate(Workload([web, batch]))["batch"]["throughput"], 3)
    0.2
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
        require_size(self.name, self.size)

    def most_throughput(self, servers: float) -> float:
        """Give an upper bound on the loop's throughput, if it had the servers to itself.

        Parameters
        ----------
        servers : float
            How many servers it may use.

        Returns
        -------
        float
            Jobs per second: what the clients would send if no job ever waited, or what the servers
            can do if that is less.
        """
        return min(self.clients / (self.size.mean + self.think), servers / self.size.mean)
