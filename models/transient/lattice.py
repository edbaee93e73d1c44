"""The law of a Brownian motion that is now and then kept from going below 0.

At critical load the diffusion term is such a motion, and its law has no closed form in general.
A random walk on 2,048 evenly spaced levels stands in for it. Its steps are exact in time, so the
error comes from the spacing alone, which is at most 1/64 of the motion's standard deviation.
"""

import math

import numpy as np

from ..support.arrays import Floats

_LEVELS = 2048
_ZERO = _LEVELS // 2
_REACH = 8  # in standard deviations; the motion goes further with a probability of 1e-15
_DECAY = 1 - np.cos(2 * np.pi * np.fft.rfftfreq(_LEVELS))


def spacing_for(variance: float) -> float:
    """The distance between levels. It is a power of 2, so that similar questions share a walk."""
    return 2.0 ** math.ceil(math.log2(_REACH * math.sqrt(variance or 1.0) / _ZERO))


class Walk:
    """The motion, from 0, and a `total` to which multiples of its value are added on the way."""

    def __init__(self, spacing: float) -> None:
        self.spacing = spacing
        self.levels = spacing * (np.arange(_LEVELS) - _ZERO)
        # Row 0 is each level's probability, and row 1 is that times the mean total at that level.
        self._table = np.zeros((2, _LEVELS))
        self._table[0, _ZERO] = 1
        self._total_squared = 0.0

    def move(self, variance: float, reflected: bool) -> None:
        """Add noise of this variance. A `reflected` motion bounces off 0."""
        spectrum = np.fft.rfft(self._table) * np.exp(-variance / self.spacing**2 * _DECAY)
        self._table = np.fft.irfft(spectrum)
        if reflected:
            self._table[:, _ZERO + 1 :] += self._table[:, _ZERO - 1 : 0 : -1]
            self._table[:, :_ZERO] = 0

    def raise_to_zero(self) -> None:
        """Replace a negative value by 0."""
        self._table[:, _ZERO] += self._table[:, :_ZERO].sum(axis=1)
        self._table[:, :_ZERO] = 0

    def add_to_total(self, factor: float) -> None:
        """Add `factor` times the motion's present value."""
        law, totals = self._table
        added = factor * self.levels
        self._total_squared += float(2 * added @ totals + added**2 @ law)
        totals += added * law

    def total_moments(self) -> tuple[float, float]:
        """The mean and the variance of the total."""
        mean = float(self._table[1].sum())
        return mean, max(self._total_squared - mean**2, 0.0)

    def tail(self, values: Floats, non_negative: bool) -> Floats:
        """The probability that the motion is above each value."""
        # Each level stands for the values up to half way to the next.
        edges, above = self.levels + self.spacing / 2, 1 - np.cumsum(self._table[0])
        if non_negative:
            # Level 0 may also hold a point mass, so the tail at 0 comes from its neighbours.
            at_zero = 1.5 * above[_ZERO] - 0.5 * above[_ZERO + 1]
            edges, above = np.r_[0, edges[_ZERO:]], np.r_[at_zero, above[_ZERO:]]
        return np.clip(np.interp(values, edges, above, left=1, right=0), 0, 1)
