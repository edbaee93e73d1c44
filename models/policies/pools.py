"""Pools of workers, as job queues have them. A class is a queue, and a server is a thread."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError, require_between, require_integer, require_one_of
from ..support.arrays import Flags, Floats
from ..support.frozen import FrozenDict

PICKS: Mapping[str, str] = {
    "order": "the first queue in the list that has a job",
    "weights": "a queue drawn by weight from those that have a job",
    "oldest": "the oldest job of all its queues",
    "turns": "the queue that has gone longest without a turn",
}
"""The rules by which a free worker may pick its next job, and what each takes."""

ALL = "all"
"""The name of a pool that serves every queue, unless the user has named it."""

MAX_POOLS = 100
LONGEST_POLL = 86_400.0
_MOST_POOLS_TO_LIST = 10  # with more, there are too many sets of them to try each


@dataclass(frozen=True)
class Pool:
    """Worker threads that serve one list of queues, as in Sidekiq or Celery.

    A queue is a class. Each thread runs one job at a time, to its end. A job that finds several
    workers idle, in any pools, goes to the one that has been idle longest. `Policy.of_pools` makes
    a policy from pools.

    Parameters
    ----------
    servers : int
        The number of threads in the pool, over all its processes.
    queues : sequence of str
        The names of the classes that it serves. Other pools may list them too, and a listed queue
        need not have jobs.
    pick : str, default "order"
        How a free worker picks its next job.

        - "order": from the first queue in the list that has a job.
        - "weights": from a queue drawn at random, by its class's weight, among those with a job.
        - "oldest": the oldest job in all its queues.
        - "turns": from the queue that has gone longest without a turn.
    poll : float, default 0
        The seconds that a process sleeps when it finds its queues empty. With 0 it does not sleep,
        and takes a job as soon as one comes.
    processes : int, default 1
        How many processes the threads are divided among, equally. This changes latencies only with
        a `poll`.
    wakes : bool, default False
        If true, a sleep lasts exactly `poll` unless a job ends first, as in Solid Queue. If false,
        it lasts 0.5 to 1.5 times `poll` whatever happens, as in Asynq.
    idle_weights : dict of str to int, optional
        The weights of listed queues that have no jobs. They are only used to write settings.

    Examples
    --------
    With a thread of its own, the mail job does not wait behind the exports.

    >>> from queuetune.models import Policy, Pool, Trace, response_times
    >>> jobs = Trace([0, 0, 1], ["export", "export", "mail"], [60, 60, 1])
    >>> shared = Policy.of_pools({"all": Pool(2, ["mail", "export"])})
    >>> response_times(jobs, shared)
    array([60., 60., 60.])
    >>> apart = Policy.of_pools({"fast": Pool(1, ["mail"]), "slow": Pool(1, ["export"])})
    >>> response_times(jobs, apart)
    array([ 60., 120.,   1.])
    """

    servers: int
    queues: Sequence[str]
    pick: str = "order"
    poll: float = 0.0
    processes: int = 1
    wakes: bool = False
    idle_weights: Mapping[str, int] = field(default_factory=dict, hash=False, kw_only=True)

    def __post_init__(self) -> None:
        require_integer("A pool's servers", self.servers)
        require_integer("A pool's processes", self.processes)
        require_between("A pool's poll", self.poll, 0, LONGEST_POLL)
        require_one_of("pick", self.pick, PICKS)
        if self.servers % self.processes:
            raise InputError(_uneven_message(self.servers, self.processes))
        object.__setattr__(self, "queues", _checked_queues(self.queues))
        object.__setattr__(self, "idle_weights", FrozenDict(self.idle_weights))

    @property
    def threads_per_process(self) -> int:
        """The threads in each process, which is the figure that a worker's settings ask for."""
        return self.servers // self.processes

    @property
    def draws_by_weight(self) -> bool:
        """Whether the classes' weights matter to it."""
        return self.pick == "weights" and len(self.queues) > 1

    @property
    def is_random(self) -> bool:
        """Whether two runs of the same jobs can differ."""
        return self.draws_by_weight or (self.poll > 0 and not self.wakes)

    def on(self, servers: int) -> Self:
        """Make the same pool with another number of threads.

        Parameters
        ----------
        servers : int
            The new number of threads, over all processes.

        Returns
        -------
        Pool
            A pool of one process stays so. Otherwise the processes stay as near to their present
            size as divides the threads evenly.
        """
        processes = 1
        if self.processes > 1:
            counts = [count for count in range(1, servers + 1) if servers % count == 0]
            wanted = servers / self.threads_per_process
            processes = min(counts, key=lambda count: abs(math.log(count / wanted)))
        return replace(self, servers=servers, processes=processes)

    def to_dict(self) -> dict[str, Any]:
        """Describe the pool with the keys of a study file.

        Returns
        -------
        dict
            "servers", "processes", "queues", "pick", "poll" (seconds) and "wakes", ready for JSON.
        """
        return {
            "servers": int(self.servers),
            "processes": int(self.processes),
            "queues": list(self.queues),
            "pick": self.pick,
            "poll": float(self.poll),
            "wakes": self.wakes,
        }


def _checked_queues(queues: Sequence[str]) -> tuple[str, ...]:
    if isinstance(queues, str) or not all(isinstance(each, str) and each for each in queues):
        raise InputError(f'A pool has the queues {queues!r}; give a list such as ["default"].')
    if not queues:
        raise InputError("A pool has no queues; list at least one, or remove the pool.")
    if len(set(queues)) < len(queues):
        raise InputError(f"A pool lists {Counter(queues).most_common()[0][0]!r} twice; keep one.")
    return tuple(queues)


def _uneven_message(servers: int, processes: int) -> str:
    return (
        f"{servers:,} threads do not divide among {processes:,} processes. servers counts the "
        f"threads of all of them: with {servers:,} in each, set servers = {servers * processes}."
    )


def resized(pools: Mapping[str, Pool], servers: int) -> dict[str, Pool]:
    """The same pools on that many threads in all, in about today's proportions."""
    if servers < len(pools):
        raise InputError(
            f"{len(pools):,} pools cannot share {servers:,} threads; give each at least one."
        )
    counts = shares_of(servers, [pool.servers for pool in pools.values()])
    return {name: pool.on(count) for (name, pool), count in zip(pools.items(), counts, strict=True)}


def shares_of(total: int, claims: Sequence[float]) -> list[int]:
    """Whole numbers of 1 or more that add up to `total`, about in proportion to the `claims`."""
    wanted = np.array(claims) / sum(claims) * total
    counts = np.maximum(wanted.astype(int), 1)
    while counts.sum() < total:
        counts[(wanted - counts).argmax()] += 1
    while counts.sum() > total:
        counts[np.where(counts > 1, counts - wanted, -np.inf).argmax()] -= 1
    return counts.tolist()


def listed_queues(pools: Mapping[str, Pool]) -> list[str]:
    """Every queue that some pool lists, in the order of first mention."""
    return list(dict.fromkeys(name for pool in pools.values() for name in pool.queues))


def longest_poll(pools: Mapping[str, Pool]) -> float:
    """In seconds; 0 if no pool polls."""
    return max((pool.poll for pool in pools.values()), default=0.0)


def membership(names: Sequence[str], pools: Mapping[str, Pool]) -> Flags:
    """Entry (pool, class) says whether the pool serves the class. Each class must have a pool."""
    lists = [set(pool.queues) for pool in pools.values()]
    serves = np.array([[name in queues for name in names] for queues in lists])
    if not (served := serves.any(axis=0)).all():
        raise InputError(
            f"The queue {names[int(served.argmin())]!r} is in no pool, so its jobs would never "
            "run. Add it to the queues of a pool."
        )
    return serves


class Crunch(NamedTuple):
    """The busiest pools, and the work that only they can do over their threads."""

    pools: tuple[str, ...]
    load: float


def crunch(names: Sequence[str], loads: Floats, pools: Mapping[str, Pool]) -> Crunch:
    """The tightest set of pools. No sharing of the work gives a lower load than theirs."""
    serves = membership(names, pools)
    threads = np.array([pool.servers for pool in pools.values()], dtype=float)
    if not np.isfinite(loads).all():
        return Crunch(tuple(pools), math.inf)
    if len(pools) <= _MOST_POOLS_TO_LIST:
        sets = (np.arange(1, 2 ** len(pools))[:, None] >> np.arange(len(pools)) & 1).astype(bool)
    else:
        sets = _candidate_sets(serves, loads, threads)
    has_no_other_pool = ~(~sets @ serves)
    shares = has_no_other_pool @ loads / (sets @ threads)
    tightest = [name for name, is_in in zip(pools, sets[shares.argmax()], strict=True) if is_in]
    return Crunch(tuple(tightest), float(shares.max()))


def _candidate_sets(serves: Flags, loads: Floats, threads: Floats) -> Flags:
    """The tightest set is a level set of this linear program's answer.

    See Charikar, "Greedy approximation algorithms for finding dense components in a graph".
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    (pools, classes), count = np.nonzero(serves), len(threads)
    rows = np.tile(np.arange(pools.size), 2)
    below_its_pools = coo_array(
        (np.repeat([-1.0, 1.0], pools.size), (rows, np.r_[pools, count + classes]))
    )
    gains, budget = np.r_[np.zeros(count), loads], np.r_[threads, np.zeros(loads.size)]
    prices = linprog(-gains, below_its_pools, np.zeros(pools.size), [budget], [1]).x[:count]
    return prices >= prices[:, None]
