"""How often the backtest contradicts a true study, and how often a wrong one."""

import sys
from dataclasses import replace

import numpy as np

from queuetune.models import Policy, Trace, response_times
from queuetune.models.logs.backtesting import Observed, System, backtest
from queuetune.models.logs.backtesting.observed import CoarseClock
from queuetune.models.workloads.trace import with_sizes

SEEDS = int(sys.argv[1]) if sys.argv[1:] else 20
JOBS = 3000
TRAFFIC = ("poisson", "batches", "on-off", "cycle", "heavy tails")
SYSTEMS = [
    ("dps", 1, [1, 1]),
    ("dps", 4, [8, 1]),
    ("gps-ps", 2, [4, 1]),
    ("fcfs", 3, [1, 1]),
    ("wfq", 5, [4, 1]),
]


def traffic(law: str, load: float, rng: np.random.Generator) -> Trace:
    """Four jobs in five are short. `load` is in servers."""
    classes = (rng.random(JOBS) < 0.2).astype(int)
    spread = 1.5 if law == "heavy tails" else 0.8
    sizes = np.array([0.05, 0.5])[classes] * rng.lognormal(-(spread**2) / 2, spread, JOBS)
    times = rng.random(JOBS)
    if law == "batches":  # of long jobs, and those of one batch are alike
        batch = rng.integers(60, size=JOBS)
        times = np.where(classes, rng.random(60)[batch], times)
        sizes *= np.where(classes, rng.lognormal(-0.045, 0.3, 60)[batch], 1)
    elif law == "on-off":
        times = (np.floor(20 * times) + 0.6 * rng.random(JOBS)) / 20
    elif law == "cycle":
        times += 0.07 * np.sin(2 * np.pi * times)
    return Trace(times * JOBS * 0.14 / load, classes, sizes, ["short", "long"])


def observed(jobs: Trace, system: System, kind: str, rng: np.random.Generator) -> Observed:
    responses = response_times(jobs, *system, seed=int(rng.integers(1000, 10**6)))
    if kind == "waits":
        return Observed(jobs, "waits", responses)
    if kind == "responses":
        return Observed(with_sizes(jobs, responses), "responses", responses)
    clock = CoarseClock(1.0, True, True)
    logged = Trace(
        clock.blurred(jobs.arrivals, responses, rng), jobs.classes, responses, jobs.names
    )
    return Observed(logged, "responses", logged.sizes, 1.0, clock)


def without_a_tenth(log: Observed, rng: np.random.Generator) -> Observed:
    """As if a queue with a tenth of the work had not been logged."""
    assert log.responses is not None
    jobs, kept = log.jobs, rng.random(JOBS) > 0.1
    rest = Trace(jobs.arrivals[kept], jobs.classes[kept], jobs.sizes[kept], jobs.names)
    return Observed(rest, "waits", log.responses[kept])


def wrong_studies(system: System) -> dict[str, System]:
    servers, wrong = system.policy.servers, {}
    if servers > 1:
        wrong["one server"] = system.on(1)
    wrong["twice the servers"] = system.on(2 * servers)
    if system.policy.is_weighted:
        wrong["weights reversed"] = System(system.policy, np.array([1.0, 8.0]))
    other = "dps" if system.policy.runs_to_completion else "fcfs"
    wrong["other policy"] = System(replace(system.policy, name=other), system.weights)
    return wrong


def main() -> None:
    for kind in ("waits", "responses", "responses, 1 s clock"):
        alarms: dict[str, list[bool]] = {}
        for index, law in enumerate(TRAFFIC):
            for name, servers, weights in SYSTEMS:
                system = System(Policy(name, servers), np.array(weights, dtype=float))
                for seed in range(SEEDS):
                    rng = np.random.default_rng([index, servers, seed])
                    log = observed(
                        traffic(law, rng.uniform(0.4, 0.8) * servers, rng), system, kind, rng
                    )
                    found = backtest(log, system)
                    alarm = found.agrees is False
                    if kind == "waits" and system.policy.runs_to_completion:
                        lacking = backtest(without_a_tenth(log, rng), system)
                        for title, each in (("all jobs", found), ("a tenth missing", lacking)):
                            is_doubted = each.agrees is False or bool(each.idle_workers)
                            alarms.setdefault(f"or warned of idle workers, {title}", []).append(
                                is_doubted
                            )
                    alarms.setdefault("true", []).append(alarm)
                    alarms.setdefault(f"true, {law}", []).append(alarm)
                    for fault, wrong in wrong_studies(system).items() if seed < SEEDS / 4 else ():
                        alarms.setdefault(fault, []).append(backtest(log, wrong).agrees is False)
        print(f"Logs of {kind}: share contradicted")
        for study, outcomes in sorted(alarms.items()):
            print(f"  {study}: {np.mean(outcomes):.1%} of {len(outcomes)}", flush=True)


if __name__ == "__main__":
    main()
