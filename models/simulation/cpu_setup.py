"""Lay out a policy's tree, limits and run queues as the arrays of `kernels/cpus.py`."""

from collections.abc import Sequence

import numpy as np

from ..policies.cpus import PERIOD, Tree
from ..policies.policy import Policy
from ..support.arrays import Floats, Integers, read_only
from .kernels.clients import Clients
from .kernels.cpus import share_cpus
from .kernels.heaps import NO_JOB
from .kernels.machine import CELL, NODE, NONE, QUEUE, TOTALS, Machine

# Seconds, fitted to Linux: until an idle core takes a job that missed it, and between balancings.
IDLE_DELAY, BALANCE_INTERVAL = 0.012, 0.1


def run_on_cpus(
    policy: Policy,
    weights: Floats,
    names: Sequence[str],
    jobs: tuple[Floats, Integers, Floats, Floats | None],
    clients: Clients | None = None,
) -> Floats:
    """Response times, from the jobs' arrivals, classes, sizes and luck. `clients` are changed.

    The arrays other than the arrivals go on with the jobs of the `clients`.
    """
    arrivals, classes, sizes, luck = (np.empty(0) if each is None else each for each in jobs)
    clients, count = clients or _no_clients(), sizes.size
    inputs = map(read_only, (arrivals, classes, sizes, luck))
    inputs, responses = [np.ascontiguousarray(each) for each in inputs], np.empty(count)
    at_start, room = [each.copy() for each in clients], 4 * count + 64
    while True:
        machine = _machine(policy, weights, names, count, room)
        lines = (*np.full((2, len(names)), NO_JOB, np.int32), np.empty(count, np.int32))
        share_cpus(machine, clients, *inputs, lines, responses, policy.cpus.has_limits)  # pyright: ignore[reportCallIssue]
        if not machine.totals["is_full"][0]:
            return responses
        room *= 4
        for changed, original in zip(clients, at_start, strict=True):
            changed[...] = original


def _no_clients() -> Clients:
    whole, times, counts = np.empty(0, np.int64), np.empty(0), np.zeros(2, np.int64)
    return Clients(whole, whole, times, times, times, whole, counts, times, np.empty((0, 0, 2)))


def _machine(
    policy: Policy, weights: Floats, names: Sequence[str], jobs: int, heap_room: int
) -> Machine:
    tree, class_count = Tree.of(names, policy.cpus), len(names)
    nodes = np.zeros(tree.parents.size, NODE)
    nodes["parent"], nodes["first_child"] = tree.parents, NONE
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        nodes["next_sibling"][node], nodes["first_child"][parent] = (
            nodes["first_child"][parent],
            node,
        )
    nodes["weight"] = tree.totals(np.ones(class_count) if policy.ignores_weights else weights)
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
