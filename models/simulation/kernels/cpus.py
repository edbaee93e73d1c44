"""The kernel for sharing with groups, limits, run queues or closed loops."""

import numpy as np

from ...policies.cpus import PERIOD
from ...support.arrays import Floats, Integers
from ...support.compiled import borrowing_kernel, kernel_part
from .budgets import next_budget_event, quiet_periods, refill, stop_or_resume
from .clients import Clients, next_mark, next_wake, note_service, send, think, wake
from .heaps import NO_JOB, enqueue
from .machine import NONE, Machine, add_job, take_job
from .run_queues import balance, fill_idle_cores, is_crowded, next_look, queue_for
from .tree_shares import measure_usage, set_rates

_DEPARTURE, _BUDGET, _BALANCE, _OUTSIDE = range(4)


@borrowing_kernel
def share_cpus(
    machine: Machine,
    clients: Clients,
    arrivals: Floats,
    classes: Integers,
    sizes: Floats,
    luck: Floats,
    lines: tuple[Integers, Integers, Integers],
    responses: Floats,
    has_limits: bool,
) -> None:
    """Fill in `responses`, in O(cells + nodes + log backlog) an event.

    `lines` are the arrays of `enqueue`. Without loops, time counts from the start of the busy
    period, so that rounding cannot build up.
    """
    nodes, totals, total = machine.nodes, machine.totals[0], arrivals.size
    has_loops, (first, last, behind) = clients.marks.size > 0, lines
    origin = 0.0 if has_loops else arrivals[0]
    arriving = done = 0
    now = last_change = 0.0
    period_end, next_balance, recent_luck = PERIOD, np.inf, 0.5
    while not totals.is_full:
        arrival = arrivals[arriving] - origin if arriving < total else np.inf
        outside = min(arrival, next_wake(clients), next_mark(clients)) if has_loops else arrival
        if totals.cells == 0 and outside == np.inf:
            return
        set_rates(machine)
        if has_limits or has_loops:
            measure_usage(machine)

        (step, place), event, spender = _first_departure(machine), _DEPARTURE, NONE
        time = now + step
        if has_limits:
            until, spender = next_budget_event(machine, period_end - now)
            if until < step:
                step, event = until, _BUDGET
                time = period_end if spender == NONE else now + until
        if next_balance < time and is_crowded(machine):
            time, event = max(next_balance, now), _BALANCE
            step = time - now
        if outside < time:
            time, event = max(outside, now), _OUTSIDE
            step = time - now
        now = time
        _advance(machine, clients, step, has_limits)
        if has_limits and now >= period_end:
            passed = (now - period_end) % PERIOD
            periods = quiet_periods(machine, outside - now) if event == _BUDGET else 1.0
            period_end = now - passed + periods * PERIOD
            refill(machine, periods, passed)
            spender = NONE

        job, queue = NO_JOB, NONE
        if event == _BUDGET and spender != NONE:
            nodes[spender].is_spent = 1
            stop_or_resume(machine)
        elif event == _BALANCE:
            if machine.totals[0].busy_queues < machine.queues.size:
                fill_idle_cores(machine, recent_luck)
                next_balance = next_look(machine, now)
            elif balance(machine, recent_luck + now):
                # While no job comes or goes, the turns get longer: only their average matters then.
                next_balance = now + max(machine.balance_interval, (now - last_change) / 4)
            else:
                next_balance = np.inf
            continue
        elif event == _DEPARTURE:
            own_queue, k = machine.cells[place].queue, machine.cells[place].job_class
            ended, _ = take_job(machine, place, 0)
            nodes[k].present -= 1
            if first[k] != NO_JOB:
                waiter, first[k] = first[k], behind[first[k]]
                add_job(machine, own_queue, k, waiter, sizes[waiter])
            if ended < total:
                responses[ended] = now - (arrivals[ended] - origin)
                done += 1
            else:
                responses[ended] = now - clients.starts[ended - total]
                if clients.thinks[ended - total] > 0:
                    think(clients, k, now + clients.thinks[ended - total])
                else:  # its thread never sleeps, and so stays on its core
                    job, queue = send(clients, k, now, total, done), own_queue
        elif event == _OUTSIDE:
            if has_loops and outside == next_mark(clients):
                clients.counts[1] += 1
            elif has_loops and outside == next_wake(clients):
                job = send(clients, wake(clients), now, total, done)
            else:
                if totals.cells == 0 and not has_loops:
                    origin, period_end, now = arrivals[arriving], period_end - now, 0.0
                job = arriving
                arriving += 1

        if job != NO_JOB:
            k = classes[job]
            recent_luck = luck[job] if luck.size else recent_luck
            nodes[k].present += 1
            if nodes[k].present > nodes[k].window:
                enqueue(first, last, behind, k, job)
            else:
                queue = queue_for(machine, recent_luck) if queue == NONE else queue
                add_job(machine, queue, k, job, sizes[job])
        if event == _DEPARTURE or (event == _BUDGET and spender != NONE):
            fill_idle_cores(machine, recent_luck)
        last_change = now
        next_balance = min(next_balance, next_look(machine, now)) if is_crowded(machine) else np.inf


@kernel_part
def _first_departure(machine: Machine) -> tuple[float, int]:
    """Seconds from now at the present rates, and the job's cell."""
    step, found = np.inf, 0
    for place in range(machine.totals[0].cells):
        cell = machine.cells[place]
        left = max(cell.next_end - cell.clock, 0.0) / cell.rate if cell.rate > 0 else np.inf
        found = place if left < step else found
        step = min(left, step)
    return step, found


@kernel_part
def _advance(machine: Machine, clients: Clients, step: float, has_limits: bool) -> None:
    for place in range(machine.totals[0].cells):
        machine.cells[place].clock += machine.cells[place].rate * step
    if has_limits:
        for index in range(machine.nodes.size):
            machine.nodes[index].budget -= machine.nodes[index].usage * step
    if clients.marks.size:
        for k in range(machine.class_count):
            note_service(clients, k, machine.nodes[k].usage * step, machine.nodes[k].present * step)
