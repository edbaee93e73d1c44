"""Write generated_jobs.csv: an hour of made-up background jobs, run by five simulated threads."""

from pathlib import Path

import numpy as np

from queuetune.models import Policy, Trace, response_times

SECONDS = 3600
START = 1_767_603_600

rng = np.random.default_rng(1)
mails = rng.uniform(0, SECONDS, 1500)
imports = np.repeat(rng.uniform(0, SECONDS, 60), 15)  # pushed in batches
arrivals = np.r_[mails, imports].round(3)
sizes = np.r_[rng.gamma(2, 0.2, mails.size), rng.lognormal(1.5, 0.6, imports.size)].round(3)
jobs = Trace(arrivals, ["mailers"] * mails.size + ["imports"] * imports.size, sizes)
ends = jobs.arrivals + response_times(jobs, Policy("wfq", 5), seed=1000)
lines = [
    f"{jobs.names[jobs.classes[n]]},{START + jobs.arrivals[n]:.3f},"
    f"{START + ends[n] - jobs.sizes[n]:.3f},{START + ends[n]:.3f}\n"
    for n in np.argsort(ends, kind="stable")
]
path = Path(__file__).with_name("generated_jobs.csv")
path.write_text("queue,enqueued_at,started_at,finished_at\n" + "".join(lines))
