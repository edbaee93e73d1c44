"""Pools of workers, laid out in arrays for their kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..policies.pools import PICKS, Pool
from ..support.arrays import Flags, Floats, Integers


class Crews(NamedTuple):
    """The arguments of `kernels.pools.run_pools` that describe the workers."""

    queues: Integers
    first_queue: Integers
    first_worker: Integers
    picks: Integers
    polls: Floats
    wakes: Flags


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
    return Crews(
        np.array([k for own in lists for k in own], dtype=np.int64),
        np.cumsum([0, *map(len, lists)]),
        np.cumsum([0, *(crew.servers for crew in crews)]),
        np.array([list(PICKS).index(pick) for pick in picks]),
        np.array([crew.poll for crew in crews], dtype=float),
        np.array([crew.wakes for crew in crews], dtype=bool),
    )
