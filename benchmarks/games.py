"""Solve random games of two sizes, in CPU time."""

import time

import numpy as np
from timing import exponential_workload

from queuetune.games import Market, Tier, solve_tiers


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


solve_tiers(random_market(0, 2, 2, True))  # imports
for classes, tiers in ((3, 3), (10, 4)):
    for may_leave in (False, True):
        seconds, games = [], []
        for seed in range(20):
            start = time.process_time()
            games.append(solve_tiers(random_market(seed, classes, tiers, may_leave)))
            seconds.append(time.process_time() - start)
        regret = max(each.relative_regret for game in games for each in game.equilibria)
        print(
            f"{classes} classes, {tiers} tiers, may leave: {may_leave}: median "
            f"{np.median(seconds):.2f} s, most {max(seconds):.2f} s; regret {regret:.0e}; "
            f"{sum(game.complete for game in games)} of 20 complete"
        )
