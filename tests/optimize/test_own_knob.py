"""A knob that is no weight, added from outside the package. All that it needs is in this file."""

import itertools
from dataclasses import replace

import pytest
from systems import M, mean_slas

from queuetune.models import InputError, Policy, evaluate
from queuetune.optimize import Configuration, Knob, assess, register_knob, tune
from queuetune.optimize.knobs import KNOBS
from queuetune.studies import Snippet

TARGETS = [2.7, 4.2]
STUDY = """
knob = "window"
[classes.A]
rate = 0.3
size = 1
sla = { mean = 2.7 }

[classes.B]
rate = 0.4
size = 1
setting = 5
sla = { mean = 4.2 }
"""


def in_force(settings, policy):
    """At most so many jobs of each class share the server."""
    return Configuration(policy=replace(policy, limits=settings))


def snippet(settings, policy):
    lines = "\n".join(f"{name}.window = {value}" for name, value in settings.items())
    return Snippet("Put this in app.conf:", lines, "")


@pytest.fixture(autouse=True)
def window():
    register_knob(Knob("window", ("mps",), 6, range(1, 7), in_force=in_force, snippet=snippet))
    yield
    del KNOBS["window"]


def worst_ratio(a, b):
    return max(evaluate(M, Policy("mps", limits={"A": a, "B": b})).means / TARGETS)


def test_its_best_values_are_found():
    found = tune(M, mean_slas(M, TARGETS), knob="window")
    best = min(itertools.starmap(worst_ratio, itertools.product(range(1, 7), repeat=2)))
    assert found.worst_ratio == pytest.approx(best)
    assert found.worst_ratio == pytest.approx(worst_ratio(*found.settings.values()))
    assert (found.status, dict(found.policy.limits)) == ("met", found.settings)


def test_a_miss_is_not_proved_from_one_of_its_policies():
    assert tune(M, mean_slas(M, [2, 3]), knob="window").status == "not_found"


def test_todays_values_are_in_force():
    found = assess(M, mean_slas(M, TARGETS), knob="window", settings={"A": 3, "B": 1})
    assert found.worst_ratio == pytest.approx(worst_ratio(3, 1))
    with pytest.raises(InputError, match="window setting"):
        assess(M, knob="window", settings=[3, 7])


def test_a_study_gets_lines_to_paste(cli):
    found = cli.json("tune", STUDY)
    a, b = (each["setting"] for each in found["classes"].values())
    assert found["snippet"] == f"A.window = {a}\nB.window = {b}"
    assert found["classes"]["A"]["before"]["mean"] / TARGETS[0] == pytest.approx(worst_ratio(6, 5))
    assert "Today's settings miss" in cli.words("tune", STUDY)


def test_a_plan_moves_no_weights(cli):
    text = cli.words("plan", STUDY)
    assert "The settings chosen are {'A': " in text
    assert "down to" not in text
    assert cli.json("plan", STUDY)["trade_off"] is None


def test_its_values_must_be_whole_numbers():
    with pytest.raises(InputError, match="a range that holds its default"):
        Knob("mode", ("mps",), "wide", ["narrow", "wide"], in_force=in_force)
