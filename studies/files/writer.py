"""A study that was made in Python, as the tables of a study file."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...games.customers import Cost, Uniform
from ...models import Size
from ...models.policies.cpus import weights_of_groups
from ...models.policies.policy import is_implied
from ...optimize import Scenario, get_knob

_DEFAULTS = {"servers": 1, "speed": 1, "max_ratio": 1000, "margin": 0.05}


def content_of(study: Any) -> tuple[dict[str, Any], list[str]]:
    """All of a `Study` but its workload and pools, and warnings about what a file cannot hold."""
    system = {"servers": study.policy.servers}
    system |= {key: getattr(study, key) for key in ("speed", "max_ratio", "margin")}
    content: dict[str, Any] = {key: each for key, each in system.items() if each != _DEFAULTS[key]}
    knob, warnings = get_knob(study.knob) if study.knob else None, []
    usual = knob.policies[0] if knob else "dps"
    if not study.policy.pools and (not is_implied(study.policy) or study.policy.name != usual):
        content["policy"] = study.policy.name
    if knob:
        content["knob"] = knob.name
    if callable(study.objective):
        warnings.append("An objective that is a function is left out; a study file cannot hold it.")
    elif study.objective:
        content["objective"] = study.objective
    if study.max_pools:
        content["max_pools"] = study.max_pools
    content["guessed"] = list(study.guessed)
    content["classes"] = _classes(
        sla=study.slas,
        weight={} if study.settings else study.weights,
        setting=study.settings,
        limit=study.policy.limits,
        cpu_limit=study.policy.cpus.limits,
        group=study.policy.cpus.members,
        cost={name: _cost(each) for name, each in study.costs.items()},
        value=study.values,
    )
    weights = study.group_weights or weights_of_groups(study.policy.cpus, study.weights_in_force())
    content["groups"] = {
        name: _given(weight=weights.get(name), **vars(group))
        for name, group in study.policy.cpus.groups.items()
    }
    content["tiers"] = {name: tier.to_dict() for name, tier in study.tiers.items()}
    content["scenarios"] = {}
    for name, each in study.scenarios.items():
        is_plain = isinstance(each, Scenario) and isinstance(each.costs, Mapping | None)
        if is_plain and (each.workload is None or each.workload is study.workload):
            content["scenarios"][name] = _scenario(each)
        else:
            warnings.append(f"Scenario {name!r} has traffic of its own, so it is left out.")
    return content, warnings


def size_table(size: Size | Uniform) -> dict[str, Any]:
    """A distribution as a study file writes it. Sizes are in seconds."""
    table: dict[str, Any] = {"dist": re.sub("(?<=.)([A-Z])", r"_\1", type(size).__name__).lower()}
    for key in inspect.signature(type(size)).parameters:
        values = np.asarray(getattr(size, key))
        short = np.vectorize(lambda value: float(f"{value:.8g}"))
        table[key] = (short(values) if values.dtype.kind == "f" else values).tolist()
    return table


def _cost(cost: Cost) -> object:
    return size_table(cost) if isinstance(cost, Size | Uniform) else cost


def _scenario(scenario: Any) -> dict[str, Any]:
    classes = _classes(sla=scenario.slas, cost=scenario.costs)
    return _given(speed=scenario.speed, servers=scenario.servers, classes=classes)


def _given(**table: Any) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value}


def _classes(**by_key: Mapping[str, Any] | None) -> dict[str, dict[str, Any]]:
    """From values by key and class, to values by class and key."""
    classes: dict[str, dict[str, Any]] = {}
    for key, values in by_key.items():
        for name, value in (values or {}).items():
            classes.setdefault(name, {})[key] = dict(value) if isinstance(value, Mapping) else value
    return classes
