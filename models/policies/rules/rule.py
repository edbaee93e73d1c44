"""What a scheduling rule is made of.

A rule under which jobs hold whole slots has two plain functions, which numba compiles on first use.
`key` orders the jobs of one class, and `pick` chooses the class whose first job starts. Neither may
make an array.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ...support.arrays import Integers

QUEUE = np.dtype(
    [
        ("weight", float),
        ("level", float),  # the rank of that weight: 0 for the heaviest
        ("memory", float),  # the rule's own, and 0 at first
        *((name, float) for name in ("key", "arrival", "left", "turn")),  # of its first job
    ]
)
"""What a rule sees of a class."""


class Job(NamedTuple):
    """What a rule sees of a job. Times are in seconds."""

    arrival: float
    left: float  # its work
    turn: float  # how many jobs came before it
    luck: float  # a standard exponential, if the rule draws


class Choice(NamedTuple):
    """What a free worker sees."""

    queues: Any  # a `QUEUE` for each class
    offered: Integers  # the classes that it serves and that have a job waiting, in no set order
    now: float
    places: Integers  # of each class on its pool's list
    pool_pick: int  # the position of that pool's pick in `PICKS`


def least_key(choice: Choice) -> int:
    """The pick of a rule whose keys compare across classes."""
    best = choice.offered[0]
    for k in choice.offered:
        best = k if choice.queues[k].key < choice.queues[best].key else best
    return best


class Rule(NamedTuple):
    """The parameters that make a named policy.

    Attributes
    ----------
    window
        How many jobs of a class compete at once; `None` for each class's own limit.
    key
        From a `Job` and its class's `QUEUE`, as the job begins to compete. The least goes first,
        and equal keys in no set order. If the rule is "preemptive", an arrival also interrupts the
        running job with the greatest key, if its own is less.
    pick
        Gives one of the classes that a `Choice` offers.
    draws
        Whether jobs need their `luck`.
    """

    service: Literal["shared", "to completion", "preemptive"]
    weights: Literal["per job", "per class", "rank", "ignored"]
    window: float | None
    summary: str
    key: Callable[[Job, Any], float] | None = None
    pick: Callable[[Choice], int] = least_key
    draws: bool = False

    @property
    def weighs_classes(self) -> bool:
        """See `Policy.weighs_classes`."""
        is_one_at_a_time = self.weights == "per job" and self.window == 1
        return self.service == "shared" and (self.weights == "per class" or is_one_at_a_time)
