"""The keys of a study file that describe shared CPUs: `[groups]`, `group` and `cpu_limit`."""

from dataclasses import replace

from ...models import Cpus, Group, Policy
from ...models.errors import suggest
from ..text import listed
from .document import Document
from .schema import StudyTable

WEIGHT_IN_TREE = 100.0
"""Of a class or group that has none, as in cgroups."""


def with_cpus(document: Document, table: StudyTable, policy: Policy) -> Policy:
    """The policy with the study's groups and limits, if it and the knob can have them."""
    classes = table.classes.items()
    limits = {name: each.cpu_limit for name, each in classes if each.cpu_limit}
    members = {name: each.group for name, each in classes if each.group}
    groups = {name: Group(each.group, each.cpu_limit) for name, each in table.groups.items()}
    for kind, entries in (("classes", table.classes), ("groups", table.groups)):
        for name, each in entries.items():
            if each.group and each.group not in groups:
                hint = suggest(each.group, groups) if groups else ""
                fix = f"There is no such group. Add a table for it under [groups]. {hint}"
                raise document.error([kind, name, "group"], fix.strip())
    if not (limits or groups):
        return policy
    where = (
        ["groups", next(iter(groups))] if groups else ["classes", next(iter(limits)), "cpu_limit"]
    )
    with document.blaming(*where):
        cpus = Cpus(limits, members, groups)
        if table.knob:
            table.knob.require_cpus(cpus)
        return replace(policy, cpus=cpus)


def group_weights(document: Document, table: StudyTable) -> dict[str, float] | None:
    """Today's; `None` without groups. A group's `setting` is the same as its `weight`."""
    weights = {}
    are_settings = any(each.setting is not None for each in table.classes.values())
    for name, each in table.groups.items():
        if each.weight and each.setting:
            raise document.error(["groups", name], "Give either weight or setting, not both.")
        weights[name] = each.weight or each.setting or WEIGHT_IN_TREE
        if are_settings and table.knob and weights[name] not in table.knob.legal:
            fix = (
                f"The classes use setting, so this must be a {table.knob.name} value too: a whole "
                f"number from 1 to {table.knob.legal[-1]:,}."
            )
            raise document.error(["groups", name, "weight" if each.weight else "setting"], fix)
    return weights or None


def cpu_warnings(table: StudyTable, policy: Policy) -> list[str]:
    """About groups that hold nothing, weights that were left out, and limits that cannot bind."""
    cpus, warnings = policy.cpus, []
    used = {group for holder in cpus.members.values() for group in cpus.path_from(holder)}
    if empty := [name for name in cpus.groups if name not in used]:
        warnings.append(
            f"No class is in the group {listed(empty)}, so it takes no time from the others. If "
            "anything runs there, add it as a class."
        )
    entries = {**table.groups, **table.classes}
    unset = [name for name, each in entries.items() if not (each.weight or each.setting)]
    has_small = any(each.weight and each.weight < 10 for each in entries.values())
    if cpus.groups and unset and has_small:
        warnings.append(
            f"In a study with groups, a weight that is left out is {WEIGHT_IN_TREE:g}, as in "
            f"cgroups. That applies to {listed(unset)}, while other weights are far smaller. Give "
            "a weight to every class and group."
        )
    if table.servers is None and (wide := [n for n, each in cpus.limits.items() if each > 1]):
        warnings.append(
            f"The cpu_limit of {listed(wide)} is over the study's one core. Set servers to the "
            "number of cores."
        )
    return warnings
