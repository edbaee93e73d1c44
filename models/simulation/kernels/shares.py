"""Servers shared by weight, where no job can use more than one."""

import numpy as np

from ...support.arrays import Floats, Integers
from ...support.compiled import inlined, kernel


@inlined
def fill_rates(
    rates: Floats,
    busy: Integers,
    busy_count: int,
    serving: Integers,
    weights: Floats,
    per_class: bool,
    servers: int,
) -> None:
    """Set the rate of one job of each class in `busy[:busy_count]`, which has `serving` jobs.

    What a job cannot use, above one server, goes to the rest.
    """
    for slot in range(busy_count):
        rates[busy[slot]] = 0.0
    newly_capped = True
    while newly_capped:
        spare, claims = float(servers), 0.0
        for slot in range(busy_count):
            k = busy[slot]
            if rates[k] >= 1.0:
                spare -= serving[k]
            else:
                claims += weights[k] if per_class else weights[k] * serving[k]
        newly_capped = False
        for slot in range(busy_count):
            k = busy[slot]
            if rates[k] < 1.0:
                rate = spare * weights[k] / claims
                if per_class:
                    rate /= serving[k]
                # The floor matters only where rounding leaves nothing spare.
                rates[k] = min(max(rate, 1e-300), 1.0)
                newly_capped |= rate >= 1.0 and servers > 1


@kernel
def servers_by_class(serving: Integers, weights: Floats, per_class: bool, servers: int) -> Floats:
    """The servers that each class gets, for jobs in service of shape (states, classes)."""
    shares = np.zeros(serving.shape)
    rates, busy = np.zeros(weights.size), np.zeros(weights.size, np.int64)
    for state in range(len(serving)):
        busy_count = 0
        for k in range(weights.size):
            if serving[state, k] > 0:
                busy[busy_count] = k
                busy_count += 1
        fill_rates(rates, busy, busy_count, serving[state], weights, per_class, servers)
        for k in range(weights.size):
            shares[state, k] = rates[k] * serving[state, k]
    return shares
