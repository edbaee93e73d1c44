"""Points on a Dask cluster. The study and its logs travel with the tasks."""

import pickle
import warnings
from collections.abc import Sequence
from concurrent.futures import CancelledError
from importlib.metadata import version
from typing import Any

from ...models import InputError
from .grid import WORKERS_DIED, Grid, failure
from .workers import Finished

_SECONDS_TO_CONNECT = 5
_SECONDS_FOR_A_WORKER = 15


def connect(address: str) -> Any:
    """A client whose workers all have this version of queuetune."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install queuetune with its extra: pip install ".[cluster]".'
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    try:
        _require_workers(client, address)
    except BaseException:
        client.close()
        raise
    return client


def _require_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except TimeoutError:
        raise InputError(
            f"The scheduler has no workers. Start some with `dask worker {address}`."
        ) from None
    ours = version("queuetune")
    for worker, theirs in client.run(version, "queuetune", on_error="return").items():
        if theirs != ours:
            has = theirs if isinstance(theirs, str) else "none"
            raise InputError(
                f"Worker {worker} needs queuetune {ours}, and has {has}. Install it there."
            )


def on_cluster(grid: Grid, indices: Sequence[int], client: Any) -> Finished:
    from distributed import KilledWorker, as_completed

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As a task, and not scattered data, the scheduler can send it again if a worker is lost.
        shared = client.submit(pickle.loads, pickle.dumps(grid), pure=False)
    futures = client.map(_solve, indices, grid=shared, pure=False)
    index_of = {future.key: index for future, index in zip(futures, indices, strict=True)}
    suspects = []
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield index_of[future.key], future.result()
            except KilledWorker:
                suspects.append(index_of[future.key])
        # Dask blames every task that a dying worker held, so each of those gets a try by itself.
        for index in sorted(suspects):
            try:
                yield index, client.submit(_solve, index, grid=shared, pure=False).result()
            except KilledWorker:
                yield index, failure(WORKERS_DIED)
    except (CancelledError, OSError):
        raise InputError(
            "The connection to the cluster was lost. What is finished is stored; run the same "
            "command to go on."
        ) from None


def _solve(index: int, grid: Grid) -> dict[str, Any]:
    return grid.solve(index)
