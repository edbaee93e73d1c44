"""The decomposition approximation.

The long check values are the paper's scheme, as corrected in docs/errata.md and evaluated apart
from this package. They are not the true latencies, which the tests take from a Markov chain.
"""

import numpy as np
import pytest
from reference import finite_chain
from systems import CASE_B, M, poisson

from queuetune.models import (
    Decomposition,
    InputError,
    MarkovChain,
    NotCoveredError,
    OverloadError,
    decomposition,
    dps,
)

TWO = poisson([0.35, 0.35], [1, 1])
THREE = poisson([0.1, 0.2, 0.2], [2, 1, 1])


@pytest.mark.parametrize(
    ("workload", "weights", "means"),
    [(TWO, [3, 1], [2.5555556, 5.6666667]), (THREE, [10, 3, 1], [3.4, 3.3333333, 8])],
)
def test_the_closed_form_is_the_matrix_scheme(workload, weights, means):
    assert decomposition.means(workload, weights) == pytest.approx(means, abs=1e-7)
    scheme = decomposition.marginals(workload, weights)
    assert scheme.means == pytest.approx(means, abs=1e-7)
    assert not scheme.blocking.any()


def test_check_values_with_buffers():
    two = decomposition.marginals(poisson([0.2, 0.4], [2, 1]), [3, 1], {"A": 5, "B": 8})
    assert two.means == pytest.approx([5.5601286, 6.1776164], abs=1e-7)
    assert two.blocking == pytest.approx([0.0214, 0.0384], abs=5e-5)
    three = poisson([0.15, 0.3, 0.3], [2, 1, 1])
    scheme = decomposition.marginals(three, [5, 3, 1], dict.fromkeys("ABC", 4))
    assert scheme.means[2] == pytest.approx(7.5638114, abs=1e-7)
    assert decomposition.marginals(THREE, [10, 3, 1]).laws["C"][0] == pytest.approx(0.52945144)


@pytest.mark.parametrize("capacity", [lambda *n: min(sum(n), 2), lambda *n: 1 + 1 / sum(n)])
@pytest.mark.parametrize("buffers", [(5, 7), (3, 4, 2)])
def test_equal_weights_are_exact_with_buffers_and_any_capacity(capacity, buffers):
    workload = poisson([0.9, 0.6, 0.3][: len(buffers)], [1, 2, 0.5][: len(buffers)])

    def moves(state):
        for k, step in enumerate(np.eye(len(state), dtype=int)):
            yield state + step, workload.rates[k]
            if state[k]:
                share = capacity(*state) * state[k] / state.sum()
                yield state - step, share / workload.mean_sizes[k]

    law = finite_chain(np.add(buffers, 1), moves)
    limits = dict(zip(workload.names, buffers, strict=True))
    scheme = decomposition.marginals(workload, None, limits, capacity)
    for k, name in enumerate(workload.names):
        truth = law.sum(axis=tuple(set(range(law.ndim)) - {k}))
        assert scheme.laws[name] == pytest.approx(truth, abs=1e-12)
        assert scheme.blocking[k] == pytest.approx(truth[-1], abs=1e-12)


def test_conservation_returns_the_exact_mean_when_given_the_others():
    exact = dps.means(THREE, [10, 3, 1]).values
    known = [exact[0], 0, exact[2]]
    assert decomposition.complete_by_conservation(THREE, known, "B") == pytest.approx(exact)
    improved = Decomposition(improved=True).evaluate(poisson([0.25] * 2, [1, 1]), "dps", [5, 1])
    assert improved.means == pytest.approx([1.6, 2.4])


def test_it_warns_where_it_is_poor_and_gives_no_impossible_time():
    assert not Decomposition().evaluate(M, "dps", [2, 1]).warnings
    assert "is poor" in Decomposition().evaluate(M, "dps", [3, 1]).warnings[0]
    uneven = poisson([0.4, 0.004], [1, 100])
    assert "mean sizes differ" in Decomposition().evaluate(uneven, "dps", [2, 1]).warnings[0]
    lopsided = poisson([0.45, 0.45, 0.001], [1, 1, 1])
    result = Decomposition(improved=True).evaluate(lopsided, "dps", [50, 2, 1])
    assert result.means[2] == 1
    assert "less than its own mean size" in result.warnings[1]
    assert "little of the work" in result.warnings[2]


def test_the_equal_sharing_law_agrees_with_the_chain():
    chain = MarkovChain(tolerance=1e-12).queue_lengths(M, "ps")
    laws = decomposition.equal_sharing_law(M, range(20))
    assert laws == pytest.approx(np.array([chain.marginal(n)[:20] for n in "AB"]), abs=1e-10)


def test_permanent_customers_agree_with_a_chain():
    law = finite_chain([120], lambda n: [(n + 1, 0.5), (n - 1, n[0] / (n[0] + 3))])
    assert decomposition.permanent_customer_law(0.5, 3, range(120)) == pytest.approx(law, abs=1e-12)
    by_little = law @ np.arange(120) / 0.5
    assert decomposition.permanent_customer_response(0.5, 3, 1) == pytest.approx([by_little])


def test_a_feedback_customer_agrees_with_a_chain():
    def moves(state):
        jobs, present = state
        yield (jobs + 1, present), 0.5
        yield (jobs - 1, present), jobs / max(jobs + present, 1)
        yield (jobs, 1 - present), 1 / 2 / (jobs + 1) if present else 1 / 3

    law = finite_chain([80, 2], moves).sum(axis=1)
    assert decomposition.feedback_customer_law(0.5, 2, 3, range(80)) == pytest.approx(
        law, abs=1e-12
    )


@pytest.mark.parametrize(
    ("error", "message", "call"),
    [
        (NotCoveredError, "2 or 3 classes", lambda: decomposition.marginals(M.only("A"))),
        (OverloadError, "load is 1.4", lambda: decomposition.marginals(M.at_speed(0.5))),
        (InputError, "buffer of 'A'", lambda: decomposition.marginals(M, None, {"A": 0})),
        (InputError, r"capacity\(0, 1\)", lambda: decomposition.marginals(M, None, {}, min)),
        (NotCoveredError, "too many", lambda: decomposition.marginals(M, None, {"A": 10**6})),
        (OverloadError, "load is 1", lambda: decomposition.permanent_customer_law(1, 1, 0)),
        (NotCoveredError, "exponential", lambda: Decomposition(improved=True).evaluate(CASE_B)),
    ],
)
def test_bad_input(error, message, call):
    with pytest.raises(error, match=message):
        call()
