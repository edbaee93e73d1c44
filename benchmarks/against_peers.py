"""queuetune beside LINE, Ciw and SimPy on one core. The argument is a Python that has them."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from timing import WORKLOADS, cpu_seconds

from queuetune.models import Workload, evaluate

OUR_JOBS = 10_000_000
PEER_JOBS = {"LINE": 2_000_000, "SimPy": 100_000, "Ciw": 50_000}
PATIENCE = 60


def ask(peer: str, workload: Workload, weights: list[int], jobs: int = 0) -> tuple[float, str]:
    """The peer's CPU seconds, and the worst error of its means."""
    question = [peer, workload.rates.tolist(), workload.mean_sizes.tolist(), weights, jobs]
    command = [sys.argv[1], str(Path(__file__).with_name("peers.py")), json.dumps(question)]
    try:
        output = subprocess.run(command, capture_output=True, timeout=PATIENCE, check=True).stdout
    except subprocess.TimeoutExpired:
        return np.nan, f"no answer in {PATIENCE} s"
    answer = json.loads(output.splitlines()[-1])
    exact = evaluate(workload, "ps" if peer == "Ciw" else "dps", weights).means
    return answer["cpu_seconds"], f"error {np.abs(answer['means'] / exact - 1).max():.2%}"


print("Simulation, in jobs per CPU second; ours includes drawing, means, p99 and intervals")
for name, (workload, weights) in WORKLOADS.items():
    ours = partial(
        evaluate, workload, "dps", weights, [99], model="simulation", jobs=OUR_JOBS, workers=1
    )
    rate = OUR_JOBS / cpu_seconds(ours)
    error = np.abs(ours().means / evaluate(workload, "dps", weights).means - 1).max()
    print(f"{name:4} queuetune {rate:12,.0f}         error {error:.2%} in {OUR_JOBS:,} jobs")
    for peer, jobs in PEER_JOBS.items():
        seconds, verdict = ask(peer, workload, weights, jobs)
        figures = f"{jobs / seconds:12,.0f} {rate * seconds / jobs:6,.0f}x"
        print(f"     {peer:9} {figures} {verdict} in {jobs:,} jobs", flush=True)

print("\nExact means through evaluate, beside LINE's default solver, in CPU time")
for name, (workload, weights) in WORKLOADS.items():
    many = partial(map, partial(evaluate, workload, "dps"), [weights] * 1000)
    seconds = cpu_seconds(lambda many=many: list(many())) / 1000
    theirs, verdict = ask("LINE solver", workload, weights)
    ratio = f"{theirs:.2f} s, {theirs / seconds:,.0f}x, " if theirs > 0 else ""
    print(f"{name:4} queuetune {1e6 * seconds:.0f} us; LINE {ratio}{verdict}", flush=True)
