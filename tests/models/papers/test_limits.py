"""Heavy traffic and overload.

The long check values are the limits in Altman, Avrachenkov and Ayesta, "A Survey on Discriminatory
Processor Sharing", as corrected in docs/errata.md and evaluated apart from this package.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from reference import finite_chain
from systems import CASE_A, CASE_B, SCENARIO_1, poisson, random_workload

from queuetune.models import (
    Deterministic,
    Empirical,
    Erlang,
    Gamma,
    InputError,
    Lognormal,
    NotCoveredError,
    Pareto,
    PhaseType,
    Policy,
    backlog_growth,
    dps,
    limits,
    response_times,
    sample_trace,
)
from queuetune.models.policies.policy import RULES

OVERLOADED = poisson([0.8, 1.6], [1, 0.5])


def jobs(workload, weights):
    return dps.means(workload, weights).values * workload.rates


def test_the_bound_holds_and_is_nearly_reached():
    rng, closest = np.random.default_rng(0), 0
    for _ in range(200):
        workload, weights = (
            random_workload(rng, 3, rng.uniform(0.01, 0.99), 2),
            rng.uniform(1, 99, 3),
        )
        closest = max(
            closest, *jobs(workload, weights) / limits.insensitive_bound(workload, weights)
        )
    assert 0.9 < closest <= 1


def test_separated_time_scales_are_the_limit_of_the_means():
    assert limits.separated_time_scales(CASE_A, [3, 1], "AB") == pytest.approx([0.3, 0.6])
    scales = np.array([1, 1e6, 1e-6])
    workload = poisson([0.2, 0.3, 0.25] / scales, scales)
    limit = limits.separated_time_scales(workload, [5, 2, 1], "CAB")
    assert limit == pytest.approx(jobs(workload, [5, 2, 1]), rel=1e-4)
    with pytest.raises(InputError, match="every class once"):
        limits.separated_time_scales(workload, None, "CA")


def test_heavy_traffic_is_the_limit_of_the_moments():
    assert limits.heavy_traffic_jobs(SCENARIO_1, [2, 5])[0] == pytest.approx(0.71428571)
    idle = 1e-6
    scaled = idle * jobs(CASE_B.at_speed(0.38 / (1 - idle)), [3, 1])
    assert limits.heavy_traffic_jobs(CASE_B, [3, 1]) == pytest.approx(scaled, rel=10 * idle)
    limit = limits.heavy_traffic_jobs(CASE_A, [3, 1])
    products = idle**2 * dps.queue_second_moments(CASE_A.at_speed(0.5 / (1 - idle)), [3, 1])
    assert products == pytest.approx(2 * np.outer(limit, limit), rel=20 * idle)


def test_overload_check_values():
    growth = limits.overload_growth(OVERLOADED, [3, 1])
    assert growth == pytest.approx([0.26214169, 0.67571663], abs=1e-8)
    assert not limits.overload_growth(CASE_A, [3, 1]).any()


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("name", RULES)
def test_backlogs_grow_as_in_simulation(name, servers):
    sizes = [Lognormal(1, 2), Deterministic(0.5), 0.4]
    workload = poisson(np.array([0.7, 1.6, 0.25]) * servers, sizes)
    policy, weights = Policy(name, servers, {"A": 3, "B": 1}), [3, 2, 4]
    trace = sample_trace(workload, 400_000, seed=1)
    end = trace.arrivals[-1]
    left = trace.arrivals + response_times(trace, policy, weights) > end
    measured = np.bincount(trace.classes[left], minlength=3)
    growth = backlog_growth(workload, policy, weights)
    # No count is noisier than all the work that arrives, in units of the smallest jobs.
    deviation = np.sqrt(end * workload.rates @ workload.second_moments) / 0.4
    assert growth.rates * end == pytest.approx(measured, abs=3 * deviation)
    assert measured.sum() > 30 * deviation


def test_response_times_in_overload_grow_with_the_arrival_time():
    workload = poisson([0.8, 1.6], [Deterministic(1), 0.5])
    trace = sample_trace(workload, 500_000)
    window = (trace.classes == 0) & (abs(trace.arrivals / trace.arrivals[-1] - 0.4) < 0.05)
    ratios = (response_times(trace, "dps", [3, 1]) / trace.arrivals)[window]
    # The backlog of 80,000 jobs has a deviation of about 1%.
    assert ratios.mean() == pytest.approx(
        limits.overload_response_growth(workload, [3, 1], 1)[0], rel=0.04
    )


def test_a_closed_population_nears_its_limit():
    def relative_error(count):
        thinking, sizes, weights = np.array([0.4, 0.3]) * count, [1, 0.5], np.array([3, 1])

        def moves(state):
            for k, step in enumerate(np.eye(2, dtype=int)):
                yield state + step, (count - state[k]) / thinking[k]
                yield state - step, weights[k] * state[k] / max(weights @ state, 1) / sizes[k]

        law = finite_chain([count + 1] * 2, moves)
        truth = [law.sum(axis=axis) @ np.arange(count + 1) for axis in (1, 0)]
        return abs(limits.closed_population_jobs([count] * 2, thinking, sizes, weights) / truth - 1)

    assert relative_error(20) / relative_error(40) == pytest.approx([2, 2], abs=0.1)
    assert not limits.closed_population_jobs([10], [20], [1], [1]).any()


def test_heavy_tails_near_their_asymptote():
    workload = poisson([0.15, 0.15], [Pareto(1, 2.2), 1])
    trace = sample_trace(workload, 4_000_000)
    times = response_times(trace, "dps", [1, 2])[trace.classes == 0]
    points = np.array([15.0, 60.0])
    ratios = (times[:, None] > points).mean(axis=0) / limits.heavy_tail_asymptote(
        workload, "A", points
    )
    # 700 jobs are beyond the second point, and without the factor 1 - load the ratio would be 2.1.
    assert ratios[0] > ratios[1] == pytest.approx(1, abs=0.2)
    with pytest.raises(NotCoveredError, match="Pareto"):
        limits.heavy_tail_asymptote(workload, "B", 1)


@dataclass(frozen=True)
class LogGamma:
    """Sizes whose tail is a power times a logarithm: log(1 + X / scale) has two Erlang stages."""

    index: float
    scale: float = 1.0

    @property
    def mean(self):
        return self.scale * ((self.index / (self.index - 1)) ** 2 - 1)

    @property
    def second_moment(self):
        if self.index <= 2:
            return np.inf
        return (
            self.scale**2 * ((self.index / (self.index - 2)) ** 2 - 1) - 2 * self.scale * self.mean
        )

    def survival(self, sizes):
        exponent = self.index * np.log1p(np.asarray(sizes) / self.scale)
        return (1 + exponent) * np.exp(-exponent)

    def excess(self, sizes):
        logs, ratio = np.log1p(np.asarray(sizes) / self.scale), self.index / (self.index - 1)
        return self.scale * np.exp((1 - self.index) * logs) * (ratio * logs + ratio**2 - 1)

    def sample(self, rng, count):
        return self.scale * np.expm1(rng.gamma(2, 1 / self.index, count))

    def scaled(self, factor):
        return LogGamma(self.index, self.scale * factor)


def test_any_regularly_varying_tail_nears_its_asymptote():
    size = LogGamma(2.5)
    workload = poisson([0.25 / size.mean, 0.05], [size, 1])
    trace = sample_trace(workload, 2_000_000)
    times = response_times(trace, "dps", [1, 2])[trace.classes == 0]
    points = np.array([10.0, 100.0])
    asymptote = limits.heavy_tail_asymptote(workload, "A", points)
    ratios = (times[:, None] > points).mean(axis=0) / asymptote
    # 400 jobs are beyond the second point, a standard error of 5%. Without the factor 1 - load the
    # ratio would be 2.2.
    assert ratios[1] == pytest.approx(1, abs=0.2)


LIGHT_TAILS = [
    Deterministic(1),
    Empirical([0, 1, 1e6]).scaled(1e-6),
    Erlang(1, 3),
    Gamma(1, 1e9),
    Lognormal(1, 0.01),
    Lognormal(1, 1e9),
    PhaseType([0.5, 0.5], [[-3, 2], [1, -2]]),
]


@pytest.mark.parametrize("light", LIGHT_TAILS, ids=repr)
def test_a_tail_that_outruns_every_power_may_only_be_a_neighbours(light):
    workload = poisson([0.2, 0.2], [Pareto(1, 30), light])
    assert limits.heavy_tail_asymptote(workload, "A", 10) > 0
    with pytest.raises(NotCoveredError, match="faster than any power"):
        limits.heavy_tail_asymptote(workload, "B", 10)


@pytest.mark.parametrize(
    ("own", "other", "refusal"),
    [
        (LogGamma(2.5), Pareto(1, 2.5), None),
        (Pareto(1, 2.5), LogGamma(2.5, 1e-9), None),
        (LogGamma(2.05), LogGamma(9), None),
        (LogGamma(20), 1, None),
        (LogGamma(2), 1, "above 2"),
        (Pareto(1, 2), 1, "above 2"),
        (Pareto(1, 2.5), Pareto(1, 2.49), "'B' has a heavier tail"),
        (Pareto(1, 2.5), LogGamma(2.4), "'B' has a heavier tail"),
        (LogGamma(3), Pareto(1, 2.5), "'B' has a heavier tail"),
    ],
)
def test_the_tail_indices_decide_whether_the_asymptote_holds(own, other, refusal):
    workload = poisson([0.1, 0.1], [own, other])
    if refusal is None:
        assert 0 < limits.heavy_tail_asymptote(workload, "A", 10) < 1
    else:
        with pytest.raises(NotCoveredError, match=refusal):
            limits.heavy_tail_asymptote(workload, "A", 10)
