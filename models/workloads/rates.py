"""Arrival rates that vary with time and repeat every `period` seconds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, require_between, require_positive
from ..support.arrays import Floats, non_negative_vector


class Steps:
    """`rates[i]` per second for `durations[i]` seconds, one after another; then from the start."""

    def __init__(self, durations: ArrayLike, rates: ArrayLike) -> None:
        self.durations = non_negative_vector("durations", durations)
        self.rates = non_negative_vector("rates", rates)
        if self.durations.size != self.rates.size:
            raise InputError(
                f"There are {self.durations.size} durations and {self.rates.size} rates; give one "
                "duration for each rate."
            )
        require_positive("The shortest duration", self.durations.min())
        self._starts = np.r_[0, np.cumsum(self.durations)]
        self._totals = np.r_[0, np.cumsum(self.durations * self.rates)]
        self.period = float(self._starts[-1])
        self.mean = require_positive("The mean rate", float(self._totals[-1]) / self.period)

    def __call__(self, times: ArrayLike) -> Floats:
        steps = np.searchsorted(self._starts[:-1], np.mod(times, self.period), side="right")
        return self.rates[steps - 1]

    def cumulative(self, times: ArrayLike) -> Floats:
        """The expected number of arrivals from time 0."""
        cycles, rest = np.divmod(times, self.period)
        return cycles * self._totals[-1] + np.interp(rest, self._starts, self._totals)

    def __mul__(self, factor: float) -> "Steps":
        return Steps(self.durations, self.rates * factor)

    def changes(self, end: float) -> Floats:
        """The times before `end` at which a step starts."""
        times = np.add.outer(np.arange(0, end, self.period), self._starts[:-1]).ravel()
        return times[times < end]

    def sample(self, rng: np.random.Generator, start: float, end: float) -> Floats:
        """Arrival times, in order."""
        counts = steady_arrivals(rng, 1.0, *self.cumulative([start, end]))
        cycles, rest = np.divmod(counts, self._totals[-1])
        steps = np.searchsorted(self._totals[:-1], rest, side="right") - 1
        within = (rest - self._totals[steps]) / self.rates[steps]
        return cycles * self.period + self._starts[steps] + within

    def __repr__(self) -> str:
        return f"Steps({self.durations.tolist()}, {self.rates.tolist()})"


@dataclass(frozen=True)
class Sinusoid:
    """mean + amplitude sin(2 pi t / period); or the same wave moved to be highest at `peak`."""

    mean: float
    amplitude: float
    period: float
    peak: float | None = None

    def __post_init__(self) -> None:
        require_positive("The mean rate", self.mean)
        require_between("The amplitude, per second,", self.amplitude, 0, self.mean * (1 + 1e-12))
        require_positive("The period", self.period)
        if self.peak is not None:
            require_between("The time of the peak, in seconds,", self.peak, 0, self.period)

    def __mul__(self, factor: float) -> "Sinusoid":
        return Sinusoid(self.mean * factor, self.amplitude * factor, self.period, self.peak)

    def _angle(self, times: ArrayLike) -> Floats:
        peak = self.period / 4 if self.peak is None else self.peak
        return 2 * math.pi / self.period * (np.asarray(times) - peak)

    def __call__(self, times: ArrayLike) -> Floats:
        return np.maximum(self.mean + self.amplitude * np.cos(self._angle(times)), 0.0)

    def cumulative(self, times: ArrayLike) -> Floats:
        """The expected number of arrivals from time 0."""
        swing = np.sin(self._angle(times)) - np.sin(self._angle(0))
        return self.mean * np.asarray(times) + self.amplitude * self.period / (2 * math.pi) * swing

    def sample(self, rng: np.random.Generator, start: float, end: float) -> Floats:
        """Arrival times, in order: those of the peak rate, thinned."""
        highest = self.mean + self.amplitude
        times = steady_arrivals(rng, highest, start, end)
        return times[rng.random(times.size) * highest < self(times)]


VaryingRate = Steps | Sinusoid


def steady_arrivals(rng: np.random.Generator, rate: float, start: float, end: float) -> Floats:
    """The times of a Poisson process."""
    sums = np.cumsum(rng.standard_exponential(rng.poisson(rate * (end - start)) + 1))
    return start + sums[:-1] * ((end - start) / sums[-1])


def expected_arrivals(rate: float | VaryingRate, times: ArrayLike) -> Floats:
    return rate.cumulative(times) if isinstance(rate, VaryingRate) else rate * np.asarray(times)


def arrival_times(
    rate: float | VaryingRate, rng: np.random.Generator, start: float, end: float
) -> Floats:
    if isinstance(rate, VaryingRate):
        return rate.sample(rng, start, end)
    return steady_arrivals(rng, rate, start, end)


def common_period(periods: list[float]) -> float:
    """The shortest time after which every rate repeats."""
    for multiple in range(1, 25):
        counts = multiple * max(periods) / np.array(periods)
        if np.abs(counts - counts.round()).max() < 1e-6:
            return multiple * max(periods)
    raise InputError(
        f"The rates repeat every {', '.join(f'{each:g}' for each in sorted(set(periods)))} s, so "
        "they have no common cycle. Make the longest period a multiple of the others."
    )
