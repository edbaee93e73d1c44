"""Replay a study as real processes under its tuned nice levels, on Linux.

Each job is a process that spins until it has had its size in CPU time. All are children of this
one, so they share a task group, and all are pinned to the same cores. No system setting changes.
"""

import argparse
import mmap
import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import named_trace

from queuetune.models import InputError, Policy, Trace, response_times, sample_trace
from queuetune.models.support.text import printable
from queuetune.studies import load_study

MOST_SECONDS = 900


def first_jobs(study_jobs: Trace, count: int) -> Trace:
    arrivals = study_jobs.arrivals[:count] - study_jobs.arrivals[0]
    classes, sizes = study_jobs.classes[:count], study_jobs.sizes[:count]
    return named_trace(arrivals, classes, sizes, study_jobs.names)


def be_job(size: float, level: int, cores: set[int], gate: int, finish: np.ndarray) -> None:
    """In the child: wait for the arrival, do the work, and note the time."""
    try:
        os.setpriority(os.PRIO_PROCESS, 0, level)
        os.sched_setaffinity(0, cores)
        if os.read(gate, 1):
            done = time.thread_time() + size
            while time.thread_time() < done:
                pass
            finish[0] = time.monotonic()
            # Freeing an interpreter's memory takes milliseconds; do it away from the jobs.
            os.sched_setaffinity(0, os.sched_getaffinity(os.getppid()))
    finally:
        os._exit(0)


def measure(jobs: Trace, levels: list[int], cores: set[int]) -> np.ndarray:
    """Real response times. Processes are forked ahead of time and released at their arrivals."""
    finishes = np.frombuffer(mmap.mmap(-1, 8 * len(jobs)))
    released, gates, children = np.zeros(len(jobs)), {}, set()

    def prepare(job: int) -> None:
        gate, gates[job] = os.pipe()
        if (child := os.fork()) == 0:
            for other in gates.values():  # so that a child ends if this process is killed
                os.close(other)
            be_job(jobs.sizes[job], levels[jobs.classes[job]], cores, gate, finishes[job:])
        children.add(child)
        os.close(gate)

    def reap(flags: int) -> None:
        while children and (child := os.waitpid(-1, flags)[0]):
            children.discard(child)

    try:
        prepared, start = 0, time.monotonic() + 1
        for job, arrival in enumerate(jobs.arrivals):
            while prepared <= job or (
                prepared < min(job + 100, len(jobs)) and time.monotonic() < start + arrival - 0.02
            ):
                prepare(prepared)
                prepared += 1
            reap(os.WNOHANG)
            time.sleep(max(start + arrival - time.monotonic(), 0))
            released[job] = time.monotonic()
            os.write(gates[job], b"!")
            os.close(gates.pop(job))
        reap(0)
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
        reap(0)
    if not finishes.all():
        sys.exit("Some jobs could not run. Nice levels below this shell's own need privilege.")
    return finishes - released


def report(jobs: Trace, levels: list[int], weights: list[float], cores: set[int]) -> None:
    measured = measure(jobs, levels, cores)
    predicted = response_times(jobs, Policy("dps", len(cores)), weights)
    for k, name in enumerate(jobs.names):
        real, model = (1000 * each[jobs.classes == k] for each in (measured, predicted))
        print(
            f"{printable(name):12} {levels[k]:4} {real.mean():9.1f} {model.mean():9.1f} "
            f"{real.mean() / model.mean() - 1:+7.1%} "
            f"{np.percentile(real, 95):9.0f} {np.percentile(model, 95):9.0f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default=Path(__file__).with_name("w2_30ms.toml"))
    parser.add_argument("--jobs", type=int, default=800)
    arguments = parser.parse_args()
    study = replace(load_study(arguments.study), knob="nice")
    tuned = study.tune()
    source, count = tuned.workload, arguments.jobs
    jobs = first_jobs(
        source
        if isinstance(source, Trace)
        else sample_trace(source, count + 6 * round(count**0.5)),
        count,
    )
    if (seconds := max(jobs.duration, jobs.sizes.sum())) > MOST_SECONDS:
        sys.exit(f"This would take {seconds:.0f} s, twice; use fewer --jobs.")
    available = sorted(os.sched_getaffinity(0))
    if len(available) <= study.policy.servers:
        sys.exit(f"This needs {study.policy.servers + 1} cores: one more than the study's servers.")
    cores = set(available[-study.policy.servers :])
    os.sched_setaffinity(0, set(available) - cores)

    print(f"Linux {os.uname().release}, {len(jobs)} jobs, about {seconds:.0f} s a run; times in ms")
    print("class        nice  measured predicted   error  meas p95  pred p95")
    report(jobs, [0] * len(jobs.names), [1.0] * len(jobs.names), cores)
    levels = [tuned.settings[name] for name in jobs.names]
    report(jobs, levels, [tuned.weights[name] for name in jobs.names], cores)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(printable(str(error)))
