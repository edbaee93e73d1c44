"""Docker's --cpu-shares, which the runtime converts to a cgroup's cpu.weight in one of two ways."""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping

from ...models import Policy
from ...models.support.arrays import Integers
from ...models.support.text import printable
from . import phrases
from .cgroup import CGROUP
from .knob import Knob, SharedCpus, Snippet

_SHARES = range(2, 262_145)
_CONTAINER_NAME = re.compile(r"/?[A-Za-z0-9][A-Za-z0-9_.-]*")


def _newer_cpu_weight(shares: int) -> int:
    bits = math.log2(shares)
    # Rounding first keeps the three exact points, 2, 1024 and 262144, from being carried up.
    return math.ceil(round(10 ** ((bits * bits + 125 * bits) / 612 - 7 / 34), 9))


def older_cpu_weight(shares: int) -> int:
    """The linear conversion."""
    return 1 + (shares - 2) * 9999 // 262_142


def _shares_for(cpu_weight: int, convert: Callable[[int], float]) -> int:
    """The roundest --cpu-shares that `convert` turns into `cpu_weight`."""
    first, after = (
        bisect_left(_SHARES, each, key=convert) for each in (cpu_weight, cpu_weight + 1)
    )
    options = _SHARES[first : max(after, first + 1)]
    return min(options, key=lambda shares: [shares % each > 0 for each in (1024, 100, 10)])


def _about_names(names: Iterable[str]) -> str:
    """A warning to go first, if Docker allows no container of some class's name."""
    for name in names:
        if not _CONTAINER_NAME.fullmatch(name):
            return f"No container can be named '{printable(name)}', so put in the real names. "
    return ""


def _docker(name: str, convert: Callable[[int], float], runtimes: str, other: str) -> Knob:
    # A container with no shares is not converted: it keeps the weight of any new cgroup.
    unset = _shares_for(CGROUP.default, convert)

    def settings_of(rungs: Integers) -> list[int]:
        return [_shares_for(weight, convert) for weight in CGROUP.settings_of(rungs)]

    def line(container: str, shares: int) -> str:
        end_of_flags = "-- " if container.startswith("-") else ""
        return (
            f"docker update --cpu-shares {shares} {end_of_flags}{phrases.shell_word(container)}"
            f"  # cpu.weight {convert(shares):.0f}"
        )

    def snippet(settings: Mapping[str, int], policy: Policy) -> Snippet:
        return Snippet(
            _about_names(settings) + "Set each container's CPU shares:",
            "\n".join(line(*each) for each in settings.items()),
            "This holds when the containers are siblings on cgroup v2 (they have the same parent "
            f"cgroup), they compete for {phrases.cores(policy)}, and "
            f"{phrases.inside_groups(policy)}. Shares are converted to cpu.weight by the rule in "
            f"use {runtimes} runc 1.3.2 and crun 1.23: if /sys/fs/cgroup/cpu.weight in a "
            f'container differs from the number above, use knob = "{other}". A container with no '
            f"shares has cpu.weight {CGROUP.default}, as if it had {unset}. A container that is "
            "made anew loses them, so also put them in its `docker run`, or in Compose as "
            "cpu_shares." + phrases.kept_limits(policy),
        )

    return Knob(
        name=name,
        policies=CGROUP.policies,
        default=unset,
        legal=_SHARES,
        ladders=CGROUP.ladders,
        weight_of=convert,
        settings_of=settings_of,
        title="cpu-shares",
        snippet=snippet,
        cpus=SharedCpus(has_limits=True),
        warnings=phrases.weights_are_not_settings,
        suggested=convert is _newer_cpu_weight,
    )


DOCKER = _docker("docker", _newer_cpu_weight, "from", other="docker-older")
OLDER_DOCKER = _docker("docker-older", older_cpu_weight, "before", other="docker")
