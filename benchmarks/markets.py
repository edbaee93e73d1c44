"""Random markets for the benchmarks of games."""

import numpy as np
from timing import exponential_workload

from queuetune.games import Market, Tier


def random_market(seed: int, classes: int, tiers: int, may_leave: bool) -> Market:
    rng = np.random.default_rng(seed)
    sizes, costs = 10 ** rng.uniform(-0.4, 0.4, (2, classes))
    load, unit = rng.uniform(0.6, 2 if may_leave else 0.9), np.median(costs * sizes)
    workload = exponential_workload(load * rng.dirichlet([2] * classes) / sizes, sizes)
    prices = unit * np.r_[0, np.cumsum(rng.uniform(0.5, 5, tiers - 1))]
    menu = map(Tier, np.cumprod(rng.uniform(1.5, 4, tiers)), prices)
    values = zip(workload.names, unit * rng.uniform(3, 25, classes), strict=True)
    return Market(
        workload,
        dict(zip(workload.names, costs, strict=True)),
        dict(zip("wxyz", menu, strict=False)),
        dict(values) if may_leave else {},
        ["dps", "dros"][seed % 2],
    )
