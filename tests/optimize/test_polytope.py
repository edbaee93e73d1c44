"""The conservation laws.

The long check values are the laws' closed forms, evaluated apart from this package. A truncated
Markov chain under strict priority gives 0.4230768 for the first.
"""

from itertools import combinations, permutations

import numpy as np
import pytest
from systems import CASE_B, M, poisson, random_workload

from queuetune.models import Exact, NotCoveredError
from queuetune.optimize import Polytope, UnreachableError, weights_for_means

BOTH = pytest.mark.parametrize("policy", ["dps", "dros"])


def test_bounds_check_values():
    preemptive = Polytope(poisson([0.2, 0.3, 0.4], [1, 0.5, 0.25]))
    assert preemptive.bound("AB") == pytest.approx(0.42307692, abs=5e-9)
    workload = poisson([0.15, 0.2, 0.3], [*(each.size for each in CASE_B.classes), 0.25])
    service = workload.loads[:2] @ workload.mean_sizes[:2]
    assert Polytope(workload, "dros").bound("AB") - service == pytest.approx(0.11142123, abs=5e-9)


@pytest.mark.parametrize(
    ("loads", "sizes", "means", "violated"),
    [
        ([0.3, 0.1, 0.1], [0.25, 1, 4], [1, 3.6, 4.9], ("A", "C")),
        ([0.1, 0.3, 0.1], [0.5, 0.25, 4], [2.6, 0.5, 6.4], ("B", "C")),
    ],
)
def test_violations_that_a_sort_would_miss(loads, sizes, means, violated):
    polytope = Polytope(poisson(np.divide(loads, sizes), sizes))
    found = polytope.most_violated(means)
    assert found.classes == violated
    assert (found.needed, found.given) == pytest.approx((0.79166667, 0.79))
    assert not polytope.contains(means)


@BOTH
def test_the_worst_sets_match_brute_force(policy):
    rng, violations = np.random.default_rng(0), 0
    for _ in range(200):
        workload = random_workload(rng, count := rng.integers(2, 8))
        polytope, names = Polytope(workload, policy), np.array(workload.names)
        means = Exact().evaluate(workload, policy).means * 10 ** rng.uniform(-0.6, 0.6, count)
        sets = [list(s) for n in range(1, count + 1) for s in combinations(range(count), n)]
        needed = np.array([polytope.bound(names[s]) for s in sets])
        given = np.array([workload.loads[s] @ means[s] for s in sets])
        found = polytope.most_violated(means)
        excess = found.needed - found.given if found else 0
        assert excess == pytest.approx(max((needed - given).max(), 0))
        assert polytope.tightest(means).factor == pytest.approx((needed / given).max())
        violations += found is not None
    assert 40 < violations < 190


@pytest.mark.parametrize(("policy", "strict"), [("dps", "priority"), ("dros", "priority-np")])
def test_vertices_are_priority_orders_and_c_mu_is_the_cheapest(policy, strict):
    rng = np.random.default_rng(1)
    workload, costs = random_workload(rng, 4), rng.uniform(0, 5, 4)
    polytope, totals = Polytope(workload, policy), {}
    for order in permutations(workload.names):
        means = (
            Exact().evaluate(workload, strict, dict(zip(order, [4, 3, 2, 1], strict=True))).means
        )
        assert polytope.vertex(order) == pytest.approx(means, rel=1e-12)
        assert polytope.contains(means)
        assert not polytope.contains(means * 1.001)
        totals[order] = costs * workload.rates @ means
    assert polytope.c_mu_order(costs) == min(totals, key=totals.get)
    assert polytope.c_mu_bound(costs) == pytest.approx(min(totals.values()), rel=1e-12)


@BOTH
@pytest.mark.parametrize("classes", [1, 2, 5, 40, 300])
@pytest.mark.parametrize("load", [0.3, 0.9, 0.999])
def test_inversion_recovers_the_weights(policy, classes, load):
    rng = np.random.default_rng(classes)
    workload, weights = random_workload(rng, classes, load), 1000 ** rng.uniform(0, 1, classes)
    means = Exact().evaluate(workload, policy, weights).means
    # Rounding, times 1 / (1 - load), times a spread of 1e5 in weight over size.
    expected = pytest.approx(weights / weights.min(), rel=1e-7)
    assert weights_for_means(workload, means, policy) == expected


@pytest.mark.parametrize(
    ("means", "message"),
    [([3, 3], "adds up to"), ([1.2, 4.93333], r"\['A'\]"), (Polytope(M).vertex("AB"), "edge")],
)
def test_unreachable_means_are_explained(means, message):
    with pytest.raises(UnreachableError, match=message):
        weights_for_means(M, means)


def test_the_preemptive_polytope_needs_exponential_sizes():
    with pytest.raises(NotCoveredError, match="exponential"):
        Polytope(CASE_B)
