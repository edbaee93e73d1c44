"""The best order for strict priority, in a few replays for any number of classes.

A class's latency depends mostly on how much load is served before it. Each replay shows that
latency at one place for every class, and Cobham's formula carries it to places nearby.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.support.arrays import Floats
from ...problem.goal import Goal

_MOST_LOAD = 0.95
_PLACES = 41
_MOST_SWAPS = 3
_CAUTION = 0.005


class _Seen(NamedTuple):
    """One replay, by class: the `crowding` at its place, its worst ratio, and its mean wait."""

    crowding: Floats
    ratios: Floats
    waits: Floats


def weights_in_order(lowest_first: Sequence[int]) -> Floats:
    """Weights from 1 (last) to K (first), from the classes in the order from last to first."""
    return np.argsort(lowest_first) + 1.0


def best_order(goal: Goal, start: Floats, rounds: int) -> Floats:
    """From the order of the weights `start`. The goal's caps must be 1, and the loads finite."""
    loads = goal.problem.base.workload.loads / goal.problem.base.policy.servers
    loads = loads * min(1, _MOST_LOAD / loads.sum())
    order, tried, seen = np.argsort(start, kind="stable").tolist(), [], []
    swaps = misses = 0
    while len(tried) < rounds:
        tried.append(order)
        seen.append(_replayed(goal, order, loads))
        # Each order that passes a cap makes the next keep further from the caps.
        misses += goal.score_of(weights_in_order(order))[0] > 0
        limit = 1 - _CAUTION * max(misses - 2, 0) ** 1.5
        order = _next_order(goal, _Seen(*map(np.array, zip(*seen, strict=True))), loads, limit)
        while order in tried and swaps < _MOST_SWAPS and goal.allowed is None:
            swaps += 1
            order = _with_worst_raised(goal, _best(goal, tried), swaps)
        if order in tried:
            break
    return weights_in_order(_best(goal, tried))


def _best(goal: Goal, orders: list[list[int]]) -> list[int]:
    return min(orders, key=lambda each: goal.score_of(weights_in_order(each)))


def _with_worst_raised(goal: Goal, order: list[int], distance: int) -> list[int]:
    """The class so many places before the worst one goes just behind it."""
    worst = order.index(int(goal.problem.worst_by_class(weights_in_order(order)).argmax()))
    moved = order.copy()
    moved.insert(worst, moved.pop(min(worst + distance, len(order) - 1)))
    return moved


def _crowding(own_and_before: Floats | float, own: Floats) -> Floats:
    """Cobham's factor on a wait, from the load of a class and of those served before it."""
    return 1 / ((1 - own_and_before) * (1 - own_and_before + own))


def _replayed(goal: Goal, lowest_first: list[int], loads: Floats) -> _Seen:
    base, weights = goal.problem.base, weights_in_order(lowest_first)
    ratios = goal.problem.worst_by_class(weights)
    own_and_before = np.empty(loads.size)
    own_and_before[lowest_first[::-1]] = np.cumsum(loads[lowest_first[::-1]])
    waits = np.maximum(base.latencies(weights).means - base.workload.mean_sizes, 1e-100)
    return _Seen(_crowding(own_and_before, loads), ratios, waits)


def _next_order(goal: Goal, seen: _Seen, loads: Floats, limit: float) -> list[int]:
    """Fill the places from the last, each with the class that should mind it least."""
    sizes, classes = goal.problem.base.workload.mean_sizes, np.arange(loads.size)
    # Predict every class at a range of places. A place is the load of all not yet placed.
    places = np.linspace(0, loads.sum(), _PLACES)
    crowding = _crowding(places[:, None], loads)
    # From the latest replay, of those in which the class was nearest to the place.
    distances = np.abs(np.log(seen.crowding[::-1, None]) - np.log(crowding))
    nearest = -1 - distances.argmin(axis=0)
    known_waits = seen.waits[nearest, classes]
    waits_per_crowding = known_waits / seen.crowding[nearest, classes]
    ratios_per_second = seen.ratios[nearest, classes] / (sizes + known_waits)

    worth = 0 if goal.allowed is None else goal.coefficients[:, : loads.size].max(axis=0)
    # For cost this is the c-mu rule, among the classes whose SLAs allow the place.
    c_mu = worth / np.maximum(loads, 1e-100) if goal.objective.name == "cost" else None
    placed, order, load = np.zeros(loads.size), [], float(loads.sum())
    for _ in classes:
        at = round(load / places[1])
        means = sizes + waits_per_crowding[at] * _crowding(load, loads)
        ratios = ratios_per_second[at] * means + placed
        chosen = int(ratios.argmin())
        if goal.allowed is not None and ratios[chosen] <= limit:
            harm = worth * means if c_mu is None else c_mu
            chosen = int(np.where(ratios <= limit, harm, np.inf).argmin())
        placed[chosen], load = np.inf, load - float(loads[chosen])
        order.append(chosen)
    return order
