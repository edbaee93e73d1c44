"""The kernels for shared CPUs beside gps-ps, and the replays that trees and limits cost `tune`."""

from functools import partial
from unittest import mock

import numpy as np
from timing import cpu_seconds, exponential_workload

from queuetune.models import (
    ClosedLoop,
    Cpus,
    Exponential,
    Group,
    Policy,
    Simulation,
    Trace,
    response_times,
    sample_trace,
)
from queuetune.models.simulation.beside_loops import neighbours_of, run_log
from queuetune.models.simulation.run import Jobs
from queuetune.optimize import tune

JOBS = 1_000_000
SIZES, WEIGHTS = [0.01, 0.03, 0.1, 0.3], np.array([8.0, 4, 2, 1])
TREE = {"members": {"A": "web", "B": "web"}, "groups": {"web": Group()}}


def log_of(servers: int, jobs: int, load: float = 0.7, seed: int = 0) -> Trace:
    rates = [load * servers / len(SIZES) / size for size in SIZES]
    return sample_trace(exponential_workload(rates, SIZES), jobs, seed)


def systems(servers: int) -> dict[str, Cpus]:
    limits = {"A": 0.3 * servers, "D": 0.3 * servers}
    found = {"tree": Cpus(**TREE), "limits": Cpus(limits)}
    if servers > 1:
        found["run queues"] = Cpus(run_queues=True)
        found["all three"] = Cpus(limits, **TREE, run_queues=True)
    return found


def kernels() -> None:
    print(f"Replay of {JOBS:,} jobs in 4 classes at load 0.7, as a share of the rate of gps-ps")
    for servers in (1, 2, 8, 32):
        trace, plain = log_of(servers, JOBS), Policy("gps-ps", servers)
        runs = {
            name: partial(response_times, trace, Policy("gps-ps", servers, cpus=cpus), WEIGHTS)
            for name, cpus in systems(servers).items()
        }
        looped = trace.with_loops([ClosedLoop("batch", servers, Exponential(1.0))])
        jobs = Jobs(trace.arrivals, trace.classes, trace.sizes)
        for name in ("gps-ps", "fcfs"):
            beside = neighbours_of(looped, Policy(name, servers), np.r_[WEIGHTS, 1])
            runs[f"loop, {name}"] = partial(run_log, beside, jobs, np.random.SeedSequence(0))
        # gps-ps is timed again each time, since a shared machine's pace drifts.
        usual = partial(response_times, trace, plain, WEIGHTS)
        shares = (
            f"{name} {cpu_seconds(usual, 3) / cpu_seconds(run, 3):.2f}"
            for name, run in runs.items()
        )
        print(f"{servers:3} cores: {', '.join(shares)}")


def idle_periods() -> None:
    trace, policy = log_of(2, JOBS, load=0.01), Policy("gps-ps", 2, cpus=systems(2)["all three"])
    sparse = Trace(1000 * trace.arrivals, trace.classes, trace.sizes, trace.names)
    usual, slow = (cpu_seconds(partial(response_times, each, policy)) for each in (trace, sparse))
    print(f"With gaps 1,000 times as long, the same jobs take {slow / usual:.2f} times the time")


def replays_in_tune(trace: Trace, cpus: Cpus) -> tuple[int, str]:
    slas = {"A": {"p95": 0.15}, "B": {"mean": 0.09}, "C": {"mean": 0.4}, "D": {"mean": 3.0}}
    with mock.patch.object(
        Simulation, "replays", autospec=True, side_effect=Simulation.replays
    ) as spy:
        result = tune(trace, slas, policy=Policy("gps-ps", 2, cpus=cpus), knob="cgroup")
    return spy.call_count, result.status


def searches() -> None:
    print(
        "Sets of weights that tune replays, on 2 cores with cgroups, over those of the flat study"
    )
    for seed in range(4):
        trace = log_of(2, 30_000, seed=seed)
        flat, status = replays_in_tune(trace, Cpus())
        found = {
            name: replays_in_tune(trace, cpus)
            for name, cpus in systems(2).items()
            if name != "run queues"
        }
        parts = (f"{name} {count / flat:.2f} ({end})" for name, (count, end) in found.items())
        print(f"log {seed}: flat {flat} ({status}); {', '.join(parts)}")


kernels()
idle_periods()
searches()
