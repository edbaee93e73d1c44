"""Response times counted in narrow bins, so that memory does not grow with the number of jobs.

A time's bin is the leading bits of its floating-point form: the exponent picks a page, and ten more
bits a bin. So a bin is under 0.1% wide, and a page is made only when a time falls in it.
"""

import threading

import numpy as np

from ..support.arrays import Floats, Integers
from ..support.compiled import kernel
from ..support.quadrature import atoms
from ..workloads.classes import Workload

_EXPONENTS, _BINS, _WIDE_BINS = 256, 1024, 16
_NARROW_IN_WIDE = _BINS // _WIDE_BINS
_OFF_ROUND = 1.37035999  # keeps a round size off the edge of a bin, where rounding would move it


@kernel
def _add_up(responses: Floats, classes: Integers, sums: Floats, counts: Integers) -> None:
    for job in range(responses.size):
        k = np.uint32(classes[job])
        sums[k] += responses[job]
        counts[k] += 1


@kernel
def _count(
    responses: Floats,
    classes: Integers,
    scales: Floats,
    pages: Integers,
    used: int,
    narrow: Integers,
    wide: Integers,
) -> tuple[int, int]:
    """How many jobs were counted before the pages ran out, and the pages now in use."""
    for job in range(responses.size):
        k = np.uint32(classes[job])
        key = np.uint32((np.float32(responses[job] * scales[k]).view(np.int32) >> 13) & 0x3FFFF)
        if pages[k, key >> 10] == 0:
            if used == len(narrow):
                return job, used
            pages[k, key >> 10] = used
            used += 1
        page = np.uint32(pages[k, key >> 10])
        narrow[page, key & 1023] += 1
        wide[page, (key & 1023) >> 6] += 1
    return responses.size, used


class Tally:
    """A `Sample` that threads add to, in any order, with the same outcome. Page 0 stays empty."""

    def __init__(
        self, workload: Workload, batches: int, with_tails: bool, of_responses: bool = True
    ) -> None:
        count = len(workload.names)
        self._scales = _OFF_ROUND / workload.mean_sizes
        self._sizes = [each.size for each in workload.classes] if of_responses else []
        self.counts, self._parts = np.zeros((count, batches), np.int64), {}
        self._pages, self._used = np.zeros((count, _EXPONENTS), np.int32), 1
        capacity = 24 * count if with_tails else 0
        self._narrow = np.zeros((capacity, _BINS), np.uint32)
        self._wide = np.zeros((batches, capacity, _WIDE_BINS), np.uint32)
        self._lock = threading.Lock()

    def add(self, responses: Floats, classes: Integers, batch: int, stream: int) -> None:
        sums, counts = np.zeros(len(self.counts)), np.zeros(len(self.counts), np.int64)
        _add_up(responses, classes, sums, counts)
        with self._lock:
            self.counts[:, batch] += counts
            self._parts[batch, stream] = sums
            while len(self._narrow):
                bins = (self._pages, self._used, self._narrow, self._wide[batch])
                done, self._used = _count(responses, classes, self._scales, *bins)
                if done == responses.size:
                    break
                responses, classes, more = responses[done:], classes[done:], self._used // 2
                self._narrow = np.pad(self._narrow, ((0, more), (0, 0)))
                self._wide = np.pad(self._wide, ((0, 0), (0, more), (0, 0)))

    @property
    def sums(self) -> Floats:
        sums = np.zeros(self.counts.shape)
        for batch, stream in sorted(self._parts):
            sums[:, batch] += self._parts[batch, stream]
        return sums

    def quantiles(self, levels: Floats) -> Floats:
        """Between the two nearest jobs, as in `numpy.quantile`."""
        by_page = np.cumsum(self._wide.sum(axis=(0, 2), dtype=np.int64)[self._pages], axis=1)
        found, last = [], by_page[:, -1] - 1
        for ranks in levels * last:
            low, high = (self._ranked(by_page, each) for each in (np.floor(ranks), np.ceil(ranks)))
            found.append(low + (ranks % 1) * (high - low))
        return np.array(found)

    def _ranked(self, by_page: Integers, ranks: Floats) -> Floats:
        """The time of one job of each class, taking those of a bin to be evenly spread over it."""
        rows = np.arange(ranks.size)
        exponents = (by_page > ranks[:, None]).argmax(axis=1)
        bins = self._narrow[self._pages[rows, exponents]]
        ranks = ranks - np.where(exponents, by_page[rows, exponents - 1], 0)
        reached = np.cumsum(bins, axis=1, dtype=np.uint32)
        at = (reached > ranks[:, None].astype(np.uint32)).argmax(axis=1)
        within = 1 - (reached[rows, at] - ranks - 0.5) / bins[rows, at]
        start = np.ldexp((1 + at / _BINS) / self._scales, exponents - 127)
        width = np.ldexp(1 / _BINS / self._scales, exponents - 127)
        times = np.where(exponents, start + within * width, 0)
        # Jobs that never wait take exactly their size.
        for k, size in enumerate(self._sizes):
            for atom in atoms(size, 0.002):
                times[k] = atom if start[k] <= atom < start[k] + width[k] else times[k]
        return times

    def beyond(self, values: Floats) -> Floats:
        """Batches have wider bins; the one that holds the value is split as all jobs split it."""
        rows = np.arange(values.size)
        keys = (values * self._scales).astype(np.float32).view(np.uint32) >> 13
        exponents, (wide_at, narrow_at) = keys >> 10, np.divmod(keys & 1023, _NARROW_IN_WIDE)
        page, higher = self._pages[rows, exponents], np.arange(_EXPONENTS) > exponents[:, None]
        owners, pages = np.nonzero(higher & (self._pages > 0))
        jobs = np.zeros(self.counts.shape)
        np.add.at(jobs, owners, self._wide[:, self._pages[owners, pages]].sum(axis=2).T)
        jobs += (self._wide[:, page] * (np.arange(_WIDE_BINS) > wide_at[:, None])).sum(axis=2).T
        parts = self._narrow[page].reshape(-1, _WIDE_BINS, _NARROW_IN_WIDE)[rows, wide_at]
        above = (parts * (np.arange(_NARROW_IN_WIDE) > narrow_at[:, None])).sum(axis=1)
        return jobs + (self._wide[:, page, wide_at] * above / np.maximum(parts.sum(axis=1), 1)).T
