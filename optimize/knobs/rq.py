"""RQ: each worker is a process that runs one job at a time. It has no weights."""

from collections.abc import Mapping

from ...models import Pool
from . import job_queues
from .knob import JobQueue, Snippet
from .phrases import shell_word


def _takes_turns(pool: Pool) -> bool:
    return pool.pick == "turns" and len(pool.queues) > 1


def _command(pool: Pool) -> str:
    strategy = "--dequeue-strategy round_robin " if _takes_turns(pool) else ""
    # Every worker may have a scheduler: a lock lets only one of them act on each queue.
    worker = f"rq worker --with-scheduler {strategy}-- {' '.join(map(shell_word, pool.queues))} &"
    return worker if pool.servers == 1 else f"for _ in $(seq {pool.servers}); do {worker} done"


def _write(pools: Mapping[str, Pool], _: Mapping[str, int]) -> Snippet:
    version = "1.14" if any(map(_takes_turns, pools.values())) else "1.2"
    return Snippet(
        job_queues.about_names(pools, "^$", in_shell=True)
        + f"With RQ {version} or later, and RQ_REDIS_URL set to your Redis, start these in place "
        "of today's workers. Keep your other flags:",
        "\n".join(map(_command, pools.values())),
        f"This holds when {job_queues.workers(pools)}. A worker forks for every job, so the jobs' "
        "sizes in the study must include the time to fork. Without --with-scheduler, scheduled "
        "jobs and delayed retries never run.",
    )


RQ = job_queues.job_queue_knob("rq", JobQueue(("order", "turns")), _write, "")
