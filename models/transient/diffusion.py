"""The random part of the queue (2.8), and of a virtual job's response time (2.15).

The random part moves as a Brownian motion while there is a fluid backlog. At critical load it is
also reflected at 0. It is raised to 0 when a backlog ends, and cleared when the server has time to
spare. A *spell* is a series of stretches with no such clearing between them. A spell that is a
single backlog is normal, with formulas of its own; the others are followed on a lattice.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from copy import deepcopy
from itertools import pairwise

import numpy as np

from ..support.arrays import Floats
from .lattice import Walk, spacing_for
from .path import Path, Rate
from .stretches import Stretch, has_spare_time, stretches_of

_CRITICAL_STEPS = 64


class Diffusion:
    """The random parts along one path. Times are given as the path's nodes."""

    def __init__(self, path: Path, inflows: Sequence[Rate], service: Rate) -> None:
        self.path = path
        self.stretches = stretches_of(path, inflows, service)
        self._starts = [each.start for each in self.stretches]
        self._ends = [each.end for each in self.stretches]
        self._spells = [index for index, each in enumerate(self.stretches) if each.fresh]
        self._last_walk: tuple[int, int, Walk] | None = None

    def queue_moments(self, node: int) -> tuple[float, float]:
        """The mean and the variance of the queue's random part."""
        if (index := self._stretch_at(node)) is None:
            return 0.0, 0.0
        stretch, variance = self.stretches[index], 0.0
        if self.path.queue[node] > 0:
            # Nothing has held the motion back since this backlog began.
            variance = self._noise(stretch.start, node)
            if stretch.fresh:
                return 0.0, variance
            index, node = index - 1, stretch.start
        walk = self._walk_to(index, node)
        walk.add_to_total(1)
        mean, earlier_variance = walk.total_moments()
        return mean, earlier_variance + variance

    def queue_tail(self, node: int, jobs: Floats) -> Floats:
        """The probability that the fluid queue and its random part add up to more than `jobs`."""
        from scipy.special import ndtr

        fluid, index = self.path.queue[node], self._stretch_at(node)
        if index is None or self._noise(self._spell_start(index), node) == 0:
            return (fluid > jobs).astype(float)
        stretch = self.stretches[index]
        if stretch.fresh and not stretch.critical:
            return ndtr((fluid - jobs) / math.sqrt(self._noise(stretch.start, node)))
        return self._walk_to(index, node).tail(jobs - fluid, non_negative=fluid == 0)

    def response_moments(self, first: int, last: int) -> tuple[float, float]:
        """The same for the response time of a job that is present between two nodes."""
        mean = variance = 0.0
        low, high = bisect_right(self._ends, first), bisect_left(self._starts, last)
        if first < last and low < high:
            later = self._spells[bisect_right(self._spells, low) : bisect_left(self._spells, high)]
            # Spells are independent, so their means and variances add up.
            for begin, stop in pairwise([low, *later, high]):
                spell_mean, spell_variance = self._delay_in_spell(range(begin, stop), first, last)
                mean, variance = mean + spell_mean, variance + spell_variance
        crowd = 1 + float(self.path.queue[last])
        return mean * crowd, variance * crowd**2

    def _delay_in_spell(self, indices: range, first: int, last: int) -> tuple[float, float]:
        """The mean and the variance of the integral in (2.15), over these stretches of a spell."""
        final = self.stretches[indices[-1]]
        begin, end = max(self.stretches[indices[0]].start, first), min(final.end, last)
        if final.fresh and not final.critical:
            effect, _, variance = self._effects(begin, end)
            return 0.0, variance + self._noise(final.start, begin) * effect**2  # (4.5)

        # A backlog at the end needs no lattice, which can then be finer for what comes before.
        walked = indices if final.critical else indices[:-1]
        reach = end if final.critical else final.start
        origin, variance = self._spell_start(indices[0]), 0.0
        spacing = spacing_for(self._noise(origin, reach))
        if walked:
            walk = self._walk_to(indices[0], begin, spacing)
        else:
            walk = self._walk_to(indices[0] - 1, reach, spacing)
        for index in walked:
            stretch = self.stretches[index]
            within = max(stretch.start, begin), min(stretch.end, end)
            for step in self._steps(stretch, *within, origin):
                variance += self._take_step(walk, *step, stretch.critical)
            walk.raise_to_zero()
        if not final.critical:
            begin = max(final.start, begin)
            effect, _, own_variance = self._effects(begin, end)
            walk.add_to_total(effect)
            variance += own_variance + self._noise(final.start, begin) * effect**2
        mean, walk_variance = walk.total_moments()
        return mean, max(walk_variance + variance, 0.0)

    def _steps(self, stretch: Stretch, first: int, last: int, origin: int) -> list[tuple[int, int]]:
        """One step is exact for a backlog. Reflection needs many, most of all early in a spell."""
        if not stretch.critical:
            return [(first, last)]
        share = self._noise(first, last) / (self._noise(origin, last) or 1.0)
        count, noise = math.ceil(_CRITICAL_STEPS * math.sqrt(share)), self.path.noise
        marks = np.linspace(noise[first], noise[last], count + 1)
        inner = np.searchsorted(noise, marks[1:-1]).clip(first, last)
        return list(pairwise(sorted({first, *inner.tolist(), last})))

    def _take_step(self, walk: Walk, first: int, last: int, reflected: bool) -> float:
        """Add the step's delay to the walk's total, and return the variance that this leaves out.

        The delay is added all at once, at the moment that gives it the right covariance with the
        step's noise. Without reflection, the rest of it is independent of everything else.
        """
        effect, covariance, variance = self._effects(first, last)
        before = covariance / effect if effect else 0.0
        walk.move(before, reflected)
        walk.add_to_total(effect)
        walk.move(self._noise(first, last) - before, reflected)
        return variance - effect * covariance

    def _effects(self, first: int, last: int) -> tuple[float, float, float]:
        """What noise does to the integral in (2.15) between two nodes, if nothing reflects it.

        Returns the effect of one more job at the start, the covariance of the integral with the
        noise between the nodes, and the variance that this noise causes.
        """
        span = slice(first, last + 1)
        crowd, noise = 1 + self.path.queue[span], np.diff(self.path.noise[span])
        delays = np.diff(self.path.times[span]) / (crowd[:-1] * crowd[1:])
        later = np.r_[np.cumsum(delays[::-1])[::-1], 0]  # the effect of one more job at each node
        squares = (later[:-1] ** 2 + later[:-1] * later[1:] + later[1:] ** 2) / 3
        return float(later[0]), float(noise @ (later[:-1] + later[1:]) / 2), float(noise @ squares)

    def _walk_to(self, index: int, node: int, spacing: float | None = None) -> Walk:
        """The random part at a node that is in the stretch `index`, or at its end."""
        spell = self._spell_of(index)
        spacing = spacing or spacing_for(self._noise(self._spell_start(index), node))
        done, walk = spell, Walk(spacing)
        # Questions mostly come in order of time, so go on from where the last one stopped.
        if self._last_walk is not None:
            last_spell, last_done, last_walk = self._last_walk
            if last_spell == spell and last_done <= index and last_walk.spacing == spacing:
                done, walk = last_done, last_walk
        for stretch in self.stretches[done:index]:
            walk.move(self._noise(stretch.start, stretch.end), stretch.critical)
            walk.raise_to_zero()
        self._last_walk = (spell, index, walk)
        walk, stretch = deepcopy(walk), self.stretches[index]
        walk.move(self._noise(stretch.start, min(node, stretch.end)), stretch.critical)
        if node >= stretch.end and self.path.queue[node] == 0:
            walk.raise_to_zero()
        return walk

    def _stretch_at(self, node: int) -> int | None:
        """The stretch that leads up to a node; `None` if the random part is 0 there."""
        index = bisect_left(self._starts, node) - 1
        if index < 0 or has_spare_time(self.path, self._ends[index], node):
            return None
        return index

    def _spell_of(self, index: int) -> int:
        """The first stretch of the spell that holds this one."""
        return self._spells[bisect_right(self._spells, index) - 1]

    def _spell_start(self, index: int) -> int:
        return self._starts[self._spell_of(index)]

    def _noise(self, first: int, last: int) -> float:
        return float(self.path.noise[last] - self.path.noise[first])
