"""Why a search fell short, where that cannot be proved: a class's latency at its very best."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models import Policy, Simulation, Trace, Workload, evaluate
from ..problem.slas import Sla


@dataclass(frozen=True)
class Bottleneck:
    """A class that misses even when served first (`blocked`), or with the servers to itself.

    This is evidence, often from a sample, and not a proof.
    """

    name: str
    metric: str
    target: float
    best: float
    blocked: bool
    model: str


def find_bottleneck(
    workload: Workload | Trace, policy: Policy, sla: Sla, simulation: Simulation, has_one_pool: bool
) -> Bottleneck | None:
    """Only with one pool is being served first the best that a class can have."""
    sampling: dict[str, Any] = {
        key: getattr(simulation, key) for key in ("jobs", "seed", "workers")
    }
    alone = (workload.only([sla.name]), policy.only([sla.name]), False)
    first = (workload, Policy("priority-np", policy.servers), True)
    found = None
    can_block = policy.runs_to_completion and has_one_pool
    for jobs, rule, blocked in (alone, first) if can_block else (alone,):
        favoured = np.array([name == sla.name for name in jobs.names])
        # The others go shortest first, so that long jobs take as few workers as they can.
        ranks = np.argsort(np.lexsort((-jobs.mean_sizes, favoured))) + 1.0
        latencies = evaluate(jobs, rule, ranks, measures=[sla.metric], **sampling)
        # Where it misses even alone, blocking is named only if it is the larger part.
        bar = 2 * found.best if found else sla.target
        if latencies.bounds(sla.metric)[favoured.argmax(), 0] > bar:
            found = Bottleneck(*sla, latencies[sla.name][sla.metric], blocked, latencies.model)
    return found
