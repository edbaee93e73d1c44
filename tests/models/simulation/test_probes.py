"""Probes, and the formulas of strict priority at many rates."""

import numpy as np
import pytest
from systems import poisson, random_trace

from queuetune.models import Exact, Lognormal, Policy, evaluate
from queuetune.models.policies.policy import RULES
from queuetune.models.simulation.run import Jobs, run, run_probed

NAMES = ("A", "B", "C")


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("servers", [1, 3])
def test_a_probe_meets_what_its_job_would_if_it_alone_changed_queue(name, servers):
    rng, policy = np.random.default_rng(servers), Policy(name, servers, {"A": 2, "C": 3})
    trace, weights = random_trace(rng, 400, 3, servers), np.array([1.0, 4, 2.5])
    # Some jobs arrive together, and some do not come.
    arrivals, sizes = np.round(trace.arrivals), trace.sizes + rng.uniform(0.01, 0.1, 400)
    queues, luck = rng.integers(-1, 3, 400), rng.standard_exponential(400)

    def replayed(queues):
        came, responses = queues >= 0, np.zeros(400)
        jobs = Jobs(arrivals[came], queues[came].astype(np.int32), sizes[came], luck[came])
        responses[came] = run(jobs, policy, weights, NAMES).responses
        return responses

    probes = np.c_[np.sort(rng.integers(0, 400, 150)), rng.integers(0, 3, 150)]
    jobs = Jobs(arrivals, queues, sizes, luck)
    responses, probed = run_probed(jobs, policy, weights, NAMES, probes)
    assert responses == pytest.approx(replayed(queues), abs=1e-9)
    moved = [replayed(np.where(np.arange(400) == j, queue, queues))[j] for j, queue in probes]
    assert probed == pytest.approx(moved, abs=1e-9)


@pytest.mark.parametrize("name", ["priority", "priority-np"])
@pytest.mark.parametrize(
    ("servers", "sizes"), [(1, [0.5, Lognormal(1, 3), 2, 1]), (2, [1] * 4), (30, [1] * 4)]
)
def test_priority_at_many_rates_agrees_with_one_at_a_time(name, servers, sizes):
    rates, ranks = servers * np.array([0.2, 0.1, 0.15, 0.25]), np.array([3.0, 1, 3, 2])
    workload, policy = poisson(rates, sizes), Policy(name, servers)
    steps = 1e-5 * np.diag(rates)
    means, slopes = Exact().means_at_rates(
        workload, policy, ranks, np.r_[[rates], rates + steps, rates - steps]
    )
    assert means[0] == pytest.approx(evaluate(workload, policy, ranks).means)
    central = (means[1:5] - means[5:]).T / (2e-5 * rates)
    assert slopes[0] == pytest.approx(central, rel=1e-6, abs=1e-9)


def test_an_empty_level_on_several_servers_has_the_delay_of_a_lone_job():
    """Below M/M/2 at load a, that is the derivative of its mean number, 4a / (4 - a^2)."""
    workload, policy = poisson([1.2, 1], [1, 1]), Policy("priority", 2)
    means, _ = Exact().means_at_rates(workload, policy, np.array([2.0, 1]), np.array([[1.2, 0]]))
    assert means[0] == pytest.approx([4 / (4 - 1.44), 4 * (4 + 1.44) / (4 - 1.44) ** 2], rel=1e-12)
