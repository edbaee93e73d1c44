"""The exact results of the decomposition paper: equal sharing, permanent and feedback customers."""

import numpy as np
import pytest
from reference import finite_chain
from scipy.stats import poisson as poisson_law
from systems import CASE_B, W2, W3, M, poisson

from queuetune.models import (
    InputError,
    MarkovChain,
    NotCoveredError,
    OverloadError,
    decomposition,
    dps,
)
from queuetune.models.decomposition import (
    equal_sharing_joint_law,
    equal_sharing_law,
    feedback_customer_law,
    feedback_presence_law,
    permanent_customer_law,
    permanent_customer_response,
)


def cores(count):
    return lambda jobs: np.minimum(jobs, count)


def others_law(workload, k, counts, capacity=None):
    """The law of the number of jobs of all classes but k."""
    loads = workload.loads
    return equal_sharing_law(poisson([loads[k], loads.sum() - loads[k]], [1, 1]), counts, capacity)[
        1
    ]


def test_a_class_is_a_random_sum_of_isolated_queues():
    """Theorem 1, with the laws of a Markov chain and plain convolutions."""
    chain = MarkovChain(tolerance=1e-12).queue_lengths(W2, "ps")
    for own, other, load in zip("AB", "BA", W2.loads, strict=True):
        alone = (1 - load) * load ** np.arange(15)
        mixture, total = np.zeros(15), alone
        for chance in chain.marginal(other):
            mixture, total = mixture + chance * total, np.convolve(total, alone)[:15]
        assert mixture == pytest.approx(chain.marginal(own)[:15], abs=1e-10)
        assert mixture == pytest.approx(
            equal_sharing_law(W2, range(15))["AB".index(own)], abs=1e-10
        )


def test_the_mean_response_time_decomposes():
    """Theorem 3, against the solver for any weights and sizes."""
    truth = dps.means_given_size(CASE_B, None, [2.5]).values.ravel()
    for k, load in enumerate(CASE_B.loads):
        given = [permanent_customer_response(load, others, 2.5)[0] for others in range(60)]
        assert others_law(CASE_B, k, range(60)) @ given == pytest.approx(truth[k], rel=1e-6)


def test_four_classes_with_a_varying_capacity_agree_with_a_chain():
    workload = poisson([0.9, 0.6, 0.3, 0.5], [1, 2, 0.5, 1])
    speeds = np.array([0, 1, 2.5, 1.5, 3, 1e20])  # so that no fifth job stays

    def moves(state):
        for k, step in enumerate(np.eye(4, dtype=int)):
            if state.sum() < 4:
                yield state + step, workload.rates[k]
            if state[k]:
                share = speeds[min(state.sum(), 4)] * state[k] / state.sum()
                yield state - step, share / workload.mean_sizes[k]

    def capacity(jobs):
        return speeds[np.minimum(jobs, 5)]

    law = finite_chain([5] * 4, moves)
    joint = equal_sharing_joint_law(workload, list(np.ndindex(law.shape)), capacity)
    assert joint == pytest.approx(law.ravel(), abs=1e-12)
    truth = [law.sum(axis=tuple({0, 1, 2, 3} - {k})) for k in range(4)]
    assert equal_sharing_law(workload, range(5), capacity) == pytest.approx(
        np.array(truth), abs=1e-12
    )


@pytest.mark.parametrize(
    ("load", "capacity"), [(0.5, None), (1.5, cores(3)), (0.7, lambda n: 1.5 + (n % 3 - 1) / 2)]
)
def test_each_of_ten_classes_sees_the_others_as_permanent(load, capacity):
    """Theorem 4. The tail falls as 0.5 ** n or faster, so 45 other jobs are enough."""
    workload = poisson(load * np.arange(1, 11) / 55, np.ones(10))
    laws = equal_sharing_law(workload, range(8), capacity)
    given = [permanent_customer_law(workload.loads[6], j, range(8), capacity) for j in range(45)]
    assert others_law(workload, 6, range(45), capacity) @ given == pytest.approx(laws[6], abs=1e-10)


def test_with_a_core_for_every_job_the_classes_are_independent():
    """Permanent customers then change nothing, so Theorem 4 is no convolution here."""
    workload = poisson([3, 100_000], [2, 1])
    laws = equal_sharing_law(workload, [4, 100_000], lambda n: n)
    # The logarithms are sums of 1e5 terms, each rounded at 1e-11.
    assert laws.diagonal() == pytest.approx(poisson_law.pmf([4, 100_000], [6, 100_000]), rel=1e-7)
    beside = permanent_customer_law(6, 5, range(20), lambda n: n)
    assert beside == pytest.approx(poisson_law.pmf(range(20), 6), abs=1e-14)


def test_permanent_customers_on_three_cores_agree_with_a_chain():
    def moves(jobs):
        return [(jobs + 1, 1.5), (jobs - 1, min(jobs[0] + 1, 3) * jobs[0] / (jobs[0] + 1))]

    law = finite_chain([100], moves)
    for capacity in (cores(3), lambda n: min(n, 3)):
        assert permanent_customer_law(1.5, 1, range(100), capacity) == pytest.approx(law, abs=1e-12)
    by_little = law @ np.arange(100) / 1.5
    assert permanent_customer_response(1.5, 1, 2, cores(3)) == pytest.approx([2 * by_little])


def test_a_constant_capacity_is_a_speed():
    slow, states = W3.at_speed(0.25), [[0, 0, 0], [3, 1, 2]]
    assert equal_sharing_law(slow, range(9), lambda n: 4) == pytest.approx(
        equal_sharing_law(W3, range(9))
    )
    assert equal_sharing_joint_law(slow, states, lambda n: 4) == pytest.approx(
        equal_sharing_joint_law(W3, states)
    )


def test_the_two_class_means_have_a_closed_form():
    """(4.15) and (4.16), and Theorem 6 for them."""
    loads, rates, weights = W2.loads, 1 / W2.mean_sizes, np.array([5, 2])
    shifts = rates * loads[::-1] * (weights[::-1] - weights) / (rates * weights @ (1 - loads))
    means = (1 + shifts) / rates / (1 - loads.sum())
    assert dps.means(W2, weights).values == pytest.approx(means)
    assert decomposition.complete_by_conservation(W2, [means[0], 0], "B") == pytest.approx(means)


@pytest.mark.parametrize("buffers", [(5, 7), (3, 4, 2)])
def test_the_scheme_is_exact_for_balanced_class_capacities(buffers):
    """Remark 5. The capacities come from a balance function (3.16), and are not equal shares."""
    workload = poisson([0.9, 0.6, 0.3][: len(buffers)], [1, 2, 0.5][: len(buffers)])
    steps = np.eye(len(buffers), dtype=int)

    def balance(state):
        return (2 + state[0] * state[1] + state[-1] ** 2) / 2.0 ** state[0]

    def speed(k):
        return lambda *state: balance([n - (j == k) for j, n in enumerate(state)]) / balance(state)

    def moves(state):
        for k, step in enumerate(steps):
            yield state + step, workload.rates[k]
            if state[k]:
                yield state - step, speed(k)(*state) / workload.mean_sizes[k]

    law = finite_chain(np.add(buffers, 1), moves)
    scheme = decomposition.marginals(
        workload,
        buffers=dict(zip(workload.names, buffers, strict=True)),
        class_capacities={name: speed(k) for k, name in enumerate(workload.names)},
    )
    for k, name in enumerate(workload.names):
        truth = law.sum(axis=tuple(set(range(law.ndim)) - {k}))
        assert scheme.laws[name] == pytest.approx(truth, abs=1e-12)


def test_class_capacities_can_spell_out_weights():
    shares = {"A": lambda a, b: 3 * a / (3 * a + b), "B": lambda a, b: b / (3 * a + b)}
    scheme = decomposition.marginals(M, class_capacities=shares)
    assert scheme.means == pytest.approx(decomposition.means(M, [3, 1]), abs=1e-7)


@pytest.mark.parametrize(
    ("sizes", "absences", "stations"),
    [([2, 2, 2], [3, 3, 3], []), ([2, 0.5, 1], [3, 1, 7], []), ([2, 0.5], [3, 1], [1.5, 0.7])],
)
def test_several_feedback_customers_agree_with_a_chain(sizes, absences, stations):
    """A customer goes from the server (place 0) through the stations, is absent, and comes back."""
    places = len(stations) + 2

    def moves(state):
        jobs, where = state[0], state[1:]
        crowds = np.bincount(where, minlength=places)
        crowds[0], crowds[-1] = max(crowds[0] + jobs, 1), 1
        yield (jobs + 1, *where), 0.3
        yield (jobs - 1, *where), jobs / crowds[0]
        for customer, place in enumerate(where):
            target = state.copy()
            target[1 + customer] = (place + 1) % places
            yield (
                target,
                1 / [sizes[customer], *stations, absences[customer]][place] / crowds[place],
            )

    law = finite_chain([36] + [places] * len(sizes), moves).reshape(36, -1)
    found = feedback_customer_law(0.3, sizes, absences, range(36), stations=stations)
    assert found == pytest.approx(law.sum(axis=1), abs=1e-12)
    present = [where.count(0) for where in np.ndindex(*[places] * len(sizes))]
    assert feedback_presence_law(0.3, sizes, absences, stations=stations) == pytest.approx(
        np.bincount(present, law.sum(axis=0)), abs=1e-12
    )


def test_limit_cases_of_feedback_customers():
    never_away = feedback_customer_law(0.5, 2, 0, range(30), customers=4)
    assert never_away == pytest.approx(permanent_customer_law(0.5, 4, range(30)))
    # Two like servers in a ring hold the customers in every split with the same probability.
    ring = feedback_presence_law(0.5, 1, 0, customers=60, stations=[2])
    assert ring == pytest.approx(np.full(61, 1 / 61))
    # A crowd fills the half of the server that is left, so 0.5 * 100 of them are away.
    crowd = feedback_presence_law(0.5, 1, 100, customers=1000)
    assert crowd @ np.arange(1001) == pytest.approx(950)


@pytest.mark.parametrize(
    ("error", "message", "call"),
    [
        (OverloadError, "would not settle", lambda: permanent_customer_law(2, 0, 0, cores(2))),
        (NotCoveredError, "too many", lambda: permanent_customer_law(2 - 1e-9, 0, 0, cores(2))),
        (InputError, r"capacity\(3\) is 0", lambda: equal_sharing_law(M, 0, lambda n: 3 - n)),
        (InputError, "give a function", lambda: equal_sharing_law(M, 0, 4)),
        (InputError, "at most", lambda: equal_sharing_law(M, 10**9, cores(2))),
        (InputError, "rows of 2", lambda: equal_sharing_joint_law(M, [1, 2, 3])),
        (InputError, "whole number", lambda: equal_sharing_joint_law(M, [0.5, 0.5])),
        (InputError, "2 entries for 3", lambda: feedback_presence_law(0.5, [1, 2], 1, 3)),
        (InputError, "mean_size is 0", lambda: feedback_presence_law(0.5, [1, 0], 1)),
        (InputError, r"stations\[0\]", lambda: feedback_presence_law(0.5, 1, 1, stations=-1)),
        (NotCoveredError, "up to 500 ", lambda: feedback_presence_law(0.5, 1, 1, 501, [1])),
        (OverloadError, "load is 1", lambda: feedback_customer_law(1, 1, 1, 0, customers=2)),
        (InputError, "'B' is not", lambda: decomposition.marginals(M, class_capacities={"A": max})),
        (InputError, "place of", lambda: decomposition.marginals(M, [2, 1], class_capacities={})),
    ],
)
def test_bad_input(error, message, call):
    with pytest.raises(error, match=message):
        call()
