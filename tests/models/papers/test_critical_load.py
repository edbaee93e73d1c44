"""A load of exactly 1, and the regimes on either side of it.

The lattice's spacing is at most 1/64 of a standard deviation. Its error is of the order of that
squared, 2.4e-4, and so is that of its 64 steps in time.
"""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ive
from scipy.stats import halfnorm, norm

from queuetune.models import Sinusoid, Steps
from queuetune.models.transient import TransientQueue

LATTICE = 3e-4


def test_a_critical_queue_is_a_reflected_brownian_motion():
    queue, times = TransientQueue(3, 3), np.array([1e-3, 1, 7, 1e4])
    law = halfnorm(scale=np.sqrt(6 * times))
    assert not queue.fluid_queue(times).any()
    assert queue.queue_mean(times) == pytest.approx(law.mean(), rel=LATTICE)
    assert queue.queue_deviation(times) == pytest.approx(law.std(), rel=LATTICE)
    jobs = np.array([0, 0.01, 5, 20])
    # A probability's error is absolute, and under a tenth of the squared spacing.
    assert queue.queue_tail(6, jobs) == pytest.approx(halfnorm.sf(jobs, scale=6), abs=LATTICE / 10)


def test_the_exact_critical_queue_nears_the_limit():
    """With both rates 1, P(n jobs) is ive(n, 2t) + ive(n + 1, 2t). Its mean is half a job lower."""
    queue, counts = TransientQueue(1), np.arange(2000)
    laws = {time: ive(counts, 2 * time) + ive(counts + 1, 2 * time) for time in (100, 10_000)}
    for time, law in laws.items():
        assert queue.queue_mean(time)[0] - law @ counts == pytest.approx(0.5, abs=0.01)
    # (2.3): no number of jobs keeps any probability.
    assert laws[10_000].max() == pytest.approx(laws[100].max() / 10, rel=0.01)
    assert queue.queue_tail(10_000, 200) == pytest.approx([laws[10_000][200:].sum()], abs=1e-4)


def test_a_critical_response_time_is_the_area_under_that_motion():
    """The area under |W| up to time 1 has the mean sqrt(8 / 9 pi) and the second moment 3 / 8."""
    queue, sizes = TransientQueue(3, 3), np.array([0.1, 1, 5])
    scale, mean = np.sqrt(6 * sizes**3), math.sqrt(8 / 9 / math.pi)
    deviations = scale * math.sqrt(3 / 8 - mean**2)
    assert queue.response_mean(sizes) - sizes == pytest.approx(scale * mean, rel=LATTICE)
    assert queue.response_deviation(sizes) == pytest.approx(deviations, rel=LATTICE)
    law = queue.response_law(1)
    assert (law.mean - 1, law.deviation) == pytest.approx((scale[1] * mean, deviations[1]), LATTICE)


def test_a_backlog_is_normal_until_the_moment_when_it_ends():
    """(3.5) and (3.7)."""
    level = TransientQueue(1, backlog=4)
    assert level.queue_mean(8) == pytest.approx([4])
    assert level.queue_tail(8, [0, 8]) == pytest.approx(norm.sf([-1, 1]))
    draining, times = TransientQueue(0.5, backlog=12), [6, 24, 24.001]
    means = [9, 6 / math.sqrt(math.tau), 0]
    assert draining.queue_mean(times) == pytest.approx(means, rel=LATTICE)
    variances = [9, 18 - means[1] ** 2, 0]
    assert draining.queue_deviation(times) ** 2 == pytest.approx(variances, rel=LATTICE)
    assert draining.queue_tail(24, [0, 6]) == pytest.approx(norm.sf([0, 1]), rel=LATTICE)
    assert not draining.queue_tail(25, [0, 6]).any()


@pytest.mark.parametrize(
    ("rate", "start"), [(Steps([1, 1], [1.5, 0.5]), 0), (Sinusoid(1, 0.7, 2, peak=0.8), 0.3)]
)
def test_cycles_with_a_mean_load_of_1_follow_spitzers_formula(rate, start):
    """Each cycle adds noise of variance 4 and then takes the positive part."""
    queue, cycles = TransientQueue(rate), np.array([7, 1, 2, 20])
    means = np.cumsum(np.sqrt(4 / math.tau / np.arange(1, 21)))[cycles - 1]
    for times in (start + 2 * cycles, start + 2 * cycles + 0.77):
        extra = queue.queue_mean(times) - queue.fluid_queue(times)
        assert extra == pytest.approx(means, rel=LATTICE)


def test_an_overload_inherits_the_critical_queue_and_spare_time_clears_it():
    queue = TransientQueue(Steps([8, 2, 10, 5], [1, 3, 0.2, 2]))
    before = halfnorm(scale=4)
    assert queue.queue_mean([10, 19, 25]) == pytest.approx([4 + before.mean(), 0, 5], rel=LATTICE)
    variances = [before.var() + 8, 0, 15]
    assert queue.queue_deviation([10, 19, 25]) ** 2 == pytest.approx(variances, rel=LATTICE)
    tail = quad(lambda jobs: before.pdf(jobs) * norm.sf(9, 4 + jobs, math.sqrt(8)), 0, 40)[0]
    assert queue.queue_tail(10, 9) == pytest.approx([tail], rel=LATTICE)
    assert queue.critical_periods(30) == [(0, 8)]


def sampled_delays(queue, rate, size, arrival, runs):
    """Draws of (2.15), from Brownian paths and a fluid queue whose turns are all on the grid."""
    rng, step = np.random.default_rng(1), 0.02
    departure = arrival + queue.fluid_response(size, arrival)[0]
    times = np.r_[np.arange(0, departure, step), departure]
    fluid = queue.fluid_queue(times).round(9)
    value, total = np.zeros(runs), np.zeros(runs)
    for (start, end), (before, after) in zip(pairwise(times), pairwise(fluid), strict=True):
        load, old = rate((start + end) / 2), value
        variance = (load + 1) * (end - start)
        noise = rng.normal(0, math.sqrt(variance), runs)
        value = old + noise
        if before == after == 0 and load == 1:
            lowest = (noise - np.sqrt(noise**2 + 2 * variance * rng.exponential(size=runs))) / 2
            value = np.maximum(value, noise - lowest)
        elif before == after == 0:
            old = value = np.zeros(runs)
        if start > arrival - step / 2:
            total += (old + value) / 2 * (end - start) / (1 + before) / (1 + after)
        if after == 0:
            value = np.maximum(value, 0)
    return total * (1 + fluid[-1])


@pytest.mark.parametrize(
    ("rate", "size", "arrival"),
    [
        (Steps([1, 9], [1, 2]), 1.5, 0.2),
        (Steps([1, 9], [1, 2]), 0.3, 1.5),
        (Steps([0.5, 0.5], [2, 0]), 2, 1.2),
        (Steps([0.5, 0.5, 0.5, 0.2], [1.5, 0.5, 1, 0.2]), 3, 0.3),
    ],
)
def test_mixed_regimes_agree_with_sampled_brownian_paths(rate, size, arrival):
    queue, runs = TransientQueue(rate), 20_000
    delays = sampled_delays(queue, rate, size, arrival, runs)
    mean = queue.response_mean(size, arrival)[0] - queue.fluid_response(size, arrival)[0]
    assert delays.mean() == pytest.approx(mean, abs=4 * delays.std() / math.sqrt(runs))
    # Four standard errors of a deviation, for a kurtosis of up to 4.
    assert delays.std() == pytest.approx(queue.response_deviation(size, arrival)[0], rel=0.025)


def test_the_limits_are_those_of_an_accelerated_virtual_job():
    queue, runs, acceleration = TransientQueue(Steps([1, 9], [1, 2])), 600, 900
    times = queue.simulate(1, 0.3, real=False, runs=runs, acceleration=acceleration)[:, 0]
    fluid, deviation = queue.fluid_response(1, 0.3)[0], queue.response_deviation(1, 0.3)[0]
    scaled = (times - fluid) * math.sqrt(acceleration)
    # Four standard errors, and the bias of a queue that is half a job below its limit.
    allowed = 4 * deviation / math.sqrt(runs) + fluid / math.sqrt(acceleration)
    assert scaled.mean() == pytest.approx(queue.response_mean(1, 0.3)[0] - fluid, abs=allowed)
    assert scaled.mean() > 5 * allowed
    # With a kurtosis of up to 4, 600 runs give a deviation to 3.5%.
    assert scaled.std() == pytest.approx(deviation, rel=0.14)


def test_rates_that_only_cross_or_touch_are_not_critical():
    assert TransientQueue(Sinusoid(0.8, 0.2, 8)).critical_periods(8) == []
    assert not TransientQueue(Sinusoid(0.8, 0.2, 8)).queue_deviation([2, 8]).any()
    rate = Sinusoid(0.8, 0.4, 12)  # it passes 1 at time 1
    noise = quad(lambda time: 1 + rate(time), 1, 3)[0]
    assert TransientQueue(rate).queue_deviation([3, 100])[0] ** 2 == pytest.approx(noise, rel=1e-6)
    assert TransientQueue(rate).response_mean(1, 3) == TransientQueue(rate).fluid_response(1, 3)


def test_equal_rates_that_vary_are_critical():
    queue = TransientQueue([Sinusoid(1, 0.5, 8), 1], lambda t: 2 + np.sin(t * math.pi / 4) / 2)
    assert queue.critical_periods(4) == [(0, 4)]
    mean = halfnorm.mean(scale=math.sqrt(16 + 8 / math.pi))
    assert queue.queue_mean(4) == pytest.approx([mean], rel=LATTICE)


def test_the_effective_load_tells_the_regimes_apart():
    queue, times = TransientQueue(Steps([10, 10, 80], [0.5, 2, 0.5])), [5, 15, 30, 40, 60]
    assert queue.effective_load(times) == pytest.approx([0.5, 2, 1.25, 1, 0.8])
    assert (queue.fluid_queue(times) > 0).tolist() == [False, True, True, False, False]
    assert TransientQueue(0.5, backlog=6).effective_load([4, 12]) == pytest.approx([2, 1])
    assert TransientQueue(lambda t: t / 10).effective_load(7) == pytest.approx([0.7])


@pytest.mark.parametrize("rate", [2, 0.5])
def test_the_fluid_queue_that_a_job_leaves_behind(rate):
    """(3.3)."""
    queue, sizes = TransientQueue(rate, backlog=10), np.array([1, 3, 6])
    truth = np.maximum(11 * np.exp((rate - 1) * sizes) - 1, 0)
    assert queue.fluid_queue(queue.fluid_response(sizes)) == pytest.approx(truth, rel=1e-6)


def test_the_command_at_critical_load_is_near_its_own_simulation(cli):
    study, flags = '[classes.A]\nrate = "100/s"\nsize = "10 ms"\n', ("--horizon", "60 s")
    flags += ("--windows", "2", "--jobs", "100000")
    job = cli.json("transient", study, *flags)["windows"][1]["pooled_job"]
    # Twice the 95% interval; the fluid limit alone would give 10 ms in place of about 750.
    width = np.ptp(job["virtual"]["mean_ci"])
    assert job["approximate"]["mean"] == pytest.approx(job["virtual"]["mean"], abs=width)
    assert width < job["virtual"]["mean"] / 2
    assert "exactly 100% for 60 s" in cli.words("transient", study, *flags)
