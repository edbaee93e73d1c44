import numpy as np
import pytest
from systems import W3, M, mean_slas, poisson

from queuetune.models import InputError, Trace, evaluate, sample_trace
from queuetune.optimize import binding_slas, leeway, loosening, plan, trade_off, tune

TUNED = tune(M, mean_slas(M, [2.4, 4.1]))


def test_weights_and_traffic_can_move_until_an_sla_breaks():
    first, second = leeway(TUNED)
    assert (first.least_weight, first.most_weight) == pytest.approx((2.784, 3.151), abs=1e-3)
    assert second.most_weight == pytest.approx(TUNED.weights["A"] / first.least_weight, rel=1e-5)
    busier = poisson([0.3 * (1 + first.growth), 0.4], [1, 1])
    assert (evaluate(busier, "dps", TUNED.weights).means / [2.4, 4.1]).max() == pytest.approx(1)


def test_a_limit_that_is_never_reached_is_unbounded():
    room = leeway(tune(M, mean_slas(M, [3, 9])))[0]
    assert room.most_weight == np.inf
    assert plan(tune(M, mean_slas(M, [3, 9]))).to_dict()["classes"]["A"]["weight_range"][1] is None


def test_a_log_has_about_the_room_of_its_source():
    slas = mean_slas(M, [3.5, 6])
    logged = leeway(tune(sample_trace(M, 100_000), slas, holdout=False))[1].growth
    # Extra jobs fall beside the log's own, so they are burstier than Poisson ones.
    assert 0.5 < logged / leeway(tune(M, slas))[1].growth < 1.1


def test_loosening_a_binding_sla_buys_what_conservation_says():
    assert set(binding_slas(TUNED)) == {("A", "mean"), ("B", "mean")}
    total = 0.3 * 2.4 + 0.4 * 4.1 * 1.1
    looser = loosening(TUNED, "B", "mean")
    assert (looser.value, looser.speed_needed) == pytest.approx((7 / 3 / total, 0.7 + 0.7 / total))
    costly = tune(W3, {"A": {"mean": 50}, "C": {"mean": 30}}, costs=[5, 3, 1])
    assert binding_slas(costly) == (("C", "mean"),)


def test_the_curve_is_the_conservation_law_and_marks_the_slas():
    curve = trade_off(TUNED, "A", "B")
    assert 0.3 * curve.first.values + 0.4 * curve.second.values == pytest.approx(7 / 3)
    assert np.flatnonzero(curve.met).tolist() == [curve.chosen]
    assert (curve.first.target, curve.first.values[curve.chosen]) == pytest.approx(
        (2.4, TUNED.latencies.means[0])
    )


def test_groups_trade_off_too():
    curve = trade_off(tune(W3, mean_slas(W3, [3, 6, 50])), ["A", "B"], "C")
    assert curve.first.metric == "worst ratio"
    assert (np.diff(curve.first.values) < 0).all()
    assert (np.diff(curve.second.values) > 0).all()
    with pytest.raises(InputError, match="no class on both"):
        trade_off(TUNED, "A", ["A", "B"])


def test_an_answer_that_fits_only_its_log_is_flagged():
    steady = sample_trace(M, 40_000)
    assert tune(steady, mean_slas(M, [3, 5.5])).log_check.generalises
    late = steady.arrivals > steady.duration / 2
    # Each class is heavy in one half only.
    sizes = steady.sizes * np.where(late == steady.classes, 1.6, 0.2)
    shifting = Trace(steady.arrivals, steady.classes, sizes, steady.names)
    result = tune(shifting, mean_slas(M, [3, 4]))
    assert result.status == "met"
    assert result.log_check.generalises is False
    assert result.chance < 0.9
    assert result.to_dict()["log_check"]["window_shares"]["B"]["mean"] == 0.5


SCENARIOS = """
[classes."a.b"]
rate = 0.3
size = { dist = "gamma", mean = 1, scv = 1 }
sla = { mean = 4 }

[classes.c]
rate = 0.4
size = 1
sla = { mean = 6 }

[scenarios.slow]
"classes.a.b.size.mean" = 1.2
classes.c.sla.mean = 9

[scenarios.quiet]
classes.c.rate = "0/s"
"""


def test_scenarios_in_a_study_file(cli):
    scenarios = cli.json("tune", SCENARIOS)["scenarios"]
    assert scenarios["slow"]["classes"]["a.b"]["load"] == pytest.approx(0.36)
    assert scenarios["slow"]["classes"]["c"]["sla"] == {"mean": 9}
    assert list(scenarios["quiet"]["classes"]) == ["a.b"]
    assert "In scenario 'slow': Not met" in cli.words("evaluate", SCENARIOS)
    assert "more traffic" in cli.words("plan", SCENARIOS, "--between", "c")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('policy = "gps"', "cannot be changed here"),
        ("classes.c.weight = 2", "classes.c.weight cannot be changed"),
        ("classes.d.rate = 2", "no class 'd'"),
        ("speed = -1", "scenario 'quiet': speed = -1"),
    ],
)
def test_bad_scenarios(cli, line, message):
    assert message in cli.error("tune", SCENARIOS + line)
