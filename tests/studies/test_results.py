"""Studies and results as values: variants keep their meaning, and results cannot be changed."""

import copy
import dataclasses
import json
import os
import pickle
import tomllib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pytest
from places import EXAMPLES
from systems import M, mean_slas, random_trace

from queuetune.models import InputError, Policy
from queuetune.models.support import cores
from queuetune.optimize import compare, plan, tune
from queuetune.studies import Study, load_study

SLAS = mean_slas(M, [2.4, 4.3])


def example(name):
    return load_study(EXAMPLES / name)


@pytest.mark.parametrize("knob", ["cgroup", "sidekiq"])
def test_a_policy_that_was_never_given_follows_the_knob(knob):
    expected = tune(M, SLAS, knob=knob).policy
    variants = [Study(M, SLAS), Study(M, SLAS, knob="nice"), example("checkout.toml")]
    for study in (Study(M, SLAS, knob=knob), *(replace(each, knob=knob) for each in variants)):
        assert study.evaluate().policy == expected
    with pytest.raises(InputError, match="Remove the policy"):
        Study(M, SLAS, policy=Policy("dps"), knob=knob).tune()


def test_the_fit_of_a_variant_keeps_its_slas_knob_and_servers(tmp_path):
    slas = {"page": {"p99": 0.7}}
    variant = replace(example("log.toml"), slas=slas, knob="sidekiq", policy=Policy("wfq", 3))
    (tmp_path / "study.toml").write_text(variant.fit().text)
    found = load_study(tmp_path / "study.toml")
    assert (found.slas, found.policy) == (slas, Policy("wfq", 3))
    assert tomllib.loads(variant.fit().text)["knob"] == "sidekiq"


@pytest.mark.slow
def test_a_plan_follows_an_objective_that_needs_percentiles():
    found = plan(tune(M, SLAS, objective=lambda each: each["B"]["p90"], percentiles=[90]))
    assert found.tuning.status == "met"
    assert [each.name for each in found.leeway] == ["A", "B"]


@pytest.mark.parametrize("holdout", [True, False])
def test_compare_takes_holdout(holdout):
    trace = random_trace(np.random.default_rng(0), 4000, 2, 0.7)
    found = compare(trace, {"A": {"mean": 3}}, policies=["dps"], holdout=holdout)
    assert bool(found.rows["dps"].log_check) is holdout


@pytest.mark.parametrize("knob", ["nice", "sidekiq", "cgroup"])
def test_before_is_what_evaluate_gives(knob):
    study = Study(M, SLAS, knob=knob, weights={"A": 1.1, "B": 1})
    assert study.tune().before.means == pytest.approx(study.evaluate().latencies.means)


def changeable(value, path):
    """The paths of the dicts, lists and arrays in a result that take a change."""
    if isinstance(value, np.ndarray):
        return [path] if value.flags.writeable else []
    found, parts = [], {}
    if isinstance(value, Mapping):
        parts = value
        found = [path] if type(value) is dict else []
    elif isinstance(value, list | tuple):
        parts = value._asdict() if hasattr(value, "_asdict") else dict(enumerate(value))
        found = [path] if isinstance(value, list) else []
    elif dataclasses.is_dataclass(value):
        names = [each.name for each in dataclasses.fields(value) if each.name[0] != "_"]
        # A question holds the search's caches, which `plan` goes on to fill.
        parts = {name: getattr(value, name) for name in names if name != "question"}
        found = [] if value.__dataclass_params__.frozen else [path]
    return found + [each for key in parts for each in changeable(parts[key], f"{path}.{key}")]


@pytest.mark.parametrize(
    ("name", "method", "options"),
    [
        ("jobs.toml", "tune", {}),
        ("scenarios.toml", "evaluate", {}),
        ("cost.toml", "plan", {}),
        ("checkout.toml", "compare", {"policies": ["fcfs", "dps"]}),
        ("checkout.toml", "compare_models", {"jobs": 9000}),
        ("log.toml", "fit", {}),
        ("spike.toml", "transient", {"jobs": 9000}),
        ("api_tiers.toml", "game", {}),
        ("api_tiers.toml", "price", {}),
    ],
)
def test_results_cannot_be_changed(name, method, options):
    assert changeable(getattr(example(name), method)(**options), method) == []


def test_frozen_weights_still_copy_pickle_and_go_into_json():
    weights = tune(M, SLAS).weights
    with pytest.raises(TypeError, match="cannot be changed"):
        weights["A"] = 999
    copies = [copy.deepcopy(weights), pickle.loads(pickle.dumps(weights)), weights | {}]
    assert [*copies, json.loads(json.dumps(weights))] == [weights] * 4


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 6),
        ({"cpu.max": "max 100000"}, 6),
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 6),
    ],
)
def test_cores_heed_affinity_and_container_limits(files, expected, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "_CGROUPS", str(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert cores.usable_cores() == expected
