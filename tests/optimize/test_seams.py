"""A measure, a knob, a space and a model, each added from outside the package."""

import csv
import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from systems import M, mean_slas, poisson, random_trace

from queuetune.models import (
    InputError,
    Latencies,
    Policy,
    Pool,
    Quantity,
    evaluate,
    register_quantity,
    response_times,
)
from queuetune.models.evaluation.measures import QUANTITIES
from queuetune.optimize import Configuration, Knob, Ladder, Weights, register_knob, tune
from queuetune.optimize.knobs import KNOBS
from queuetune.studies import load_study

STUDY = """
[classes.A]
rate = 0.3
size = 1
sla = { mean = 2.5 }

[classes.B]
rate = 0.4
size = 1
sla = { mean = 4.3 }
"""


@pytest.fixture
def excess():
    """The time beyond twice a job's size."""
    register_quantity(
        Quantity("excess", "excess", lambda responses, sizes: np.maximum(responses - 2 * sizes, 0))
    )
    yield
    del QUANTITIES["excess"]


@pytest.fixture
def shares():
    """Whole numbers from 1 to 8."""
    ladders = (Ladder.whole(8),)
    register_knob(Knob("shares", ("dps",), 1, range(1, 9), ladders, float, lambda at: at + 1))
    yield
    del KNOBS["shares"]


def test_a_measure_of_ones_own(excess):
    trace = random_trace(np.random.default_rng(1), 4000, 2, 0.8)

    def measured(weights):
        beyond = np.maximum(response_times(trace, "dps", weights) - 2 * trace.sizes, 0)
        return np.percentile(beyond[trace.classes == 0], 90)

    target = measured([1, 1]) / 2
    found = tune(trace, {"A": {"excess_p90": target}}, holdout=False)
    assert found.status == "met"
    assert found.latencies["A"]["excess_p90"] == pytest.approx(measured(found.weights))
    assert measured(found.weights) < target


def test_a_knob_of_ones_own(shares, cli):
    found = cli.json("tune", 'knob = "shares"' + STUDY)
    assert found["status"] == "met"
    assert [each["setting"] for each in found["classes"].values()] == [3, 1]
    assert "A: 3 B: 1" in cli.words("tune", 'knob = "shares"' + STUDY)


def test_both_reach_the_workers_of_a_sweep(shares, excess, tmp_path):
    text = 'knob = "shares"' + STUDY.replace("4.3", "4.3, excess_mean = 9")
    (tmp_path / "study.toml").write_text(text + "[sweep]\nspeed = [1.1, 1.2]")
    load_study(tmp_path / "study.toml").sweep(tmp_path / "out", workers=2, jobs=40_000)
    rows = list(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["met", "met"]
    assert all(1 <= int(row["A.setting"]) <= 8 for row in rows)


class Limits:
    """How many jobs of B may be in service at once."""

    def starts(self, today):
        return [8]

    def neighbours(self, point):
        return [each for each in (point - 1, point + 1) if 1 <= each <= 8]

    def decode(self, point):
        return Configuration(policy=Policy("mps", limits={"B": point}))


def test_a_space_of_ones_own():
    slas = mean_slas(M, [2.7, 4.2])
    found = tune(M, slas, space=Limits())
    ratios = {
        limit: max(evaluate(M, Limits().decode(limit).policy).means / [2.7, 4.2])
        for limit in range(1, 9)
    }
    assert found.point == min(ratios, key=ratios.get) < 8
    assert (found.status, found.policy.limits["B"]) == ("met", found.point)


def test_the_point_is_in_the_json_and_the_repr():
    class Window(NamedTuple):
        name: str
        most: int

    class Windows:
        def starts(self, today):
            return [Window(name, np.int64(most)) for name in "AB" for most in (1, 4)]

        def neighbours(self, point):
            return []

        def decode(self, point):
            return Configuration(policy=Policy("mps", limits={point.name: int(point.most)}))

    found = tune(M, mean_slas(M, [2.7, 4.2]), space=Windows())
    assert json.loads(json.dumps(found.to_dict()))["point"] == {"name": "B", "most": 1}
    assert "point={'name': 'B', 'most': 1}" in repr(found)
    assert "weights" not in repr(found)
    assert "The settings chosen are Window(name=" in found._repr_html_()
    assert "point" not in tune(M, mean_slas(M, [2.7, 4.2])).to_dict()


class Favour:
    """The weight of A, against 1 for B."""

    def starts(self, today):
        return [1.5, 3.1, 9.0]

    def neighbours(self, point):
        return []

    def decode(self, point):
        return Configuration([point, 1])


def test_a_space_is_judged_at_a_knobs_values():
    found = tune(M, mean_slas(M, [2.4, 4.1]), space=Favour(), knob="nice")
    assert (found.point, found.settings) == (3.1, {"A": 0, "B": 5})
    assert found.latencies.means == pytest.approx(evaluate(M, "dps", [1024, 335]).means)


def test_a_space_starts_from_the_pools_that_were_chosen():
    class Polls:
        def starts(self, today):
            self.pools = today.policy.pools
            return [2.0, 0.01]

        def neighbours(self, point):
            return []

        def decode(self, point):
            pools = {name: replace(pool, poll=point) for name, pool in self.pools.items()}
            return Configuration(policy=Policy.of_pools(pools))

    work, slas = poisson([2, 0.05], [0.1, 30]), {"A": {"wait_p99": 1}}
    asked = {"policy": Policy("wfq", 4), "max_pools": 2, "picks": ["order"], "jobs": 30_000}
    found = tune(work, slas, space=Polls(), **asked)
    assert (found.status, found.point) == ("met", 0.01)
    assert Pool(1, ["A"], poll=0.01) in found.policy.pools.values()


def test_walking_the_weights_comes_near_the_fast_path():
    class Walked:
        starts, neighbours, decode = (
            getattr(Weights(step=1.05), name) for name in ("starts", "neighbours", "decode")
        )

    slas = mean_slas(M, [2.4, 4.3])
    walked, fast = tune(M, slas, space=Walked()), tune(M, slas)
    assert walked.weights["A"] == pytest.approx(fast.weights["A"], rel=0.05)


def test_what_is_no_space_is_refused():
    with pytest.raises(InputError, match="starts, neighbours and decode"):
        tune(M, mean_slas(M, [3, 4]), space=[1, 2])
    with pytest.raises(InputError, match="'nice' schedules as 'dps', not as 'mps'"):
        tune(M, mean_slas(M, [3, 4]), space=Limits(), knob="nice")


class Batching:
    """A server that does twice the work when it is busy."""

    name, exact = "batching", False

    def refusal(self, workload, policy, percentiles=()):
        return None

    def evaluate(self, workload, policy, weights, percentiles=()):
        means = evaluate(workload.at_speed(2), policy, weights).means
        return Latencies(workload.names, {"mean": means}, self.name)


def test_a_model_is_asked_whether_it_overloads():
    slas = mean_slas(M, [1.5, 2.5])
    assert tune(poisson([0.6, 0.8], [1, 1]), slas, model=Batching()).status == "met"
    assert tune(poisson([0.6, 0.8], [1, 1]), slas).proofs[0].kind == "overload"
    assert tune(poisson([1.2, 1.6], [1, 1]), slas, model=Batching()).status != "met"
