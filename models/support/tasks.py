"""Run independent pieces of one answer side by side. Kernels release Python's lock."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import cache
from typing import Self, TypeVar

Result = TypeVar("Result")

_thread = threading.local()


class Tasks:
    """A context with so many `workers`. With one, a task runs when its result is first asked for.

    Leaving it, as after an error or Ctrl-C, ends each task at its next `stop_if_cancelled`.
    """

    def __init__(self, workers: int) -> None:
        self._cancelled = threading.Event()
        self._pool, self._queued = None, []
        if workers > 1:  # the caller's thread is one of them
            self._pool = ThreadPoolExecutor(workers - 1, initializer=self._adopt_thread)

    def _adopt_thread(self) -> None:
        _thread.cancelled = self._cancelled

    def start(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Returns a function that gives the result, for the caller's thread alone."""
        once = cache(work)
        if self._pool is None:
            return once
        future = self._pool.submit(once)
        self._queued.append((future, once))

        def result() -> Result:
            # Rather than wait idle, take on the tasks that no thread has begun.
            while not (future.cancel() or future.done()) and self._queued:
                other, other_work = self._queued.pop(0)
                if other.cancel():
                    other_work()
            return once() if future.cancelled() else future.result()

        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled.set()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def stop_if_cancelled() -> None:
    """For a long task to call between its steps."""
    if (cancelled := getattr(_thread, "cancelled", None)) and cancelled.is_set():
        raise CancelledError
