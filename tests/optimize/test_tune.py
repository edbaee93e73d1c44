from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize
from systems import M, mean_slas, poisson, random_trace, random_workload

from queuetune.models import (
    Deterministic,
    Exact,
    InputError,
    Latencies,
    MarkovChain,
    NotCoveredError,
    Pareto,
    Policy,
    Simulation,
    Trace,
    evaluate,
)
from queuetune.models.policies.policy import RULES
from queuetune.optimize import assess, compare, tune
from queuetune.optimize.search.methods import headroom, trust_region

TIGHT = mean_slas(M, [2.4, 4.1])
TAILS = {"A": {"p99": 14}, "B": {"p99": 35}}
GIVE = 8e-4  # what the next worst ratio may cost the worst


def test_ratios_are_balanced_at_the_conservation_bound():
    result = tune(M, TIGHT)
    assert (result.status, result.model, result.conflict) == ("met", "exact", ())
    assert 2.784 < result.weights["A"] < 3.151
    assert result.latencies.means / [2.4, 4.1] == pytest.approx([7 / 3 / 2.36] * 2, rel=1e-9)
    assert result.before.means == pytest.approx([10 / 3] * 2)


def test_conflicting_targets_are_proved_infeasible():
    result = tune(M, mean_slas(M, [2, 4]))
    assert (result.status, result.conflict) == ("infeasible", ("A", "B"))
    assert result.proofs[0].factor == pytest.approx(1.0606, abs=5e-5)
    # At speed s the law reads 0.7 / (s - 0.7) = 0.3 * 2 + 0.4 * 4.
    assert result.speed_needed == pytest.approx(0.7 + 0.7 / 2.2, rel=1e-7)


def test_targets_exactly_on_the_bound_are_met():
    assert tune(M, mean_slas(M, evaluate(M, "dps", [3, 1]).means)).status == "met"


def test_max_ratio_binds_and_the_slas_are_checked_there():
    slas = mean_slas(M, 1.001 * evaluate(M, "dps", [999, 1]).means)
    assert tune(M, slas).status == "met"
    result = tune(M, slas, max_ratio=100)
    assert (result.status, result.weights, result.conflict) == ("not_found", {"A": 100, "B": 1}, ())
    assert result.latencies.means == pytest.approx(evaluate(M, "dps", [100, 1]).means)
    assert result.to_dict()["shortfall"] > 0


@pytest.mark.parametrize("solver", ["linear program", "pivoting"])
@pytest.mark.parametrize("seed", range(12))
def test_the_worst_ratio_matches_a_general_solver(seed, solver, monkeypatch):
    if solver == "pivoting":
        for module in (headroom, trust_region):
            monkeypatch.setattr(module, "MOST_FOR_LINEAR_PROGRAM", 0)
    rng = np.random.default_rng(seed)
    count, policy, ratio = rng.integers(2, 9), ["dps", "dros"][seed % 2], [3, 30, 1000][seed % 3]
    workload = random_workload(rng, count)
    targets = evaluate(workload, policy).means * 10 ** rng.uniform(-0.4, 0.5, count)
    targets[1:][rng.random(count - 1) < 0.2] = np.inf

    def ratios(point):
        return Exact().evaluate(workload, policy, np.exp(point[:count])).means / targets

    best = minimize(
        lambda point: point[-1],
        np.r_[np.zeros(count), 3],
        method="SLSQP",
        bounds=[(0, np.log(ratio))] * count + [(0, None)],
        constraints={"type": "ineq", "fun": lambda point: point[-1] - ratios(point)},
        options={"ftol": 1e-12, "maxiter": 300},
    )
    result = tune(
        workload, mean_slas(workload, targets), policy=policy, max_ratio=ratio, objective="headroom"
    )
    assert max(result.weights.values()) <= ratio
    assert result.worst_ratio <= ratios(best.x).max() * np.exp(GIVE + 1e-7)


def test_the_next_worst_ratio_is_lowered_too():
    workload = poisson([0.3, 0.2, 0.2], [1, 1, 1])
    result = tune(workload, mean_slas(workload, [1.45, 5, 9]), max_ratio=1e5)
    a, b, c = result.slas.ratios(result.latencies)
    assert a <= 1 / 0.7 / 1.45 * np.exp(GIVE + 1e-4)
    assert b == pytest.approx(c, rel=1e-4)


def test_hundreds_of_classes_within_a_tight_ratio():
    rng = np.random.default_rng(0)
    workload = random_workload(rng, 200, 0.8)
    targets = evaluate(workload, "dps", rng.uniform(1, 10, 200)).means * 10 ** rng.uniform(
        0, 0.3, 200
    )
    assert tune(workload, mean_slas(workload, targets), max_ratio=10).status == "met"


@pytest.mark.parametrize("name", ["dps", "dros", "gps-ps", "wfq", "fcfs", "priority-np"])
def test_speed_needed_is_where_the_verdict_turns(name):
    speed = tune(M.at_speed(2), mean_slas(M, [0.7, 0.9]), policy=name).speed_needed
    for factor, met in ((1, True), (1 - 1e-4, False)):
        result = tune(M.at_speed(2), mean_slas(M, [0.7, 0.9]), policy=name, speed=factor * speed)
        assert (result.status == "met") == met


# Under the others, a faster server can make a job start a long one just before an urgent arrival.
@pytest.mark.parametrize("name", ["dps", "gps", "gps-ps", "mps", "ps", "fcfs", "priority"])
def test_speed_needed_on_a_log(name):
    trace = random_trace(np.random.default_rng(1), 1500, 2, 0.8)
    slas = {"A": {"p95": 5.0}, "B": {"mean": 6.0}}
    policy = Policy(name, limits={"A": 2, "B": 2})
    speed = tune(trace, slas, policy=policy).speed_needed
    assert tune(trace, slas, policy=policy, speed=1.02 * speed).status == "met"
    assert tune(trace, slas, policy=policy, speed=0.98 * speed).status != "met"


@pytest.mark.parametrize("name", ["dps", "gps", "gps-ps"])
def test_a_log_is_tuned_as_well_as_by_a_grid(name):
    trace = random_trace(np.random.default_rng(2), 3000, 3, 0.8)
    slas = {"A": {"mean": 2.0}, "B": {"mean": 5.0}, "C": {"p90": 20.0}}
    steps = np.geomspace(0.1, 100, 25)
    grid = min(
        assess(trace, slas, [a, b, 1], policy=name).worst_ratio for a in steps for b in steps
    )
    assert tune(trace, slas, policy=name).worst_ratio <= grid * np.exp(GIVE)


def test_many_sampled_classes_are_balanced_without_derivatives():
    rng = np.random.default_rng(0)
    workload = poisson(np.full(50, 0.014), np.ones(50))
    targets = 1.15 * evaluate(workload, "dps", 10 ** rng.uniform(0, 1, 50)).means
    result = tune(workload, mean_slas(workload, targets), model="simulation", jobs=100_000)
    assert (evaluate(workload, "dps", result.weights).means <= targets).all()


@pytest.mark.parametrize("name", ["priority", "priority-np"])
def test_the_best_priority_order_is_found(name):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        workload = random_workload(rng, 4)
        targets = evaluate(workload, "ps").means * 10 ** rng.uniform(-0.5, 0.5, 4)
        orders = permutations([1, 2, 3, 4])
        best = min((evaluate(workload, name, order).means / targets).max() for order in orders)
        result = tune(workload, mean_slas(workload, targets), policy=name)
        assert result.worst_ratio == pytest.approx(best)


def test_a_sampled_answer_is_true_and_reported_from_other_jobs():
    result = tune(M, TAILS, model="simulation", jobs=200_000)
    assert result.status == "met"
    assert (MarkovChain().evaluate(M, "dps", result.weights, [99]).percentile(99) < [14, 35]).all()
    searched = Simulation(200_000).evaluate(M, "dps", result.weights, [99])
    assert searched["A"]["p99"] != pytest.approx(result.latencies["A"]["p99"], rel=1e-6)
    low, high = result.least_speed.interval
    assert abs(result.speed_needed - tune(M, TAILS).speed_needed) < 1.25 * (high - low)


def test_noise_is_not_passed_off_as_a_met_sla():
    """These targets are 1% out of reach, which half of such short samples cannot see."""
    slas = {"A": {"p99": 12.24}, "B": {"p99": 30.59}}
    assert 1.005 < tune(M, slas).worst_ratio < 1.015
    results = [tune(M, slas, model="simulation", jobs=15_000, seed=seed) for seed in range(30)]
    assert sum(each.worst_ratio < 1 for each in results) >= 5
    assert sum(each.status == "met" for each in results) <= 2  # 3 or more has a chance below 4%


def test_the_answer_does_not_depend_on_the_unit_of_time():
    def run(unit):
        workload = poisson(np.array([0.3, 0.2]) / unit, [Deterministic(unit), 2 * unit])
        return tune(workload, {"A": {"p95": 6 * unit}, "B": {"mean": 9 * unit}}, jobs=20_000)

    micro, hours = run(1e-6), run(3600)
    assert micro.weights == pytest.approx(hours.weights, rel=1e-5)
    assert micro.speed_needed == pytest.approx(hours.speed_needed, rel=1e-5)


BLOCKED = poisson([1, 0.05], [Deterministic(0.1), Deterministic(10)])


@pytest.mark.parametrize(
    ("workload", "policy", "slas", "kind", "classes", "factor"),
    [
        (M.at_speed(0.7), "dps", TIGHT, "overload", "AB", 1),
        (M.at_speed(0.25), "gps", {"A": {"mean": 99}}, "overload", "A", 1.2),
        (M, "dps", mean_slas(M, [1.3, 50]), "alone", "A", 1 / 0.7 / 1.3),
        (M, "gps", {"A": {"p99": 6}}, "alone", "A", np.log(100) / 0.7 / 6),
        (BLOCKED, "dps", {"B": {"p50": 8}}, "alone", "B", 1.25),
        (Trace([0, 0, 9], list("AAB"), [1, 1, 1]), "dps", {"A": {"mean": 1}}, "alone", "A", 2),
        (M, "gps-ps", mean_slas(M, [2, 4]), "conservation", "AB", 7 / 3 / 2.2),
        (BLOCKED, "wfq", {"A": {"mean": 1}}, "blocking", "A", 0.1 + 2.505 / 0.9),
        (
            poisson([1, 1], [0.1, Pareto(0.1, 2)]),
            "dros",
            {"A": {"mean": 9}},
            "blocking",
            "A",
            np.inf,
        ),
    ],
)
def test_proofs(workload, policy, slas, kind, classes, factor):
    result = tune(workload, slas, policy=policy, jobs=20_000)
    assert (result.status, result.conflict) == ("infeasible", tuple(classes))
    # A bound from a chain is lowered by 1e-4 to stay a proof.
    assert (result.proofs[0].kind, result.proofs[0].factor) == (
        kind,
        pytest.approx(factor, rel=2e-4),
    )
    assert result.speed_needed > 1


@pytest.mark.parametrize(
    ("workload", "policy", "slas"),
    [
        (poisson([0.3, 0.4], [Deterministic(1)] * 2), Policy("dps"), mean_slas(M, [2, 3])),
        (M.at_speed(0.5), Policy("dps", 2), mean_slas(M, [2.6, 3.5])),
        (M.at_speed(0.5), Policy("gps"), {"A": {"mean": 99}}),
        (Trace([0, 0], list("AB"), [1, 1]), Policy("dps"), mean_slas(M, [1.1, 1.1])),
    ],
)
def test_no_proof_is_claimed_outside_its_assumptions(workload, policy, slas):
    result = tune(workload, slas, policy=policy, jobs=20_000)
    assert (result.status, result.conflict) == ("not_found", ())


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("name", RULES)
def test_what_some_weights_reach_is_never_proved_infeasible(name, servers):
    rng, policy = np.random.default_rng(3), Policy(name, servers, {"A": 2})
    trace = random_trace(rng, 120, 2, 0.8 * servers)
    reached = evaluate(trace, policy, [1000, 1], [90])
    slas = {"A": {metric: reached.bounds(metric)[0, 1] for metric in ("mean", "p90")}}
    assert tune(trace, slas, policy=policy, max_ratio=1).status != "infeasible"


class Proportional:
    """A user's model, with no base class and a narrow range."""

    name, exact = "proportional", False

    def refusal(self, workload, policy, percentiles=()):
        return "the load is high" if workload.loads.sum() > 0.72 else None

    def evaluate(self, workload, policy, weights, percentiles=()):
        means = workload.mean_sizes * weights.sum() / weights / (1 - workload.loads.sum())
        return Latencies(workload.names, {"mean": means}, self.name)


def test_a_users_model_is_tuned_and_labelled():
    result = tune(M, mean_slas(M, [6, 18]), model=Proportional(), jobs=20_000)
    assert (result.model, result.weights["A"]) == ("proportional", pytest.approx(3, rel=1e-5))
    assert "is an approximation" in result.warnings[0]
    assert result.to_dict()["speed_needed_model"] == "simulation"
    with pytest.raises(NotCoveredError, match="the load is high"):
        tune(M.at_speed(0.9), TIGHT, model=Proportional())


@pytest.mark.parametrize(
    ("slas", "message"),
    [
        ({}, "No class has an SLA"),
        ({"C": {"mean": 1}}, "no class 'C'"),
        ({"A": 1}, "name the measure"),
    ],
)
def test_bad_slas_are_named(slas, message):
    with pytest.raises(InputError, match=message):
        tune(M, slas, objective="headroom")


def test_compare_measures_capacity_against_the_tuned_policy():
    comparison = compare(M, TIGHT, model="exact")
    # Without weights both classes take 1 / (s - 0.7), which must come down to 2.4.
    untuned, tuned = 0.7 + 1 / 2.4, 0.7 + 0.7 / 2.36
    for row in ("fcfs", "ps", "equal-weights"):
        assert comparison.extra_capacity(row) == pytest.approx(untuned / tuned - 1, abs=1e-6)
    assert "gps" not in comparison.rows
    assert any(warning.startswith("gps: Left out") for warning in comparison.warnings)
