"""Lay out a policy's tree, limits and run queues as the arrays of `kernels/cpus.py`."""

from collections.abc import Sequence

import numpy as np

from ..policies.cpus import PERIOD, Tree
from ..policies.policy import Policy
from ..support.arrays import Floats, Integers
from .kernels.clients import Clients, no_clients
from .kernels.cpus import share_cpus
from .kernels.heaps import NO_JOB
from .kernels.machine import CELL, NODE, NONE, QUEUE, TOTALS, Machine

# Seconds, fitted to Linux: until an idle core takes a job that missed it, and between balancings.
IDLE_DELAY, BALANCE_INTERVAL = 0.012, 0.1


def run_on_cpus(
    policy: Policy,
    weights: Floats,
    names: Sequence[str],
    jobs: tuple[Floats, Integers, Floats, Floats],
    clients: Clients | None = None,
) -> Floats:
    """Response times, from the jobs' arrivals, classes, sizes and luck. `clients` are changed.

    The arrays other than the arrivals go on with the jobs of the `clients`.
    """
    clients, count = clients or no_clients(), jobs[2].size
    responses = np.empty(count)
    at_start, room = [each.copy() for each in clients], 4 * count + 64
    while True:
        machine = _machine(policy, weights, names, count, room)
        first, last = np.full((2, len(names)), NO_JOB, np.int32)
        lines = (first, last, np.empty(count, np.int32))
        share_cpus(machine, clients, *jobs, lines, responses, policy.cpus.has_limits)
        if not machine.totals["is_full"][0]:
            return responses
        room *= 4
        for changed, original in zip(clients, at_start, strict=True):
            changed[...] = original


def _machine(
    policy: Policy, weights: Floats, names: Sequence[str], jobs: int, heap_room: int
) -> Machine:
    tree, class_count = Tree.of(names, policy.cpus), len(names)
    nodes = np.zeros(tree.parents.size, NODE)
    nodes["parent"], nodes["first_child"] = tree.parents, NONE
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        nodes["next_sibling"][node] = nodes["first_child"][parent]
        nodes["first_child"][parent] = node
    nodes["weight"] = tree.totals(weights)
    nodes["limit"], nodes["budget"] = tree.limits, tree.limits * PERIOD
    nodes["window"][:class_count] = policy.windows(names)
    queues = int(policy.servers) if policy.has_run_queues else 1
    return Machine(
        nodes=nodes,
        cells=np.zeros(min(queues * class_count, jobs) + 1, CELL),
        queues=np.zeros(queues, QUEUE),
        totals=np.zeros(1, TOTALS),
        places=np.full((queues, class_count), NONE, np.int32),
        ends=np.empty(heap_room),
        jobs=np.empty(heap_room, np.int32),
        class_count=class_count,
        servers=int(policy.servers),
        per_class=policy.weighs_classes,
        idle_delay=IDLE_DELAY,
        balance_interval=BALANCE_INTERVAL,
    )
