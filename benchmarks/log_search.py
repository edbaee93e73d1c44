"""The CPU time of a whole `tune` on a log of 100,000 jobs, in single replays of that log.

With `--beside COMMIT`, it sets each answer against the one that this commit finds, which is slow.
`--classes` runs only the studies with so many, and `--seed` draws other logs.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from log_studies import all_studies, study
from releases import printed_at
from timing import cpu_seconds

from queuetune.models import Policy, response_times
from queuetune.optimize import tune

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--beside")
parser.add_argument("--classes", type=int, nargs="+", default=[3, 10, 30, 100])
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--answers-only", action="store_true", help=argparse.SUPPRESS)
options = parser.parse_args()
STUDIES = [
    (*each, confidence)
    for each in all_studies()
    if each[1] in options.classes
    for confidence in (None, 0.9)
]


def answer(
    policy: Policy, classes: int, aim: str, confidence: float | None, **changes: Any
) -> dict[str, Any]:
    arguments = study(policy, classes, aim, seed=options.seed, **changes)
    replay = partial(response_times, arguments["workload"], policy, np.arange(1, classes + 1))
    start = time.process_time()
    found = tune(**arguments, confidence=confidence, workers=1)
    return {
        "replays": (time.process_time() - start) / cpu_seconds(replay, 15),
        "is_met": found.status == "met",
        # A knob's values are the plainest that will do, so their spread is what is minimised.
        "objective": max(found.weights.values()) if aim == "knob" else found.objective.value,
        "chance": found.chance,
        "speed": found.speed_needed,
        "servers": found.servers_needed,
    }


def kind_of(policy: Policy, aim: str) -> str:
    if policy.is_random:
        return "draws"
    return "CPU knob on several cores" if aim == "knob" and policy.servers > 1 else "no draws"


for policy, aim in {(policy, aim) for policy, _, aim, _ in STUDIES}:
    tune(**study(policy, 3, aim, jobs=3000))  # this compiles the kernels
if options.answers_only:
    print(json.dumps([answer(*each) for each in STUDIES]))
    sys.exit()

theirs = printed_at(options.beside, "--answers-only") if options.beside else [None] * len(STUDIES)
costs, against_means = defaultdict(list), []
for (policy, classes, aim, confidence), other in zip(STUDIES, theirs, strict=True):
    ours = answer(policy, classes, aim, confidence)
    costs[kind_of(policy, aim), classes].append(ours["replays"])
    on_means = answer(policy, classes, aim, confidence, metric="mean")
    against_means.append(ours["replays"] / on_means["replays"])
    line = f"{policy.name:12}{classes:4} {aim:9}{confidence or 0:4}{ours['replays']:5.0f} replays"
    if other:
        line += f" against {other['replays']:5.0f}"
        line += "".join(f"; {k} {ours[k] / other[k] - 1:+.1%}" for k in ("objective", "speed"))
        line += "".join(
            f"; {k} {ours[k]} against {other[k]}" for k in ("is_met", "chance", "servers")
        )
    print(line, flush=True)
for (kind, classes), each in sorted(costs.items()):
    print(f"{kind}, {classes} classes: median {np.median(each):.0f}, most {max(each):.0f}")
print(
    f"p95 over mean targets: median {np.median(against_means):.2f}, most {max(against_means):.2f}"
)
