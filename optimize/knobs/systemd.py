"""The names of systemd's units, and where a name puts a unit in the tree of cgroups.

A weight counts only among siblings. So each `about_` function gives sentences, to go before the
commands, on what must be moved first; or nothing.
"""

import re
from collections import Counter
from collections.abc import Sequence

from ...models import Cpus

_SLICE, _ROOT, _OF_SERVICES = ".slice", "-.slice", "system.slice"
_UNIT_TYPES = (
    "service", "slice", "scope", "socket", "mount", "swap",
    "automount", "device", "path", "target", "timer",
)  # fmt: skip
_DASHES = "systemd reads a dash in a slice's name as nesting"


def _escaped(name: str, pattern: str) -> str:
    """With the bytes that `pattern` matches written as systemd-escape writes them."""
    return re.sub(
        pattern,
        lambda match: "".join(f"\\x{byte:02x}" for byte in match[0].encode(errors="replace")),
        name,
    )


def unit_name(name: str) -> str:
    """A valid name stays as it is, and one with no type is a service's."""
    escaped = _escaped(name, r"^[-.@]|[^A-Za-z0-9:_.@\\-]")
    stem, _, kind = name.rpartition(".")
    return escaped if stem and kind in _UNIT_TYPES else f"{escaped}.service"


def slice_name(group: str, cpus: Cpus) -> str:
    """a-b.slice is inside a.slice, so a name starts with its parent's and has no other dash.

    A group that is named as a slice is taken to be that very slice.
    """
    if group.endswith(_SLICE):
        return unit_name(group)
    prefix = ""
    if (holder := cpus.groups[group].group) is not None:
        prefix = _prefix_inside(slice_name(holder, cpus))
        group = group.removeprefix(holder.removesuffix(_SLICE) + "-") or group
    return prefix + _escaped(group, r"^\.|[^A-Za-z0-9:_.\\]") + _SLICE


def _prefix_inside(slice_unit: str) -> str:
    return "" if slice_unit == _ROOT else slice_unit.removesuffix(_SLICE) + "-"


def _parent(slice_unit: str) -> str:
    above = slice_unit.rpartition("-")[0]
    return above + _SLICE if above else _ROOT


def about_twins(units: Sequence[str]) -> str:
    """Two names, such as "api" and "api.service", may stand for one unit."""
    for unit, count in Counter(units).items():
        if count > 1:
            return f"Several names in the study stand for {unit}, so first rename all but one. "
    return ""


def about_siblings(units: Sequence[str]) -> str:
    """For units that should all have the same parent."""
    if any(unit.endswith(_SLICE) for unit in units):
        return about_tree(units, [None] * len(units))
    templates = {re.sub(r"@.*(\.\w+)$", r"@\1", unit) if "@" in unit else None for unit in units}
    if len(templates) == 1:
        return ""
    names = " and ".join(sorted(filter(None, templates)))
    return (
        f"Instances of {names} sit in a slice of their own, where their weights do not count "
        f"against the other units. So first add Slice={_OF_SERVICES} with `systemctl edit`, and "
        "restart them. "
    )


def about_tree(units: Sequence[str], holders: Sequence[str | None]) -> str:
    """`holders` has the slice that each unit should be in, or `None` at the top of the study."""
    pairs = list(zip(units, holders, strict=True))
    tops = [_parent(unit) for unit, holder in pairs if holder is None and unit.endswith(_SLICE)]
    top = min(tops, key=len)
    text = ""
    moves: dict[str, list[str]] = {}
    for unit, holder in pairs:
        wanted = holder or top
        if not unit.endswith(_SLICE):
            if wanted != _OF_SERVICES or "@" in unit:
                moves.setdefault(wanted, []).append(unit)
        elif _parent(unit) != wanted:
            prefix = _prefix_inside(wanted)
            right = prefix + _escaped(unit.removeprefix(prefix), "-")
            text += (
                f"{unit} sits in {_parent(unit)}, where its weight does not count as the study "
                f"says, because {_DASHES}. Rename it {right}, here and in the study. "
            )
    if moves:
        lines = "; ".join(f"Slice={to} for {', '.join(moved)}" for to, moved in moves.items())
        text += f"First add these with `systemctl edit`, and restart the units: {lines}. "
    if any("\\x2d" in each for each in moves):
        text += f"Keep each \\x2d, since {_DASHES}. "
    return text
