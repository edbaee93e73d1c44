"""What every model must do, including any installed under the entry point `queuetune.models`."""

import pickle

import numpy as np
import pytest
from systems import CASE_A, CASE_B, poisson, random_trace

from queuetune.models import (
    InputError,
    Model,
    NotCoveredError,
    OverloadError,
    Policy,
    Simulation,
    get_model,
    model_names,
)
from queuetune.models.policies.policy import RULES

WEIGHTS = np.array([3.0, 1.0])
TRACE = random_trace(np.random.default_rng(0), 200, 2, 0.7)
QUESTIONS = [
    (workload, Policy(name, servers, {"A": 2}), percentiles)
    for workload in (CASE_A, CASE_B, TRACE)
    for name in RULES
    for servers in (1, 2)
    for percentiles in ((), (50.0, 99.0))
]


@pytest.fixture(params=model_names())
def model(request):
    return get_model(request.param, Simulation(jobs=4000))


def covered(model):
    questions = [question for question in QUESTIONS if model.refusal(*question) is None]
    assert questions, "the model covers none of the contract's questions"
    return questions


def test_it_answers_in_full_what_it_covers(model):
    assert isinstance(model, Model)
    for workload, policy, percentiles in covered(model):
        result = model.evaluate(workload, policy, WEIGHTS, percentiles)
        assert (result.model, result.names) == (model.name, workload.names)
        assert list(result.values) == ["mean", "p50", "p99"][: 1 + len(percentiles)]
        assert all(np.isfinite(values).all() for values in result.values.values())
        assert not (result.exact and result.intervals)
        assert result.exact or not model.exact
        assert (result.bounds("mean")[:, 1] >= workload.mean_sizes * 0.9).all()
        for metric, bounds in result.intervals.items():
            assert (np.diff(np.insert(bounds, 1, result.values[metric], axis=1)) >= 0).all()
        if percentiles:
            assert (result.percentile(50) <= result.percentile(99)).all()


def test_it_refuses_the_rest_with_the_reason(model):
    for workload, policy, percentiles in QUESTIONS:
        if reason := model.refusal(workload, policy, percentiles):
            with pytest.raises(NotCoveredError) as error:
                model.evaluate(workload, policy, WEIGHTS, percentiles)
            assert reason in str(error.value)


def test_the_scale_of_weights_and_the_unit_of_time_do_not_matter(model):
    for workload, policy, percentiles in covered(model)[::3]:
        if workload is TRACE:
            continue
        in_ms = poisson(
            workload.rates / 1000, [each.size.scaled(1000) for each in workload.classes]
        )
        plain = model.evaluate(workload, policy, WEIGHTS, percentiles)
        scaled = model.evaluate(in_ms, policy, WEIGHTS * 0.01, percentiles)
        for metric, values in plain.values.items():
            # A truncation may move by a state, which is worth far less than this.
            assert scaled.values[metric] / 1000 == pytest.approx(values, rel=1e-6)


def test_results_repeat_pickle_and_cannot_be_changed(model):
    workload, policy, percentiles = covered(model)[0]
    first, second = (model.evaluate(workload, policy, WEIGHTS, percentiles) for _ in range(2))
    assert pickle.loads(pickle.dumps(first)).to_dict() == second.to_dict()
    with pytest.raises(ValueError, match="read-only"):
        first.means[0] = 0


@pytest.mark.parametrize("weight", [0, -1, float("nan"), float("inf")])
def test_a_bad_weight_is_refused(model, weight):
    workload, policy, _ = covered(model)[0]
    with pytest.raises(InputError, match="weight of class 'B'"):
        model.evaluate(workload, policy, np.array([1, weight]))


def test_overload_is_refused(model):
    _, policy, _ = covered(model)[0]
    with pytest.raises(OverloadError):
        model.evaluate(
            poisson([0.3 * policy.servers, 0.7 * policy.servers], [1, 1]), policy, WEIGHTS
        )
