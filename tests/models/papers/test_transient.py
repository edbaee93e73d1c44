"""Rates that vary.

The long check values are the fluid and diffusion formulas of Hampshire, Harchol-Balter and Massey,
as corrected in docs/errata.md and evaluated apart from this package.
"""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import assert_mean_agrees, assert_sample_agrees, poisson

from queuetune.models import (
    Exponential,
    InputError,
    JobClass,
    NotCoveredError,
    Sinusoid,
    Steps,
    Trace,
    Workload,
    evaluate,
)
from queuetune.models.policies.policy import RULES
from queuetune.models.transient import TransientQueue, latencies_by_window
from queuetune.optimize import tune

SPIKE = Steps([20, 10, 50], [0.3, 1.5, 0.3])


def varying(*rates):
    return Workload(
        JobClass(name, rate, Exponential(1)) for name, rate in zip("AB", rates, strict=False)
    )


def forward_equations(rate, times, backlog=0, service=1.0, longest=150):
    """The law of the number of jobs at each time, of shape (times, counts)."""

    def change(time, law):
        flow = rate(time) * law[:-1] - service * law[1:]
        return np.r_[0, flow] - np.r_[flow, 0]

    start = np.eye(longest)[backlog]
    return solve_ivp(change, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-12).y.T


@pytest.mark.parametrize(
    ("period", "means", "deviations"),
    [
        (5, [5.8582203, 12.349856, 27.438194], [1.0767710, 3.2302383, 10.064085]),
        (0.1, [5.7860773, 12.180679, 27.058187], [1.0562975, 3.1428474, 9.8552347]),
    ],
)
def test_check_values(period, means, deviations):
    queue = TransientQueue(Sinusoid(1.2, 0.2, period), backlog=10)
    assert queue.fluid_response([0.5, 1, 2]) == pytest.approx(means, rel=2e-7)
    assert queue.response_deviation([0.5, 1, 2]) == pytest.approx(deviations, rel=2e-7)


def test_check_values_of_the_law():
    queue = TransientQueue(0.5, lambda t: 1 + 0.8 * math.sin(2 * t), backlog=5)
    assert queue.point_mass(0.2) == pytest.approx((1.2, 0.11313978))
    assert queue.point_mass(0.2, real=False)[1] == pytest.approx(0.082499959)
    law = TransientQueue(2, backlog=10).response_law(0.69315)
    assert law.density(15) == pytest.approx([0.050153354])


@pytest.mark.parametrize(("rate", "size"), [(2, 1), (2, 12), (0.5, 2), (0.5, 9), (1, 3)])
def test_constant_rates_have_closed_forms(rate, size):
    drift, queue = rate - 1, TransientQueue(rate, backlog=10)
    busy = min(size, math.log(11) / -drift) if drift < 0 else size
    mean, variance = 11 * size, 11 * 2 / 3 * size**3
    if drift:
        growth = math.exp(drift * busy)
        mean = 11 * (growth - 1) / drift + size - busy
        variance = 11 * (rate + 1) / drift**3 * (growth**2 - 2 * drift * busy * growth - 1)
    assert queue.fluid_response(size) == pytest.approx([mean], rel=1e-6)
    assert queue.response_deviation(size) ** 2 == pytest.approx([variance], rel=1e-5)


def test_the_fluid_queue_and_its_periods():
    queue = TransientQueue([SPIKE, 0.2], backlog=5)
    assert queue.fluid_queue([0, 4, 15, 30, 40, 50]) == pytest.approx([5, 3, 0, 7, 2, 0])
    assert queue.queue_deviation([4, 15, 30]) ** 2 == pytest.approx([6, 0, 27])
    periods = np.array(queue.overload_periods(105))
    assert periods == pytest.approx(np.array([[0, 10], [20, 44], [100, 105]]), abs=2e-5 * 105)


@pytest.mark.parametrize(("size", "arrival"), [(0.5, 0), (1, 27), (26, 2)])
def test_the_limits_are_those_of_an_accelerated_virtual_job(size, arrival):
    queue, acceleration = TransientQueue([SPIKE, 0.2], backlog=5), 300
    times = queue.simulate(size, arrival, real=False, runs=500, acceleration=acceleration)[:, 0]
    mean, deviation = (
        queue.fluid_response(size, arrival)[0],
        queue.response_deviation(size, arrival)[0],
    )
    # The mean's bias is of the order of 1 / acceleration, and 500 runs give a deviation to 3.2%.
    allowed = 4 * deviation / math.sqrt(500 * acceleration) + 3 * mean / acceleration
    assert times.mean() == pytest.approx(mean, abs=allowed)
    assert times.std() * math.sqrt(acceleration) == pytest.approx(deviation, rel=0.13)


@pytest.mark.parametrize("real", [True, False])
def test_the_point_mass_agrees_with_simulation(real):
    queue = TransientQueue(0.5, Sinusoid(1, 0.8, math.pi), backlog=5)
    atom, mass = queue.point_mass(0.2, real)
    assert_mean_agrees(
        np.isclose(queue.simulate(0.2, real=real, runs=100_000), atom, 1e-12, 0), mass
    )


def test_a_real_job_in_steady_state_has_the_known_mean():
    assert_mean_agrees(TransientQueue(0.5).simulate(2, 200, runs=20_000), 4)


def wavy(times):
    return 1 + np.sin(times)


def test_a_rate_function_is_followed_through_many_cycles():
    times = np.array([1e3, 1e5])
    # The two-point rule's error is step^4 / 4320 of each half cycle, for a step under 0.1.
    found = TransientQueue(wavy, backlog=3).fluid_queue(times)
    assert found == pytest.approx(4 - np.cos(times), abs=1e-6)


def test_the_slowly_varying_law_is_good_to_second_order():
    def error(pace):
        rate = Sinusoid(0.4 * pace, 0.2 * pace, 8)
        truth = forward_equations(rate, [3.0], service=pace, longest=60)[0]
        return abs(TransientQueue(rate, pace).queue_law(3, range(60)) - truth).max()

    assert error(1600) / error(3200) == pytest.approx(4, rel=0.1)


def test_windows_agree_with_the_forward_equations():
    edges = np.arange(0, 81, 20.0)
    found = latencies_by_window(varying(SPIKE, 0.2), "fcfs", None, edges, backlog=5)
    times = np.arange(0.05, 80, 0.1)
    rates = SPIKE(times) + 0.2
    present = forward_equations(lambda t: SPIKE(t) + 0.2, np.r_[times, 80], 5) @ np.arange(150)
    for window, latencies in enumerate(found.latencies):
        inside = times // 20 == window
        by_class = (rates - 0.2, np.ones_like(rates))
        truth = [np.average(present[:-1][inside] + 1, weights=w[inside]) for w in by_class]
        assert_sample_agrees(latencies, truth)
    assert found.loads == pytest.approx([0.5, 1.1, 0.5, 0.5])
    assert found.backlogs[-1] == pytest.approx(present[-1], abs=5 * 3 / math.sqrt(found.runs))


def test_a_log_is_replayed_by_window():
    trace = Trace([100, 100, 107], ["A", "B", "A"], [1, 2, 1])
    found = latencies_by_window(trace, "ps", None, [0, 2.5, 5, 10])
    assert [each and each.means.tolist() for each in found.latencies] == [[2, 3], None, [1]]
    assert found.backlogs.tolist() == [1, 0, 0]


@pytest.mark.parametrize("rate", [SPIKE, Sinusoid(0.5, 0.5, 80, peak=10)])
def test_the_simulator_samples_whole_cycles(rate):
    times = np.arange(800.05, 880, 0.1)
    present = forward_equations(lambda t: rate(t) + 0.2, times) @ np.arange(150)
    truth = [np.average(present + 1, weights=rate(times)), present.mean() + 1]
    sample = evaluate(varying(rate, 0.2), "fcfs", jobs=500_000)
    assert sample.model == "simulation"
    assert_sample_agrees(sample, truth)


@pytest.mark.parametrize("policy", RULES)
def test_a_flat_cycle_is_a_steady_rate_under_every_policy(policy):
    flat = evaluate(
        varying(Steps([3, 4], [0.3, 0.3]), Sinusoid(0.3, 0, 14)), policy, [3, 1], jobs=200_000
    )
    assert_sample_agrees(flat, evaluate(poisson([0.3, 0.3], [1, 1]), policy, [3, 1]).means)


def test_weights_are_tuned_for_a_spike():
    result = tune(varying(SPIKE, 0.2), {"A": {"mean": 9}, "B": {"mean": 2.5}}, jobs=100_000)
    assert (result.status, result.model) == ("met", "simulation")
    assert result.before["B"]["mean"] > 2.5


@pytest.mark.parametrize(
    ("error", "message", "call"),
    [
        (InputError, "earliest time", lambda: TransientQueue(1).effective_load([0, 1])),
        (NotCoveredError, "earlier overload", lambda: TransientQueue(SPIKE).queue_law(31, 0)),
        (
            NotCoveredError,
            "settles",
            lambda: TransientQueue(Sinusoid(0.8, 0.15, 100)).queue_law(10, 0),
        ),
        (NotCoveredError, "too often", lambda: TransientQueue(wavy).fluid_queue(1e7)),
        (NotCoveredError, "too long", lambda: TransientQueue(3).fluid_response(100)),
        (NotCoveredError, "no density", lambda: TransientQueue(0.5).response_law(1).density(1)),
        (InputError, "rate is -", lambda: TransientQueue(np.sin).fluid_queue(5)),
        (InputError, "amplitude", lambda: Sinusoid(1, 2, 10)),
        (InputError, "no common cycle", lambda: varying(SPIKE, Sinusoid(1, 1, math.pi))),
        (NotCoveredError, "constant rates", lambda: evaluate(varying(SPIKE), model="exact")),
        (NotCoveredError, "one cycle", lambda: evaluate(varying(Sinusoid(0.5, 0, 1e9)))),
    ],
)
def test_bad_input(error, message, call):
    with pytest.raises(error, match=message):
        call()


def test_the_steady_law_is_refused_until_the_queue_has_settled():
    """From empty at load 0.99, a Markov chain has 20 jobs at time 400, and the law has 99."""
    with pytest.raises(NotCoveredError, match="to settle"):
        TransientQueue(0.99).queue_law(400, [0])
    assert TransientQueue(0.99).queue_law(1e5, [0]) == pytest.approx(0.01)
