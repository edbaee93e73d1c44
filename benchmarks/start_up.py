"""Whole commands, in elapsed time: warm, and with nothing compiled yet."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

QUEUETUNE, EXAMPLES = (
    Path(sys.executable).with_name("queuetune"),
    Path(__file__).parent.parent / "examples",
)


def elapsed(*command: object, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        list(map(str, command)), env=os.environ | environment, capture_output=True, check=True
    )
    return time.perf_counter() - start


commands = {
    "import numba, scipy.optimize": (sys.executable, "-c", "import numba, scipy.optimize"),
    "queuetune --help": (QUEUETUNE, "--help"),
    "queuetune tune checkout.toml": (QUEUETUNE, "tune", EXAMPLES / "checkout.toml"),
}
medians = np.median([[elapsed(*each) for each in commands.values()] for _ in range(9)], axis=0)
for name, seconds in zip(commands, medians, strict=True):
    print(f"{name:30} {seconds:.2f} s, {seconds / medians[0]:.2f} of the first")
with tempfile.TemporaryDirectory() as cache:
    cold, warm = (
        elapsed(QUEUETUNE, "tune", EXAMPLES / "log.toml", NUMBA_CACHE_DIR=cache) for _ in "12"
    )
    kernels = [path.name.partition("-")[0] for path in Path(cache).rglob("*.nbc")]
print(f"first tune of log.toml: {cold:.1f} s, then {warm:.1f} s; it compiled {kernels}")
