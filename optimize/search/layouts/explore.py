"""Walk from layouts to better ones."""

import heapq
from collections.abc import Callable, Iterable, Iterator

from ...problem.layouts import Layout
from .judge import Judge, Score
from .moves import neighbours

MOST_WEIGHT = 1000
_PATIENCE_FOR_STARTS = 5  # times the judge's
_CLEAR_GAIN = 0.002
_MOST_STEPS_A_REPLAY = 30  # layouts that overload cost no replay, and must not go on for ever

Shape = frozenset[frozenset[int]]


def explore(
    judge: Judge,
    starts: Iterable[Layout],
    replays: float,
    is_allowed: Callable[[Layout], bool] = lambda _: True,
    until_enough: bool = True,
    only_downhill: bool = False,
) -> Layout | None:
    """The best layout that was seen, within about so many `replays`; `None` if there is no start.

    Each step tries the next neighbour of the best layout that has one left. So the search goes
    downhill at once where it can, and from a local optimum moves on to the second best, unless it
    is to go `only_downhill`.
    """
    space, limit = judge.space, judge.meter.replays + replays
    loads = judge.question.real.cases[0].workload.loads
    most_weight = min(judge.question.real.max_ratio, MOST_WEIGHT)
    frontier: list[tuple[object, int, Iterator[Layout]]] = []
    seen: set[Layout] = set()
    best, last_gain = None, 0

    def candidates() -> Iterator[Layout]:
        nonlocal last_gain
        yield from starts
        last_gain = judge.meter.replays
        while frontier and judge.meter.replays < min(limit, last_gain + judge.patience):
            if len(seen) > _MOST_STEPS_A_REPLAY * max(replays, 10):
                return
            if (step := next(frontier[0][2], None)) is None:
                heapq.heappop(frontier)
            else:
                yield step

    for layout in map(space.tidy, candidates()):
        if layout is None or layout in seen or not is_allowed(layout):
            continue
        if max(layout.weights, default=1) > most_weight:
            continue
        score = judge.score(layout)
        seen.add(layout)
        is_best = best is None or score < judge.score(best)
        if is_best and only_downhill:
            frontier.clear()
        if is_best or not only_downhill:
            steps = neighbours(space, layout, score.needy, loads)
            heapq.heappush(frontier, (score, len(seen), steps))
        if is_best:
            if best is None or _is_clearly_better(score, judge.score(best)):
                last_gain = judge.meter.replays
            best = layout
            if until_enough and judge.is_enough(layout):
                break
    return best


def _is_clearly_better(score: Score, other: Score) -> bool:
    return score[:2] < (other.grade, other.level - _CLEAR_GAIN * abs(other.level))


def from_other_starts(
    judge: Judge, best: Layout, limit: float, is_allowed: Callable[[Layout], bool]
) -> Layout:
    """`best`, or a better layout from other shapes, by the time that the replays reach `limit`.

    Latencies on a log are rugged, so the best start need not lead to the best layout.
    """
    tried, last_gain = {shape_of(best)}, judge.meter.replays
    limit -= judge.patience / 2  # for a last walk, which may go anywhere
    while judge.meter.replays < min(limit, last_gain + _PATIENCE_FOR_STARTS * judge.patience):
        untried = (
            each for each in judge.scores if is_allowed(each) and shape_of(each) not in tried
        )
        if (start := min(untried, key=judge.score, default=None)) is None:
            break
        tried.add(shape_of(start))
        found = explore(
            judge,
            [start],
            limit - judge.meter.replays,
            lambda each, own=start: is_allowed(each) and _is_on_its_way(each, own, tried),
            only_downhill=True,
        )
        if found and judge.score(found) < judge.score(best):
            if _is_clearly_better(judge.score(found), judge.score(best)):
                last_gain = judge.meter.replays
            if judge.is_enough(best := found):
                return best
        tried.add(shape_of(found or start))
    return explore(judge, [best], judge.patience, is_allowed, only_downhill=True) or best


def _is_on_its_way(layout: Layout, start: Layout, tried: set[Shape]) -> bool:
    """A walk must not return to a shape that another has been through."""
    return shape_of(layout) == shape_of(start) or shape_of(layout) not in tried


def shape_of(layout: Layout) -> Shape:
    """Which queues go together, whatever their order and threads."""
    return frozenset(frozenset(pool.queues) for pool in layout.pools)
