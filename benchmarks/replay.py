"""Trace replay: every policy against dps."""

from functools import partial

from timing import W2, W2_WEIGHTS, cpu_seconds

from queuetune.models import Policy, Trace, response_times, sample_trace
from queuetune.models.policies.policy import RULES

JOBS = 2_000_000


def seconds(trace: Trace, name: str, servers: int = 1) -> float:
    policy = Policy(name, servers, {"A": 2, "B": 3})
    return cpu_seconds(partial(response_times, trace, policy, W2_WEIGHTS), 3)


def policies(trace: Trace) -> None:
    print(f"Replay of {JOBS:,} jobs, as a share of the rate of dps on one server")
    print(f"{'policy':12} {'W2':>6} {'4 servers':>10} {'load 2':>8}")
    cases = ((trace, 1), (trace.at_speed(1 / 4), 4), (trace.at_speed(0.35), 1))
    for name in RULES:
        # dps is timed again each time, since a shared machine's pace drifts.
        shares = [seconds(trace, "dps") / seconds(jobs, name, servers) for jobs, servers in cases]
        print(f"{name:12} {shares[0]:6.2f} {shares[1]:10.2f} {shares[2]:8.2f}")
    print(f"dps: {len(trace) / seconds(trace, 'dps') / 1e6:.1f} million jobs per CPU second")


policies(sample_trace(W2, JOBS))
