"""Sidekiq: a file for each pool, with its queues in strict order or by weight."""

from collections.abc import Mapping

from ...models import Pool
from . import job_queues
from .knob import JobQueue, Snippet
from .phrases import string_literal


def _file(pool: Pool, weights: Mapping[str, int]) -> str:
    queues = [f"  - {string_literal(name)}" for name in pool.queues]
    if pool.pick == "weights":
        # Weights of 1 are written too: a list with no weights means strict order.
        queues = [f"  - [{string_literal(name)}, {weights[name]}]" for name in pool.queues]
    return "\n".join([f":concurrency: {pool.threads_per_process}", ":queues:", *queues])


def _write(pools: Mapping[str, Pool], weights: Mapping[str, int]) -> Snippet:
    condition = (
        "This holds for open-source Sidekiq's way of fetching jobs, when "
        f"{job_queues.workers(pools)}. {job_queues.about_processes(pools, ':concurrency:')} The "
        "flags -c and -q override the file, and so does a section for the environment, such as "
        "production:. Each thread may need a connection in your database's pool."
    )
    first, *others = pools.values()
    if not others:
        count = f", and run {job_queues.processes(first)}" if first.processes > 1 else ""
        return Snippet(f"Put this in sidekiq.yml{count}:", _file(first, weights), condition)
    files = [
        f"--- # config/sidekiq_{label}.yml, for {job_queues.processes(pool)}\n"
        + _file(pool, weights)
        for label, pool in pools.items()
    ]
    return Snippet(
        f"Write these {len(files)} files, each with the other settings of your sidekiq.yml, and "
        "start each process with `sidekiq -C FILE`:",
        "\n\n".join(files),
        f"{condition} From Sidekiq 7, the pools of one process can be capsules instead.",
    )


SIDEKIQ = job_queues.job_queue_knob(
    "sidekiq", JobQueue(picks=("weights", "order")), _write, "Sidekiq runs 5 threads"
)
