"""The fluid queue on a grid of times, and the integrals along it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError
from ..support.arrays import Flags, Floats, Integers, elementwise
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


def is_stepwise(rates: Sequence[Rate]) -> bool:
    """Whether every rate is known to be constant between the nodes of the grid."""
    return all(isinstance(rate, Steps) or not callable(rate) for rate in rates)


def runs_of(cells: Flags) -> Integers:
    """The nodes at which each run of flagged cells starts and ends, of shape (runs, 2)."""
    return np.flatnonzero(np.diff(cells, prepend=False, append=False)).reshape(-1, 2)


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


def _upturns(inflows: Sequence[Rate], service: Rate, times: Floats) -> Floats:
    """When the load rises through 1. The fluid queue is lowest then, and may just touch 0."""
    middles = (times[:-1] + times[1:]) / 2
    excess = sum(rate_at(rate, middles) for rate in inflows) - rate_at(service, middles)
    cells = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
    shares = excess[cells] / (excess[cells] - excess[cells + 1])
    return middles[cells] + shares * (middles[cells + 1] - middles[cells])


def _grid(inflows: Sequence[Rate], service: Rate, end: float, marks: ArrayLike) -> Floats:
    rates = [*inflows, service]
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
    even = np.linspace(0, end, int(cells) + 1)
    parts = [even, early, np.ravel(marks)]
    if not is_stepwise(rates):
        parts.append(_upturns(inflows, service, even))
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
        cls, inflows: Sequence[Rate], service: Rate, backlog: float, end: float, marks: ArrayLike
    ) -> Self:
        times = _grid(inflows, service, end, marks)
        arrivals = np.sum([_in_cells(rate, times) for rate in inflows], axis=0)
        services = _in_cells(service, times)
        net = backlog + np.r_[0, np.cumsum(arrivals - services)]
        queue = net - np.minimum(np.minimum.accumulate(net), 0)
        # Where the rates are equal, rounding must not look like a backlog.
        rounding = np.maximum(1e-11 * np.cumsum(services), 1e-14 * services.sum())
        queue[1:][queue[1:] < rounding] = 0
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
        times = np.insert(self.times, cells + 1, moments)
        queue = np.insert(self.queue, cells + 1, 0)
        return type(self)(times, cut(self.arrivals), cut(self.services), queue)

    @cached_property
    def served(self) -> Floats:
        """The service that a virtual job has had since time 0 (2.14)."""
        rise = np.diff(self.queue) / (1 + self.queue[:-1])
        factor = np.divide(np.log1p(rise), rise, out=np.ones(rise.size), where=rise != 0)
        return np.r_[0, np.cumsum(np.diff(self.times) * factor / (1 + self.queue[:-1]))]

    @cached_property
    def periods(self) -> Integers:
        """The nodes at which each period with a backlog starts and ends, of shape (periods, 2)."""
        return runs_of((self.queue[:-1] > 0) | (self.queue[1:] > 0))

    @cached_property
    def noise(self) -> Floats:
        """The expected arrivals and services up to each node, which is also their variance."""
        return np.r_[0, np.cumsum(self.arrivals + self.services)]

    def node(self, time: float) -> int:
        return int(np.searchsorted(self.times, time))

    def departures(self, sizes: Floats, arrivals: Floats) -> Floats:
        """Infinite for a job that outlasts the grid."""
        wanted = np.interp(arrivals, self.times, self.served) + sizes
        return np.interp(wanted, self.served, self.times, right=np.inf)

    def effective_load(self, node: int) -> float:
        """The highest load over any span of time that ends at a node (2.1)."""
        arrived = np.cumsum(self.arrivals[:node][::-1])[::-1]
        capacity = np.cumsum(self.services[:node][::-1])[::-1]
        arrived[0] += self.queue[0]
        # In a shorter span than this, the ratio is mostly rounding.
        spans = self.times[:node] < self.times[node] * (1 - 1e-8)
        spans &= arrived > 0
        with np.errstate(divide="ignore"):
            return float((arrived[spans] / capacity[spans]).max(initial=0))
