"""A job that sleeps and notes its times, for Celery and RQ; and a producer for those and Sidekiq.

As a script, it takes the system's name, and reads [time, queue, size] for each job from its input.
"""

import json
import os
import sys
import time
from collections.abc import Callable

import celery
import redis
import rq

app = celery.Celery("sleepers", broker=os.environ["REDIS_URL"])


def note(queue: str, enqueued: float, started: float) -> None:
    with open(os.environ["JOB_LOG"], "a") as log:
        log.write(f"{queue},{enqueued},{started},{time.time()}\n")


@app.task(name="sleep", ignore_result=True)
def task(queue: str, enqueued: float, size: float) -> None:
    started = time.time()
    time.sleep(size)
    note(queue, enqueued, started)


class LoggingWorker(rq.Worker):
    """RQ forks for each job, and the worker is held for all of that."""

    def execute_job(self, job: rq.job.Job, queue: rq.Queue) -> None:
        started = time.time()
        super().execute_job(job, queue)
        note(queue.name, job.enqueued_at.timestamp(), started)


def pusher(system: str) -> Callable[[str, float], object]:
    store = redis.Redis.from_url(os.environ["REDIS_URL"])

    def to_sidekiq(queue: str, size: float) -> None:
        job = {"class": "Sleeper", "args": [queue, time.time(), size], "queue": queue}
        store.lpush(f"queue:{queue}", json.dumps(job | {"jid": os.urandom(12).hex()}))

    def to_celery(queue: str, size: float) -> None:
        task.apply_async((queue, time.time(), size), queue=queue)

    def to_rq(queue: str, size: float) -> None:
        rq.Queue(queue, connection=store).enqueue("time.sleep", size)

    return {"sidekiq": to_sidekiq, "celery": to_celery, "rq": to_rq}[system]


if __name__ == "__main__":
    push, jobs, start = pusher(sys.argv[1]), json.load(sys.stdin), time.time()
    for arrival, queue, size in jobs:
        time.sleep(max(start + arrival - time.time(), 0))
        push(queue, size)
