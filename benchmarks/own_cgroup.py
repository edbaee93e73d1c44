"""One new cgroup under the cpu controller (v1 or v2), which is removed again with all inside it."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

PERIOD_MICROSECONDS = 100_000


class UnavailableError(Exception):
    """Why this process may not make a cgroup."""


class Cgroup:
    """A cgroup that this process made."""

    def __init__(self, path: Path, is_v2: bool) -> None:
        path.mkdir()
        self.path, self.is_v2, self.children = path, is_v2, []

    def child(self, weight: int, cpu_limit: float | None = None) -> "Cgroup":
        """A new cgroup inside, with a cpu.weight from 1 to 10,000 and a limit in cores."""
        if self.is_v2:
            (self.path / "cgroup.subtree_control").write_text("+cpu")
        made = Cgroup(self.path / str(len(self.children)), self.is_v2)
        self.children.append(made)
        shares = round(weight * 1024 / 100)
        files = {"cpu.weight": weight} if self.is_v2 else {"cpu.shares": shares}
        if cpu_limit:
            quota = round(cpu_limit * PERIOD_MICROSECONDS)
            if self.is_v2:
                files["cpu.max"] = f"{quota} {PERIOD_MICROSECONDS}"
            else:
                files |= {"cpu.cfs_period_us": PERIOD_MICROSECONDS, "cpu.cfs_quota_us": quota}
        for name, value in files.items():
            (made.path / name).write_text(str(value))
        return made

    def enter(self) -> None:
        """Move the calling process here."""
        (self.path / "cgroup.procs").write_text(str(os.getpid()))

    def remove(self) -> None:
        for child in self.children:
            child.remove()
        self.path.rmdir()


def _parent() -> tuple[Path, bool]:
    """Where the new cgroup goes, and whether that is v2."""
    own = dict(
        line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines()
    )
    for line in Path("/proc/self/mounts").read_text().splitlines():
        _, mount, kind, options, *_ = line.split()
        if kind == "cgroup" and "cpu" in options.split(","):
            inside = next(path for names, path in own.items() if "cpu" in names.split(","))
            return Path(mount + inside), False
        # Under v2 a cgroup that holds processes can have no weighted children, but the top can.
        enabled = Path(mount, "cgroup.subtree_control")
        if kind == "cgroup2" and "cpu" in enabled.read_text().split():
            return Path(mount), True
    raise UnavailableError("no cgroup hierarchy here has the cpu controller enabled")


@contextlib.contextmanager
def new_cgroup() -> Iterator[Cgroup]:
    """Its processes must have ended before the block does. Raises `UnavailableError`."""
    try:
        parent, is_v2 = _parent()
        made = Cgroup(parent / f"queuetune-benchmark-{os.getpid()}", is_v2)
    except OSError as error:
        raise UnavailableError(f"{error.filename}: {error.strerror}") from None
    try:
        yield made
    finally:
        made.remove()
