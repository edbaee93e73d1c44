"""Check given weights against the SLAs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..models import Model, Policy, Trace, Workload, evaluate
from ..models.overload import overload_error
from ..models.workloads.classes import PerClass
from .evidence.warnings import merged_warnings, model_warnings
from .knobs import Knob, get_knob
from .knobs.in_force import by_name, in_force, resolve_policy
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
) -> Assessment:
    """Latencies at `weights`, for the SLAs' measures and any further `percentiles`.

    With a `knob`, they are those of its nearest legal values within `max_ratio`, or of `settings`
    if these are given in place of weights. The other arguments are those of `tune`.
    """
    knob = None if knob is None else get_knob(knob)
    names, policy = workload.names, resolve_policy(policy, knob)
    today = in_force(names, policy, weights, knob, settings, max_ratio, model)
    policy, vector, values, model = today[:4]
    warnings = [*today.warnings, *today.rounding]
    every_weight, chosen = by_name(names, vector), dict(zip(names, values, strict=False))
    sampling: dict[str, Any] = {"model": model, "jobs": jobs, "seed": seed, "workers": workers}
    parts = {}
    for each in cases_of(workload, slas or {}, policy, speed, None, scenarios, percentiles, model):
        served, own = each.workload, vector[each.members]
        if isinstance(served, Workload) and each.is_overloaded:
            error = overload_error(served, each.policy, own)
            raise type(error)(f"Scenario {each.name!r}: {error}") if scenarios else error
        latencies = evaluate(served, each.policy, own, measures=each.slas.keys, **sampling)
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
            warnings=tuple(model_warnings(latencies)),
            _knob=knob,
        )
    warnings += merged_warnings({name: part.warnings for name, part in parts.items()})
    base = next(iter(parts.values()))
    return replace(base, warnings=tuple(warnings), scenarios=parts if len(parts) > 1 else {})
