"""The CPU time and the revenue of `best_prices`, on random markets whose customers may stay away.

With `--beside COMMIT`, both are set against that commit's, which for 497e97c takes ten minutes. Its
prices are judged by today's solver, so that both sides count the same equilibria.
"""

import argparse
import json
import sys
import time

import numpy as np
from markets import random_market
from releases import printed_at

from queuetune.games import best_prices, solve_tiers

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--beside")
parser.add_argument("--first-seed", type=int, default=300)
parser.add_argument("--prices-only", action="store_true", help=argparse.SUPPRESS)
options = parser.parse_args()
COUNTS = {(3, 3): 12, (10, 4): 10}
GAMES = [
    (seed, classes, tiers)
    for (classes, tiers), count in COUNTS.items()
    for seed in range(options.first_seed, options.first_seed + count)
]


def priced(seed: int, classes: int, tiers: int) -> tuple[float, list[float], float]:
    """The seconds taken, the safe prices, and the optimistic revenue."""
    market, start = random_market(seed, classes, tiers, True), time.process_time()
    found = best_prices(market)
    seconds = time.process_time() - start
    return seconds, found.safe.game.market.prices.tolist(), found.optimistic.equilibrium.revenue


def safe_revenue(game: tuple[int, int, int], prices: list[float]) -> float:
    market = random_market(*game, True).with_tiers(prices)
    return solve_tiers(market, tipping=False).equilibria[0].revenue


priced(0, 1, 2)  # imports
if options.prices_only:
    print(json.dumps([priced(*game) for game in GAMES]))
    sys.exit()

theirs = printed_at(options.beside, "--prices-only") if options.beside else []
ours = [priced(*game) for game in GAMES]
for classes, tiers in COUNTS:
    own = [n for n, game in enumerate(GAMES) if game[1:] == (classes, tiers)]
    seconds = np.array([ours[n][0] for n in own])
    print(f"{classes} classes, {tiers} tiers: median {np.median(seconds):.2f} s", end="")
    print(f", most {seconds.max():.2f} s")
    if theirs:
        before = np.array([theirs[n][0] for n in own])
        gains = [
            safe_revenue(GAMES[n], ours[n][1]) / safe_revenue(GAMES[n], theirs[n][1]) for n in own
        ]
        print(f"  {before.sum() / seconds.sum():.1f} times as fast in all; each:", end=" ")
        print(*np.sort(before / seconds).round(1))
        print("  safe revenue over theirs:", *np.sort(gains).round(4))
        hopes = [ours[n][2] / theirs[n][2] for n in own]
        print("  optimistic revenue over theirs:", *np.sort(hopes).round(4))
