"""Periods of random traffic with three classes. Any two periods of one law are independent."""

from collections.abc import Callable

import numpy as np

from queuetune.models import Trace

NAMES = ("urgent", "normal", "bulk")
SHARES = np.array([0.6, 0.3, 0.1])  # of the jobs
SIZES = np.array([0.05, 0.2, 1.0])  # mean seconds
MEAN_SIZE = float(SHARES @ SIZES)

Times = Callable[[float, int, np.random.Generator], np.ndarray]
"""From the jobs expected and the class, to arrival times between 0 and 1."""


def poisson(jobs: float, _: int, rng: np.random.Generator) -> np.ndarray:
    return rng.random(rng.poisson(jobs))


def batches(jobs: float, job_class: int, rng: np.random.Generator) -> np.ndarray:
    """The two slower classes come in batches, of 10 jobs on average."""
    if job_class == 0:
        return poisson(jobs, job_class, rng)
    moments = poisson(jobs / 10, job_class, rng)
    return np.repeat(moments, rng.geometric(1 / 10, moments.size))


def on_off(jobs: float, job_class: int, rng: np.random.Generator) -> np.ndarray:
    """Each class is on for half of the time, in about 60 spells of random length."""
    switches = np.sort(poisson(120, job_class, rng))
    times = poisson(2 * jobs, job_class, rng)
    return times[(np.searchsorted(switches, times) + rng.integers(2)) % 2 == 0]


def daily_cycle(jobs: float, job_class: int, rng: np.random.Generator) -> np.ndarray:
    """The period is one day, whose peak is 35% above its average."""
    times = poisson(1.35 * jobs, job_class, rng)
    return times[1.35 * rng.random(times.size) < 1 - 0.35 * np.cos(2 * np.pi * times)]


def slow_swings(jobs: float, job_class: int, rng: np.random.Generator) -> np.ndarray:
    """The rate wanders by about 20%, and forgets its level in a twentieth of the period."""
    level, rates = rng.normal(), []
    for _ in range(200):
        level = 0.9 * level + rng.normal(0, 0.19**0.5)
        rates.append(np.exp(0.2 * level - 0.02))
    steps = np.repeat(range(200), rng.poisson(jobs / 200 * np.array(rates)))
    return (steps + rng.random(steps.size)) / 200


# The arrivals of each law, and the spread of its lognormal sizes.
LAWS: dict[str, tuple[Times, float]] = {
    "Poisson": (poisson, 0.8),
    "batches": (batches, 0.8),
    "on-off": (on_off, 0.8),
    "daily cycle": (daily_cycle, 0.8),
    "slow swings": (slow_swings, 0.8),
    "heavy tails": (poisson, 1.6),
}


def period(law: str, jobs: int, busy_servers: float, seed: int) -> Trace:
    """About so many `jobs`, whose work keeps so many servers busy on average."""
    (arrivals, spread), rng = LAWS[law], np.random.default_rng(seed)
    times = [arrivals(jobs * share, k, rng) for k, share in enumerate(SHARES)]
    classes = np.repeat(range(len(NAMES)), [each.size for each in times])
    sizes = SIZES[classes] * rng.lognormal(-(spread**2) / 2, spread, classes.size)
    seconds = jobs * MEAN_SIZE / busy_servers
    return Trace(np.concatenate(times) * seconds, classes, sizes, NAMES)
