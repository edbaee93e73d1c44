"""Run the points of a sweep that are not stored yet."""

import json
import logging
import os
from contextlib import ExitStack, closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...models import InputError, Simulation, get_model
from ...models.support.cores import usable_cores
from ...optimize.search.methods.protocol import checked_search
from ..files.source import StudySource
from ..text import write_whole
from . import cluster, store
from .grid import WORKERS_DIED, Grid
from .table import csv_text
from .workers import in_processes

log = logging.getLogger("queuetune.sweep")


def run_sweep(
    source: StudySource,
    out: str | os.PathLike[str],
    *,
    model: str = "auto",
    search: str = "auto",
    jobs: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> store.Sweep:
    """Store each point in the folder `out` as it finishes, then write ``results.csv`` there.

    `workers` are processes, by default one for each core; or `scheduler` is the address of a Dask
    cluster. Neither changes a result: every point uses the same `seed`.
    """
    Simulation(jobs, seed, workers)  # checks them
    if not isinstance(model, str) or not isinstance(checked_search(search), str):
        raise InputError("A sweep stores its model and search, so give them by name.")
    if model != "auto":
        get_model(model)
    options = {"model": model, "search": search, "jobs": jobs, "seed": seed}
    grid, folder = Grid.of(source, options), Path(out)
    axes, release = [".".join(keys) for keys in grid.axes], version("queuetune")
    with ExitStack() as stack:
        client = stack.enter_context(closing(cluster.connect(scheduler))) if scheduler else None
        store.claim(folder, axes, len(grid), grid.fingerprints(), options)
        points = store.load_sweep(folder).points
        stored = {point.index for point in points if point.reason != WORKERS_DIED}
        missing = [index for index in range(len(grid)) if index not in stored]
        if client:
            finished = cluster.on_cluster(grid, missing, client)
        else:
            finished = in_processes(grid, missing, workers or usable_cores())
        log.info(f"Sweeping: {len(stored):,} of {len(grid):,} points", extra={"at_once": True})
        for count, (index, record) in enumerate(
            stack.enter_context(closing(finished)), len(stored) + 1
        ):
            values = dict(zip(axes, _strict(grid.changes(index).values()), strict=True))
            point = store.Point(index, values, **record, seed=seed, version=release)
            store.write_point(folder, point)
            log.info(f"Sweeping: {count:,} of {len(grid):,} points")
    sweep = store.load_sweep(folder)
    write_whole(folder / store.TABLE, csv_text(sweep))
    return replace(sweep, reused=len(stored), warnings=_warnings(sweep))


def _strict(values: Any) -> list[Any]:
    """TOML has dates and infinities, which strict JSON lacks."""
    return json.loads(json.dumps(list(values), default=str), parse_constant=str)


def _warnings(sweep: store.Sweep) -> tuple[str, ...]:
    warned = sum(bool(point.result and point.result["warnings"]) for point in sweep.points)
    note = f"{warned:,} of the points have warnings; see that column of {store.TABLE}."
    return (note, *sweep.warnings) if warned else sweep.warnings
