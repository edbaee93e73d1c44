"""Fluid and diffusion limits of one server that shares equally, with exponential sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError, require_between, require_integer, require_positive
from ..support.arrays import Floats, count_vector, non_negative_vector
from .path import Path, Rate, rate_at

_MOST_DOUBLINGS = 40
_MOST_EVENTS = 2e10
_MOST_LAG = 0.2


@dataclass(frozen=True)
class ResponseLaw:
    """The approximate law (5.2): a point `mass` at `atom`, and otherwise normal."""

    mean: float
    deviation: float
    atom: float
    mass: float

    def density(self, times: ArrayLike) -> Floats:
        """Of the normal part, so its integral is 1 - `mass`."""
        if self.deviation == 0:
            raise NotCoveredError(
                "There is no density: it needs a backlog during the job's stay. Simulate instead."
            )
        scores = (non_negative_vector("times", np.atleast_1d(times)) - self.mean) / self.deviation
        return (1 - self.mass) * np.exp(-(scores**2) / 2) / (self.deviation * math.tau**0.5)


class TransientQueue:
    """A queue that starts at time 0 with `backlog` jobs.

    The limits are those of a *virtual* job, which is slowed by the others but slows none of them.
    They are good while the backlog is large, and too low when it is small or has drained.

    Parameters
    ----------
    arrival_rate
        A number, `Steps`, a `Sinusoid` or any function of time; or a list of these, which add up.
        A function is sampled at 65,536 points or more, so give a short burst as `Steps`.
    service_rate
        Likewise: jobs per second that the server completes, which is 1 over their mean size.

    >>> queue = TransientQueue(arrival_rate=2.0, service_rate=1.0, backlog=10)
    >>> law = queue.response_law(size=0.69315)
    >>> round(law.mean, 3), round(law.deviation**2, 3)
    (11.0, 7.505)
    """

    def __init__(
        self, arrival_rate: Rate | Sequence[Rate], service_rate: Rate = 1.0, backlog: int = 0
    ) -> None:
        listed = arrival_rate if isinstance(arrival_rate, Sequence) else [arrival_rate]
        self._inflows, self._service = list(listed), service_rate
        self.backlog = require_integer("backlog", backlog, 0, 10**12)
        for rate in self._inflows:
            if not callable(rate):
                require_between("arrival_rate", rate, 0, 1e30)
        if not callable(service_rate):
            require_positive("service_rate", service_rate)

    def _path(self, end: float, marks: ArrayLike = ()) -> Path:
        return Path.of(self._inflows or [0.0], self._service, self.backlog, end or 1.0, marks)

    def fluid_queue(self, times: ArrayLike) -> Floats:
        """The number of jobs present, without its random part (2.7)."""
        points = non_negative_vector("times", np.atleast_1d(times))
        path = self._path(points.max(), points)
        return np.interp(points, path.times, path.queue)

    def queue_deviation(self, times: ArrayLike) -> Floats:
        """The standard deviation of that random part (2.8); 0 while there is no backlog."""
        points = non_negative_vector("times", np.atleast_1d(times))
        path = self._path(points.max(), points)
        return np.sqrt([path.queue_variance(path.node(time)) for time in points])

    def overload_periods(self, until: float) -> list[tuple[float, float]]:
        """When the fluid queue is above 0 (4.2), up to `until` and to within 2e-5 of it."""
        path = self._path(require_positive("until", until))
        return [(start, end) for start, end in path.times[path.periods].tolist()]

    def queue_law(self, time: float, counts: ArrayLike) -> Floats:
        """The probability of each count of jobs while there is no backlog (2.2).

        It needs rates that change smoothly, and little while the queue settles.
        """
        jobs = count_vector("counts", counts)
        times = require_positive("time", time) * np.array([1 - 1e-6, 1, 1 + 1e-6])
        service = np.maximum(rate_at(self._service, times), 1e-100)
        before, load, after = np.sum([rate_at(each, times) for each in self._inflows], 0) / service
        if not 0 < load < 1 or self.fluid_queue(time)[0] > 0:
            raise NotCoveredError(
                f"This formula does not apply at time {time:g}: it needs a load between 0 and 1, "
                "and no backlog from an earlier overload. Use fluid_queue."
            )
        drift = (after - before) / np.ptp(times) / service[1]
        # The correction to the law's mean, against the law's spread.
        if abs(drift) * (1 + load) / (1 - load) ** 3 > _MOST_LAG * load**0.5:
            raise NotCoveredError(
                f"This formula does not apply at time {time:g}: it needs a load that changes "
                "little while the queue settles. Use latencies_by_window, which simulates."
            )
        lag = drift * (load / (1 - load) ** 2 - jobs * (jobs + 1) / 2) * load ** (jobs - 1)
        return np.clip((1 - load) * load**jobs + lag, 0, 1)

    def fluid_response(self, sizes: ArrayLike, arrivals: ArrayLike = 0.0) -> Floats:
        """The response time, without its random part, of a virtual job of each size (2.14)."""
        sizes, arrivals = _jobs(sizes, arrivals)
        return np.maximum(self._followed(sizes, arrivals)[1] - arrivals, sizes)

    def response_deviation(self, sizes: ArrayLike, arrivals: ArrayLike = 0.0) -> Floats:
        """Its standard deviation (4.5). After time 0 this includes that of the backlog it finds."""
        sizes, arrivals = _jobs(sizes, arrivals)
        path, departures = self._followed(sizes, arrivals)
        stays = zip(map(path.node, arrivals), map(path.node, departures), strict=True)
        return np.sqrt([path.response_variance(*stay) for stay in stays])

    def point_mass(self, size: float, real: bool = True) -> tuple[float, float]:
        """A job's response time from time 0 if nobody comes or goes, and its probability (5.1)."""
        atom = (1 + self.backlog) * require_positive("size", size)
        path = self._path(atom)
        share = self.backlog / (1 + self.backlog) if real else min(self.backlog, 1)
        return atom, math.exp(-path.arrivals.sum() - share * path.services.sum())

    def response_law(self, size: float, real: bool = True) -> ResponseLaw:
        """For a job at time 0. `real` decides the point mass alone; the rest is virtual."""
        atom, mass = self.point_mass(size, real)
        mean, deviation = self.fluid_response(size)[0], self.response_deviation(size)[0]
        return ResponseLaw(float(mean), float(deviation), atom, mass)

    def simulate(
        self,
        sizes: ArrayLike,
        arrivals: ArrayLike = 0.0,
        *,
        real: bool = True,
        runs: int = 10_000,
        acceleration: int = 1,
        seed: int = 0,
    ) -> Floats:
        """Response times of a real or a virtual job of each size, of shape (runs, jobs).

        `acceleration` multiplies the rates and the backlog, as in (2.13); the limits are for many.
        """
        from .tagged import follow_jobs

        sizes, arrivals = _jobs(sizes, arrivals)
        require_integer("runs", runs, most=100_000_000 // sizes.size)
        scale, order = require_integer("acceleration", acceleration), np.argsort(arrivals)
        end = 4 * self._followed(sizes, arrivals)[1].max()
        for _ in range(_MOST_DOUBLINGS):
            path = self._path(end)
            in_cells = path.arrivals + path.services
            events = scale * np.r_[0, np.cumsum(in_cells)]
            if runs * events[-1] > _MOST_EVENTS:
                break
            queue = (path.times, events, path.arrivals / np.maximum(in_cells, 1e-300))
            jobs = (arrivals[order], sizes[order], float(real), float(scale))
            rngs = np.random.default_rng(require_integer("seed", seed, least=0)).spawn(2)
            responses = follow_jobs(*queue, scale * self.backlog, *jobs, runs, *rngs)
            if np.isfinite(responses).all():
                return responses[:, np.argsort(order)]
            end *= 4
        raise _endless()

    def _followed(self, sizes: Floats, arrivals: Floats) -> tuple[Path, Floats]:
        """A path that is fine wherever a job is present, and the time at which each leaves."""
        end = (arrivals + sizes).max() * 1.001
        for _ in range(_MOST_DOUBLINGS):
            departures = self._path(end, arrivals).departures(sizes, arrivals)
            if departures.max() < 0.9995 * (end or 1.0):
                stays = np.linspace(arrivals, departures, max(2**15 // sizes.size, 32))
                departures = self._path(end, stays).departures(sizes, arrivals)
                return self._path(end, np.r_[stays.ravel(), departures]), departures
            end *= 2
        raise _endless()


def _jobs(sizes: ArrayLike, arrivals: ArrayLike) -> tuple[Floats, Floats]:
    work = non_negative_vector("sizes", np.atleast_1d(sizes))
    times = non_negative_vector("arrivals", np.atleast_1d(arrivals))
    if work.size != times.size and 1 not in (work.size, times.size):
        raise InputError(
            f"There are {work.size} sizes and {times.size} arrivals; give as many of each, or one."
        )
    return work + 0 * times, times + 0 * work


def _endless() -> NotCoveredError:
    return NotCoveredError(
        "The job stays too long to follow: in a lasting overload its response time grows "
        "exponentially with its size. Ask about a smaller job, or for fewer runs."
    )
