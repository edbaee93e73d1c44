"""The search for pools, and what a study says about today's."""

import itertools

import numpy as np
import pytest
from made_queues import IN_ORDER, LOG, QUEUES, TARGETS, exports_in_batches, small_log, write_log
from places import EXAMPLES
from systems import poisson

from queuetune.models import InputError, Policy, Pool, Trace, response_times, sample_trace
from queuetune.models.policies.load import utilisation
from queuetune.models.simulation import model
from queuetune.optimize import Scenario, assess, compare, plan, tune
from queuetune.studies import load_study

SLAS = {name: {"wait_p95": each} for name, each in zip(QUEUES, (0.1, 3, 120), strict=True)}
SPLIT = Policy.of_pools({"urgent": Pool(3, QUEUES[:2]), "rest": Pool(5, QUEUES)})
ONE_POOL = '[pools.main]\nservers = 8\nqueues = ["critical", "default", "exports"]\n'
TWO_POOLS = """
[pools.urgent]
servers = 3
queues = ["critical", "default"]
[pools.rest]
servers = 5
queues = ["critical", "default", "exports"]
"""
RATES = """
[classes.a]
rate = "20/s"
size = "50 ms"
sla.p95 = "300 ms"
[classes.b]
rate = "5/s"
size = "200 ms"
"""


@pytest.fixture(scope="module")
def batches():
    return exports_in_batches()


def test_pools_meet_what_one_pool_needs_twice_the_threads_for(batches):
    assert assess(batches, SLAS, policy=SPLIT).slas_met
    one = tune(batches, SLAS, policy=IN_ORDER, knob="sidekiq")
    assert (one.status, one.bottleneck.blocked, one.proofs) == ("not_found", True, ())
    assert one.latencies["critical"]["wait_p95"] > 0.5
    assert 13 <= one.servers_needed <= 18
    pooled = one.with_pools
    assert (pooled.status, len(pooled.policy.pools), pooled.policy.servers) == ("met", 2, 8)
    assert (pooled.chance >= 0.9, pooled.settings, pooled.search) == (True, {}, "layouts")
    assert pooled.before["critical"] == one.before["critical"]
    fewest = pooled.layout_needed
    assert fewest.policy.servers == pooled.servers_needed < 8
    assert assess(batches, SLAS, fewest.weights, policy=fewest.policy).worst_ratio <= 1
    fresh = [assess(exports_in_batches(seed), SLAS, policy=pooled.policy) for seed in range(2, 12)]
    assert sum(each.slas_met for each in fresh) >= 7  # at a chance of 0.9, all but 1 time in 80


def test_the_command_shows_the_layout_and_what_pools_would_give(cli, tmp_path):
    write_log(tmp_path, exports_in_batches(seconds=1500), IN_ORDER)
    study = 'knob = "sidekiq"\n' + ONE_POOL + LOG + TARGETS
    text = cli.words("tune", study)
    assert "long jobs hold every worker" in text
    assert "The same 8 threads would meet every SLA as 2 pools" in text
    assert "add max_pools = 2" in text
    found = cli.json("tune", "max_pools = 2\n" + study, "--report", str(tmp_path / "r.html"))
    assert (found["status"], found["policy"], found["backtest"]["agrees"]) == ("met", "pools", True)
    assert sum(pool["servers"] for pool in found["pools"].values()) == 8
    assert {name for pool in found["pools"].values() for name in pool["queues"]} == set(QUEUES)
    assert 'alt="The pools, and their queues"' in (tmp_path / "r.html").read_text()


def every_layout(threads):
    lists = [each for size in (1, 2, 3) for each in itertools.permutations(QUEUES, size)]
    yield from (Policy.of_pools({"a": Pool(threads, each)}) for each in lists[-6:])
    for first, second in itertools.combinations(lists, 2):
        for count in range(1, threads) if {*first, *second} == set(QUEUES) else ():
            yield Policy.of_pools({"a": Pool(count, first), "b": Pool(threads - count, second)})


@pytest.mark.parametrize("seed", range(3))
def test_the_search_is_within_2_percent_of_trying_every_layout(seed):
    log = small_log(seed)
    targets = np.array([0.4, 4, 40]) * np.random.default_rng(seed).lognormal(0, 0.4, 3)

    def worst(policy):
        responses = response_times(log, policy)
        return max(np.percentile(responses[log.classes == k], 95) / targets[k] for k in range(3))

    best = min(worst(each) for each in every_layout(4) if utilisation(log, each) < 1)
    slas = {name: {"p95": each * best / 1.2} for name, each in zip(QUEUES, targets, strict=True)}
    found = tune(log, slas, policy=Policy("fcfs", 4), max_pools=2, picks=["order"], confidence=0)
    assert found.status != "met"
    assert best <= worst(found.policy) <= 1.02 * best


def test_a_whole_answer_takes_at_most_2000_replays(monkeypatch):
    rng, calls, run = np.random.default_rng(0), [], model.run
    classes = rng.choice(6, 3000, p=[0.4, 0.25, 0.15, 0.1, 0.06, 0.04])
    sizes = rng.exponential(np.geomspace(0.1, 20, 6)[classes])
    log = Trace(np.cumsum(rng.exponential(0.07, 3000)), classes, sizes, list("abcdef"))
    monkeypatch.setattr(model, "run", lambda *each: calls.append(1) or run(*each))
    slas = {name: {"wait_mean": 1e-3} for name in log.names}
    found = tune(log, slas, policy=Policy("priority-np", 32), knob="rq", max_pools=3)
    assert (found.status, found.servers_needed > 32) == ("not_found", True)
    assert 100 < len(calls) <= 2000


def test_one_plain_pool_is_the_answer_when_it_will_do():
    log, slas = small_log(0, 3000), {name: {"wait_mean": 60} for name in QUEUES}
    found = tune(log, slas, policy=Policy("wfq", 4), knob="sidekiq", max_pools=3)
    assert (found.status, len(found.policy.pools)) == ("met", 1)


def test_strict_order_is_found_where_no_allowed_weights_do():
    workload, slas = poisson([0.3, 0.5], [1, 1]), {"A": {"mean": 2.4}}
    options = {"knob": "sidekiq", "max_ratio": 2, "jobs": 300_000}
    assert tune(workload, slas, **options).status == "not_found"
    found = tune(workload, slas, **options, max_pools=1)
    assert (found.status, found.policy.pools["all"].queues) == ("met", ("A", "B"))
    assert (found.policy.name, found.weights) == ("priority-np", {"A": 2, "B": 1})
    # Cobham's formula; the interval is two standard errors.
    low, high = found.latencies.bounds("mean")[0]
    assert abs(found.latencies.means[0] - (1 + 0.8 / 0.7)) < 1.25 * (high - low)


def test_weights_are_used_where_no_order_does():
    workload, slas = poisson([0.3, 0.4], [1, 1]), {"A": {"mean": 2.8}, "B": {"mean": 4.3}}
    found = tune(workload, slas, knob="sidekiq", max_pools=1, jobs=300_000)
    assert (found.status, found.policy.name) == ("met", "wfq")
    assert found.settings["A"] > found.settings["B"] == 1
    assert tune(workload, slas, knob="rq", picks=["order"], jobs=300_000).status == "not_found"


def test_without_max_pools_the_threads_and_queues_stay():
    today = Policy.of_pools({"x": Pool(1, ["default", "critical"]), "y": Pool(3, ["exports"])})
    slas = {"critical": {"wait_mean": 1.1}, "default": {"wait_mean": 60}, "exports": {"mean": 900}}
    found = tune(small_log(0), slas, policy=today, knob="rq", confidence=0)
    kept = {name: (pool.servers, pool.queues) for name, pool in found.policy.pools.items()}
    assert kept == {"x": (1, ("critical", "default")), "y": (3, ("exports",))}
    assert found.objective.value < found.objective.before


def test_new_pools_have_processes_no_larger_than_todays(batches):
    today = Policy.of_pools({"main": Pool(9, QUEUES, processes=3)})
    found = tune(batches, SLAS, policy=today, knob="sidekiq", max_pools=2)
    pools = [*found.policy.pools.values(), *found.layout_needed.policy.pools.values()]
    assert found.status == "met"
    assert max(pool.threads_per_process for pool in pools) <= 3 < max(p.servers for p in pools)


def test_only_proofs_that_hold_for_any_pools_are_claimed():
    log = small_log(1)
    one = tune(log, {"critical": {"wait_p95": 0.01}}, policy=Policy("wfq", 4), try_pools=False)
    assert one.bottleneck.blocked
    hard = {"critical": {"wait_p95": 1e-4}, "exports": {"wait_p95": 0.5}}
    pooled = tune(log, hard, policy=Policy("wfq", 4), max_pools=2, confidence=0)
    assert pooled.status != "met"
    assert not (pooled.bottleneck and pooled.bottleneck.blocked)
    too_short = tune(log, {"exports": {"p95": 1}}, policy=SPLIT)
    assert (too_short.status, too_short.proofs[0].kind) == ("infeasible", "alone")


def test_a_pool_that_overloads_is_no_proof_against_others():
    workload, slas = poisson([1.5, 0.5], [1, 1]), {"A": {"mean": 5}}
    today = Policy.of_pools({"a": Pool(1, ["A"]), "b": Pool(3, ["B"])})
    kept = tune(workload, slas, policy=today, jobs=20_000)
    assert (kept.status, kept.proofs, kept.latencies) == ("not_found", (), None)
    assert (kept.with_pools.status, kept.with_pools.before) == ("met", None)
    hopeless = tune(workload, slas, policy=today, speed=0.3, max_pools=2, jobs=20_000)
    assert (hopeless.status, hopeless.servers_needed > 6) == ("infeasible", True)


def test_a_layout_in_which_a_queue_starves_is_not_chosen():
    """It would be best for A, and on a log that ends it meets B's target too."""
    log = sample_trace(poisson([0.9, 0.8], [1, 1]), 5000)
    starving = Policy.of_pools({"a": Pool(1, ["A"]), "b": Pool(1, ["A", "B"])})
    slas = {"A": {"mean": 5}, "B": {"mean": 1e5}}
    assert assess(log, slas, policy=starving).slas_met
    found = tune(log, slas, policy=starving, picks=["order"], confidence=0)
    assert found.policy.pools["b"].queues == ("B", "A")


def test_a_layout_must_hold_in_every_scenario(batches):
    scenarios = {"one down": Scenario(servers=7), "slow": Scenario(speed=0.9)}
    found = tune(batches, SLAS, policy=IN_ORDER, max_pools=2, scenarios=scenarios, confidence=0)
    assert {each.status for each in found.scenarios.values()} == {"met"}
    assert found.scenarios["one down"].policy.servers == 7
    assert list(found.scenarios["one down"].policy.pools) == list(found.policy.pools)


def test_a_class_with_no_target_is_slowed_no_more_than_it_must_be(batches):
    slas = {name: SLAS[name] for name in QUEUES[:2]}
    found = tune(batches, slas, policy=IN_ORDER, max_pools=2, confidence=0)
    assert (found.status, found.objective.name) == ("met", "gentle")
    assert found.latencies["exports"]["mean"] < assess(batches, policy=SPLIT).latencies.means[2]
    room = plan(found)
    assert room.trade_off is None
    assert all(each.growth > 0 for each in room.leeway)


@pytest.mark.slow
def test_a_layout_that_was_hard_to_find_is_said_to_be_partly_luck(batches):
    def warns(threads):
        found = tune(batches, SLAS, policy=Policy("wfq", threads), max_pools=3)
        assert found.status == "met"
        return any("fit that log's luck" in each for each in found.warnings)

    assert (warns(7), warns(10)) == (True, False)


def test_a_cost_buys_a_pool_and_no_objective_loses_to_today():
    log, today = small_log(0, 2000), Policy("wfq", 4)
    options = {"costs": {"critical": 100, "exports": 0.1}, "policy": today}
    one, two = (tune(log, **options, max_pools=most) for most in (1, 2))
    assert (len(two.policy.pools), two.objective.value < 0.8 * one.objective.value) == (2, True)
    slas, options = {"exports": {"mean": 900}}, {"max_pools": 2, "confidence": 0}
    assert len(tune(log, slas, policy=today, **options).policy.pools) == 1
    kept = tune(log, slas, policy=two.policy, **options)
    assert kept.objective.value <= kept.objective.before


def test_other_threads_can_be_tuned_for_without_contradicting_the_log(cli, tmp_path):
    write_log(tmp_path, small_log(0), Policy("fcfs", 3))
    study = f'policy = "fcfs"\nservers = 3\nmax_pools = 2\n{LOG}[classes]\n'
    study += (
        "critical.sla.wait_mean = 0.05\nexports.sla.wait_mean = 2\n[scenarios.more]\nservers = 6"
    )
    today = cli.json("tune", study)
    assert (today["slas_met"], today["servers_needed"] > 3) == (False, True)
    found = cli.json("tune", study, "--servers", str(needed := today["servers_needed"]))
    assert (found["status"], found["servers"], found["backtest"]["agrees"]) == ("met", needed, True)
    assert found["scenarios"]["more"]["servers"] == 2 * needed
    assert "servers = 0" in cli.error("tune", study, "--servers", "0")


def test_compare_gives_the_threads_that_each_way_needs(cli, tmp_path):
    write_log(tmp_path, exports_in_batches(seconds=1500), IN_ORDER)
    study = 'knob = "sidekiq"\nmax_pools = 2\n' + ONE_POOL + LOG + TARGETS
    rows = cli.json("compare", study)["policies"]
    assert list(rows) == ["fcfs", "priority-np", "wfq", "pools"]
    needed = {name: row["servers_needed"] for name, row in rows.items()}
    assert needed["pools"] <= 8 < needed["priority-np"] <= needed["fcfs"]
    text = cli.words("compare", study, "--report", str(tmp_path / "r.html"))
    assert "one queue strict order best weights best pools" in text
    assert f"where one pool needs {min(needed['priority-np'], needed['wfq'])}." in text


def test_asynqs_idle_sleep_counts(cli):
    study = 'knob = "asynq"\nservers = 4\n' + RATES
    found = cli.json("tune", study, "--jobs", "100000")
    assert (found["status"], found["policy"], found["poll_needed"]) == ("not_found", "wfq", 0.1)
    assert found["classes"]["a"]["before"]["p95"] == pytest.approx(1.4, abs=0.06)
    crowded = study.replace("servers = 4", "servers = 3").replace("300 ms", "200 ms")
    assert "is long compared with the target of 'a'" in cli.words("tune", crowded, "--jobs", "5000")
    quick = study + '[pools.all]\npoll = "100 ms"\n'
    assert cli.json("tune", quick, "--jobs", "100000")["status"] == "met"
    assert "TaskCheckInterval: 100 * time.Millisecond," in cli.words("evaluate", quick)


def test_no_other_command_or_model_leaves_the_sleep_out(cli):
    study = 'knob = "asynq"\nservers = 4\n' + RATES
    by_chain = cli.json("evaluate", study, "--model", "ctmc", "--jobs", "20000")
    assert (by_chain["slas_met"], by_chain["model"]) == (False, "simulation")
    assert "simulated instead" in by_chain["warnings"][0]
    rows = cli.json("compare", study, "--policies", "fcfs,priority-np", "--jobs", "5000")[
        "policies"
    ]
    assert [row["slas_met"] for row in rows.values()] == [False] * 4
    assert list(cli.json("compare", study, "--models", "--jobs", "5000")["models"]) == [
        "simulation"
    ]


def test_compare_from_python_takes_the_pools():
    slas = {"critical": {"wait_mean": 0.05}, "exports": {"wait_mean": 30}}
    found = compare(small_log(2), slas, policy=Policy("wfq", 4), max_pools=2, policies=["fcfs"])
    assert (found.policy, found.reference, list(found.rows)) == (
        "pools",
        "pools",
        ["fcfs", "pools"],
    )


def backtest_of(folder, study):
    (folder / "study.toml").write_text(study)
    return load_study(folder / "study.toml").backtest


def test_the_backtest_judges_todays_pools(cli, tmp_path, batches):
    write_log(tmp_path, batches, SPLIT)
    assert backtest_of(tmp_path, TWO_POOLS + LOG).agrees
    for wrong in (TWO_POOLS.replace("3", "2").replace("5", "6"), TWO_POOLS.replace("5", "4")):
        found = backtest_of(tmp_path, wrong + LOG)
        assert (found.agrees, found.key) == (False, "pools")
    assert "describe them under [pools]" in cli.words("tune", ONE_POOL + LOG + TARGETS)
    write_log(tmp_path, batches, IN_ORDER)
    fix = backtest_of(tmp_path, TWO_POOLS + LOG).fix
    assert (fix["servers"], fix["queues"], fix["pick"]) == (8, QUEUES, "order")
    backwards = ONE_POOL.replace('"critical", "default"', '"default", "critical"')
    assert 'a single pool with servers = 8 and queues = ["critical"' in cli.words(
        "evaluate", backwards + LOG
    )


@pytest.mark.parametrize("wakes", [False, True])
def test_the_backtest_finds_a_poll_that_the_study_lacks(cli, tmp_path, wakes):
    polled = Policy.of_pools({"all": Pool(5, QUEUES, "oldest", poll=0.5, wakes=wakes)})
    write_log(tmp_path, small_log(3, 4000), polled)
    plain = 'policy = "fcfs"\nservers = 5\n' + LOG
    found = backtest_of(tmp_path, plain)
    assert (found.agrees, found.key, found.fix["poll"]) == (False, "poll", 0.5)
    assert 'try poll = "500 ms"' in cli.words("evaluate", plain)
    assert backtest_of(
        tmp_path, f'{plain}[pools.all]\npoll = "500 ms"\nwakes = {wakes}'.lower()
    ).agrees


def test_init_finds_a_strict_order_and_the_targets_in_names(cli):
    study = cli.json("init", EXAMPLES / "generated_queues.csv")["study"]
    assert 'policy = "priority-np"' in study
    assert '# knob = "sidekiq"' in study
    assert '# sla = { wait_p95 = "15 min" }' in study
    found = cli.json("evaluate", study.replace("# knob =", "knob ="))
    assert found["backtest"]["agrees"]
    assert found["pools"]["all"]["queues"][0] == "within_2_seconds"


def test_response_times_alone_cannot_describe_several_pools(cli, tmp_path):
    write_log(tmp_path, small_log(0), IN_ORDER)
    log = LOG.replace('started = "started_at"\n', "")
    assert "Also log when each job started" in cli.error("evaluate", TWO_POOLS + log)
    assert cli.json("evaluate", ONE_POOL + log)["backtest"]["agrees"] is not False


def test_scenarios_and_sweeps_scale_the_pools(cli, tmp_path):
    pools = '[pools.x]\nservers = 2\nqueues = ["a"]\n[pools.y]\nservers = 4\nqueues = ["b", "a"]\n'
    study = "servers = 6\n" + RATES + pools
    found = cli.json("evaluate", study + "[scenarios.big]\nservers = 9", "--jobs", "2000")
    assert [pool["servers"] for pool in found["scenarios"]["big"]["pools"].values()] == [3, 6]
    flags = ("--jobs", "2000", "--workers", "1", "--out", str(tmp_path / "out"))
    points = cli.json("sweep", study + "[sweep]\nservers = [1, 12]", *flags)["points"]
    assert "give each at least one" in points[0]["reason"]
    assert points[1]["result"]["pools"]["y"]["servers"] == 8
    assert '""queues"": [""a""]' in (tmp_path / "out/results.csv").read_text()


def test_a_fitted_study_keeps_its_pools(cli, tmp_path):
    write_log(tmp_path, small_log(0), SPLIT)
    study = TWO_POOLS.replace('"exports"', '"exports", "rare"') + LOG
    fitted = cli("fit", study).stdout
    assert (
        cli.json("evaluate", fitted, "--jobs", "2000")["pools"]
        == cli.json("evaluate", study)["pools"]
    )


def pool(*lines):
    return "\n".join(["[pools.p]", *lines, ""])


@pytest.mark.parametrize(
    ("top", "tables", "message"),
    [
        ("", pool("servers = 4", 'queues = ["a"]'), "'b' is in no pool"),
        ("", pool("servers = 4", 'queues = ["a", "b", "c"]'), "There is no queue 'c'"),
        ("", pool("servers = 4", 'queues = ["a", "b", "a"]'), "'a' twice"),
        ("", pool("servers = 4", 'queues = "a"'), "Write a list of names"),
        ("", pool('queues = ["a", "b"]'), "pools.p.servers is missing"),
        ("", pool("servers = 4") + "[pools.q]\nservers = 1", "pools.p.queues is missing"),
        ("servers = 5", pool("servers = 4"), "The pools have 4 threads in all"),
        ("", pool("servers = 5", "processes = 4"), "set servers = 20"),
        ("", pool("servers = 4", "threads = 4"), "Unknown key"),
        ("", pool("servers = 4", 'pick = "strict"'), "no such pick"),
        ("", pool("servers = 4", 'poll = "-1 s"'), "pools.p.poll"),
        ('knob = "sidekiq"', pool("servers = 4", 'pick = "turns"'), "Use 'weights' or 'order'"),
        ('knob = "celery"', pool("servers = 4", 'pick = "weights"'), "Use 'turns' or 'order'"),
        ('knob = "asynq"', pool("servers = 4", 'poll = "0 s"'), "asynq always polls"),
        ('knob = "nice"', pool("servers = 4"), "nice has no pools"),
        ('knob = "nice"\nmax_pools = 2', "", "Remove max_pools"),
        ('knob = "rq"\npolicy = "wfq"', "", "its workers pick by 'order' or 'turns'"),
        ('policy = "dps"\nmax_pools = 2', "", "cannot schedule as 'dps'"),
        ('policy = "fcfs"', pool("servers = 4", 'pick = "order"'), "remove policy"),
        ("max_pools = 0", "", "whole number from 1 to 12"),
        ("pools = 2", "", "[pools.urgent]"),
        (
            'knob = "solid-queue"',
            pool("servers = 4") + '[pools.q]\nservers = 1\nqueues = ["a"]\npick = "oldest"',
            "queues is missing",
        ),
        (
            'knob = "solid-queue"',
            pool("servers = 4", 'queues = ["b"]')
            + '[pools.q]\nservers = 1\nqueues = ["a"]\npick = "oldest"',
            "only in a pool that serves every queue",
        ),
    ],
)
def test_bad_pools_in_a_study_are_refused_with_the_fix(cli, top, tables, message):
    assert message in cli.error("tune", f"{top}\n{RATES}{tables}")


def test_bad_arguments_are_refused():
    workload, slas = poisson([0.3, 0.4], [1, 1]), {"A": {"mean": 3}}
    with pytest.raises(InputError, match="cannot pick by 'weights'"):
        tune(workload, slas, knob="rq", picks=["weights"])
    with pytest.raises(InputError, match="no pools of workers"):
        tune(workload, slas, knob="nice", max_pools=2)
    with pytest.raises(InputError, match="'B' is in no pool"):
        tune(workload, slas, policy=Policy.of_pools({"p": Pool(1, ["A"], "weights")}))
