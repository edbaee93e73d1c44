"""Check given weights against the SLAs."""

from collections.abc import Sequence

import numpy as np

from ..models import InputError, Latencies, Model, Policy, Trace, Workload, evaluate
from ..models.arrays import Floats
from ..models.overload import overload_error
from ..models.policy import as_policy, is_overloaded
from ..models.workload import PerClass, per_class, weight_vector
from .knobs import Knob, get_knob
from .results import Assessment
from .slas import Slas, Targets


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
    names, workload = workload.names, workload.at_speed(speed)
    knob = None if knob is None else get_knob(knob)
    policy, table = resolve_policy(policy, knob), Slas(names, slas or {})
    vector, values, warnings = weights_in_force(names, weights, knob, settings, max_ratio)
    if isinstance(workload, Workload) and is_overloaded(workload, policy):
        raise overload_error(workload, policy, vector)
    asked = [*table.percentiles, *percentiles]
    latencies = evaluate(
        workload, policy, vector, asked, model=model, jobs=jobs, seed=seed, workers=workers
    )
    return Assessment(
        workload=workload,
        policy=policy,
        speed=float(speed),
        slas=table,
        weights=by_name(names, vector),
        knob=knob.name if knob else None,
        settings=dict(zip(names, values, strict=False)),
        model=latencies.model,
        latencies=latencies,
        warnings=(*warnings, *model_warnings(latencies)),
    )
