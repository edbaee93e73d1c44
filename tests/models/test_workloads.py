from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from systems import M

from queuetune import models as m
from queuetune.models.workloads.sizes import is_exponential, size_percentile

SIZES = [
    m.Exponential(2),
    m.Deterministic(2),
    m.Gamma(2, 3),
    m.Lognormal(2, 1.5),
    m.Erlang(2, 3),
    m.Pareto(2, 6),
    m.ErlangMixture([0.3, 0.7], [1, 4], [2, 3]),
    m.Hyperexponential([0.3, 0.5, 0.2], [0, 2, 5]),
    m.Hyperexponential.from_moments(2, 4),
    m.PhaseType([0.5, 0.5, 0], [[-2, 1, 0.5], [0, -1, 1], [0.3, 0, -1.5]]),
    m.Empirical([0, 1, 1, 6]),
]


@pytest.mark.parametrize("size", SIZES, ids=repr)
def test_samples_have_the_stated_moments_and_tail(size):
    sample = size.sample(np.random.default_rng(0), 400_000)
    claims = [(sample, size.mean), (sample**2, size.second_moment), (sample > 3, size.survival(3))]
    for values, claimed in claims:
        assert values.mean() == pytest.approx(claimed, abs=4 * values.std() / 632 + 1e-12)


@pytest.mark.parametrize("size", SIZES, ids=repr)
def test_the_tail_integrates_to_the_mean(size):
    pieces = [quad(size.survival, a, b) for a, b in [(0, 1), (1, 2), (2, 6), (6, np.inf)]]
    assert sum(value for value, _ in pieces) == pytest.approx(size.mean, abs=4 * 1.5e-8)


@pytest.mark.parametrize("size", SIZES, ids=repr)
def test_the_excess_is_the_integral_of_the_tail(size):
    edges = [0, 0.5, 1, 2, 3, 6, np.inf]
    pieces = [quad(size.survival, a, b)[0] for a, b in pairwise(edges)]
    assert size.excess(edges[:-1]) == pytest.approx(np.cumsum(pieces[::-1])[::-1], abs=6 * 1.5e-8)


@pytest.mark.parametrize("size", SIZES, ids=repr)
def test_scaling_keeps_the_random_numbers(size):
    plain, scaled = (each.sample(np.random.default_rng(0), 99) for each in (size, size.scaled(0.3)))
    assert scaled == pytest.approx(0.3 * plain, rel=1e-12)


def test_two_moments_make_a_hyperexponential():
    size = m.Hyperexponential.from_moments(2, 4)
    assert (size.mean, size.second_moment) == pytest.approx((2, 20))


def test_size_percentiles():
    assert size_percentile(m.Exponential(2), 99) == pytest.approx(2 * np.log(100))
    assert size_percentile(m.Empirical([1] * 99 + [50]), 99) == pytest.approx(1)


def test_exponentials_are_recognised_under_other_names():
    assert all(map(is_exponential, [m.Gamma(1, 1), m.Erlang(1, 1), m.Hyperexponential([1], [2])]))
    assert not any(map(is_exponential, [m.Lognormal(1, 1), m.Erlang(1, 2)]))


def test_a_trace_is_sorted_and_keeps_the_order_of_ties():
    trace = m.Trace([5, 1, 1], ["x", "y", "x"], [1, 2, 3])
    assert (trace.names, trace.sizes.tolist()) == (("x", "y"), [2, 3, 1])
    assert trace.only(["x"]).arrivals.tolist() == [1, 5]
    assert trace.loads == pytest.approx([4 / 6, 2 / 6])
    with pytest.raises(ValueError, match="read-only"):
        trace.sizes[0] = 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: m.Exponential(float("nan")), "mean size is nan"),
        (lambda: m.Pareto(1, 1), "only above 1"),
        (lambda: m.Erlang(1, 2.5), "phases is 2.5"),
        (lambda: m.Hyperexponential([0.5, 0.4], [1, 2]), "add up to 0.9"),
        (lambda: m.Hyperexponential.from_moments(1, 0.5), "from 1"),
        (lambda: m.Empirical([1, -2]), r"samples\[1\] is -2"),
        (lambda: m.PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 1"),
        (lambda: m.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never finishes"),
        (lambda: m.JobClass("a", -2, m.Exponential(1)), "rate of class 'a' is -2"),
        (lambda: m.JobClass("a", 2, 1.0), "use a distribution"),
        (lambda: m.Workload([M.classes[0]] * 2), "named 'A'"),
        (lambda: m.Trace([0, np.nan], "ab", [1, 1]), "one of each"),
        (lambda: m.Trace([0, np.nan], ["a", "b"], [1, 1]), r"arrivals\[1\]"),
        (lambda: m.Trace([0, 1], [0, 7], [1, 1], "ab"), "every position"),
        (lambda: m.Policy("dsp"), "Did you mean 'dps'"),
        (lambda: m.Policy("dps", 1.5), "servers is 1.5"),
        (lambda: m.Policy("mps", 1, {"A": 0}), "limit of class 'A' is 0"),
        (lambda: m.evaluate(M, "dps", {"A": 1}), "'B' has no weight"),
        (lambda: m.evaluate(M, "dps", None, [100]), "below 100"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(m.InputError, match=message):
        make()
