"""The fewest threads on which some layout is found that meets the SLAs."""

import math
from collections.abc import Sequence

from ....models.policies.policy import MAX_SERVERS
from ...problem.layouts import Layout
from .explore import explore
from .judge import Grade, Judge, Question, Score
from .moves import with_threads_moved
from .plainest import simplified
from .stages import best_by_pool_count

_QUICK = 20  # replays, to adapt the layouts that are known to another number of threads
_LEAST_THOROUGH, _FOR_PLAINNESS = 100, 30
_PATIENCE = 60
_IDLE = 0.3  # the load under which more threads that gain nothing will never do


class _Attempts:
    """Each number of threads is first tried quickly, from the layouts that did best elsewhere."""

    def __init__(self, question: Question, hints: Sequence[Layout], aim: float) -> None:
        self._question, self._aim = question, aim
        self._hints = {len(each.pools): each for each in hints}
        self._judges: dict[int, Judge] = {}
        self.scores: dict[int, Score] = {}

    def quickly(self, threads: int) -> Layout | None:
        """A layout that is enough, if one is found."""
        hints = [each.on(threads) for each in self._hints.values() if len(each.pools) <= threads]
        judge = self._judge(threads)
        starts = [near for hint in reversed(hints) for near in _nearby(judge, hint)]
        best = explore(judge, starts, _QUICK)
        return self._noted(judge, [best] if best else [])

    def thoroughly(self, threads: int, replays: float) -> Layout | None:
        """The same, by a search from the beginning."""
        judge = self._judge(threads)
        return self._noted(judge, best_by_pool_count(judge, replays, self._hints.values()))

    def plainly(self, layout: Layout) -> Layout:
        """A layout that is enough, with what it can do without taken out."""
        judge = self._judge(layout.threads)
        return simplified(judge, layout, judge.is_enough, _FOR_PLAINNESS)

    def _judge(self, threads: int) -> Judge:
        if threads not in self._judges:
            question = self._question.on(threads)
            self._judges[threads] = Judge(question, self._aim, 0, _PATIENCE, is_wary=True)
        return self._judges[threads]

    def _noted(self, judge: Judge, found: list[Layout]) -> Layout | None:
        self.scores[judge.threads] = min(map(judge.score, found), default=Score(Grade.OVERLOADS, 0))
        if not (found and judge.is_enough(best := found[-1])):
            return None
        self._hints[len(best.pools)] = best
        return best


def _nearby(judge: Judge, layout: Layout) -> list[Layout]:
    """The layout, unless its pools do not divide into processes; then those beside it that do."""
    if judge.space.tidy(layout):
        return [layout]
    return list(with_threads_moved(layout, range(len(layout.pools)), 5))


def least_threads(
    question: Question, hints: Sequence[Layout], aim: float, is_met: bool, replays: float
) -> Layout | None:
    """The layout with the fewest; `None` if none was found. This takes about so many `replays`.

    The last of the `hints` is the answer on today's threads, and `is_met` says if it is enough.
    """
    attempts, limit = _Attempts(question, hints, aim), question.meter.replays + replays
    today = hints[-1].threads
    best = hints[-1] if is_met else _first_enough(question, attempts, today)
    while best:
        counts = range(1 if is_met else today + 1, best.threads)
        untried = fewer = [each for each in counts if question.space.processes_for(each)]
        while untried:
            middle = len(untried) // 2
            found = attempts.quickly(untried[middle])
            best, untried = (found, untried[:middle]) if found else (best, untried[middle + 1 :])
        fewer = [each for each in fewer if each < best.threads]
        if not fewer or (left := limit - question.meter.replays) < _LEAST_THOROUGH:
            break
        if not (found := attempts.thoroughly(fewer[-1], 0.8 * left)):
            break
        best = found
    return attempts.plainly(best) if best and best.threads != today else best


def _first_enough(question: Question, attempts: _Attempts, today: int) -> Layout | None:
    busy = question.real.busy_servers
    threads, growth = max(today, math.floor(busy)), 1.25
    while threads < MAX_SERVERS:
        before, threads = threads, min(math.ceil(threads * growth), MAX_SERVERS)
        while not question.space.processes_for(threads) and threads < MAX_SERVERS:
            threads += 1
        if found := attempts.quickly(threads):
            return found
        old, new = attempts.scores.get(before), attempts.scores[threads]
        is_stuck = old and new[:2] >= (old.grade, 0.99 * old.level)
        if is_stuck and growth == 2 and busy < _IDLE * threads:
            break
        growth = min(growth + 0.25, 2)
    return None
