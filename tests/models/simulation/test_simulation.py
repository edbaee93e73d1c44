import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from systems import W2, M, poisson

import queuetune.models
from queuetune.models import (
    Deterministic,
    Exponential,
    Hyperexponential,
    InputError,
    MarkovChain,
    OverloadError,
    Pareto,
    Policy,
    Simulation,
    Trace,
    evaluate,
    response_times,
    sample_trace,
)
from queuetune.models.simulation.estimates import KeptSample
from queuetune.models.simulation.sampling import alias_table
from queuetune.models.simulation.tally import Tally


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workload", "jobs"), [(W2, 40_000), (poisson([0.45, 0.45], [1, 1]), 170_000)]
)
def test_intervals_cover_the_truth_19_times_in_20(workload, jobs):
    question, seeds = (workload, "dps", [4, 1], [50, 99]), 300
    truth = np.array(list(MarkovChain().evaluate(*question).values.values()))
    covered = np.zeros(truth.shape)
    for seed in range(seeds):
        sample = Simulation(jobs, seed).evaluate(*question)
        assert not sample.warnings
        bounds = np.array(list(sample.intervals.values()))
        covered += (bounds[..., 0] <= truth) & (truth <= bounds[..., 1])
    assert covered / seeds == pytest.approx(0.95, abs=3.3 * np.sqrt(0.95 * 0.05 / seeds))


def test_warm_up_is_removed():
    """Streams of 500 jobs at load 0.9 would read a fifth too low from a cold start."""
    busy = poisson([0.9], [1])
    means = [Simulation(1000, seed).evaluate(busy, "ps").means[0] for seed in range(1500)]
    error = np.std(means) / np.sqrt(len(means))
    assert error < 0.2
    assert np.mean(means) == pytest.approx(10, abs=4 * error)


def test_the_seed_decides_the_answer_and_the_workers_do_not():
    def run(seed, workers):
        return Simulation(100_000, seed, workers).evaluate(M, "dros", [2, 1], [99]).to_dict()

    assert run(1, 1) == run(1, 2) != run(2, 2)


@pytest.mark.parametrize(
    "size", [Exponential(1), Deterministic(1), Hyperexponential([0.6, 0.4], [0, 2])]
)
def test_bins_give_the_percentiles_of_the_jobs_themselves(size):
    workload = poisson([0.3, 0.001], [size, Pareto(1e-3, 1.1)])
    trace, tally = sample_trace(workload, 100_000), Tally(workload, 4, with_tails=True)
    times = response_times(trace)
    for batch, part in enumerate(np.array_split(np.arange(len(trace)), 4)):
        tally.add(times[part], trace.classes[part], batch, 0)
    kept = KeptSample([times[trace.classes == k] for k in (0, 1)], tally.counts)
    levels = np.outer([0, 0.001, 0.3, 0.5, 0.9, 0.9999, 1], [1, 1])
    assert tally.quantiles(levels) == pytest.approx(kept.quantiles(levels), rel=2**-10)
    assert tally.sums == pytest.approx(kept.sums)
    values = kept.quantiles(levels)[4]
    # The bin that holds the value has under 6% of the jobs beyond it.
    assert tally.beyond(values)[0] == pytest.approx(kept.beyond(values)[0], rel=0.03)


def test_a_job_that_never_waits_takes_exactly_its_size():
    assert (
        evaluate(poisson([0.1], [Deterministic(0.01)]), percentiles=[50], jobs=9000)["A"]["p50"]
        == 0.01
    )


def test_classes_are_drawn_in_proportion():
    shares = np.random.default_rng(0).dirichlet(np.full(50, 0.3))
    thresholds, choices = alias_table(shares)
    own = np.minimum(thresholds - np.arange(50), 1)
    assert np.bincount(choices, np.column_stack([own, 1 - own]).ravel()) / 50 == pytest.approx(
        shares
    )


def test_a_pinned_model_keeps_its_jobs_and_a_fresh_one_does_not():
    pinned = Simulation(5000).pinned(M, Policy(), ())
    means = [
        each.evaluate(M).means[0] for each in (Simulation(5000), pinned, pinned, pinned.fresh(9))
    ]
    assert means[0] == means[1] == means[2] != means[3]
    assert pinned.fresh(9).jobs == 5000
    assert Simulation().pinned(M, Policy(), ()).fresh(9).jobs == 9_000_000


def test_a_replay_counts_every_job_and_warns_of_overload():
    result = evaluate(Trace(np.arange(1, 11), ["A"] * 10, [3] * 10), "fcfs")
    assert (result["A"]["mean"], result.exact, dict(result.intervals)) == (12, True, {})
    assert "load is about 3:" in result.warnings[0]


def test_a_replay_under_a_random_policy_has_an_interval():
    result = evaluate(Trace([0, 0], ["A", "B"], [1, 1]), "wfq", [3, 1])
    low, high = result.intervals["mean"][0]
    assert not result.exact
    assert low < 1.25 < high < low + 0.15  # A goes second one time in four


def test_what_a_sample_cannot_bound_is_left_unbounded():
    rare = Simulation(20_000).evaluate(poisson([0.5, 0.005], [1, 1]), percentiles=[99])
    assert rare.to_dict()["B"]["p99_ci"][1] is None
    assert "Too few jobs of class 'B'" in rare.warnings[0]
    wild = Simulation(20_000).evaluate(poisson([0.2, 0.2], [1, Pareto(1, 1.5)]), "fcfs")
    assert np.isinf(wild.intervals["mean"][:, 1]).all()
    assert "may be too narrow" in Simulation(1000).evaluate(M).warnings[0]
    with pytest.raises(InputError, match="'B' is so rare"):
        Simulation(1000).evaluate(poisson([0.5, 1e-9], [1, 1]))


def test_one_class_can_overload_its_own_window():
    with pytest.raises(OverloadError, match=r"load is 1\.2 "):
        evaluate(poisson([1.2, 0.1], [1, 1]), Policy("gps", servers=4))


def test_it_runs_where_no_cache_folder_is_writable(tmp_path):
    # A file in place of each folder stops even root.
    copy, blocked = tmp_path / "copied_models", tmp_path / "blocked"
    source = Path(queuetune.models.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(copy.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    blocked.touch()
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked)
    )
    code = "from copied_models import *; print(response_times(Trace([0, 0], ['a', 'a'], [1, 1])))"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.stdout == "[2. 2.]\n", run.stderr
    assert not list(tmp_path.rglob("*.nbi"))
