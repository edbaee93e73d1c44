"""Pools of workers, laid out in arrays for the kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..policies.pools import ALL, PICKS, Pool
from ..support.arrays import Flags, Floats, Integers

SLEEPS_TO_FORGET = 30  # after so many of random length, the first one's timing leaves no trace


class Crews(NamedTuple):
    """The arguments of `kernels.pools.run_pools` that describe the workers."""

    queues: Integers
    first_queue: Integers
    first_worker: Integers
    picks: Integers
    polls: Floats
    wakes: Flags
    first_looks: Floats  # before the first job, and spread out so that crews are not in step


def crews_of(names: Sequence[str], pools: Mapping[str, Pool]) -> Crews:
    """Each process of a pool that polls sleeps by itself, so it is a crew of its own."""
    positions, crews = {name: k for k, name in enumerate(names)}, []
    for pool in pools.values():
        if pool.poll:
            crews += [replace(pool, servers=pool.threads_per_process, processes=1)] * pool.processes
        else:
            crews.append(pool)
    lists = [[positions[name] for name in crew.queues if name in positions] for crew in crews]
    # With one queue every rule comes to the same, and this one needs no random numbers.
    picks = [crew.pick if len(crew.queues) > 1 else "order" for crew in crews]
    polls = np.array([crew.poll for crew in crews], dtype=float)
    wakes = np.array([crew.wakes for crew in crews], dtype=bool)
    return Crews(
        np.array([k for own in lists for k in own], dtype=np.int64),
        np.cumsum([0, *map(len, lists)]),
        np.cumsum([0, *(crew.servers for crew in crews)]),
        np.array([list(PICKS).index(pick) for pick in picks]),
        polls,
        wakes,
        -polls * np.where(wakes, (np.arange(len(crews)) + 0.5) / len(crews), 3 * SLEEPS_TO_FORGET),
    )


def one_crew(class_count: int, servers: int) -> Crews:
    """For a policy without pools."""
    names = list(map(str, range(class_count)))
    return crews_of(names, {ALL: Pool(servers, names)})


def sleeps_from(luck: Floats) -> np.random.Generator:
    """The lengths of sleeps follow from the jobs' own luck, so the same jobs run the same way."""
    return np.random.default_rng(luck[:1].view(np.uint64).tolist())
