"""Points on this machine's cores. Each function yields (index, record) as points finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, cast

from ...models import InputError
from .grid import Grid

Finished = Generator[tuple[int, dict[str, Any]], None, None]


def in_processes(grid: Grid, indices: Sequence[int], workers: int) -> Finished:
    """A pool from the standard library would outlive a killed parent, and cannot stop mid-task."""
    if min(workers, len(indices)) <= 1:
        yield from ((index, grid.solve(index)) for index in indices)
        return
    context, waiting = multiprocessing.get_context("spawn"), iter(indices)
    pipes = [context.Pipe() for _ in range(min(workers, len(indices)))]
    processes = [context.Process(target=_serve, args=(theirs,), daemon=True) for _, theirs in pipes]
    try:
        _start(processes)
        for ours, theirs in pipes:
            theirs.close()
            ours.send((grid, next(waiting)))
        busy = [ours for ours, _ in pipes]
        while busy:
            for pipe in cast(list[Connection], wait(busy)):
                finished = pipe.recv()
                if (index := next(waiting, None)) is None:
                    busy.remove(pipe)
                else:
                    pipe.send(index)
                yield finished
    except (EOFError, ConnectionError):
        raise InputError(
            "A worker process ended early, perhaps for lack of memory. What is finished is stored; "
            "run the same command with fewer --workers. In a script, start the sweep under "
            'if __name__ == "__main__".'
        ) from None
    finally:
        for process in filter(lambda each: each.pid, processes):
            process.kill()
            process.join()


def _start(processes: Sequence[Any]) -> None:
    """Children inherit an ignored Ctrl-C, so only the parent answers it, even while they load."""
    previous = None
    with suppress(ValueError):  # not the main thread
        previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for process in processes:
            process.start()
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)


def _serve(pipe: Connection) -> None:
    def end_with_parent() -> None:
        cast(Any, multiprocessing.parent_process()).join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError, MemoryError):
        grid, index = pipe.recv()
        while True:
            pipe.send((index, grid.solve(index)))
            index = pipe.recv()
