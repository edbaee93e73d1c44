"""The response-time distribution under DPS, by inverting its transform.

The tail is a Fourier series along a line right of 0, summed with Euler's transformation (Abate and
Whitt's method, for any time near the half-period). Everything is computed again on finer meshes
until two answers agree; their difference is the error estimate of the finer one.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ToleranceError
from ..support.arrays import Complexes, Floats, Integers
from ..workloads.classes import Workload
from .transform import Mesh, ResponseTransform

TOLERANCE = 1e-4
_AGREEMENT = TOLERANCE / 2
_LEVELS = 6
_MOST_MOVES = 12
_MOST_PHASE_STEPS = 1e10  # for one series; a minute or two
_QUIET_PHASES = 30
# Where one series can be read, as shares of its half-period.
_EARLIEST, _LATEST = 0.5, 1.2
_NEARBY = np.array([0.96, 0.98, 1.0, 1.02, 1.04])
_RAREST = 1e-8  # beyond this, rounding in the series is no longer small beside the tail

log = logging.getLogger("queuetune")


@dataclass(frozen=True, eq=False)
class _Series:
    """One class's tail, for times near `half_period`."""

    half_period: float
    damping: float
    terms: Complexes

    def __call__(self, times: ArrayLike) -> Floats:
        share = np.atleast_1d(times) / self.half_period
        turn = np.exp(1j * np.pi * share)
        sums = np.cumsum(self.terms * turn[:, None] ** np.arange(self.terms.size), axis=1)
        for _ in range(self.terms.size // 2):
            sums = (sums[:, 1:] - turn[:, None] * sums[:, :-1]) / (1 - turn[:, None])
        return np.exp(self.damping * share) * sums[:, -1].real

    def time_of(self, tail: float) -> tuple[float, bool]:
        """Where the tail has this value, and whether that is in reach or only a guess."""
        times = self.half_period * np.linspace(_EARLIEST, _LATEST, 15)
        values = self(times)
        if not np.isfinite(values).all():
            return self.half_period, False
        if values[0] > tail >= values.min():
            after = int(np.argmax(values <= tail))
            low, high = times[after - 1], times[after]
            for _ in range(3):
                times = np.linspace(low, high, 17)
                values = self(times)
                after = max(int(np.argmax(values <= tail)), 1)
                low, high = times[after - 1], times[after]
            return float(np.interp(-tail, -values[after - 1 : after + 1], [low, high])), True
        # Tails are close to straight lines on Weibull paper.
        ends = [0, 3] if values[0] <= tail else [11, 14]
        heights = np.log(-np.log(np.clip([*values[ends], tail], 1e-12, 1 - 1e-12)))
        slope = np.clip((heights[1] - heights[0]) / np.diff(np.log(times[ends]))[0], 0.1, 3)
        edge = int(values[0] > tail)
        jump = np.clip((heights[2] - heights[edge]) / slope, -3, 3)
        return float(times[ends[edge]] * np.exp(jump)), False


def _groups(times: Floats, members: Sequence[int]) -> list[list[int]]:
    """Questions whose times are close enough to share one series."""
    groups: list[list[int]] = []
    for member in sorted(members, key=lambda each: -times[each]):
        if not groups or times[member] < 0.6 * times[groups[-1][0]]:
            groups.append([])
        groups[-1].append(member)
    return groups


class Distribution:
    """A question pairs a class with a tail probability and a time; one is known, one a guess."""

    def __init__(self, workload: Workload, weights: Floats, means: Floats) -> None:
        self._means, self._transform = means, ResponseTransform(workload, weights, means)
        self._positive = np.array([each.size.survival(0) for each in workload.classes])

    def percentiles(self, percentiles: Sequence[float]) -> tuple[Floats, float]:
        """Times of shape (percentiles, classes), and the largest estimated relative error."""
        count = self._means.size
        classes = np.tile(np.arange(count), len(percentiles))
        tails = np.repeat([(100 - each) / 100 for each in percentiles], count)
        if not _RAREST / 2 < tails.min() <= tails.max() < 1 - _RAREST / 2:
            raise _failure(f"it resolves probabilities down to {_RAREST:g} only")
        positive = self._positive[classes]
        pending = np.flatnonzero(tails < positive * (1 - 1e-12)).tolist()
        times, errors = np.zeros(tails.size), np.zeros(tails.size)
        depth = np.log(positive / tails)[pending]
        times[pending] = (self._means[classes] / positive)[pending] * depth**1.25 * 0.95
        previous: dict[int, _Series] = {}
        for level in range(_LEVELS):
            current = self._locate(classes, times, tails, pending, level)
            errors[pending] = math.inf
            for member in current.keys() & previous.keys():
                nearby = times[member] * _NEARBY
                fine, coarse = current[member](nearby), previous[member](nearby)
                slope = (fine[0] - fine[-1]) / np.ptp(_NEARBY)
                errors[member] = np.abs(fine - coarse).max() / max(slope, 1e-100)
            pending = [member for member in pending if not errors[member] <= _AGREEMENT]
            if not pending:
                return times.reshape(-1, count), float(errors.max())
            previous = current
        raise _failure("finer meshes did not agree")

    def tails(self, points: Floats) -> Floats:
        """Of shape (classes, points), each within `TOLERANCE` of itself or `_RAREST`."""
        classes = np.repeat(np.arange(self._means.size), points.size)
        times, tails = np.tile(points, self._means.size), self._positive[classes]
        pending = np.flatnonzero(times > 0).tolist()
        tails[pending] = 0.5
        for level in range(_LEVELS + 1):
            before = tails.copy()
            found = self._series(classes, times, np.clip(tails, _RAREST, 0.5), pending, level)
            values = np.array([found[member](times[member])[0] for member in pending])
            agree = np.abs(values - before[pending]) <= _AGREEMENT * values + _RAREST / 2
            tails[pending] = np.clip(np.nan_to_num(values), 0, 1)
            pending = [
                each for each, done in zip(pending, agree, strict=True) if not (done and level)
            ]
            if not pending:
                return tails.reshape(-1, points.size)
        raise _failure("finer meshes did not agree")

    def _locate(
        self, classes: Integers, times: Floats, tails: Floats, members: list[int], level: int
    ) -> dict[int, _Series]:
        """Move `times` to where the tails have their values; give the series that reach there."""
        found: dict[int, _Series] = {}
        for _ in range(_MOST_MOVES):
            lost = [member for member in members if member not in found]
            for member, series in self._series(classes, times, tails, lost, level).items():
                times[member], reached = series.time_of(tails[member])
                if reached:
                    found[member] = series
        return found

    def _series(
        self, classes: Integers, times: Floats, tails: Floats, members: list[int], level: int
    ) -> dict[int, _Series]:
        found = {}
        for group in _groups(times, members):
            if self._transform.phases.weights.size > _QUIET_PHASES:
                log.info(
                    f"Inverting the transform, pass {level + 1}: {len(found)} of {len(members)}"
                )
            half_period = float(times[group].max())
            damping, count, mesh = _resolution(tails[group], level)
            s = (damping + 1j * np.pi * np.arange(count)) / half_period
            distinct, rows = np.unique(classes[group], return_inverse=True)
            if self._transform.cost(distinct.tolist(), s, mesh) > _MOST_PHASE_STEPS:
                raise _failure("that would take too long for sizes with so many phases")
            with np.errstate(all="ignore"):  # a mesh that blows up fails the comparison
                terms = self._transform.complements(distinct.tolist(), s, mesh) / (s * half_period)
            terms = np.where(np.abs(terms) < 1e100, terms, np.nan)
            terms[:, 0] /= 2
            for member, row in zip(group, rows, strict=True):
                found[member] = _Series(half_period, damping, terms[row])
        return found


def _resolution(tails: Floats, level: int) -> tuple[float, int, Mesh]:
    """The damping, the number of terms and the mesh. Level 0 is usually good to about 3e-5."""
    # Later periods leak in by exp(-2 damping) times the tail at thrice the time, which is far
    # below the tail itself unless that is large.
    largest = float(tails.max())
    damping = (7 + 5 * min(10 * largest, 1) - math.log(1 - largest)) / 2 + 0.6 * level
    digits = (damping - math.log(min(tails.min(), 1 - largest))) / math.log(10)
    count = round((7 + 2.5 * digits) * 1.15**level)
    # Sizes must be closer than 2 / count, or the highest term aliases.
    mesh = Mesh(1.85 / count / 1.05**level, 1 / 1.25**level, 5 + (level + 1) // 2)
    return damping, count, mesh


def _failure(reason: str) -> ToleranceError:
    return ToleranceError(
        f"The exact distribution could not be computed to within {TOLERANCE:g}: {reason}."
    )
