"""The exact transforms and moments of DROS: Theorems 5.1 and 5.2 of the interpolation paper."""

import numpy as np
import pytest
from scipy.integrate import quad
from systems import CASE_A, assert_mean_agrees, poisson

from queuetune.models import (
    Deterministic,
    Empirical,
    Erlang,
    ErlangMixture,
    Exponential,
    Gamma,
    Hyperexponential,
    InputError,
    Lognormal,
    MarkovChain,
    NotCoveredError,
    OverloadError,
    Pareto,
    interpolation,
    response_times,
    sample_trace,
)
from queuetune.models.interpolation.third_moments import third_moment

GENERAL = poisson([0.3, 0.15], [Deterministic(1), Gamma(2, 1.5)])
SOLVED_TO = 1e-8


class OwnSize:
    """A distribution that the package does not know."""

    def __init__(self, size):
        self.mean, self.excess = size.mean, size.excess


def test_the_queue_agrees_with_the_chain():
    workload, weights, z = poisson([0.1, 0.2, 0.04], [1, 0.5, 2]), [1, 6, 2.5], [0.5, 0.9, 0]
    law = MarkovChain(tolerance=1e-11).queue_lengths(workload, "dros", weights)
    found = interpolation.exact_dros_generating_function(workload, weights, z)
    assert found == pytest.approx(law.probabilities @ np.prod(z**law.states, axis=1), abs=SOLVED_TO)
    means, products = interpolation.exact_dros_queue_moments(workload, weights)
    assert means == pytest.approx(law.means, rel=1e-7)
    assert products == pytest.approx(law.states.T * law.probabilities @ law.states, rel=1e-6)


def test_the_waits_agree_with_the_chain():
    times, widths = np.polynomial.legendre.leggauss(120)
    times, widths = 100 * (times + 1), 100 * widths
    tails = MarkovChain(tolerance=1e-12).waiting_tail(CASE_A, "dros", [3, 1], times) * widths
    points = np.array([0, 0.1, 2])
    truth = 1 - points * (tails @ np.exp(-np.outer(times, points)))
    found = interpolation.exact_dros_waiting_transform(CASE_A, [3, 1], points)
    assert found == pytest.approx(truth, abs=SOLVED_TO)
    means, squares = interpolation.exact_dros_waiting_moments(CASE_A, [3, 1])
    assert means == pytest.approx(tails.sum(axis=1), rel=1e-6)
    assert squares == pytest.approx(tails @ (2 * times), rel=1e-5)


@pytest.mark.parametrize(("load", "weight"), [(1e-6, 5), (0.6, 1e15), (0.99, 5)])
def test_the_total_of_equal_sizes_obeys_pollaczek_and_khinchine(load, weight):
    workload = poisson([load / 4, 3 * load / 4], [Deterministic(1)] * 2)
    z = 1 - (1 - load) / 2
    transform = np.exp(-load * (1 - z))
    found = interpolation.exact_dros_generating_function(workload, [weight, 1], [z, z])
    assert found == pytest.approx((1 - load) * (1 - z) * transform / (transform - z), abs=SOLVED_TO)


def test_equal_weights_give_the_moments_of_random_order():
    """Takács: the mean square is that of first come first served, times 2 / (2 - load)."""
    load, mean = 0.6, (0.3 + 0.15 * 10) / (2 * 0.4)
    in_order = 2 * mean**2 + (0.3 + 0.15 * 80) / (3 * 0.4)
    means, squares = interpolation.exact_dros_waiting_moments(GENERAL)
    assert means == pytest.approx([mean] * 2)
    assert squares == pytest.approx([in_order * 2 / (2 - load)] * 2)


def test_general_sizes_agree_with_simulation():
    weights, z, u = [5, 1], np.array([0.6, 0.9]), 0.1
    trace = sample_trace(GENERAL, 600_000)
    ends = trace.arrivals + response_times(trace, "dros", weights)
    starts = ends - trace.sizes

    def counts(times, leaving):
        """The jobs of each class that came before these times, and left after them."""
        return np.transpose(
            [
                np.searchsorted(trace.arrivals[mine], times)
                - np.searchsorted(np.sort(leaving[mine]), times)
                for mine in (trace.classes == 0, trace.classes == 1)
            ]
        )

    found = counts(trace.arrivals, ends)
    truth = interpolation.exact_dros_generating_function(GENERAL, weights, z)
    assert_mean_agrees(np.prod(z**found, axis=1), truth, 0.01)
    products = interpolation.exact_dros_queue_moments(GENERAL, weights).products
    for j, k in ((0, 0), (0, 1), (1, 1)):
        assert_mean_agrees(found[:, j] * found[:, k], products[j, k], 0.1)

    waits, left_behind = starts - trace.arrivals, counts(starts + 1e-7, starts)
    joint = interpolation.exact_dros_waiting_transform(GENERAL, weights, u, z)[:, 0]
    _, squares = interpolation.exact_dros_waiting_moments(GENERAL, weights)
    for k in (0, 1):
        mine = trace.classes == k
        terms = np.exp(-u * waits[mine]) * np.prod(z ** left_behind[mine], axis=1)
        assert_mean_agrees(terms, joint[k], 0.01)
        assert_mean_agrees(waits[mine] ** 2, squares[k], 0.1)


def test_at_a_point_of_0_the_joint_transform_counts_the_jobs_left_waiting():
    """A departure leaves those and the arrivals during a service, and as many as arrivals find."""
    single, z = poisson([0.3], [Deterministic(2)]), 0.6
    waiting = interpolation.exact_dros_waiting_transform(single, None, [0, 1e-11], [z])[0]
    present = interpolation.exact_dros_generating_function(single, None, [z])
    assert waiting * np.exp(-0.6 * (1 - z)) == pytest.approx([present] * 2, abs=SOLVED_TO)


@pytest.mark.parametrize(
    "size",
    [
        Deterministic(2),
        Exponential(2),
        Gamma(2, 3),
        Erlang(2, 3),
        Lognormal(2, 0.5),
        Pareto(2, 4.5),
        Hyperexponential([0.3, 0.7], [5, 0]),
        ErlangMixture([0.4, 0.6], [1, 3], [2, 3]),
        Empirical([0, 1, 2, 2]),
    ],
    ids=lambda size: type(size).__name__,
)
def test_third_moments(size):
    pieces = ((0, 1), (1, 2), (2, np.inf))
    truth = sum(quad(lambda x: 3 * x**2 * size.survival(x), *piece)[0] for piece in pieces)
    assert third_moment(size) == pytest.approx(truth, rel=1e-7)
    assert third_moment(OwnSize(size)) == pytest.approx(truth, rel=2e-6)


def test_broken_assumptions_are_named():
    assert third_moment(OwnSize(Pareto(1, 3))) == np.inf
    with pytest.raises(NotCoveredError, match="third moment.*'B'"):
        interpolation.exact_dros_queue_moments(poisson([0.2, 0.2], [1, Pareto(1, 3)]))
    with pytest.raises(NotCoveredError, match="120 classes"):
        interpolation.exact_dros_waiting_moments(poisson([1e-3] * 121, [1] * 121))
    with pytest.raises(OverloadError):
        interpolation.exact_dros_waiting_transform(poisson([1], [1]), None, 1)
    with pytest.raises(InputError, match="from 0 to 1"):
        interpolation.exact_dros_generating_function(CASE_A, None, [1, 2])
