"""Logs of job queues, and the parts of their studies."""

import numpy as np

from queuetune.models import Policy, Pool, Trace, response_times

QUEUES = ["critical", "default", "exports"]
IN_ORDER = Policy.of_pools({"main": Pool(8, QUEUES)})
LOG = """
[[logs]]
path = "jobs.csv"
time = "enqueued_at"
started = "started_at"
finished = "finished_at"
class = "queue"
"""
TARGETS = """
[classes]
critical.sla.wait_p95 = "0.1 s"
default.sla.wait_p95 = "3 s"
exports.sla.wait_p95 = "2 min"
"""


def exports_in_batches(seed=1, seconds=3600):
    """30 exports of 15 s come every five minutes, beside two queues of short jobs."""
    rng = np.random.default_rng(seed)
    times = [rng.uniform(0, seconds, 5 * seconds), rng.uniform(0, seconds, seconds)]
    times.append(np.repeat(np.arange(100.0, seconds, 300), 30))
    classes = np.repeat(range(3), [each.size for each in times])
    sizes = rng.exponential(np.array([0.03, 1, 15])[classes])
    return Trace(np.concatenate(times), classes, sizes, QUEUES)


def small_log(seed, jobs=600):
    rng = np.random.default_rng(seed)
    classes = rng.choice(3, jobs, p=[0.6, 0.3, 0.1])
    sizes = rng.exponential(np.array([0.2, 1.5, 14])[classes])
    return Trace(np.cumsum(rng.exponential(1, jobs)), classes, sizes, QUEUES)


def write_log(folder, trace, policy, weights=None):
    ends = trace.arrivals + response_times(trace, policy, weights, seed=77)
    rows = zip(trace.classes, trace.arrivals, ends - trace.sizes, ends, strict=True)
    lines = [",".join([trace.names[k], *(f"{1.7e9 + t:.6f}" for t in times)]) for k, *times in rows]
    (folder / "jobs.csv").write_text(
        "\n".join(["queue,enqueued_at,started_at,finished_at", *lines])
    )
