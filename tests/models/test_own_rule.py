"""Rules added from outside the package. All that they need is in this file."""

import math

import numpy as np
import pytest
from systems import assert_sample_agrees, poisson, random_trace

from queuetune.models import (
    Deterministic,
    NotCoveredError,
    Policy,
    Trace,
    evaluate,
    recover_sizes,
    response_times,
)
from queuetune.models.policies.rules import RULES
from queuetune.models.policies.rules.rule import Rule
from queuetune.optimize import tune


def work_left(job, queue):
    return job.left / queue.weight


def oldest_first(job, queue):
    return job.turn


def most_credit(choice):
    """The class whose first job has the largest weight times time waited."""
    best, most = choice.offered[0], -1.0
    for k in choice.offered:
        credit = choice.queues[k].weight * (choice.now - choice.queues[k].arrival)
        if credit > most:
            best, most = k, credit
    return best


OWN = {
    "shortest": Rule("preemptive", "per job", math.inf, "least work left", work_left),
    "credit": Rule("to completion", "per job", math.inf, "most credit", oldest_first, most_credit),
}


@pytest.fixture(autouse=True)
def own_rules(monkeypatch):
    for name, rule in OWN.items():
        monkeypatch.setitem(RULES, name, rule)


def test_a_key_orders_jobs_and_interrupts_them():
    """The second interrupts the first. The third is longer than what the first has left."""
    trace = Trace([0, 2, 2.5], ["A"] * 3, [5, 1, 4])
    assert response_times(trace, "shortest") == pytest.approx([6, 1, 7.5])


def test_a_pick_gives_the_means_of_accumulating_priority():
    """Kleinrock, "A delay dependent queue discipline": the lighter class's wait, then the other."""
    work, in_turn = poisson([0.3, 0.4], [1, 1]), 0.7 / 0.3
    light = in_turn / (1 - 0.3 * (1 - 1 / 4))
    heavy = in_turn - 0.4 * light * (1 - 1 / 4)
    found = evaluate(work, "credit", [4, 1], jobs=400_000)
    assert found.model == "simulation"
    assert_sample_agrees(found, np.array([heavy, light]) + 1)


def test_its_weights_are_tuned():
    trace = random_trace(np.random.default_rng(1), 4000, 2, 0.8)
    target = 0.8 * evaluate(trace, "credit")["A"]["mean"]
    found = tune(trace, {"A": {"mean": target}}, policy="credit", holdout=False)
    assert found.status == "met"
    assert response_times(trace, "credit", found.weights)[trace.classes == 0].mean() < target


def test_what_binds_the_classic_rules_is_no_proof_against_it():
    """No rule that is blind to sizes gives both classes a mean under 1 / (1 - 0.8)."""
    work, slas = poisson([0.4, 0.4], [1, 1]), {"A": {"mean": 3.5}, "B": {"mean": 3.5}}
    assert tune(work, slas).status == "infeasible"
    assert tune(work, slas, policy="shortest", jobs=100_000).status == "met"
    lone = poisson([0.8], [1])
    for target, status in ((3.5, "met"), (1.5, "not_found")):
        assert tune(lone, {"A": {"mean": target}}, policy="shortest", jobs=100_000).status == status


def test_formulas_and_size_recovery_refuse_it():
    with pytest.raises(NotCoveredError, match="no formula for credit"):
        evaluate(poisson([0.5], [Deterministic(1)]), "credit", model="exact")
    with pytest.raises(NotCoveredError, match="Under credit"):
        recover_sizes(Trace([0], ["A"], [1]), Policy("credit"))
