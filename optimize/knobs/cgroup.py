"""A cgroup's cpu.weight, which systemd calls CPUWeight."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from ...models import Policy
from ...models.support.arrays import Integers
from . import phrases, systemd
from .knob import Knob, SharedCpus, Snippet
from .ladder import Ladder
from .trees import with_room_for_groups

_MOST = 10_000
_INSTRUCTION = "Set each unit's CPUWeight, or write the same number to its cgroup's cpu.weight:"


def _cpu_weights(rungs: Integers) -> list[int]:
    """Scaled up towards the default of 100, so that other siblings do not starve the groups."""
    scale = next(each for each in (100, 10, 1) if each * (rungs.max() + 1) <= _MOST)
    return [scale * int(rung + 1) for rung in rungs]


def _commands(units: Sequence[str], weights: Iterable[int]) -> str:
    return "\n".join(
        f"systemctl set-property {shlex.quote(unit)} CPUWeight={weight}"
        for unit, weight in zip(units, weights, strict=True)
    )


def _condition(places: str, policy: Policy) -> str:
    return (
        f"This holds when {places}, they compete for {phrases.cores(policy)}, and "
        f"{phrases.inside_groups(policy)}. set-property lasts across reboots; add --runtime to "
        f"try the weights only until the next one.{phrases.kept_limits(policy)}"
    )


def _snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
    units = list(map(systemd.unit_name, settings))
    return Snippet(
        systemd.about_twins(units) + systemd.about_siblings(units) + _INSTRUCTION,
        _commands(units, settings.values()),
        _condition("the groups are siblings (they have the same parent cgroup)", policy),
    )


def _tree_snippet(
    settings: Mapping[str, int], group_settings: Mapping[str, int], policy: Policy
) -> Snippet:
    cpus = policy.cpus
    slices = {group: systemd.slice_name(group, cpus) for group in cpus.groups}
    units = [*(slices[group] for group in group_settings), *map(systemd.unit_name, settings)]
    groups = [
        *(cpus.groups[each].group for each in group_settings),
        *map(cpus.members.get, settings),
    ]
    holders = [None if group is None else slices[group] for group in groups]
    return Snippet(
        systemd.about_twins(units) + systemd.about_tree(units, holders) + _INSTRUCTION,
        _commands(units, [*group_settings.values(), *settings.values()]),
        _condition("the units and slices are nested as the study's groups are", policy),
    )


CGROUP = Knob(
    name="cgroup",
    policies=("gps-ps", "gps"),
    default=100,
    legal=range(1, _MOST + 1),
    ladders=(replace(Ladder.whole(_MOST), fitted=partial(with_room_for_groups, _MOST)),),
    settings_of=_cpu_weights,
    title="CPUWeight",
    snippet=_snippet,
    cpus=SharedCpus(has_limits=True, tree_snippet=_tree_snippet),
)
