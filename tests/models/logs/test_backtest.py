"""A study is checked against its log, and one that the log contradicts gives no verdict."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from made_logs import access_line, init, load, served, study, table

from queuetune.models import Policy, Trace
from queuetune.models.logs.backtesting.occupancy import running_while_waiting
from queuetune.studies import load_study
from queuetune.studies.findings import contradiction

WAITS = 'time = "at"\nstarted = "start"\nfinished = "end"\nclass = "kind"'
RESPONSES = 'time = "at"\nresponse = { response = "1 s" }\nclass = "kind"'
JOB_TABLE = {"queue": "kind", "enqueued_at": "at", "started_at": "start", "finished_at": "end"}
EASY = '[classes.page]\nsla = { p95 = "1000 s" }\n'


def csv(rows, *extra):
    return table(
        rows, **{key: key for key in ("at", "start", "end", "kind", "size", "response", *extra)}
    )


def system(policy, servers):
    return f'policy = "{policy}"\nservers = {servers}'


@pytest.mark.parametrize(
    ("keys", "policy", "servers"),
    [
        (WAITS, "wfq", 3),
        (WAITS, "dps", 2),
        (RESPONSES, "dps", 1),
        (RESPONSES, "dps", 4),
        (RESPONSES, "fcfs", 3),
    ],
)
def test_true_studies_are_seldom_contradicted(tmp_path, keys, policy, servers):
    """At the 1% that the benchmark measures, two alarms in 20 have a chance of under 2%."""
    found = []
    for seed in range(20):
        rows = served(policy, servers, [3, 1], load=0.4 + seed / 50, jobs=1500, seed=seed)
        weight = "[classes.page]\nweight = 3"
        found.append(
            load(tmp_path, csv(rows), keys, system(policy, servers), weight).backtest.agrees
        )
    assert found.count(False) <= 1
    assert found.count(True) >= 15


@pytest.mark.parametrize(
    ("truth", "keys", "claim", "key", "fix"),
    [
        (("dps", 4, None), RESPONSES, ("dps", 1), "servers", {"servers": 4}),
        (("dps", 1, None), RESPONSES, ("dps", 4), "servers", {"servers": 1}),
        (("wfq", 4, None), RESPONSES, ("wfq", 12), "servers", {"servers": 4}),
        (("fcfs", 2, None), RESPONSES, ("dps", 2), "policy", {"policy": "fcfs"}),
        (("dps", 1, [10, 1]), RESPONSES, ("dps", 1), "weight", None),
        (("wfq", 3, None), WAITS, ("wfq", 2), "servers", {"servers": 3}),
        (("wfq", 3, None), WAITS, ("wfq", 4), "servers", {"servers": 3}),
        (("wfq", 3, None), WAITS, ("dps", 3), "policy", {"policy": "wfq"}),
        (("dps", 2, None), WAITS, ("dps", 1), "servers", {"servers": 2}),
        (("gps", 1, None), RESPONSES, ("gps-ps", 1), "policy", {"policy": "gps"}),
        (("gps", 2, None), WAITS, ("gps-ps", 2), "policy", {"policy": "gps"}),
        (("gps-ps", 1, None), RESPONSES, ("gps-ps", 2), "servers", {"servers": 1}),
    ],
)
def test_a_wrong_study_is_contradicted_with_its_key(cli, truth, keys, claim, key, fix):
    path = study(cli.folder, csv(served(*truth, jobs=6000, seed=1)), keys, system(*claim), EASY)
    found = cli.json("evaluate", path)
    assert (found["slas_met"], found["backtest"]["agrees"]) == (None, False)
    assert (found["backtest"]["key"], found["backtest"]["fix"]) == (key, fix)
    assert f"The key most likely to be wrong is {key}" in cli.words("evaluate", path)


def test_starts_in_order_of_arrival_contradict_a_draw_though_the_latencies_fit(tmp_path):
    rows = served("fcfs", 3, load=0.8, jobs=6000)
    for row in rows:  # two classes that are alike wait alike under either policy
        row["kind"] = "ab"[row["n"] % 2]
    found = load(tmp_path, csv(rows), WAITS, system("wfq", 3)).backtest
    assert (found.agrees, found.fix) == (False, {"policy": "fcfs"})
    assert "in the order of their arrival" in contradiction(found)
    assert load(tmp_path, csv(rows), WAITS, system("priority-np", 3)).backtest.agrees


@pytest.mark.parametrize("policy", ["fcfs", "wfq"])
def test_a_log_that_lacks_a_queue_is_not_said_to_agree(cli, policy):
    rows = served(policy, 8, load=0.85, jobs=20_000)
    for kept, lacks_some in ((rows, False), ([row for row in rows if row["n"] % 10], True)):
        path = study(cli.folder, csv(kept), WAITS, system(policy, 8), EASY)
        found = cli.json("evaluate", path)
        assert (found["backtest"]["agrees"] is not True) == lacks_some
        assert any("leaves out a queue" in each for each in found["warnings"]) == lacks_some
    # A tenth of the 8 busy workers, from about 2,000 jobs whose sizes vary much.
    assert found["backtest"]["idle_workers"] == pytest.approx(0.8, rel=0.25)


def test_the_jobs_that_run_while_others_wait_are_counted_by_time():
    """The third job waits from 1 to 4: two run until 2, and then one."""
    jobs = Trace([0, 0, 1], ["a"] * 3, [2, 4, 1])
    starts = np.array([0.0, 0, 4])
    assert running_while_waiting(jobs, starts, starts + jobs.sizes, 0) == pytest.approx(4 / 3)
    assert running_while_waiting(jobs, starts, starts + jobs.sizes, 1) == pytest.approx(1)


def test_a_refused_count_of_servers_is_not_said_to_fit(tmp_path):
    found = load(tmp_path, csv(served("dps", 1)), RESPONSES, system("dps", 4)).backtest
    assert "The log fits 1 server." in contradiction(found)
    assert "The log fits" not in contradiction(replace(found, servers=(1, 8)))


def test_no_command_gives_a_verdict_on_a_contradicted_study(cli):
    """Unchecked, the first target would be met and the second proved out of reach."""
    content = csv(served("dps", 4))
    for target, unchecked in ((1000, "met"), (1e-4, "infeasible")):
        classes = f"[classes.page]\nsla = {{ p95 = {target} }}\n[scenarios.fast]\nspeed = 2\n"
        path = study(cli.folder, content, RESPONSES, 'backtest = false\nknob = "nice"', classes)
        assert cli.json("tune", path)["status"] == unchecked
        path = study(
            cli.folder, content, RESPONSES, 'knob = "nice"', classes + "[sweep]\nservers = [4]"
        )
        found = cli.json("tune", path)
        assert (found["status"], found["proofs"], found["slas_met"]) == ("not_found", [], None)
        assert {each["status"] for each in found["scenarios"].values()} == {"not_found"}
    for command, *flags in (["tune"], ["plan"], ["compare", "--policies", "fcfs"]):
        result = cli(command, path, *flags)
        assert result.stdout.startswith("No answer. The study does not match its log.")
        assert "nice -n" not in result.stdout
    rows = cli.json("compare", path, "--policies", "fcfs")["policies"].values()
    points = cli.json("sweep", path, "--out", str(cli.folder / "out"), "--workers", "1")["points"]
    assert {each["status"] for each in [*rows, *points]} == {"not_found"}
    assert "try servers = 4" in cli("transient", path).stderr
    assert cli("tune", path, "--report", str(cli.folder / "r.html")).exit_code == 1
    assert (cli.folder / "r.html").read_text("utf-8").count("<figure>") == 1


def test_a_variant_may_ask_what_other_servers_would_give(tmp_path):
    found = load(tmp_path, csv(served("wfq", 3)), WAITS, "speed = 2\n" + system("wfq", 3), EASY)
    assert replace(found, policy=Policy("wfq", 6)).evaluate().slas_met


def test_a_scenarios_own_log_is_checked_too(cli):
    (cli.folder / "other").write_text(csv(served("dps", 4)))
    scenario = "[[scenarios.sale.logs]]\npath = 'other'\n" + RESPONSES
    path = study(cli.folder, csv(served()), RESPONSES, after=EASY + scenario)
    assert "does not match the log of scenario 'sale'" in cli.words("tune", path)


@pytest.mark.parametrize(
    "keys", ['time = "start"\nsize = { size = "1 s" }', 'time = "start"\nfinished = "end"']
)
def test_starts_taken_for_arrivals_are_noticed(cli, keys):
    rows, keys = served("wfq", 5, load=0.8), keys + '\nclass = "kind"'
    found = cli.json("tune", study(cli.folder, csv(rows), keys, system("wfq", 5), EASY))
    assert (found["status"], found["backtest"]["key"]) == ("not_found", "time")
    titled = table(
        rows[:9], started_at="start", enqueued_at="at", end="end", size="size", kind="kind"
    )
    warning = load(cli.folder, titled, keys.replace('"start"', '"started_at"')).warnings[0]
    assert "there is also 'enqueued_at'" in warning


def test_a_log_of_sizes_or_of_few_jobs_cannot_tell(cli):
    sizes = 'time = "at"\nsize = { size = "1 s" }\nclass = "kind"'
    steady = [{"at": n, "kind": "page", "size": 1} for n in range(200)]
    logs = [(csv(served("dps", 4)), sizes), (csv(served("dps", 4)[:30]), RESPONSES)]
    for content, keys in [*logs, (table(steady, at="at", kind="kind", size="size"), sizes)]:
        found = cli.json("tune", study(cli.folder, content, keys, after=EASY))
        assert (found["status"], found["backtest"]["agrees"]) == ("met", None)


def test_a_log_with_no_queueing_says_that_weights_will_not_help(cli):
    content = csv(served("dps", 100, load=0.05))
    starter, written = init(
        cli.folder, table(served("dps", 100, load=0.05), arrived="at", took_s="response")
    )
    assert "servers" in starter.guessed
    found = cli.json(
        "tune", study(cli.folder, content, RESPONSES, f"servers = {written['servers']}", EASY)
    )
    assert (found["backtest"]["agrees"], found["backtest"]["servers"][1]) == (True, None)
    assert "shows no queueing" in found["warnings"][0]
    assert cli.json("tune", study(cli.folder, content, RESPONSES))["status"] == "not_found"


def test_init_finds_six_cores_and_the_weights_of_a_job_queue(tmp_path):
    rows = served("dps", 6, jobs=8000)
    assert (
        init(tmp_path, table(rows, arrived="at", route="kind", took_s="response"))[1]["servers"]
        == 6
    )
    rows = served("wfq", 3, [6, 1], load=0.85, jobs=8000)
    times = {"enqueued_at": "at", "started_at": "start", "finished_at": "end"}
    _, written = init(tmp_path, table(rows, queue="kind", **times))
    assert (written["servers"], written["guessed"]) == (3, ["weight"])
    # About 1,500 contested starts give the ratio to 8%.
    assert written["classes"]["page"]["weight"] in (5, 6, 7)


@pytest.mark.parametrize(("stamp", "tail"), [("end", " {:.3f}"), ("at", " {:.0f}")])
def test_a_clock_of_whole_seconds_still_shows_the_cores(tmp_path, stamp, tail):
    scale, name = (1, "nginx") if stamp == "end" else (1e6, "apache")
    rows = served("dps", 4, jobs=8000)
    content = "".join(access_line(row, stamp, tail.format(scale * row["response"])) for row in rows)
    classes = '[classes.page]\nmatch = "/page/*"\n[classes.report]\nmatch = "/report/*"'
    one, four = (
        load(tmp_path, content, f'format = "{name}"', f"servers = {n}", classes) for n in (1, 4)
    )
    assert (one.backtest.agrees, one.backtest.fix, four.backtest.agrees) == (
        False,
        {"servers": 4},
        None,
    )


def on_hosts(count):
    rows = ([row | {"host": f"web-{n}"} for row in served(jobs=1000, seed=n)] for n in range(count))
    return sorted(itertools.chain(*rows), key=lambda row: row["at"])


def test_hosts_are_found_and_may_not_be_pooled(cli):
    rows = on_hosts(6)
    for servers in (1, 8):
        found = cli.json(
            "tune", study(cli.folder, csv(rows, "host"), RESPONSES, f"servers = {servers}", EASY)
        )
        assert (found["status"], found["backtest"]["fix"]) == ("not_found", {"host": "host"})
        assert "column 'host' seems to name 6 hosts" in found["warnings"][0]
    _, written = init(
        cli.folder, table(rows, arrived="at", route="kind", took_s="response", pod="host")
    )
    assert (written["logs"][0]["host"], written["servers"]) == ("pod", 1)


@pytest.mark.parametrize("times", [{"took_s": "response"}, {"started": "start", "ended": "end"}])
def test_hosts_that_share_a_queue_are_pooled(tmp_path, times):
    rng = np.random.default_rng(0)
    rows = [row | {"host": f"web-{rng.integers(3)}"} for row in served("fcfs", 6, load=0.8)]
    starter, written = init(
        tmp_path, table(rows, arrived="at", kind="kind", hostname="host", **times)
    )
    assert (written["logs"][0]["host"], written["servers"], starter.warnings) == (False, 6, ())


def test_a_log_taken_after_the_change_shows_whether_it_took_effect(tmp_path):
    knob, after = 'knob = "nice"', "[classes.report]\nsetting = 10"
    worked = load(tmp_path, csv(served("dps", 1, [1024, 110])), RESPONSES, knob, after).backtest
    ignored = load(tmp_path, csv(served("dps", 1)), RESPONSES, knob, after).backtest
    assert (worked.agrees, ignored.agrees, ignored.key) == (True, False, "weight")


def test_a_margin_thinner_than_the_gap_to_the_log_is_not_met(tmp_path):
    rows = served("dps", 2)
    slower = [row | {"response": 1.1 * row["response"]} for row in rows]
    keys = RESPONSES + '\nsize = { size = "1 s" }'
    mean = np.mean([row["response"] for row in rows if row["kind"] == "page"])
    for room, is_met in ((1.05, False), (1.2, True)):
        target = f"[classes.page]\nsla = {{ mean = {room * mean} }}"
        found = load(tmp_path, csv(slower), keys, system("dps", 2), target).evaluate()
        assert found.slas_met is is_met
        assert any("The verdict allows for the difference" in each for each in found.warnings)


def with_targets(text, **targets):
    return text + "".join(
        f"[classes.{name}]\nsla = {{ p95 = {each} }}\n" for name, each in targets.items()
    )


def test_a_real_sidekiq_log_from_init_to_tune(cli, sample_logs):
    log = sample_logs / "sidekiq_jobs.csv"
    started = cli.json("init", log)
    assert (len(started["summary"]["classes"]), "\nservers = 5 " in started["study"]) == (3, True)
    found = cli.json(
        "tune", with_targets('knob = "sidekiq"\n' + started["study"], critical=2, low=30)
    )
    assert (found["slas_met"], found["backtest"]["agrees"]) == (True, True)
    # Its 70 seconds hold too few low jobs for the confidence that init asks for.
    assert (found["status"], found["classes"]["low"]["chance"]) == ("not_found", None)
    assert found["backtest"]["classes"]["critical"]["logged"] == pytest.approx(2.119, abs=1e-3)

    def with_runtime(match):
        return f"{match[1]},{float(match[2]) - float(match[1]):.4f}"

    text = re.sub(r"(?m)([\d.]+),([\d.]+)$", with_runtime, log.read_text())
    init(cli.folder, text.replace("finished_at", "runtime"))
    logged = load_study(cli.folder / "study.toml").backtest.classes["critical"].logged
    assert logged == pytest.approx(2.119, abs=1e-3)


def test_the_samples_of_four_cores_and_six_hosts(cli, sample_logs):
    def tuned(name, target, before="", extra=""):
        keys = 'time = "timestamp"\nclass = "route"\nresponse = { duration_ms = "1 ms" }\n' + extra
        content = (sample_logs / name).read_bytes()
        path = study(
            cli.folder, content, keys, f'knob = "nice"\n{before}', with_targets("", page=target)
        )
        return cli.json("tune", path)

    one, four = (tuned("four_cores.csv.gz", 0.12, f"servers = {n}") for n in (1, 4))
    assert (one["status"], one["backtest"]["servers"], four["status"]) == (
        "not_found",
        [3, 4],
        "infeasible",
    )
    # Under ideal sharing the pages alone take 0.153 s. With run queues only their sizes are sure.
    assert 0.14 < 0.12 * four["proofs"][0]["factor"] < 0.153
    assert tuned("six_hosts.csv.gz", 0.25, extra='host = "host"')["status"] == "met"
    assert "column 'host'" in tuned("six_hosts.csv.gz", 0.25)["warnings"][0]


def test_waits_that_outlast_the_log_are_still_judged(tmp_path):
    """As when the arrivals are written in another time zone than the starts."""
    rows = [row | {"at": row["at"] - 3600} for row in served("fcfs", 3, jobs=600)]
    found = load(tmp_path, csv(rows), WAITS, system("fcfs", 3)).backtest
    assert (found.agrees, found.key) == (False, "time")


def test_a_batch_that_is_queued_all_at_once_agrees(tmp_path):
    starts = np.arange(300) * 0.5
    rows = [{"at": n / 1e4, "start": at + n / 1e4, "kind": "page"} for n, at in enumerate(starts)]
    log = table(rows, at="at", start="start", end=lambda row: row["start"] + 0.5, kind="kind")
    assert load(tmp_path, log, WAITS, system("fcfs", 1)).backtest.agrees


def test_arrivals_that_are_stamped_as_a_worker_takes_the_job_are_found_out(tmp_path):
    rows = [row | {"at": row["start"] - 0.0002} for row in served("fcfs", 4, load=0.8)]
    found = load(tmp_path, csv(rows), WAITS, system("fcfs", 4)).backtest
    assert (found.agrees, found.key, found.hidden_workers) == (False, "time", 4)


def test_a_short_log_never_agrees_with_a_replay_that_is_far_from_it(tmp_path):
    gaps = {True: [], None: [], False: []}
    for seed in range(12):
        rows = served("dros", 1, [3, 1], load=0.9, jobs=200, seed=seed)
        found = load(tmp_path, csv(rows), WAITS, system("dros", 1)).backtest
        page = found.classes["page"]
        gaps[page.agrees].append(page.predicted_p95 / page.logged_p95)
    assert max(gaps[True], default=1) < 1.6 < max(gaps[None])


def test_init_prefers_a_policy_that_agrees_to_one_that_luck_excuses(tmp_path):
    for seed in range(8):
        init(tmp_path, table(served("fcfs", 4, load=0.8, jobs=600, seed=seed), **JOB_TABLE))
        assert load_study(tmp_path / "study.toml").backtest.agrees
