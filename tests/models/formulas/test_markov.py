"""The Markov chain.

The check values come from another truncated chain with a tagged job, written apart from this
package; the percentiles are those that test_dps_tails.py gets from the transform.
"""

import tracemalloc

import numpy as np
import pytest
from reference import finite_chain
from systems import CASE_A, W2, W3, W10, assert_sample_agrees, poisson

from queuetune.models import (
    Deterministic,
    Exact,
    MarkovChain,
    NotCoveredError,
    Policy,
    Simulation,
    equivalent_waiting_jobs,
    equivalent_waiting_tail,
)

EQUAL_SIZES = poisson([0.4, 0.6], [0.5, 0.5])
# The mass cut off is below 1e-9, at queues up to a hundred times the mean.
TRUNCATION = 1e-7


def windowed(name, limit):
    return Policy(name, limits=dict.fromkeys("AB", limit))


@pytest.mark.parametrize(
    ("workload", "weights", "p99", "digits"),
    [(W2, [4, 1], [12.43206, 51.72717], 5e-7), (W3, [5, 2, 1], [16.105, 36.623, 195.27], 4e-5)],
)
def test_dps_check_values(workload, weights, p99, digits):
    result = MarkovChain().evaluate(workload, "dps", weights, [99])
    assert result.percentile(99) == pytest.approx(p99, rel=digits)
    exact = Exact().evaluate(workload, "dps", weights).means
    assert result.means == pytest.approx(exact, rel=TRUNCATION)
    assert 0 < result.details["mass_cut_off"] <= 1e-9


def test_dros_means_match_the_linear_system():
    chain, exact = (model.evaluate(W2, "dros", [1, 7]).means for model in (MarkovChain(), Exact()))
    assert chain == pytest.approx(exact, rel=TRUNCATION)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("name", ["dps", "gps", "gps-ps", "mps", "ps", "dros", "wfq", "mros"])
def test_means_and_percentiles_agree_with_simulation(name, servers):
    workload = CASE_A.at_speed(1 if servers == 1 else 0.5 if name == "gps" else 0.3)
    question = (workload, Policy(name, servers, {"A": 2, "B": 3}), [4, 1], [50, 99])
    chain, sample = MarkovChain().evaluate(*question), Simulation().evaluate(*question)
    for metric, values in chain.values.items():
        assert_sample_agrees(sample, values, metric)


def test_one_class_gives_the_mm1_laws():
    workload = poisson([0.6], [1])
    law = MarkovChain().queue_lengths(workload, "wfq").marginal("A")
    assert law == pytest.approx(0.4 * 0.6 ** np.arange(law.size), abs=1e-9)
    tail = MarkovChain().response_tail(workload, "gps", None, [0, 1, 10])[0]
    assert tail == pytest.approx(np.exp([0, -0.4, -4]), abs=1e-9)


def test_second_moments_of_the_joint_law():
    law = MarkovChain().queue_lengths(CASE_A, "dps", [3, 1])
    moments = law.states.T * law.probabilities @ law.states
    expected = [[0.55937133, 0.53193687], [0.53193687, 1.88108301]]
    assert moments == pytest.approx(np.array(expected), rel=TRUNCATION)


@pytest.mark.parametrize("workload", [W2, poisson([0.9], [1])])
def test_the_reported_mass_is_about_what_was_cut_off(workload):
    coarse, fine = (MarkovChain(each).queue_lengths(workload) for each in (1e-3, 1e-10))
    kept = {tuple(state) for state in coarse.states}
    lost = sum(
        p for s, p in zip(fine.states, fine.probabilities, strict=True) if tuple(s) not in kept
    )
    assert lost / 2 <= coarse.mass_cut_off <= min(2 * lost, 1e-3)


def test_a_large_chain_is_refused_before_it_is_built():
    tracemalloc.start()
    with pytest.raises(NotCoveredError, match="states, and the limit is 1,000,000"):
        MarkovChain().evaluate(W10)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize(
    ("limit", "expected"), [(1, 0.03850487), (2, 0.04330517), (10**6, 0.04610917)]
)
def test_waiting_under_mros_is_load_times_response_under_mps(limit, expected):
    policy, times = windowed("mros", limit), [2, 0, 0.5, 6]
    by_theorem = equivalent_waiting_tail(EQUAL_SIZES, policy, [3, 1], times)
    assert by_theorem[0, 0] == pytest.approx(expected, abs=6e-9)
    direct = MarkovChain().waiting_tail(EQUAL_SIZES, policy, [3, 1], times)
    assert by_theorem == pytest.approx(direct, abs=2e-9)


def test_the_equivalence_is_false_and_refused_for_other_sizes():
    sharing = MarkovChain().response_tail(CASE_A, "gps", [3, 1], 2)[0, 0]
    waiting = MarkovChain().waiting_tail(CASE_A, "wfq", [3, 1], 2)[0, 0]
    assert (0.5 * sharing, waiting) == pytest.approx((0.13687077, 0.07328812), abs=6e-9)
    with pytest.raises(NotCoveredError, match="equal mean sizes"):
        equivalent_waiting_tail(CASE_A, "wfq", [3, 1], [2])
    with pytest.raises(NotCoveredError, match="exponential sizes"):
        equivalent_waiting_tail(poisson([0.4, 0.6], [Deterministic(0.5)] * 2), "dros", [3, 1], [2])


@pytest.mark.parametrize(("drawing", "sharing"), [("dros", "dps"), ("wfq", "gps")])
def test_the_equivalence_pairs_dros_with_dps_and_wfq_with_gps(drawing, sharing):
    """Corollary 1."""
    direct = MarkovChain().waiting_tail(EQUAL_SIZES, drawing, [3, 1], [0.5, 4])
    for name in (drawing, sharing):
        by_theorem = equivalent_waiting_tail(EQUAL_SIZES, name, [3, 1], [0.5, 4])
        assert by_theorem == pytest.approx(direct, abs=2e-9)


@pytest.mark.parametrize("limit", [1, 2, 10**6])
def test_the_jobs_waiting_under_mros_follow_from_the_jobs_present_under_mps(limit):
    """Lemma 1, against a chain whose state is whether the server is busy and the jobs waiting."""
    workload, weights, side = poisson([0.2, 0.4], [0.5, 0.5]), np.array([3, 1]), 18

    def moves(state):
        busy, *steps = np.eye(3, dtype=int)
        claims = weights * np.minimum(state[1:], limit)
        for step, rate, claim in zip(steps, workload.rates, claims, strict=True):
            yield state + (step if state[0] else busy), rate
            yield state - step, state[0] * claim / max(claims.sum(), 1) / 0.5
        yield state - busy, (claims.sum() == 0) / 0.5

    truth = finite_chain([2, side, side], moves).sum(axis=0)
    law = equivalent_waiting_jobs(workload, windowed("mros", limit), weights)
    kept = law.states.max(axis=1) < side
    # Each chain leaves out less than 1e-9: the load of 0.3 to the power 18 is 4e-10.
    assert law.probabilities[kept] == pytest.approx(truth[*law.states[kept].T], abs=2e-9)
    assert law.probabilities[kept].sum() == pytest.approx(1, abs=2e-9)


def test_the_law_of_the_jobs_waiting_is_false_and_refused_for_other_sizes():
    sharing, drawing = (
        MarkovChain().queue_lengths(CASE_A, each, [3, 1]) for each in ("dps", "dros")
    )
    one_in_service = drawing.probabilities[drawing.states.sum(axis=1) == 1].sum()
    assert (0.5 * sharing.probabilities[0], one_in_service) == pytest.approx((0.25, 0.23861559))
    with pytest.raises(NotCoveredError, match="equal mean sizes.*queue_lengths"):
        equivalent_waiting_jobs(CASE_A, "dros", [3, 1])
