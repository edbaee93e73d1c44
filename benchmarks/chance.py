"""The chance that `tune` says, beside how often its settings hold in fresh periods.

Arguments: the logs of each kind (20), the jobs in a period (10,000), and the load (0.7).
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from traffic import LAWS, NAMES, period

from queuetune.models import Policy, response_times
from queuetune.optimize import tune

LOGS, JOBS, LOAD = (*map(float, sys.argv[1:]), *(20, 10_000, 0.7)[len(sys.argv) - 1 :])
FRESH, AIM = 200, 0.9
PERCENTILES = (99, 95, 95)
# Targets are this far above the median period's latencies at the hidden weights.
HIDDEN, ROOMS = (8, 3, 1), (1.25, 1.6, 2.2)
SYSTEMS = {
    "dps, nice": {"policy": Policy("dps", 1), "knob": "nice"},
    "dps on 4, cost": {"policy": Policy("dps", 4), "costs": [1, 1, 20]},
    "wfq on 5, sidekiq": {"policy": Policy("wfq", 5), "knob": "sidekiq"},
}
GRID = [(a * b, b, 1) for a in (1, 2, 3, 5, 10, 30) for b in (1, 2, 3, 5, 10, 30)]


def trial(law: str, system: str) -> np.ndarray:
    """A row for each log and room: said, held, held if tuned for the log alone, and best fixed."""
    arguments, policy = SYSTEMS[system], SYSTEMS[system]["policy"]
    logs = [period(law, int(JOBS), LOAD * policy.servers, 40_000 + n) for n in range(int(LOGS))]
    fresh = [period(law, int(JOBS), LOAD * policy.servers, 50_000 + n) for n in range(FRESH)]

    @cache
    def latencies(weights: tuple[float, ...]) -> np.ndarray:
        found = []
        for seed, jobs in enumerate(fresh):
            times = response_times(jobs, policy, weights, seed=seed)
            found.append(
                [np.percentile(times[jobs.classes == k], PERCENTILES[k]) for k in range(3)]
            )
        return np.array(found)

    def held(weights: tuple[float, ...], targets: np.ndarray) -> float:
        return float((latencies(weights) <= targets).all(axis=1).mean())

    rows = []
    for room in ROOMS:
        targets = room * np.median(latencies(HIDDEN), axis=0)
        best = max(held(weights, targets) for weights in GRID)
        slas = {NAMES[k]: {f"p{PERCENTILES[k]}": targets[k]} for k in range(3)}
        for jobs in logs:
            ours, alone = (
                tune(jobs, slas, **arguments, confidence=each, holdout=False, workers=1)
                for each in (None, 0)
            )
            holds = [held(tuple(each.weights.values()), targets) for each in (ours, alone)]
            rows.append([np.nan if ours.chance is None else ours.chance, *holds, best])
    return np.array(rows)


def summary(title: str, rows: np.ndarray) -> str:
    said, held, alone, best = rows.T
    is_told, is_high = ~np.isnan(said), said >= AIM
    by_high = f"{held[is_high].mean():4.0%}" if is_high.any() else "   -"
    return (
        f"{title:32} said {said[is_told].mean():4.0%}, held {held[is_told].mean():4.0%}; "
        f"{is_high.sum():3} of {said.size} said 90% or more and held {by_high}; "
        f"aim or best fixed {np.minimum(best, AIM).mean():4.0%}; "
        f"for the log alone {alone.mean():4.0%}"
    )


if __name__ == "__main__":
    kinds = list(itertools.product(LAWS, SYSTEMS))
    with ProcessPoolExecutor() as pool:
        results = dict(zip(kinds, pool.map(trial, *zip(*kinds, strict=True)), strict=True))
    for (law, system), rows in results.items():
        print(summary(f"{law}; {system}", rows))
    for law in LAWS:
        print(summary(law, np.vstack([results[law, system] for system in SYSTEMS])))
    for room, rows in zip(
        ROOMS, np.split(np.array(list(results.values())), 3, axis=1), strict=True
    ):
        print(summary(f"room {room}", np.vstack(rows)))
