"""A cgroup's cpu.weight, which systemd calls CPUWeight."""

import re
import shlex
from collections.abc import Mapping, Sequence

from ...models import Policy
from ...models.support.arrays import Integers
from . import phrases
from .knob import Knob, Snippet
from .ladder import Ladder

_MOST = 10_000
_UNIT_TYPES = (
    "service", "slice", "scope", "socket", "mount", "swap",
    "automount", "device", "path", "target", "timer",
)  # fmt: skip


def _cpu_weights(rungs: Integers) -> list[int]:
    """Scaled up towards the default of 100, so that other siblings do not starve the groups."""
    scale = next(each for each in (100, 10, 1) if each * (rungs.max() + 1) <= _MOST)
    return [scale * int(rung + 1) for rung in rungs]


def _unit_name(name: str) -> str:
    """A valid name stays as it is. Other bytes are written as systemd-escape writes them."""
    escaped = re.sub(
        r"^[-.@]|[^A-Za-z0-9:_.@\\-]",
        lambda match: "".join(f"\\x{byte:02x}" for byte in match[0].encode(errors="replace")),
        name,
    )
    stem, _, kind = name.rpartition(".")
    return escaped if stem and kind in _UNIT_TYPES else f"{escaped}.service"


def _about_instances(units: Sequence[str]) -> str:
    """systemd gives the instances of each template a slice of their own."""
    templates = {re.sub(r"@.*(\.\w+)$", r"@\1", unit) if "@" in unit else None for unit in units}
    if len(templates) == 1:
        return ""
    names = " and ".join(sorted(filter(None, templates)))
    return (
        f"Instances of {names} sit in a slice of their own, where their weights do not count "
        "against the other units. So first add Slice=system.slice with `systemctl edit`, and "
        "restart them. "
    )


def _snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
    units = list(map(_unit_name, settings))
    lines = [
        f"systemctl set-property {shlex.quote(unit)} CPUWeight={weight}"
        for unit, weight in zip(units, settings.values(), strict=True)
    ]
    return Snippet(
        _about_instances(units)
        + "Set each unit's CPUWeight, or write the same number to its cgroup's cpu.weight:",
        "\n".join(lines),
        f"This holds when the groups are siblings, they compete for {phrases.cores(policy)}, and "
        f"{phrases.inside_groups(policy)}. set-property outlives a reboot; add --runtime to try "
        "the weights only until then.",
    )


CGROUP = Knob(
    name="cgroup",
    policies=("gps-ps", "gps"),
    default=100,
    legal=range(1, _MOST + 1),
    ladders=(Ladder.whole(_MOST),),
    weight_of=float,
    settings_of=_cpu_weights,
    title="CPUWeight",
    snippet=_snippet,
)
