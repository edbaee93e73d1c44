"""Fluid and diffusion limits of one server that shares equally, with exponential sizes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, NotCoveredError, require_between, require_integer, require_positive
from ..support.arrays import Floats, count_vector, non_negative_vector
from .diffusion import Diffusion
from .path import Path, Rate, rate_at
from .response_law import ResponseLaw

_MOST_DOUBLINGS = 40
_MOST_EVENTS = 2e10
_MOST_LAG = 0.2


class TransientQueue:
    """One server that shares equally, with exponential sizes and rates that may vary with time.

    It gives two approximations. The *fluid* limit treats jobs as a steady stream, and has no
    randomness. The *diffusion* limit adds a random part to it. Both become exact as the rates and
    the backlog are multiplied by a large number.

    The response times are those of a *virtual* job, which is slowed by the others but slows none
    of them. They are good while the backlog is large, and too low when it is small or has drained.

    The load is *critical* when it is exactly 1 (to within 1e-10) and the fluid queue is empty. The
    queue then grows by chance alone, as the square root of time. `queue_mean` and `response_mean`
    include that growth; `fluid_queue` and `fluid_response` do not. Near a load of 1, on
    either side, the limits leave that growth out, and so are far too low until long after the time
    of 1 / (1 - load)**2 mean sizes. Use `simulate` or `latencies_by_window` there.

    Parameters
    ----------
    arrival_rate : float, Steps, Sinusoid, callable, or a list of these
        Jobs per second. The rates in a list add up. A function takes times in seconds. It is
        sampled at 65,536 points or more, so give a short burst as `Steps`.
    service_rate : float, Steps, Sinusoid or callable, default 1.0
        Jobs per second that the server completes, which is 1 over their mean size.
    backlog : int, default 0
        The number of jobs present at time 0.

    Examples
    --------
    >>> from queuetune.models.transient import TransientQueue
    >>> queue = TransientQueue(arrival_rate=2.0, service_rate=1.0, backlog=10)
    >>> law = queue.response_law(size=0.69315)
    >>> round(law.mean, 3), round(law.deviation**2, 3)
    (11.0, 7.505)
    """

    def __init__(
        self, arrival_rate: Rate | Sequence[Rate], service_rate: Rate = 1.0, backlog: int = 0
    ) -> None:
        listed = arrival_rate if isinstance(arrival_rate, Sequence) else [arrival_rate]
        self._inflows, self._service = list(listed) or [0.0], service_rate
        self.backlog = require_integer("backlog", backlog, 0, 10**12)
        for rate in self._inflows:
            if not callable(rate):
                require_between("arrival_rate", rate, 0, 1e30)
        if not callable(service_rate):
            require_positive("service_rate", service_rate)

    def __repr__(self) -> str:
        rates = f"arrival_rate={self._inflows}, service_rate={self._service}"
        return f"TransientQueue({rates}, backlog={self.backlog})"

    def _path(self, end: float, marks: ArrayLike = ()) -> Path:
        return Path.of(self._inflows, self._service, self.backlog, end or 1.0, marks)

    def _diffusion(self, path: Path) -> Diffusion:
        return Diffusion(path, self._inflows, self._service)

    def fluid_queue(self, times: ArrayLike) -> Floats:
        """The number of jobs present, without its random part (2.7).

        Parameters
        ----------
        times : float or array_like of shape (times,)
            Seconds since time 0.

        Returns
        -------
        ndarray of shape (times,)
            Jobs.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(0.5, backlog=10).fluid_queue([0, 10, 30]).round(3)
        array([10.,  5.,  0.])
        """
        points = non_negative_vector("times", np.atleast_1d(times))
        path = self._path(points.max(), points)
        return np.interp(points, path.times, path.queue)

    def queue_mean(self, times: ArrayLike) -> Floats:
        """The approximate mean number of jobs present: the fluid queue plus its random part.

        The random part (2.8) has a mean of 0, except at the moment when a backlog ends, at critical
        load, and in a backlog that directly follows either.

        It is far too low at a load that is near 1 but not equal to it. At 0.999 and 1.001, with a
        mean size of 1, it gives 0 and 0.2 at time 200, where the true mean is about 15.
        `latencies_by_window` gives simulated `backlogs` at any load.

        Parameters
        ----------
        times : float or array_like of shape (times,)
            Seconds since time 0.

        Returns
        -------
        ndarray of shape (times,)
            Jobs.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(arrival_rate=1, service_rate=1).queue_mean([100, 400]).round(1)
        array([11.3, 22.6])
        """
        return self.fluid_queue(times) + self._queue_moments(times)[0]

    def queue_deviation(self, times: ArrayLike) -> Floats:
        """The approximate standard deviation of the number of jobs present (2.8).

        Parameters
        ----------
        times : float or array_like of shape (times,)
            Seconds since time 0.

        Returns
        -------
        ndarray of shape (times,)
            Jobs. It is 0 while the load is below 1 and there is no backlog.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(0.5, backlog=10).queue_deviation([6, 30]).round(3)
        array([3., 0.])
        """
        return np.sqrt(self._queue_moments(times)[1])

    def queue_tail(self, time: float, jobs: ArrayLike) -> Floats:
        """The approximate probability that more than a given number of jobs are present.

        This is the law of the diffusion limit (2.8). It is normal in an ordinary backlog, and the
        absolute value of a normal at a constant critical load (3.6). Where the load is below 1 and
        there is no backlog it gives 0; use `queue_law` there.

        Parameters
        ----------
        time : float
            Seconds since time 0.
        jobs : float or array_like of shape (levels,)
            The numbers of jobs to exceed.

        Returns
        -------
        ndarray of shape (levels,)
            Probabilities.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(arrival_rate=1, service_rate=1).queue_tail(50, [10, 20]).round(3)
        array([0.317, 0.046])
        """
        levels = non_negative_vector("jobs", np.atleast_1d(jobs))
        path = self._path(require_positive("time", time))
        return self._diffusion(path).queue_tail(path.node(time), levels)

    def effective_load(self, times: ArrayLike) -> Floats:
        """The highest average load over any span of time that ends at each time (2.1).

        This, and not the load of the moment, says whether the queue is underloaded (below 1),
        critical (1) or overloaded (above 1). It stays above 1 after a spike until the backlog has
        drained. The jobs present at time 0 count as arrivals at that time.

        Parameters
        ----------
        times : float or array_like of shape (times,)
            Seconds since time 0. Each must be above 0.

        Returns
        -------
        ndarray of shape (times,)
            Arrivals divided by the jobs that the server could complete in the same span.

        Examples
        --------
        >>> from queuetune.models import Steps
        >>> from queuetune.models.transient import TransientQueue
        >>> spike = TransientQueue(Steps([10, 90], [2.0, 0.5]))
        >>> spike.effective_load([10, 20, 30, 50]).round(3)
        array([2.  , 1.25, 1.  , 0.8 ])
        """
        points = non_negative_vector("times", np.atleast_1d(times))
        require_positive("The earliest time", points.min())
        # The shortest span stands for the load of the moment.
        path = self._path(points.max(), np.r_[points, points * (1 - 1e-7)])
        return np.array([path.effective_load(path.node(time)) for time in points])

    def overload_periods(self, until: float) -> list[tuple[float, float]]:
        """The periods in which the fluid queue is above 0 (4.2).

        Parameters
        ----------
        until : float
            How far to look, in seconds.

        Returns
        -------
        list of (float, float)
            The start and the end of each period in seconds, to within 2e-5 times `until`. A period
            that is still going on ends at `until`.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> [(start, end)] = TransientQueue(0.5, backlog=10).overload_periods(until=60)
        >>> start, round(end, 2)
        (0.0, 20.0)
        """
        path = self._path(require_positive("until", until))
        return [(start, end) for start, end in path.times[path.periods].tolist()]

    def critical_periods(self, until: float) -> list[tuple[float, float]]:
        """The periods in which the load is exactly 1 and the fluid queue is empty.

        Parameters
        ----------
        until : float
            How far to look, in seconds.

        Returns
        -------
        list of (float, float)
            The start and the end of each period in seconds, to within 2e-5 times `until`. A period
            that is still going on ends at `until`.

        Examples
        --------
        >>> from queuetune.models import Steps
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(Steps([10, 20], [0.5, 1.0])).critical_periods(until=35)
        [(10.0, 30.0)]
        """
        path = self._path(require_positive("until", until))
        critical = [each for each in self._diffusion(path).stretches if each.critical]
        return [(float(path.times[each.start]), float(path.times[each.end])) for each in critical]

    def queue_law(self, time: float, counts: ArrayLike) -> Floats:
        """The approximate probability of each number of jobs, while there is no backlog (2.2).

        It is the steady-state law at the load of the moment, corrected for the queue's lag behind
        that load. It needs rates that change smoothly, and little while the queue settles.

        Parameters
        ----------
        time : float
            Seconds since time 0.
        counts : int or array_like of shape (counts,)
            Numbers of jobs.

        Returns
        -------
        ndarray of shape (counts,)
            Probabilities.

        Raises
        ------
        NotCoveredError
            If the load is 1 or more, a backlog remains, the queue has not had time to settle since
            time 0, or the load changes too fast.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(0.5).queue_law(time=100, counts=[0, 1, 2])
        array([0.5  , 0.25 , 0.125])
        """
        jobs = count_vector("counts", counts)
        times = require_positive("time", time) * np.array([1 - 1e-6, 1, 1 + 1e-6])
        service = np.maximum(rate_at(self._service, times), 1e-100)
        before, load, after = np.sum([rate_at(each, times) for each in self._inflows], 0) / service
        if not 0 < load < 1 or self.fluid_queue(time)[0] > 0:
            raise NotCoveredError(
                f"This formula does not apply at time {time:g}: it needs a load between 0 and 1, "
                "and no backlog from an earlier overload. Use queue_mean or queue_tail."
            )
        drift = (after - before) / np.ptp(times) / service[1]
        # The correction to the law's mean, against the law's spread.
        if abs(drift) * (1 + load) / (1 - load) ** 3 > _MOST_LAG * load**0.5:
            raise NotCoveredError(
                f"This formula does not apply at time {time:g}: it needs a load that changes "
                "little while the queue settles. Use latencies_by_window, which simulates."
            )
        settling = 1 / (service[1] * (1 - load**0.5) ** 2)  # the queue's relaxation time
        if time < settling:
            raise NotCoveredError(
                f"This formula does not apply at time {time:g}: at a load of {load:.4g}, the queue "
                f"takes until about time {settling:.3g} to settle. Use latencies_by_window, which "
                "simulates."
            )
        lag = drift * (load / (1 - load) ** 2 - jobs * (jobs + 1) / 2) * load ** (jobs - 1)
        return np.clip((1 - load) * load**jobs + lag, 0, 1)

    def fluid_response(self, sizes: ArrayLike, arrivals: ArrayLike = 0.0) -> Floats:
        """The response time of a virtual job, without its random part (2.14).

        Parameters
        ----------
        sizes : float or array_like of shape (jobs,)
            Each job's size: the seconds that it would take alone.
        arrivals : float or array_like of shape (jobs,), default 0.0
            When each job arrives, in seconds. A single size or arrival is used for every job.

        Returns
        -------
        ndarray of shape (jobs,)
            Seconds from arrival to completion.

        Raises
        ------
        NotCoveredError
            If the job stays too long to follow, as a large one does in a lasting overload.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(1.2, backlog=10).fluid_response([1, 2]).round(2)
        array([12.18, 27.05])
        """
        sizes, arrivals = _jobs(sizes, arrivals)
        return np.maximum(self._followed(sizes, arrivals)[1] - arrivals, sizes)

    def response_mean(self, sizes: ArrayLike, arrivals: ArrayLike = 0.0) -> Floats:
        """The approximate mean response time of a virtual job (4.1).

        It equals `fluid_response` unless the job meets critical load, or a backlog that directly
        follows critical load or another backlog. Then it adds the delay from the queue that chance
        has built up. That delay is a first-order correction: it is good if the queue changes
        little during the job's stay.

        Parameters
        ----------
        sizes : float or array_like of shape (jobs,)
            Each job's size: the seconds that it would take alone.
        arrivals : float or array_like of shape (jobs,), default 0.0
            When each job arrives, in seconds. A single size or arrival is used for every job.

        Returns
        -------
        ndarray of shape (jobs,)
            Seconds from arrival to completion.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> queue = TransientQueue(arrival_rate=1, service_rate=1)
        >>> queue.response_mean(1, arrivals=[100, 400]).round(1)
        array([12.3, 23.6])
        """
        return self._response_moments(sizes, arrivals)[0]

    def response_deviation(self, sizes: ArrayLike, arrivals: ArrayLike = 0.0) -> Floats:
        """The approximate standard deviation of a virtual job's response time (2.15), (4.5).

        For a job that arrives after time 0, it includes the randomness of the backlog that the job
        finds.

        Parameters
        ----------
        sizes : float or array_like of shape (jobs,)
            Each job's size: the seconds that it would take alone.
        arrivals : float or array_like of shape (jobs,), default 0.0
            When each job arrives, in seconds. A single size or arrival is used for every job.

        Returns
        -------
        ndarray of shape (jobs,)
            Seconds.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> TransientQueue(1.2, backlog=10).response_deviation([1, 2]).round(2)
        array([3.14, 9.85])
        """
        return np.sqrt(self._response_moments(sizes, arrivals)[1])

    def point_mass(self, size: float, real: bool = True) -> tuple[float, float]:
        """A job's response time if nobody comes or goes meanwhile, and how likely that is (5.1).

        Parameters
        ----------
        size : float
            The seconds that the job would take alone. It arrives at time 0.
        real : bool, default True
            Whether the job slows the others, as a real one does. If not, it is virtual.

        Returns
        -------
        time : float
            The response time in seconds, which is `size` times 1 plus the backlog.
        probability : float
            The exact probability of that response time.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> time, probability = TransientQueue(0.5, backlog=4).point_mass(0.25)
        >>> time, round(probability, 3)
        (1.25, 0.197)
        """
        atom = (1 + self.backlog) * require_positive("size", size)
        path = self._path(atom)
        share = self.backlog / (1 + self.backlog) if real else min(self.backlog, 1)
        return atom, math.exp(-path.arrivals.sum() - share * path.services.sum())

    def response_law(self, size: float, real: bool = True) -> ResponseLaw:
        """The approximate distribution of the response time of a job at time 0 (5.2).

        At critical load the limit is skewed towards long times. The normal part of this law then
        has the limit's mean and standard deviation, but not its shape.

        Parameters
        ----------
        size : float
            The seconds that the job would take alone.
        real : bool, default True
            Whether the point mass is that of a real job. The normal part is always a virtual job's.

        Returns
        -------
        ResponseLaw
            A point mass and a normal distribution.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> law = TransientQueue(0.5, backlog=4).response_law(0.25)
        >>> round(law.mean, 2), round(law.mass, 3)
        (1.18, 0.197)
        """
        atom, mass = self.point_mass(size, real)
        (mean,), (variance,) = self._response_moments(size, 0.0)
        return ResponseLaw(float(mean), math.sqrt(variance), atom, mass)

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
        """Simulate the response times of a real or a virtual job.

        Each job is followed in its own copy of the queue, so the jobs do not meet each other.

        Parameters
        ----------
        sizes : float or array_like of shape (jobs,)
            Each job's size: the seconds that it would take alone.
        arrivals : float or array_like of shape (jobs,), default 0.0
            When each job arrives, in seconds. A single size or arrival is used for every job.
        real : bool, default True
            Whether the job slows the others, as a real one does. If not, it is virtual.
        runs : int, default 10000
            The number of independent runs.
        acceleration : int, default 1
            Multiplies the rates and the backlog, and splits the job into as many parts (2.13). As
            it grows, a virtual job's time nears `fluid_response`, and its standard deviation nears
            `response_deviation` divided by the square root of `acceleration`.
        seed : int, default 0
            The same seed gives the same times.

        Returns
        -------
        ndarray of shape (runs, jobs)
            Seconds from arrival to completion.

        Raises
        ------
        NotCoveredError
            If the job stays too long to follow in this many runs.

        Examples
        --------
        >>> from queuetune.models.transient import TransientQueue
        >>> times = TransientQueue(1.2, backlog=10).simulate([1, 2], runs=2000)
        >>> times.shape, round(times[:, 0].mean())
        ((2000, 2), 13)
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

    def _queue_moments(self, times: ArrayLike) -> Floats:
        """The mean and the variance of the queue's random part, of shape (2, times)."""
        points = non_negative_vector("times", np.atleast_1d(times))
        path = self._path(points.max(), points)
        diffusion = self._diffusion(path)
        return np.transpose([diffusion.queue_moments(path.node(time)) for time in points])

    def _response_moments(self, sizes: ArrayLike, arrivals: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and the variance of each job's response time."""
        sizes, arrivals = _jobs(sizes, arrivals)
        path, departures = self._followed(sizes, arrivals)
        diffusion = self._diffusion(path)
        stays = zip(map(path.node, arrivals), map(path.node, departures), strict=True)
        delays, variances = np.transpose([diffusion.response_moments(*stay) for stay in stays])
        return np.maximum(departures - arrivals, sizes) + delays, variances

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
