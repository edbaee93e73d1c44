"""Trace replay: every policy against dps."""

from functools import partial

from timing import W2, W2_WEIGHTS, cpu_seconds

from queuetune.models import Policy, Trace, response_times, sample_trace
from queuetune.models.policy import RULES

JOBS = 2_000_000


def rate(trace: Trace, name: str, servers: int = 1) -> float:
    policy = Policy(name, servers, {"A": 2, "B": 3})
    return len(trace) / cpu_seconds(partial(response_times, trace, policy, W2_WEIGHTS))


def policies(trace: Trace) -> None:
    print(f"Replay of {JOBS:,} jobs, as a share of the rate of dps on one server")
    print(f"{'policy':12} {'W2':>6} {'4 servers':>10} {'load 2':>8}")
    base, busier, overloaded = rate(trace, "dps"), trace.at_speed(1 / 4), trace.at_speed(0.35)
    for name in RULES:
        rates = (rate(trace, name), rate(busier, name, 4), rate(overloaded, name))
        print(f"{name:12} {rates[0] / base:6.2f} {rates[1] / base:10.2f} {rates[2] / base:8.2f}")
    print(f"dps: {base / 1e6:.1f} million jobs per CPU second")


policies(sample_trace(W2, JOBS))
