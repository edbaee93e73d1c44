"""How fast each job runs: the cores are divided down the tree, and then within each run queue."""

from typing import Any

import numpy as np

from ...support.compiled import kernel_part
from .machine import NONE, Machine


@kernel_part
def set_rates(machine: Machine) -> None:
    """Set the `rate` of every cell, and where jobs share a core, the `load` of every busy queue."""
    nodes, cells, totals = machine.nodes, machine.cells, machine.totals[0]
    is_ideal = machine.queues.size == 1
    if totals.runnable <= (machine.servers if is_ideal else totals.busy_queues):
        if not totals.is_calm:
            for place in range(totals.cells):
                cells[place].rate = 0.0 if nodes[cells[place].job_class].is_stopped else 1.0
        totals.is_calm = 1
        return
    totals.is_calm = 0
    if is_ideal:
        if machine.servers == 1:
            divide_one_core(machine)
        else:
            _divide(machine)
        for place in range(totals.cells):
            cells[place].rate = nodes[cells[place].job_class].share
    else:
        weigh_queues(machine)
        for place in range(totals.cells):
            share = nodes[cells[place].job_class].share
            load = machine.queues[cells[place].queue].load
            cells[place].rate = share / load if share > 0 else 0.0


@kernel_part
def weigh_queues(machine: Machine) -> None:
    """Linux spreads a group's weight over the cores by where its jobs are.

    So on any core a job weighs what its share would be if there were only one core.
    """
    divide_one_core(machine)
    cells, queues = machine.cells, machine.queues
    for place in range(machine.totals[0].cells):
        queues[cells[place].queue].load = 0.0
    for place in range(machine.totals[0].cells):
        cell = cells[place]
        queues[cell.queue].load += cell.jobs * machine.nodes[cell.job_class].share


@kernel_part
def divide_one_core(machine: Machine) -> None:
    """`_divide` for one core, which any job can use whole. A group's `demand` is a weight here."""
    if machine.totals[0].has_shares:
        return
    machine.totals[0].has_shares = 1
    nodes, root = machine.nodes, machine.nodes.size - 1
    for group in range(machine.class_count, root + 1):
        nodes[group].demand = 0.0
    for k in range(machine.class_count):
        node = nodes[k]
        jobs = 0 if node.is_stopped else node.serving
        node.given = node.weight * (min(jobs, 1) if machine.per_class else jobs)
        nodes[node.parent].demand += node.given
    for group in range(machine.class_count, root):
        nodes[nodes[group].parent].demand += nodes[group].weight if nodes[group].demand else 0.0
    # A group's share is what each unit of weight inside it gets.
    nodes[root].share = 1 / nodes[root].demand
    for group in range(root - 1, machine.class_count - 1, -1):
        node = nodes[group]
        node.share = nodes[node.parent].share * node.weight / node.demand if node.demand else 0.0
    for k in range(machine.class_count):
        node = nodes[k]
        node.share = nodes[node.parent].share * node.given / max(node.serving, 1)


@kernel_part
def _divide(machine: Machine) -> None:
    """Set each class's `share`: the part of a core that one of its jobs gets."""
    nodes, root = machine.nodes, machine.nodes.size - 1
    for group in range(machine.class_count, root + 1):
        nodes[group].demand = 0.0
    for index in range(root):
        node = nodes[index]
        if index < machine.class_count:
            node.demand = 0.0 if node.is_stopped else float(node.serving)
        nodes[node.parent].demand += node.demand
    nodes[root].given = machine.servers
    for group in range(root, machine.class_count - 1, -1):
        _fill(nodes, nodes[group], machine.per_class)


@kernel_part
def _fill(nodes: Any, group: Any, per_class: bool) -> None:
    """Share what a group was given by weight. What a child cannot use goes to its siblings."""
    level, is_rising = 0.0, True
    while is_rising:
        spare, claims, fullest = group.given, 0.0, 0.0
        child = group.first_child
        while child != NONE:
            node = nodes[child]
            if node.demand > 0:
                claim = node.weight if per_class else node.weight * node.demand
                if level * claim >= node.demand:
                    spare -= node.demand
                else:
                    claims += claim
                    fullest = max(fullest, claim / node.demand)
            child = node.next_sibling
        level = max(spare / claims, level) if claims > 0 else np.inf
        # The margin keeps rounding from going round without capping any child.
        is_rising = claims > 0 and level * fullest > 1 + 1e-12
    child = group.first_child
    while child != NONE:
        node = nodes[child]
        node.given = node.share = 0.0
        if node.demand > 0:
            claim = node.weight if per_class else node.weight * node.demand
            node.given = min(level * claim, node.demand)
            node.share = node.given / node.demand
        child = node.next_sibling


@kernel_part
def measure_usage(machine: Machine) -> None:
    """Set the cores that each class and group uses, from the cells' rates."""
    nodes = machine.nodes
    for index in range(nodes.size):
        nodes[index].usage = 0.0
    for place in range(machine.totals[0].cells):
        cell = machine.cells[place]
        nodes[cell.job_class].usage += cell.jobs * cell.rate
    for index in range(nodes.size - 1):
        nodes[nodes[index].parent].usage += nodes[index].usage
