"""Divide another number of threads into pools."""

from collections.abc import Sequence

from ....problem.layouts import Layout
from ....problem.score import Grade
from ....problem.spaces import Configuration
from ...capacity import HOPELESS
from ...servers import Sizer
from .explore import explore
from .judge import Judge, Question
from .moves import with_threads_moved
from .plainest import simplified
from .stages import best_by_pool_count

_QUICK = 15  # replays, to adapt the layouts that are known to another number of threads
_WITHIN_REACH = 1.25  # the worst ratio from which that can succeed
_LEAST_THOROUGH, _FOR_PLAINNESS = 60, 12
_PATIENCE = 40


class LayoutSizer(Sizer):
    """Each number of threads is first tried quickly, from the layouts that did best elsewhere.

    The last of the `hints` is the answer on today's threads. It takes about so many `replays`.
    """

    def __init__(
        self, question: Question, hints: Sequence[Layout], aim: float, replays: float
    ) -> None:
        self.request, self.servers = question.real, hints[-1].threads
        self._question, self._aim, self._limit = question, aim, question.meter.replays + replays
        self._hints = {len(each.pools): each for each in hints}
        self._judges: dict[int, Judge] = {}
        self._found = {self.servers: hints[-1]}

    def allows(self, servers: int) -> object:
        return self._question.space.processes_for(servers)

    def ratio_on(self, servers: int) -> float:
        judge = self._judge(servers)
        if servers == self.servers:
            return judge.checked(self._found[servers]).worst
        hints = [each.on(servers) for each in self._hints.values() if len(each.pools) <= servers]
        starts = [near for hint in reversed(hints) for near in _nearby(judge, hint)]
        ratios = (judge.score(each).worst for each in filter(None, map(judge.space.tidy, starts)))
        has_hope = min(ratios, default=HOPELESS) < _WITHIN_REACH
        return self._noted(judge, explore(judge, starts, _QUICK if has_hope else 0))

    def is_enough_after_all(self, servers: int) -> bool:
        judge, left = self._judge(servers), self._limit - self._question.meter.replays
        if left < _LEAST_THOROUGH:
            return False
        # One pool will not do on fewer threads, once it has failed on more.
        fewest = min(max(self._hints), 2)
        found = best_by_pool_count(judge, 0.9 * left, self._hints.values(), fewest)
        return bool(found) and self._noted(judge, found[-1]) <= 1

    def configuration_on(self, servers: int) -> Configuration:
        layout, judge = self._found[servers], self._judge(servers)
        if servers != self.servers:
            layout = simplified(judge, layout, judge.is_enough, _FOR_PLAINNESS)
        return Configuration(layout.weights or None, judge.space.policy_of(layout))

    def _judge(self, threads: int) -> Judge:
        if threads not in self._judges:
            question, is_wary = self._question.on(threads), threads != self.servers
            self._judges[threads] = Judge(question, self._aim, 0, _PATIENCE, is_wary)
        return self._judges[threads]

    def _noted(self, judge: Judge, layout: Layout | None) -> float:
        """Its worst ratio. If it is enough, it becomes a hint."""
        if layout is None:
            return HOPELESS
        if (quick := judge.score(layout)).grade != Grade.ENOUGH:
            return quick.worst
        if judge.is_enough(layout):
            self._hints[len(layout.pools)] = self._found[judge.threads] = layout
        return judge.checked(layout).worst


def _nearby(judge: Judge, layout: Layout) -> list[Layout]:
    """The layout, unless its pools do not divide into processes; then those beside it that do."""
    if judge.space.tidy(layout):
        return [layout]
    return list(with_threads_moved(layout, range(len(layout.pools)), 5))
