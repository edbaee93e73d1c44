"""A cgroup's cpu.weight, which systemd calls CPUWeight."""

import re
import shlex
from collections.abc import Mapping

from ...models import Policy
from ...models.support.arrays import Integers
from . import phrases
from .knob import Knob, Snippet
from .ladder import Ladder

_MOST = 10_000


def _cpu_weights(rungs: Integers) -> list[int]:
    """Scaled up towards the default of 100, so that other siblings do not starve the groups."""
    scale = next(each for each in (100, 10, 1) if each * (rungs.max() + 1) <= _MOST)
    return [scale * int(rung + 1) for rung in rungs]


def _unit_name(name: str) -> str:
    """Bytes that systemd does not allow in a name are written as systemd-escape writes them."""
    escaped = re.sub(
        r"^[-.]|[^A-Za-z0-9:_.-]",
        lambda match: "".join(f"\\x{byte:02x}" for byte in match[0].encode(errors="replace")),
        name,
    )
    return escaped if name.endswith((".service", ".slice", ".scope")) else f"{escaped}.service"


def _snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
    lines = [
        f"systemctl set-property {shlex.quote(_unit_name(name))} CPUWeight={weight}"
        for name, weight in settings.items()
    ]
    return Snippet(
        "Set each unit's CPUWeight, or write the same number to its cgroup's cpu.weight:",
        "\n".join(lines),
        f"This holds when the groups are siblings, they compete for {phrases.cores(policy)}, and "
        f"{phrases.inside_groups(policy)}.",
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
