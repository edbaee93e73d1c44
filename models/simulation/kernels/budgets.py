"""CPU limits: a node runs at full speed until its budget is spent, and stops until the refill."""

import numpy as np

from ...policies.cpus import PERIOD
from ...support.compiled import kernel_part
from .machine import NONE, Machine, count_runnable

_GRACE = 1e-11  # seconds; a job that needs just its budget must not be stopped by rounding


@kernel_part
def next_budget_event(machine: Machine, period_left: float) -> tuple[float, int]:
    """Seconds from now, and the node whose budget then runs out; `NONE` for the period's end.

    That end is no event if nothing is stopped, and nothing would run out in the next period.
    """
    step, spender, refill_matters = period_left, NONE, False
    for index in range(machine.nodes.size - 1):
        node = machine.nodes[index]
        refill_matters |= node.is_spent > 0 or node.usage > node.limit
        if node.usage > 0 and node.budget + _GRACE < step * node.usage:
            step, spender = max(node.budget + _GRACE, 0.0) / node.usage, index
    return (step if refill_matters or spender != NONE else np.inf), spender


@kernel_part
def refill(machine: Machine, periods: float, passed: float) -> None:
    """Give the budgets of so many `periods`, of which `passed` seconds have gone by already."""
    was_spent = False
    for index in range(machine.nodes.size - 1):
        node = machine.nodes[index]
        node.budget = node.limit * PERIOD * periods - node.usage * passed
        was_spent |= node.is_spent > 0
        node.is_spent = 0
    if was_spent:
        stop_or_resume(machine)


@kernel_part
def quiet_periods(machine: Machine, until_outside_event: float) -> float:
    """How many periods surely pass with no job coming or going; at least 1.

    They all run alike, so they can be run as one long period.
    """
    quiet = until_outside_event
    for place in range(machine.totals[0].cells):
        quiet = min(quiet, machine.cells[place].next_end - machine.cells[place].clock)
    return max(np.floor(quiet / PERIOD - 1e-6), 1.0)


@kernel_part
def stop_or_resume(machine: Machine) -> None:
    """After `is_spent` has changed. A stopped job stays in its queue, and does not count there."""
    nodes, cells = machine.nodes, machine.cells
    machine.totals[0].is_calm = 0
    for sign in (-1, 1):
        for place in range(machine.totals[0].cells):
            if not nodes[cells[place].job_class].is_stopped:
                count_runnable(machine, cells[place].queue, sign * cells[place].jobs)
        for index in range(nodes.size - 2, -1, -1):
            nodes[index].is_stopped = nodes[index].is_spent | nodes[nodes[index].parent].is_stopped
