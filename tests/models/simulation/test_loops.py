"""Closed loops, and classes that are shielded from an overload."""

import math

import numpy as np
import pytest
from systems import assert_sample_agrees

from queuetune.models import (
    ClosedLoop,
    Deterministic,
    Exponential,
    InputError,
    JobClass,
    Lognormal,
    NotCoveredError,
    OverloadError,
    Policy,
    Pool,
    Trace,
    Workload,
    evaluate,
    sample_trace,
    transient,
)
from queuetune.optimize import assess, plan, tune

API = JobClass("A", 2.0, Exponential(0.1))
BATCH = ClosedLoop("B", 4, Exponential(10.0))
SIMULATED = {"model": "simulation", "jobs": 300_000}

CASE_17 = """
knob = "cgroup"
[classes.A]
rate = "5/s"
size = "10 ms"
sla = { mean = "30 ms" }
[classes.B]
rate = "12/s"
size = "100 ms"
"""
QUICK_BESIDE_CLIENTS = """
knob = "rq"
servers = 4
max_pools = 2
[classes.quick]
rate = "1/s"
size = "100 ms"
sla = { p95 = "1 s" }
[classes.batch]
clients = 8
size = "10 s"
sla = { throughput = 0.15 }
"""
CASE_18 = """
margin = 0
[classes.A]
rate = "2/s"
size = "100 ms"
sla = { mean = "250 ms" }
[classes.B]
clients = 4
size = "10 s"
"""


@pytest.mark.parametrize("weight", [1, 4, 50])
def test_permanent_customers_beside_one_class(weight):
    found = evaluate(Workload([API, BATCH]), "dps", [weight, 1])
    assert found.exact
    assert found["A"]["mean"] == pytest.approx(0.1 * (1 + 4 / weight) / 0.8)
    assert found["B"]["throughput"] == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("opened", "weights"),
    [
        ([JobClass("A", 2.0, Lognormal(0.2, 2))], [2.5, 1, 3]),
        ([API, JobClass("D", 1.0, Exponential(0.3))], [5, 2, 1, 3]),
    ],
)
def test_the_formulas_match_the_simulator(opened, weights):
    work = Workload([*opened, BATCH, ClosedLoop("C", 1, Deterministic(2.0))])
    exact = evaluate(work, "dps", weights, model="exact")
    assert_sample_agrees(evaluate(work, "dps", weights, **SIMULATED), exact.means)


def repairmen_mean(clients, size, think, servers):
    """The birth-death chain of the jobs present, and Little's law."""
    chances = [1.0]
    for n in range(1, clients + 1):
        chances.append(chances[-1] * (clients - n + 1) / think * size / min(n, servers))
    present = np.average(range(clients + 1), weights=chances)
    return present / ((clients - present) / think)


@pytest.mark.parametrize(
    "name", ["dps", "gps-ps", "fcfs", "wfq", "dros", "priority", "priority-np"]
)
@pytest.mark.parametrize("servers", [1, 3])
def test_clients_that_think_match_their_chain(name, servers):
    work = Workload([ClosedLoop("A", 8, Exponential(1.0), think=3.0)])
    found, mean = (
        evaluate(work, Policy(name, servers), **SIMULATED),
        repairmen_mean(8, 1, 3, servers),
    )
    assert_sample_agrees(found, np.array([mean]))
    assert_sample_agrees(found, np.array([8 / (mean + 3)]), "throughput")


def test_thinking_clients_beside_a_rate_match_mean_value_analysis():
    work = Workload([ClosedLoop("B", 3, Lognormal(0.5, 2), think=2.0), API])
    present = 0.0
    for clients in (1, 2, 3):
        mean = 0.5 / 0.8 * (1 + present)
        present = clients * mean / (mean + 2)
    assert_sample_agrees(
        evaluate(work, "ps", **SIMULATED), np.array([mean, 0.1 * (1 + present) / 0.8])
    )


def test_strict_priority_over_a_loop():
    work, alone = Workload([API, ClosedLoop("B", 2, Deterministic(0.5))]), 0.1 / 0.8
    # B always has the server otherwise, so A also waits for half a job of it, as in a vacation.
    for name, mean in (("priority", alone), ("priority-np", alone + 0.25)):
        assert_sample_agrees(
            evaluate(work, name, [2, 1], **SIMULATED), np.array([mean, 2 * 0.5 / 0.8])
        )


def test_a_loop_that_is_never_served_finishes_nothing():
    work = Workload([ClosedLoop(name, 1, Exponential(1.0)) for name in "AB"])
    found = evaluate(work, "priority", [2, 1], percentiles=[95], jobs=5000)
    assert found["B"] == {"mean": math.inf, "p95": math.inf, "throughput": 0}


@pytest.mark.parametrize("as_log", [False, True])
def test_a_loop_can_outpace_a_class_whose_load_is_under_one(as_log):
    work = Workload([JobClass("A", 6.0, Exponential(0.1)), BATCH])
    work = sample_trace(work, 5000) if as_log else work
    found = assess(work, {"A": {"mean": 1e6}}, policy="gps-ps", jobs=50_000)
    assert (found.slas_met, found.latencies["A"]["mean"]) == (False, math.inf)
    assert any("backlog of 'A' seems to grow" in each for each in found.warnings)


def test_a_loop_with_few_cycles_bounds_nothing():
    work = Workload([API, ClosedLoop("B", 1, Exponential(600.0), think=6000.0)])
    found = assess(work, {"A": {"mean": 10}}, jobs=20_000)
    assert found.slas_met is None
    assert any("too few to bound" in each for each in found.warnings)


def test_a_loop_beside_a_log_halves_the_core():
    log = sample_trace(Workload([API]), 3000)
    found = evaluate(log.with_loops([BATCH]), "gps-ps")
    halved = evaluate(log.at_speed(0.5), "ps")
    assert found["A"]["mean"] == pytest.approx(halved["A"]["mean"])
    # Only the work of the last few jobs falls after the log's end.
    assert found["B"]["throughput"] == pytest.approx((1 - log.loads[0]) / 10, rel=2e-3)


def test_jobs_longer_than_the_log_count_by_the_work_done():
    log = Trace(np.arange(100.0), ["A"] * 100, np.full(100, 0.25))
    found = evaluate(log.with_loops([ClosedLoop("B", 1, Deterministic(3600.0))]), "gps-ps")
    assert found["B"]["throughput"] == pytest.approx(0.75 / 3600)


def test_each_host_has_its_own_loop():
    log = Trace([0, 0, 10, 10], ["A"] * 4, [1.0] * 4, hosts=[0, 1, 0, 1])
    found = evaluate(log.with_loops([BATCH]), "gps-ps")
    assert (found["A"]["mean"], found["B"]["throughput"]) == pytest.approx((2, 0.09))


def test_a_looping_batch_gets_just_the_weight_that_is_needed(cli):
    found = cli.json("tune", CASE_18)
    assert (found["status"], found["model"]) == ("met", "exact")
    assert found["classes"]["A"]["weight"] == pytest.approx(4, rel=1e-6)
    assert found["classes"]["B"]["throughput"] == pytest.approx(0.08)
    # At speed s and the widest ratio: 0.1 (1 + 4 / 1000) / (s - 0.2) = 0.25.
    assert found["speed_needed"] == pytest.approx(0.6016, rel=1e-4)


@pytest.mark.parametrize(
    ("target", "status"), [(0.07, "met"), (0.09, "not_found"), (0.11, "infeasible")]
)
def test_a_throughput_target(cli, target, status):
    study = CASE_18 + f"sla = {{ throughput = {target} }}"
    assert cli.json("tune", study, "--jobs", "20000")["status"] == status
    assert f"{target}/s" in cli.words("evaluate", study)


def test_a_log_and_a_loop_are_tuned_together():
    log = sample_trace(Workload([API]), 4000).with_loops([BATCH])
    slas = {"A": {"mean": 0.2}, "B": {"throughput": 0.07}}
    found = tune(log, slas, knob="cgroup")
    assert (found.status, found.outlook.reaches_aim) == ("met", True)
    # A has the M/G/1 mean at its share of the core: 0.1 / (w / (w + 1) - 0.2), so 3 is the least.
    assert 300 <= found.settings["A"] <= 400
    close = tune(log, {**slas, "B": {"throughput": (1 - log.loads[0]) / 10 * 0.999}}, knob="cgroup")
    assert 0.3 < close.outlook.by_class["B"] < 0.75
    assert math.isnan(plan(found).leeway[1].growth)


def test_a_saturated_neighbour_does_not_block_tuning(cli):
    found = cli.json("tune", CASE_17, "--jobs", "400000")
    first, second = found["classes"].values()
    assert (found["status"], first["setting"], second["setting"]) == ("met", 100, 100)
    assert first["mean"] == pytest.approx(0.01 / 0.45, abs=2 * np.ptp(first["mean_ci"]))
    assert (second["mean"], first["backlog_growth"]) == (None, 0)
    assert second["backlog_growth"] > 0
    for command in ("tune", "evaluate"):
        assert "backlog of 'B', which has no SLA, grows" in cli.words(
            command, CASE_17, "--jobs", "20000"
        )


def overloaded(load_of_a, load_of_b=1.2):
    return Workload(
        [
            JobClass("A", 10 * load_of_a, Exponential(0.1)),
            JobClass("B", load_of_b, Exponential(1.0)),
        ]
    )


@pytest.mark.parametrize("load_of_b", [0.4, 1.2])
def test_a_class_that_needs_more_than_half_is_given_it(load_of_b):
    found = tune(overloaded(0.6, load_of_b), {"A": {"mean": 0.5}}, knob="cgroup", jobs=400_000)
    share = found.settings["A"] / sum(found.settings.values())
    assert (found.status, found.falling_behind) == ("met", ["B"])
    assert 0.4 < 0.1 / (share - 0.6) <= 0.5


def test_weights_that_do_not_shield_are_an_overload():
    with pytest.raises(OverloadError, match="for 'A'"):
        assess(overloaded(0.6), {"A": {"mean": 0.5}}, policy="gps-ps", jobs=10_000)


def test_overload_is_a_proof_only_where_nothing_can_shield():
    slas, options = {"A": {"mean": 5.0}}, {"jobs": 20_000}
    for name in ("gps", "wfq", "priority", "priority-np"):
        assert tune(overloaded(0.2), slas, policy=name, **options).status == "met"
    assert tune(overloaded(0.2), slas, policy="dps", **options).proofs[0].kind == "overload"
    both = tune(overloaded(0.2), slas | {"B": {"mean": 50}}, policy="gps-ps", **options)
    assert (both.proofs[0].kind, both.conflict) == ("overload", ("B",))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ('rate = "1/s"', "both rate and clients"),
        ("cost = 1", "can have no cost"),
        ('sla = { throughput = "2 s" }', 'a rate such as "30/s"'),
        ('[classes.C]\nclients = 0\nsize = "1 s"', "whole number from 1"),
        ("[classes.C]\nclients = 2", "size is missing"),
        ('[classes.C]\nrate = 1\nsize = "1 ms"\nthink = "1 s"', "add clients, or remove it"),
        ('[classes.C]\nrate = 1\nsize = "1 ms"\nsla = { throughput = 1 }', "but no clients"),
    ],
)
def test_bad_loops(cli, change, message):
    assert message in cli.error("tune", CASE_18 + change)


def test_what_does_not_cover_loops_says_so():
    with pytest.raises(NotCoveredError, match="clients"):
        evaluate(Workload([API, BATCH]), model="interpolation")
    with pytest.raises(InputError, match="think"):
        ClosedLoop("B", 1, Exponential(1), -1)


def test_clients_in_a_pool_of_their_own_leave_the_others_alone():
    work = Workload([ClosedLoop("B", 8, Exponential(1.0), think=3.0), API])
    policy = Policy.of_pools({"quick": Pool(1, ["A"]), "slow": Pool(3, ["B"])})
    found = evaluate(work, policy, **SIMULATED)
    assert_sample_agrees(found, np.array([repairmen_mean(8, 1, 3, 3), 0.1 / 0.8]))


def test_clients_under_an_ordered_pool_meet_strict_priority():
    work, ordered = Workload([API, BATCH]), Policy.of_pools({"all": Pool(2, ["A", "B"])})
    expected = evaluate(work, Policy("priority-np", 2), [2, 1], jobs=20_000)
    assert evaluate(work, ordered, jobs=20_000).means == pytest.approx(expected.means)


def test_a_client_that_finds_the_pool_asleep_waits_for_its_poll():
    """Without a pause, its next job is there for the look at the end of its last."""
    work = Workload([ClosedLoop("B", 1, Deterministic(1.0))])
    policy = Policy.of_pools({"all": Pool(1, ["B"], poll=0.5, wakes=True)})
    paused = Workload([ClosedLoop("B", 1, Deterministic(1.0), think=1e-6)])
    assert evaluate(paused, policy, jobs=2000).means == pytest.approx([1.5], rel=1e-3)
    assert evaluate(work, policy, jobs=2000).means == pytest.approx([1.0], rel=1e-3)


def test_a_quick_queue_is_given_a_pool_apart_from_the_clients(cli):
    found = cli.json("tune", QUICK_BESIDE_CLIENTS, "--jobs", "40000")
    assert found["status"] == "met"
    assert ["quick"] in [pool["queues"] for pool in found["pools"].values()]
    assert found["classes"]["batch"]["throughput"] >= 0.15


@pytest.mark.parametrize("as_log", [False, True])
@pytest.mark.parametrize("name", ["gps-ps", "priority-np"])
def test_windows_of_time_settle_at_the_steady_latencies(name, as_log):
    work = Workload([ClosedLoop("B", 2, Exponential(0.3), think=1.0), API])
    work, weights = sample_trace(work, 8000) if as_log else work, {"A": 3, "B": 1}
    steady = evaluate(work, name, weights, **SIMULATED)
    windows = transient.latencies_by_window(work, name, weights, [0, 10, 3900], jobs=300_000)
    late = windows.latencies[1]
    for key in ("mean", "throughput"):
        (low, high), (least, most) = late.bounds(key).T, steady.bounds(key).T
        k = work.names.index("B") if key == "throughput" else slice(None)
        assert np.all((abs(late.values[key] - steady.values[key]) <= high - low + most - least)[k])
    assert windows.loads[1] == pytest.approx(0.2, abs=0.01)


def test_clients_all_start_at_time_zero(cli):
    work = Workload([ClosedLoop("B", 3, Deterministic(1.0))])
    windows = transient.latencies_by_window(work, "fcfs", None, [0, 0.5, 9.5], jobs=1000)
    assert [each["B"]["mean"] for each in windows.latencies] == pytest.approx([2, 3])
    assert windows.backlogs.tolist() == [3, 3]
    study = CASE_18 + "sla = { throughput = 0.05 }"
    words = cli.words("transient", study, "--jobs", "20000", "--report", str(cli.folder / "r.html"))
    assert "B throughput" in words and "0.05/s" in words
    only_clients = '[classes.B]\nclients = 2\nsize = "1 s"'
    assert "all have clients" in cli.error("transient", only_clients, "--backlog", "5")
