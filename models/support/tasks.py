"""Run independent pieces of one answer side by side. Kernels release Python's lock."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

Result = TypeVar("Result")

_thread = threading.local()


class Tasks:
    """A context with so many `workers`. With one, a task runs when its result is first asked for.

    Leaving it, as after an error or Ctrl-C, ends each task at its next `stop_if_cancelled`.
    """

    def __init__(self, workers: int) -> None:
        self._cancelled, self._lock = threading.Event(), threading.Lock()
        self._queued: dict[Future[Any], Callable[[], Any]] = {}
        self._pool = None
        if workers > 1:  # the caller's thread is one of them
            self._pool = ThreadPoolExecutor(workers - 1, initializer=self._adopt_thread)

    def _adopt_thread(self) -> None:
        _thread.cancelled = self._cancelled

    def start(self, work: Callable[[], Result], is_long: bool = False) -> Callable[[], Result]:
        """Returns a function that gives the result. A task that `is_long` goes before the rest."""
        future: Future[Result] = Future()
        with self._lock:
            own = {future: work}
            self._queued = own | self._queued if is_long else self._queued | own
        if self._pool:
            self._pool.submit(self._run_one)

        def result() -> Result:
            # Rather than wait idle, take on the tasks that no thread has begun.
            while not future.done() and self._run_one(future):
                pass
            return future.result()

        return result

    def _run_one(self, preferred: Future[Any] | None = None) -> bool:
        """False if no task is queued."""
        with self._lock:
            if not self._queued:
                return False
            future = preferred if preferred in self._queued else next(iter(self._queued))
            work = self._queued.pop(future)
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return True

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
