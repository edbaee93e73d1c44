"""Trace replay: every policy against dps, and dps against LINE's simulator."""

import argparse
import json
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from timing import W2, W2_WEIGHTS, cpu_seconds, drawn_trace

from queuetune.models import Policy, Trace, evaluate, response_times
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


def against_line(trace: Trace, python: str) -> None:
    command = [python, str(Path(__file__).with_name("line_peer.py")), str(JOBS)]
    output = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    peer, exact = json.loads(output.splitlines()[-1]), evaluate(W2, "dps", W2_WEIGHTS).means
    replay = partial(evaluate, trace, "dps", W2_WEIGHTS, [99])
    ours = cpu_seconds(replay)
    print("\nW2 under dps; ours includes each class's mean and p99, and LINE's includes drawing")
    sides = (
        ("queuetune", ours, [replay()[name]["mean"] for name in W2.names]),
        ("LINE", peer["cpu_seconds"], peer["means"]),
    )
    for name, seconds, means in sides:
        error = np.abs(means / exact - 1).max()
        print(
            f"{name:10} {JOBS / seconds / 1e6:6.2f} million jobs per CPU second, error {error:.2%}"
        )
    print(f"ratio {peer['cpu_seconds'] / ours:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="a Python that has line-solver installed")
    peer_python = parser.parse_args().peer_python
    jobs = drawn_trace(W2, JOBS)
    policies(jobs)
    if peer_python:
        against_line(jobs, peer_python)
