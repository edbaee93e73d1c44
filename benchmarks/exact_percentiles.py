"""The exact p99 of every class, beside a simulation of 4 million jobs; and memory by phases."""

import tracemalloc
from functools import partial

import numpy as np
from timing import W3, W3_WEIGHTS, W10, W10_WEIGHTS, cpu_seconds

from queuetune.models import Exponential, JobClass, Workload, dps, evaluate

simulate = partial(evaluate, W3, "dps", W3_WEIGHTS, [99], model="simulation", jobs=4_000_000)
simulated = cpu_seconds(partial(simulate, workers=1))
print(f"simulation of W3   {simulated:.3f} CPU s")
for title, workload, weights in (("W3", W3, W3_WEIGHTS), ("W10", W10, W10_WEIGHTS)):
    solve = partial(evaluate, workload, "dps", weights, [99], model="exact")
    seconds, error = cpu_seconds(solve), solve().details["relative_error"]
    print(f"exact {title:12} {seconds:.3f} CPU s, {seconds / simulated:.2f} of it, to {error:.0e}")

for phases in (50, 100, 200, 400):
    size = Exponential(1.0)
    classes = (JobClass(str(k), 0.7 / phases, size) for k in range(phases))
    tails = dps.tails.distribution_of(Workload(classes), np.linspace(1, 2, phases))
    tracemalloc.start()
    tails.tails(np.array([10.0]))
    print(f"{phases} phases: peak {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()
