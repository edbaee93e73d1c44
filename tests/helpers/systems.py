"""Workloads with known answers, and the tolerance for comparing a sample with one."""

import numpy as np

from queuetune.models import Erlang, Exponential, Hyperexponential, JobClass, Trace, Workload


def poisson(rates, sizes):
    """Classes A, B, C, ...; a bare number is the mean of an exponential size."""
    names = "ABCDEFGHIJKL" if len(rates) <= 12 else [f"c{k}" for k in range(len(rates))]
    sizes = [Exponential(float(each)) if np.isscalar(each) else each for each in sizes]
    return Workload(map(JobClass, names, map(float, rates), sizes))


M = poisson([0.3, 0.4], [1, 1])
W2 = poisson([0.3, 0.2], [1, 2])
W3 = poisson([0.3, 0.2, 0.05], [1, 1.25, 5])
W10 = poisson(0.08 / np.arange(1, 11), np.arange(1, 11))
CASE_A = poisson([0.2, 0.6], [1, 0.5])
CASE_B = poisson([0.2, 0.3], [Erlang(1, 2), Hyperexponential([0.8, 0.2], [0.25, 2])])
SCENARIO_1 = poisson(0.7 / (22 / 3) * np.array([2 / 3, 1 / 3]), [11 / 3, 44 / 3])


def random_workload(rng, classes, load=None, spread=1.0):
    sizes = 10 ** rng.uniform(-spread, spread, classes)
    load = rng.uniform(0.3, 0.95) if load is None else load
    return poisson(rng.dirichlet(np.full(classes, 2.0)) * load / sizes, sizes)


def random_trace(rng, jobs, classes, load):
    labels = rng.permutation(np.arange(jobs) % classes)
    sizes = rng.exponential(load, jobs) * rng.choice([0, 0.5, 1, 3], jobs) / 1.125
    return Trace(np.cumsum(rng.exponential(1, jobs)), labels, sizes, "ABCDEFGH"[:classes])


def mean_slas(workload, targets):
    pairs = zip(workload.names, targets, strict=True)
    return {name: {"mean": float(target)} for name, target in pairs if np.isfinite(target)}


def assert_mean_agrees(values, truth, precision=0.05):
    """Within 5 standard errors of 40 batches of consecutive values."""
    batches = [each.mean() for each in np.array_split(np.asarray(values), 40)]
    error = np.std(batches, ddof=1) / 40**0.5
    assert error < precision / 2 * abs(truth), "the sample is too short to test anything"
    assert abs(np.mean(batches) - truth) < 5 * error, (np.mean(batches), truth, error)


def assert_sample_agrees(sample, truth, metric="mean"):
    """Within 2.5 half-widths, or 5 standard errors: a correct sample fails 1 time in 10,000."""
    low, high = sample.intervals[metric].T
    half_width = (high - low) / 2
    assert (half_width < 0.1 * np.asarray(truth)).all(), "the sample is too short to test anything"
    assert (abs(sample.values[metric] - truth) < 2.5 * half_width).all(), (sample.values, truth)


def model_m(a, b, top=""):
    return top + "".join(
        f"\n[classes.{name}]\nrate = {rate}\nsize = 1\nsla = {{ mean = {target} }}\n"
        for name, rate, target in (("A", 0.3, a), ("B", 0.4, b))
    )


AWKWARD_NAMES = [
    "plain", "two words", "it's", '"; touch hit; "', "$(touch hit)", "`touch hit`", "a\ntouch hit",
    "-x", "%n*", "ends\\", "<%= 1 %>", "no: [a, b] # c", "\x1b[2J", "日本語", "🙂",
    "\u2028", "null",
]  # fmt: skip
