"""Run jobs as real processes that spin until Linux has let them run for their size.

Each class has a pool of processes, as a server has of threads. They take its jobs in turn, and each
sleeps until its next job arrives, so no dispatcher competes for the cores.

A job's progress is the time since it arrived, less the time that Linux kept it waiting in a run
queue. So time that a hypervisor steals from a running job counts as work, and does not pass for an
effect of the scheduler.
"""

import contextlib
import mmap
import os
import signal
import time
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

WORKERS = 80
_START_UP = 3.0


class Spinner(NamedTuple):
    """A class: how a process joins it, and its jobs in seconds. `clients` never stop spinning."""

    join: Callable[[], None]
    arrivals: np.ndarray
    sizes: np.ndarray
    clients: int = 0


def _queue_clock() -> Callable[[], float]:
    """Gives the seconds that this process has waited for a core so far, or was throttled."""
    file = os.open("/proc/self/schedstat", os.O_RDONLY)
    return lambda: int(os.pread(file, 100, 0).split()[1]) / 1e9


def _sleep_until(moment: float, waited: Callable[[], float]) -> float:
    """Returns what the time, less the time waited, was at that `moment`."""
    before = waited()
    time.sleep(max(moment - time.monotonic(), 0))
    after = waited()
    # Some kernels now and then count a whole sleep as waiting.
    return moment - after + min(after - before, time.monotonic() - moment)


def _take_jobs(spinner: Spinner, worker: int, start: float, responses: np.ndarray) -> None:
    waited = _queue_clock()
    for job in range(worker, spinner.arrivals.size, WORKERS):
        arrival, size = start + float(spinner.arrivals[job]), float(spinner.sizes[job])
        done = _sleep_until(max(arrival, time.monotonic()), waited) + size
        while time.monotonic() - waited() < done:
            pass
        responses[job] = time.monotonic() - arrival


def _never_rest(start: float, seconds: float, cores_used: np.ndarray) -> None:
    waited = _queue_clock()
    before = _sleep_until(start, waited)
    while (now := time.monotonic()) < start + seconds:
        pass
    cores_used[0] = (now - waited() - before) / (now - start)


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
    except Exception:
        traceback.print_exc(limit=-1)
    finally:
        os._exit(0)


def _ticks(cores: set[int]) -> np.ndarray:
    """So far: the time that these cores worked, and the time that a hypervisor took from them."""
    rows = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    own = np.array([row[1:9] for row in rows if row[0] in {f"cpu{n}" for n in cores}], dtype=float)
    return np.array([own[:, [0, 1, 2, 5, 6]].sum(), own[:, 7].sum()])


def _seconds_of_others(cores: set[int], own: Sequence[int]) -> dict[Path, float]:
    """The CPU time so far of each thread that has only these `cores`, but for `own` processes."""
    found = {}
    for thread in Path("/proc").glob("[0-9]*/task/*"):
        with contextlib.suppress(OSError):  # it has ended
            allowed = os.sched_getaffinity(int(thread.name))
            if int(thread.parts[2]) not in own and allowed <= cores:
                found[thread] = int((thread / "schedstat").read_text().split()[0]) / 1e9
    return found


class Measured(NamedTuple):
    """A run.

    Attributes
    ----------
    by_class
        Its jobs' response times; or the share of a core that each client got.
    stolen
        The share of the cores' busy time that a hypervisor took.
    others
        The share of the cores that went to other processes, which had no other core to go to.
    """

    by_class: list[np.ndarray]
    stolen: float
    others: float


def measure(spinners: Sequence[Spinner], cores: set[int], seconds: float) -> Measured:
    """Run the classes on these `cores`. Arrivals count from 0, and end by `seconds`."""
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
        before, earlier = _ticks(cores), _seconds_of_others(cores, children)
        time.sleep(seconds)
        worked, stolen = _ticks(cores) - before
        later = _seconds_of_others(cores, children)
        others = sum(spent - earlier.get(thread, 0) for thread, spent in later.items())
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
    by_class = [each.copy() for each in results]
    return Measured(by_class, stolen / (worked + stolen), others / seconds / len(cores))
