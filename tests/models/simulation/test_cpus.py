"""The kernel for groups, CPU limits and run queues."""

import numpy as np
import pytest
from reference_cpus import reference_responses
from systems import assert_sample_agrees, poisson

from queuetune.models import (
    ClosedLoop,
    Cpus,
    Exponential,
    Group,
    InputError,
    NotCoveredError,
    Policy,
    Trace,
    Workload,
    evaluate,
    response_times,
    sample_trace,
    weights_in_tree,
)
from queuetune.models.simulation import cpu_setup

LINUX = Cpus(run_queues=True)


def at_once(sizes, names=None):
    return Trace(np.zeros(len(sizes)), names or ["A"] * len(sizes), sizes)


def random_log(rng, servers, size=0.05, jobs=60):
    sizes = rng.exponential(size, jobs)
    arrivals = np.cumsum(rng.exponential(size / servers / 0.7, jobs))
    return Trace(arrivals, np.arange(jobs) % 4, sizes, list("ABCD"))


@pytest.mark.parametrize(
    ("sizes", "servers", "limit", "end"),
    [
        ([0.015], 1, 0.2, 0.015),
        ([0.05], 1, 0.2, 0.21),
        ([0.04], 1, 0.2, 0.12),  # just two budgets
        ([0.04] * 4, 4, 1.0, 0.115),
        ([0.0025], 1, 0.005, 0.2005),  # no quota is under 1 ms
        ([3600.01], 1, 0.2, 18_000.01),
    ],
)
def test_a_limit_is_a_budget_for_each_period(sizes, servers, limit, end):
    policy = Policy("gps-ps", servers, cpus=Cpus({"A": limit}))
    assert response_times(at_once(sizes), policy) == pytest.approx(end, rel=1e-8)


def test_a_budget_is_not_saved_up_while_idle():
    trace = Trace([0, 1000.07], ["A", "A"], [0.001, 0.05])
    # 20 ms of the period's last 30, 20 ms of the next, and 10 ms of the third.
    assert response_times(trace, Policy(cpus=Cpus({"A": 0.2})))[1] == pytest.approx(0.14)


@pytest.mark.parametrize("seed", range(24))
def test_trees_and_limits_match_the_slow_simulator(seed):
    rng = np.random.default_rng(seed)
    servers, name = [1, 2, 3][seed % 3], ["gps-ps", "gps", "dps", "gps-ps"][seed % 4]
    limits = {each: rng.uniform(0.15, 0.6) * servers for each in "ABCD" if rng.random() < 0.5}
    groups = {"in": Group("out"), "out": Group(cpu_limit=0.7 * servers if seed % 2 else None)}
    tree = {"members": {"A": "in", "B": "in", "C": "out"}, "groups": groups}
    policy = Policy(
        name, servers, cpus=Cpus(limits or {"D": 0.3}, **({} if name == "dps" else tree))
    )
    weights = dict(zip("ABCD", rng.uniform(1, 20, 4), strict=True))
    of_groups = {each: rng.uniform(1, 20) for each in policy.cpus.groups}
    trace = random_log(rng, servers, size=0.05 if seed < 16 else 1.5)  # long jobs merge periods
    found = response_times(trace, policy, weights_in_tree(policy.cpus, weights, of_groups))
    assert found == pytest.approx(reference_responses(trace, policy, weights, of_groups), abs=1e-6)


def shares_of_a_core(cpus, weights):
    busy = Workload(ClosedLoop(name, 2, Exponential(1.0)) for name in weights)
    return evaluate(busy, Policy("gps-ps", cpus=cpus), weights, jobs=2000).values["throughput"]


def test_groups_divide_the_core_level_by_level():
    cpus = Cpus(members={"a1": "A", "a2": "A"}, groups={"A": Group()})
    busy = weights_in_tree(cpus, {"a1": 100, "a2": 300, "B": 100}, {"A": 100})
    assert shares_of_a_core(cpus, busy) == pytest.approx([0.125, 0.375, 0.5])
    # a2 is done at once, and its share goes to a1 alone.
    trace = at_once([1.0, 0.0, 5.0], ["a1", "a2", "B"])
    assert response_times(trace, Policy("gps-ps", cpus=cpus), busy)[0] == pytest.approx(2.0)


@pytest.mark.parametrize("name", ["dps", "gps-ps", "gps", "ps"])
@pytest.mark.parametrize("servers", [1, 3])
def test_a_limit_that_never_binds_changes_nothing(name, servers):
    trace, weights = random_log(np.random.default_rng(1), servers, jobs=3000), [9, 4, 2, 1]
    limited = Policy(name, servers, cpus=Cpus({"A": servers}))
    plain = response_times(trace, Policy(name, servers), weights)
    assert response_times(trace, limited, weights) == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("servers", [2, 5])
def test_run_queues_leave_no_core_idle_for_long(servers):
    """With one exponential size, any rule that leaves none has the mean of the M/M/c queue."""
    work = poisson([0.8 * servers], [1.0])
    sample = evaluate(work, Policy("dps", servers, cpus=LINUX), jobs=400_000)
    assert_sample_agrees(sample, evaluate(work, Policy("ps", servers)).means)


def test_a_job_shares_one_core_where_ideal_sharing_would_give_it_a_whole_one():
    trace = Trace([0, 0, 0.02], ["slow", "slow", "api"], [1, 1, 0.003])
    weights = {"slow": 1, "api": 3}
    assert response_times(trace, Policy("dps", 2), weights)[2] == pytest.approx(0.003)
    assert response_times(trace, Policy("dps", 2, cpus=LINUX), weights)[2] == pytest.approx(0.004)
    # A group's weight is spread over its jobs: 3 against a half.
    found = response_times(trace, Policy("gps-ps", 2, cpus=LINUX), weights)
    assert found[2] == pytest.approx(0.0035)


def test_long_jobs_are_balanced_into_nearly_ideal_shares():
    trace = at_once([100.0] * 6)
    for seed in range(5):
        found = response_times(trace, Policy("dps", 2, cpus=LINUX), seed=seed)
        assert found == pytest.approx(300, rel=0.01)


def test_a_stopped_class_leaves_its_core_to_others():
    trace = at_once([0.05, 0.03, 0.03], ["A", "B", "B"])
    policy = Policy("gps-ps", 2, cpus=Cpus({"A": 0.01}, run_queues=True))
    # A takes 1 ms, and a job of B that missed an idle core waits for it, at half speed or less.
    for seed in range(5):
        found = response_times(trace, policy, seed=seed)[1:]
        assert (found <= 0.031 + cpu_setup.IDLE_DELAY).all()


def test_a_job_that_misses_the_idle_core_is_moved_there_soon():
    starts = np.repeat(10.0 * np.arange(2000), 2)
    trace = Trace(starts, ["A"] * starts.size, np.ones(starts.size))
    delays = response_times(trace, Policy("dps", 2, cpus=LINUX))[::2] - 1
    assert np.unique(delays.round(7)).tolist() == [0, cpu_setup.IDLE_DELAY / 2]
    assert (delays > 1e-7).mean() == pytest.approx(0.5, abs=4 * 0.5 / 2000**0.5)


def test_a_run_that_outgrows_its_heaps_is_made_again(monkeypatch):
    trace = sample_trace(poisson([30, 30], [0.05, 0.05]), 3000)
    policy, make, rooms = Policy("gps-ps", 2, cpus=LINUX), cpu_setup._machine, []
    roomy = response_times(trace, policy)

    def cramped(policy, weights, names, jobs, room):
        machine = make(policy, weights, names, jobs, room)
        machine.totals["heap_used"] = 0 if rooms else room - 100
        rooms.append(room)
        return machine

    monkeypatch.setattr(cpu_setup, "_machine", cramped)
    assert np.array_equal(response_times(trace, policy), roomy)
    assert len(rooms) == 2


def test_bad_systems_are_refused():
    with pytest.raises(InputError, match="circle: 'a' in 'b' in 'a'"):
        Cpus(groups={"a": Group("b"), "b": Group("a")})
    with pytest.raises(InputError, match=r"no group 'wbe'\. Did you mean 'web'"):
        Cpus(members={"A": "wbe"}, groups={"web": Group()})
    with pytest.raises(NotCoveredError, match="a cpu_limit needs jobs that share"):
        Policy("fcfs", cpus=Cpus({"A": 1}))
    with pytest.raises(NotCoveredError, match="groups need"):
        Policy("dps", cpus=Cpus(groups={"a": Group()}))
    work, limited = poisson([0.3], [1.0]), Policy(cpus=Cpus({"A": 0.5}))
    with pytest.raises(NotCoveredError, match="CPU limits"):
        evaluate(work, limited, model="exact")
    with pytest.raises(InputError, match=r"0\.2 cores, but its own work needs 0\.3"):
        evaluate(work, Policy(cpus=Cpus({"A": 0.2})))
    with pytest.raises(InputError, match="no class 'B'"):
        evaluate(work, Policy(cpus=Cpus({"B": 0.5})))
