"""The main job: state the problem, search, confirm, and explain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..models import InputError, Model, Policy, Simulation, Trace, Workload
from ..models.errors import require_between
from ..models.registry import simulating_on_failure
from ..models.workloads.classes import PerClass
from .evidence.advice import explain
from .evidence.confirm import confirm
from .knobs import Knob, get_knob
from .knobs.in_force import resolve_policy, weights_in_force
from .problem.case import Case
from .problem.objectives import Custom, Objective, choose_objective
from .problem.request import Request
from .problem.scenarios import Scenarios, cases_of
from .problem.slas import Targets
from .problem.spaces import Space, Weights
from .results import Tuning
from .search import driver
from .search.protocol import Search, checked_search

MAX_RATIO = 1e9
MAX_MARGIN = 0.99


def tune(
    workload: Workload | Trace,
    slas: Targets | None = None,
    *,
    policy: Policy | str | None = None,
    speed: float = 1.0,
    max_ratio: float = 1000,
    knob: Knob | str | None = None,
    objective: str | Custom | None = None,
    percentiles: Sequence[float] = (),
    costs: PerClass | None = None,
    margin: float = 0.05,
    baseline: PerClass | None = None,
    scenarios: Scenarios | None = None,
    holdout: bool = True,
    search: Search | str = "auto",
    model: Model | str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    settings: PerClass | None = None,
    space: Space | None = None,
) -> Tuning:
    """Find the best weights that meet the SLAs.

    Parameters
    ----------
    slas
        Seconds, by class and measure: ``{"checkout": {"mean": 0.025, "p99": 0.2}}``. A target on
        waiting is "wait_mean", or a percentile such as "wait_p95".
    policy
        By default the knob's own, or ``dps``.
    speed
        Of each server; sizes are stated at speed 1.
    max_ratio
        The largest weight over the smallest.
    knob
        Answer in its legal values: for headroom, the plainest that keep the margin.
    objective
        "cost", "headroom", "gentle", or a function of `Latencies` to minimise. By default "cost"
        if there are `costs`, "headroom" if every class has an SLA, and otherwise "gentle".
    percentiles
        Those that such a function needs, beyond the SLAs' own.
    costs
        Per job and second in the system; 0 for a class that is left out.
    margin
        The share of every SLA to keep in reserve.
    baseline
        The weights in force today; equal by default. Within `max_ratio`, the answer is no worse.
        With a knob they are taken as its nearest values give them.
    settings
        The knob's values today, in place of `baseline`.
    space
        Other settings to search than one weight for each class.
    scenarios
        Other conditions in which the same weights must meet the SLAs.
    holdout
        For a log, also tune on each half and judge on the other.
    search
        "auto", "gradient", "optuna", or a `Search`.
    model, jobs, seed, workers
        As in `queuetune.models.evaluate`.

    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> size = Exponential(mean=1.0)
    >>> workload = Workload([JobClass("A", 0.3, size), JobClass("B", 0.4, size)])
    >>> tune(workload, {"A": {"mean": 2.4}, "B": {"mean": 4.1}}, knob="nice").settings
    {'A': 0, 'B': 5}
    >>> tune(workload, {"A": {"mean": 2.0}, "B": {"mean": 4.0}}).conflict
    ('A', 'B')
    """
    knob = None if knob is None else get_knob(knob)
    policy = resolve_policy(policy, knob)
    cases = cases_of(workload, slas or {}, policy, speed, costs, scenarios, percentiles, model)
    space = _checked_space(space or Weights(max_ratio), knob)
    max_ratio = space.max_ratio if isinstance(space, Weights) else max_ratio
    max_ratio = require_between("max_ratio", max_ratio, 1, MAX_RATIO)
    today = weights_in_force(workload.names, baseline, knob, settings, max_ratio)[0]
    request = Request(
        cases=cases,
        objective=_objective(objective, cases),
        space=space,
        max_ratio=min(max_ratio, knob.ladders[-1].reach) if knob else max_ratio,
        knob=knob,
        margin=require_between("margin", margin, 0, MAX_MARGIN),
        today=today / today.min(),
        search=checked_search(search),
        model=model,
        simulation=Simulation(jobs, seed, workers),
    )
    return simulating_on_failure(lambda each: _answer(replace(request, model=each), holdout), model)


def _answer(request: Request, holdout: bool) -> Tuning:
    found = driver.search(request)
    result = confirm(found)
    return explain(result, found.choice, holdout)


def _objective(objective: str | Custom | None, cases: Sequence[Case]) -> Objective:
    has_sla = np.zeros(cases[0].members.size, dtype=bool)
    for case in cases:
        has_sla[case.members[case.slas.classes]] = True
    return choose_objective(objective, [case.costs for case in cases], has_sla)


def _checked_space(space: Space, knob: Knob | None) -> Space:
    if not isinstance(space, Space):
        raise InputError(f"{space!r} is not a space; it needs starts, neighbours and decode.")
    if knob and not isinstance(space, Weights):
        raise InputError("A knob's values stand for weights, so give either a knob or a space.")
    return space
