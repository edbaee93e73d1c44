"""The points of a sweep, and the work at each."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...models import InputError
from ..files.document import MAX_DEPTH, changes_in
from ..files.loader import Source
from ..files.schema import KeyedError

MAX_POINTS = 100_000

_SWEPT = ("policy", "servers", "speed", "max_ratio", "objective", "margin", "knob", "classes")


@dataclass(frozen=True, eq=False)
class Grid:
    """Everything that a worker needs. The last axis changes fastest."""

    source: Source
    axes: Mapping[tuple[str, ...], list[Any]]
    options: Mapping[str, Any]

    @classmethod
    def of(cls, source: Source, options: Mapping[str, Any]) -> Self:
        document = source.document
        try:
            axes = dict(
                changes_in(document.content.get("sweep", {}), source.names, _SWEPT, MAX_DEPTH)
            )
        except KeyedError as error:
            raise document.error(["sweep", error.key], str(error)) from None
        if not axes:
            raise InputError(
                f"{document.where}there is nothing to sweep. Add a table [sweep], with a line "
                "such as speed = [1, 1.25]."
            )
        grid, where = cls(source, axes, options), f"{document.where}[sweep]: "
        for keys, values in axes.items():
            if not isinstance(values, list) or not values:
                raise InputError(f"{where}give {'.'.join(keys)} a list of values, such as [1, 2].")
        if len(grid) > MAX_POINTS:
            raise InputError(
                f"{where}there are {len(grid):,} points, and the limit is {MAX_POINTS:,}. "
                "Use fewer values."
            )
        for keys, values in axes.items():
            _require_one_valid(source, keys, values, where)
        return grid

    def __len__(self) -> int:
        return min(math.prod(map(len, self.axes.values())), 10**18)

    def changes(self, index: int) -> dict[tuple[str, ...], Any]:
        places = np.unravel_index(index, [len(each) for each in self.axes.values()])
        return {keys: self.axes[keys][at] for keys, at in zip(self.axes, places, strict=True)}

    def fingerprint(self) -> str:
        """Of all that decides the results: not comments, spacing, or where the files are."""
        content = {key: each for key, each in self.source.document.content.items() if key != "logs"}
        order = [list(self.source.names), list(self.axes)]
        text = json.dumps([content, order, self.options], sort_keys=True, default=str)
        digest = hashlib.sha256(text.encode())
        for trace in (each.trace for each in self.source.logs.values()):
            for array in (trace.arrivals, trace.classes, trace.sizes):
                digest.update(array.data)
            if trace.hosts is not None:
                digest.update(trace.hosts.data)
        return digest.hexdigest()

    def solve(self, index: int) -> dict[str, Any]:
        """A record's `status`, `reason` and `result`. A failure is a record too."""
        import scipy.linalg  # noqa: F401  (only a library that is loaded can be held to one thread)
        from threadpoolctl import threadpool_limits

        try:
            study = self.source.study(self.source.document.changed(self.changes(index), ""))
            # Threads would change the rounding, and compete with the other workers.
            with threadpool_limits(1):
                result = study.tune(**self.options, workers=1).to_dict()
        except InputError as error:
            return failure(str(error))
        except MemoryError:
            raise  # the machine's fault and not the point's, so it is not stored
        except Exception as error:
            return failure(f"Unexpected {error!r}.")
        return {"status": result["status"], "reason": "", "result": result}


def failure(reason: str) -> dict[str, Any]:
    return {"status": "failed", "reason": reason, "result": None}


def _require_one_valid(
    source: Source, keys: tuple[str, ...], values: list[Any], where: str
) -> None:
    """A bad value fails its own points; a key that no value suits is a mistake in the study."""
    errors = []
    for value in values:
        try:
            source.document.changed({keys: value}, where).table()
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]
