"""The weights in force, read from which queue's job was started whenever several had one."""

import numpy as np

from ...support.arrays import Flags, Floats, Integers
from ...workloads.trace import Trace, queues_of
from .observed import out_of_order
from .occupancy import present_at

_MOST_CLASSES = 50
_MOST_STARTS = 50_000
_FEWEST_CHOICES = 30
_ROUNDS = 300
_HAND_OVER = 0.002  # seconds by which two workers' starts may swap
_MOST_OVERTAKING = 0.02
_MOST_UPSETS = 0.003  # a job may arrive between another's fetch and its start


def overtaking_share(trace: Trace, starts: Floats, resolution: float) -> float:
    """The jobs that started before an earlier one, as a share of those that waited."""
    slack = 2 * resolution + _HAND_OVER
    overtaking = sum(out_of_order(starts[own], slack) for own in queues_of(trace))
    return overtaking / max(np.count_nonzero(starts - trace.arrivals > slack), 1)


def starts_in_turn(trace: Trace, starts: Floats, resolution: float) -> bool:
    """Whether hardly any job that waited was overtaken by a later one."""
    return overtaking_share(trace, starts, resolution) <= _MOST_OVERTAKING


def starts_by_rank(trace: Trace, starts: Floats, weights: Floats) -> bool:
    """Whether the heaviest class that had a job waiting was nearly always the one to start."""
    offered, chosen = _choices(trace, starts)
    upsets = np.count_nonzero((offered * weights).argmax(axis=1) != chosen)
    return bool(upsets <= _MOST_UPSETS * chosen.size)


def weights_from_starts(trace: Trace, starts: Floats) -> Floats | None:
    """The likeliest weights under ``wfq``, the least being 1; `None` if the log has few choices.

    This is the maximum likelihood fit of Luce's choice model, by the iteration of Hunter,
    "MM algorithms for generalized Bradley-Terry models".
    """
    count = len(trace.names)
    if count > _MOST_CLASSES:
        return None
    offered, chosen = _choices(trace, starts)
    if chosen.size < _FEWEST_CHOICES:
        return None
    # Half a win and half a loss against a weight of 1 keep a class that never wins above 0.
    wins, weights = np.bincount(chosen, minlength=count) + 0.5, np.ones(count)
    sets, repeats = np.unique(offered, axis=0, return_counts=True)
    for _ in range(_ROUNDS):
        weights = wins / ((repeats / (sets @ weights)) @ sets + 1 / (weights + 1))
    return weights / weights.min()


def _choices(trace: Trace, starts: Floats) -> tuple[Flags, Integers]:
    """For each start at which several classes had a job waiting: which had, and which won."""
    offered, chosen = [], []
    for own in queues_of(trace):
        arrivals, classes, begun = trace.arrivals[own], trace.classes[own], starts[own]
        some = slice(None, None, 1 + len(trace) // _MOST_STARTS)
        waiting = np.column_stack(
            [
                present_at(begun[some], arrivals[classes == k], begun[classes == k]) > 0
                for k in range(len(trace.names))
            ]
        )
        waiting[np.arange(len(waiting)), classes[some]] = True
        contested = waiting.sum(axis=1) > 1
        offered.append(waiting[contested])
        chosen.append(classes[some][contested])
    return np.concatenate(offered), np.concatenate(chosen)
