import logging
import re
from dataclasses import replace

import pytest
from places import EXAMPLES
from systems import model_m

from queuetune import Exponential, InputError, JobClass, Workload, compare
from queuetune.studies import load_study
from queuetune.studies.cli import progress


def test_json_is_the_python_result(cli):
    found = cli.json("tune", EXAMPLES / "checkout.toml")
    assert found == load_study(EXAMPLES / "checkout.toml").tune().to_dict()
    head = {"schema": 1, "status": "met", "policy": "dps", "model": "exact", "conflict": []}
    assert head.items() <= found.items()
    assert min(each["weight"] for each in found["classes"].values()) == 1


def test_a_conflict_is_told_in_words(cli):
    assert cli("tune", model_m(2, 4)).exit_code == 1
    text = cli.words("tune", model_m(2, 4))
    assert all(part in text for part in ["Infeasible", "'A' and 'B'", "6.06%", "1.82% faster"])


def test_the_printed_speed_is_enough(cli):
    speed = cli.words("tune", model_m(2, 4)).split("speed = ")[1].split(")")[0]
    assert cli("tune", model_m(2, 4, f"speed = {speed}")).exit_code == 0


def test_overload(cli):
    study = model_m(2, 4, "speed = 0.5")
    found = cli.json("tune", study)
    assert (found["status"], found["classes"]["A"]["mean"]) == ("infeasible", None)
    assert found["speed_needed"] == pytest.approx(0.7 + 0.7 / 2.2)
    assert "140% of the rate" in cli.words("tune", study)
    assert "backlog grows" in cli.error("evaluate", study)


@pytest.mark.parametrize(("servers", "status"), [(1, "infeasible"), (2, "not_found")])
def test_blocking_by_long_jobs_is_said_in_those_words(cli, servers, status):
    study = f"""knob = "sidekiq"
        servers = {servers}
        classes.mail = {{ rate = 1, size = 0.1, sla = {{ mean = 0.5 }} }}
        classes.video = {{ rate = {0.05 * servers}, size = 10 }}"""
    assert cli.json("tune", study, "--jobs", "50000")["status"] == status
    assert "because long jobs hold every worker" in cli.words("tune", study, "--jobs", "50000")


def test_evaluate_adds_percentiles_and_intervals(cli):
    flags = ["--percentiles", "95,99.9", "--model", "simulation", "--jobs", "50000", "--seed", "1"]
    figures = cli.json("evaluate", model_m(2, 4), *flags)["classes"]["A"]
    for key in ("mean", "p95", "p99.9"):
        assert figures[f"{key}_ci"][0] < figures[key] < figures[f"{key}_ci"][1]
    assert "Not met" in cli.words("evaluate", model_m(2, 4), *flags)


def test_todays_settings_are_the_baseline(cli):
    study = model_m(2.4, 4.1, 'knob = "nice"') + "setting = 5"
    assert cli.json("evaluate", study)["classes"]["B"]["mean"] == pytest.approx(4.0840, abs=5e-5)
    assert "Today's settings already meet every target" in cli.words("tune", study)


@pytest.mark.parametrize(
    ("flags", "part"),
    [
        (["--model", "exakt"], "Did you mean 'exact'"),
        (["--model", "exact"], "Models that can: ctmc, simulation"),
        (["--jobs", "5"], "--jobs is 5"),
        (["--seed", "-1"], "--seed is -1"),
        (["--workers", "0"], "--workers is 0"),
        (["--percentiles", "100"], "--percentiles is '100'"),
    ],
)
def test_bad_flags(cli, flags, part):
    assert part in cli.error("evaluate", model_m(2, 4, 'policy = "wfq"'), *flags)


def test_compare_names_the_knobs_of_the_policies_that_have_one(cli):
    text = cli.words("compare", model_m(2, 8), "--policies", "priority,priority-np")
    table = text.partition("knobs that give settings for it")[2]
    assert " dps nice priority-np sidekiq, asynq, solid-queue, celery, rq" in table
    assert "priority " not in table


def test_costs_alone_are_enough_to_compare(cli):
    work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    found = compare(work, None, costs={"A": 2, "B": 1}, policies=["fcfs", "priority"])
    # By the formulas for M/M/1: first come first served, and A before B.
    assert found.rows["fcfs"].objective.value == pytest.approx(1 / 0.3)
    assert found.rows["priority"].objective.value == pytest.approx(0.6 / 0.7 + 0.4 / 0.21)
    assert "less is better: priority 2.762, dps 2.763," in found.warnings[0]
    assert repr(found).startswith("Comparison(cost={'priority': 2.76")
    for slas in (None, {}, ["A"]):
        with pytest.raises(InputError):
            compare(work, slas)
    study = "[classes.A]\nrate = 0.3\nsize = 1\n"
    assert "a target or a cost" in cli.error("compare", study)
    flags = ["--policies", "fcfs", "--report", str(cli.folder / "r.html")]
    assert "fcfs 0.8571" in cli("compare", study + "cost = 2", *flags).stderr


def test_a_missing_study(cli):
    assert "nowhere.toml: there is no such file" in cli.error("tune", cli.folder / "nowhere.toml")


@pytest.mark.parametrize("command", ["tune", "evaluate", "compare"])
def test_names_stay_text_in_the_terminal(cli, command):
    study = (
        model_m(2, 4).replace(".A]", '."[bold]:smile:"]').replace(".B]", '."\\u001b[2J\\n日本"]')
    )
    text = cli(command, study, "--model", "exact").stdout
    assert "[bold]:smile:" in text
    assert "\\x1b[2J\\n日本" in text
    assert "\x1b" not in text


def test_an_installed_model_is_found_by_name(cli, monkeypatch):
    (cli.folder / "mine.py").write_text(
        "from queuetune.models import Exact\nclass Mine(Exact):\n    name = 'mine'\n"
    )
    (info := cli.folder / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[queuetune.models]\nmine = mine:Mine\nbad = gone:X\n")
    monkeypatch.syspath_prepend(cli.folder)
    assert cli.json("tune", model_m(2.4, 4.1), "--model", "mine")["model"] == "mine"
    assert "failed to load" in cli.error("tune", model_m(2.4, 4.1), "--model", "bad")


def test_long_work_shows_progress_on_standard_error(cli, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    result = cli("tune", EXAMPLES / "log.toml")
    assert "Searching for weights" in result.stderr
    assert "Searching" not in result.stdout
    assert not logging.getLogger("queuetune").handlers


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_are_met(cli, path):
    assert cli("tune", path).exit_code == 0


def test_azure_is_tuned(cli, real_logs):
    found = cli.json("tune", real_logs / "azure.toml")
    assert (found["status"], found["model"], found["details"]["jobs"]) == (
        "met",
        "simulation",
        28185,
    )
    assert found["chance"] < 0.9  # one burst sets the tail of the code service
    alone = replace(load_study(real_logs / "azure.toml"), confidence=0).tune()
    assert 12 <= alone.weights["conv"] <= 16


@pytest.mark.parametrize(
    ("ratio", "means", "tails"),
    [
        (1, [0.4299, 1.3886], [8.205, 17.982]),
        (4, [0.2430, 1.8831], [3.593, 22.879]),
        (16, [0.1469, 2.1184], [1.196, 24.041]),
    ],
)
def test_azure_replay(real_logs, ratio, means, tails):
    study = replace(load_study(real_logs / "azure.toml"), weights={"conv": ratio, "code": 1})
    assert study.evaluate().latencies.means == pytest.approx(means, abs=5e-5)
    assert study.evaluate().latencies.percentile(99) == pytest.approx(tails, abs=5e-4)


def test_azure_is_compared(cli, real_logs):
    text = cli.words("compare", real_logs / "azure.toml")
    assert "First come first served needs 36% more capacity for the same SLAs" in text


SPIKE = """
[classes.a]
rate = { durations = ["20 s", "10 s", "50 s"], rates = ["18/min", 1.5, 0] }
size = 1
sla = { mean = 5 }

[classes.b]
rate = { mean = 0.2, amplitude = 0.1, period = "40 s", peak = "25 s" }
size = 1
"""


def test_transient_labels_the_real_and_the_virtual_job(cli):
    result = cli.json("transient", SPIKE, "--windows", "8", "--jobs", "20000")
    quiet, spike = result["windows"][0], result["windows"][2]
    assert spike["load"] > 1.5 > 1 > quiet["load"]
    assert spike["classes"]["a"]["mean_ci"][0] > 5 > quiet["classes"]["a"]["mean_ci"][1]
    assert list(result["windows"][7]["classes"]) == ["b"]
    assert result["overload_periods"][0][0] == pytest.approx(20)
    job = quiet["pooled_job"]
    assert job["approximate"]["mean"] == pytest.approx(1)
    assert 1 < job["virtual"]["mean"] < job["real"]["mean"]
    words = cli.words("transient", SPIKE, "--horizon", "30 s", "--jobs", "20000")
    assert "virtual, approximate virtual, simulated real, simulated" in words
    assert "behind from 20 s onwards" in words


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"18/min", ', "", "3 durations and 2 rates"),
        ("1.5, 0]", "-1.5, 0]", "rate.rates"),
        ("amplitude = 0.1", "amplitude = 0.3", "amplitude"),
        ("peak", "peek", "Did you mean 'peak'"),
        ('period = "40 s", ', "", "For steps, give"),
        ('"40 s"', '"31.4159 s"', "no common cycle"),
    ],
)
def test_bad_varying_rates(cli, old, new, message):
    assert message in cli.error("transient", SPIKE.replace(old, new))


TWO_CLASSES = """
[classes.a]
rate = 0.8
size = 1
weight = 3
sla = { p99 = 100 }

[classes.b]
rate = 1.6
size = 0.5
"""


def test_an_overloaded_study_reports_the_growth_of_each_backlog(cli):
    study = TWO_CLASSES.replace("p99", "mean")
    growth = [each["backlog_growth"] for each in cli.json("tune", study)["classes"].values()]
    assert growth == pytest.approx([0.26214169, 0.67571663])
    assert "0.6757 for 'b', 0.2621 for 'a'" in cli.error("evaluate", study)


def test_models_are_compared_against_the_exact_answer(cli):
    study = "speed = 3.2\n" + TWO_CLASSES
    result = cli.json("compare", study, "--models", "--jobs", "50000")
    assert result["references"] == {"mean": "exact", "p99": "exact"}
    models = result["models"]
    assert models["ctmc"]["worst_error"] < 1e-4 < models["interpolation"]["worst_error"]
    approximate, exact = (models[name]["classes"]["b"] for name in ("decomposition", "exact"))
    assert approximate["mean_error"] == pytest.approx(approximate["mean"] / exact["mean"] - 1)
    assert "percentiles" in result["refusals"]["decomposition"]
    assert any("is poor" in warning for warning in result["warnings"])
    assert "run time" in cli.words("compare", study, "--models", "--jobs", "50000")


def test_a_class_that_may_be_shielded_from_an_overload_is_not_called_unbounded(cli):
    study = (
        "[classes.a]\nrate = 0.3\nsize = 1\nsla = { mean = 9 }\n[classes.b]\nrate = 0.9\nsize = 1"
    )
    shielded = ('policy = "gps"\n' + study, "--model")
    assert "Met." in cli.words("tune", *shielded, "simulation", "--jobs", "9000")
    assert "mean unknown unknown 9 s" in cli.words("tune", *shielded, "ctmc")
    assert "mean unbounded unbounded 9 s" in cli.words("tune", study)
    assert "Move it to the top" in cli.error("tune", study + "\nservers = 2")


def test_the_speed_needed_is_given_for_a_scenario_with_its_own(cli):
    study = "[classes.a]\nrate = 0.5\nsize = 1\nsla = { mean = 2 }\n[scenarios.worn]\nspeed = 0.8"
    found = re.search(r"speed = (\S+); (\S+) in scenario 'worn'", cli.words("tune", study))
    # Printed speeds are rounded up to four digits.
    assert list(map(float, found.groups())) == pytest.approx([1.25, 1], abs=1.1e-3)


def test_blocking_is_named_even_if_a_class_just_misses_alone(cli):
    study = (
        'knob = "sidekiq"\n[classes.a]\nrate = 1\nsize = 0.05\nsla = { p99 = 0.2 }\n'
        "[classes.b]\nrate = 0.02\nsize = 20\nsla = { mean = 300 }"
    )
    words = cli.words("tune", study, "--jobs", "20000", "--model", "simulation")
    assert "Even alone" in words and "long jobs hold every worker" in words
