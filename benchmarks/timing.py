"""What the benchmarks share."""

import resource
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from queuetune.models import Exponential, JobClass, Trace, Workload


def exponential_workload(rates: Sequence[float], sizes: Sequence[float]) -> Workload:
    return Workload(map(JobClass, "ABCDEFGHIJ", rates, map(Exponential, sizes)))


W2, W2_WEIGHTS = exponential_workload([0.3, 0.2], [1.0, 2.0]), [4, 1]
W3, W3_WEIGHTS = exponential_workload([0.3, 0.2, 0.05], [1.0, 1.25, 5.0]), [5, 2, 1]
W10 = exponential_workload([0.08 / k for k in range(1, 11)], range(1, 11))
W10_WEIGHTS = list(range(10, 0, -1))
WORKLOADS = {"W2": (W2, W2_WEIGHTS), "W3": (W3, W3_WEIGHTS), "W10": (W10, W10_WEIGHTS)}


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median, after one run that compiles and warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def peak_megabytes() -> float:
    """Of this process. On Linux `ru_maxrss` would count the parent's peak too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def named_trace(
    arrivals: np.ndarray, classes: np.ndarray, sizes: np.ndarray, names: Sequence[str]
) -> Trace:
    """A trace of those of `names` that have a job."""
    present, positions = np.unique(classes, return_inverse=True)
    return Trace(arrivals, positions, sizes, [names[k] for k in present])
