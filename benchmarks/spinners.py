"""Run jobs as real processes that spin until they have had their size in CPU time.

Each class has a pool of processes, as a server has of threads. They take its jobs in turn, and each
sleeps until its next job arrives, so no dispatcher competes for the cores.
"""

import mmap
import os
import signal
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

WORKERS = 150
_START_UP = 3.0


class Spinner(NamedTuple):
    """A class: how a process joins it, and its jobs in seconds. `clients` never stop spinning."""

    join: Callable[[], None]
    arrivals: np.ndarray
    sizes: np.ndarray
    clients: int = 0


def _take_jobs(spinner: Spinner, worker: int, start: float, responses: np.ndarray) -> None:
    done = time.thread_time()
    for job in range(worker, spinner.arrivals.size, WORKERS):
        arrival, size = start + float(spinner.arrivals[job]), float(spinner.sizes[job])
        time.sleep(max(arrival - time.monotonic(), 0))
        done += size  # going to sleep and waking up are part of it
        while time.thread_time() < done:
            pass
        responses[job] = time.monotonic() - arrival


def _never_rest(start: float, seconds: float, cores_used: np.ndarray) -> None:
    time.sleep(max(start - time.monotonic(), 0))
    before = time.thread_time()
    while time.monotonic() < start + seconds:
        pass
    cores_used[0] = (time.thread_time() - before) / seconds


def _fork(
    spinner: Spinner, cores: set[int], work: Callable[[], None], gate: tuple[int, int]
) -> int:
    if child := os.fork():
        return child
    try:
        os.close(gate[1])
        spinner.join()
        os.sched_setaffinity(0, cores)
        work()
        os.read(gate[0], 1)  # an exit takes milliseconds, so it waits until all jobs are done
    finally:
        os._exit(0)


def _ticks(cores: set[int]) -> np.ndarray:
    """So far: the time that these cores worked, and the time that a hypervisor took from them."""
    rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    own = np.array([row[1:9] for row in rows if row[0] in {f"cpu{n}" for n in cores}], dtype=float)
    return np.array([own[:, [0, 1, 2, 5, 6]].sum(), own[:, 7].sum()])


def measure(
    spinners: Sequence[Spinner], cores: set[int], seconds: float
) -> tuple[list[np.ndarray], float]:
    """For each class, its jobs' response times; or the share of a core that each client got.

    Also the share of the cores' busy time that was stolen, if this is a virtual machine.
    """
    counts = [each.clients or each.arrivals.size for each in spinners]
    results = [np.frombuffer(mmap.mmap(-1, 8 * count)) for count in counts]
    start, gate, children = time.monotonic() + _START_UP * len(spinners), os.pipe(), []
    try:
        for spinner, own in zip(spinners, results, strict=True):
            for worker in range(spinner.clients or min(WORKERS, own.size)):
                if spinner.clients:
                    work = partial(_never_rest, start, seconds, own[worker:])
                else:
                    work = partial(_take_jobs, spinner, worker, start, own)
                children.append(_fork(spinner, cores, work, gate))
        time.sleep(max(start - time.monotonic(), 0))
        before = _ticks(cores)
        time.sleep(seconds)
        worked, stolen = _ticks(cores) - before
        while not all(each.all() for each in results):
            if time.monotonic() > start + 2 * seconds + 10:
                raise RuntimeError("Some jobs never ran. A nice level below 0 needs privilege.")
            time.sleep(0.2)
    finally:
        for child in children:
            os.kill(child, signal.SIGKILL)
        for child in children:
            os.waitpid(child, 0)
        for end in gate:
            os.close(end)
    return [each.copy() for each in results], stolen / (worked + stolen)
