"""Pools of workers in the simulator."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from reference import reference_pool_responses
from systems import assert_mean_agrees, assert_sample_agrees, poisson, random_trace

from queuetune.models import (
    InputError,
    NotCoveredError,
    OverloadError,
    Policy,
    Pool,
    Trace,
    backlog_growth,
    evaluate,
    recover_sizes,
    response_times,
    sample_trace,
)
from queuetune.models.policies.load import utilisation
from queuetune.models.simulation.run import Jobs, run, run_in_slots

# Times reach a few hundred, so each of a few hundred events rounds by about 1e-13.
ROUNDING = 1e-9


def pools(*each):
    return Policy.of_pools({f"p{index}": pool for index, pool in enumerate(each)})


def random_pools(rng, names, picks, polls=(0,), wakes=True):
    lists = [
        [names[k] for k in rng.permutation(len(names))[: rng.integers(1, len(names) + 1)]]
        for _ in range(rng.integers(1, 4))
    ]
    lists[-1] += [name for name in names if not any(name in each for each in lists)]
    made = []
    for queues in lists:
        processes, threads = rng.integers(1, 3, 2).tolist()
        rule = (str(rng.choice(picks)), float(rng.choice(polls)), processes, wakes)
        made.append(Pool(processes * threads, [*queues, "no jobs"], *rule))
    return pools(*made)


@pytest.mark.parametrize("polls", [(0,), (0, 0.37, 1.93)])
@pytest.mark.parametrize("tied", [False, True])
def test_each_job_matches_the_reference(polls, tied):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        policy = random_pools(rng, "ABCD", ["order", "oldest", "turns"], polls)
        trace = random_trace(rng, 80, 4, load=policy.servers * rng.uniform(0.3, 1.2))
        arrivals = trace.arrivals // 5 * 5 if tied else trace.arrivals
        trace = Trace(arrivals, trace.classes, trace.sizes + rng.random(80) / 100, trace.names)
        expected = reference_pool_responses(trace, policy.pools)
        assert response_times(trace, policy) == pytest.approx(expected, abs=ROUNDING), policy


@pytest.mark.parametrize("polls", [(0,), (0, 0.37, 1.93)])
@pytest.mark.parametrize("tied", [False, True])
def test_the_fast_path_matches_the_general_loop(polls, tied):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        policy = random_pools(rng, "ABCD", ["order", "oldest", "turns", "weights"], polls)
        trace = random_trace(rng, 200, 4, load=policy.servers * rng.uniform(0.3, 1.2))
        arrivals = trace.arrivals // 5 * 5 if tied else trace.arrivals
        sizes, luck = trace.sizes + rng.random(200) / 100, rng.standard_exponential(200)
        question = (
            Jobs(arrivals, trace.classes, sizes, luck),
            policy,
            rng.uniform(1, 9, 4),
            trace.names,
        )
        assert run(*question).starts == pytest.approx(run_in_slots(*question).starts, abs=ROUNDING)


def test_both_sleep_alike_at_random():
    """With one process, the two draw the same sleeps."""
    rng, policy = np.random.default_rng(0), pools(Pool(3, ["B", "A"], poll=0.7))
    trace = random_trace(rng, 500, 2, load=2)
    jobs = Jobs(trace.arrivals, trace.classes, trace.sizes + 0.01, rng.standard_exponential(500))
    question = (jobs, policy, np.ones(2), trace.names)
    assert run(*question).starts == pytest.approx(run_in_slots(*question).starts, abs=ROUNDING)


@pytest.mark.parametrize(("pick", "servers"), [("order", 1), ("order", 4), ("turns", 1)])
def test_sizes_are_recovered_under_one_pool(pick, servers):
    trace = random_trace(np.random.default_rng(2), 500, 3, load=0.9 * servers)
    trace = Trace(trace.arrivals, trace.classes, trace.sizes + np.linspace(0.01, 0.02, 500), "ABC")
    policy = pools(Pool(servers, ["C", "no jobs", "A", "B"], pick))
    logged = Trace(trace.arrivals, trace.classes, response_times(trace, policy), "ABC")
    found = recover_sizes(logged, policy, [9, 5, 1])
    assert found.exact and not found.impossible.size
    assert found.trace.sizes == pytest.approx(trace.sizes, abs=ROUNDING)


@pytest.mark.parametrize("pick", ["order", "turns"])
def test_response_times_show_the_threads_of_a_pool(cli, pick):
    trace = sample_trace(poisson([1.2, 0.6], [1, 2]), 4000, seed=1)
    responses = response_times(trace, pools(Pool(3, ["B", "A"], pick)))
    rows = zip(trace.arrivals, trace.classes, responses, strict=True)
    lines = [f"{time:.6f},{trace.names[k]},{took:.6f}" for time, k, took in rows]
    (cli.folder / "log.csv").write_text("\n".join(["time,queue,took", *lines]))
    study = f"""
    logs = [{{ path = "log.csv", time = "time", class = "queue", response = {{ took = "1 s" }} }}]
    pools.all = {{ servers = 6, queues = ["B", "A"], pick = "{pick}" }}
    """
    assert "try servers = 3" in cli.words("evaluate", study)


def test_what_recovery_cannot_see_in_pools():
    logged = Trace([0, 1], ["A", "B"], [1, 1])
    for pool in (Pool(1, ["A", "B"], poll=1), Pool(2, ["A", "B"], "turns")):
        assert not recover_sizes(logged, pools(pool)).exact
    with pytest.raises(NotCoveredError, match="With several pools"):
        recover_sizes(logged, pools(Pool(1, ["A"]), Pool(1, ["B"])))


@pytest.mark.parametrize("seed", range(4))
def test_draws_and_random_sleeps_give_each_job_the_mean_of_the_reference(seed):
    rng, runs = np.random.default_rng(seed), 700
    poll, weights = 0.8 * (seed % 2), dict(zip("ABC", [1, 4, 2], strict=True))
    policy = pools(
        Pool(1, ["A", "B"], "weights"),
        Pool(2, ["B", "C", "A"], "weights", poll, processes=1 + seed // 2),
    )
    trace = random_trace(rng, 14, 3, load=8)
    trace = Trace(trace.arrivals, trace.classes, trace.sizes + 0.01, trace.names)

    def draw(queues):
        claims = np.cumsum([weights[name] for name in queues])
        return queues[np.searchsorted(claims, rng.uniform(0, claims[-1]))]

    def sleep(poll):
        return poll * rng.uniform(0.5, 1.5)

    slow = np.array(
        [reference_pool_responses(trace, policy.pools, draw, sleep) for _ in range(runs)]
    )
    fast = np.array([response_times(trace, policy, weights, seed=each) for each in range(runs)])
    error = np.sqrt((slow.var(axis=0) + fast.var(axis=0)) / runs)
    assert error.max() > 0.01, "nothing was left to luck"
    assert (abs(slow.mean(axis=0) - fast.mean(axis=0)) <= 4.5 * error + ROUNDING).all()


@pytest.mark.parametrize(
    ("pick", "name"), [("order", "priority-np"), ("oldest", "fcfs"), ("weights", "wfq")]
)
def test_one_pool_is_a_plain_policy_even_when_cut_in_two(pick, name):
    trace, weights = random_trace(np.random.default_rng(1), 2000, 3, load=4.5), [2, 7, 1]
    expected = response_times(trace, Policy(name, 5), weights, seed=3)
    whole = pools(Pool(5, ["B", "A", "C"], pick))
    halves = pools(Pool(2, ["B", "A", "C"], pick), Pool(3, ["B", "A", "C"], pick))
    assert whole.name == name
    for policy in (whole, halves):
        assert response_times(trace, policy, weights, seed=3) == pytest.approx(expected, abs=1e-8)


def erlang_wait(rate, size, servers):
    load = rate * size
    queued = load**servers / math.factorial(servers) / (1 - load / servers)
    chance = queued / (queued + sum(load**n / math.factorial(n) for n in range(servers)))
    return chance * size / (servers - load)


def test_disjoint_pools_are_erlang_queues():
    workload = poisson([2, 1, 3], [0.5, 2, 0.5])
    policy = pools(Pool(3, ["B"]), Pool(4, ["A", "C"], "oldest"))
    found = evaluate(workload, policy, measures=["wait_mean"])
    shared, own = erlang_wait(5, 0.5, 4), erlang_wait(1, 2, 3)
    assert_sample_agrees(found, [shared, own, shared], "wait_mean")


@pytest.mark.parametrize(("wakes", "share"), [(False, 13 / 24), (True, 1 / 2)])
def test_a_rare_job_waits_for_the_rest_of_a_sleep(wakes, share):
    """That is E[S^2] / 2E[S], for sleeps S."""
    trace = sample_trace(poisson([0.01], [0.001]), 40_000)
    policy = pools(Pool(4, ["A"], poll=2, wakes=wakes))
    assert_mean_agrees(response_times(trace, policy) - trace.sizes, 2 * share)


def test_a_long_silence_costs_no_polls():
    trace = Trace([0, 1e9], ["A", "A"], [1, 1])
    assert response_times(trace, pools(Pool(1, ["A"], poll=1e-3))).max() < 1.0016


def test_weights_divide_the_starts():
    names = np.repeat(["A", "B", "C"], 30_000)
    trace, policy = (
        Trace(0 * np.arange(90_000), names, np.ones(90_000)),
        pools(Pool(1, ["A", "B", "C"], "weights"), Pool(1, ["C", "B", "A"], "weights")),
    )
    early = names[response_times(trace, policy, [3, 2, 1]) <= 15_000]
    shares = [np.mean(early == name) for name in "ABC"]
    assert shares == pytest.approx([1 / 2, 1 / 3, 1 / 6], abs=4.5 * 0.5 / 30_000**0.5)


@pytest.mark.parametrize("count", [3, 12])
def test_the_load_is_that_of_the_tightest_queues(count):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        workload = poisson(rng.exponential(1, 6), np.ones(6))
        lists = [list(rng.choice(list("ABCDEF"), 2, replace=False)) for _ in range(count - 1)]
        policy = pools(*(Pool(int(rng.integers(1, 4)), each) for each in [*lists, list("ABCDEF")]))
        expected = max(
            workload.only(some).loads.sum()
            / sum(pool.servers for pool in policy.pools.values() if set(some) & set(pool.queues))
            for size in range(1, 7)
            for some in itertools.combinations("ABCDEF", size)
        )
        assert utilisation(workload, policy) == pytest.approx(expected)


def test_one_pool_can_overload_while_another_idles():
    workload, policy = poisson([1.5, 0.1], [1, 1]), pools(Pool(1, ["A"]), Pool(9, ["B"]))
    with pytest.raises(OverloadError, match="only the pool 'p0' can do is 1.5 of"):
        evaluate(workload, policy)
    # The backlog is about 470,000 jobs, give or take 1,300.
    assert backlog_growth(workload, policy).rates == pytest.approx([0.5, 0], rel=0.015)


def test_a_queue_that_starves_below_full_load_has_no_upper_bound():
    workload = poisson([0.9, 0.8], [1, 1])
    starving = evaluate(workload, pools(Pool(1, ["A"]), Pool(1, ["A", "B"])), jobs=100_000)
    assert np.isinf(starving.bounds("mean")[:, 1]).tolist() == [False, True]
    assert "'B' seems to grow" in starving.warnings[-1]
    assert not evaluate(workload, pools(Pool(1, ["A"]), Pool(1, ["B", "A"]))).warnings


def test_a_queue_that_starves_in_a_log_is_warned_of():
    log = sample_trace(poisson([0.9, 0.8], [1, 1]), 20_000)
    assert (
        "'B' seems to grow" in evaluate(log, pools(Pool(1, ["A"]), Pool(1, ["A", "B"]))).warnings[0]
    )
    assert not evaluate(log, pools(Pool(1, ["A"]), Pool(1, ["B", "A"]))).warnings


def test_formulas_do_not_answer_for_pools():
    workload = poisson([0.3, 0.4], [1, 1])
    for pool in (Pool(1, ["B", "A"]), Pool(1, ["A", "B"], "oldest", poll=1)):
        assert evaluate(workload, pools(pool), jobs=2000).model == "simulation"
        with pytest.raises(NotCoveredError, match="pools of workers"):
            evaluate(workload, pools(pool), model="exact")
    assert evaluate(workload, pools(Pool(1, ["A", "B"], "oldest"))).model == "exact"


def test_other_servers_keep_the_proportions():
    policy = pools(Pool(2, ["A"]), Pool(20, ["A", "B"], processes=4))
    larger = replace(policy, servers=33)
    assert [(each.servers, each.processes) for each in larger.pools.values()] == [(3, 1), (30, 6)]
    assert pickle.loads(pickle.dumps(larger)) == larger != policy
    with pytest.raises(InputError, match="give each at least one"):
        replace(policy, servers=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Pool(5, ["A"], processes=4), "set servers = 20"),
        (lambda: Pool(1, "AB"), "give a list"),
        (lambda: Pool(1, []), "no queues"),
        (lambda: Pool(1, ["A", "A"]), "'A' twice"),
        (lambda: Pool(1, ["A"], "random"), "no pick 'random'"),
        (lambda: Pool(1, ["A"], poll=-1), "poll is -1"),
        (lambda: Policy.of_pools({}), "by name"),
        (lambda: replace(pools(Pool(1, ["A"])), name="dps"), "do not schedule as 'dps'"),
        (lambda: evaluate(poisson([1, 1], [0.1, 0.1]), pools(Pool(1, ["A"]))), "'B' is in no pool"),
    ],
)
def test_bad_pools_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
