"""The approximations for many clients who just about fill the server.

An asymptotic formula is tested by the rate at which its error falls: a wrong coefficient in the
second term would leave an error that falls no faster than that of the first.
"""

from functools import cache

import numpy as np
import pytest
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu
from systems import CASE_A, assert_sample_agrees

from queuetune.models import (
    ClosedLoop,
    Erlang,
    Exponential,
    InputError,
    NotCoveredError,
    Workload,
    evaluate,
    limits,
    sample_trace,
)

WEIGHTS = np.array([3, 1])


def closed(clients, load, sizes=(1, 0.5), shares=(0.4, 0.6)):
    """Each class has so many clients, and brings its share of the load if they never wait."""
    return Workload(
        ClosedLoop(name, clients, Exponential(size), think=clients * size / (load * share))
        for name, size, share in zip("ABC", sizes, shares, strict=False)
    )


@cache
def solved(clients, slack):
    """A workload of load 1 - slack / sqrt(clients), with the states and the law of its chain."""
    work = closed(clients, 1 - slack / clients**0.5)
    # Longer queues are over 6 deviations of the Gaussian from its centre.
    shape = (np.array([3, 9]) * clients**0.5).astype(int)
    states, moves = np.indices(shape).reshape(2, -1).T, []
    for k, (loop, stride) in enumerate(zip(work.loops, (shape[1], 1), strict=True)):
        up, down = np.flatnonzero(states[:, k] < shape[k] - 1), np.flatnonzero(states[:, k])
        shares = WEIGHTS[k] * states[down, k] / (states[down] @ WEIGHTS)
        moves += [((clients - states[up, k]) / loop.think, up, up + stride)]
        moves += [(shares / loop.size.mean, down, down - stride)]
    rates, *positions = map(np.concatenate, zip(*moves, strict=True))
    flows = coo_array((rates, positions)).tocsr()
    balance = (flows - diags_array(flows.sum(axis=1))).T.tocsc()
    factors = splu(balance[1:, 1:], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    law = np.r_[1, factors.solve(-balance[1:, [0]].toarray().ravel())]
    return work, states, law / law.sum()


@pytest.mark.parametrize("slack", [1, -0.5])
def test_the_second_term_is_the_limit_of_what_the_first_leaves_out(slack):
    left_out = []
    for clients in (100, 400, 1600):
        work, states, law = solved(clients, slack)
        left_out.append(law @ states - limits.closed_two_term_means(work, WEIGHTS).jobs)
    # What is left is a series in 1 / sqrt(clients). Richardson's rule removes its first two terms,
    # and leaves the constant, which must be 0, and the third: 1e-4 times a coefficient near 10.
    constant = np.array([1, -6, 8]) @ left_out / 3
    second_term = limits.closed_two_term_means(work, WEIGHTS).jobs
    second_term = second_term - limits.closed_gaussian_law(work, WEIGHTS).means
    assert abs(constant).max() < 0.003 < abs(second_term).min() / 50


def test_equal_weights_near_mean_value_analysis_at_the_right_rate():
    """Classes that differ only in name are one class, whose means have an exact recursion."""

    def error(clients):
        work = closed(clients, 1 - 1 / clients**0.5, [2] * 3, [1 / 3] * 3)
        jobs = response = 0.0
        for count in range(1, 3 * clients + 1):
            response = 2 * (1 + jobs)
            jobs = count * response / (response + work.loops[0].think)
        return limits.closed_two_term_means(work).response_times / response - 1

    assert error(10_000) / error(40_000) == pytest.approx([4] * 3, rel=0.05)


def test_the_means_agree_with_the_simulators_clients():
    """With 300 clients the two terms are within the noise, and the first alone is not."""
    work, weights = closed(100, 1.1, [1, 0.5, 2], [0.3, 0.4, 0.3]), [3, 1, 2]
    sample = evaluate(work, "dps", weights, model="simulation", jobs=300_000)
    assert_sample_agrees(sample, limits.closed_two_term_means(work, weights).response_times)
    jobs, pauses = limits.closed_gaussian_law(work, weights).means, [c.think for c in work.loops]
    with pytest.raises(AssertionError):
        assert_sample_agrees(sample, jobs * pauses / (100 - jobs))


def test_the_gaussian_law_nears_that_of_the_chain():
    def errors(clients):
        work, states, law = solved(clients, -0.5)
        gaussian = limits.closed_gaussian_law(work, WEIGHTS)
        away = states - np.outer(states @ work.mean_sizes, gaussian.direction)
        scatter = law @ away[:, 0] ** 2 / (law @ states @ work.mean_sizes)
        return np.r_[
            gaussian.means / (law @ states) - 1,
            (gaussian.covariance / np.cov(states.T, aweights=law, ddof=0) - 1)[1, 1],
            gaussian.scatter[0, 0] / scatter - 1,
            np.abs(gaussian.density(states) - law).sum() ** 2,
        ]

    # Each falls like 1 / sqrt(clients), up to a next term of about 1 / sqrt(400) times a few.
    assert errors(400) / errors(1600) == pytest.approx([2] * 5, rel=0.2)


@pytest.mark.parametrize("classes", [1, 2, 3])
def test_the_gaussian_density_has_the_stated_moments(classes):
    sizes, shares = [1, 0.5, 2][:classes], [1 / classes] * classes
    law = limits.closed_gaussian_law(closed(10_000, 1.1, sizes, shares), [3, 1, 2][:classes])
    # A grid along the axes of the covariance, out to 8 deviations.
    axes, step = np.linalg.cholesky(law.covariance), 0.5
    grid = (np.indices([33] * classes).reshape(classes, -1).T - 16) * step
    states = law.means + grid @ axes.T
    states = states[(states >= 0).all(axis=1)]
    chances = law.density(states) * np.linalg.det(axes * step)
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    assert chances @ states == pytest.approx(law.means, rel=1e-6)
    covariance = np.atleast_2d(np.cov(states.T, aweights=chances, ddof=0))
    assert covariance == pytest.approx(law.covariance, rel=1e-4)
    assert law.density([0] * classes) == 0
    with pytest.raises(InputError, match=f"rows of {classes} numbers"):
        law.density([1] * 4)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    plain, scaled = closed(100, 0.9), closed(100, 0.9, [unit, unit / 2])
    means = [limits.closed_two_term_means(each, WEIGHTS) for each in (plain, scaled)]
    assert means[1].response_times == pytest.approx(means[0].response_times * unit, rel=1e-10)
    laws = [limits.closed_gaussian_law(each, WEIGHTS) for each in (plain, scaled)]
    assert laws[1].density([2, 7]) == pytest.approx(laws[0].density([2, 7]), rel=1e-10)


@pytest.mark.parametrize("formula", [limits.closed_two_term_means, limits.closed_gaussian_law])
@pytest.mark.parametrize(
    ("work", "message"),
    [
        (CASE_A, "every class to be a ClosedLoop"),
        (sample_trace(CASE_A, 100), "every class to be a ClosedLoop"),
        (Workload([ClosedLoop("A", 9, Exponential(1))]), "think time above 0.*'A'"),
        (Workload([ClosedLoop("A", 9, Erlang(1, 2), 9)]), "exponential sizes"),
        (closed(100, 1, [1, 1e-9]), "too many digits"),
        (closed(100, 30, [1, 0.05], [0.1, 0.9]), "impossible mean.*load of 30"),
    ],
)
def test_what_is_not_covered_is_named(formula, work, message):
    with pytest.raises(NotCoveredError, match=message):
        formula(work)
