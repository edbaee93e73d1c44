"""Second moments and conditional means under DPS, for phase-type sizes.

The reference is a Markov chain on the number of jobs in each phase, cut off at a total number.
"""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse import coo_array, diags_array, kron
from scipy.sparse.linalg import spsolve
from systems import CASE_A, CASE_B, poisson

from queuetune.models import (
    Deterministic,
    Erlang,
    Hyperexponential,
    InputError,
    NotCoveredError,
    PhaseType,
    dps,
    limits,
)

# A job of class A can go back and forth between its two phases.
SIZES = [PhaseType([0.7, 0.3], [[-3, 2], [1, -1.5]]), PhaseType([1], [[-0.5]])]
WORKLOAD, WEIGHTS = poisson([0.1, 0.06], SIZES), [4, 1]
OWNERS = np.array([0, 0, 1])
# At this load of 0.27, under 1e-10 of the probability is beyond 19 jobs. A square there is 400.
MOST_JOBS, CUT_OFF = 19, 1e-7


class PhaseChain:
    """`bystander` is the weight of one more job, which the states do not count."""

    def __init__(self, bystander=0.0):
        moves = block_diag(*(size.generator for size in SIZES))
        arrivals = WORKLOAD.rates[OWNERS] * np.concatenate([size.initial for size in SIZES])
        weights, units = np.array(WEIGHTS)[OWNERS], np.eye(3, dtype=int)
        box = product(range(MOST_JOBS + 1), repeat=3)
        self.states = np.array([each for each in box if sum(each) <= MOST_JOBS])
        self.rows = {tuple(state): row for row, state in enumerate(self.states)}
        self.crowds = self.states @ weights + bystander
        shares = self.states * weights / np.maximum(self.crowds, 1e-9)[:, None]
        steps = [(units[i], np.full(len(shares), arrivals[i])) for i in range(3)]
        steps += [(-units[i], -moves[i].sum() * shares[:, i]) for i in range(3)]
        steps += [(units[1 - i] - units[i], moves[i, 1 - i] * shares[:, i]) for i in range(2)]
        entries = [
            (rates[row], row, self.rows[target])
            for step, rates in steps
            for row, target in enumerate(map(tuple, (self.states + step).tolist()))
            if target in self.rows
        ]
        rates, *positions = zip(*entries, strict=True)
        flows = coo_array((rates, positions)).tocsr()
        self.generator = (flows - diags_array(flows.sum(axis=1))).tocsc()

    def law(self):
        balance = self.generator.T.tocsc()
        law = np.r_[1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray())]
        return law / law.sum()


def test_second_moments_agree_with_the_chain():
    chain = PhaseChain()
    jobs = chain.states @ np.eye(2)[OWNERS]
    truth = jobs.T @ (jobs * chain.law()[:, None])
    assert dps.queue_second_moments(WORKLOAD, WEIGHTS) == pytest.approx(truth, abs=CUT_OFF)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_second_moments_with_equal_weights_depend_on_the_loads_alone(unit):
    sizes = [Erlang(unit, 12), Hyperexponential([0.2, 0.7, 0.1], np.array([0, 1, 13]) * unit)]
    workload = poisson(np.array([0.3, 0.25]) / unit, sizes)
    jobs = np.array([0.3, 0.5]) / 0.2
    truth = 2 * np.outer(jobs, jobs) + np.diag(jobs)
    assert dps.queue_second_moments(workload) == pytest.approx(truth, rel=1e-10)


def test_second_moments_do_not_depend_on_how_a_size_is_written():
    exponential_in_two_phases = PhaseType([1, 0], [[-3, 2], [0, -1]])
    workload = poisson(CASE_A.rates, [exponential_in_two_phases, 0.5])
    truth = dps.queue_second_moments(CASE_A, [3, 1])
    assert dps.queue_second_moments(workload, [3, 1]) == pytest.approx(truth, rel=1e-12)


def test_second_moments_near_those_of_one_exponential_variable_in_heavy_traffic():
    idle, limit = 1e-5, limits.heavy_traffic_jobs(CASE_B, [3, 1])
    products = idle**2 * dps.queue_second_moments(CASE_B.at_speed(0.38 / (1 - idle)), [3, 1])
    assert products == pytest.approx(2 * np.outer(limit, limit), rel=20 * idle)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        (Deterministic(1), "phase-type sizes.*'A'"),
        (Erlang(1, 500), "phases in all"),
        (Erlang(1e-9, 2), "too many digits"),
    ],
)
def test_what_is_not_covered_is_named(size, message):
    with pytest.raises(NotCoveredError, match=message):
        dps.queue_second_moments(poisson([0.2, 0.3], [size, 1]))


def chain_means_given_jobs(k):
    """The chain beside a tagged job of class k, and its mean time to finish from each state."""
    chain, size = PhaseChain(bystander=WEIGHTS[k]), SIZES[k]
    own_moves = kron(diags_array(WEIGHTS[k] / chain.crowds), size.generator)
    generator = (kron(chain.generator, np.eye(size.initial.size)) + own_moves).tocsc()
    times = spsolve(-generator, np.ones(generator.shape[0]))
    return chain, times.reshape(len(chain.states), -1) @ size.initial


@pytest.mark.parametrize("k", [0, 1])
def test_means_given_the_jobs_in_each_phase_agree_with_the_chain(k):
    chain, truth = chain_means_given_jobs(k)
    for first, second, other in [(0, 0, 0), (2, 0, 0), (0, 2, 0), (1, 1, 2)]:
        means = dps.means_given_jobs(WORKLOAD, WEIGHTS, {"B": other, "A": [first, second]})
        assert means[k] == pytest.approx(truth[chain.rows[first, second, other]], rel=CUT_OFF)


def test_means_given_jobs_do_not_depend_on_how_a_size_is_written():
    sizes = [PhaseType([1, 0], [[-3, 2], [0, -1]]), Hyperexponential([0.5, 0.5], [0.5, 0.5])]
    workload = poisson(CASE_A.rates, sizes)
    for by_phase, by_class in [([[2, 1], 4], [3, 4]), ([0, [1, 1]], np.array([0, 2]))]:
        truth = dps.means_given_jobs(CASE_A, [3, 1], by_class)
        assert dps.means_given_jobs(workload, [3, 1], by_phase) == pytest.approx(truth, rel=1e-12)


def test_jobs_of_size_zero_delay_nobody_and_take_no_time():
    diluted = poisson([0.4, 0.6], [Hyperexponential([0.5, 0.5], [0, 1]), 0.5])
    truth = dps.means_given_jobs(CASE_A, [3, 1], [2, 1]) * [0.5, 1]
    assert dps.means_given_jobs(diluted, [3, 1], [2, 1]) == pytest.approx(truth, rel=1e-12)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        ([2, 0], "each phase.*list of 2"),
        ([[1, 2, 3], 0], "3 numbers; give 2"),
        ([[1, -1], 0], "0 or more"),
        ([[1, 1]], "each of the 2 classes"),
        (3, "each of the 2 classes"),
        ({"A": [1, 1]}, "'B' has no count"),
    ],
)
def test_jobs_found_that_cannot_be_read(found, message):
    with pytest.raises(InputError, match=message):
        dps.means_given_jobs(CASE_B, [3, 1], found)
