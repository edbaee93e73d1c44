"""Lay out a policy's rule and workers as the arrays of `kernels/slots.py`."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..policies.policy import Policy, levels_of
from ..policies.rules.rule import QUEUE, Choice, Job
from ..support.arrays import Floats
from ..support.compiled import pointer_to
from .crews import crews_of, one_crew, sleeps_from
from .kernels.clients import Clients, no_clients
from .kernels.heaps import room_by_class
from .kernels.slots import NONE, PROGRESS, TOTALS, Setup, Slots


def setup_of(
    policy: Policy, names: Sequence[str], jobs: tuple[Any, ...], clients: Clients | None = None
) -> Setup:
    """`jobs` are the arrivals, classes, sizes and luck."""
    rule, (arrivals, classes, sizes, luck) = policy.rule, jobs
    return Setup(
        arrivals,
        classes,
        sizes,
        luck,
        origin=0.0 if clients else float(arrivals[0]),
        # A pool sees only the first job of each queue.
        windows=np.ones(len(names)) if policy.has_pool_rules else policy.windows(names),
        crews=crews_of(names, policy.pools)
        if policy.pools
        else one_crew(len(names), policy.servers),
        clients=clients or no_clients(),
        key=_compiled_key(rule.key),
        pick=_compiled_pick(rule.pick),
        interrupts=rule.service == "preemptive",
        rng=sleeps_from(luck),
    )


def empty_slots(setup: Setup, weights: Floats) -> Slots:
    """Before the first job. Its memory grows with the jobs plus the classes."""
    crews, count, total = setup.crews, weights.size, setup.sizes.size
    workers, rooms = np.diff(crews.first_worker), room_by_class(setup.classes, count)
    edges = np.cumsum(np.concatenate([[0], rooms, rooms, workers, [workers.sum()]]))
    keys, jobs = np.empty(edges[-1]), np.zeros(edges[-1], np.int32)
    keys[edges[2 * count] :] = -np.inf  # every worker has always been idle
    queues = np.zeros(count, QUEUE)
    queues["weight"], queues["level"] = weights, levels_of(weights)
    places = np.full((workers.size, count), NONE)
    for crew, listed in enumerate(np.split(crews.queues, crews.first_queue[1:-1])):
        places[crew, listed] = np.arange(listed.size)
    totals = np.zeros(1, TOTALS)
    totals["next_look"] = np.inf
    return Slots(
        keys,
        jobs,
        bases=edges[:-1],
        counts=np.concatenate([np.zeros(2 * count, np.int64), workers, [0]]),
        queues=queues,
        present=np.zeros(count, np.int64),
        active=np.empty(count, np.int64),
        offered=np.empty(count, np.int64),
        places=places,
        looks=crews.first_looks.copy(),
        totals=totals,
        progress=np.empty(total, PROGRESS),
        starts=np.zeros(total),
        responses=np.zeros(total),
    )


@cache
def _compiled_key(key: Callable[..., float]) -> Any:
    return pointer_to(key, 0.0, Job(0.0, 0.0, 0.0, 0.0), np.zeros(1, QUEUE)[0])


@cache
def _compiled_pick(pick: Callable[..., int]) -> Any:
    classes = np.zeros(1, np.int64)
    return pointer_to(pick, 0, Choice(np.zeros(1, QUEUE), classes, 0.0, classes, 0))
