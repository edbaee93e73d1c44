"""Servers shared by weight, where no job can use more than one."""

from ...support.arrays import Floats
from ...support.compiled import inlined, kernel
from .heaps import unsigned


@inlined
def water_level(serving: Floats, claims: Floats, busy_count: int, servers: int) -> float:
    """A job runs at this level times its claim, but at most at 1. There are more jobs than servers.

    What the jobs at 1 cannot use goes to the rest, which may bring more of them to 1.
    """
    level = 0.0
    while True:
        at_full_rate = other_claims = largest = 0.0
        for each in range(busy_count):
            jobs, claim = serving[unsigned(each)], claims[unsigned(each)]
            is_capped = level * claim >= 1.0
            at_full_rate += jobs if is_capped else 0.0
            other_claims += 0.0 if is_capped else jobs * claim
            largest = max(largest, 0.0 if is_capped else claim)
        # The level never falls, even where rounding leaves nothing spare.
        level = max((servers - at_full_rate) / other_claims, level)
        if level * largest < 1.0:
            return float(level)


@kernel
def servers_by_class(serving: Floats, claims: Floats, servers: int) -> Floats:
    """The servers that each class gets. All three arrays are by state and class."""
    shares = serving.copy()
    for state in range(len(serving)):
        if serving[state].sum() > servers:
            level = water_level(serving[state], claims[state], serving.shape[1], servers)
            for k in range(serving.shape[1]):
                shares[state, k] *= min(level * claims[state, k], 1.0)
    return shares
