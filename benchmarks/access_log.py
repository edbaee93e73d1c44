"""Read and evaluate 10 million lines of an nginx log, beside the CSV of `big_log.py`."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from big_log import apart, timed, whole, write
from timing import W2

from queuetune.models import response_times, sample_trace
from queuetune.studies import starter_study

ROWS = 10_000_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
STUDY = """
[[logs]]
path = "access.log"
format = "nginx"

[classes.users]
match = ["/users/*"]
sla = { p99 = 1 }

[classes.reports]
match = ["/reports/*"]
"""


def write_access_log(folder: Path, rows: int) -> None:
    """The combined layout and $request_time, with a different id and query in each path."""
    trace = sample_trace(W2, rows)
    responses = response_times(trace) / 100
    ends = trace.arrivals / 100 + responses
    order, rng = np.argsort(ends), np.random.default_rng(0)
    with (folder / "access.log").open("wb") as file:
        for part in np.array_split(order, 1 + rows // 500_000):
            columns = {
                "end": pl.Series(1.77e12 + 1000 * ends[part])
                .cast(pl.Int64)
                .cast(pl.Datetime("ms")),
                "route": pl.Series(["users", "reports"]).gather(trace.classes[part]),
                "id": rng.integers(10**7, size=part.size),
                "ms": (1000 * responses[part]).round().astype(int),
            }
            line = pl.format(
                '192.0.2.{} - - [{} +0000] "GET /{}/{}?page={} HTTP/1.1" 200 {} "-" "{}" {}.{}',
                pl.col("id") % 250,
                pl.col("end").dt.to_string("%d/%b/%Y:%H:%M:%S"),
                "route",
                "id",
                pl.col("id") % 9,
                pl.col("id") % 9999,
                pl.lit(AGENT),
                pl.col("ms") // 1000,
                (pl.col("ms") % 1000).cast(pl.String).str.zfill(3),
            )
            lines = pl.DataFrame(columns).select(line)
            lines.write_csv(file, include_header=False, quote_style="never")
    (folder / "study.toml").write_text(STUDY)


def init(folder: Path) -> tuple[float, float]:
    return timed(lambda: starter_study(folder / "access.log"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        table, lines = Path(one), Path(other)
        apart(write, table, ROWS)
        apart(write_access_log, lines, ROWS)
        gigabytes = (lines / "access.log").stat().st_size / 1e9
        runs = [(apart(whole, table), apart(whole, lines), apart(init, lines)) for _ in range(3)]
    (csv, _), (ours, megabytes), (starting, _) = map(min, zip(*runs, strict=True))
    print(
        f"{ROWS:,} lines ({gigabytes:.2f} GB): {ours:.1f} CPU s and {megabytes:,.0f} MB, which is "
        f"{ours / csv:.2f} times the CSV ({csv:.1f} s). init takes {starting / ours:.2f} of that."
    )
