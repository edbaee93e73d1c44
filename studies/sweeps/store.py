"""A sweep's folder: `sweep.json`, and one file in `points/` for each finished point.

Every file is written whole or not at all. A record that is damaged all the same fails its checksum,
and counts as not finished.
"""

import json
import os
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...models import InputError
from ...models.evaluation.latencies import SCHEMA
from ...models.support.frozen import Frozen, thawed
from ...models.support.shown import Shown
from ..text import write_whole

FORMAT = 1
TABLE = "results.csv"
MANIFEST = "sweep.json"


@dataclass(frozen=True)
class Point(Frozen):
    """`status` is that of `tune`, with its JSON as `result`; or "failed", with the `reason`."""

    index: int
    values: Mapping[str, Any]
    status: str
    reason: str
    result: dict[str, Any] | None
    seed: int
    version: str


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Shown):
    """The answers of `tune` over a grid of studies, as `Study.sweep` stores them.

    `to_frame()` has a row for each point, like the folder's CSV file. `plot()` draws the worst
    ratio of latency to target along the longest axis.

    Attributes
    ----------
    folder
        Where the points are stored.
    axes
        The keys of the study that vary.
    total
        How many points the grid has.
    points
        The finished ones, in order. Each has the `values` of the axes, a `status`, and the JSON of
        `tune` as its `result`.
    reused
        How many of them an earlier run had finished.
    warnings
        Reasons to doubt the answers, as sentences.

    Examples
    --------
    >>> from queuetune.studies import load_study, load_sweep
    >>> _ = load_study("examples/cost.toml").sweep("results", workers=1)
    >>> sweep = load_sweep("results")
    >>> len(sweep.to_frame()) == sweep.total
    True
    """

    folder: Path
    axes: tuple[str, ...]
    total: int
    points: tuple[Point, ...]
    reused: int = 0
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `queuetune sweep --json` prints.

        Returns
        -------
        dict
            Ready for `json.dumps`. Times are in seconds, and a figure that has no bound is `None`.
        """
        return {
            "schema": SCHEMA,
            "axes": list(self.axes),
            "total": self.total,
            "points": [thawed(vars(point)) for point in self.points],
            "warnings": list(self.warnings),
        }

    def _headline(self) -> dict[str, Any]:
        statuses = Counter(point.status for point in self.points)
        return {"axes": self.axes, "total": self.total, "finished": statuses}


def load_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """Read what a sweep has stored, whether it has finished or not.

    Parameters
    ----------
    folder : str or path
        The folder that was given to `Study.sweep`, or as `--out`.

    Returns
    -------
    Sweep
        With the points that are finished.

    Examples
    --------
    >>> from queuetune.studies import load_study, load_sweep
    >>> _ = load_study("examples/cost.toml").sweep("results", workers=1)
    >>> load_sweep("results").points[0].status
    'met'
    """
    folder = Path(folder)
    manifest = _manifest(folder)
    points = tuple(filter(None, (_read_point(folder, index) for index in range(manifest["total"]))))
    grid = (tuple(manifest["axes"]), manifest["total"])
    return Sweep(folder, *grid, points, len(points), _from_other_versions(points))


def _from_other_versions(points: Sequence[Point]) -> tuple[str, ...]:
    release = version("queuetune")
    if not (others := [each.version for each in points if each.version != release]):
        return ()
    return (
        f"{len(others):,} of the {len(points):,} points were stored by queuetune "
        f"{' and '.join(sorted(set(others)))}, and this is version {release}. Their verdicts may "
        "have been corrected since. To work them out again, sweep into a new folder with --out.",
    )


def claim(
    folder: Path,
    axes: list[str],
    total: int,
    fingerprints: Sequence[str],
    options: Mapping[str, Any],
) -> None:
    """Make the folder this sweep's own, or refuse it. A new one gets the first fingerprint."""
    if (folder / MANIFEST).exists():
        stored = _manifest(folder)
        if stored["fingerprint"] not in fingerprints:
            flags = [
                f"--{key} {stored['options'].get(key)}"
                for key in options
                if stored["options"].get(key) != options[key]
            ]
            cause = (
                f"a sweep made with {', '.join(flags)}".replace(" None", " unset")
                if flags
                else "a different study"
            )
            if not flags and stored.get("version") != version("queuetune"):
                cause += f", or of logs that version {stored.get('version')} read in another way"
            raise InputError(
                f"{folder} holds the results of {cause}. Name another folder with --out."
            )
    elif (folder / TABLE).exists() or (folder / "points").exists():
        raise InputError(
            f"{folder} holds results that are not this sweep's. Name another folder with --out."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / MANIFEST).exists():
            about = {
                "axes": axes,
                "total": total,
                "fingerprint": fingerprints[0],
                "options": options,
            }
            manifest = {"format": FORMAT, "version": version("queuetune"), **about}
            write_whole(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        (folder / "points").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be used ({error.strerror}). Name a folder that can be written."
        ) from None


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{folder} is in format {manifest['format']}, from a newer queuetune. Upgrade it."
            )
        kinds = {"axes": list, "total": int, "fingerprint": str, "options": dict}
        if all(isinstance(manifest[key], kind) for key, kind in kinds.items()):
            return manifest
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{folder / MANIFEST} is missing or damaged. Name the folder of a sweep, or a new one."
    )


def _path(folder: Path, index: int) -> Path:
    return folder / "points" / f"{index:06}.json"


def _checksum(point: object) -> int:
    return zlib.crc32(json.dumps(point).encode())


def write_point(folder: Path, point: Point) -> None:
    fields = asdict(point)
    record = {"format": FORMAT, "checksum": _checksum(fields), "point": fields}
    write_whole(_path(folder, point.index), json.dumps(record, allow_nan=False) + "\n")


def _read_point(folder: Path, index: int) -> Point | None:
    try:
        record = json.loads(_path(folder, index).read_bytes())
        whole = record["checksum"] == _checksum(record["point"])
        return Point(**record["point"]) if whole and record["point"]["index"] == index else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
