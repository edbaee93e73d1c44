"""Pools of workers, each of which picks in its own way from the first jobs of its queues."""

from math import inf

from . import lottery
from .rule import Choice

ORDER, WEIGHTS, OLDEST, TURNS = range(4)
"""As in `PICKS`."""


def pick(choice: Choice) -> int:
    """A draw is the race of `lottery`, and a queue that has had its turn goes last on the list."""
    best, least = choice.offered[0], inf
    for k in choice.offered:
        if choice.pool_pick == WEIGHTS:
            rank = choice.queues[k].key - choice.queues[k].memory
        else:
            rank = choice.queues[k].turn if choice.pool_pick == OLDEST else choice.places[k]
        if rank < least:
            best, least = k, rank
    if choice.pool_pick == WEIGHTS:
        for k in choice.offered:
            choice.queues[k].memory += least
    elif choice.pool_pick == TURNS:
        choice.places[best] = max(choice.places) + 1
    return best


WORKERS = lottery.WFQ._replace(summary="each pool serves its queues", pick=pick)
