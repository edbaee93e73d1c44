"""Targets on waiting: a job's response time less its size."""

import math

import numpy as np
import pytest
from reference import reference_responses
from systems import W2, M, assert_sample_agrees, poisson, random_trace

from queuetune.models import InputError, NotCoveredError, Policy, compare_models, evaluate
from queuetune.optimize import assess, tune

QUEUES = """
policy = "{policy}"
servers = {servers}

[classes.mail]
rate = "6/min"
size = "20 s"
sla = {{ wait_p95 = "30 s" }}

[classes.export]
rate = "6/min"
size = "40 s"
sla = {{ wait_p95 = "30 s", wait_mean = "20 s" }}
"""


def erlang_c(servers, load):
    """The chance of waiting in M/M/c (Kleinrock, "Queueing Systems", volume 1)."""
    queued = load**servers / math.factorial(servers) / (1 - load / servers)
    return queued / (queued + sum(load**n / math.factorial(n) for n in range(servers)))


@pytest.mark.parametrize("servers", [1, 3])
def test_waits_in_one_line_follow_erlang_c(servers):
    load = 0.7 * servers
    workload, chance, decay = (
        poisson([load / 2] * 2, [1, 1]),
        erlang_c(servers, load),
        0.3 * servers,
    )
    truth = {"wait_mean": chance / decay, "wait_p95": math.log(chance / 0.05) / decay}
    question = (workload, Policy("fcfs", servers))
    sample = evaluate(*question, measures=list(truth), model="simulation", jobs=600_000)
    for key, value in truth.items():
        assert_sample_agrees(sample, [value] * 2, key)
    one_queue = (poisson([load], [1]), Policy("wfq", servers))
    chain = evaluate(*one_queue, measures=list(truth), model="ctmc")
    for key, value in truth.items():
        assert chain.values[key] == pytest.approx([value], rel=1e-4)


@pytest.mark.parametrize("policy", ["dros", "wfq"])
def test_the_chain_and_the_simulation_agree_on_weighted_waits(policy):
    question = (M, policy, [4, 1])
    chain = evaluate(*question, measures=["wait_p90"], model="ctmc")
    sample = evaluate(*question, measures=["wait_p90"], model="simulation", jobs=600_000)
    assert_sample_agrees(sample, chain.values["wait_p90"], "wait_p90")


@pytest.mark.parametrize("policy", [Policy("fcfs", 2), Policy("dps", 2), Policy("priority-np")])
def test_a_replay_gives_the_waits_of_the_slow_simulator(policy):
    trace = random_trace(np.random.default_rng(0), 200, 2, 0.8 * policy.servers)
    waits = reference_responses(trace, policy, [3, 1]) - trace.sizes
    found = evaluate(trace, policy, [3, 1], measures=["wait_mean", "wait_p80"])
    for k in range(2):
        own = waits[trace.classes == k]
        assert found.values["wait_mean"][k] == pytest.approx(own.mean())
        assert found.values["wait_p80"][k] == pytest.approx(np.percentile(own, 80))


def test_every_model_gives_the_mean_wait():
    found = compare_models(W2, "dps", [3, 1], measures=["wait_mean"], jobs=20_000)
    assert len(found.answers) > 2
    for each in found.answers.values():
        if not each.intervals:
            assert each.values["wait_mean"] == pytest.approx(each.means - W2.mean_sizes)


def test_a_model_with_no_formula_for_a_wait_says_so():
    with pytest.raises(NotCoveredError, match="wait_p95"):
        evaluate(M, measures=["wait_p95"], model="exact")
    with pytest.raises(InputError, match="Did you mean 'wait_p95'"):
        evaluate(M, measures=["waits_p95"])


def test_a_target_on_waiting_is_not_read_as_one_on_response(cli):
    """Ten workers at 60%: few jobs wait long, though a mail alone can take a minute."""
    study = QUEUES.format(policy="fcfs", servers=10)
    assert cli.json("tune", study)["status"] == "met"
    mail = cli.json("evaluate", study, "--percentiles", "95")["classes"]["mail"]
    # The check values were worked out apart from this package, and are rounded to two digits.
    for key, value, rounding in (("wait_p95", 5.5, 0.05), ("p95", 61, 0.5)):
        low, high = mail[f"{key}_ci"]
        assert high - low < 0.25 * value
        assert mail[key] == pytest.approx(value, abs=2.5 * (high - low) / 2 + rounding)


def test_a_size_bounds_the_response_but_not_the_wait():
    light = poisson([0.01, 0.01], [1, 1])
    for key, status in (("mean", "infeasible"), ("p90", "infeasible")):
        assert tune(light, {"A": {key: 0.1}}, policy="wfq").status == status
        assert tune(light, {"A": {f"wait_{key}": 0.1}}, policy="wfq").status == "met"


def test_mean_waits_are_tuned_and_refuted_as_the_same_response_times_are():
    for waits in ([1.4, 3.1], [1.0, 3.0]):
        pairs = list(zip(M.names, waits, strict=True))
        by_wait = tune(M, {name: {"wait_mean": each} for name, each in pairs}, margin=0)
        by_response = tune(M, {name: {"mean": each + 1} for name, each in pairs}, margin=0)
        assert (by_wait.status, by_wait.conflict) == (by_response.status, by_response.conflict)
    assert by_wait.status == "infeasible"


@pytest.mark.slow
def test_tuning_meets_a_wait_that_equal_weights_miss():
    slas = {"A": {"wait_p95": 6.5}, "B": {"wait_p95": 16}}
    assert not assess(M, slas, policy="wfq").slas_met
    found = tune(M, slas, knob="sidekiq")
    assert found.status == "met"
    sample = evaluate(M, "wfq", found.weights, measures=["wait_p95"], model="simulation", seed=9)
    assert (sample.values["wait_p95"] < [6.5, 16]).all()


@pytest.mark.parametrize(
    "run",
    [
        "evaluate --report r.html",
        "tune --report r.html",
        "plan --report r.html",
        "compare --policies fcfs,wfq",
        "compare --models",
        "transient --horizon 3600 --report r.html",
        "sweep --out out --workers 1",
    ],
)
def test_every_command_takes_them(cli, run, monkeypatch):
    monkeypatch.chdir(cli.folder)
    command, *flags = run.split()
    study = QUEUES.format(policy="wfq", servers=8) + "[sweep]\nspeed = [1.1]"
    done = cli(command, study, *flags, "--jobs", "20000")
    assert done.exit_code != 2, done.stderr
    text = (cli.folder / "out/results.csv").read_text() if command == "sweep" else done.stdout
    assert "wait_p95" in text
