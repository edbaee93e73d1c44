"""What reading, checking and evaluating a big log costs, against another version of queuetune.

Run it as `python benchmarks/against_release.py OTHER_PYTHON [ROWS]`. The two take turns.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from timing import W2

from queuetune.models import Policy, response_times, sample_trace

ROUNDS = 3
SYSTEMS = {
    "sizes, dps": ("dps", 'size = { size = "1 ms" }'),
    "response times, dps": ("dps", 'response = { response = "1 ms" }\ntime_marks = "start"'),
    "starts and ends, fcfs": ("fcfs", 'started = "start"\nfinished = "end"'),
    "starts and ends, wfq": ("wfq", 'started = "start"\nfinished = "end"'),
}
RUN = """
import resource, sys, time
from queuetune import load_study
load_study(sys.argv[1] + "/small.toml").evaluate()  # loads the kernels
start = time.process_time()
load_study(sys.argv[1] + "/big.toml").evaluate()
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def write(folder: Path, name: str, rows: int, policy: str, keys: str) -> None:
    trace = sample_trace(W2, rows)
    responses = 100 * response_times(trace, Policy(policy), seed=99)
    arrivals, sizes = 1.77e12 + 100 * trace.arrivals, 100 * trace.sizes
    columns = {"size": sizes, "response": responses}
    stamps = {"at": arrivals, "start": arrivals + responses - sizes, "end": arrivals + responses}
    frame = pl.DataFrame(
        {key: each.round(2) for key, each in columns.items() if key in keys}
        | {
            key: pl.Series(np.round(1000 * each)).cast(pl.Int64).cast(pl.Datetime("us"))
            for key, each in stamps.items()
            if key == "at" or f'ed = "{key}"' in keys
        }
        | {"route": pl.Series(trace.names).gather(trace.classes)}
    )
    frame.write_csv(folder / f"{name}.csv", datetime_format="%Y-%m-%dT%H:%M:%S%.6fZ")
    study = f'policy = "{policy}"\n[[logs]]\npath = "{name}.csv"\ntime = "at"\nclass = "route"\n'
    (folder / f"{name}.toml").write_text(f"{study}{keys}\n[classes.A]\nsla = {{ p99 = 60 }}\n")


def run(python: str, folder: str) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    output = subprocess.run(
        [python, "-c", RUN, folder], capture_output=True, check=True, cwd=folder
    )
    seconds, megabytes = map(float, output.stdout.split())
    return seconds, megabytes


if __name__ == "__main__":
    if sys.argv[1] == "--write":  # in a process of its own, whose memory the runs do not inherit
        for name, rows in (("small", 30_000), ("big", int(sys.argv[3]))):
            write(Path(sys.argv[2]), name, rows, *SYSTEMS[sys.argv[4]])
        sys.exit()
    other, rows = sys.argv[1], sys.argv[2] if sys.argv[2:] else "10_000_000"
    for title in SYSTEMS:
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, __file__, "--write", folder, rows, title], check=True)
            turns = [[run(each, folder) for each in (other, sys.executable)] for _ in range(ROUNDS)]
        (before, memory_before), (after, memory) = np.min(turns, axis=0)
        print(
            f"{title}: {after / before:.2f} times the other's {before:.1f} CPU s; {memory:,.0f} MB "
            f"against {memory_before:,.0f} MB",
            flush=True,
        )
