"""Means under DPS.

The long check values come from a truncated Markov chain, with a tagged job for means given a size,
and from the linear system of Fayolle, Mitrani and Iasnogorodski, "Sharing a processor among many
job classes". They were computed apart from this package.
"""

import numpy as np
import pytest
from systems import (
    CASE_A,
    CASE_B,
    assert_mean_agrees,
    assert_sample_agrees,
    poisson,
)

from queuetune.models import (
    Deterministic,
    Empirical,
    Erlang,
    Gamma,
    Hyperexponential,
    Lognormal,
    MarkovChain,
    NotCoveredError,
    OverloadError,
    Pareto,
    PhaseType,
    Trace,
    dps,
    evaluate,
    limits,
    response_times,
    sample_trace,
)
from queuetune.models.dps import general

CYCLIC = PhaseType([0.5, 0.5], [[-3, 2], [1, -2]])


def test_check_values():
    assert dps.means(CASE_B, [3, 1]).values == pytest.approx([1.42836536, 1.07525560], abs=1e-8)
    given = dps.means_given_size(CASE_A, [3, 1], 1).values[:, 0]
    assert given == pytest.approx([1.64065138, 2.38228250], abs=1e-8)
    assert dps.large_job_asymptote(CASE_B, [3, 1])[1][0] == pytest.approx(-1.32674298, abs=1e-8)
    products = [0.55937133, 0.53193687, 0.53193687, 1.88108301]
    assert dps.queue_second_moments(CASE_A, [3, 1]).ravel() == pytest.approx(products, abs=1e-8)


def test_equal_products_of_weight_and_rate_are_no_special_case():
    assert dps.means_given_size(CASE_A, [2, 1], 1).values[0, 0] == pytest.approx(
        1.7639184, abs=1e-8
    )


@pytest.mark.parametrize(
    "sizes",
    [
        [Deterministic(1), Lognormal(2, 4)],
        [Gamma(1, 0.4), Empirical([0, 1, 1, 6])],
        [CYCLIC, Hyperexponential([0.5, 0.5], [0, 4])],
        [Pareto(1, 5), Erlang(2, 3)],
    ],
)
def test_means_agree_with_simulation(sizes):
    workload = poisson([0.3, 0.2], sizes)
    sample = evaluate(workload, "dps", [5, 1], model="simulation", jobs=600_000)
    assert_sample_agrees(sample, dps.means(workload, [5, 1]).values)


@pytest.mark.parametrize("seed", range(8))
def test_the_integral_equations_agree_with_the_phases(seed):
    rng = np.random.default_rng(seed)
    means, load = 10 ** rng.uniform(-1.5, 1.5, 3), rng.choice([0.3, 0.9, 0.99])
    shapes = [Erlang(1, 4), Hyperexponential.from_moments(1, 10), CYCLIC.scaled(1 / CYCLIC.mean)]
    sizes = [shape.scaled(mean) for shape, mean in zip(shapes, means, strict=True)]
    workload, weights = poisson(load / 3 / means, sizes), 10 ** rng.uniform(0, 3, 3)
    values, error = general.refined(workload, weights, general.Solution.means)
    assert values == pytest.approx(dps.means(workload, weights).values, rel=max(error, 1e-7))
    given, error = general.refined(workload, weights, lambda each: each.means_given_size(means))
    truth = dps.means_given_size(workload, weights, means).values
    assert given == pytest.approx(truth, rel=general.TOLERANCE)


def test_infinite_variance_has_finite_means_below_the_bound():
    workload = poisson([0.3, 0.2], [Pareto(1, 1.5), Pareto(2, 1.8)])
    jobs = dps.means(workload, [4, 1]).values * workload.rates
    assert (workload.loads < jobs).all()
    assert (jobs < limits.insensitive_bound(workload, [4, 1])).all()
    # Nearly equal weights take the numerical route to a mean that is known for any sizes.
    assert dps.means(workload, [1 + 1e-7, 1]).values == pytest.approx([1 / 0.3, 2 / 0.3], rel=1e-4)


def test_the_mean_given_a_size_agrees_with_simulation():
    workload = poisson([0.3, 0.2], [Empirical([0.5, 1.5]), Lognormal(2, 2)])
    trace = sample_trace(workload, 500_000)
    times = response_times(trace, "dps", [4, 1])
    truth = dps.means_given_size(workload, [4, 1], [0.5, 1.5]).values[0]
    for size, mean in zip([0.5, 1.5], truth, strict=True):
        assert_mean_agrees(times[trace.sizes == size], mean)


@pytest.mark.parametrize(
    "workload", [CASE_B, poisson([0.2, 0.3], [Deterministic(1), Gamma(1, 0.7)])]
)
def test_large_jobs_reach_the_asymptote(workload):
    slope, offsets = dps.large_job_asymptote(workload, [3, 1])
    given = dps.means_given_size(workload, [3, 1], 100).values[:, 0]
    assert given == pytest.approx(100 * slope + offsets, rel=general.TOLERANCE)
    assert (abs(offsets) > 10 * general.TOLERANCE * given).all()


def test_the_mean_given_the_jobs_found_agrees_with_simulation():
    rng, runs, span = np.random.default_rng(0), 20_000, 150.0
    # Each span starts with the tagged job, two of class A and one of class B, and ends empty.
    starts = np.repeat(np.arange(runs) * 2 * span, 4)
    later = sample_trace(CASE_A, round(0.8 * 2 * span * runs))
    kept = later.arrivals % (2 * span) < span / 2
    classes = np.tile([1, 0, 0, 1], runs)
    trace = Trace(
        np.r_[starts, later.arrivals[kept]],
        np.r_[classes, later.classes[kept]],
        np.r_[rng.exponential(CASE_A.mean_sizes[classes]), later.sizes[kept]],
        CASE_A.names,
    )
    times = response_times(trace, "dps", [3, 1])[np.searchsorted(trace.arrivals, starts[::4])]
    assert_mean_agrees(times, dps.means_given_jobs(CASE_A, [3, 1], {"A": 2, "B": 1})[1])


def test_second_moments_agree_with_the_chain():
    workload, weights = poisson([0.1, 0.2, 0.05], [1, 0.5, 2]), [5, 1, 2]
    law = MarkovChain(tolerance=1e-12).queue_lengths(workload, "dps", weights)
    truth = law.states.T @ (law.states * law.probabilities[:, None])
    assert dps.queue_second_moments(workload, weights) == pytest.approx(truth, abs=1e-8)


@pytest.mark.parametrize(
    "workload", [CASE_B, poisson([0.3, 0.2], [Deterministic(1), Lognormal(2, 4)])]
)
def test_the_weights_move_work_between_classes_and_keep_its_total(workload):
    first, second = (dps.unfinished_work(workload, each).values for each in ([9, 1], [1, 9]))
    total = limits.total_unfinished_work(workload)
    assert [first.sum(), second.sum()] == pytest.approx([total] * 2, rel=general.TOLERANCE)
    assert first[0] < second[0]


def test_broken_assumptions_are_named():
    heavy = poisson([0.3, 0.2], [1, Pareto(1, 2)])
    for formula in (dps.large_job_asymptote, dps.unfinished_work):
        with pytest.raises(NotCoveredError, match="finite variance.*'B'"):
            formula(heavy, [2, 1])
    with pytest.raises(NotCoveredError, match="phase-type sizes"):
        dps.queue_second_moments(heavy)
    with pytest.raises(OverloadError):
        dps.means(CASE_B.at_speed(0.38))
