"""Celery on Redis: a worker for each pool. It has no weights, and must not fetch ahead."""

import shlex
from collections.abc import Mapping

from ...models import Pool
from . import job_queues
from .knob import JobQueue, Snippet
from .phrases import shell_word

_IN_ORDER = 'broker.transport_options=(json){"queue_order_strategy": "priority"}'


def _command(node: str, pool: Pool) -> str:
    queues = shell_word(",".join(pool.queues))
    lines = [
        f"celery worker -n {node}@%h --concurrency={pool.threads_per_process} --queues={queues}",
        "--disable-prefetch --prefetch-multiplier=1",
    ]
    if _needs_order(pool):
        lines.append(f"-- {shlex.quote(_IN_ORDER)}")
    return " \\\n  ".join(lines) + " &"


def _needs_order(pool: Pool) -> bool:
    return pool.pick == "order" and len(pool.queues) > 1


def _write(pools: Mapping[str, Pool], _: Mapping[str, int]) -> Snippet:
    commands = [
        _command(f"{label}-{number + 1}" if pool.processes > 1 else label, pool)
        for label, pool in pools.items()
        for number in range(pool.processes)
    ]
    has_order = any(map(_needs_order, pools.values()))
    condition = (
        f"This holds on Redis, when {job_queues.workers(pools)}, and no task has a priority of its "
        "own. Each name must be a queue's, and not a routing key: Celery makes an empty queue for "
        "a name that it does not know. Keep the flags on prefetching: without them a worker "
        "reserves tasks ahead, and urgent ones wait behind those."
    )
    if has_order:
        condition += (
            " The order of the queues needs kombu 5.7, which comes with Celery 5.7; before that, "
            "each worker starts with a random order. If your app sets broker_transport_options, "
            "put queue_order_strategy there and leave out the end of the command, from the lone "
            "--, since one would replace the other."
        )
    return Snippet(
        job_queues.about_names(pools, r",|^\s|\s$", in_shell=True)
        + f"With Celery {'5.7' if has_order else '5.6'} or later, and CELERY_APP set to your app, "
        "start these in place of today's workers. Keep your other flags, such as --beat on one:",
        "\n".join(commands),
        condition,
    )


CELERY = job_queues.job_queue_knob(
    "celery",
    JobQueue(("turns", "order"), listed="turns"),
    _write,
    "Celery runs a process for each core",
)
