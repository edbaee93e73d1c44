"""The approximations' errors against the exact model, on random systems.

Each has 2 to 4 classes with exponential sizes whose means are within 10 to 1, at a load from 0.1
to 0.95. The figures are the worst class's error: its median, 95th percentile and largest value.
"""

import numpy as np
from timing import exponential_workload

from queuetune.models import evaluate

CASES = [
    ("interpolation", "dps", "mean", 2000),
    ("interpolation", "dros", "mean", 2000),
    ("interpolation", "dps", "p99", 100),
    ("decomposition", "dps", "mean", 2000),
    ("decomposition-improved", "dps", "mean", 2000),
]

for model, policy, metric, systems in CASES:
    cells = []
    for ratio in (2, 10, 100):
        rng, errors = np.random.default_rng(0), []
        for _ in range(systems):
            count = rng.integers(2, 5)
            sizes = 10 ** rng.random(count)
            rates = rng.uniform(0.1, 0.95) * rng.dirichlet(np.ones(count)) / sizes
            question = (exponential_workload(rates, sizes), policy, ratio ** rng.random(count))
            found, truth = (
                evaluate(*question, [99] if metric == "p99" else [], model=name).values[metric]
                for name in (model, "exact")
            )
            errors.append(100 * abs(found / truth - 1).max())
        summary = " / ".join(f"{each:.1f}" for each in np.percentile(errors, [50, 95, 100]))
        cells.append(f"weights within {ratio}: {summary} %")
    print(f"{model}, {policy} {metric}, {systems} systems:", "; ".join(cells), flush=True)
