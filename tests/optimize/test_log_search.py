"""The searches for logs: what they find, in how many replays, and on how many servers."""

import itertools
import threading
from concurrent.futures import CancelledError
from unittest import mock

import numpy as np
import pytest
from systems import M, mean_slas, poisson

from queuetune.models import Policy, Simulation, Trace, evaluate
from queuetune.models.support.tasks import Tasks, stop_if_cancelled
from queuetune.optimize import Ladder, Scenario, assess, tune
from queuetune.optimize.problem.confidence import raised_for_draws
from queuetune.optimize.problem.evaluator import Evaluator
from queuetune.optimize.search.spaces.orders import best_ranking
from queuetune.optimize.search.spaces.rungs import Rungs


def planted(policy, classes, room=1.0, jobs=20_000, load=0.8):
    """A log, and targets that hidden weights meet with so much room. No weights can do better."""
    rng = np.random.default_rng(classes)
    means, kinds = 10 ** rng.uniform(-0.5, 0.5, classes), rng.integers(classes, size=jobs)
    gaps = rng.exponential(means.mean() / load / policy.servers, jobs)
    names = [f"c{k}" for k in range(classes)]
    log = Trace(np.cumsum(gaps), kinds, rng.exponential(means[kinds]), names)
    hidden = 20 ** rng.permutation(np.linspace(0, 1, classes))
    return log, mean_slas(log, room * evaluate(log, policy, hidden).means)


def counting_replays(*arguments, **options):
    with mock.patch.object(
        Simulation, "replays", autospec=True, side_effect=Simulation.replays
    ) as spy:
        result = tune(*arguments, **options)
    return result, sum(len(call.args[1]) for call in spy.call_args_list) / len(arguments[0])


@pytest.mark.parametrize("classes", [3, 10, 60])
@pytest.mark.parametrize("policy", [Policy("dps"), Policy("gps-ps", 4)])
def test_hidden_weights_are_found_in_few_replays_for_any_number_of_classes(policy, classes):
    result, replays = counting_replays(*planted(policy, classes, 1.2), policy=policy, confidence=0)
    assert result.worst_ratio <= 1.01 / 1.2
    assert replays <= 75


@pytest.mark.parametrize("asked", [{"knob": "nice"}, {"costs": range(1, 21)}, {}])
def test_no_kind_of_answer_takes_many_replays(asked):
    log, slas = planted(Policy(), 20, 1.6)
    slas = slas if asked else dict(list(slas.items())[::2])
    result, replays = counting_replays(log, slas, **asked, confidence=0.9)
    assert (result.status, result.search) == ("met", "steps")
    assert replays <= 110


@pytest.mark.parametrize("objective", ["cost", "gentle"])
def test_steps_lower_an_objective_as_far_as_gradients_do(objective):
    log, slas = planted(Policy(), 6, 1.4, jobs=5000)
    asked = {"objective": objective, "costs": [5, 1, 0.2, 3, 1, 9], "confidence": 0}
    slas = dict(list(slas.items())[:4])
    ours, theirs = (tune(log, slas, **asked, search=each) for each in ("auto", "gradient"))
    assert ours.worst_ratio <= 0.95 + 1e-9
    assert ours.objective.value <= 1.01 * theirs.objective.value


@pytest.mark.parametrize("classes", [20, 60])
def test_an_order_for_many_classes_is_as_good_as_that_of_a_long_search(classes):
    log, slas = planted(Policy("priority-np", 2), classes, 1.2)
    result, replays = counting_replays(log, slas, policy=Policy("priority-np", 2), confidence=0)
    problem = Evaluator.of(result.question).problem()
    assert result.worst_ratio <= 1.01 * problem.worst(best_ranking(problem))  # 200 replays
    assert replays <= 75


def test_the_best_of_all_orders_is_found():
    policy = Policy("priority-np", 2)
    log, slas = planted(Policy("dros", 2), 5, jobs=3000)
    orders = itertools.permutations(range(1, 6))
    best = min(assess(log, slas, each, policy=policy).worst_ratio for each in orders)
    assert tune(log, slas, policy=policy, confidence=0).worst_ratio <= best * (1 + 1e-9)


def test_the_speed_needed_leaves_classes_with_no_sla_behind():
    policy = Policy("gps-ps", 4)
    log, slas = planted(policy, 8, 1.4)
    asked = {"slas": dict(list(slas.items())[::2]), "policy": policy, "holdout": False}
    speed = tune(log, **asked).speed_needed
    assert [tune(log, **asked, speed=speed * f).status == "met" for f in (1.01, 0.98)] == [1, 0]


@pytest.mark.parametrize("name", ["dps", "wfq"])
def test_two_cores_give_the_same_answer(name):
    policy = Policy(name, 3)
    question = planted(policy, 5, 1.15, jobs=40_000)
    one, two = (tune(*question, policy=policy, workers=n).to_dict() for n in (1, 2))
    assert one == two


@pytest.mark.slow
@pytest.mark.parametrize("confidence", [None, 0.9])
@pytest.mark.parametrize(("name", "knob"), [("dps", "nice"), ("fcfs", None), ("wfq", "sidekiq")])
@pytest.mark.parametrize("today", [3, 9, 40])
def test_the_servers_needed_meet_and_one_fewer_does_not(name, knob, today, confidence):
    log, slas = planted(Policy(name, 8), 3, 1.1, jobs=4000, load=0.85)

    def on(servers):
        asked = {"knob": knob, "confidence": confidence, "holdout": False}
        return tune(log, slas, policy=Policy(name, servers), **asked)

    needed = on(today).servers_needed
    assert on(needed).status == "met"
    fewer = on(needed - 1)
    if confidence and fewer.policy.has_run_queues:
        # The count allows for other draws, so it asks for a higher chance than the verdict does.
        assert fewer.chance < raised_for_draws(fewer.question.search_aim, fewer.policy)
    else:
        assert fewer.status != "met"


def test_servers_for_rates_are_those_of_erlangs_formula():
    """With 6 servers' worth of work, the mean waits on 7 to 9 are 0.614, 0.178 and 0.065."""
    work = poisson([6], [1])
    for target, servers in ((0.7, 7), (0.3, 8), (0.1, 9)):
        for today in (1, 8, 30):
            result = tune(work, {"A": {"wait_mean": target}}, policy=Policy("fcfs", today))
            assert result.servers_needed == servers


def test_no_number_of_servers_makes_a_job_shorter():
    assert tune(M, mean_slas(M, [0.9, 5])).servers_needed is None
    assert tune(M, mean_slas(M, [2, 4]), model="exact").servers_needed == 2
    assert tune(M).servers_needed is None


def test_a_scenario_keeps_its_share_of_the_servers():
    scenarios = {"one zone down": Scenario(servers=10)}
    question = (poisson([6], [1]), {"A": {"wait_mean": 0.3}})
    assert tune(*question, policy=Policy("fcfs", 20), scenarios=scenarios).servers_needed == 16


def test_a_failure_ends_the_other_tasks():
    began, ended = threading.Event(), []

    def endless():
        began.set()
        try:
            while True:
                stop_if_cancelled()
        except CancelledError:
            ended.append(True)

    with pytest.raises(ZeroDivisionError), Tasks(2) as tasks:
        tasks.start(endless)
        began.wait()
        tasks.start(lambda: 1 / 0)()
    assert ended == [True]


def test_a_class_whose_jobs_take_no_time_does_not_stop_the_search_for_cost():
    log, _ = planted(Policy(), 3, jobs=3000)
    log = Trace(log.arrivals, log.classes, log.sizes * (log.classes > 0), log.names)
    asked = {"slas": {"c1": {"mean": 1e3}}, "costs": [0, 0, 1], "confidence": 0}
    best = evaluate(log, "dps", [1, 1, 1000]).means[2]
    assert tune(log, **asked).latencies.means[2] <= 1.01 * best


@pytest.mark.parametrize("sizes", [[1, 2], [0, 0]])
@pytest.mark.parametrize("arrivals", [[0, 0], [0, 9]])
def test_a_log_with_no_length_or_no_work_has_no_chance(arrivals, sizes):
    result = tune(Trace(arrivals, ["A", "B"], sizes), {"A": {"mean": 5}}, confidence=0.9)
    assert (result.status, result.slas_met, result.chance) == ("not_found", True, None)


@pytest.mark.parametrize("knob", [None, "nice"])
def test_a_miss_still_reports_the_objective_that_was_asked_for(knob):
    result = tune(*planted(Policy(), 3, 0.9, jobs=2000), costs=[1, 2, 3], knob=knob)
    rates = result.workload.counts / result.workload.duration
    assert (result.status, result.objective.name) == ("not_found", "cost")
    assert result.objective.value == pytest.approx(result.latencies.means @ (rates * [1, 2, 3]))


def test_a_climb_in_which_every_class_misses_stays_on_the_ladder():
    log, slas = planted(Policy(), 2, 0.1, jobs=500)
    problem = Evaluator.of(tune(log, slas).question).problem()
    rungs = Rungs(problem, Ladder.whole(1000)).plainest(np.ones(2))
    assert 0 <= rungs.min() <= rungs.max() < 1000
