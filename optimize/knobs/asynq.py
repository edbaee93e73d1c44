"""Asynq: a server for each pool. One that finds its queues empty sleeps."""

from collections.abc import Mapping

from ...models import Pool
from . import job_queues
from .knob import JobQueue, Snippet
from .phrases import string_literal

_DEFAULT_POLL = 1.0


def _duration(seconds: float) -> str:
    """In Go, in the largest unit that gives a whole number."""
    nanoseconds = max(round(seconds * 1e9), 1)
    units = {"Second": 10**9, "Millisecond": 10**6, "Microsecond": 10**3, "Nanosecond": 1}
    unit = next(name for name, length in units.items() if nanoseconds % length == 0)
    return f"{nanoseconds // units[unit]} * time.{unit}"


def _config(pool: Pool, weights: Mapping[str, int]) -> str:
    fields = [
        f"Concurrency: {pool.threads_per_process},",
        f"TaskCheckInterval: {_duration(pool.poll or _DEFAULT_POLL)},",
    ]
    if pool.pick == "order":
        fields.append("StrictPriority: true,")
        weights = {name: len(pool.queues) - place for place, name in enumerate(pool.queues)}
    queues = [f"\t{string_literal(name)}: {weights[name]}," for name in pool.queues]
    lines = [*fields, "Queues: map[string]int{", *queues, "},"]
    return "\n".join(["asynq.Config{", *(f"\t{line}" for line in lines), "}"])


def _write(pools: Mapping[str, Pool], weights: Mapping[str, int]) -> Snippet:
    configs = [_config(pool, weights) for pool in pools.values()]
    instruction = "With Asynq 0.25 or later, set these fields in the Config of asynq.NewServer:"
    if sum(pool.processes for pool in pools.values()) > 1:
        instruction = "With Asynq 0.25 or later, start these servers, and keep your other fields:"
        configs = [
            f"// {label}: {job_queues.processes(pool)}\n{config}"
            for (label, pool), config in zip(pools.items(), configs, strict=True)
        ]
    return Snippet(
        instruction,
        "\n\n".join(configs),
        f"This holds when {job_queues.workers(pools)}. "
        f"{job_queues.about_processes(pools, 'Concurrency')} A server that finds its queues empty "
        "sleeps for about TaskCheckInterval, a field that older versions lack.",
    )


ASYNQ = job_queues.job_queue_knob(
    "asynq", JobQueue(("weights", "order"), listed="weights", poll=_DEFAULT_POLL), _write, ""
)
