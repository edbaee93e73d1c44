"""How often the reader mends a log that is true, or warns of its time or its rows."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from queuetune.models import Policy, Trace, response_times
from queuetune.studies.logs import completed, read_logs

LOGS = 2000
ALARMS = (
    "steps back",
    "has a gap",
    "counted once",
    "more than once",
    "worker died",
    "still waiting",
)
HOUR, DAY, MONDAY = 3600, 86_400, 1_767_571_200
KEYS = (
    {"time": "at", "started": "start", "finished": "end"},
    {"time": "at", "size": {"size": "1 s"}},
    {"time": "at", "response": {"response": "1 s"}},
    {"time": "end", "time_marks": "end", "response": {"response": "1 s"}},
)


def arrivals(shape: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """Seconds from a Monday's midnight, in order."""
    if shape == "steady":
        return np.cumsum(rng.exponential(10 ** rng.uniform(-2, 2), count))
    if shape == "bursts":
        pauses = (rng.random(count) < 0.02) * rng.lognormal(4, 1, count)
        return np.cumsum(rng.exponential(1, count) + pauses) * 10 ** rng.uniform(-1, 1)
    if shape == "schedule":
        return np.sort(
            900 * rng.integers(rng.integers(2, 30), size=count) + rng.uniform(0, 30, count)
        )
    days = rng.integers(7) + np.arange(rng.integers(2, 10))
    if shape == "daily wave":
        return np.sort(DAY * (rng.choice(days, count) + rng.beta(4, 3, count)))
    days = days[days % 7 < 5] if (days % 7 < 5).any() else days
    return np.sort(DAY * rng.choice(days, count) + HOUR * rng.uniform(9, 17, count))


def write(folder: Path, shape: str, rng: np.random.Generator) -> None:
    """In any usual order, on a fine or a coarse clock, and split by time or by host."""
    count, servers = int(10 ** rng.uniform(2, 3.7)), int(rng.integers(1, 9))
    at, spread = arrivals(shape, count, rng), rng.uniform(0.1, 1.5)
    mean = rng.uniform(0.2, 0.95) * servers * np.median(np.diff(at)) / np.log(2)
    sizes = mean * rng.lognormal(-(spread**2) / 2, spread, count)
    trace = Trace(at, rng.choice(["a", "b"], count), sizes)
    weights = {"a": 10 ** rng.uniform(0, 2), "b": 1}
    responses = response_times(trace, Policy(str(rng.choice(["fcfs", "wfq"])), servers), weights)
    ends, digits = MONDAY + at + responses, int(rng.choice([0, 3, 6]))
    moments = {"at": MONDAY + at, "start": np.maximum(ends - sizes, MONDAY + at), "end": ends}
    frame = pl.DataFrame(
        {key: each.round(digits) for key, each in moments.items()}
        | {"size": sizes.round(3), "response": responses.round(3), "kind": trace.classes}
        | {
            "attempts": 1 + (rng.random(count) < 0.05),
            "state": rng.choice(["ok"] * 19 + ["failed"], count),
        }
    ).sort([["at"], ["start"], ["end"], ["kind", "at"]][rng.integers(4)])
    files = [np.zeros(count), np.arange(count) * 4 // count, rng.integers(3, size=count)]
    file = files[rng.integers(3)]
    for each in np.unique(file):
        frame.filter(file == each).write_csv(folder / f"{each}.csv")


if __name__ == "__main__":
    shapes = ("steady", "bursts", "schedule", "daily wave", "office hours")
    found: Counter[str] = Counter()
    for seed in range(LOGS):
        rng, shape = np.random.default_rng(seed), shapes[seed % len(shapes)]
        with tempfile.TemporaryDirectory() as name:
            write(folder := Path(name), shape, rng)
            keys = {"path": "*.csv", "class": "kind", **KEYS[rng.integers(len(KEYS))]}
            warnings = " ".join(read_logs([completed(keys, folder)], folder, {}).warnings)
        if alarms := [each for each in ALARMS if each in warnings]:
            found[f"{shape}: {', '.join(alarms)}"] += 1
    print(f"{found.total()} of {LOGS:,} true logs raise an alarm: {dict(found)}")
