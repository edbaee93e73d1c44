"""Solve random games of two sizes, in CPU time."""

import time

import numpy as np
from markets import random_market

from queuetune.games import solve_tiers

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
