"""The points of a sweep, and the work at each."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...models import InputError, Quantity, register_quantity
from ...models.evaluation.measures import QUANTITIES, RESPONSE, WAIT
from ...models.workloads.trace import record_of
from ...optimize.knobs import KNOBS, Knob, register_knob
from ...optimize.knobs.registry import BUILT_IN
from ..files.document import MAX_DEPTH, Changes
from ..files.schema import SWEPT
from ..files.source import StudySource

MAX_POINTS = 100_000
WORKERS_DIED = "Each worker that took this point died."
"""The reason of a point that may be sound, and so is tried again when the sweep is resumed."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Everything that a worker needs. The last axis changes fastest.

    `knobs` and `quantities` are those that the user registered, which a worker would not know.
    """

    source: StudySource
    axes: Mapping[tuple[str, ...], list[Any]]
    options: Mapping[str, Any]
    knobs: Sequence[Knob] = ()
    quantities: Sequence[Quantity] = ()

    @classmethod
    def of(cls, source: StudySource, options: Mapping[str, Any]) -> Self:
        document, table = source.document, source.document.content.get("sweep", {})
        with document.blaming("sweep"):
            axes = document.changes_in(table, source.names, SWEPT, MAX_DEPTH)
        if not axes:
            raise InputError(
                f"{document.where}there is nothing to sweep. Add a table [sweep], with a line "
                "such as speed = [1, 1.25]."
            )
        grid, where = cls(source, axes, options), f"{document.where}[sweep]: "
        for keys, values in axes.items():
            if not isinstance(values, list) or not values:
                raise InputError(f"{where}give {'.'.join(keys)} a list of values, such as [1, 2].")
            if any(keys[: len(each)] == each[: len(keys)] for each in source.what_ifs):
                raise InputError(
                    f"{where}the sweep varies {'.'.join(keys)}, so it cannot also be set to one "
                    "value. Drop that change, or take the key out of [sweep]."
                )
        if len(grid) > MAX_POINTS:
            raise InputError(
                f"{where}there are {len(grid):,} points, and the limit is {MAX_POINTS:,}. "
                "Use fewer values."
            )
        for keys, values in axes.items():
            _require_one_valid(source, keys, values, where)
        knobs = [each for each in KNOBS.values() if each not in BUILT_IN]
        quantities = [each for each in QUANTITIES.values() if each not in (RESPONSE, WAIT)]
        return replace(grid, knobs=knobs, quantities=quantities)

    def __len__(self) -> int:
        return min(math.prod(map(len, self.axes.values())), 10**18)

    def changes(self, index: int) -> Changes:
        places = np.unravel_index(index, [len(each) for each in self.axes.values()])
        return {keys: self.axes[keys][at] for keys, at in zip(self.axes, places, strict=True)}

    def fingerprints(self) -> tuple[str, str]:
        """Of all that decides the results: not comments, spacing, or where the files are.

        The second is what version 0.1 stored, whose verdicts rested on less of a log.
        """
        content = {key: each for key, each in self.source.document.content.items() if key != "logs"}
        order = [list(self.source.names), list(self.axes)]
        text = json.dumps([content, order, self.options], sort_keys=True, default=str)
        digest = hashlib.sha256(text.encode())
        for trace in self.source.traces:
            for array in (trace.arrivals, trace.classes, trace.sizes, trace.hosts):
                digest.update(b"" if array is None else array.data)
        earlier = digest.hexdigest()
        for record in map(record_of, self.source.traces):  # lost jobs, and the logged latencies
            for name, times in sorted(record.lost.items()):
                digest.update(name.encode(errors="replace") + times.tobytes())
            if record.run and record.run.responses is not None:
                digest.update(np.ascontiguousarray(record.run.responses).data)
        return digest.hexdigest(), earlier

    def solve(self, index: int) -> dict[str, Any]:
        """A record's `status`, `reason` and `result`. A failure is a record too."""
        import scipy.linalg  # noqa: F401  (only a library that is loaded can be held to one thread)
        from threadpoolctl import threadpool_limits

        try:
            for knob in self.knobs:
                register_knob(knob)
            for quantity in self.quantities:
                register_quantity(quantity)
            # Threads would change the rounding, and compete with the other workers.
            with threadpool_limits(1):
                study = self.source.study(self.source.document.changed(self.changes(index), ""))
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
    source: StudySource, keys: tuple[str, ...], values: list[Any], where: str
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
