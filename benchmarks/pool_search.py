"""The search for pools: against trying every layout, its cost in replays, and its chance."""

import argparse
import itertools
from collections.abc import Iterator
from unittest import mock

import numpy as np

from queuetune.models import Policy, Pool, Simulation, Trace, response_times
from queuetune.models.policies.load import utilisation
from queuetune.optimize import Tuning, assess, tune

# Queues, threads, pools and picks
SMALL = [
    (3, 6, 2, ("order", "oldest", "turns")),
    (3, 6, 3, ("order",)),
    (4, 8, 2, ("order",)),
]


def traffic(queues: int, threads: int, jobs: int, seed: int, period: int = 0) -> Trace:
    """Sizes from about 0.1 s to 20 s. The longer half of the queues come in batches."""
    law, rng = np.random.default_rng(seed), np.random.default_rng([seed, period])
    sizes = np.geomspace(0.1, 20, queues) * law.lognormal(0, 0.4, queues)
    rates = law.dirichlet(sizes**0.4 + 1) * law.uniform(0.3, 0.6) * threads / sizes
    seconds, times = jobs / rates.sum(), []
    for k, rate in enumerate(rates):
        batch = law.integers(1, threads + 1) if k >= queues / 2 else 1
        moments = rng.uniform(0, seconds, max(rng.poisson(rate * seconds / batch), 1))
        times.append(np.repeat(moments, batch))
    classes = np.repeat(range(queues), [each.size for each in times])
    work = sizes[classes] * rng.lognormal(-0.32, 0.8, classes.size)
    return Trace(np.concatenate(times), classes, work, [f"q{k}" for k in range(queues)])


def targets(log: Trace, seed: int) -> np.ndarray:
    """For each queue's p95 response time. They need not rise with the sizes."""
    return log.mean_sizes * 4 * np.random.default_rng(seed).lognormal(0, 0.6, len(log.names))


def slas_of(log: Trace, seconds: np.ndarray) -> dict[str, dict[str, float]]:
    return {name: {"p95": float(each)} for name, each in zip(log.names, seconds, strict=True)}


def every_layout(names: tuple, threads: int, most: int, picks: tuple) -> Iterator[Policy]:
    lists = [
        (queues, pick)
        for size in range(1, len(names) + 1)
        for queues in itertools.permutations(names, size)
        for pick in picks
        if pick == "order" or (size > 1 and list(queues) == sorted(queues))
    ]
    for count in range(1, most + 1):
        for chosen in itertools.combinations(lists, count):
            if len({name for queues, _ in chosen for name in queues}) == len(names):
                for cuts in itertools.combinations(range(1, threads), count - 1):
                    pairs = zip(np.diff([0, *cuts, threads]).tolist(), chosen, strict=True)
                    pools = (Pool(size, *rest) for size, rest in pairs)
                    yield Policy.of_pools({str(index): each for index, each in enumerate(pools)})


def worst_ratio(log: Trace, policy: Policy, seconds: np.ndarray) -> float:
    by_class = np.split(response_times(log, policy)[log.by_class], np.cumsum(log.counts)[:-1])
    return float(max([np.percentile(each, 95) for each in by_class] / seconds))


def against_every_layout(seeds: int) -> None:
    print("Worst ratio of the search over the best of every layout that keeps up")
    for queues, threads, most, picks in SMALL:
        gaps = []
        for seed in range(seeds):
            log = traffic(queues, threads, 3000, seed)
            layouts = list(every_layout(log.names, threads, most, picks))
            stable = [each for each in layouts if utilisation(log, each) < 1] or layouts
            best = min(worst_ratio(log, each, targets(log, seed)) for each in stable)
            # Out of reach, so that the search does not stop at a layout that is merely enough.
            slas = slas_of(log, targets(log, seed) * best / 1.2)
            found = tune(log, slas, policy=Policy("wfq", threads), max_pools=most, picks=picks)
            gaps.append(found.worst_ratio / 1.2 - 1)
        print(
            f"{queues} queues, {threads} threads, {most} pools, {len(layouts):,} layouts: "
            f"{sum(gap <= 0.02 for gap in gaps)} of {seeds} within 2%, worst {max(gaps):+.1%}",
            flush=True,
        )


def held(found: Tuning, slas: dict, periods: list[Trace]) -> float:
    """The share of the periods in which the answer meets every SLA."""
    results = (assess(each, slas, found.weights, policy=found.policy) for each in periods)
    return float(np.mean([each.worst_ratio <= 1 for each in results]))


def counting_replays(log: Trace, slas: dict, **options: object) -> tuple[Tuning, int]:
    replays, counts = Simulation.replays, []

    def counted(*arguments: object) -> object:
        outcomes = replays(*arguments)
        counts.append(outcomes.count)
        return outcomes

    with mock.patch.object(Simulation, "replays", counted):
        return tune(log, slas, **options), sum(counts)


def six_queues(seeds: range) -> None:
    print("\n6 queues, 32 threads, up to 3 pools, 30,000 jobs; held is over 30 fresh periods")
    costs, chances, savings, at_fewest = [], [], [], []
    for seed in seeds:
        log, *fresh = (traffic(6, 32, 30_000, seed, period) for period in range(31))
        waits = np.geomspace(0.1, 60, 6) * (1 + seed % 3)
        slas = {name: {"wait_p95": each} for name, each in zip(log.names, waits, strict=True)}
        options = {"policy": Policy("wfq", 32), "knob": "sidekiq", "workers": 1}
        options["confidence"] = 0.9 if seed % 2 else None
        found, replays = counting_replays(log, slas, max_pools=3, **options)
        single = tune(log, slas, try_pools=False, **options)
        costs.append(replays)
        chances.append((np.nan if found.chance is None else found.chance, held(found, slas, fresh)))
        if found.servers_needed and single.servers_needed:
            savings.append(1 - found.servers_needed / single.servers_needed)
        if found.confidence and found.chance is not None and found.layout_needed:
            options["policy"] = Policy("wfq", found.layout_needed.policy.servers)
            again = tune(log, slas, max_pools=3, **options)
            at_fewest.append((again.status == "met", again.chance, held(again, slas, fresh)))
        print(
            f"{found.status:9} {len(found.policy.pools)} pools, {costs[-1]:5,} replays; threads "
            f"needed {found.servers_needed}, by weights {single.servers_needed}; chance "
            f"{chances[-1][0]:.2f}, held {chances[-1][1]:.2f}",
            flush=True,
        )
    said, true = np.mean([each for each in chances if each[0] >= 0.9], axis=0)
    print(f"Replays: median {np.median(costs):,.0f}, most {max(costs):,}")
    print(
        f"Threads saved: median {np.median(savings):.0%}, {min(savings):.0%} to {max(savings):.0%}"
    )
    print(f"Where the chance was 90% or more: {said:.0%} said, {true:.0%} held")
    met, said, true = np.mean(at_fewest, axis=0)
    print(
        f"Tuned again on the threads needed for a chance of 90%, {len(at_fewest)} times: {met:.0%} "
        f"met, {said:.0%} said, {true:.0%} held"
    )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", type=int, default=15, help="seeds for each small case")
parser.add_argument("--large", type=int, default=24, help="seeds for six queues")
parser.add_argument("--first", type=int, default=100, help="the first seed for six queues")
options = parser.parse_args()
if options.small:
    against_every_layout(options.small)
if options.large:
    six_queues(range(options.first, options.first + options.large))
