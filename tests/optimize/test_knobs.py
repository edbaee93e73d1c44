import itertools
import json
import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from systems import AWKWARD_NAMES, M, mean_slas, poisson, random_workload

from queuetune.models import Exact, Hyperexponential, InputError, Trace, evaluate
from queuetune.optimize import assess, get_knob, tune
from queuetune.optimize.knobs import KNOBS
from queuetune.studies import load_study, snippet

TIGHT = mean_slas(M, [2.4, 4.1])


def test_nice_levels_for_tight_targets():
    result = tune(M, TIGHT, knob="nice", margin=0)
    assert (result.status, result.settings, result.warnings) == ("met", {"A": 0, "B": 5}, ())
    assert result.latencies.means == pytest.approx([2.3324, 4.0840], abs=5e-5)
    assert "share one task group" in snippet(result).condition
    assert "less than the margin" in tune(M, TIGHT, knob="nice").warnings[0]


def test_the_simplest_integers_are_chosen():
    assert tune(M, TIGHT, knob="sidekiq", margin=0).settings == {"A": 3, "B": 1}
    loose = tune(M, mean_slas(M, [4, 9]), knob="asynq")
    assert (loose.policy.name, loose.settings) == ("wfq", {"A": 1, "B": 1})


def test_no_smaller_integers_meet_the_slas():
    workload = poisson([0.2, 0.2, 0.2], [1, 1, 1])
    rng = np.random.default_rng(0)
    sizes = rng.exponential(1, 3000)
    trace = Trace(
        np.cumsum(rng.exponential(1.25, 3000)), np.arange(3000) % 3, sizes, workload.names
    )
    slas = mean_slas(workload, 1.03 * evaluate(trace, "gps-ps", [9, 5, 2]).means)
    working = [
        weights
        for weights in itertools.product(range(1, 10), repeat=3)
        if assess(trace, slas, weights, policy="gps-ps").slas_met
    ]
    found = tune(trace, slas, knob="cgroup", margin=0, confidence=0).settings
    assert tuple(each // 100 for each in found.values()) == min(working, key=sum)


def test_legal_values_are_searched_and_not_just_rounded():
    """Of all pairs of levels only 6 and 11 have a ratio in this window."""
    low, high = (evaluate(M, "dps", [ratio, 1]).means for ratio in (3.12, 3.13))
    result = tune(M, mean_slas(M, [low[0], high[1]]), knob="nice", margin=0)
    assert (result.status, result.settings) == ("met", {"A": 6, "B": 11})


@pytest.mark.parametrize("seed", range(8))
def test_nice_levels_are_found_whenever_some_work(seed):
    rng = np.random.default_rng(seed)
    workload, levels = random_workload(rng, 4, spread=0.5), rng.integers(0, 20, 4).tolist()
    targets = 1.01 * Exact().evaluate(workload, "dps", get_knob("nice").weights(levels)).means
    result = tune(workload, mean_slas(workload, targets), knob="nice")
    assert result.status == "met"
    assert min(result.settings.values()) >= 0


def test_privilege_is_asked_for_only_when_it_is_needed():
    def tuned(ratio):
        return tune(M, {"A": {"mean": evaluate(M, "dps", [ratio, 1]).means[0]}}, knob="nice")

    assert tuned(60).settings == {"A": 0, "B": 19}
    assert "privilege" not in snippet(tuned(60)).condition
    assert (tuned(200).status, tuned(200).settings["A"] < 0) == ("met", True)
    assert "privilege" in snippet(tuned(200)).condition


@pytest.mark.parametrize(
    "knob", [name for name in KNOBS if name not in ("solid-queue", "celery", "rq")]
)
def test_latencies_are_those_of_legal_values_within_max_ratio(knob):
    result = tune(M, mean_slas(M, [1.6, 50]), knob=knob, max_ratio=7, model="simulation", jobs=2000)
    weights = get_knob(knob).weights(list(result.settings.values()))
    assert 5 < weights[0] / weights[1] == result.weights["A"] <= 7


def test_exports():
    sidekiq = get_knob("sidekiq")
    assert (sidekiq.nearest([0.75, 0.25]), sidekiq.nearest([2, 2])) == ((3, 1), (1, 1))
    assert '["B", 1]' in snippet(assess(M, knob="sidekiq")).code
    capped = assess(M, TIGHT, [999, 1], knob="sidekiq", max_ratio=100)
    assert (capped.settings, capped.slas_met) == ({"A": 100, "B": 1}, False)
    assert capped.latencies.means == pytest.approx(evaluate(M, "wfq", [100, 1]).means)
    for weight in (0, -1, float("nan")):
        with pytest.raises(InputError, match="above 0"):
            sidekiq.nearest([weight, 1])


@pytest.mark.parametrize(
    ("knob", "weights"),
    [("docker", [1, 4, 6, 17, 59, 100, 174, 303]), ("docker-older", [1, 1, 1, 4, 20, 39, 79, 157])],
)
def test_docker_shares_are_converted_before_predicting(knob, weights):
    shares = [2, 10, 20, 102, 512, 1024, 2048, 4096, 262144]
    assert get_knob(knob).weights(shares).tolist() == [*weights, 10_000]
    predicted = assess(M, knob=knob, settings=[1024, 4096]).latencies.means
    assert predicted == pytest.approx(evaluate(M, "gps-ps", [weights[5], weights[7]]).means)
    for wanted in ([7, 3], [100, 1], [997, 2]):
        given = get_knob(knob).weights(get_knob(knob).nearest(wanted))
        assert given[0] / given[1] == pytest.approx(wanted[0] / wanted[1], rel=0.02)


def test_a_contradicting_policy_is_refused():
    with pytest.raises(InputError, match="schedules as 'wfq', not as 'dps'"):
        tune(M, TIGHT, knob="sidekiq", policy="dps")


def code_for(knob):
    trace = Trace(range(len(AWKWARD_NAMES)), AWKWARD_NAMES, [0.5] * len(AWKWARD_NAMES))
    return snippet(assess(trace, knob=knob)).code


@pytest.mark.parametrize("comments", [True, False])
@pytest.mark.parametrize(("knob", "words"), [("nice", 3), ("cgroup", 3), ("docker", 4)])
def test_names_are_inert_in_a_shell(knob, words, comments, tmp_path):
    stubs = "".join(f"{name}() {{ echo $#; }}\n" for name in ("nice", "systemctl", "docker"))
    code = code_for(knob) if comments else code_for(knob).replace("  # ", " ")
    run = subprocess.run(["sh", "-ec", stubs + code], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, list(tmp_path.iterdir())) == (0, [])
    assert len(run.stdout.split()) == len(AWKWARD_NAMES)
    if comments:
        assert set(run.stdout.split()) <= {str(words), str(words + (knob == "docker"))}
    assert "\x1b" not in code


UNITS = [
    "worker@1",
    "a\\x2db.service",
    "api.socket",
    "api.v2",
    "my-app@a.b",
    "two words",
    "é",
    "x*",
]


def snippet_for(knob, names):
    return snippet(assess(Trace(range(len(names)), names, [0.5] * len(names)), knob=knob))


def units_in(names):
    return [shlex.split(line)[2] for line in snippet_for("cgroup", names).code.split("\n")]


def test_a_units_name_stays_that_unit():
    assert units_in(UNITS[:3]) == ["worker@1.service", "a\\x2db.service", "api.socket"]


@pytest.mark.skipif(not shutil.which("systemd-escape"), reason="needs systemd-escape")
def test_units_are_named_as_systemctl_would_name_them():
    mangled = subprocess.check_output(["systemd-escape", "--mangle", *UNITS], text=True)
    assert units_in(UNITS) == mangled.split()


def test_snippets_say_what_else_they_do():
    mixed = snippet_for("cgroup", ["worker@1", "worker@2", "api"])
    assert "Instances of worker@.service sit in a slice of their own" in mixed.instruction
    assert "slice" not in snippet_for("cgroup", ["worker@1", "worker@2"]).instruction
    assert "lasts across reboots" in mixed.condition
    assert "nice -n adds to the current nice level" in snippet_for("nice", ["a", "b"]).condition


def tree_snippet(folder, groups, members):
    """From each group's and each class's group, or None."""
    lines = ['knob = "cgroup"']
    for table, holders, rest in (
        ("groups", groups, ""),
        ("classes", members, "rate = 1\nsize = 0.1"),
    ):
        for name, holder in holders.items():
            lines += [f'[{table}."{name}"]', f'group = "{holder}"' if holder else "", rest]
    (folder / "study.toml").write_text("\n".join(lines))
    return snippet(load_study(folder / "study.toml").evaluate(jobs=1000))


DASHED = {"front-end": None, "back": None, "night-jobs": "back", "back-up": "back"}
MEMBERS = {"api": "front-end", "mail": "night-jobs", "dump": "back-up", "cron": None}


def test_a_dash_in_a_groups_name_does_not_nest_its_slice(tmp_path):
    found = tree_snippet(tmp_path, DASHED, MEMBERS)
    units = {shlex.split(line)[2] for line in found.code.split("\n")}
    slices = {r"front\x2dend.slice", "back.slice", r"back-night\x2djobs.slice", "back-up.slice"}
    assert {unit for unit in units if unit.endswith(".slice")} == slices
    assert r"Slice=front\x2dend.slice for api.service" in found.instruction
    assert "Slice=-.slice for cron.service" in found.instruction


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_nests_the_units_as_the_study_does(tmp_path):
    found = tree_snippet(tmp_path, DASHED, MEMBERS)
    units = [shlex.split(line)[2] for line in found.code.split("\n")]
    for unit in units:
        (tmp_path / unit).write_text("[Unit]\n")
    for line, unit in re.findall(r"(Slice=\S+) for (\w+\.service)", found.instruction):
        (tmp_path / unit).write_text(f"[Service]\nExecStart=/bin/true\n{line}\n")
    dump = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", *(tmp_path / unit for unit in units)],
        env=os.environ | {"SYSTEMD_LOG_LEVEL": "debug"},
        capture_output=True,
        text=True,
    ).stdout
    parents = dict(re.findall(r"-> Unit (\S+):.*?\n\s*Slice: (\S+)", dump, re.DOTALL))
    if not parents:
        pytest.skip("systemd-analyze cannot load units here")
    assert parents["cron.service"] == parents[parents["api.service"]] == "-.slice"
    assert parents[parents["mail.service"]] == parents[parents["dump.service"]] == "back.slice"


def test_a_real_slice_that_sits_elsewhere_is_named(tmp_path):
    flat = snippet_for("cgroup", ["front-end.slice", "batch.slice"]).instruction
    assert flat.startswith("front-end.slice sits in front.slice")
    assert r"Rename it front\x2dend.slice" in flat
    nested = tree_snippet(tmp_path, {"web": None, "a.slice": "web"}, {"a": "a.slice", "b": "web"})
    assert "Rename it web-a.slice" in nested.instruction
    assert "Slice=-.slice for api.service" in snippet_for("cgroup", ["api", "b.slice"]).instruction
    for siblings in (["app-a.slice", "app-b.slice"], ["api", "system-batch.slice"], ["a-b", "c"]):
        assert snippet_for("cgroup", siblings).instruction.startswith("Set each")


@pytest.mark.parametrize(
    ("knob", "names", "start"),
    [
        ("cgroup", ["api", "api.service"], "Several names in the study stand for api.service"),
        ("docker", ["api", "GET /a"], "No container can be named 'GET /a'"),
        ("kubernetes", ["api", "batch"], "If a HorizontalPodAutoscaler watches"),
    ],
)
def test_what_would_go_wrong_is_said_before_the_settings(knob, names, start):
    assert snippet_for(knob, names).instruction.startswith(start)


@pytest.mark.parametrize(("knob", "ratio"), [("docker", 1), ("docker-older", 100 / 39)])
def test_a_container_with_no_shares_has_the_weight_100(cli, knob, ratio):
    job = "rate = 0.3, size = 1"
    study = f'knob = "{knob}"\n[classes]\nunset = {{ {job} }}\nset = {{ {job}, setting = 1024 }}'
    found = cli.json("evaluate", study, "--jobs", "1000")["classes"]
    assert found["unset"]["weight"] / found["set"]["weight"] == pytest.approx(ratio)


def test_names_survive_yaml_and_erb():
    code = code_for("sidekiq")
    assert yaml.safe_load(code)[":queues"] == [[name, 1] for name in AWKWARD_NAMES]
    assert "<%" not in code


def test_names_survive_go():
    # The escapes that the snippet uses mean the same in Go as in JSON.
    entries = "".join(code_for("asynq").split("\n")[4:-2]).rstrip(",")
    assert list(json.loads("{" + entries + "}")) == AWKWARD_NAMES


def test_a_narrow_miss_is_mended_by_nices_uneven_steps():
    sizes = [Hyperexponential.from_moments(0.017491122, 4), 0.286984798, 0.07065201]
    workload = poisson([18.057311128, 0.438133123, 0.885205147], sizes)
    slas = mean_slas(workload, [0.034553572, 0.569603189, 0.179917947])
    assert not assess(workload, slas, knob="nice", settings=[0, 0, 3]).slas_met
    result = tune(workload, slas, knob="nice")
    assert (result.status, result.settings) == ("met", {"A": 2, "B": 2, "C": 5})
