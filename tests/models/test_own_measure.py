"""Measures with their own unit and direction, added from outside the package."""

import numpy as np
import pytest

from queuetune.models import ClosedLoop, Exponential, JobClass, Workload, evaluate, sample_trace
from queuetune.models.evaluation.measures import LOOP_FIGURES, PER_SECOND, SECONDS, LoopFigure
from queuetune.optimize import tune

WORK = Workload([ClosedLoop("A", 2, Exponential(1.0)), ClosedLoop("B", 2, Exponential(1.0))])
STUDY = """
[classes.A]
clients = 2
size = 1
sla = { pace = "21/min" }
[classes.B]
clients = 2
size = 1
sla = { cycle = "12 s" }
"""


@pytest.fixture(autouse=True)
def own_measures(monkeypatch):
    """The jobs that one client finishes in a second, and the time from each to the next."""
    for figure in (
        LoopFigure(
            "pace", PER_SECOND, True, lambda loop, means: 1 / (means + loop.think), np.array
        ),
        LoopFigure("cycle", SECONDS, False, lambda loop, means: means + loop.think, np.zeros_like),
    ):
        monkeypatch.setitem(LOOP_FIGURES, figure.key, figure)


def test_they_are_evaluated():
    found = evaluate(WORK, "dps", [3, 1], measures=["pace"])
    assert (found["A"]["pace"], found["B"]["cycle"]) == pytest.approx((3 / 8, 8))


def test_each_is_tuned_in_its_own_direction_and_shown_in_its_own_unit(cli):
    found = cli.json("tune", STUDY)
    assert found["status"] == "met"
    assert found["classes"]["A"]["pace"] >= 0.35 and found["classes"]["B"]["cycle"] <= 12
    words = cli.words("evaluate", STUDY)
    assert "0.35/s" in words and "12 s" in words


@pytest.mark.parametrize("sla", [{"pace": 0.6}, {"cycle": 1.5}])
def test_a_target_that_a_lone_loop_would_miss_is_infeasible(sla):
    assert tune(WORK, {"A": sla}).status == "infeasible"


def test_the_chance_on_a_log_heeds_the_direction():
    log = sample_trace(Workload([JobClass("web", 2.0, Exponential(0.1)), WORK.classes[0]]), 3000)
    found = tune(log, {"web": {"mean": 0.3}, "A": {"pace": 0.2, "cycle": 5}})
    assert (found.status, found.outlook.by_class["A"]) == ("met", 1)
