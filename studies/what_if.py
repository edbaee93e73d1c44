"""What a study's policy becomes under a knob or policy that the system does not use yet."""

from collections.abc import Sequence
from dataclasses import replace

from ..models import InputError, Policy
from ..models.policies.policy import POOLS


def require_same_kind(today: Policy, change: str, is_for_job_queue: bool) -> None:
    """Refuse a `change` between shared CPUs and a job queue."""
    if today.runs_to_completion != is_for_job_queue:
        raise InputError(
            f"The study's policy is {today.name!r}, and {change} is for "
            f"{'a job queue' if is_for_job_queue else 'shared CPUs'}. A job's CPU time and the "
            "time for which it holds a worker differ, so one says nothing about the other. "
            "Choose one of the same kind as the study's policy."
        )


def with_picks(today: Policy, picks: Sequence[str]) -> Policy:
    """The same pools. One that picks jobs in none of these ways gets the first of them."""
    if all(pool.pick in picks for pool in today.pools.values()):
        return today
    return Policy.of_pools(
        {
            name: pool if pool.pick in picks else replace(pool, pick=picks[0])
            for name, pool in today.pools.items()
        }
    )


def other_policy_warning(today: Policy, new: Policy, weights: str) -> str:
    """That the figures for today's settings are for the `new` policy, at these `weights`."""
    change = f"is for {new.name} ({new.rule.summary}) in place of the study's {today.name}"
    if new.name == POOLS:
        change = "is for workers that pick their jobs in the knob's way, which today's do not"
    return (
        f'This answer {change}. The "before" figures are for that too, at {weights}, and not for '
        "today's system. `queuetune evaluate` gives today's."
    )
