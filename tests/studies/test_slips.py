"""The slips that newcomers make are named, and do not end in a wrong answer."""

from dataclasses import replace

import polars
import pytest
from made_logs import served, table
from made_logs import study as logged_study
from places import EXAMPLES
from systems import poisson

from queuetune import InputError, Policy, Study, compare, evaluate, load_study, tune
from queuetune.games import Tier
from queuetune.models import (
    Cpus,
    Pool,
    Sinusoid,
    Steps,
    compare_models,
    get_model,
    response_times,
    sample_trace,
)
from queuetune.optimize import assess

WORK = poisson([0.3, 0.2], [1, 2])


@pytest.mark.parametrize("given", [list(WORK.classes), polars.DataFrame({"time": [0]})])
def test_what_is_not_a_workload_is_refused(given):
    for call in (evaluate, tune, assess, compare_models, lambda x: compare(x, {"A": {"mean": 1}})):
        with pytest.raises(InputError, match=r"give Workload.*from_frame"):
            call(given)


def test_weights_in_the_place_of_the_policy_are_refused():
    with pytest.raises(InputError, match="Weights are an argument"):
        evaluate(WORK, {"A": 3, "B": 1})


def test_auto_is_not_a_model_of_its_own():
    with pytest.raises(InputError, match="pass it as model="):
        get_model("auto")


def test_a_fraction_for_a_percentile_is_warned_of():
    options = {"model": "simulation", "jobs": 20_000}
    slas = {"A": {"p0.99": 1}}
    for result in (evaluate(WORK, percentiles=[0.99], **options), tune(WORK, slas, **options)):
        assert sum("you may mean 99." in each for each in result.warnings) == 1
    assert not evaluate(WORK, percentiles=[1, 99]).warnings


def test_a_rate_is_scaled_from_either_side():
    assert (2 * Steps([1, 1], [1, 3])).mean == (2 * Sinusoid(2, 1, period=5)).mean == 4


@pytest.mark.parametrize(
    ("knob", "policy", "lag"), [("nice", "dps", "run queue"), ("asynq", "wfq", "sleep")]
)
def test_a_game_does_not_drop_what_the_knob_adds(knob, policy, lag):
    tiers = {"free": Tier(1), "fast": Tier(4, price=2)}
    study = Study(WORK, policy=Policy(policy, 2), costs={"A": 1, "B": 1}, tiers=tiers, knob=knob)
    with pytest.raises(InputError, match=lag):
        study.game()
    assert replace(study, knob=None).market().rule.servers == 2
    assert replace(study, knob="nice", policy=Policy("dps")).market().rule.servers == 1


def example(name, **changes):
    text = (EXAMPLES / name).read_text().replace('"generated', f'"{EXAMPLES}/generated')
    for old, new in changes.values():
        assert old in text
        text = text.replace(old, new)
    return text


def test_a_log_from_before_the_cgroups_is_tuned_for_them_by_a_flag(cli):
    assert "--knob cgroup" in cli.words("tune", example("access.toml", knob=('"nice"', '"cgroup"')))
    found = cli.json("tune", example("access.toml"), "--knob", "cgroup")
    assert (found["status"], found["policy"], found["knob"]) == ("met", "gps-ps", "cgroup")
    assert found["backtest"]["agrees"] and "not for today's system" in found["warnings"][0]
    # The sizes are those that today's policy gives, and the figures those of the new one.
    settings = {name: each["setting"] for name, each in found["classes"].items()}
    trace = load_study(EXAMPLES / "access.toml").workload
    expected = evaluate(trace, "gps-ps", settings, [95])["search"]["p95"]
    assert found["classes"]["search"]["p95"] == pytest.approx(expected, rel=1e-9)


def test_one_worker_for_each_cgroup_is_tuned_for_as_the_snippet_says(cli):
    study, flags = example("access.toml"), ("--knob", "cgroup")
    assert "--policy gps" in cli.words("tune", study, *flags)
    found = cli.json("tune", study, *flags, "--policy", "gps")
    assert (found["policy"], found["knob"], found["backtest"]["agrees"]) == ("gps", "cgroup", True)
    assert sum("not for today's system" in each for each in found["warnings"]) == 1
    settings = {name: each["setting"] for name, each in found["classes"].items()}
    trace = load_study(EXAMPLES / "access.toml").workload
    expected = evaluate(trace, "gps", settings, [95])["search"]["p95"]
    assert found["classes"]["search"]["p95"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--policy", "gps"], "knob 'nice' schedules as 'dps'"),
        (["--policy", "ps", "--knob", "cgroup"], "not as 'ps'"),
        (["--policy", "wfq"], "same kind"),
        (["--policy", "gsp"], "Did you mean 'gps'"),
    ],
)
def test_a_policy_that_cannot_be_had_is_refused(cli, flags, cause):
    assert cause in cli.error("tune", example("access.toml"), *flags)


def test_another_policy_keeps_the_rest_of_the_study():
    policy = Policy("gps-ps", 2, cpus=Cpus({"B": 0.5}))
    study = Study(WORK, policy=policy, knob="cgroup", settings={"A": 300, "B": 100})
    assert study.with_policy("gps-ps") is study
    changed = study.with_policy("gps")
    assert changed.policy == replace(policy, name="gps")
    assert changed.weights_in_force() == {"A": 3, "B": 1}
    pools = Policy.of_pools({"a": Pool(1, ["A"]), "b": Pool(1, ["B"])})
    with pytest.raises(InputError, match="has pools"):
        Study(WORK, policy=pools).with_policy("fcfs")


@pytest.mark.parametrize("knob", ["sidekiq", "celery", "rq"])
def test_one_plain_queue_can_be_tuned_into_another_knobs_pools(cli, knob):
    content = table(served("fcfs", 4), at="at", start="start", end="end", kind="kind")
    keys = 'time = "at"\nstarted = "start"\nfinished = "end"\nclass = "kind"'
    today = 'policy = "fcfs"\nservers = 4\nmax_pools = 2'
    path = logged_study(cli.folder, content, keys, today, "[classes.page]\nsla = { p95 = 0.3 }")
    text = cli.words("tune", path, "--knob", knob)
    assert "Met on this log" in text and "The study agrees" in text
    assert "Today's settings" not in text


def test_another_knob_keeps_todays_weights_if_it_keeps_the_policy():
    study = Study(WORK, knob="cgroup", settings={"A": 300, "B": 100})
    assert study.with_knob("cgroup") is study
    moved = study.with_knob("docker")
    assert (moved.weights, moved.settings, moved.warnings) == ({"A": 3, "B": 1}, None, ())
    queue = Study(WORK, policy=Policy("fcfs", 3)).with_knob("sidekiq")
    assert (queue.policy.servers, queue.knob) == (3, "sidekiq")
    for before, knob in ((study, "sidekiq"), (queue, "nice")):
        with pytest.raises(InputError, match="same kind"):
            before.with_knob(knob)


def test_a_target_in_the_wrong_unit_is_warned_of():
    work = poisson([10, 0.3], [0.01, 2])
    loose, tight = (tune(work, {"A": {"mean": target}}, knob="nice") for target in (25, 0.025))
    assert loose.status == tight.status == "met"
    assert "no unit is in seconds" in loose.warnings[0] and not tight.warnings


def test_a_wrong_unit_is_warned_of_though_another_target_is_missed_today():
    work = poisson([10, 10, 0.2], [0.01, 0.02, 2])
    slas = {"A": {"mean": 25}, "B": {"mean": 0.03}, "C": {"mean": 6.5}}
    found = tune(work, slas, knob="nice", costs={"A": 0, "B": 1, "C": 1})
    assert found.status == "met" and not all(found.slas.outcomes(found.before))
    assert any("mean of class 'A'" in each and "no unit" in each for each in found.warnings)


@pytest.mark.parametrize("command", ["tune", "evaluate"])
@pytest.mark.parametrize(("target", "is_warned"), [("400", True), ('"400 s"', False), ("2", False)])
def test_a_bare_target_that_looks_like_milliseconds_is_warned_of(cli, command, target, is_warned):
    found = cli.json(command, example("access.toml", target=('"400 ms"', target)))
    assert any('write "400 ms"' in each for each in found["warnings"]) == is_warned


@pytest.mark.parametrize("command", ["tune", "evaluate"])
def test_met_with_rates_names_its_assumption(cli, command):
    rest = "size = 1\nsla = { mean = 5 }"
    for traffic, is_named in (("rate = 0.3", True), ("clients = 2\nthink = 5", False)):
        text = cli.words(command, f"[classes.A]\n{traffic}\n{rest}")
        assert "meet every SLA" in text
        assert ("often burstier" in text) == is_named


def test_fit_says_that_it_drops_the_confidence(cli):
    for line, is_warned in (("confidence = 0.9", True), ("", False)):
        found = cli.json("fit", example("access.toml", line=("confidence = 0.9", line)))
        assert any("leaves out confidence" in each for each in found["warnings"]) == is_warned
    assert "fitted from a log" in cli.json("tune", found["study"])["warnings"][0]


def test_a_log_at_equal_weights_does_not_confirm_a_strict_order(cli):
    jobs = sample_trace(WORK, 2000)
    waits = response_times(jobs, "fcfs") - jobs.sizes
    columns = {"at": jobs.arrivals, "wait": waits, "size": jobs.sizes, "kind": jobs.classes}
    polars.DataFrame(columns).write_csv(cli.folder / "log.csv")
    log = '[[logs]]\npath = "log.csv"\ntime = "at"\nclass = "kind"\n'
    log += 'wait = { wait = "1 s" }\nsize = { size = "1 s" }\n'
    for policy, is_warned in (("priority", True), ("fcfs", False)):
        found = cli.json("evaluate", f'policy = "{policy}"\n{log}')
        assert found["backtest"]["agrees"]
        assert any("cannot confirm" in each for each in found["warnings"]) == is_warned
