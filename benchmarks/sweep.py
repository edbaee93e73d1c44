"""A sweep on one worker and on two, as whole commands, in elapsed time."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = f"""
[classes.a]
rate = 0.3
size = {{ dist = "lognormal", mean = 1, scv = 2 }}
sla = {{ p99 = 20 }}

[classes.b]
rate = 0.2
size = 2
sla = {{ p99 = 60 }}

[sweep]
speed = {[1 + step / 100 for step in range(32)]}
"""

with tempfile.TemporaryDirectory() as name:
    folder, seconds = Path(name), {}
    (folder / "study.toml").write_text(STUDY)
    queuetune = [Path(sys.executable).with_name("queuetune")]
    subprocess.run([*queuetune, "evaluate", "study.toml"], cwd=folder, capture_output=True)
    for workers in "12":
        command = [
            "sweep",
            "study.toml",
            "--out",
            workers,
            "--workers",
            workers,
            "--jobs",
            "300000",
        ]
        start = time.perf_counter()
        subprocess.run([*queuetune, *command], cwd=folder, check=True, capture_output=True)
        seconds[workers] = time.perf_counter() - start
    same = (folder / "1/results.csv").read_bytes() == (folder / "2/results.csv").read_bytes()
print(
    f"32 points: {seconds['1']:.1f} s on one worker, {seconds['2']:.1f} s on two; "
    f"{seconds['1'] / seconds['2']:.2f} times as fast; same table: {same}"
)
