from functools import partial

import cvxpy
import numpy as np
import pytest
from scipy.optimize import linprog
from systems import CASE_B, W3, M, mean_slas, poisson, random_workload

from queuetune.models import (
    CheckedModel,
    Exact,
    InputError,
    Latencies,
    Policy,
    Trace,
    evaluate,
    sample_trace,
)
from queuetune.models.formulas.exact.mean_equations import MeanEquations
from queuetune.models.policies.policy import RULES
from queuetune.optimize import (
    OptunaSearch,
    Polytope,
    Scenario,
    assess,
    gain_over_equal_sharing,
    get_knob,
    minimise_convex,
    tune,
    utility_allocation,
    utility_weights,
)
from queuetune.optimize.search.methods import minimax

RATIOS = np.geomspace(1e-3, 1e3, 301)
GRID = np.stack(np.meshgrid(RATIOS, RATIOS, [1.0]), -1).reshape(-1, 3)
GRID = GRID[GRID.max(axis=1) / GRID.min(axis=1) <= 1000.001]


def means_at(workload, policy, weights=GRID):
    equations = MeanEquations.of(workload, Policy(policy))
    urgency = weights * equations.urgency_per_weight
    overtaken = urgency[:, None] / (urgency[:, :, None] + urgency[:, None])
    matrices = np.eye(3) * (1 - overtaken @ workload.loads)[..., None] - overtaken * workload.loads
    return np.linalg.inv(matrices) @ equations.constants + equations.offsets


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("objective", ["headroom", "cost", "gentle"])
def test_each_objective_is_as_good_as_brute_force(objective, seed):
    rng, policy = np.random.default_rng(seed), ["dps", "dros"][seed % 2]
    workload, costs = random_workload(rng, 3), 10 ** rng.uniform(-1, 1, 3)
    targets = evaluate(workload, policy, 10 ** rng.uniform(0, 2.5, 3)).means * rng.uniform(
        1.06, 2, 3
    )
    if objective != "headroom":
        targets[rng.permutation(3)[: rng.integers(1, 3)]] = np.inf

    def value(means):
        if objective == "cost":
            return means @ (costs * workload.rates)
        by = (
            targets
            if objective == "headroom"
            else np.where(np.isinf(targets), workload.mean_sizes, np.inf)
        )
        return (means / by).max(axis=-1)

    means = means_at(workload, policy)
    best = value(means)[(means <= 0.95 * targets).all(axis=1)].min()
    result = tune(
        workload, mean_slas(workload, targets), policy=policy, objective=objective, costs=costs
    )
    achieved = result.objective
    assert result.status == "met"
    assert result.worst_ratio <= 0.95 + 1e-9
    assert achieved.value == pytest.approx(value(result.latencies.means))
    assert achieved.bound <= achieved.bound_with_slas * (1 + 1e-9)
    assert achieved.bound_with_slas <= achieved.value * (1 + 1e-9) <= best * 1.001


def test_the_default_objective_follows_the_study():
    both, one = mean_slas(M, [3, 5]), mean_slas(M, [3, np.inf])
    chosen = [
        tune(M, *each[:1], costs=each[1]).objective.name
        for each in [(both, None), (one, None), (both, {"A": 1})]
    ]
    assert chosen == ["headroom", "gentle", "cost"]
    assert tune(W3).weights == pytest.approx(dict.fromkeys("ABC", 1), rel=1e-6)


def test_the_bound_on_cost_is_the_c_mu_rule():
    result = tune(W3, costs=[1, 5, 2], max_ratio=1e7)
    priority = evaluate(W3, "priority", [2, 3, 1]).means @ (W3.rates * [1, 5, 2])
    assert result.objective.bound == pytest.approx(priority)
    assert 0 < result.objective.gap < 0.002


def test_the_greedy_rule_solves_the_linear_program():
    rng = np.random.default_rng(0)
    for _ in range(20):
        workload = random_workload(rng, 5)
        polytope, costs = Polytope(workload), rng.random(5)
        most = evaluate(workload, "dps", rng.uniform(1, 9, 5)).means * rng.uniform(1, 1.5, 5)
        subsets = (np.arange(1, 32)[:, None] >> np.arange(5)) % 2
        bounds = [polytope.bound(np.array(workload.names)[each == 1]) for each in subsets]
        rows = subsets * workload.loads
        truth = linprog(
            costs, -rows, -np.array(bounds), rows[-1:], bounds[-1:], [(0, m) for m in most]
        )
        assert costs @ polytope.least_linear(costs, most) == pytest.approx(truth.fun, rel=1e-7)


def test_a_margin_out_of_reach_gives_the_most_there_is():
    result = tune(M, mean_slas(M, [2.4, 4.1]), costs=[1, 0], margin=0.2)
    assert result.status == "met"
    assert result.worst_ratio == pytest.approx(2.3333333 / (0.3 * 2.4 + 0.4 * 4.1))
    assert "less than the margin" in result.warnings[0]


@pytest.mark.parametrize("policy", RULES)
@pytest.mark.parametrize("objective", ["cost", "gentle"])
def test_every_policy_does_as_well_as_a_scan(policy, objective):
    trace, rule = sample_trace(CASE_B.at_speed(0.5), 4000), Policy(policy, 1, {"A": 2})
    scan = [evaluate(trace, rule, [ratio, 1]).means for ratio in np.geomspace(1e-3, 1e3, 25)]
    target = scan[12][0] * 1.15
    result = tune(
        trace,
        {"A": {"mean": target}},
        policy=rule,
        objective=objective,
        costs=[1, 9],
        holdout=False,
        confidence=0,
    )
    by = (
        [0, 1 / trace.mean_sizes[1]]
        if objective == "gentle"
        else [1, 9] * trace.counts / trace.duration
    )
    # A policy that draws at random keeps more than the margin, and is judged on other draws.
    room, noise = (0.88, 1.03) if rule.is_random else (0.95, 1.001)
    assert result.status == "met"
    assert result.objective.value <= noise * min(m @ by for m in scan if m[0] <= room * target)


@pytest.mark.parametrize("model", ["ctmc", "interpolation", "decomposition", "simulation"])
def test_every_model_lowers_the_cost_to_the_margin(model):
    result = tune(M.at_speed(1.4), {"B": {"mean": 1.7}}, costs=[5, 1], model=model, jobs=400_000)
    assert result.status == "met"
    assert result.worst_ratio == pytest.approx(0.95, abs=0.03 if model == "simulation" else 1e-5)


def test_a_class_that_turns_noisy_keeps_room_to_pass_its_check():
    result = tune(W3, {"C": {"mean": 25}}, costs=[5, 2, 1], knob="sidekiq", jobs=200_000)
    assert result.status == "met"
    assert result.objective.value < 0.6 * result.objective.before


def test_jobs_of_size_zero_have_no_slowdown():
    trace = Trace([0, 0, 1, 2], list("ABAB"), [1, 0, 1, 0])
    assert tune(trace, policy="fcfs").objective.value == 1


def test_cost_under_a_percentile_sla():
    result = tune(W3, {"C": {"p99": 180}}, costs=[5, 1, 0.1])
    assert (result.status, result.model, result.search) == ("met", "exact", "gradient")
    assert result.worst_ratio == pytest.approx(0.95, abs=1e-3)
    assert result.objective.value < 0.7 * result.objective.before


@pytest.mark.parametrize("seed", range(4))
def test_nice_levels_for_cost_match_a_full_search(seed):
    rng = np.random.default_rng(seed)
    workload, costs = random_workload(rng, 3), 10 ** rng.uniform(-1, 1, 3)
    targets = evaluate(workload, "dps").means * rng.uniform(1.1, 1.6, 3)
    levels = get_knob("nice").weights(range(20))
    means = means_at(workload, "dps", np.stack(np.meshgrid(*[levels] * 3), -1).reshape(-1, 3))
    best = (means @ (costs * workload.rates))[(means <= 0.95 * targets).all(axis=1)].min()
    result = tune(workload, mean_slas(workload, targets), costs=costs, knob="nice")
    assert min(result.settings.values()) >= 0
    assert result.worst_ratio <= 0.95
    assert result.objective.value <= best * 1.001


@pytest.mark.parametrize("objective", ["cost", "gentle"])
def test_the_solver_for_many_classes_agrees_with_that_for_few(objective, monkeypatch):
    rng = np.random.default_rng(0)
    workload = random_workload(rng, 40, load=0.8)
    slas = mean_slas(workload, evaluate(workload).means * rng.choice([0.8, 2, np.inf], 40))
    ask = partial(tune, workload, slas, objective=objective, costs=rng.random(40))
    few = ask().objective.value
    monkeypatch.setattr(minimax, "_MOST_FOR_QUADRATIC_PROGRAM", 0)
    assert ask().objective.value == pytest.approx(few, rel=1e-3)


class Stubborn:
    name = "stubborn"

    def minimise(self, goal, starts):
        return np.array([0, goal.problem.span])


def test_the_answer_is_never_worse_than_today_and_never_breaks_an_sla():
    slas = mean_slas(M, [2.6, 4.4])
    for search in (Stubborn(), OptunaSearch(trials=3)):
        result = tune(M, slas, costs=[1, 9], baseline=[3, 1], search=search)
        assert (result.status, result.search) == ("met", search.name)
        assert result.objective.value <= result.objective.before * (1 + 1e-12)
    kept = tune(M, mean_slas(M, [3.6, 6]), knob="nice", baseline=[1024, 423])
    assert kept.worst_ratio <= kept.objective.before


def test_optuna_keeps_to_the_slas_and_nears_the_optimum():
    slas = mean_slas(M, [np.inf, 4.4])
    found, best = (tune(M, slas, costs=[9, 1], search=each) for each in ("optuna", "gradient"))
    assert found.worst_ratio <= 0.95
    assert best.objective.value * (1 - 1e-8) <= found.objective.value < 1.01 * best.objective.value


def test_a_users_own_model_and_objective_get_optuna():
    class Opaque(CheckedModel):
        name, exact = "opaque", True

        def refusal(self, *_):
            return None

        def solve(self, *question):
            return Latencies("AB", Exact().solve(*question).values, self.name, True)

    assert tune(M, mean_slas(M, [3, 5]), model=Opaque()).search == "gradient+optuna"
    result = tune(M, objective=lambda latencies: (latencies.means**2).sum() - 100)
    assert result.latencies.means == pytest.approx([2.8, 11.2 / 3], rel=1e-3)
    with pytest.raises(InputError, match="returned nan"):
        tune(M, objective=lambda _: float("nan"))


def test_no_proof_or_bound_of_the_plain_queue_is_held_against_a_users_model():
    class TwiceAsFast(Exact):
        def solve(self, workload, *question):
            return super().solve(workload.at_speed(2), *question)

        def mean_derivatives(self, workload, *question):
            return super().mean_derivatives(workload.at_speed(2), *question)

    slas = mean_slas(M, [0.9, 0.9])
    assert tune(M, slas).status == "infeasible"
    result = tune(M, slas, costs=[1, 1], model=TwiceAsFast())
    assert (result.status, result.proofs, result.objective.bound) == ("met", (), None)
    assert tune(M, mean_slas(M, [0.1, 0.1]), model=TwiceAsFast()).status == "not_found"


def test_an_objective_may_read_percentiles():
    def lopsided(latencies):
        return np.log(latencies.percentile(90)[0] / latencies.percentile(90)[1] * 2) ** 2

    tails = tune(M, objective=lopsided, percentiles=[90], search="gradient").latencies
    assert tails["B"]["p90"] / tails["A"]["p90"] == pytest.approx(2, rel=0.01)


def test_a_convex_problem_on_which_the_solver_cycles_at_first():
    rng = np.random.default_rng(4)
    sizes = 10 ** rng.uniform(-1.5, 1.5, 3)
    workload = poisson(0.8 * rng.dirichlet([1, 1, 1]) / sizes, sizes)

    def squares(means):
        return cvxpy.sum_squares(cvxpy.multiply([6.37426566, 0.90013375, 0.72609351], means))

    slack = minimise_convex(workload, squares, lambda means: [means[0] <= 156.53580937])
    assert slack.value == pytest.approx(minimise_convex(workload, squares).value, rel=1e-6)


def test_one_set_of_weights_holds_in_every_scenario():
    busy = poisson([0.45, 0.1, 0.05], W3.mean_sizes)
    targets = np.array([3.5, 7, 40])
    scenarios = {"plain": Scenario(), "busy": busy, "night": Scenario(W3.only("CB"), speed=0.7)}
    result = tune(W3, mean_slas(W3, targets), scenarios=scenarios)
    assert list(result.scenarios) == ["plain", "busy", "night"]
    night = means_at(poisson([1e-12, 0.2, 0.05], W3.mean_sizes / 0.7), "dps") * [0, 1, 1]
    ratios = np.hstack([means_at(W3, "dps"), means_at(busy, "dps"), night]) / np.tile(targets, 3)
    assert result.worst_ratio == pytest.approx(ratios.max(axis=1).min(), rel=0.01)
    assert result.worst_ratio <= ratios.max(axis=1).min() * 1.001
    again = assess(W3, mean_slas(W3, targets), result.weights, scenarios=scenarios)
    assert again.worst_ratio == pytest.approx(result.worst_ratio)


def test_scenarios_that_conflict_prove_nothing_and_overload_does():
    slas = mean_slas(M, [2.4, 9])
    opposed = tune(M, slas, scenarios={"other": Scenario(slas=mean_slas(M, [9, 2.4]))})
    assert (opposed.status, opposed.conflict) == ("not_found", ())
    slow = tune(M, slas, scenarios={"slow": Scenario(speed=0.5)})
    assert [each.status for each in (slow, *slow.scenarios.values())] == [
        "infeasible",
        "met",
        "infeasible",
    ]
    assert slow.speed_needed == pytest.approx(2 * tune(M, slas).speed_needed, rel=1e-5)


@pytest.mark.parametrize("policy", ["dps", "dros"])
@pytest.mark.parametrize("seed", range(3))
def test_a_convex_objective_is_as_good_as_brute_force(policy, seed):
    workload = random_workload(np.random.default_rng(seed), 3)
    unit, means = evaluate(workload, policy).means, means_at(workload, policy)
    best = minimise_convex(
        workload,
        lambda t: cvxpy.sum_squares(t / unit) + cvxpy.max(t / unit),
        lambda t: [t[0] <= 0.97 * unit[0]],
        policy=policy,
    )
    values = ((means / unit) ** 2).sum(axis=1) + (means / unit).max(axis=1)
    assert best.status == "met"
    assert best.means == pytest.approx(evaluate(workload, policy, best.weights).means)
    assert best.bound - 1e-6 <= best.value <= values[means[:, 0] <= 0.97 * unit[0]].min() * 1.001


def test_cutting_planes_need_few_of_the_subsets():
    rng = np.random.default_rng(1)
    workload, costs = random_workload(rng, 25), rng.random(25)
    best = minimise_convex(workload, lambda t: (costs * workload.rates) @ t)
    assert best.bound == pytest.approx(Polytope(workload).c_mu_bound(costs), rel=1e-5)
    assert best.cuts < 25**2
    assert best.value == pytest.approx(tune(workload, costs=costs).objective.value, rel=1e-3)


def test_convex_programs_that_cannot_be_met_or_solved():
    assert minimise_convex(M, cvxpy.sum, lambda t: [t <= 3]).status == "infeasible"
    assert minimise_convex(M, cvxpy.sum, lambda t: [t[0] <= 2], max_ratio=2).status == "not_found"
    with pytest.raises(InputError, match="convex"):
        minimise_convex(M, lambda t: -cvxpy.sum_squares(t))


@pytest.mark.parametrize("alpha", [None, 1, 2])
def test_dps_maximises_the_total_utility(alpha):
    counts, importance, rates = np.array([2, 1, 4]), np.array([4, 2, 1]), cvxpy.Variable(3)
    forms = {None: cvxpy.sqrt(rates / importance), 1: cvxpy.log(rates), 2: -cvxpy.inv_pos(rates)}
    cvxpy.Problem(
        cvxpy.Maximize((counts * importance) @ forms[alpha]), [counts @ rates <= 1]
    ).solve()
    assert utility_allocation(counts, importance, alpha) == pytest.approx(rates.value, rel=1e-3)
    assert utility_weights([4, 1], alpha)[0] == (2 if alpha == 2 else 4)


def test_weights_that_favour_short_jobs_beat_equal_sharing():
    case_a = poisson([0.2, 0.6], [1, 0.5])
    assert gain_over_equal_sharing(case_a, [3, 1]) == (pytest.approx(-0.06315789), False)
    rng = np.random.default_rng(0)
    for _ in range(100):
        workload = random_workload(rng, 4)
        weights = np.sort(rng.uniform(1, 50, 4))[np.argsort(np.argsort(-workload.mean_sizes))]
        saved, favours = gain_over_equal_sharing(workload, weights)
        assert favours
        assert saved > 0
