"""A whole `tune` on a million jobs of 20 classes on 8 servers: replays, memory, and two cores."""

import sys
import time
from functools import partial

import numpy as np
from log_studies import study
from timing import cpu_seconds, peak_megabytes

from queuetune.models import Policy, response_times
from queuetune.optimize import tune

for name in sys.argv[1:] or ("dps", "gps-ps", "wfq"):
    for aim in ("headroom", "knob"):
        policy = Policy(name, 8)
        tune(**study(policy, 20, aim, 20_000))  # compiles
        arguments = study(policy, 20, aim, 1_000_000)
        replay = cpu_seconds(
            partial(response_times, arguments["workload"], policy, np.arange(1, 21))
        )
        answers, walls, cpus = [], [], []
        for workers in (1, 2):
            wall, cpu = time.perf_counter(), time.process_time()
            answers.append(tune(**arguments, confidence=0.9, workers=workers).to_dict())
            walls.append(time.perf_counter() - wall)
            cpus.append(time.process_time() - cpu)
        print(
            f"{name}, {aim}: {cpus[0] / replay:.0f} replays in {walls[0]:.1f} s; "
            f"{walls[0] / walls[1]:.2f} times as fast on two cores, with "
            f"{'the same' if answers[0] == answers[1] else 'ANOTHER'} answer; "
            f"peak so far {peak_megabytes():.0f} MB",
            flush=True,
        )
