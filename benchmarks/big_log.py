"""Read and evaluate a CSV log of 1 and of 10 million rows, each step in a fresh process."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import polars as pl
from timing import W2, peak_megabytes

from queuetune.models import response_times, sample_trace
from queuetune.studies import load_study

LAYOUT = "%Y-%m-%dT%H:%M:%S%.3fZ"
STUDY = """
[[logs]]
path = "log.csv"
time = "timestamp"
class = "route"
size = { cpu_ms = "1 ms" }

[classes.A]
weight = 4
sla = { p99 = 1 }
"""


def write(folder: Path, rows: int) -> None:
    trace = sample_trace(W2, rows)
    columns = {
        "timestamp": pl.Series(1.77e12 + 10 * trace.arrivals)
        .cast(pl.Int64)
        .cast(pl.Datetime("ms")),
        "route": pl.Series(trace.names).gather(trace.classes),
        "cpu_ms": (10 * trace.sizes).round(2),
    }
    pl.DataFrame(columns).write_csv(folder / "log.csv", datetime_format=LAYOUT)
    (folder / "study.toml").write_text(STUDY)


def timed(work: Callable[[], object]) -> tuple[float, float]:
    response_times(sample_trace(W2, 100))  # loads the kernel
    start = time.process_time()
    work()
    return time.process_time() - start, peak_megabytes()


def parse(folder: Path) -> tuple[float, float]:
    dates = pl.col("timestamp").str.to_datetime(LAYOUT)
    return timed(lambda: pl.read_csv(folder / "log.csv").with_columns(dates))


def replay(folder: Path) -> tuple[float, float]:
    trace = load_study(folder / "study.toml").workload
    return timed(lambda: response_times(trace, "dps", {"A": 4, "B": 1}))


def whole(folder: Path) -> tuple[float, float]:
    return timed(lambda: load_study(folder / "study.toml").evaluate())


def apart(work: Callable[..., object], *arguments: object) -> object:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


if __name__ == "__main__":
    for rows in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as name:
            apart(write, Path(name), rows)
            best = (
                min(apart(step, Path(name)) for _ in range(3)) for step in (parse, replay, whole)
            )
            (parsing, _), (replaying, _), (ours, megabytes) = best
        print(
            f"{rows:,} rows: {ours:.2f} CPU s and {megabytes:,.0f} MB; polars {parsing:.2f} s, "
            f"replay {replaying:.2f} s; less the replay, {(ours - replaying) / parsing:.1f} times "
            "polars"
        )
