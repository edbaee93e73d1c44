"""The CPU time of a whole `tune` on a log of 100,000 jobs, in single replays of that log.

With `--beside COMMIT`, it runs the studies that have no knob, and sets each objective and speed
needed against those that this commit finds. For 497e97c that takes half an hour. `--classes N` runs
only the studies with so many.
"""

import argparse
import json
import sys
import time
from functools import partial

import numpy as np
from log_studies import all_studies, study
from releases import printed_at
from timing import cpu_seconds

from queuetune.models import response_times
from queuetune.optimize import tune

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--beside")
parser.add_argument("--classes", type=int)
parser.add_argument("--answers-only", action="store_true", help=argparse.SUPPRESS)
options = parser.parse_args()
STUDIES = [
    (policy, classes, aim)
    for policy, classes, aim in all_studies()
    # A release may model a knob's scheduler differently, so its figures cannot be compared.
    if options.classes in (None, classes) and not (options.beside and aim == "knob")
]

if options.answers_only:
    results = (tune(**study(*each), holdout=False) for each in STUDIES)
    print(json.dumps([(each.objective.value, each.speed_needed) for each in results]))
    sys.exit()

theirs = printed_at(options.beside, "--answers-only") if options.beside else [None] * len(STUDIES)
for (policy, classes, aim), their_answer in zip(STUDIES, theirs, strict=True):
    arguments = study(policy, classes, aim)
    replay = partial(response_times, arguments["workload"], policy, np.arange(1, classes + 1))
    alone = tune(**arguments, confidence=0, workers=1)  # which also compiles
    line = f"{policy.name:12}{classes:4} {aim:9}"
    for confidence in (None, 0.9):
        start = time.process_time()
        result = tune(**arguments, confidence=confidence, workers=1)
        replays = (time.process_time() - start) / cpu_seconds(replay, 15)
        line += f"{replays:5.0f} replays {'with' if confidence else 'without'} confidence;"
    line += f" chance {alone.chance:.2f} for the log alone, {result.chance:.2f} in the answer"
    if their_answer:
        their_value, their_speed = their_answer
        changes = (f"{each.objective.value / their_value - 1:+.1%}" for each in (alone, result))
        line += "; objective " + " and ".join(changes)
        line += f"; speed needed {alone.speed_needed / their_speed - 1:+.1%}"
    print(line, flush=True)
