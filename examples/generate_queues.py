"""Write generated_queues.csv: four hours of made-up jobs, in queues named for their targets.

Eight simulated threads take them in strict order.
"""

from pathlib import Path

import numpy as np

from queuetune.models import Policy, Pool, Trace, response_times

SECONDS = 4 * 3600
START = 1_767_603_600
QUEUES = ["within_2_seconds", "within_1_minute", "within_15_minutes"]

rng = np.random.default_rng(1)
reports = np.repeat(np.arange(60, SECONDS, 600), 30)  # a batch every ten minutes
arrivals = [rng.uniform(0, SECONDS, 2000), rng.uniform(0, SECONDS, 1000), reports]
classes = np.repeat(range(3), [each.size for each in arrivals])
sizes = rng.gamma(4, np.array([0.3, 4, 45])[classes] / 4)
jobs = Trace(np.concatenate(arrivals).round(3), classes, sizes.round(3), QUEUES)
ends = jobs.arrivals + response_times(jobs, Policy.of_pools({"all": Pool(8, QUEUES)}))
lines = [
    f"{jobs.names[jobs.classes[n]]},{START + jobs.arrivals[n]:.3f},"
    f"{START + ends[n] - jobs.sizes[n]:.3f},{START + ends[n]:.3f}\n"
    for n in np.argsort(ends, kind="stable")
]
path = Path(__file__).with_name("generated_queues.csv")
path.write_text("queue,enqueued_at,started_at,finished_at\n" + "".join(lines))
