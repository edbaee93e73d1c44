"""`--set` and `Study.with_changes` answer for a changed study, on the log as it was written."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from places import EXAMPLES
from systems import poisson

from queuetune import InputError, Policy, Study, load_study
from queuetune.optimize import get_knob
from queuetune.studies import snippet

CLASSES = """
[classes.a]
rate = 0.3
size = 1
sla = { mean = "2.5 s" }
[classes."a.b"]
rate = 0.2
size = 2
[classes."404"]
rate = 0.01
size = 1
[classes."q=1"]
rate = 0.01
size = 1
"""
ACCESS = EXAMPLES / "access.toml"


def sets(*changes):
    return [word for each in changes for word in ("--set", each)]


def figures(found):
    return {key: each for key, each in found.items() if key != "warnings"}


def edited(old, new, text=CLASSES):
    assert old in text
    return text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("change", "written"),
    [
        ("servers=2", "servers = 2" + CLASSES),
        (" speed = .95", "speed = 0.95" + CLASSES),
        ("policy=ps", 'policy = "ps"' + CLASSES),
        ('policy="ps"', 'policy = "ps"' + CLASSES),
        ("classes.a.sla.mean=400ms", edited('"2.5 s"', "0.4")),
        ("classes.a.sla.p99.9=1 min", edited('s" }', 's", "p99.9" = 60 }')),
        ('classes.a.sla."p99.9"=60', edited('s" }', 's", "p99.9" = 60 }')),
        ("classes.a.b.rate=6/min", edited("rate = 0.2", "rate = 0.1")),
        ('classes."a.b".rate=1e-1', edited("rate = 0.2", "rate = 0.1")),
        ("classes.a.b={ rate = 0.1 }", edited("rate = 0.2", "rate = 0.1")),
        ("classes.404.weight=3", edited('404"]', '404"]\nweight = 3')),
        ('classes."q=1".weight=3', edited('q=1"]', 'q=1"]\nweight = 3')),
        (
            'classes.a.size={ mean = 1, dist = "deterministic" }',
            edited("size = 1", 'size = { dist = "deterministic", mean = 1 }'),
        ),
    ],
    ids=lambda each: each if "\n" not in each else "",
)
def test_a_change_gives_the_answer_of_the_file_that_has_it(cli, change, written):
    flags = ("--jobs", "5000")
    changed = cli.json("evaluate", CLASSES, *flags, *sets(change))
    assert figures(changed) == figures(cli.json("evaluate", written, *flags))
    assert figures(changed) != figures(cli.json("evaluate", CLASSES, *flags))


def test_a_groups_name_may_look_like_a_number(cli):
    study = CLASSES + "[groups.007]"
    found = cli.json("evaluate", study, "--jobs", "5000", *sets("classes.a.group=007"))
    assert found["classes"]["a"]["group"] == "007"


@pytest.mark.parametrize(
    ("change", "written"),
    [
        ("sevrers=3", "sevrers = 3" + CLASSES),
        ("clases.a.rate=3", "clases.a.rate = 3" + CLASSES),
        ("servers=0", "servers = 0" + CLASSES),
        ("servers=true", "servers = true" + CLASSES),
        ("servers=2*4", 'servers = "2*4"' + CLASSES),
        ("speed=nan", "speed = nan" + CLASSES),
        ("speed=", 'speed = ""' + CLASSES),
        ("policy=gsp", 'policy = "gsp"' + CLASSES),
        ("knob=__import__('os')", "knob = \"__import__('os')\"" + CLASSES),
        ("classes.a.sise=3", edited("size = 1", "size = 1\nsise = 3")),
        ("classes.a.sla.mean=4 furlongs", edited("2.5 s", "4 furlongs")),
        ("classes.a.sla={mean=4ms}", edited('{ mean = "2.5 s" }', '"{mean=4ms}"')),
        ('objective="cost"\nservers=2', "objective = '''\"cost\"\nservers=2'''" + CLASSES),
    ],
    ids=range(13),
)
def test_a_mistake_gets_the_message_of_the_file_that_has_it(cli, change, written):
    assert cli.error("tune", CLASSES, *sets(change)) == cli.error("tune", written)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (sets("servers"), "write a key, = and a value"),
        (sets("=3"), "write a key, = and a value"),
        (sets("servers=2", "servers=3"), "servers is set twice"),
        ([*sets("servers=2"), "--servers", "3"], "servers is set twice"),
        (sets("logs.path=other.log"), "always read as the study file says"),
        (sets("classes.search.match=/s"), "always read as the study file says"),
        (sets("classes.search.rate=3"), "The logs give the arrivals"),
        (sets("backtest=false"), "cannot be changed here"),
        (sets("classes.serch.weight=2"), "Did you mean 'search'"),
        (sets("tiers.paid.price=2"), "There is no tier 'paid'"),
        (sets("speed=" + "[" * 5000 + "]" * 5000), "Use a number"),
    ],
    ids=range(11),
)
def test_what_cannot_be_set_is_refused(cli, flags, cause):
    result = cli("tune", ACCESS, *flags)
    assert result.exit_code == 2 and cause in result.stderr


def test_a_policy_that_the_knob_lacks_is_refused_by_every_command(cli):
    for command in ("evaluate", "transient", "fit"):
        assert "knob 'nice' schedules as 'dps'" in cli.error(command, ACCESS, *sets("policy=gps"))


def test_a_flag_is_short_for_its_key(cli):
    short = cli.json("tune", CLASSES, "--servers", "2", "--knob", "cgroup", "--jobs", "5000")
    long = sets("knob=cgroup", "servers=2")
    assert short == cli.json("tune", CLASSES, *long, "--jobs", "5000")
    assert short == cli.json("tune", CLASSES, *long, "--servers", "2", "--jobs", "5000")


def test_the_log_is_read_and_checked_as_written_and_the_answer_says_what_changed():
    study = load_study(ACCESS)
    changed = study.with_changes({"servers": 4, "speed": 2, "classes.search.sla.p95": "1 s"})
    assert np.array_equal(changed.workload.sizes, study.workload.sizes)
    assert (changed.backtest.agrees, changed.backtest.policy.servers) == (True, 1)
    assert (changed.policy.servers, changed.speed, changed.slas["search"]) == (4, 2, {"p95": 1})
    assert changed.warnings == (
        "All figures, even today's, are for a changed study: servers = 4 in place of 1; speed = 2; "
        'classes.search.sla.p95 = "1 s" in place of "400 ms".',
    )
    assert study.with_changes({"servers": 1, "confidence": 0.9}).warnings == ()


@pytest.mark.parametrize("key", ["servers", "pools.main.servers"])
def test_more_workers_than_the_log_had_come_with_their_assumption(key):
    study = load_study(EXAMPLES / "pools.toml")
    for count, is_named in ((12, True), (6, False)):
        changed = study.with_changes({key: count})
        assert changed.policy.pools["main"].servers == count
        assert ("do not slow each other" in changed.warnings[-1]) == is_named


def test_changes_add_up_and_none_removes_a_key():
    study = load_study(ACCESS).with_policy("gps").with_knob("cgroup").on_servers(np.int64(3))
    last = study.with_changes({"confidence": None}).with_changes({"margin": 0.2})
    assert (last.policy, last.knob) == (Policy("gps", 3), "cgroup")
    assert (last.confidence, last.margin) == (None, 0.2)
    assert sum("changed study" in each for each in last.warnings) == 4
    with pytest.raises(InputError, match="servers is missing"):
        study.with_changes({"servers": None})


def test_a_new_knob_takes_its_own_settings_and_limits(cli):
    study = 'knob = "nice"' + edited("size = 1", "size = 1\nsetting = -5")
    changes = ("classes.a.b.setting=300", "classes.a.cpu_limit=500m", "knob=cgroup")
    found = cli.json("evaluate", study, "--jobs", "5000", *sets(*changes))
    assert [each["setting"] for each in found["classes"].values()] == [100, 300, 100, 100]
    assert (found["policy"], found["classes"]["a"]["cpu_limit"]) == ("gps-ps", 0.5)


SETTINGS = edited("size = 1", "size = 1\nsetting = 300")
SCENARIOS = "[scenarios.small]\nservers = 2\n[scenarios.slow]\nspeed = 0.9\n[scenarios.same]"


@pytest.mark.parametrize(
    ("study", "changes"),
    [
        ("access.toml", {"knob": "cgroup", "servers": 2}),
        ("access.toml", {"knob": "kubernetes", "policy": "gps"}),
        ("pools.toml", {"knob": "celery", "servers": 12}),
        ("jobs.toml", {"knob": "rq"}),
        ("jobs.toml", {"knob": "asynq"}),
        ("jobs.toml", {"policy": "priority-np"}),
        ('knob = "cgroup"' + SETTINGS, {"knob": "docker"}),
        ('knob = "rq"\nservers = 2' + CLASSES, {"knob": "sidekiq"}),
        ('knob = "rq"\nservers = 2' + CLASSES, {"knob": "celery"}),
        ("servers = 4" + CLASSES + SCENARIOS, {"servers": 8}),
        (edited("size = 1", 'size = 1\ngroup = "g"') + "[groups.g]", {"knob": "cgroup"}),
    ],
    ids=range(11),
)
def test_a_knob_policy_or_servers_mean_the_same_beside_another_key(tmp_path, study, changes):
    """With another key, and in a sweep, the study is built anew from the file's changed content."""
    path = EXAMPLES / study
    if "\n" in study:
        (path := tmp_path / "study.toml").write_text(study)
    written = load_study(path)
    alone, beside = (written.with_changes(changes | more) for more in ({}, {"margin": 0.1}))
    assert (alone.policy_in_force(), alone.knob) == (beside.policy_in_force(), beside.knob)
    assert alone.weights_in_force() == pytest.approx(beside.weights_in_force())
    for name, each in alone.scenarios.items():
        assert each.servers == beside.scenarios[name].servers


def test_a_knob_keeps_the_weights_of_a_tree(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(edited("size = 1", 'size = 1\ngroup = "g"') + "[groups.g]\nweight = 200")
    expected = {"a": 2, "a.b": 1, "404": 1, "q=1": 1}
    assert load_study(path).with_knob("cgroup").weights_in_force() == pytest.approx(expected)


def test_a_study_without_a_file_takes_the_keys_at_the_top():
    study = Study(poisson([0.3, 0.2], [1, 2]))
    changed = study.with_changes({"speed": 2, "servers": 3, "objective": "plain"})
    assert (changed.speed, changed.policy.servers, changed.objective) == (2, 3, "plain")
    with pytest.raises(InputError, match="speed = 0. Use a number above 0"):
        study.with_changes({"speed": 0})
    with pytest.raises(InputError, match="dataclasses.replace"):
        study.with_changes({"classes.A.rate": 1})
    with pytest.raises(InputError, match="as a dict"):
        study.with_changes("speed=2")


def test_a_knob_that_no_file_could_name_can_be_asked_about():
    mine = replace(get_knob("nice"), name="unregistered")
    study = load_study(EXAMPLES / "checkout.toml").with_knob(mine).with_changes({"speed": 2})
    assert study.tune().knob == "unregistered"


@pytest.mark.parametrize(
    "words",
    [
        "plan checkout.toml",
        "compare checkout.toml --policies ps",
        "compare checkout.toml --models --jobs 5000",
        "transient spike.toml --jobs 5000",
        "game api_tiers.toml",
        "price api_tiers.toml",
    ],
)
def test_every_command_answers_for_the_change(cli, words):
    command, name, *flags = words.split()
    changed = cli.json(command, EXAMPLES / name, *flags, *sets("speed=1.1"))
    assert "changed study: speed = 1.1" in changed["warnings"][0]


def test_a_price_can_be_changed(cli):
    text = (EXAMPLES / "api_tiers.toml").read_text()
    changed = cli.json("game", text, *sets("tiers.paid.price=0.1"))
    assert figures(changed) == figures(cli.json("game", edited("price = 0.6", "price = 0.1", text)))


def test_fit_prints_the_changed_study(cli):
    changes = sets("servers=2", "knob=cgroup", "classes.page.sla.p99=1s")
    text = cli.json("fit", EXAMPLES / "log.toml", *changes)["study"]
    (path := cli.folder / "fitted.toml").write_text(text)
    assert tomllib.loads(text)["classes"]["page"]["sla"] == {"p99": "1s"}
    assert load_study(path).policy == Policy("gps-ps", 2)


def test_a_sweep_has_the_change_at_every_point_and_owns_its_folder(cli):
    study = CLASSES + "[sweep]\nspeed = [1, 2]"
    flags = ("--out", str(cli.folder / "out"), "--workers", "1")
    found = cli.json("sweep", study, *flags, *sets("classes.a.sla.mean=3s", "knob=nice"))
    results = [each["result"] for each in found["points"]]
    assert [(each["speed"], each["knob"]) for each in results] == [(1, "nice"), (2, "nice")]
    assert all(each["classes"]["a"]["sla"] == {"mean": 3} for each in results)
    assert "changed study" in found["warnings"][0]
    assert "a different study" in cli.error("sweep", study, *flags)
    assert "the sweep varies speed" in cli.error("sweep", study, *flags, *sets("speed=3"))


def test_the_report_says_what_was_changed_as_text(cli):
    report, study = cli.folder / "report.html", edited('"404"', '"<b>"')
    cli("evaluate", study, *sets("classes.<b>.weight=2"), "--report", str(report))
    page = report.read_text()
    assert "changed study" in page and "--set" in page and "<b>" not in page


def test_the_json_of_tune_has_the_text_to_paste(cli):
    assert cli.json("tune", CLASSES)["snippet"] is None
    found = load_study(EXAMPLES / "checkout.toml").with_knob("nice").tune()
    assert json.loads(json.dumps(found.to_dict()))["snippet"] == snippet(found).code
    text = (EXAMPLES / "jobs.toml").read_text().replace('"generated', f'"{EXAMPLES}/generated')
    contradicted = cli.json("tune", edited("servers = 5", "servers = 15", text))
    assert (contradicted["backtest"]["agrees"], contradicted["snippet"]) == (False, None)
