"""The simulator on two cores, at 100 million jobs, at load 0.99 and with 1,000 classes."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
from timing import W2, W2_WEIGHTS, cpu_seconds, peak_megabytes

from queuetune.models import Exponential, JobClass, Latencies, Workload, evaluate
from queuetune.models.simulation.tally import Tally

JOBS, MANY = 10_000_000, 100_000_000
PERCENTILES = [50, 99, 99.99]


def simulate(jobs: int, workers: int, percentiles: list[float]) -> Latencies:
    return evaluate(
        W2, "dps", W2_WEIGHTS, percentiles, model="simulation", jobs=jobs, workers=workers
    )


def elapsed(workers: int) -> float:
    start = time.perf_counter()
    simulate(2 * JOBS, workers, [99])
    return time.perf_counter() - start


def memory_of_a_long_run() -> float:
    simulate(MANY, 2, PERCENTILES)
    return peak_megabytes()


def two_cores() -> None:
    """Two separate processes show what the machine has to give, which on a shared one varies."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        rounds = [(elapsed(1), elapsed(2), max(pool.map(elapsed, [1, 1]))) for _ in range(8)]
    one, two, pair = np.min(rounds, axis=0)
    same = simulate(JOBS, 1, [99]).to_dict() == simulate(JOBS, 2, [99]).to_dict()
    print(
        f"two cores: {one / two:.2f} times one (two processes: {2 * one / pair:.2f}); same result: "
        f"{same}"
    )


def long_run() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        megabytes = pool.submit(memory_of_a_long_run).result()
    kept, add = ([], []), Tally.add

    def keep(tally: Tally, responses: np.ndarray, classes: np.ndarray, *where: int) -> None:
        for k, times in enumerate(kept):
            times.append(responses[classes == k])
        add(tally, responses, classes, *where)

    with mock.patch.object(Tally, "add", keep):
        binned = list(simulate(MANY, 2, PERCENTILES).values.values())[1:]
    full = np.transpose([np.percentile(np.concatenate(each), PERCENTILES) for each in kept])
    print(
        f"{MANY:,} jobs: {megabytes:.0f} MB; percentiles within {abs(binned / full - 1).max():.4%} "
        "of the full sample's"
    )


def hard_workloads() -> None:
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-1, 1, 1000)
    rates = 0.7 * rng.dirichlet(np.full(1000, 5)) / sizes
    crowd = Workload(map(JobClass, map(str, range(1000)), rates, map(Exponential, sizes)))
    cases = {
        "W2": (W2, W2_WEIGHTS),
        "load 0.99": (W2.at_speed(0.7 / 0.99), W2_WEIGHTS),
        "1,000 classes": (crowd, rng.uniform(1, 10, 1000)),
    }
    run = partial(evaluate, percentiles=[99], model="simulation", jobs=JOBS, workers=1)
    seconds = {name: cpu_seconds(partial(run, w, "dps", g), 3) for name, (w, g) in cases.items()}
    print(
        "share of the W2 rate:",
        ", ".join(f"{n} {seconds['W2'] / s:.2f}" for n, s in seconds.items()),
    )


if __name__ == "__main__":
    two_cores()
    long_run()
    hard_workloads()
