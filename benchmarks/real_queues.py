"""Our snippets, pasted into real Sidekiq, Celery and RQ: measured waits beside predicted ones.

It needs `redis-server` and `sidekiq` on the path, and the folder of a virtual environment that has
Celery and RQ. Each run has a Redis of its own on loopback, and ends all that it starts.
"""

import argparse
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from scipy import stats

from queuetune.models import Gamma, JobClass, Policy, Pool, Trace, Workload, sample_trace
from queuetune.optimize import assess
from queuetune.studies import snippet

APP = Path(__file__).parent.resolve() / "job_queues"
QUEUES = ["critical", "default", "exports"]
RATES, SIZES, WEIGHTS = [1.2, 0.7, 0.3], [0.8, 2.0, 8.0], [4, 2, 1]
WORKLOAD = Workload(map(JobClass, QUEUES, RATES, (Gamma(size, 0.5) for size in SIZES)))
TWO_POOLS = {"urgent": Pool(2, QUEUES[:2]), "rest": Pool(4, QUEUES[1:], processes=2)}
LAYOUTS = [
    ("sidekiq", "1 pool, weights", {"all": Pool(6, QUEUES, "weights", processes=2)}),
    ("sidekiq", "2 pools, order", TWO_POOLS),
    ("celery", "1 pool, turns", {"all": Pool(6, QUEUES, "turns")}),
    ("celery", "2 pools, order", TWO_POOLS),
    ("rq", "1 pool, order", {"all": Pool(6, QUEUES)}),
    ("rq", "2 pools, order", TWO_POOLS),
]
PACES = {"sidekiq": 4, "celery": 1, "rq": 1}  # Sidekiq's jobs may be shorter, and so more
MORE_RUNS_IF_RANDOM = 4
START_UP, LONGEST_DRAIN = 40, 300  # seconds


@contextmanager
def running(command: list[str], folder: Path, env: dict[str, str]) -> Iterator[None]:
    """In a process group of its own, which is ended with everything in it."""
    with (folder / "output.txt").open("a") as output:
        process = subprocess.Popen(
            command, cwd=folder, env=env, stdout=output, stderr=output, start_new_session=True
        )
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def planned_jobs(system: str, count: int, seed: int) -> Trace:
    pace = PACES[system]
    jobs = sample_trace(WORKLOAD, count * pace, seed)
    return Trace(jobs.arrivals / pace, jobs.classes, jobs.sizes / pace, jobs.names)


def worker_commands(system: str, policy: Policy, folder: Path) -> list[list[str]]:
    """What a user would do with the snippet, which is not changed."""
    code = snippet(
        assess(sample_trace(WORKLOAD, 99), None, WEIGHTS, policy=policy, knob=system)
    ).code
    if system != "sidekiq":
        return [["sh", "-c", f"{code}\nwait"]]
    commands = []
    for (name, pool), text in zip(policy.pools.items(), re.split(r"\n\n", code), strict=True):
        (folder / f"{name}.yml").write_text(text)
        command = ["sidekiq", "-r", str(APP / "sleepers.rb"), "-C", f"{name}.yml"]
        commands += [command] * pool.processes
    return commands


def wait_until(is_done: Callable[[], bool], seconds: float, folder: Path) -> None:
    deadline = time.time() + seconds
    while not is_done():
        if time.time() > deadline:
            sys.exit(f"The jobs did not finish:\n{(folder / 'output.txt').read_text()[-2000:]}")
        time.sleep(0.5)


def real_run(system: str, policy: Policy, jobs: Trace, venv: Path) -> tuple[Trace, np.ndarray]:
    """The jobs as they were logged, and each queue's mean wait."""
    with ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        log, url = folder / "jobs.csv", f"redis://127.0.0.1:{port}/0"
        env = os.environ | {"REDIS_URL": url, "RQ_REDIS_URL": url, "CELERY_APP": "sleepers"}
        env |= {"JOB_LOG": str(log), "PYTHONPATH": str(APP)}
        env["PATH"] = f"{venv / 'bin'}{os.pathsep}{env['PATH']}"
        env["RQ_WORKER_CLASS"] = "sleepers.LoggingWorker"
        log.touch()
        redis = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
        stack.enter_context(running(redis, folder, env))
        wait_until(lambda: "Ready to accept" in (folder / "output.txt").read_text(), 20, folder)
        for command in worker_commands(system, policy, folder):
            stack.enter_context(running(command, folder, env))
        names = [jobs.names[k] for k in jobs.classes]
        plan = zip((jobs.arrivals + START_UP).tolist(), names, jobs.sizes.tolist(), strict=True)
        producer = [str(venv / "bin/python"), str(APP / "sleepers.py"), system]
        subprocess.run(producer, input=json.dumps(list(plan)), text=True, env=env, check=True)
        wait_until(lambda: log.read_text().count("\n") == len(jobs), LONGEST_DRAIN, folder)
        rows = [line.split(",") for line in log.read_text().split()]
    queues = np.array([row[0] for row in rows])
    enqueued, started, finished = np.array([row[1:] for row in rows], dtype=float).T
    waits = [(started - enqueued)[queues == name].mean() for name in QUEUES]
    return Trace(enqueued, queues, finished - started, QUEUES), np.array(waits)


def predicted_waits(system: str, policy: Policy, logged: Trace) -> np.ndarray:
    slas = {name: {"wait_mean": 1.0} for name in QUEUES}
    return assess(logged, slas, WEIGHTS, policy=policy, knob=system).latencies.values["wait_mean"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("venv", type=Path)
    parser.add_argument("--runs", type=int, default=6)
    parser.add_argument("--at-once", type=int, default=27, help="runs; each needs about 200 MB")
    parser.add_argument("--jobs", type=int, default=1000, help="in each run, at 2.2 a second")
    options = parser.parse_args()
    if missing := [name for name in ("redis-server", "sidekiq") if not shutil.which(name)]:
        sys.exit(f"Install {' and '.join(missing)} first (Debian: redis-server, ruby-sidekiq).")

    def compared(seed: int, system: str, pools: dict[str, Pool]) -> np.ndarray:
        policy, jobs = Policy.of_pools(pools), planned_jobs(system, options.jobs, seed)
        logged, waits = real_run(system, policy, jobs, options.venv.resolve())
        return np.array([waits, predicted_waits(system, policy, logged)])

    with ThreadPoolExecutor(options.at_once) as threads:
        runs: list[list[Future[np.ndarray]]] = [[] for _ in LAYOUTS]
        for seed in range(options.runs):
            for own, (system, _, pools) in zip(runs, LAYOUTS, strict=True):
                count = MORE_RUNS_IF_RANDOM if Policy.of_pools(pools).is_random else 1
                seeds = range(seed * count, (seed + 1) * count)
                own += [threads.submit(compared, each, system, pools) for each in seeds]
    print("Mean waits in seconds")
    print(f"{'':25} runs {'queue':9} measured predicted  difference, and its 95% interval")
    for (system, title, _), futures in zip(LAYOUTS, runs, strict=True):
        own = np.array([each.result() for each in futures]).transpose(2, 1, 0)
        for name, (measured, predicted) in zip(QUEUES, own, strict=True):
            gaps = (measured - predicted) / predicted.mean()
            error = stats.sem(gaps) * stats.t.ppf(0.975, gaps.size - 1)
            figures = f"{measured.mean():8.3f} {predicted.mean():9.3f}"
            head = f"{system:8} {title:16} {gaps.size:4} {name:9}"
            print(f"{head} {figures}  {gaps.mean():+6.1%} +-{error:.1%}")


main()
