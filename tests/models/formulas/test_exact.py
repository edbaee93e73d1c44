"""The exact model.

The long check values solve the linear system of Fayolle, Mitrani and Iasnogorodski, "Sharing a
processor among many job classes", and its twin for dros. They were computed apart from this
package.
"""

import numpy as np
import pytest
from systems import CASE_A, CASE_B, W2, M, assert_sample_agrees, poisson, random_workload

from queuetune.models import (
    Deterministic,
    Exact,
    Lognormal,
    NotCoveredError,
    Pareto,
    Policy,
    Simulation,
    evaluate,
)

GENERAL = poisson([0.2, 0.3, 0.1], [Deterministic(1), Lognormal(0.7, 1), 2])


@pytest.mark.parametrize(
    ("workload", "policy", "weights", "means"),
    [
        (W2, "dps", [4, 1], [2.04301075, 7.63440860]),
        (CASE_A, "dps", [3, 1], [1.68421053, 1.21052632]),
        (M, "dps", [1, 1], [10 / 3, 10 / 3]),
        (CASE_B, "dros", [3, 1], [1.58019435, 1.33437187]),
    ],
)
def test_check_values(workload, policy, weights, means):
    assert Exact().evaluate(workload, policy, weights).means == pytest.approx(means, abs=5e-9)


@pytest.mark.parametrize(
    ("workload", "policy", "weights"),
    [
        (GENERAL, Policy("dros"), [5, 1, 2]),
        (GENERAL, Policy("ps"), None),
        (GENERAL.at_speed(0.25), Policy("ps", 4), None),
        (GENERAL, Policy("fcfs"), [5, 1, 2]),
        *(
            (GENERAL, Policy(p), w)
            for p in ("priority", "priority-np")
            for w in ([1, 3, 2], [2, 1, 2])
        ),
        *(
            (poisson([0.6, 0.9, 0.6], [1, 1, 1]), Policy(name, 3), [1, 3, 2])
            for name in ("fcfs", "priority", "priority-np")
        ),
    ],
)
def test_formulas_agree_with_simulation(workload, policy, weights):
    exact = Exact().evaluate(workload, policy, weights).means
    assert_sample_agrees(Simulation().evaluate(workload, policy, weights), exact)


@pytest.mark.parametrize("policy", ["dps", "dros"])
def test_derivatives_match_differences(policy):
    rng = np.random.default_rng(0)
    workload, weights, step = random_workload(rng, 6), rng.uniform(2, 20, 6), 1e-4
    up, down = (
        np.array([Exact().evaluate(workload, policy, weights + h).means for h in side * np.eye(6)])
        for side in (step, -step)
    )
    # Central differences are off by about step^2, and by rounding of 1e-13 / step.
    expected = pytest.approx((up - down).T / (2 * step), rel=1e-7, abs=1e-8)
    assert Exact().mean_derivatives(workload, policy, weights) == expected


def test_a_refusal_names_the_models_that_would_work():
    with pytest.raises(NotCoveredError, match=r"no formula for wfq.*Models that can: ctmc, simul"):
        evaluate(M, "wfq", model="exact")
    with pytest.raises(NotCoveredError, match="finite variance"):
        evaluate(poisson([0.5], [Pareto(1, 1.5)]), "fcfs", model="exact")


def test_auto_takes_an_exact_model_where_one_applies():
    assert evaluate(M).model == "exact"
    assert evaluate(M, "gps").model == "ctmc"
    assert evaluate(GENERAL, "gps", jobs=1000).model == "simulation"
