"""Check given weights against the SLAs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..models import Model, Policy, Simulation, Trace, Workload, evaluate
from ..models.measures import percentiles_in
from ..models.overload import overload_error
from ..models.workloads.classes import PerClass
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
    """Latencies at `weights`, for the SLAs' measures and any further `percentiles`.

    With a `knob`, they are those of its nearest legal values within `max_ratio`, or of `settings`
    if these are given in place of weights. The other arguments are those of `tune`.
    Overload raises `OverloadError`, unless the weights shield every class that has an SLA.
    """
    knob = None if knob is None else get_knob(knob)
    names, policy = workload.names, resolve_policy(policy, knob)
    today = in_force(names, policy, weights, knob, settings, max_ratio, model, group_weights)
    policy, vector, values, model = today[:4]
    warnings = [*today.warnings, *today.rounding]
    every_weight, chosen = by_name(names, vector), dict(zip(names, values, strict=False))
    sampling: dict[str, Any] = {"model": model, "jobs": jobs, "seed": seed, "workers": workers}
    parts = {}
    for each in cases_of(workload, slas or {}, policy, speed, None, scenarios, percentiles, model):
        served, own = each.workload, each.own(vector)
        pinned = _pinned(each, Simulation(jobs, seed, workers))
        latencies = pinned.latencies(vector) if each.shielded else None
        is_endless = latencies and np.isinf(latencies.means[each.slas.classes]).any()
        if isinstance(served, Workload) and (each.is_overloaded or is_endless):
            error = overload_error(served, each.policy, own)
            raise type(error)(f"Scenario {each.name!r}: {error}") if scenarios else error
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
            _knob=knob,
        )
    warnings += merged_warnings({name: part.warnings for name, part in parts.items()})
    base = next(iter(parts.values()))
    return replace(base, warnings=tuple(warnings), scenarios=parts if len(parts) > 1 else {})


def _pinned(case: Case, simulation: Simulation) -> Case:
    """For questions of what else might be, which are all put to the same sample."""
    if not case.is_costly:
        return case
    percentiles = percentiles_in(case.slas.measures, None)
    return replace(
        case, model=simulation.pinned(case.workload, case.policy, percentiles), activity=""
    )
