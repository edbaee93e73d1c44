"""Simulated games: how often their intervals hold the exact answer, and the replays on a log."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from markets import random_market
from timing import cpu_seconds

from queuetune.games import Market, Uniform, solve_tiers
from queuetune.games.sampled.replays import TierReplays
from queuetune.models import Policy, ToleranceError, Trace, response_times

POLICIES = ("dps", "dros", "priority", "priority-np")


def market_of(seed: int, policy: Policy | str) -> Market:
    """Three classes and two tiers. In some, customers differ or may stay away."""
    market = replace(random_market(seed, 3, 2, seed % 3 == 0), policy=policy)
    costs = {name: Uniform(0, 2 * cost) for name, cost in market.costs.items()}
    return replace(market, costs=costs) if seed % 5 < 3 else market


def logged(market: Market, jobs: int) -> Market:
    rng, workload = np.random.default_rng(0), market.workload
    classes = rng.choice(3, jobs, p=market.rates / market.rates.sum())
    arrivals = np.cumsum(rng.exponential(1 / market.rates.sum(), jobs)) / market.rule.servers
    sizes = rng.exponential(workload.mean_sizes[classes])
    return replace(market, workload=Trace(arrivals, classes, sizes, workload.names))


def agreement() -> None:
    gaps, held, extra = [], [], 0
    for seed in range(100, 180):
        market = market_of(seed, POLICIES[seed % 4])
        exact = solve_tiers(market, tipping=False).equilibria
        found = solve_tiers(market, "simulation", tipping=False, seed=seed).equilibria
        extra += max(len(found) - len(exact), 0)
        for truth in exact:
            twin = min(found, key=lambda each: np.abs(each.as_array() - truth.as_array()).max())
            gaps.append(abs(twin.share_buying - truth.share_buying))
            if twin.share_buying_ci and np.ptp(twin.share_buying_ci) > 1e-9:
                low, high = twin.share_buying_ci
                held.append(low <= truth.share_buying <= high)
    print(
        f"{len(gaps)} exact equilibria; {np.sum(np.array(gaps) > 0.05)} have no simulated one "
        f"within 0.05 in the share that buys, and {extra} simulated ones are extra. Of "
        f"{len(held)} intervals, {np.mean(held):.0%} hold the exact share."
    )


def replays() -> None:
    count, run = [0], TierReplays.responses

    def counted(*arguments: Any) -> Any:
        count[0] += 1
        return run(*arguments)

    TierReplays.responses = counted
    for name, servers in ("priority", 1), ("priority-np", 8), ("dps", 4), ("wfq", 8), ("gps-ps", 2):
        counts, costs, refused, policy = [], [], 0, Policy(name, servers)
        solve_tiers(logged(market_of(1, policy), 2000), jobs=2000)  # compiles
        log = logged(market_of(1, policy), 100_000).workload
        plain_replay = partial(response_times, log, policy, [1, 2, 3])
        for seed in range(1, 9):
            market = logged(market_of(seed, policy), 100_000)
            count[0], start = 0, time.process_time()
            market = market.with_tiers(market.prices / servers)  # more servers, shorter waits
            try:
                solve_tiers(market)
            except ToleranceError:
                refused += 1
            seconds = time.process_time() - start
            costs.append(seconds / cpu_seconds(plain_replay))
            counts.append(count[0])
        print(
            f"{name} on {servers}: median {np.median(counts):.0f} replays, most {max(counts)}; CPU "
            f"time of {np.median(costs):.0f} plain replays, most {max(costs):.0f}; "
            f"{refused} too noisy"
        )


agreement()
replays()
