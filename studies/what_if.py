"""What-ifs: changes to a study that has been read, so that its log still counts as it was written.

Most keys are simply changed in the study file's content, as a sweep changes them. But `policy`,
`knob` and `servers` bring other changes with them, which `Setup` works out.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..models import InputError, Policy
from ..models.policies.policy import POOLS, RULES, implied_policy, is_implied
from ..optimize import Knob, Scenario, get_knob
from ..optimize.problem.scenarios import Scenarios
from .files.document import Changes, Document, toml_key, toml_value
from .files.schema import SWEPT, StudyTable
from .files.values import KeyedError

POLICY, KNOB, SERVERS = OF_THE_SETUP = ("policy",), ("knob",), ("servers",)
_CHANGEABLE = (*SWEPT, "pools", "groups", "tiers")
_ABOUT_THE_LOG = (
    "A log is always read as the study file says, so this cannot be changed here. Edit the file."
)


def checked(given: Mapping[str, Any], document: Document, classes: Collection[str]) -> Changes:
    """The changes in the order in which they apply. A bad one gets a study file's message."""
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError('Give the changes as a dict with text for keys, such as {"servers": 8}.')
    given = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    for key, value in given.items():
        keys = tuple(key.split(".", 3))
        if keys[0] not in StudyTable.model_fields:
            document.changed({keys: value}).table()  # raises, and suggests the nearest key
        if keys[0] == "logs":
            raise InputError(f"{document.where}{key}: {_ABOUT_THE_LOG}")
    try:
        changes = document.changes_in(given, classes, _CHANGEABLE, depth=3)
    except KeyedError as error:
        raise InputError(f"{document.where}{error.key}: {error}") from None
    # A knob that is an object need not be one that a file could name.
    changed = document.changed({k: v for k, v in changes.items() if not isinstance(v, Knob)})
    for keys in changes:
        if keys[0] == "classes" and keys[2:3] == ("match",):
            raise changed.error(keys, _ABOUT_THE_LOG)
        if keys in OF_THE_SETUP and changes[keys] is None:
            raise changed.error(keys, "Give it a value.")
    changed.table()
    return {keys: changes[keys] for keys in OF_THE_SETUP if keys in changes} | changes


def as_fields(changes: Changes) -> dict[str, Any]:
    """For a study that has no file. Each key at the top of a file is a field of a `Study` too."""
    for keys in changes:
        if len(keys) > 1:
            raise InputError(
                f"{'.'.join(keys)} can be changed only in a study just as load_study or "
                "with_changes gave it. For this one, use dataclasses.replace."
            )
    table = Document("", {}).changed(changes).table()
    return {key: getattr(table, key) for (key,) in changes}


class Setup(NamedTuple):
    """The fields of a `Study` that follow from its policy, knob and servers."""

    policy: Policy
    knob: Knob | str | None
    weights: Mapping[str, float] | None
    settings: Mapping[str, int] | None
    scenarios: Scenarios

    def under_policy(self, name: str) -> Self:
        today = self.policy
        if today.pools:
            raise InputError(
                "The study has pools, and each of them picks jobs in its own way, so there is no "
                "one policy to change. `queuetune compare` sets other policies beside the pools."
            )
        if name == today.name:
            return self
        policy = Policy(name, today.servers, today.limits, cpus=today.cpus)
        _require_same_kind(today, f"the policy {name!r}", policy.runs_to_completion)
        return self._replace(policy=policy)

    def under_knob(self, knob: Knob | str, weights: Mapping[str, float] | None) -> Self:
        """Today's `weights` stay if the knob can run today's policy. Otherwise they are equal."""
        chosen, today = get_knob(knob), self.policy
        if self.knob and get_knob(self.knob).name == chosen.name:
            return self
        _require_same_kind(today, f"the knob {chosen.name!r}", bool(chosen.job_queue))
        if today.pools and chosen.job_queue:
            policy = _with_picks(today, chosen.job_queue.picks)
        elif chosen.can_run(today.name):
            policy = today
        else:
            policy = implied_policy(chosen.policies[0], today.servers, cpus=today.cpus)
        kept = weights if policy is today else None
        return self._replace(policy=policy, knob=knob, weights=kept, settings=None)

    def on_servers(self, servers: int) -> Self:
        """Pools, and scenarios with servers of their own, keep their proportions."""
        scenarios, today = dict(self.scenarios), self.policy.servers
        if servers == today:
            return self
        for name, each in self.scenarios.items():
            if isinstance(each, Scenario) and each.servers:
                scenarios[name] = replace(each, servers=max(each.servers * servers // today, 1))
        return self._replace(policy=replace(self.policy, servers=servers), scenarios=scenarios)

    def keys_since(self, old: Self, document: Document) -> Changes:
        """The changes to the `old` setup's file that make it describe this one."""
        content, policy, keys = document.content, self.policy, {}
        if policy.servers != old.policy.servers:
            keys[SERVERS] = policy.servers
            for name, each in self.scenarios.items():
                if isinstance(each, Scenario) and "servers" in content["scenarios"][name]:
                    keys["scenarios", name, "servers"] = each.servers
        if policy.name != old.policy.name or self.knob != old.knob:
            is_named = policy.name in RULES and not is_implied(policy) and not content.get("pools")
            keys |= {POLICY: policy.name if is_named else None, KNOB: self.knob}
            for name in content.get("pools", ()):
                keys["pools", name, "pick"] = policy.pools[name].pick
        if self.weights is not old.weights or self.settings is not old.settings:
            # Equal weights are left out, so that the new knob's settings may take their place.
            weights = self.weights or {}
            weights = weights if len(set(weights.values())) > 1 else {}
            for name in [*content.get("classes", ()), *weights]:
                keys["classes", name, "setting"] = None
                keys["classes", name, "weight"] = weights.get(name)
        return keys


def _require_same_kind(today: Policy, change: str, is_for_job_queue: bool) -> None:
    """Refuse a `change` between shared CPUs and a job queue."""
    if today.runs_to_completion != is_for_job_queue:
        raise InputError(
            f"The study's policy is {today.name!r}, and {change} is for "
            f"{'a job queue' if is_for_job_queue else 'shared CPUs'}. A job's CPU time and the "
            "time for which it holds a worker differ, so one says nothing about the other. "
            "Choose one of the same kind as the study's policy."
        )


def _with_picks(today: Policy, picks: Sequence[str]) -> Policy:
    """The same pools. One that picks jobs in none of these ways gets the first of them."""
    if all(pool.pick in picks for pool in today.pools.values()):
        return today
    return Policy.of_pools(
        {
            name: pool if pool.pick in picks else replace(pool, pick=picks[0])
            for name, pool in today.pools.items()
        }
    )


def warning(changes: Changes, document: Document, old: Setup, new: Setup) -> str:
    """What was changed, and what that does to the figures for today's settings.

    It is empty if no figure can differ, as under a knob that keeps the policy and the weights.
    """
    was = {keys: document.value_at(keys) for keys in changes}
    was |= {POLICY: old.policy.name, SERVERS: old.policy.servers}
    was[KNOB] = old.knob and get_knob(old.knob).name
    phrases = {}
    for keys, value in changes.items():
        value = value.name if isinstance(value, Knob) else value
        if value != was[keys]:
            key = ".".join(map(toml_key, keys))
            phrases[keys] = f"no {key}" if value is None else f"{key} = {toml_value(value)}"
            phrases[keys] += "" if was[keys] is None else f" in place of {toml_value(was[keys])}"
    if new.policy is old.policy and set(phrases) <= {KNOB}:
        return ""
    text = f"All figures, even today's, are for a changed study: {'; '.join(phrases.values())}."
    picks = [[pool.pick for pool in each.policy.pools.values()] for each in (old, new)]
    if new.policy.name == old.policy.name and picks[0] == picks[1]:
        return text
    rule = f"{new.policy.name} ({new.policy.rule.summary})"
    if new.policy.name == POOLS:
        rule = "workers that pick their jobs in the knob's way"
    if new.knob != old.knob and new.weights is None:
        rule += ", starting from equal weights"
    return f"{text} Those figures are for {rule}, and not for today's system."
