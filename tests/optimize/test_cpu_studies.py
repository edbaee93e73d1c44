"""Studies of shared CPUs: run queues under a knob, trees, limits and Kubernetes."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from places import EXAMPLES
from systems import poisson

from queuetune.models import Cpus, Policy, evaluate, response_times, sample_trace
from queuetune.optimize import assess, get_knob, tune
from queuetune.studies import load_study

FEW = ("--jobs", "60000")
EXAMPLE = EXAMPLES / "kubernetes.toml"


def busy(name, *lines):
    return "\n".join([f"[classes.{name}]", "clients = 1", 'size = "1 s"', *lines, ""])


def shares(found):
    return [each["throughput"] for each in found["classes"].values()]


def test_a_cpu_knob_has_run_queues_and_a_bare_policy_has_none():
    work, policy = poisson([20, 10], [0.025, 0.09]), Policy("dps", 2)
    ideal = assess(work, None, [1024, 172], policy=policy)
    real = assess(work, settings=[0, 8], policy=policy, knob="nice", jobs=200_000)
    assert ideal.latencies.exact
    assert 1.1 < real.latencies.means[0] / ideal.latencies.means[0] < 1.3
    named = assess(work, policy=policy, knob="nice", model="ctmc", jobs=2000)
    assert named.model == "simulation"
    assert "a queue for each core" in named.warnings[0]
    assert assess(work.at_speed(2), knob="nice").model == "exact"


def test_a_target_that_only_ideal_sharing_meets_is_not_met():
    work, slas = poisson([20, 10], [0.025, 0.09]), {"A": {"mean": 0.028}}
    options = {"policy": Policy("gps-ps", 2), "jobs": 100_000}
    assert tune(work, slas, **options).status == "met"
    assert tune(work, slas, knob="cgroup", **options).status == "not_found"


def test_a_close_call_on_run_queues_is_warned_about():
    work, options = (
        poisson([20], [0.025]),
        {"policy": Policy("dps", 2), "knob": "nice", "jobs": 20_000},
    )
    mean = assess(work, **options).latencies.means[0]
    for factor, is_close in ((1.05, True), (1.2, False)):
        warnings = assess(work, {"A": {"mean": factor * mean}}, **options).warnings
        assert any("On two real cores" in each for each in warnings) is is_close


def test_more_than_two_cores_are_called_an_extrapolation(cli):
    study = 'knob = "nice"\nservers = {}\n[classes.A]\nrate = 1\nsize = 1'
    assert "extrapolation" in cli.words("evaluate", study.format(3), *FEW)
    assert "extrapolation" not in cli.words("evaluate", study.format(2), *FEW)


TREE = (
    'knob = "cgroup"\n[groups.A]\nweight = 100\n'
    + busy("a1", 'group = "A"', "weight = 100")
    + busy("a2", 'group = "A"', "weight = 300")
    + busy("B")
)


@pytest.mark.parametrize(
    "study", [TREE, TREE.replace('knob = "cgroup"', ""), TREE.replace("weight", "setting")]
)
def test_a_tree_in_a_study(cli, study):
    found = cli.json("evaluate", study + "[scenarios.quiet]\nclasses.a2.clients = 0", *FEW)
    assert shares(found) == pytest.approx([0.125, 0.375, 0.5])
    assert shares(found["scenarios"]["quiet"]) == pytest.approx([0.5, 0.5])


def test_tuned_settings_of_a_tree_give_the_same_when_pasted_back(cli):
    def study(of_groups, of_classes):
        text = 'knob = "cgroup"\n'
        for name, holder in (("web", ""), ("front", 'group = "web"')):
            text += f"[groups.{name}]\nweight = {of_groups[name]}\n{holder}\n"
        places = {"a": 'group = "front"', "b": 'group = "web"', "c": ""}
        for name, least in (("a", 0.55), ("b", 0.15), ("c", 0.1)):
            text += busy(
                name, places[name], f"setting = {of_classes[name]}", f"sla.throughput = {least}"
            )
        return text

    today = study({"web": 100, "front": 100}, dict.fromkeys("abc", 100))
    found = cli.json("tune", today, "--jobs", "2000")
    assert found["status"] == "met"
    assert found["classes"]["a"]["before"]["throughput"] == pytest.approx(0.25)
    tuned = (
        {name: each["setting"] for name, each in found[key].items()}
        for key in ("groups", "classes")
    )
    again = cli.json("evaluate", study(*tuned), "--jobs", "2000")
    assert again["slas_met"]
    assert shares(again) == pytest.approx(shares(found))
    words = cli.words("tune", today, "--jobs", "2000")
    assert f"web-front.slice CPUWeight={found['groups']['front']['setting']}" in words


def limited(limit, target="150 ms"):
    return f"""
knob = "cgroup"
[classes.api]
rate = "8/s"
size = "25 ms"
sla = {{ mean = "{target}" }}
cpu_limit = {limit!r}
[classes.slow]
rate = "2/s"
size = "90 ms"
"""


def test_the_answer_shows_throttling_and_the_least_limit(cli):
    found = cli.json("evaluate", limited("300m"), *FEW)["classes"]["api"]
    free = cli.json("evaluate", limited(1), *FEW)["classes"]["api"]
    assert found["throttled_share"] == pytest.approx(1 - free["mean"] / found["mean"], abs=0.02)
    assert free["throttled_share"] == pytest.approx(0, abs=1e-6)
    least = found["cpu_limit_needed"]
    assert cli.json("evaluate", limited(least), "--seed", "1")["slas_met"] is True
    assert cli.json("evaluate", limited(0.85 * least), "--seed", "1")["slas_met"] is False
    assert "Raise its cpu_limit to" in cli.words("tune", limited("300m"), *FEW)
    assert "none will do" in cli.words("evaluate", limited("300m", "26 ms"), *FEW)


@pytest.mark.parametrize(("size", "end"), [(15, 0.015), (50, 0.21)])
def test_one_logged_job_under_a_limit(cli, tmp_path, size, end):
    (tmp_path / "log.csv").write_text(f"t,ms\n0,{size}\n")
    study = '[[logs]]\npath = "log.csv"\nname = "A"\ntime = "t"\ntime_unit = "s"\n'
    study += 'size = { ms = "1 ms" }\n'
    found = cli.json("evaluate", study + "[classes.A]\ncpu_limit = 0.2")
    assert found["classes"]["A"]["mean"] == pytest.approx(end)


def write_log(folder, trace, responses):
    rows = zip(trace.arrivals, trace.classes, trace.sizes, responses, strict=True)
    lines = [f"{t:.7f},{trace.names[k]},{size:.7f},{took:.7f}" for t, k, size, took in rows]
    (folder / "log.csv").write_text("\n".join(["t,kind,cpu,took", *lines]))
    return (
        'knob = "cgroup"\n[[logs]]\npath = "log.csv"\nclass = "kind"\ntime = "t"\ntime_unit = "s"\n'
        'response = { took = "1 s" }\n'
    )


def test_a_throttled_log_needs_its_limit_in_the_study(cli, tmp_path):
    trace = sample_trace(poisson([8, 2], [0.025, 0.09]), 4000)
    responses = response_times(trace, Policy("gps-ps", cpus=Cpus({"A": 0.35})))
    study, limit = write_log(tmp_path, trace, responses), "[classes.A]\ncpu_limit = 0.35"
    with_sizes = study + 'size = { cpu = "1 s" }\n'
    assert cli.json("evaluate", with_sizes + limit)["backtest"]["agrees"] is True
    assert cli.json("evaluate", with_sizes)["backtest"]["agrees"] is False
    found = cli.json("evaluate", study + limit)
    assert found["classes"]["A"]["mean"] == pytest.approx(
        responses[trace.classes == 0].mean(), rel=0.01
    )
    assert any("sizes are estimates" in each for each in found["warnings"])


def test_a_log_that_was_written_beside_a_batch_job(cli, tmp_path):
    trace = sample_trace(poisson([8], [0.025]), 2000)
    study = write_log(tmp_path, trace, response_times(trace.at_speed(0.5), "ps"))
    study += 'size = { cpu = "1 s" }\n'
    assert cli.json("evaluate", study)["backtest"]["agrees"] is False
    assert cli.json("evaluate", study + busy("B"))["backtest"]["agrees"] is True
    assert "jobs of this class too" in cli.error("evaluate", study + busy("A"))
    (tmp_path / "fitted.toml").write_text(cli("fit", study + busy("B", "cpu_limit = 0.5")).stdout)
    fitted = load_study(tmp_path / "fitted.toml")
    assert (fitted.workload.loops[0].name, fitted.policy.cpus.limits) == ("B", {"B": 0.5})


def test_requests_become_weights_as_the_kubelet_has_it():
    knob = get_knob("kubernetes")
    requests = [0, 10, 100, 250, 500, 1000, 2000, 4000, 64000]
    assert knob.weights(requests).tolist() == [1, 1, 4, 10, 20, 39, 79, 157, 2500]
    assert knob.settings_at(np.array([2, 3, 4, 10, 39, 100]) - 1) == (29, 54, 80, 233, 976, 2538)
    shares_of_containers = [2, 10, 102, 256, 512, 1024, 2048, 4096, 65536]
    curve = get_knob("docker").weights(shares_of_containers)
    assert curve.tolist() == [1, 4, 17, 35, 59, 100, 174, 303, 3023]


def test_the_tree_of_quality_classes(cli):
    """Three cores hold the requests, and each pod has threads enough for all."""
    pods = busy("g", "setting = 1000", "cpu_limit = 1") + busy("b1", "setting = 500")
    (cli.folder / "pods.toml").write_text(
        'knob = "kubernetes"\nservers = 3\n' + pods + busy("b2", 'setting = "1500m"')
    )
    study = load_study(cli.folder / "pods.toml")
    on_one_core = replace(study.policy_in_force(), servers=1)
    weights = study.weights_in_force()
    found = evaluate(study.workload, on_one_core, weights, jobs=2000).values["throughput"]
    assert found == pytest.approx([0.3305, 0.1695, 0.5], abs=5e-5)
    quiet = assess(
        study.workload,
        None,
        weights,
        policy=on_one_core,
        jobs=2000,
        scenarios={"quiet": study.workload.only(["g", "b1"])},
    )
    assert quiet.scenarios["quiet"].latencies.values["throughput"] == pytest.approx(
        [0.3305, 0.6695], abs=5e-5
    )


def test_a_pod_with_no_request_is_best_effort(cli):
    study = 'knob = "kubernetes"\n' + busy("a", "setting = 500") + busy("b") + busy("c")
    assert shares(cli.json("evaluate", study, *FEW)) == pytest.approx([20 / 21, 1 / 42, 1 / 42])
    assert "# b: BestEffort, cpu.weight 1 resources: {}" in cli.words("evaluate", study, *FEW)


def needs(**least):
    return 'knob = "kubernetes"\nmargin = 0\n' + "".join(
        busy(name, f"sla.throughput = {share}") for name, share in least.items()
    )


def test_the_requests_are_the_smallest_that_work(cli):
    least = {"a": 0.57, "b": 0.22, "c": 0.08}
    found = cli.json("tune", needs(**least), "--jobs", "2000")
    options = (
        w
        for w in itertools.product(range(1, 12), repeat=3)
        if (np.divide(w, sum(w)) >= list(least.values())).all()
    )
    smallest = get_knob("kubernetes").settings_at(np.array(min(options, key=sum)) - 1)
    assert tuple(each["setting"] for each in found["classes"].values()) == smallest


def test_requests_fit_the_node_and_stay_under_their_limits(cli):
    found = cli.json("tune", needs(a=0.99) + busy("b"), "--jobs", "2000")
    assert found["status"] == "not_found"
    assert 950 < sum(each["setting"] for each in found["classes"].values()) <= 1000
    study = limited("500m", "66 ms").replace("cgroup", "kubernetes")
    assert cli.json("tune", study, *FEW)["classes"]["api"]["setting"] < 500


def test_the_example_prints_blocks_that_do_what_it_says(cli):
    printed = cli("tune", EXAMPLE, "--jobs", "200000").stdout
    requests = re.findall(r"requests:\n +cpu: (\d+m)", printed)
    assert "limits:\n    cpu: 1500m" in printed
    pasted = re.sub(r'(?<=setting = ")\d+m', lambda _: requests.pop(0), EXAMPLE.read_text())
    assert cli.json("evaluate", pasted, "--seed", "5")["slas_met"] is True
    assert cli.json("evaluate", EXAMPLE, *FEW)["slas_met"] is False


A = "[classes.A]\nrate = 0.3\nsize = 1\n"


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (A + '[groups.a]\ngroup = "b"\n[groups.b]\ngroup = "a"', "circle: 'a' in 'b' in 'a'"),
        (
            A + 'group = "wbe"\n[groups.web]',
            "no such group. Add a table for it under [groups]. Did you mean 'web'",
        ),
        (A + 'cpu_limit = "200m"', "is 0.2 cores, but its own work needs 0.3"),
        (A + 'group = "g"\n[groups.g]\ncpu_limit = 0.25', "cpu_limit of group 'g'"),
        (A + 'cpu_limit = "half"', 'millicores such as "500m"'),
        (A + "cpu_limit = 0", "remove it for no limit"),
        (A + "cpu_limit = true", "number of cores"),
        ('knob = "nice"\n' + A + "cpu_limit = 1", "needs a cgroup for each class"),
        ('policy = "fcfs"\n' + A + "cpu_limit = 1", "jobs that share the servers"),
        ('policy = "dps"\n' + A + "[groups.g]", "under 'gps-ps' or 'gps'"),
        (
            'knob = "kubernetes"\n' + A + "[groups.g]",
            "cannot use the groups that the study defines",
        ),
        ('knob = "kubernetes"\n' + A + "setting = 1200", "cannot fit a node of 1,000m"),
        ('knob = "kubernetes"\n' + A + "setting = 900\ncpu_limit = 0.5", "over its cpu_limit"),
        ('groups = ["a"]\n' + A, "[groups.web]"),
    ],
)
def test_bad_input(cli, study, message):
    assert message in cli.error("tune", study)


@pytest.mark.parametrize("command", ["tune", "evaluate", "plan", "compare"])
@pytest.mark.parametrize("second", ["clients = 2", 'rate = "12/s"'])
def test_every_command_has_a_page_and_a_report(cli, tmp_path, command, second):
    study = limited("600m").replace('rate = "2/s"', second + '\ngroup = "<b>"') + '[groups."<b>"]'
    assert cli.json(command, study, "--jobs", "8000")["schema"] == 1
    result = cli(command, study, "--jobs", "8000", "--report", str(tmp_path / "report.html"))
    assert result.exit_code == 0, result.output
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")
