"""Solid Queue: an entry of `workers` for each pool. It has no weights, and it polls."""

from collections.abc import Mapping

from ...models import Pool
from . import job_queues
from .knob import JobQueue, Snippet
from .phrases import string_literal

_GENERATED_POLL = 1.0  # in the config/queue.yml that Solid Queue's installer writes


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
    condition = (
        f"This holds when {job_queues.workers(pools)}, and no job has a priority of its own. The "
        f"database's pool needs {threads + 2:,} connections or more."
    )
    if any(pool.poll == _GENERATED_POLL for pool in pools.values()):
        condition += (
            " A polling_interval of 1 is what Solid Queue's installer writes. If yours is shorter, "
            "such as the 0.1 of an older install, this would slow it: set poll under [pools] in "
            "the study, and tune again."
        )
    return Snippet(
        # A star matches other queues, and spaces at the ends are dropped.
        job_queues.about_names(pools, r"\*|^\s|\s$")
        + "In config/queue.yml, put this in place of the workers of your environment. Keep its "
        "dispatchers, which start scheduled jobs:",
        "\n".join(["workers:", *entries]),
        condition,
    )


SOLID_QUEUE = job_queues.job_queue_knob(
    "solid-queue",
    JobQueue(("oldest", "order"), poll=_GENERATED_POLL, wakes=True, oldest_takes_all=True),
    _write,
    "Solid Queue runs 3 threads",
)
