"""Strict priority by weight. With no weights, that is first come first served."""

from math import inf
from typing import Any

from .rule import Job, Rule

TURNS_IN_A_LEVEL = 2.0**32  # more than any run has jobs


def key(job: Job, queue: Any) -> float:
    """By level, and then in order of arrival."""
    return queue.level * TURNS_IN_A_LEVEL + job.turn


FCFS = Rule("to completion", "ignored", inf, "first come first served", key)
INTERRUPTING = Rule("preemptive", "rank", inf, "strict priority, interrupting", key)
NOT_INTERRUPTING = Rule("to completion", "rank", inf, "strict priority, not interrupting", key)
