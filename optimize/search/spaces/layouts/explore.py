"""Walk from layouts to better ones."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice, takewhile

from ....problem.layouts import Layout
from ...walk import walk
from .judge import Judge
from .moves import neighbours

MOST_WEIGHT = 1000
_PATIENCE_FOR_STARTS, _FOR_ONE_START = 3, 0.3  # times the judge's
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
    patience: float = 1.0,
) -> Layout | None:
    """The best layout that was seen, within about so many `replays`; `None` if there is no start.

    From a local optimum it moves on to the second best, unless it is to go `only_downhill`. It has
    the share `patience` of the judge's.
    """
    space, limit = judge.space, judge.meter.replays + replays
    loads = judge.question.real.cases[0].workload.loads
    most_weight = min(judge.question.real.max_ratio, MOST_WEIGHT)
    best, last_gain = None, 0

    def choices(layouts: Iterable[Layout]) -> Iterator[Layout]:
        for layout in filter(None, map(space.tidy, layouts)):
            if is_allowed(layout) and max(layout.weights, default=1) <= most_weight:
                yield layout

    def all_starts() -> Iterator[Layout]:
        nonlocal last_gain
        yield from choices(starts)
        last_gain = judge.meter.replays

    def has_replays_left(_: Layout) -> bool:
        return judge.meter.replays < min(limit, last_gain + patience * judge.patience)

    def steps(layout: Layout) -> Iterator[Layout]:
        nearby = neighbours(space, layout, judge.score(layout).needy, loads)
        return choices(takewhile(has_replays_left, nearby))

    walked = walk(all_starts(), steps, judge.score, turns_back=not only_downhill)
    for layout in islice(walked, round(_MOST_STEPS_A_REPLAY * max(replays, 10))):
        if layout is not best:
            if best is None or judge.score(layout).beats(judge.score(best), _CLEAR_GAIN):
                last_gain = judge.meter.replays
            best = layout
            if until_enough and judge.is_enough(layout):
                break
    return best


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
            patience=_FOR_ONE_START,
        )
        if found and judge.score(found) < judge.score(best):
            if judge.score(found).beats(judge.score(best), _CLEAR_GAIN):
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
