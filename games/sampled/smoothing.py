"""A smooth function through noisy measurements, with its derivatives.

This is Gaussian process regression (Rasmussen and Williams, "Gaussian Processes for Machine
Learning", chapters 2 and 5), with a linear trend and a Matern kernel.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...models.support.arrays import Flags, Floats

_LENGTHS = (0.7, 1.5, 3.0, 6.0)
_AMPLITUDES = (0.01, 0.1, 1.0, 10.0)  # of an output's variance
_TREND = 10.0  # likewise
_SHARED = 0.7  # of the noise of measurements that have their random numbers in common


class Measurements(NamedTuple):
    """`inputs` have the shape (points, features), and the next two (points, outputs).

    The points that are `common` were measured on the same random numbers, so neighbours among them
    err alike, and many of them do not outweigh one careful measurement.
    """

    inputs: Floats
    outputs: Floats
    variances: Floats
    common: Flags


class Smoothness(NamedTuple):
    """Over what `length` the outputs bend, and by what variance each does."""

    length: float
    amplitudes: Floats


class Smoother:
    """Fitted to `measured`. If no `smoothness` is given, the likeliest is chosen."""

    def __init__(self, measured: Measurements, smoothness: Smoothness | None = None) -> None:
        self._centre, self._level = measured.inputs.mean(axis=0), measured.outputs.mean(axis=0)
        self._inputs, self._measured = measured.inputs - self._centre, measured
        self._spreads = measured.outputs.var(axis=0) + measured.variances.min(axis=0)
        self.smoothness = smoothness or self._likeliest()
        solved = self._solved(self.smoothness)[0]
        self._bends = solved * self.smoothness.amplitudes
        self._trend = (
            _TREND * self._spreads * (np.c_[self._inputs, np.ones(len(solved))].T @ solved)
        )
        self._pulls = (self._bends[:, :, None] * self._inputs[:, None]).reshape(len(solved), -1)

    def at(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The outputs, (points, outputs), and their derivatives, (points, outputs, features)."""
        inputs = inputs - self._centre
        closeness, decline = _matern(inputs, self._inputs, self.smoothness.length)
        outputs = self._level + self._trend[-1] + inputs @ self._trend[:-1]
        towards = (decline @ self._pulls).reshape(len(inputs), *self._trend[:-1].T.shape)
        slopes = self._trend[:-1].T + towards - (decline @ self._bends)[..., None] * inputs[:, None]
        return outputs + closeness @ self._bends, slopes

    def _likeliest(self) -> Smoothness:
        fits = np.empty((len(_LENGTHS), len(_AMPLITUDES), self._spreads.size))
        for (a, length), (b, part) in itertools.product(*map(enumerate, (_LENGTHS, _AMPLITUDES))):
            fits[a, b] = self._solved(Smoothness(length, part * self._spreads))[1]
        best = int(fits.max(axis=1).sum(axis=1).argmax())
        parts = np.array(_AMPLITUDES)[fits[best].argmax(axis=0)]
        return Smoothness(_LENGTHS[best], parts * self._spreads)

    def _solved(self, smoothness: Smoothness) -> tuple[Floats, Floats]:
        """Each point's coefficient for each output, and each output's log-likelihood."""
        from scipy.linalg import cho_factor, cho_solve

        inputs, common = self._inputs, self._measured.common
        closeness, trend = _matern(inputs, inputs, smoothness.length)[0], 1 + inputs @ inputs.T
        alike = _SHARED * _matern(inputs, inputs, _LENGTHS[1])[0] * np.outer(common, common)
        np.fill_diagonal(alike, 1)
        solved, fits = np.empty(self._measured.outputs.shape), np.empty(self._spreads.size)
        for n, spread in enumerate(self._spreads):
            errors = np.sqrt(self._measured.variances[:, n] + 1e-7 * spread)
            outputs = self._measured.outputs[:, n] - self._level[n]
            covariance = smoothness.amplitudes[n] * closeness + _TREND * spread * trend
            factor = cho_factor(covariance + alike * np.outer(errors, errors), check_finite=False)
            solved[:, n] = cho_solve(factor, outputs, check_finite=False)
            fits[n] = -outputs @ solved[:, n] / 2 - np.log(np.diag(factor[0])).sum()
        return solved, fits


def _matern(first: Floats, second: Floats, length: float) -> tuple[Floats, Floats]:
    """The kernel of smoothness 5/2 between two sets of points; and its fall, over the distance."""
    squares = (first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1) - 2 * first @ second.T
    reach = np.sqrt(5 * np.maximum(squares, 0)) / length
    decay = np.exp(-reach)
    return (1 + reach + reach**2 / 3) * decay, 5 / (3 * length**2) * (1 + reach) * decay
