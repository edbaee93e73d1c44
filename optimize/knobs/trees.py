"""Between a tree's own values, which count among siblings, and one weight for each class."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...models import Cpus, Policy, weights_in_tree
from ...models.errors import require_one_of
from ...models.policies.cpus import weights_of_groups
from ...models.support.arrays import Floats, Integers
from .knob import Knob

Settings = dict[str, int]


def settings_in_tree(
    knob: Knob, cpus: Cpus, settings: Mapping[str, int]
) -> tuple[Settings, Settings]:
    """The values of the classes and the groups, where a group weighs as much as its classes."""
    groups = weights_of_groups(cpus, settings)
    most = max(groups.values(), default=0)
    # Plain settings are multiples of 100 or 10 where that fits without the groups.
    scale = next((each for each in (1, 10) if most <= each * knob.legal[-1]), 100)
    classes, holders = (
        {name: min(max(round(each / scale), 1), knob.legal[-1]) for name, each in values.items()}
        for values in (settings, groups)
    )
    return classes, holders


def with_room_for_groups(
    most: int, rungs: Integers, names: Sequence[str], policy: Policy
) -> Integers | None:
    """The rungs of a ladder of whole numbers, unless some group would weigh over `most`."""
    sums = weights_of_groups(policy.cpus, dict(zip(names, (rungs + 1).tolist(), strict=True)))
    return rungs if max(sums.values(), default=0) <= most else None


def tree_in_force(
    cpus: Cpus,
    values: Mapping[str, float],
    group_values: Mapping[str, float],
    knob: Knob | None,
    are_settings: bool,
) -> tuple[Floats, Settings, Settings]:
    """Each class's weight, and the knob's values for the classes and for the groups.

    The `values` are the knob's own if they `are_settings`, and otherwise ratios among siblings.
    """
    for name in group_values:
        require_one_of("group", name, cpus.groups)
    weights_in_tree(cpus, values, group_values)  # it checks them
    classes, groups = dict(values), dict(group_values)
    if knob and not are_settings:
        for holder in [None, *cpus.groups]:
            siblings = [(classes, name) for name in classes if cpus.members.get(name) == holder]
            siblings += [(groups, name) for name in groups if cpus.groups[name].group == holder]
            wanted = [table[name] for table, name in siblings]
            found = knob.nearest(wanted, knob.ladders[-1].reach) if wanted else ()
            for (table, name), setting in zip(siblings, found, strict=True):
                table[name] = setting
    settings = [{}, {}]
    if knob:
        settings = [
            {name: int(each) if float(each).is_integer() else each for name, each in table.items()}
            for table in (classes, groups)
        ]
        classes, groups = (
            dict(zip(table, knob.weights(list(table.values())).tolist(), strict=True))  # pyright: ignore[reportArgumentType]
            for table in settings
        )
    shares = np.array(list(weights_in_tree(cpus, classes, groups).values()))
    return shares / shares.min(), *settings  # pyright: ignore[reportReturnType]
