"""Other conditions under which the same weights must hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models import InputError, Model, Policy, Trace, Workload
from ...models.errors import require_positive
from ...models.registry import named_model
from ...models.support.arrays import Floats, non_negative_vector
from ...models.workloads.classes import PerClass, class_indices, per_class
from .case import Case
from .slas import Slas, Targets

BASE = "base"


@dataclass(frozen=True, eq=False)
class Scenario:
    """What differs from the base; `None` keeps the base's. `workload` may leave classes out."""

    workload: Workload | Trace | None = None
    slas: Targets | None = None
    speed: float | None = None
    servers: int | None = None
    costs: PerClass | None = None


Scenarios = Mapping[str, Scenario | Workload | Trace]
"""By name. The base always counts too: as "base", or under the name of an empty `Scenario`."""


def cases_of(
    workload: Workload | Trace,
    slas: Targets,
    policy: Policy,
    speed: float,
    costs: PerClass | None,
    scenarios: Scenarios | None,
    percentiles: Sequence[float] = (),
    model: Model | str = "auto",
) -> tuple[Case, ...]:
    """The base, then the others."""
    names = workload.names
    members, speed = np.arange(len(names)), require_positive("speed", speed)
    targets = Slas(names, slas, percentiles)
    own_costs = _costs(names, costs)
    base = Case(BASE, workload, policy, targets, speed, own_costs, members, named_model(model))
    others = []
    for name, given in (scenarios or {}).items():
        scenario = given if isinstance(given, Scenario) else Scenario(given)
        if base.name == BASE and all(each is None for each in vars(scenario).values()):
            base = replace(base, name=name)
            continue
        try:
            others.append(_resolved(name, scenario, base))
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error}") from None
    if base.name in (each.name for each in others):
        raise InputError(f"The name {BASE!r} is that of the study itself; rename the scenario.")
    return base, *others


def _resolved(name: str, scenario: Scenario, base: Case) -> Case:
    workload = base.traffic if scenario.workload is None else scenario.workload
    names, members = workload.names, np.array(class_indices(base.traffic.names, workload.names))
    policy, slas = base.policy.only(names), scenario.slas
    return Case(
        name,
        workload,
        policy if scenario.servers is None else replace(policy, servers=scenario.servers),
        base.slas.only(names) if slas is None else Slas(names, slas, base.slas.extra),
        base.speed if scenario.speed is None else require_positive("speed", scenario.speed),
        base.costs[members] if scenario.costs is None else _costs(names, scenario.costs),
        members,
        base.model,
    )


def _costs(names: tuple[str, ...], costs: PerClass | None) -> Floats:
    if costs is None or isinstance(costs, Mapping):
        costs = {**dict.fromkeys(names, 0.0), **(costs or {})}
    return non_negative_vector("costs", per_class("cost", names, costs))
