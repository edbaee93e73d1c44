"""Other conditions under which the same weights must hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models import InputError, Policy, Trace, Workload
from ...models.errors import require_positive
from ...models.support.arrays import Floats, Integers, non_negative_vector
from ...models.workloads.classes import PerClass, class_indices, per_class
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


class Condition(NamedTuple):
    """A scenario with nothing left out. `members` are its classes' positions in the base."""

    name: str
    workload: Workload | Trace
    policy: Policy
    slas: Slas
    speed: float
    costs: Floats
    members: Integers


def conditions(
    workload: Workload | Trace,
    slas: Targets,
    policy: Policy,
    speed: float,
    costs: PerClass | None,
    scenarios: Scenarios | None,
    percentiles: Sequence[float] = (),
) -> tuple[Condition, ...]:
    """The base, then the others."""
    names = workload.names
    members, speed = np.arange(len(names)), require_positive("speed", speed)
    targets = Slas(names, slas, percentiles)
    base = Condition(BASE, workload, policy, targets, speed, _costs(names, costs), members)
    others = []
    for name, given in (scenarios or {}).items():
        scenario = given if isinstance(given, Scenario) else Scenario(given)
        if base.name == BASE and all(each is None for each in vars(scenario).values()):
            base = base._replace(name=name)
            continue
        try:
            others.append(_resolved(name, scenario, base))
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error}") from None
    if base.name in (each.name for each in others):
        raise InputError(f"The name {BASE!r} is that of the study itself; rename the scenario.")
    return base, *others


def _resolved(name: str, scenario: Scenario, base: Condition) -> Condition:
    workload = base.workload if scenario.workload is None else scenario.workload
    names, members = workload.names, np.array(class_indices(base.workload.names, workload.names))
    policy, slas = base.policy.only(names), scenario.slas
    return Condition(
        name,
        workload,
        policy if scenario.servers is None else replace(policy, servers=scenario.servers),
        base.slas.only(names) if slas is None else Slas(names, slas, base.slas.extra),
        base.speed if scenario.speed is None else require_positive("speed", scenario.speed),
        base.costs[members] if scenario.costs is None else _costs(names, scenario.costs),
        members,
    )


def _costs(names: tuple[str, ...], costs: PerClass | None) -> Floats:
    if costs is None or isinstance(costs, Mapping):
        costs = {**dict.fromkeys(names, 0.0), **(costs or {})}
    return non_negative_vector("costs", per_class("cost", names, costs))
