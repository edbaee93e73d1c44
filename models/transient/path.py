"""The fluid queue on a grid of times, and the integrals along it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError
from ..support.arrays import Floats, elementwise
from ..workloads.rates import Steps, VaryingRate, expected_arrivals

Rate = float | VaryingRate | Callable[[Floats], ArrayLike]
"""Events per second: a number, `Steps`, a `Sinusoid`, or any function of an array of times."""

_LEAST_CELLS, _MOST_CELLS = 2**16, 2**22
_CELLS_IN_A_CYCLE = 256


def rate_at(rate: Rate, times: Floats) -> Floats:
    if not callable(rate):
        return np.full(times.shape, float(rate))
    values = np.broadcast_to(np.asarray(elementwise(rate, times), dtype=float), times.shape)
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))).size:
        raise InputError(
            f"A rate is {values[bad[0]]:g} at time {times[bad[0]]:g}; make it finite and 0 or more."
        )
    return values


def _in_cells(rate: Rate, times: Floats) -> Floats:
    """The expected events in each cell."""
    if isinstance(rate, VaryingRate):
        return np.maximum(np.diff(expected_arrivals(rate, times)), 0)
    widths = np.diff(times)
    nodes = (times[:-1] + widths * (1 + side / 3**0.5) / 2 for side in (-1, 1))
    return sum(rate_at(rate, each) for each in nodes) * widths / 2


def _cells_to_follow(rate: Rate, end: float, cells: int) -> int:
    """Enough that a function's value in the middle of each stands for the whole cell."""
    while cells <= _MOST_CELLS:
        times = np.linspace(0, end, cells + 1)
        events = _in_cells(rate, times)
        rougher = rate_at(rate, (times[:-1] + times[1:]) / 2) * end / cells
        if np.abs(events - rougher).sum() <= 1e-3 * events.sum():
            return cells
        cells *= 4
    raise NotCoveredError(
        f"A rate changes too often in {end:g} s to follow. Ask about earlier times, or use its "
        "mean."
    )


def _grid(rates: Sequence[Rate], end: float, marks: ArrayLike) -> Floats:
    cycles = max(end / getattr(rate, "period", np.inf) for rate in rates)
    steps = [rate for rate in rates if isinstance(rate, Steps)]
    cells = max(_LEAST_CELLS, _CELLS_IN_A_CYCLE * cycles)
    for rate in rates:
        if callable(rate) and not isinstance(rate, VaryingRate):
            cells = _cells_to_follow(rate, end, int(cells))
    if cells + sum(end / rate.period * rate.rates.size for rate in steps) > _MOST_CELLS:
        raise NotCoveredError(
            f"This spans {cycles:,.0f} cycles of the rates, which is too many to follow. Rates "
            "that vary so fast act like their means; use those."
        )
    early = np.geomspace(1e-12 * end, end, _LEAST_CELLS // 4)
    parts = [np.linspace(0, end, int(cells) + 1), early, np.ravel(marks)]
    return np.unique(np.concatenate([*parts, *(rate.changes(end) for rate in steps)]))


@dataclass(frozen=True, eq=False)
class Path:
    """`arrivals` and `services` are the expected events in each cell; `queue` is (2.7)."""

    times: Floats
    arrivals: Floats
    services: Floats
    queue: Floats

    @classmethod
    def of(
        cls,
        inflows: Sequence[Rate],
        service: Rate,
        backlog: float,
        end: float,
        marks: ArrayLike = (),
    ) -> Self:
        times = _grid([*inflows, service], end, marks)
        arrivals = np.sum([_in_cells(rate, times) for rate in inflows], axis=0)
        services = _in_cells(service, times)
        net = backlog + np.r_[0, np.cumsum(arrivals - services)]
        queue = net - np.minimum(np.minimum.accumulate(net), 0)
        # Where the rates are equal, rounding must not look like a backlog.
        queue[1:][queue[1:] < 1e-11 * np.cumsum(services)] = 0
        return cls(times, arrivals, services, queue)._cut_where_it_drains()

    def _cut_where_it_drains(self) -> Self:
        """The diffusion term drops to 0 there, so that moment needs a node of its own."""
        cells = np.flatnonzero((self.queue[:-1] > 0) & (self.queue[1:] == 0))
        shares = self.queue[cells] / np.maximum((self.services - self.arrivals)[cells], 1e-300)
        cells, shares = cells[shares < 1 - 1e-6], shares[shares < 1 - 1e-6]

        def cut(amounts: Floats) -> Floats:
            rest = amounts.copy()
            rest[cells] *= 1 - shares
            return np.insert(rest, cells, amounts[cells] * shares)

        moments = self.times[cells] + shares * np.diff(self.times)[cells]
        times, queue = (
            np.insert(self.times, cells + 1, moments),
            np.insert(self.queue, cells + 1, 0),
        )
        return type(self)(times, cut(self.arrivals), cut(self.services), queue)

    @cached_property
    def served(self) -> Floats:
        """The service that a virtual job has had since time 0 (2.14)."""
        rise = np.diff(self.queue) / (1 + self.queue[:-1])
        factor = np.divide(np.log1p(rise), rise, out=np.ones(rise.size), where=rise != 0)
        return np.r_[0, np.cumsum(np.diff(self.times) * factor / (1 + self.queue[:-1]))]

    @cached_property
    def periods(self) -> np.ndarray:
        """The nodes at which each period with a backlog starts and ends, of shape (periods, 2)."""
        busy = (self.queue[:-1] > 0) | (self.queue[1:] > 0)
        return np.flatnonzero(np.diff(busy, prepend=False, append=False)).reshape(-1, 2)

    @cached_property
    def _noise(self) -> Floats:
        return np.r_[0, np.cumsum(self.arrivals + self.services)]

    def node(self, time: float) -> int:
        return int(np.searchsorted(self.times, time))

    def departures(self, sizes: Floats, arrivals: Floats) -> Floats:
        """Infinite for a job that outlasts the grid."""
        wanted = np.interp(arrivals, self.times, self.served) + sizes
        return np.interp(wanted, self.served, self.times, right=np.inf)

    def queue_variance(self, node: int) -> float:
        """Of the diffusion term (4.4); it restarts with each period."""
        self.require_not_critical(max(node - 1, 0), node)
        start = self.periods[self.periods[:, 0] < node, 0].max(initial=0)
        return float(self._noise[node] - self._noise[start]) if self.queue[node] > 0 else 0.0

    def response_variance(self, first: int, last: int) -> float:
        """(4.5), for a job that is present between two nodes."""
        self.require_not_critical(first, last)
        total = 0.0
        for start, end in self.periods[(self.periods[:, 1] > first) & (self.periods[:, 0] < last)]:
            span = slice(max(start, first), min(end, last) + 1)
            crowd = 1 + self.queue[span]
            # The delay that one more job at each moment would cause, up to the factor below.
            delays = np.diff(self.times[span]) / (crowd[:-1] * crowd[1:])
            later = np.r_[np.cumsum(delays[::-1])[::-1], 0]
            squares = (later[:-1] ** 2 + later[:-1] * later[1:] + later[1:] ** 2) / 3
            total += np.diff(self._noise[span]) @ squares
            total += (self._noise[span.start] - self._noise[start]) * later[0] ** 2
        return float(total * (1 + self.queue[last]) ** 2)

    def require_not_critical(self, first: int, last: int) -> None:
        """The limit is Gaussian unless an empty queue has equal rates for a while."""
        cells = slice(max(first - 8, 0), last)
        arrivals, services = self.arrivals[cells], self.services[cells]
        critical = (np.abs(arrivals - services) < 1e-9 * services) & (self.queue[1:][cells] == 0)
        if np.diff(self.times[cells.start : last + 1]) @ critical > 0.01 * (
            self.times[last] - self.times[cells.start]
        ):
            raise NotCoveredError(
                "The diffusion limit does not apply: it needs the load not to stay at exactly 1 "
                "while the queue is empty. Simulate instead."
            )
