"""Percentiles under DPS.

The check values were computed apart from this package, and are borne out by the truncated Markov
chain of test_markov.py and, for CASE_B, by 30 million simulated jobs (6.018 and 11.075).
"""

import numpy as np
import pytest
from systems import CASE_A, CASE_B, W2, W3, W10, assert_sample_agrees, poisson

from queuetune.models import (
    Empirical,
    Erlang,
    Hyperexponential,
    Lognormal,
    MarkovChain,
    NotCoveredError,
    PhaseType,
    ToleranceError,
    dps,
    evaluate,
    response_times,
    sample_trace,
)
from queuetune.models.dps import distribution
from queuetune.optimize import tune

PROMISED = 1e-4


@pytest.mark.parametrize(
    ("workload", "weights", "p99"),
    [
        (W2, [4, 1], [12.43206, 51.72717]),
        (W3, [5, 2, 1], [16.105, 36.623, 195.27]),
        (CASE_B, [3, 1], [6.0123, 11.0757]),
    ],
)
def test_check_values(workload, weights, p99):
    result = evaluate(workload, "dps", weights, [99])
    assert (result.model, result.exact) == ("exact", True)
    assert result.percentile(99) == pytest.approx(p99, rel=PROMISED)
    assert result.details["relative_error"] <= PROMISED


@pytest.mark.parametrize("weights", [[3, 1], [1, 1000]])
def test_it_agrees_with_the_chain(weights):
    chain, levels, times = MarkovChain(tolerance=1e-12), [1, 50, 90, 99.99], [0, 0.1, 3, 20]
    truth = chain.evaluate(CASE_A, "dps", weights, levels)
    found = dps.response_percentiles(CASE_A, weights, levels).values
    assert pytest.approx(np.array([truth.percentile(q) for q in levels]), rel=PROMISED) == found.T
    tails = chain.response_tail(CASE_A, "dps", weights, times)
    assert dps.response_tail(CASE_A, weights, times) == pytest.approx(tails, rel=PROMISED, abs=1e-8)


def test_load_099_agrees_with_the_chain():
    workload = poisson([0.99], [1])
    truth = MarkovChain().evaluate(workload, "ps", None, [90]).percentile(90)
    split = poisson([0.5, 0.49], [1, 1])
    found = dps.response_percentiles(split, None, [90]).values[:, 0]
    assert found == pytest.approx([truth[0]] * 2, rel=PROMISED)


def test_the_tail_adds_up_to_the_mean_in_a_stiff_system():
    workload, weights = poisson([0.5, 0.00049], [1, 1000]), [1000, 1]
    means = dps.means(workload, weights).values
    # The trapezoid rule in log time converges geometrically; its ends leave out under 1e-4.
    times = means[0] * np.exp(np.arange(-10, 7, 0.7))
    area = 0.7 * dps.response_tail(workload, weights, times)[0] @ times
    assert area == pytest.approx(means[0], rel=3 * PROMISED)


@pytest.mark.parametrize(
    ("workload", "weights"),
    [
        (W10, np.arange(10, 0, -1)),
        (poisson([0.3, 0.2], [PhaseType([1, 0], [[-3, 2], [1, -2]]), Erlang(2, 10)]), [1, 6]),
    ],
)
def test_it_agrees_with_simulation(workload, weights):
    sample = evaluate(workload, "dps", weights, [90], model="simulation", jobs=2_000_000)
    assert_sample_agrees(sample, dps.response_percentiles(workload, weights, [90])[0][:, 0], "p90")


def test_jobs_of_size_zero_take_no_time():
    workload = poisson([0.3, 0.2], [1, Hyperexponential([0.6, 0.4], [0, 4])])
    low, high = dps.response_percentiles(workload, [2, 1], [60, 61]).values[1]
    assert low == 0 < high
    assert dps.response_tail(workload, [2, 1], 0)[:, 0] == pytest.approx([1, 0.4])


def test_a_heavier_weight_is_stochastically_faster():
    """Theorem 2: exactly for a common size distribution, and by simulation for a given size."""
    tails = dps.response_tail(poisson([0.2] * 3, [Erlang(1, 2)] * 3), [4, 2, 1], [0.5, 2, 8, 30])
    assert (np.diff(tails, axis=0) > 0).all()
    trace = sample_trace(poisson([0.2, 0.2], [Empirical([1, 3]), Empirical([0.1, 1])]), 200_000)
    times = response_times(trace, "dps", [3, 1])
    heavy, light = (times[(trace.classes == k) & (trace.sizes == 1)] for k in (0, 1))
    assert (np.percentile(heavy, [60, 90, 99]) < np.percentile(light, [60, 90, 99])).all()


def test_other_sizes_are_refused():
    with pytest.raises(NotCoveredError, match="phase-type sizes.*lognormal"):
        dps.response_percentiles(poisson([0.5], [Lognormal(1, 2)]), None, [99])


def test_out_of_tolerance_it_says_so_and_auto_simulates(monkeypatch):
    with pytest.raises(ToleranceError, match="down to 1e-08"):
        evaluate(W2, "dps", [4, 1], [99.9999999], model="exact")
    monkeypatch.setattr(distribution, "_LEVELS", 1)
    result = evaluate(W2, "dps", [4, 1], [99], jobs=50_000)
    assert result.model == "simulation"
    assert "It was simulated instead" in result.warnings[0]
    tuned = tune(W2, {"A": {"p99": 20}, "B": {"p99": 80}}, jobs=50_000)
    assert tuned.model == "simulation"


def test_tune_meets_percentiles_without_noise():
    slas = {
        "A": {"p99": 16.105 * 1.001},
        "B": {"p99": 36.623 * 1.001},
        "C": {"p99": 195.27 * 1.001},
    }
    result = tune(W3, slas)
    assert (result.status, result.model) == ("met", "exact")
    assert not result.latencies.intervals
    assert list(result.weights.values()) == pytest.approx([5, 2, 1], rel=0.02)
