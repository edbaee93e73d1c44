"""Latencies in overload, for the classes that the policy shields from it.

A class whose backlog grows always has jobs waiting. To the others it is then the same as a closed
loop that never pauses, and with that in its place the system is stable.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..policies.load import is_overloaded
from ..policies.overload import backlog_growth
from ..policies.policy import Policy
from ..support.arrays import Flags, Floats
from ..workloads.classes import Workload
from ..workloads.loops import MAX_CLIENTS, ClosedLoop
from .asking import ask
from .latencies import Latencies
from .measures import LOOP_FIGURES, Measure
from .protocol import Model

_JOBS_FOR_EACH_CORE = 4  # so that no run queue is ever without one


def may_shield(workload: Workload, policy: Policy, promised: Sequence[str]) -> bool:
    """Whether the servers are overloaded, but some weights might keep these classes steady."""
    if not (
        promised and policy.can_shield and not policy.pools and is_overloaded(workload, policy)
    ):
        return False
    own = workload.only(promised)
    return not is_overloaded(own, policy.only(own.names))


class Shield:
    """The latencies of one workload at any weights. They are infinite where a backlog grows."""

    def __init__(self, workload: Workload, policy: Policy, promised: Sequence[str]) -> None:
        self._workload, self._policy = workload, policy
        self._is_spare = ~np.isin(np.array(workload.names, dtype=object), promised)
        self._saturated: dict[bytes, Workload] = {}

    def latencies(self, model: Model, weights: Floats, measures: Sequence[Measure]) -> Latencies:
        """`model` must cover closed loops."""
        # At a load of exactly 1 nothing grows steadily, but nothing settles either.
        growth = backlog_growth(self._workload.at_speed(1 - 1e-6), self._policy, weights)
        grows = growth.rates > 0
        if is_overloaded(self._with_saturated(grows), self._policy):  # a simulated run missed one
            grows = grows | (self._is_spare & (self._workload.rates > 0))
        found = ask(model, self._with_saturated(grows), self._policy, weights, measures)
        times = [key for key in found.values if key not in LOOP_FIGURES]
        values = {key: np.where(grows, math.inf, found.values[key]) for key in times}
        intervals = {key: np.where(grows[:, None], math.inf, found.bounds(key)) for key in times}
        for key in LOOP_FIGURES if self._workload.loops else ():
            values[key], intervals[key] = found.values[key], found.bounds(key)
        return replace(found, values=values, intervals=intervals)

    def _with_saturated(self, grows: Flags) -> Workload:
        if (key := grows.tobytes()) not in self._saturated:
            policy, workload = self._policy, self._workload
            windows = policy.windows(workload.names)
            # Enough to fill its window while others of its jobs hold the servers.
            counts = np.where(np.isinf(windows), 0, windows) + _JOBS_FOR_EACH_CORE * policy.servers
            classes = zip(workload.classes, np.minimum(counts, MAX_CLIENTS), grows, strict=True)
            self._saturated[key] = Workload(
                ClosedLoop(each.name, int(count), each.size) if is_growing else each
                for each, count, is_growing in classes
            )
        return self._saturated[key]
