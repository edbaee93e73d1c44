"""Solid Queue: an entry of `workers` for each pool. It has no weights, and it polls."""

from collections.abc import Mapping

from ...models import Pool
from . import job_queues
from .knob import JobQueue, Snippet
from .phrases import string_literal


def _entry(label: str, pool: Pool) -> list[str]:
    queues = '"*"' if pool.pick == "oldest" else f"[{', '.join(map(string_literal, pool.queues))}]"
    seconds = f"{pool.poll:.9f}".rstrip("0").rstrip(".")  # YAML reads 1e-05 as text
    return [
        f"  # {label}",
        f"  - queues: {queues}",
        f"    threads: {pool.threads_per_process}",
        f"    processes: {pool.processes}",
        f"    polling_interval: {seconds}",
    ]


def _write(pools: Mapping[str, Pool], _: Mapping[str, int]) -> Snippet:
    entries = [line for label, pool in pools.items() for line in _entry(label, pool)]
    threads = max(pool.threads_per_process for pool in pools.values())
    return Snippet(
        # A star matches other queues, and spaces at the ends are dropped.
        job_queues.about_names(pools, r"\*|^\s|\s$")
        + "In config/queue.yml, put this in place of the workers of your environment:",
        "\n".join(["workers:", *entries]),
        f"This holds when {job_queues.workers(pools)}, and no job has a priority of its own. The "
        f"database's pool needs {threads + 2:,} connections or more.",
    )


SOLID_QUEUE = job_queues.job_queue_knob(
    "solid-queue",
    JobQueue(("oldest", "order"), poll=0.1, wakes=True, oldest_takes_all=True),
    _write,
    "Solid Queue runs 3 threads",
)
