"""Tune 1,000 classes with mean SLAs on the exact model, speed_needed included."""

import time
from functools import partial

import numpy as np
from timing import peak_megabytes

from queuetune.models import Exponential, JobClass, Workload, evaluate
from queuetune.optimize import tune

CLASSES = 1000

rng = np.random.default_rng(0)
sizes = 10 ** rng.uniform(-1, 1, CLASSES)
rates = 0.8 * rng.dirichlet(np.ones(CLASSES)) / sizes
workload = Workload(map(JobClass, map(str, range(CLASSES)), rates, map(Exponential, sizes)))
solve = partial(evaluate, workload, "dps", 10 ** rng.uniform(0, 2, CLASSES))
reachable = 1.05 * solve().means
start = time.perf_counter()
for _ in range(10):
    solve()
one_evaluation = (time.perf_counter() - start) / 10

cases = [
    ("all classes can be balanced", reachable, 1000),
    ("the same within a ratio of 10", reachable, 10),
    ("unrelated targets", sizes * 10 ** rng.uniform(0.2, 1.5, CLASSES), 1000),
]
for title, targets, max_ratio in cases:
    slas = {name: {"mean": each} for name, each in zip(workload.names, targets, strict=True)}
    start = time.perf_counter()
    status = tune(workload, slas, max_ratio=max_ratio).status
    seconds = time.perf_counter() - start
    evaluations = seconds / one_evaluation
    print(f"{title:30} {status:10} {seconds:5.1f} s, the time of {evaluations:,.0f} evaluations")
print(f"peak memory {peak_megabytes():.0f} MB")
