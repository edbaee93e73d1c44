"""Other conditions under which the same weights must hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...models import InputError, Model, Policy, Simulation, Trace, Workload
from ...models.errors import require_positive
from ...models.evaluation.registry import named_model
from ...models.evaluation.shielding import may_shield
from ...models.policies.load import require_room_under_limits
from ...models.support.arrays import Floats, non_negative_vector
from ...models.workloads.names import PerClass, class_indices, per_class
from .case import Case
from .slas import Slas, Targets

BASE = "base"


@dataclass(frozen=True, eq=False)
class Scenario:
    """Other conditions, such as a sale or a lost server, in which the same weights must hold.

    Give only what differs from the main arguments of `tune` or `assess`. Those always count too, as
    the scenario named "base".

    Parameters
    ----------
    workload : Workload or Trace, optional
        Other traffic. It may leave classes out, but may not add any.
    slas : dict, optional
        Targets in seconds, by class and measure. They replace all of the base's targets.
    speed : float, optional
        The speed of each server. It replaces the base's speed, and is not multiplied by it.
    servers : int, optional
        The number of servers.
    costs : dict or sequence of float, optional
        Costs per job and second in the system. They replace all of the base's costs. The cost that
        is minimised is the average over the scenarios.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> from queuetune.optimize import Scenario
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> found = tune(work, {"A": {"mean": 2.5}}, scenarios={"slow": Scenario(speed=0.9)})
    >>> {name: round(each.worst_ratio, 2) for name, each in found.scenarios.items()}
    {'base': 0.73, 'slow': 0.95}
    """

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
    class_indices(names, [*policy.cpus.limits, *policy.cpus.members])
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
    cases = (base, *others)
    for case in cases:
        try:
            _require_sound(case)
        except InputError as error:
            raise type(error)(f"Scenario {case.name!r}: {error}" if others else error) from None
    return tuple(map(_with_shield, cases))


def _require_sound(case: Case) -> None:
    loops = [each.name for each in case.traffic.loops]
    for row in case.slas.rows:
        if row.measure.of_loops and row.name not in loops:
            raise InputError(
                f"Class {row.name!r} has a {row.metric} target but no clients, so it finishes jobs "
                "as fast as they arrive. Give it clients, or a target on latency."
            )
    if costly := [name for name in loops if case.costs[case.traffic.names.index(name)]]:
        raise InputError(
            f"Class {costly[0]!r} has clients, so it can have no cost. Give it a throughput target."
        )
    if case.policy.cpus.has_limits:
        require_room_under_limits(case.workload, case.policy)


def _with_shield(case: Case) -> Case:
    """In overload, the simulator can still give the latencies of the classes that are shielded."""
    promised = tuple(dict.fromkeys(row.name for row in case.slas.rows))
    is_sampled = isinstance(case.traffic, Workload) and type(case.model) is Simulation
    if is_sampled and may_shield(cast(Workload, case.workload), case.policy, promised):
        return replace(case, shielded=promised)
    return case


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
    ).on_cpus(base.policy.cpus, base.traffic.names)


def _costs(names: tuple[str, ...], costs: PerClass | None) -> Floats:
    if costs is None or isinstance(costs, Mapping):
        costs = {**dict.fromkeys(names, 0.0), **(costs or {})}
    return non_negative_vector("costs", per_class("cost", names, costs))
