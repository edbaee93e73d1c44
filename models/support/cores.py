"""How many cores this process may really use."""

import math
import os
from contextlib import suppress

_CGROUPS = "/sys/fs/cgroup"


def usable_cores() -> int:
    """The cores that it is allowed on, or fewer if its container has a CPU limit."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(allowed or 1, _limit() or allowed or 1), 1)


def _limit() -> int | None:
    """Linux gives a quota and its period in one file under cgroup v2, and in two under v1."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no such file, or a quota of "max"
            quota, period = map(int, " ".join(map(_read, names)).split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return None


def _read(name: str) -> str:
    with open(os.path.join(_CGROUPS, name), encoding="ascii") as file:
        return file.read()
