"""What the benchmarks share."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from queuetune.models import Exponential, JobClass, Trace, Workload


def exponential_workload(rates: Sequence[float], sizes: Sequence[float]) -> Workload:
    return Workload(map(JobClass, "ABCDEFGHIJ", rates, map(Exponential, sizes)))


W2, W2_WEIGHTS = exponential_workload([0.3, 0.2], [1.0, 2.0]), {"A": 4, "B": 1}
W3, W3_WEIGHTS = exponential_workload([0.3, 0.2, 0.05], [1.0, 1.25, 5.0]), [5, 2, 1]
W10 = exponential_workload([0.08 / k for k in range(1, 11)], range(1, 11))
W10_WEIGHTS = list(range(10, 0, -1))


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median, after one run that compiles and warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def drawn_trace(workload: Workload, jobs: int, seed: int = 0) -> Trace:
    rng, total = np.random.default_rng(seed), workload.rates.sum()
    classes = rng.choice(len(workload.names), jobs, p=workload.rates / total)
    sizes = np.empty(jobs)
    for k, job_class in enumerate(workload.classes):
        sizes[classes == k] = job_class.size.sample(rng, int((classes == k).sum()))
    return named_trace(np.cumsum(rng.exponential(1 / total, jobs)), classes, sizes, workload.names)


def named_trace(
    arrivals: np.ndarray, classes: np.ndarray, sizes: np.ndarray, names: Sequence[str]
) -> Trace:
    """A trace of those of `names` that have a job."""
    present, positions = np.unique(classes, return_inverse=True)
    return Trace(arrivals, positions, sizes, [names[k] for k in present])
