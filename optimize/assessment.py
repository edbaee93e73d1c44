"""Check given weights against the SLAs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..models import Model, Policy, Simulation, Trace, Workload, evaluate
from ..models.evaluation.measures import percentiles_in
from ..models.evaluation.registry import choose_model
from ..models.policies.overload import overload_error
from ..models.workloads.classes import require_workload
from ..models.workloads.names import PerClass
from .evidence.hours import by_hour
from .evidence.overload import shielded_growth
from .evidence.throttling import throttling_in
from .evidence.warnings import merged_warnings, model_warnings, run_queue_warnings
from .knobs import Knob, get_knob
from .knobs.in_force import by_name, in_force, resolve_policy
from .problem.case import Case
from .problem.confidence import DEFAULT_AIM
from .problem.scenarios import Scenarios, cases_of
from .problem.slas import Targets
from .results import Assessment


def assess(
    workload: Workload | Trace,
    slas: Targets | None = None,
    weights: PerClass | None = None,
    *,
    policy: Policy | str | None = None,
    speed: float = 1.0,
    knob: Knob | str | None = None,
    settings: PerClass | None = None,
    max_ratio: float = 1000,
    scenarios: Scenarios | None = None,
    percentiles: Sequence[float] = (),
    model: Model | str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    group_weights: Mapping[str, float] | None = None,
) -> Assessment:
    """Check whether given weights meet the SLAs. Nothing is searched for.

    Parameters
    ----------
    workload : Workload or Trace
        The traffic: classes with arrival rates and job sizes, or recorded jobs.
    slas : dict, optional
        The targets in seconds, by class and then by measure, such as
        `{"checkout": {"mean": 0.025, "p99": 0.2}}`. `tune` lists the measures.
    weights : dict or sequence of float, optional
        A weight above 0 for every class, by name or in the order of the classes. Only their ratios
        matter. By default they are equal.
    policy : Policy or str, optional
        The scheduling rule; `Policy` lists the names. A name alone means one server. By default it
        is the knob's own rule, or else "dps".
    speed : float, default 1
        The speed of each server. Sizes are stated at speed 1.
    knob : str or Knob, optional
        A real scheduler's setting, such as "nice" or "cgroup"; `tune` lists them. The weights are
        then rounded to its nearest values, with a warning if that changes them.
    settings : dict or sequence of int, optional
        The knob's values, such as nice levels. Give these or `weights`, not both.
    max_ratio : float, default 1000
        When weights are rounded for a knob, the largest may be at most this many times the
        smallest.
    scenarios : dict, optional
        Other conditions to check too, by name. Each is a `Scenario`, a `Workload` or a `Trace`.
    percentiles : sequence of float, optional
        Percentiles of the response time, between 0 and 100, to give beyond those of the SLAs.
    model : str or Model, default "auto"
        Where the latencies come from. "auto" takes an exact method if a quick one applies, and
        otherwise simulates. `queuetune.evaluate` lists the others.
    jobs : int, optional
        How many jobs to measure if the answer is simulated, from 1,000 to 200 million. By default 1
        to 10 million. More jobs give narrower confidence intervals.
    seed : int, default 0
        The seed of any random numbers. The same seed gives the same answer.
    workers : int, optional
        How many threads to use; by default one for each core. The answer does not depend on it.
    group_weights : dict of str to float, optional
        For a `policy` with groups (see `Cpus`): the weight of each. The classes' weights then count
        only against their siblings, as in cgroups.

    Returns
    -------
    Assessment
        `slas_met` is `True` or `False`, or `None` if there are no SLAs or a sample is too close to
        call. `worst_ratio` is the largest latency over its target. `latencies` has each class's
        figures, in seconds.

    Raises
    ------
    OverloadError
        If a workload brings work at least as fast as it can be served, unless the weights still
        give a steady latency to every class that has an SLA.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.optimize import assess
    >>> slas = {"A": {"mean": 2.5}}
    >>> equal = assess(work, slas)
    >>> equal.slas_met, round(equal.worst_ratio, 2)
    (False, 1.33)
    >>> assess(work, slas, {"A": 3, "B": 1}).slas_met
    True
    """
    require_workload(workload)
    knob = None if knob is None else get_knob(knob)
    names, policy = workload.names, resolve_policy(policy, knob)
    today = in_force(names, policy, weights, knob, settings, max_ratio, model, group_weights)
    policy, vector, values, model = today[:4]
    warnings = [*today.warnings, *today.rounding]
    every_weight, chosen = by_name(names, vector), dict(zip(names, values, strict=False))
    sampling: dict[str, Any] = {"model": model, "jobs": jobs, "seed": seed, "workers": workers}
    parts, simulation = {}, Simulation(jobs, seed, workers)
    for each in cases_of(workload, slas or {}, policy, speed, None, scenarios, percentiles, model):
        served, own = each.workload, each.own(vector)
        pinned = _pinned(each, simulation)
        latencies = pinned.latencies(vector) if each.shielded else None
        is_endless = latencies and np.isinf(latencies.means[each.slas.classes]).any()
        if isinstance(served, Workload) and (each.is_overloaded or is_endless):
            error = overload_error(served, each.policy, own)
            raise type(error)(f"Scenario {each.name!r}: {error}") if scenarios else error
        by_window = None
        if each.is_replay:  # one set of replays serves the whole log and each hour
            chosen_model = choose_model(model, served, each.policy, each.slas.measures, simulation)
            replayed = replace(each, model=chosen_model)
            outcomes = replayed.replays(vector)
            latencies, by_window = replayed.latencies_in(outcomes), by_hour(outcomes, each.slas)
        latencies = latencies or evaluate(
            served, each.policy, own, measures=each.slas.keys, **sampling
        )
        growing, about_growth = shielded_growth(pinned, vector)
        about_cores = run_queue_warnings(each.policy, each.slas.ratios(latencies))
        parts[each.name] = Assessment(
            workload=served,
            policy=each.policy,
            speed=each.speed,
            slas=each.slas,
            weights={name: every_weight[name] for name in served.names},
            knob=knob.name if knob else None,
            settings={name: chosen[name] for name in served.names if chosen},
            model=latencies.model,
            latencies=latencies,
            warnings=(*model_warnings(latencies), *about_growth, *about_cores),
            group_settings=today.group_settings,
            throttling=throttling_in(pinned, vector, DEFAULT_AIM),
            growing=growing,
            by_window=by_window,
            _knob=knob,
        )
    warnings += merged_warnings({name: part.warnings for name, part in parts.items()})
    base = next(iter(parts.values()))
    return replace(base, warnings=tuple(warnings), scenarios=parts if len(parts) > 1 else {})


def _pinned(case: Case, simulation: Simulation) -> Case:
    """For questions of what else might be, which are all put to the same sample."""
    if not case.is_simulated:
        return case
    percentiles = percentiles_in(case.slas.measures, None)
    return replace(
        case, model=simulation.pinned(case.workload, case.policy, percentiles), activity=""
    )
