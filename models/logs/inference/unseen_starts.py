"""Which job started when, where a log shows the moments of the starts but not whose they were."""

import numpy as np

from ...support.arrays import Flags, Floats, Integers
from ...support.compiled import inlined, kernel

_BINS, _BIN_WIDTH = 240, 0.2  # of the logarithm of a size over the mean size
_FURTHEST = 40.0  # places between two jobs that swap


@inlined
def _bin(size: float) -> int:
    return min(max(int(np.log(size) / _BIN_WIDTH + _BINS / 2), 0), _BINS - 1)


@kernel
def shuffle_starts(
    order: Integers,
    starts: Floats,
    arrivals: Floats,
    departures: Floats,
    classes: Integers,
    in_order: Flags,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Job `order[n]` has the n-th of `starts`; times are in mean sizes. `in_order` is by class.

    Jobs swap places at random, so that the order is drawn by how likely it makes the sizes.
    Each class's law is a histogram, taken again after every sweep. Jobs that did not wait cannot
    move, and anchor it.
    """
    edges = np.exp((np.arange(_BINS) - _BINS / 2) * _BIN_WIDTH)
    for _ in range(sweeps):
        counts = np.full((in_order.size, _BINS), 0.05)
        for n, job in enumerate(order):
            counts[classes[job], _bin(max(departures[job] - starts[n], 1e-30))] += 1
        densities = counts / edges
        for n in range(order.size - 1):
            # Not neighbours alone: a long job must get past runs of short ones that cannot move.
            m = min(n + int(_FURTHEST ** rng.random()), order.size - 1)
            a, b, early, late = order[n], order[m], starts[n], starts[m]
            if arrivals[b] > early or min(departures[a], departures[b]) <= late:
                continue
            overtakes = False
            for between in range(n, m):
                overtakes |= in_order[classes[a]] and classes[order[between + 1]] == classes[a]
                overtakes |= in_order[classes[b]] and classes[order[between]] == classes[b]
            first, second = densities[classes[a]], densities[classes[b]]
            kept = first[_bin(departures[a] - early)] * second[_bin(departures[b] - late)]
            swapped = first[_bin(departures[a] - late)] * second[_bin(departures[b] - early)]
            if not overtakes and rng.random() * (kept + swapped) < swapped:
                order[n], order[m] = b, a
