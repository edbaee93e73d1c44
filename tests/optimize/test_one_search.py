"""The parts that every search shares: the order of merit, the walk, capacity and drafts."""

import math
from unittest import mock

import numpy as np
import pytest
from systems import M, mean_slas, random_trace

from queuetune.models import Policy, Simulation, Trace, evaluate
from queuetune.optimize import assess, tune
from queuetune.optimize.problem.drafts import drafted
from queuetune.optimize.problem.evaluator import Evaluator
from queuetune.optimize.problem.score import Grade, score_of
from queuetune.optimize.search.capacity import Axis, least_enough
from queuetune.optimize.search.walk import lowest_near, steepest, walk


def problem_of(*question, **options):
    return Evaluator.of(tune(*question, **options, holdout=False).question).problem()


def test_a_miss_is_worse_than_a_lost_margin_and_that_than_any_objective():
    found = tune(M, {"B": {"mean": 4}}, costs=[5, 1])
    problem, objective = Evaluator.of(found.question).problem(), found.question.objective
    scores = [score_of(problem, np.array([a, 1.0]), 0, 0.95, objective) for a in (1.5, 1, 2.5, 9)]
    assert [each.grade for each in scores] == [
        *[Grade.ENOUGH] * 2,
        Grade.LACKS_MARGIN,
        Grade.MISSES,
    ]
    assert scores == sorted(scores)
    assert scores[1].level == pytest.approx(evaluate(M).means @ [5 * 0.3, 0.4])


def test_a_low_chance_is_worse_than_a_lost_margin():
    log, equal = random_trace(np.random.default_rng(2), 20_000, 2, 0.7), np.ones(2)
    problem = problem_of(log, mean_slas(log, 1.02 * evaluate(log).means))
    grades = [score_of(problem, equal, aim, 0.95).grade for aim in (0.9, 0)]
    assert grades == [Grade.LACKS_CHANCE, Grade.LACKS_MARGIN]


HEIGHTS = [5, 3, 4, 2, 6, 1, 1]


def beside(place):
    return [each for each in (place - 1, place + 1) if 0 <= each < len(HEIGHTS)]


def test_a_walk_stops_in_a_dip_unless_it_turns_back():
    assert lowest_near([0], beside, HEIGHTS.__getitem__, 99) == 1
    *_, best = walk([0], beside, HEIGHTS.__getitem__, turns_back=True)
    assert best == 5  # the first of two equals
    assert lowest_near([2], beside, HEIGHTS.__getitem__, 99) == 1
    assert steepest([2], beside, HEIGHTS.__getitem__, 99) == 3


def test_a_walk_in_an_endless_space_ends():
    for descend in (lowest_near, steepest):
        assert 40 <= descend([0], lambda point: [point + 1], lambda point: -point, 50) <= 50


@pytest.mark.parametrize("seed", range(30))
def test_the_least_capacity_is_the_root_of_any_falling_curve(seed):
    rng = np.random.default_rng(seed)
    floor, spare = 10 ** rng.uniform(-1, 2, 2)
    power, flat, start = rng.uniform(0.3, 4), rng.uniform(0, 0.9), floor + 10 ** rng.uniform(-1, 3)

    def ratio_at(capacity):
        if capacity <= floor:
            return 1e30
        return flat + (1 - flat) * (spare / (capacity - floor)) ** power

    speed = least_enough(ratio_at, start, Axis(floor, floor * (1 + 1e-9), 1e9, tolerance=1e-7))
    assert 1 - 2e-7 <= ratio_at(speed) <= 1
    for step in (1, 3):
        axis = Axis(floor, 1, 100_000, allows=lambda count, step=step: count % step == 0)
        found = least_enough(ratio_at, step * math.ceil(start / step), axis)
        assert found == step * math.ceil((floor + spare) / step)


def test_no_capacity_is_found_where_none_is_enough():
    for axis in (Axis(1, 1.01, 1e9, tolerance=1e-3), Axis(1, 1, 100_000, allows=bool)):
        assert least_enough(lambda capacity: 1.5 + 1 / capacity, 2, axis) is None


def on_four_cores():
    """Short jobs, for which Linux's run queues matter; and targets that need unequal weights."""
    log = random_trace(np.random.default_rng(3), 60_000, 3, 3.2)
    log = Trace(log.arrivals / 50, log.classes, log.sizes / 50, log.names)
    real = assess(log, None, [8, 3, 1], policy=Policy("gps-ps", 4), knob="cgroup", percentiles=[95])
    targets = 1.15 * real.latencies.percentile(95)
    return log, {name: {"p95": each} for name, each in zip(log.names, targets, strict=True)}


def test_a_draft_is_true_where_it_was_corrected_and_better_nearby():
    real = problem_of(*on_four_cores(), policy=Policy("gps-ps", 4), knob="cgroup", max_ratio=1)
    draft, here, near = drafted(real), np.array([8.0, 3, 1]), np.array([6.0, 3, 1])
    corrected = draft.corrected_at(here)
    assert corrected.ratios(here) == pytest.approx(real.ratios(here))
    assert corrected.chance(here) == real.chance(here)
    errors = [
        np.abs(each.ratios(near) / real.ratios(near) - 1).max() for each in (corrected, draft)
    ]
    assert errors[0] < errors[1] / 3


def test_a_cpu_knob_is_judged_on_run_queues_in_few_replays_of_them():
    (log, slas), replays, counts = on_four_cores(), Simulation.replays, []

    def counted(self, trace, policy, weights):
        found = replays(self, trace, policy, weights)
        counts.append(policy.has_run_queues * found.count * len(trace) / len(log))
        return found

    asked = {"policy": Policy("gps-ps", 4), "knob": "cgroup"}
    with mock.patch.object(Simulation, "replays", counted):
        found = tune(log, slas, **asked, confidence=0)
    assert (found.status, found.policy.has_run_queues) == ("met", True)
    assert sum(counts) <= 40
    assert assess(log, slas, settings=found.settings, seed=5, **asked).slas_met


@pytest.mark.parametrize("seed", range(3))
def test_a_class_that_only_run_queues_make_miss_gets_more_weight(seed):
    """With ideal sharing, equal weights leave both classes the same room."""
    rng = np.random.default_rng(seed)
    classes = (rng.random(6000) < 0.1).astype(int)
    sizes = np.array([0.05, 1.0])[classes] * rng.lognormal(-0.32, 0.8, classes.size)
    log = Trace(np.cumsum(rng.exponential(0.05, classes.size)), classes, sizes, ["web", "batch"])
    targets = 1.08 * evaluate(log, Policy("gps-ps", 4), percentiles=[95]).percentile(95)
    slas = {name: {"p95": each} for name, each in zip(log.names, targets, strict=True)}
    asked = {"policy": Policy("gps-ps", 4), "knob": "cgroup"}
    assert assess(log, slas, **asked).slas_met is False
    assert tune(log, slas, **asked, holdout=False).status == "met"
