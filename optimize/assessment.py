"""Check given weights against the SLAs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..models import InputError, Latencies, Model, Policy, Trace, Workload, evaluate
from ..models.overload import overload_error
from ..models.policy import as_policy, is_overloaded
from ..models.support.arrays import Floats
from ..models.workloads.classes import PerClass, per_class, weight_vector
from .knobs.knob import Knob, get_knob
from .problem.scenarios import Scenarios, conditions
from .problem.slas import Targets
from .results import Assessment


def resolve_policy(policy: Policy | str | None, knob: Knob | None) -> Policy:
    """The policy that was asked for; by default the knob's own, or ``dps``."""
    if knob is None:
        return as_policy(policy or "dps")
    policy = as_policy(policy or knob.policies[0])
    knob.require_policy(policy)
    return policy


def by_name(names: Sequence[str], weights: Floats) -> dict[str, float]:
    return dict(zip(names, (weights / weights.min()).tolist(), strict=True))


def model_warnings(latencies: Latencies) -> list[str]:
    warnings = list(latencies.warnings)
    if not latencies.exact and not latencies.intervals:
        warnings.append(
            f"Model {latencies.model!r} is an approximation, and so is every figure and verdict "
            "that rests on it. Check them with the model 'simulation'."
        )
    return warnings


def merged_warnings(by_source: Mapping[str, Sequence[str]]) -> list[str]:
    """Each warning once, after the names of its sources unless all have it."""
    sources: dict[str, list[str]] = {}
    for name, warnings in by_source.items():
        for warning in warnings:
            sources.setdefault(warning, []).append(name)
    return [
        text if len(names) == len(by_source) else f"{', '.join(names)}: {text}"
        for text, names in sources.items()
    ]


def weights_in_force(
    names: Sequence[str],
    weights: PerClass | None,
    knob: Knob | None,
    settings: PerClass | None,
    max_ratio: float,
) -> tuple[Floats, Sequence[int], list[str]]:
    """The weights that the knob really gives, its values, and any warning."""
    vector, values, warnings = weight_vector(names, weights), (), []
    if settings is not None:
        if knob is None or weights is not None:
            raise InputError("settings stand in for weights and need a knob; give a knob alone.")
        given = per_class("setting", names, settings).tolist()
        values = [int(each) if each.is_integer() else each for each in given]
        vector = knob.weights(values)
    elif knob is not None:
        values = knob.nearest(vector, max_ratio)
        wanted, vector = vector, knob.weights(values)
        if (change := np.expm1(np.ptp(np.log(vector / wanted)))) > 1e-6:
            warnings.append(
                f"These weights cannot be set exactly with {knob.name} within max_ratio "
                f"{max_ratio:g}. The latencies are those of the nearest settings, whose ratios "
                f"differ by up to {change:.1%}."
            )
    return vector, values, warnings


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
    vector, values, warnings = weights_in_force(names, weights, knob, settings, max_ratio)
    every_weight, chosen = by_name(names, vector), dict(zip(names, values, strict=False))
    sampling: dict[str, Any] = {"model": model, "jobs": jobs, "seed": seed, "workers": workers}
    parts = {}
    for each in conditions(workload, slas or {}, policy, speed, None, scenarios, percentiles):
        served, own = each.workload.at_speed(each.speed), vector[each.members]
        if isinstance(served, Workload) and is_overloaded(served, each.policy):
            error = overload_error(served, each.policy, own)
            raise type(error)(f"Scenario {each.name!r}: {error}") if scenarios else error
        latencies = evaluate(served, each.policy, own, each.slas.percentiles, **sampling)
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
        )
    warnings += merged_warnings({name: part.warnings for name, part in parts.items()})
    base = next(iter(parts.values()))
    return replace(base, warnings=tuple(warnings), scenarios=parts if len(parts) > 1 else {})
