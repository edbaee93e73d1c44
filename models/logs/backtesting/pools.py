"""What to change in a study whose pools, or whose lack of a poll, its log contradicts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ...policies.policy import LONE_POOLS, Policy, one_pool
from ...policies.pools import ALL, LONGEST_POLL
from .observed import System

_SHORTEST_POLL = 0.001
_ROUND_STEPS = (1, 2, 3, 5)
_WIDEST_GUESS = 3.0


def with_other_polls(system: System, names: Sequence[str], longest_wait: float) -> Iterator[System]:
    """The same workers with round polls near the `longest_wait` that is usual for an idle one."""
    if not (system.policy.pools or system.policy.name in LONE_POOLS.values()):
        return
    pools = system.policy.pools or {ALL: one_pool(system.policy, names, system.weights)}
    guess = min(max(longest_wait, _SHORTEST_POLL), LONGEST_POLL / _WIDEST_GUESS)
    power = math.floor(math.log10(guess))
    polls = [
        float(f"{step}e{each}") for each in (power - 1, power, power + 1) for step in _ROUND_STEPS
    ]
    near = [poll for poll in polls if 1 / _WIDEST_GUESS <= poll / guess <= _WIDEST_GUESS]
    kinds = {pool.wakes for pool in pools.values() if pool.poll} or {False, True}
    for poll in sorted(near, key=lambda each: abs(math.log(each / guess))):
        for wakes in sorted(kinds):
            polled = {name: replace(pool, poll=poll, wakes=wakes) for name, pool in pools.items()}
            yield System(Policy.of_pools(polled), system.weights)


def pool_changes(old: System, new: System) -> dict[str, Any]:
    """The keys of the single pool of `new`, if it differs by more than threads and weights."""
    (pool,), (first, *others) = new.policy.pools.values(), old.policy.pools.values()
    listed = [name for name in first.queues if name in pool.queues]
    is_same_order = pool.pick != "order" or listed == list(pool.queues)
    if not others and pool.pick == first.pick and is_same_order:
        return {}
    queues = [*pool.queues, *(name for name in first.queues if name not in pool.queues)]
    return {"servers": pool.servers, "queues": queues, "pick": pool.pick}
