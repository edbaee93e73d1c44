"""Exact means beside loops that never pause: the permanent customers of the literature.

While a job of weight w receives one second of service, permanent customers of total weight W
receive W / w seconds. That is one more term in the system of `mean_equations.py`. With one open
class it gives size * (1 + W / w) / (1 - load), which holds for any distribution of sizes (Cheung,
van den Berg and Boucherie, "Decomposing the queue length distribution of processor-sharing models
into queue lengths of permanent customer queues", 3.11). The loops share the rest of the server.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...policies.policy import Policy
from ...support.arrays import Floats
from ...workloads.classes import Workload
from ...workloads.loops import ClosedLoop
from .mean_equations import MeanEquations, exponential_refusal


def permanent_refusal(
    workload: Workload, policy: Policy, percentiles: Sequence[float]
) -> str | None:
    """Why these formulas do not apply to a workload that has loops."""
    if policy.name not in ("dps", "ps") or policy.servers > 1:
        return "with clients it covers dps and ps on one server only"
    if any(loop.think for loop in workload.loops):
        return "it covers only clients with no think time"
    if len(percentiles):
        return "with clients it gives means only"
    opened = workload.without_loops
    if opened is None or len(opened.names) == 1 or policy.ignores_weights:
        return None
    return exponential_refusal(opened)


def permanent_means(workload: Workload, policy: Policy, weights: Floats) -> Floats:
    """Each class's mean response time, in seconds."""
    clients = np.array([c.clients if isinstance(c, ClosedLoop) else 0 for c in workload.classes])
    is_open, permanent = clients == 0, clients @ weights
    sizes, spare = workload.mean_sizes, 1 - workload.loads.sum()
    means = sizes * permanent / weights / spare
    opened, stretched = workload.without_loops, (sizes * (1 + permanent / weights))[is_open]
    if opened is None or len(opened.names) == 1 or policy.ignores_weights:
        means[is_open] = stretched / spare
    else:
        equations = replace(MeanEquations.of(opened, policy), constants=stretched)
        means[is_open] = equations.means(weights[is_open])
    return means
