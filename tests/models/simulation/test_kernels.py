import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from reference import reference_responses
from systems import random_trace

from queuetune.models import Cpus, Policy, Trace, response_times
from queuetune.models.evaluation.measures import WAIT
from queuetune.models.policies.policy import RULES
from queuetune.models.simulation.kernels.sharing import SHORT_QUEUE
from queuetune.models.simulation.run import Jobs, run, run_in_slots, run_probed

LIMITS = {"A": 2, "B": 1, "C": 4}
NO_REAL_LIMIT = Cpus({"A": 1000})  # it takes a run to the general loop for shared CPUs
RANDOM = ["dros", "wfq", "mros"]
# Times reach a few hundred, so each of a few hundred events rounds by about 1e-13.
ROUNDING = 1e-9


@pytest.mark.parametrize("servers", [1, 2, 5])
@pytest.mark.parametrize("name", [name for name in RULES if name not in RANDOM])
def test_each_job_matches_the_reference(name, servers):
    policy = Policy(name, servers, LIMITS)
    for seed in range(5):
        rng = np.random.default_rng(seed)
        trace = random_trace(rng, 80, 4, load=servers * rng.uniform(0.6, 1.4))
        weights = rng.choice([1, 1, 2.5, 7, 300], 4)
        expected = reference_responses(trace, policy, weights)
        assert response_times(trace, policy, weights) == pytest.approx(expected, abs=ROUNDING)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("name", [name for name in RULES if name not in RANDOM])
def test_tied_arrivals_match_the_reference(name, servers):
    rng = np.random.default_rng(5)
    arrivals = np.sort(rng.integers(0, 12, 60)) * 5 / servers
    trace = Trace(arrivals, np.arange(60) % 3, rng.exponential(1, 60), "ABC")
    policy, weights = Policy(name, servers, LIMITS), [1, 5, 2]
    expected = reference_responses(trace, policy, weights)
    assert response_times(trace, policy, weights) == pytest.approx(expected, abs=ROUNDING)


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("name", RANDOM)
def test_random_draws_give_each_job_the_mean_of_the_reference(name, servers):
    rng, runs = np.random.default_rng(0), 1500
    trace = random_trace(rng, 14, 3, load=5 * servers)
    policy, weights = Policy(name, servers, LIMITS), [1, 4, 2]

    def draw(candidates, claims):
        return candidates[np.searchsorted(np.cumsum(claims), rng.uniform(0, sum(claims)))]

    slow = np.array([reference_responses(trace, policy, weights, draw) for _ in range(runs)])
    fast = np.array([response_times(trace, policy, weights, seed=seed) for seed in range(runs)])
    error = np.sqrt((slow.var(axis=0) + fast.var(axis=0)) / runs)
    assert (abs(slow.mean(axis=0) - fast.mean(axis=0)) <= 4.5 * error + ROUNDING).all()


@pytest.mark.parametrize("name", RULES)
def test_work_is_conserved(name):
    """On one server every policy ends each busy period when first come first served does."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        trace = random_trace(rng, 300, 3, load=0.9)
        done = trace.arrivals + response_times(
            trace, Policy(name, 1, LIMITS), rng.uniform(1, 50, 3)
        )
        backlog_end = 0.0
        for job, (arrival, size) in enumerate(zip(trace.arrivals, trace.sizes, strict=True)):
            backlog_end = max(backlog_end, arrival) + size
            if job + 1 == len(trace) or trace.arrivals[job + 1] > backlog_end:
                assert done[: job + 1].max() == pytest.approx(backlog_end, abs=ROUNDING)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("name", RULES)
def test_scaling_weights_or_time_changes_nothing(name, servers):
    rng = np.random.default_rng(1)
    trace, weights = random_trace(rng, 300, 3, 0.9 * servers), rng.uniform(1, 9, 3)
    policy = Policy(name, servers, LIMITS)
    responses = response_times(trace, policy, weights)
    assert (responses >= trace.sizes - ROUNDING).all()
    assert response_times(trace, policy, weights * 37.3) == pytest.approx(responses, abs=ROUNDING)
    in_ms = Trace(trace.arrivals * 1e3, trace.classes, trace.sizes * 1e3, trace.names)
    assert response_times(in_ms, policy, weights) / 1e3 == pytest.approx(responses, abs=ROUNDING)


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    ("family", "one", "all_"), [("mps", "gps", "dps"), ("mros", "wfq", "dros")]
)
def test_limits_give_the_named_policies(family, one, all_, servers):
    trace, weights = random_trace(np.random.default_rng(2), 300, 3, 0.9 * servers), [3, 1, 8]
    for limit, name in ((1, one), (len(trace), all_)):
        limited = response_times(
            trace, Policy(family, servers, dict.fromkeys("ABC", limit)), weights
        )
        assert np.array_equal(limited, response_times(trace, Policy(name, servers), weights))


def test_a_huge_weight_ratio_is_strict_priority_between_classes():
    trace = random_trace(np.random.default_rng(3), 400, 2, 0.9)
    favoured = response_times(trace, "dps", [1e14, 1])[trace.classes == 0]
    assert favoured == pytest.approx(response_times(trace.only(["A"]), "ps"), abs=ROUNDING)


@pytest.mark.parametrize(
    ("name", "finished"), [("dps", [2, 3, 3]), ("gps-ps", [1.5, 3, 3]), ("gps", [1.5, 2, 3])]
)
def test_the_sharing_policies_differ(name, finished):
    trace = Trace([0, 0, 0], ["A", "B", "B"], [1, 1, 1])
    assert response_times(trace, name, {"A": 2, "B": 1}) == pytest.approx(finished)


def test_start_weights_are_not_time_shares():
    classes, starts = np.arange(200_000) % 2, 100_000  # both queues stay backlogged this long
    trace = Trace(np.zeros(classes.size), classes, np.where(classes, 10, 0.1), "AB")
    first = np.argsort(response_times(trace, "wfq", [3, 1]))[:starts]
    is_a, error = classes[first] == 0, np.sqrt(0.75 * 0.25 / starts)
    assert is_a.mean() == pytest.approx(0.75, abs=4 * error)
    # The time share is p / (p + 100 (1 - p)), whose slope at 0.75 is 0.151.
    time_share = trace.sizes[first][is_a].sum() / trace.sizes[first].sum()
    assert time_share == pytest.approx(0.02913, abs=4 * 0.151 * error)


@pytest.mark.parametrize("burst", [SHORT_QUEUE - 20, SHORT_QUEUE, SHORT_QUEUE + 1, 2 * SHORT_QUEUE])
@pytest.mark.parametrize("at", [0, 30.5, 1000])
def test_a_burst_that_outgrows_the_sorted_list(burst, at):
    """Against the general loop, which shares no code with the list."""
    rng = np.random.default_rng(burst)
    arrivals = np.sort(np.r_[rng.uniform(0, 900, 600), np.full(burst, at)])
    classes, sizes = rng.integers(0, 3, arrivals.size), rng.exponential(1, arrivals.size)
    trace, weights = Trace(arrivals, classes, sizes, "ABC"), [5, 2, 1]
    expected = response_times(trace, Policy("dps", cpus=NO_REAL_LIMIT), weights)
    assert response_times(trace, "dps", weights) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("servers", [1, 2, 5])
@pytest.mark.parametrize("name", RULES)
def test_each_fast_path_matches_its_general_loop(name, servers):
    policy, names = Policy(name, servers, LIMITS), tuple("ABCD")
    for seed in range(6):
        rng = np.random.default_rng(seed)
        trace = random_trace(rng, 400, 4, load=servers * rng.uniform(0.6, 1.3))
        arrivals = trace.arrivals // 3 * 3 if seed % 2 else trace.arrivals
        sizes, luck = trace.sizes + rng.uniform(0.001, 0.01, 400), rng.standard_exponential(400)
        jobs, weights = Jobs(arrivals, trace.classes, sizes, luck), rng.choice([1, 1, 2.5, 300], 4)
        fast = run(jobs, policy, weights, names)
        if policy.rule.service == "shared":
            general = run(jobs, replace(policy, cpus=NO_REAL_LIMIT), weights, names)
        else:
            general = run_in_slots(jobs, policy, weights, names)
        assert fast.responses == pytest.approx(general.responses, abs=ROUNDING)
        assert fast.starts == pytest.approx(general.starts, abs=ROUNDING)


def test_a_run_gives_each_job_its_start_and_fate():
    """The third job has a host to itself. The second's wait is lost beside its size."""
    arrivals, sizes = np.array([0.0, 0, 1]), np.array([1e-3, 1e9, 5])
    jobs = Jobs(arrivals, np.zeros(3, np.int32), sizes, by_host=(np.array([0, 1]), np.array([2])))
    found = run(jobs, Policy("fcfs"), np.ones(1), ["A"])
    assert found.starts.tolist() == found.times(WAIT, sizes).tolist() == [0, 1e-3, 0]
    assert found.are_served.tolist() == [True] * 3
    assert run(jobs, Policy("ps"), np.ones(1), ["A"]).starts is None


@pytest.mark.parametrize("name", ["wfq", "gps"])
def test_memory_grows_with_jobs_plus_classes(name):
    count, classes = 20_000, 1000
    labels, names = np.arange(count, dtype=np.int32) % classes, list(map(str, range(classes)))
    jobs = Jobs(np.arange(count, dtype=float), labels, np.full(count, 0.5), np.ones(count))
    question = (jobs, Policy(name), np.ones(classes), names, np.array([[5, 7]]))
    run_probed(*question)  # compiles
    tracemalloc.start()
    run_probed(*question)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * (count + classes)
