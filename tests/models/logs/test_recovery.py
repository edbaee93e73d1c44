import numpy as np
import pytest
from systems import W3, poisson, random_trace

from queuetune.models import (
    Deterministic,
    InputError,
    Policy,
    Trace,
    recover_sizes,
    response_times,
    sample_trace,
)
from queuetune.models.policies.policy import RULES
from queuetune.studies import load_study

LOG = '[[logs]]\npath = "log.csv"\ntime = "at"\nclass = "kind"\nresponse = { took = "1 s" }\n'


def logged(trace, policy, weights):
    return Trace(trace.arrivals, trace.classes, response_times(trace, policy, weights), trace.names)


def load(tmp_path, trace, before="", after="", shift=0):
    rows = zip(trace.arrivals + shift * trace.sizes, trace.classes, trace.sizes, strict=True)
    lines = "".join(f"{at:.6f},{trace.names[k]},{took:.6f}\n" for at, k, took in rows)
    (tmp_path / "log.csv").write_text("at,kind,took\n" + lines)
    (tmp_path / "s.toml").write_text(before + LOG + after)
    return load_study(tmp_path / "s.toml")


def test_two_jobs_that_overlap_each_needed_half(tmp_path):
    study = load(tmp_path, Trace([0, 0], ["A", "A"], [2, 2]), 'policy = "ps"\n')
    assert study.workload.sizes.tolist() == [1, 1]


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("name", RULES)
def test_the_sizes_come_back(name, servers):
    trace = random_trace(np.random.default_rng(1), 3000, 3, 0.7 * servers)
    trace = Trace(trace.arrivals, trace.classes, trace.sizes + 0.01, trace.names)
    policy, weights = Policy(name, servers, {"A": 2, "B": 1}), [5, 2, 2]
    found = recover_sizes(logged(trace, policy, weights), policy, weights)
    assert not found.impossible.size
    assert found.exact == (servers == 1 or not policy.is_random)
    assert found.trace.sizes.sum() == pytest.approx(trace.sizes.sum())
    if found.exact:
        assert found.trace.sizes == pytest.approx(trace.sizes, abs=1e-8)


@pytest.mark.parametrize("name", [name for name in RULES if not Policy(name).is_random])
def test_jobs_of_size_zero_come_back_too(name):
    """After a random draw, nothing shows which of two jobs that left together was the empty one."""
    trace = random_trace(np.random.default_rng(2), 1000, 3, 0.8)
    found = recover_sizes(logged(trace, name, [3, 2, 1]), name, [3, 2, 1])
    assert found.trace.sizes == pytest.approx(trace.sizes, abs=1e-8)
    assert not found.impossible.size


def test_end_times_the_knob_and_the_speed_count(tmp_path):
    trace = sample_trace(W3, 2000)
    responses = logged(trace.at_speed(2), "dps", [1024, 335, 1024])
    after = 'time_marks = "end"\n[classes.B]\nsetting = 5'
    study = load(tmp_path, responses, 'speed = 2\nknob = "nice"\n', after, shift=1)
    assert study.workload.sizes == pytest.approx(trace.sizes, abs=1e-4)
    assert not study.warnings


@pytest.mark.parametrize("policy", ["fcfs", "wfq", "gps", "priority"])
def test_a_log_from_another_policy_is_refused(tmp_path, policy):
    with pytest.raises(InputError, match=f"cannot have come from {policy}"):
        load(tmp_path, logged(sample_trace(W3, 2000), "ps", None), f'policy = "{policy}"\n')


@pytest.mark.parametrize("name", ["wfq", "dros"])
def test_unseen_starts_are_placed_so_that_classes_keep_their_sizes(name):
    workload = poisson([4, 3, 0.5], [Deterministic(each) for each in (0.15, 0.6, 3)])
    trace, policy = sample_trace(workload, 3000), Policy(name, 5)
    found = recover_sizes(logged(trace, policy, [2, 1, 1]), policy, [2, 1, 1]).trace
    # Fixed sizes give a job's start away, so nearly all must be right.
    assert np.isclose(found.sizes, trace.sizes).mean() > 0.95


def test_a_clock_of_whole_seconds_does_not_shrink_the_sizes(tmp_path):
    trace = sample_trace(poisson([20, 5], [0.02, 0.1]), 5000)
    responses = logged(trace, Policy("ps", 2), None)
    ends = responses.arrivals + responses.sizes
    order = np.argsort(ends)
    stamped = Trace(ends[order] // 1, trace.classes[order], responses.sizes[order], trace.names)
    study = load(tmp_path, stamped, "servers = 2\n", 'time_marks = "end"')
    assert "spread at random" in study.warnings[0]
    found = dict(zip(study.workload.names, study.workload.mean_sizes, strict=True))
    # Missing every overlap would add a quarter at this load. Left tied, A would lose over half.
    assert [found[name] for name in trace.names] == pytest.approx(trace.mean_sizes, rel=0.25)


@pytest.mark.parametrize("name", ["fcfs", "wfq"])
def test_rounding_alone_makes_no_job_impossible(name):
    true = logged(sample_trace(poisson([40, 20], [0.012, 0.008]), 5000), name, None)
    ends, times = (true.arrivals + true.sizes).round(3), true.sizes.round(3)
    rounded = Trace(ends - times + 1, true.classes, times, true.names)
    assert recover_sizes(rounded, name).impossible.size
    assert not recover_sizes(rounded, name, resolution=1e-3).impossible.size


def test_too_few_servers_are_suspected(tmp_path):
    responses = logged(sample_trace(W3.at_speed(0.1), 2000), Policy("ps", 20), None)
    assert "set servers" in load(tmp_path, responses).warnings[0]
