"""Correct recovered sizes for the time that jobs lost to limits, groups and run queues."""

import numpy as np

from ...policies.policy import Policy
from ...simulation.replay import response_times
from ...support.arrays import Floats
from ...workloads.trace import Trace, with_sizes

_ROUNDS = 25
_CLOSE = 0.005
_MOST_GROWTH = 2.0


def calibrated(recovered: Trace, responses: Floats, policy: Policy, weights: Floats) -> Trace:
    """Each class's sizes times one factor, so that a replay gives the logged mean response times.

    `recovered` has the sizes that ideal sharing would explain, and `responses` are in seconds.
    """
    logged = np.bincount(recovered.classes, responses)
    factors, gaps = np.ones(logged.size), np.zeros(logged.size)
    gains = np.full(logged.size, 0.3)
    best = (np.inf, recovered)
    for _ in range(_ROUNDS):
        # No job had more CPU time than it took.
        sizes = np.minimum(recovered.sizes * factors[recovered.classes], responses)
        trace = with_sizes(recovered, sizes)
        replayed = np.bincount(trace.classes, response_times(trace, policy, weights))
        previous, gaps = gaps, np.log(np.maximum(logged, 1e-300) / np.maximum(replayed, 1e-300))
        best = min(best, (float(np.abs(gaps).max()), trace), key=lambda each: each[0])
        if best[0] < _CLOSE:
            break
        gains = np.minimum(gains * np.where(gaps * previous < 0, 0.5, 1.2), 1)
        factors = np.minimum(factors * np.exp(np.clip(gains * gaps, -0.3, 0.3)), _MOST_GROWTH)
    return best[1]
