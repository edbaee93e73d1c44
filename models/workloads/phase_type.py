"""Phase-type job sizes: the time until a Markov chain is absorbed."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, require_integer
from ..support.arrays import Floats, frozen_floats, probability_vector

MAX_PHASES = 500


class PhaseType:
    """Phase-type job sizes: a job moves at random among exponential stages until it finishes.

    Such distributions can come as close as you like to any other, and still give exact percentiles
    under "dps" on one server. `Erlang`, `Hyperexponential` and `ErlangMixture` are shorter ways to
    write the common ones.

    Parameters
    ----------
    initial : array_like of shape (phases,)
        The probability that a job starts in each phase. They must add up to 1. There may be up to
        500 phases.
    generator : array_like of shape (phases, phases)
        Rates, per second of service. Entry (i, j) is the rate of moving from phase i to phase j.
        Entry (i, i) is minus the total rate of leaving phase i, so minus the sum of row i is the
        rate at which jobs finish from that phase.

    Examples
    --------
    Every job has a stage of 0.5 s on average, and half of them go on to another of 1 s.

    >>> from queuetune.models import PhaseType
    >>> PhaseType([1, 0], [[-2, 1], [0, -1]]).mean
    1.0
    """

    def __init__(self, initial: ArrayLike, generator: ArrayLike) -> None:
        self.initial = probability_vector("initial", initial)
        require_integer("The number of phases", self.initial.size, most=MAX_PHASES)
        self.generator = frozen_floats("generator", generator)
        _check_generator(self.generator, self.initial.size)
        self._remaining = remaining = np.linalg.solve(-self.generator, np.ones(self.initial.size))
        self._mean = float(self.initial @ remaining)
        self._second_moment = float(2 * self.initial @ np.linalg.solve(-self.generator, remaining))

    @property
    def mean(self) -> float:
        """The mean size, in seconds."""
        return self._mean

    @property
    def second_moment(self) -> float:
        """The mean of the squared size, in seconds squared."""
        return self._second_moment

    def _phases_at(self, sizes: ArrayLike) -> Floats:
        """The probability of each phase after each amount of service."""
        from scipy.linalg import expm

        points = np.asarray(sizes, dtype=float)
        phases = np.zeros((points.size, self.initial.size))
        # By Markov's inequality, survival falls by a factor of e or more within e times the longest
        # mean remaining size; so beyond this it is below 1e-32.
        live = np.flatnonzero(points.ravel() < 200 * self._remaining.max())
        for part in np.array_split(live, 1 + live.size * self.generator.size // 1_000_000):
            if part.size:
                exponents = self.generator * points.ravel()[part, None, None]
                phases[part] = self.initial @ expm(exponents)
        return np.maximum(phases, 0.0).reshape(*points.shape, -1)

    def survival(self, sizes: ArrayLike) -> Floats:
        """Give the share of jobs that are larger than each of `sizes`. See `Size`."""
        return np.minimum(self._phases_at(sizes).sum(axis=-1), 1.0)

    def excess(self, sizes: ArrayLike) -> Floats:
        """Give the mean work that a job has beyond each of `sizes`, in seconds. See `Size`."""
        return self._phases_at(sizes) @ self._remaining

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` independent sizes, in seconds, from the generator `rng`. See `Size`."""
        phases = self.initial.size
        leaving = -np.diag(self.generator)
        thresholds = np.cumsum(self.generator / leaving[:, None] + np.eye(phases), axis=1)
        sizes = np.zeros(count)
        running = np.arange(count)
        phase = rng.choice(phases, count, p=self.initial)
        while running.size:
            sizes[running] += rng.exponential(1.0, running.size) / leaving[phase]
            draws = rng.random(running.size)
            following = np.zeros(running.size, dtype=np.int64)
            for column in thresholds.T:
                following += draws >= column[phase]
            running, phase = running[following < phases], following[following < phases]
        return sizes

    def scaled(self, factor: float) -> Self:
        """Make the same distribution with every size multiplied by `factor`. See `Size`."""
        return type(self)(self.initial, self.generator / factor)

    def __repr__(self) -> str:
        return f"PhaseType({self.initial.tolist()}, {self.generator.tolist()})"


def _check_generator(generator: Floats, phases: int) -> None:
    if generator.shape != (phases, phases) or not np.isfinite(generator).all():
        raise InputError(
            f"generator must be {phases} rows of {phases} finite numbers, one for each entry of "
            "initial."
        )
    leaving = -np.diag(generator)
    moves = generator + np.diag(leaving)
    finishing = -generator.sum(axis=1)
    rounding = 1e-12 * np.abs(leaving)
    bad = np.flatnonzero((leaving <= 0) | (moves < 0).any(axis=1) | (finishing < -rounding))
    if bad.size:
        raise InputError(
            f"Row {bad[0] + 1} of generator is {generator[bad[0]].tolist()}; make its diagonal "
            "entry negative, the others 0 or more, and its sum 0 or less."
        )
    can_finish = finishing > rounding
    for _ in range(phases):
        can_finish |= moves @ can_finish > 0
    if not can_finish.all():
        raise InputError(
            f"A job in phase {np.argmin(can_finish) + 1} of generator never finishes; give it a "
            "path to a phase whose row sums to less than 0."
        )
