"""The next job is drawn by weight.

The draw is a race: each job that competes has an exponential time at the rate of its weight, and
the losers keep what is left of theirs. Such times have no memory, so every start is a fresh draw.
A class's `memory` is how long its jobs have raced.
"""

from math import inf
from typing import Any

from .rule import Choice, Job, Rule


def key(job: Job, queue: Any) -> float:
    """The reading of its class's `memory` at which the job wins."""
    return queue.memory + job.luck / queue.weight


def pick(choice: Choice) -> int:
    """Run the race until some job wins."""
    winner, least = choice.offered[0], inf
    for k in choice.offered:
        left = choice.queues[k].key - choice.queues[k].memory
        if left < least:
            winner, least = k, left
    for k in choice.offered:
        choice.queues[k].memory += least
    return winner


DROS = Rule("to completion", "per job", inf, "the next job is drawn by weight", key, pick, True)
WFQ = DROS._replace(window=1, summary="the next queue is drawn by weight")
MROS = DROS._replace(window=None, summary="one of the first jobs is drawn by weight")
