"""The interpolation approximation.

The long check values are the formulas of Izagirre, Ayesta and Verloop, "Interpolation
approximations for the steady-state distribution in multi-class resource-sharing systems", as
corrected in docs/errata.md and evaluated apart from this package. They are not the true latencies.
"""

import numpy as np
import pytest
from scipy.integrate import quad
from systems import CASE_A, CASE_B, SCENARIO_1, poisson

from queuetune.models import (
    Deterministic,
    Erlang,
    Interpolation,
    Lognormal,
    MarkovChain,
    NotCoveredError,
    Pareto,
    PhaseType,
    dps,
    evaluate,
    interpolation,
    response_times,
    sample_trace,
)

WEIGHTS = [2, 5]
GENERAL = poisson([0.3, 0.2], [Deterministic(1), Lognormal(2, 3)])


@pytest.mark.parametrize(
    ("policy", "pgf", "mean", "factorial", "times"),
    [
        ("dps", 0.53637914, 2.7353846, 16.218462, [20.646154, 44.676923]),
        ("dros", 0.46395485, 3.7216667, 34.817222, [37.644444 + 11 / 3, 19.677778 + 44 / 3]),
    ],
)
def test_check_values_of_the_queue(policy, pgf, mean, factorial, times):
    question = (SCENARIO_1, policy, WEIGHTS)
    assert interpolation.generating_function(*question, [0.5, 0.8]) == pytest.approx(pgf, rel=1e-7)
    assert interpolation.generating_function(*question, [0, 0]) == pytest.approx(0.3)
    means, products = interpolation.queue_moments(*question)
    assert (means.sum(), products.sum() - means.sum()) == pytest.approx((mean, factorial), rel=1e-7)
    assert Interpolation().evaluate(*question).means == pytest.approx(times, rel=1e-7)


def test_check_values_of_the_waits():
    transform = interpolation.waiting_transform(SCENARIO_1, WEIGHTS, [0, 0.05, 1e9])[0]
    assert transform == pytest.approx([1, 0.57141582, 0.3], abs=1e-7)
    tail = interpolation.waiting_tail
    assert tail(SCENARIO_1, "dps", WEIGHTS, 20, 11 / 3)[0] == pytest.approx(0.32935174, abs=1e-8)
    assert tail(SCENARIO_1, "dps", WEIGHTS, 100)[0] == pytest.approx(0.027419460, abs=1e-8)
    assert tail(SCENARIO_1, "dps", WEIGHTS, 0, 44)[0] == 1  # 1.96 by the formula
    mean = interpolation.mean_waits_given_size(SCENARIO_1, WEIGHTS, 11 / 3)[0]
    assert mean == pytest.approx(17.308526, abs=1e-6)


@pytest.mark.parametrize("policy", ["dps", "dros"])
def test_the_moments_are_the_derivatives_of_the_generating_function(policy):
    means, products = interpolation.queue_moments(GENERAL, policy, [4, 1])
    direction, steps = np.array([1.0, 0.3]), np.arange(7) * 1e-3
    values = [
        interpolation.generating_function(GENERAL, policy, [4, 1], np.exp(-step * direction))
        for step in steps
    ]
    _, first, second, *_ = np.polynomial.polynomial.polyfit(steps, values, 6)
    assert -first == pytest.approx(means @ direction, rel=1e-6)
    assert 2 * second == pytest.approx(direction @ products @ direction, rel=1e-5)


@pytest.mark.parametrize(("policy", "order"), [("dps", 3), ("dros", 3)])
def test_light_traffic_is_exact_to_second_order(policy, order):
    def error(load):
        workload = CASE_A.at_speed(0.5 / load)
        law = MarkovChain(tolerance=1e-12).queue_lengths(workload, policy, [3, 1])
        truth = law.probabilities @ np.prod([0.5, 0.8] ** law.states, axis=1)
        return interpolation.generating_function(workload, policy, [3, 1], [0.5, 0.8]) - truth

    assert np.log2(error(0.004) / error(0.002)) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("policy", ["dps", "dros"])
@pytest.mark.parametrize("workload", [CASE_B, GENERAL])
def test_means_are_exact_in_heavy_traffic_and_for_equal_weights(workload, policy):
    heavy = workload.at_speed(workload.loads.sum() / 0.9999)
    # The error is of the order of 1 - load.
    for system, weights, error in ((heavy, [3, 1], 5e-4), (workload, [1, 1], 1e-7)):
        truth = evaluate(system, policy, weights, model="exact").means
        assert Interpolation().evaluate(system, policy, weights).means == pytest.approx(
            truth, rel=error
        )


def test_quadrature_agrees_with_the_closed_form():
    disguised = poisson(SCENARIO_1.rates, [PhaseType([1], [[-1 / b]]) for b in (11 / 3, 44 / 3)])
    found, truth = (
        interpolation.queue_moments(each, "dps", WEIGHTS) for each in (disguised, SCENARIO_1)
    )
    assert found.products == pytest.approx(truth.products, rel=1e-8)


def test_the_dros_tail_is_the_inverse_of_the_transform():
    workload = poisson([0.3, 0.2], [Erlang(1, 3), 2])

    def damped(time):
        return (
            np.exp(-0.2 * time) * interpolation.waiting_tail(workload, "dros", [4, 1], time)[1, 0]
        )

    transform = interpolation.waiting_transform(workload, [4, 1], 0.2)[1, 0]
    assert 1 - 0.2 * quad(damped, 0, 200)[0] == pytest.approx(transform, abs=1e-7)


def test_waiting_percentiles_invert_the_tail_and_are_near_simulation():
    found = interpolation.waiting_percentiles(SCENARIO_1, "dps", WEIGHTS, [99, 50])[:, 0]
    tails = interpolation.waiting_tail(SCENARIO_1, "dps", WEIGHTS, found)
    assert np.diag(tails) == pytest.approx([0.01, 0.01])
    trace = sample_trace(SCENARIO_1, 2_000_000)
    waits = response_times(trace, "dps", WEIGHTS) - trace.sizes
    truth = [np.percentile(waits[trace.classes == k], 99) for k in (0, 1)]
    # The method is 8% and 1% high here, and the sample is good to about 3%.
    assert found / truth == pytest.approx([1.08, 1.01], abs=0.04)


@pytest.mark.parametrize("policy", ["dps", "dros"])
def test_response_percentiles_tend_to_the_size_in_light_traffic(policy):
    result = Interpolation().evaluate(CASE_A.at_speed(1e6), policy, [3, 1], [50, 99])
    assert result.percentile(99) * 1e6 == pytest.approx(np.log(100) * CASE_A.mean_sizes, rel=1e-4)
    assert "load below 0.7" in result.warnings[0]


def test_response_percentiles_are_exact_in_heavy_traffic():
    heavy = CASE_B.at_speed(0.38 / 0.999)
    truth = dps.response_percentiles(heavy, [3, 1], [90]).values[:, 0]
    result = Interpolation().evaluate(heavy, "dps", [3, 1], [90])
    assert result.percentile(90) == pytest.approx(truth, rel=5e-3)  # of the order of 1 - load
    assert not result.warnings


def test_broken_assumptions_are_named():
    with pytest.raises(NotCoveredError, match="finite variance"):
        interpolation.queue_moments(poisson([0.5], [Pareto(1, 2)]), "dps")
    with pytest.raises(NotCoveredError, match="dps and dros"):
        interpolation.waiting_tail(CASE_A, "gps", None, 1)
