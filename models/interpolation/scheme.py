"""The method itself, for any queue whose behaviour in light and in heavy traffic is known."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import (
    InputError,
    OverloadError,
    ToleranceError,
    require_between,
    require_integer,
    require_one_of,
    require_positive,
)
from ..support.arrays import Floats, frozen_floats, non_negative_vector

# Where to read each kind of function of X, to get the same function of `factor` times X.
_SCALINGS: dict[str, Callable[[Floats, float], Floats]] = {
    "generating_function": lambda z, factor: z**factor,
    "transform": lambda u, factor: u * factor,
    "tail": lambda time, factor: time / factor,
}
# Derivatives in the load come from a polynomial through these loads, close enough to 0 for it to
# fit to about 1e-10, and far enough apart not to magnify rounding errors beyond that.
_SMALL_LOADS = 0.01 * (1 - np.cos(np.linspace(0, np.pi, 7)))
_MOST_ORDER = 3


def light_traffic_derivatives(
    given_arrivals: Callable[[tuple[float, ...]], float],
    span: tuple[float, float],
    order: int = 2,
    breaks: Sequence[float] = (),
) -> Floats:
    """The derivatives of any measure of a queue at an arrival rate of 0 (Proposition 4.1).

    The measure is taken at time 0, or for a job that arrives then. You give its mean when exactly
    0, 1 or 2 other jobs ever arrive, at known times. The derivatives are integrals over those
    times, which are found numerically. They hold for Poisson arrivals.

    Parameters
    ----------
    given_arrivals : callable
        Takes a tuple of up to `order` arrival times in seconds, earliest first, and returns the
        measure's mean over everything else that is random, such as those jobs' classes and sizes.
    span : tuple of float
        The earliest and the latest time, in seconds, at which an arrival can affect the measure.
        Earlier times are negative. For exponential sizes, 30 mean sizes is far enough. Do not make
        it thousands of times too wide, or the integration may step over the part that matters.
    order : int
        The highest derivative to find: 0, 1 or 2.
    breaks : sequence of float
        Arrival times other than 0 at which the measure jumps, as it does for fixed sizes. A jump
        that is not listed can cost accuracy without notice.

    Returns
    -------
    ndarray, shape (order + 1,)
        The value at a rate of 0, and then each derivative in the rate. The m-th is in the
        measure's unit times seconds to the power m.

    Raises
    ------
    ToleranceError
        If an integral does not settle to about six digits.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    With a server for every job, and exponential sizes of mean 2 seconds, the probability that the
    system is empty is exp(-2 rate).

    >>> import math
    >>> from queuetune.models import interpolation
    >>> def all_gone(times):
    ...     return math.prod(1 - math.exp(time / 2) for time in times)
    >>> interpolation.light_traffic_derivatives(all_gone, span=(-60, 0)).round(5)
    array([ 1., -2.,  4.])
    """
    from scipy.integrate import quad

    require_integer("order", order, least=0, most=2)
    ends = frozen_floats("span", span)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise InputError(f"span is {span}; give two finite times in order, such as (-30, 0).")
    start, end = ends.tolist()
    cuts = np.append(frozen_floats("breaks", breaks), 0).tolist()

    def measure(*times: float) -> float:
        value = float(given_arrivals(times))
        if not math.isfinite(value):
            raise InputError(f"given_arrivals({times}) is {value}; it must be a finite number.")
        return value

    def integral(effect: Callable[[float], float], low: float, allowance: float) -> float:
        inside = [each for each in cuts if low < each < end]
        value, error, *_ = quad(
            effect, low, end, full_output=1, epsabs=allowance, epsrel=1e-8, limit=200, points=inside
        )
        if error > max(1e-6 * abs(value), 100 * allowance):
            raise ToleranceError(
                "An integral over the arrival times did not settle. Make sure that given_arrivals "
                "draws no random numbers, and list the times at which it jumps in breaks."
            )
        return value

    alone, with_one = measure(), cache(measure)
    if order == 0:
        return np.array([alone])
    # An integral may be 0, so its error is also judged against the size of the measure.
    typical = max(abs(alone), *(abs(with_one(time)) for time in np.linspace(start, end, 101)))
    allowance = 1e-12 * typical * (end - start)
    first = integral(lambda time: with_one(time) - alone, start, allowance)
    if order == 1:
        return np.array([alone, first])

    def with_any_later(earlier: float) -> float:
        def joint_effect(later: float) -> float:
            return measure(earlier, later) - with_one(earlier) - with_one(later) + alone

        return integral(joint_effect, earlier, allowance)

    # Either of the two jobs may be the earlier one.
    second = 2 * integral(with_any_later, start, allowance * (end - start))
    return np.array([alone, first, second])


def interpolate(
    light: Callable[[Any], ArrayLike],
    heavy: Callable[[Any], ArrayLike],
    kind: str,
    point: ArrayLike,
    rate: float,
    mean_size: float,
) -> Floats | float:
    """Approximate a queue at any load from its light and heavy traffic (Proposition 4.2).

    Queues and waits grow like 1 / (1 - load), so the method multiplies them by 1 - load. It takes
    the polynomial in the arrival rate that has the right derivatives at a rate of 0 and the right
    limit at a load of 1, and then undoes the scaling. The result need not belong to a true
    distribution, and is not cut off at 0 or 1.

    Parameters
    ----------
    light : callable
        Takes a point, and returns the function's value at a rate of 0 and then up to three
        derivatives in the total arrival rate, as `light_traffic_derivatives` does. Each may be an
        array, such as one entry for each class. All but the last must be smooth in the point.
    heavy : callable
        Takes a point, and returns the limit, as the load nears 1, of the same function of
        (1 - load) X. It has the shape of one derivative, or any shape if those are numbers.
    kind : str
        Which function of the queue or the wait X is meant: `"generating_function"` for E[z^X],
        `"transform"` for E[exp(-u X)], or `"tail"` for P(X > t).
    point : float or array_like
        The z from 0 to 1, the u per second, or the t in seconds. `light` and `heavy` get points of
        the same shape, so a joint generating function takes one z for each class.
    rate : float
        The total arrival rate, in jobs per second.
    mean_size : float
        The mean size of all jobs, in seconds. The load is `rate` times `mean_size`.

    Returns
    -------
    float or ndarray
        The approximation at `point`, in the shape that `heavy` returns.

    Raises
    ------
    OverloadError
        If the load is 1 or more.

    References
    ----------
    Izagirre, Ayesta and Verloop, "Interpolation approximations for the steady-state distribution in
    multi-class resource-sharing systems".

    Examples
    --------
    The probability of waiting over 5 seconds, first come first served, with exponential sizes of
    mean 1 second at a load of 0.7. The exact value is 0.7 exp(-1.5), or 0.156.

    >>> import math
    >>> from queuetune.models import interpolation
    >>> def light(time):
    ...     return [0, math.exp(-time)]
    >>> def heavy(time):
    ...     return math.exp(-time)
    >>> round(interpolation.interpolate(light, heavy, "tail", 5, rate=0.7, mean_size=1), 3)
    0.156
    """
    require_one_of("kind", kind, _SCALINGS)
    load = require_between("rate", rate, 0, math.inf) * require_positive("mean_size", mean_size)
    if load >= 1:
        raise OverloadError(f"The load, rate times mean_size, is {load:g}; it must be below 1.")
    points = frozen_floats("point", point)
    non_negative_vector("point", points.ravel())
    if kind == "generating_function":
        require_between("point", points.max(), 0, 1)

    scaling = _SCALINGS[kind]
    scaled = scaling(points, 1 / (1 - load))
    coefficients = _coefficients(lambda small: light(scaling(scaled, 1 - small)), mean_size)
    limit, degree = frozen_floats("What heavy returns", heavy(scaled)), len(coefficients)
    if coefficients.ndim > 1 and limit.shape != coefficients.shape[1:]:
        raise InputError(
            f"heavy returns shape {limit.shape}, and each of light's derivatives has shape "
            f"{coefficients.shape[1:]}; make them the same."
        )
    value = load**degree * limit
    for power, coefficient in enumerate(coefficients):
        value = value + (load**power - load**degree) * coefficient
    return float(value) if np.ndim(value) == 0 else value


def _coefficients(derivatives_at: Callable[[float], Any], mean_size: float) -> Floats:
    """The Taylor coefficients in the load of the scaled function: the paper's h_i / E[B]^i.

    The scaling moves the point as the load rises, so each derivative adds to the coefficients of
    higher powers too. `derivatives_at(load)` gives the derivatives at the point so moved.
    """
    table = frozen_floats("What light returns", [derivatives_at(each) for each in _SMALL_LOADS])
    if table.ndim < 2 or not 1 <= table.shape[1] <= _MOST_ORDER + 1:
        raise InputError(
            f"light must return a list: the value at a rate of 0, and up to {_MOST_ORDER} "
            "derivatives."
        )
    count, shape = table.shape[1], table.shape[2:]
    coefficients = np.zeros((count, math.prod(shape)))
    for order in range(count):
        terms = table[:, order].reshape(_SMALL_LOADS.size, -1)
        terms = terms / (math.factorial(order) * mean_size**order)
        series = np.polynomial.polynomial.polyfit(
            _SMALL_LOADS, terms - terms[0], _SMALL_LOADS.size - 1
        )
        coefficients[order] += terms[0]
        coefficients[order + 1 :] += series[1 : count - order]
    return coefficients.reshape(count, *shape)
