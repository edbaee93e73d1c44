"""The general method of the interpolation paper, and the light and heavy traffic that it joins."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from systems import CASE_A, CASE_B, SCENARIO_1, poisson

from queuetune.models import (
    Deterministic,
    InputError,
    Lognormal,
    MarkovChain,
    OverloadError,
    ToleranceError,
    dps,
    interpolation,
)

GENERAL = poisson([0.3, 0.2], [Deterministic(1), Lognormal(2, 3)])
WEIGHTS = [4, 1]


def at_load(workload, load):
    """The same sizes and shares of the arrivals."""
    sizes = [each.size for each in workload.classes]
    return poisson(workload.rates * load / workload.loads.sum(), sizes)


def interpolated(light, heavy, kind, point):
    rate = GENERAL.rates.sum()
    return interpolation.interpolate(light, heavy, kind, point, rate, GENERAL.loads.sum() / rate)


@pytest.mark.parametrize("size", [1e-6, 2])
def test_derivatives_of_the_mean_wait_are_those_of_pollaczek_and_khinchine(size):
    def wait(arrivals):
        free = -math.inf
        for time in arrivals:
            if time < 0:
                free = max(free, time) + size
        return max(free, 0)

    found = interpolation.light_traffic_derivatives(wait, (-3 * size, size), breaks=[-size])
    # The wait is rate size^2 / (2 (1 - rate size)).
    assert found == pytest.approx([0, size**2 / 2, size**3], rel=1e-6, abs=0)


def test_derivatives_of_two_jobs_that_share_give_lemma_6_3():
    """One class with exponential sizes of mean 1, whose generating function is known too."""
    z = 0.4

    def generating_function(arrivals):
        if not arrivals:
            return 1
        since = -arrivals[-1]
        one = math.exp(-since)
        # Two jobs leave after two exponential times, so the last may still be there.
        pair = math.exp(arrivals[0] - arrivals[-1]) if len(arrivals) == 2 else 0
        return 1 + one * (z - 1) + pair * one * (z * z - z + since * (z - 1))

    found = interpolation.light_traffic_derivatives(generating_function, (-30, 0))
    assert found == pytest.approx([1, z - 1, 2 * z * (z - 1)], rel=1e-7)
    lemma = interpolation.light_traffic_generating_function(poisson([0.5], [1]), "dps", None, [z])
    assert lemma == pytest.approx(found, rel=1e-7)
    assert interpolation.light_traffic_derivatives(generating_function, (-30, 0), 0) == [1]


@pytest.mark.parametrize(("k", "time"), [(0, 0.2), (0, 0.9), (1, 0.2), (1, 1.7)])
def test_derivatives_of_a_job_that_meets_one_other_give_lemma_6_5(k, time):
    size, others, shares = 1.5, np.array([1.0, 3.0]), np.array([0.75, 0.25])
    paces = np.array(WEIGHTS) / WEIGHTS[k]

    def tail(arrivals):
        if not arrivals:
            return 0
        # The wait is the work that the other job gets while both are there.
        own_left, other_left = size - max(arrivals[0], 0), others + min(arrivals[0], 0)
        return shares @ (np.minimum(other_left, own_left * paces) > time)

    breaks = np.r_[time - others, size - time / paces]
    truth = interpolation.light_traffic_derivatives(tail, (-3, size), 1, breaks)
    workload = poisson(shares / 10, list(map(Deterministic, others)))
    found = interpolation.light_traffic_waiting_tail(workload, WEIGHTS, time, size)
    assert found[:, k] == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("policy", ["dps", "dros"])
def test_the_light_generating_function_is_the_taylor_series_of_the_chain(policy):
    z = [0.5, 0.8]
    terms = interpolation.light_traffic_generating_function(CASE_A, policy, WEIGHTS, z) / [1, 1, 2]

    def error(load):
        workload = at_load(CASE_A, load)
        law = MarkovChain(tolerance=1e-12).queue_lengths(workload, policy, WEIGHTS)
        truth = law.probabilities @ np.prod(z**law.states, axis=1)
        return np.polynomial.polynomial.polyval(workload.rates.sum(), terms) - truth

    assert np.log2(error(0.004) / error(0.002)) == pytest.approx(3, abs=0.05)


def test_the_light_transform_is_the_slope_of_the_exact_one():
    light = at_load(GENERAL, 1e-5)
    exact = interpolation.exact_dros_waiting_transform(light, WEIGHTS, 0.3)[:, 0]
    value, slope = interpolation.light_traffic_waiting_transform(GENERAL, 0.3)
    # The next term is of the order of the load.
    assert (exact - value) / light.rates.sum() == pytest.approx([slope] * 2, rel=1e-4)


def test_the_heavy_limits_of_dros_are_those_of_the_exact_transforms():
    idle, z = 1e-4, np.array([0.5, 0.8])
    heavy = at_load(GENERAL, 1 - idle)
    # The errors are of the order of 1 - load.
    limit = interpolation.heavy_traffic_generating_function(GENERAL, "dros", WEIGHTS, z)
    exact = interpolation.exact_dros_generating_function(heavy, WEIGHTS, z**idle)
    assert exact == pytest.approx(limit, abs=3 * idle)
    limits = interpolation.heavy_traffic_waiting_transform(GENERAL, WEIGHTS, 0.3)
    exact = interpolation.exact_dros_waiting_transform(heavy, WEIGHTS, 0.3 * idle)[:, 0]
    assert exact == pytest.approx(limits, abs=3 * idle)


def test_the_heavy_limits_of_dps_have_the_exact_moments():
    idle, direction, steps = 1e-5, np.array([1, 0.3]), np.arange(6) * 1e-3
    heavy = at_load(CASE_B, 1 - idle)
    limit = partial(interpolation.heavy_traffic_generating_function, CASE_B, "dps", WEIGHTS)
    values = [limit(np.exp(-step * direction)) for step in steps]
    _, first, second, *_ = np.polynomial.polynomial.polyfit(steps, values, 5)
    means, products = (
        heavy.rates * dps.means(heavy, WEIGHTS).values,
        dps.queue_second_moments(heavy, WEIGHTS),
    )
    # The errors are of the order of 1 - load.
    assert -first == pytest.approx(idle * means @ direction, rel=10 * idle)
    assert 2 * second == pytest.approx(idle**2 * direction @ products @ direction, rel=10 * idle)
    waits = idle * (dps.means_given_size(heavy, WEIGHTS, 2).values[:, 0] - 2)
    tails = interpolation.heavy_traffic_waiting_tail(CASE_B, WEIGHTS, 0.5, 2)
    assert tails == pytest.approx(np.exp(-0.5 / waits), abs=10 * idle)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_interpolating_a_polynomial_gives_it_back(count):
    """If the scaled transform is a polynomial in the load, the method is exact."""
    size, load, u = 2.0, 0.6, 0.7
    series = np.polynomial.Polynomial

    # The transform is the sum of load^i (i + u / (1 - load))^2, for i up to count.
    def light(point):
        scaled = point * series(np.ones(count))
        total = sum(series.basis(i) * (i + scaled) ** 2 for i in range(count + 1))
        return [total.deriv(m)(0) * size**m for m in range(count)]

    def heavy(point):
        return sum((i + point) ** 2 for i in range(count + 1))

    truth = sum(load**i * (i + u / (1 - load)) ** 2 for i in range(count + 1))
    found = interpolation.interpolate(light, heavy, "transform", u, load / size, size)
    assert found == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("policy", ["dps", "dros"])
@pytest.mark.parametrize("z", [[0.5, 0.8], [0, 1], [0.99, 0.01]])
def test_the_scheme_gives_the_closed_generating_functions(policy, z):
    question = (SCENARIO_1, policy, WEIGHTS)
    light = partial(interpolation.light_traffic_generating_function, *question)
    heavy = partial(interpolation.heavy_traffic_generating_function, *question)
    found = interpolation.interpolate(
        light, heavy, "generating_function", z, SCENARIO_1.rates.sum(), 22 / 3
    )
    assert found == pytest.approx(interpolation.generating_function(*question, z), abs=1e-9)


def test_the_scheme_gives_the_closed_forms_of_the_waits():
    light = partial(interpolation.light_traffic_waiting_transform, GENERAL)
    heavy = partial(interpolation.heavy_traffic_waiting_transform, GENERAL, WEIGHTS)
    closed = interpolation.waiting_transform(GENERAL, WEIGHTS, 0.2)[:, 0]
    assert interpolated(light, heavy, "transform", 0.2) == pytest.approx(closed, abs=1e-12)
    light = partial(interpolation.light_traffic_waiting_tail, GENERAL, WEIGHTS, size=1.5)
    heavy = partial(interpolation.heavy_traffic_waiting_tail, GENERAL, WEIGHTS, size=1.5)
    closed = interpolation.waiting_tail(GENERAL, "dps", WEIGHTS, 1, 1.5)[:, 0]
    assert interpolated(light, heavy, "tail", 1) == pytest.approx(closed, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"kind": "tails"}, InputError, "Did you mean 'tail'"),
        ({"rate": 1}, OverloadError, "below 1"),
        ({"point": -1}, InputError, "0 or more"),
        ({"kind": "generating_function", "point": [1, 2]}, InputError, "from 0 to 1"),
        ({"light": lambda _: 1}, InputError, "must return a list"),
        ({"light": lambda _: [[0, 0], [1, 1]]}, InputError, "make them the same"),
    ],
)
def test_bad_input_to_the_scheme_is_named(change, error, words):
    usual = {"light": lambda _: [0, 1], "heavy": lambda _: 1, "kind": "tail", "point": 1}
    with pytest.raises(error, match=words):
        interpolation.interpolate(**usual | {"rate": 0.5, "mean_size": 1} | change)


def test_bad_input_to_the_derivatives_is_named():
    derivatives, noise = interpolation.light_traffic_derivatives, itertools.cycle([0, 1, 0.3, 0.9])
    with pytest.raises(InputError, match="two finite times"):
        derivatives(len, (-math.inf, 0))
    with pytest.raises(InputError, match="from 0 to 2"):
        derivatives(len, (-1, 0), 3)
    with pytest.raises(InputError, match="finite number"):
        derivatives(lambda _: math.nan, (-1, 0))
    with pytest.raises(ToleranceError, match="random numbers"):
        derivatives(lambda _: next(noise), (-1, 0), 1)
