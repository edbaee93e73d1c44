"""Files in which a row sums up many jobs, as a dashboard exports them."""

import re

import numpy as np
import polars as pl

from ...text import UnusableLogError
from .columns import Columns

_STATISTIC = re.compile(
    r"(?i)(?:^|[^a-z0-9])(?:p\d\d|\d\d(?:\.\d+)?(?: ?%|th)|avg|average|mean|median|percentile|"
    r"quantile|rps|qps|throughput)|histogram_|rate\(|sum\(|/s(?:ec)?\b|\{.*=.*\}"
)
_FEWEST_STEPS = 10
_SHORTEST_STEP = 5  # seconds; jobs that come more often may well be paced by a load test


def require_jobs(columns: Columns, lengths: list[str]) -> None:
    """Raise an error if the rows are not single jobs. `lengths` are the columns taken for work."""
    statistics = [title for title in columns.numbers if _STATISTIC.search(title)]
    sign = None
    if statistics and (not lengths or set(lengths) & set(statistics)):
        sign = f"{statistics[0]!r} sounds like a statistic"
    elif len(columns.moments) == 1 and (step := _fixed_step(columns)):
        sign = f"its rows come exactly every {step:g} s"
    if sign:
        raise UnusableLogError(
            f"each row seems to sum up many jobs: {sign}. Averages and percentiles do not show "
            "which jobs waited for which. Give a log with a row for each job, with its time, its "
            "kind and its duration, such as the server's access log."
        )


def _fixed_step(columns: Columns) -> float | None:
    """The step, if every series has one row at each tick of a clock."""
    ((title, times),) = columns.moments.items()
    ticks, counts = np.unique(times[~np.isnan(times)], return_counts=True)
    steps = np.diff(ticks).round(3)
    if steps.size < _FEWEST_STEPS or np.mean(steps == np.median(steps)) < 0.95:
        return None
    texts = [
        cells.cast(pl.String).n_unique()
        for other, cells in columns.cells.items()
        if other != title and other not in columns.numbers and other not in columns.pairs.values()
    ]
    step = float(np.median(steps))
    is_dashboard = step >= _SHORTEST_STEP or (title == "Time" and step >= 1)
    return step if is_dashboard and max(texts, default=1) <= np.median(counts) else None
