"""Search layouts on a given number of threads, with as few pools as will do."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...knobs import Ladder
from ...problem.guarded import Guarded
from ...problem.layouts import Draft, Layout
from ..balance import balanced
from ..replays import legal
from .judge import Grade, Judge, Score, replays_in
from .moves import neighbours
from .splits import rankings, try_splits

_MOST_WEIGHT = 1000
_BALANCING_ROUNDS = 14
_PARENTS = 2
_PATIENCE_FOR_STARTS = 5  # times the judge's
_CLEAR_GAIN = 0.002
_CHECKED = 2
_MOST_STEPS_A_REPLAY = 30  # layouts that overload cost no replay, and must not go on for ever
_WORTH_WEIGHING = 3.0  # a worst ratio beyond this is too far off for weights to mend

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
    most_weight = min(judge.question.real.max_ratio, _MOST_WEIGHT)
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


def best_by_pool_count(judge: Judge, replays: float, hints: Iterable[Layout] = ()) -> list[Layout]:
    """The best that was found with one pool, with two, and so on, until one is enough.

    `hints` are further layouts to start from.
    """
    space, limit = judge.space, judge.meter.replays + replays
    orders = rankings(judge.question.real)
    hints = [space.todays(judge.question.real.today), *hints]
    hints = [each.on(judge.threads) for each in hints if len(each.pools) <= judge.threads]
    most = min(space.most_pools, judge.threads)
    found: list[Layout] = []
    for count in range(1, most + 1) if space.max_pools else [most]:
        # One pool has few layouts, and each further pool has many more.
        share = count**2 / sum(later**2 for later in range(count, most + 1))
        own_limit = judge.meter.replays + share * (limit - judge.meter.replays)
        starts = itertools.chain(_first_layouts(judge, count, orders, own_limit), hints)
        if best := _best_with(judge, count, starts, own_limit):
            found.append(best)
            if judge.checked(best).grade == Grade.ENOUGH:
                break
    return found


def _best_with(judge: Judge, count: int, starts: Iterable[Layout], limit: float) -> Layout | None:
    """Lists first, since they are plainer than weights and their replays have no luck in them."""
    space = judge.space

    def has_count(layout: Layout) -> bool:
        return len(layout.pools) == count

    def is_unweighted(layout: Layout) -> bool:
        return has_count(layout) and not layout.weights

    (first, again), left = itertools.tee(starts), limit - judge.meter.replays
    may_weigh = "weights" in space.picks
    for_lists = judge.meter.replays + left * (0.8 if may_weigh else 1)
    best = explore(judge, first, for_lists - judge.meter.replays, is_unweighted)
    if best and not judge.is_enough(best):
        best = _from_other_starts(judge, best, for_lists, is_unweighted)
    if best and judge.is_enough(best):
        return best
    if may_weigh:
        weighed = [_with_balanced_weights(judge, best)] if best else []
        known = [*weighed, *([best] if best else []), *again]
        best = explore(judge, known, limit - judge.meter.replays, has_count, only_downhill=True)
    if best is None or judge.is_enough(best):
        return best
    ranked = sorted(filter(has_count, judge.scores), key=judge.score)
    return min(ranked[:_CHECKED], key=judge.checked)


def _from_other_starts(
    judge: Judge, best: Layout, limit: float, is_allowed: Callable[[Layout], bool]
) -> Layout:
    """Latencies on a log are rugged, so the best start need not lead to the best layout."""
    tried, last_gain = {_shape(best)}, judge.meter.replays
    limit -= judge.patience / 2  # for a last walk, which may go anywhere
    while judge.meter.replays < min(limit, last_gain + _PATIENCE_FOR_STARTS * judge.patience):
        untried = (each for each in judge.scores if is_allowed(each) and _shape(each) not in tried)
        if (start := min(untried, key=judge.score, default=None)) is None:
            break
        tried.add(_shape(start))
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
        tried.add(_shape(found or start))
    return explore(judge, [best], judge.patience, is_allowed, only_downhill=True) or best


def _is_on_its_way(layout: Layout, start: Layout, tried: set[Shape]) -> bool:
    """A walk must not return to a shape that another has been through."""
    return _shape(layout) == _shape(start) or _shape(layout) not in tried


def _shape(layout: Layout) -> Shape:
    """Which queues go together, whatever their order and threads."""
    return frozenset(frozenset(pool.queues) for pool in layout.pools)


def _first_layouts(
    judge: Judge, count: int, orders: list[tuple[int, ...]], limit: float
) -> Iterator[Layout]:
    """One more pool is cut from the best layouts so far, until the replays reach `limit`."""
    space = judge.space
    if space.max_pools is None or count == 1:
        pools = [Draft(judge.threads, orders[0])]
        if space.max_pools is None:
            pools = space.todays(judge.question.real.today).pools
        for pick, order in itertools.product(sorted(space.picks, key="order".__ne__), orders):
            lists = [tuple(k for k in order if k in pool.queues) for pool in pools]
            pairs = zip(pools, lists, strict=True)
            yield Layout(tuple(Draft(pool.threads, queues, pick) for pool, queues in pairs))
        return
    parents = _parents(judge, count - 1) or [Layout((Draft(judge.threads, orders[0]),))]
    for parent in parents:
        own = [pool.queues for pool in parent.pools if count == 2 and pool.pick == "order"]
        for layout in try_splits(judge, parent, [*orders, *own]):
            yield layout
            if judge.meter.replays > limit:
                return


def _parents(judge: Judge, count: int) -> list[Layout]:
    """The best few with so many pools that differ in more than threads and order."""
    best: dict[Shape, Layout] = {}
    for layout in sorted(judge.scores, key=judge.score):
        if len(layout.pools) == count and not layout.weights:
            best.setdefault(_shape(layout), layout)
    return list(best.values())[:_PARENTS]


def _with_balanced_weights(judge: Judge, layout: Layout) -> Layout:
    """The same pools, all picking by whole weights that even out the classes' ratios."""
    pools = tuple(pool._replace(pick="weights") for pool in layout.pools)
    weighted, score = judge.space.tidy(Layout(pools)), judge.score(layout)
    is_far = len(pools) > 1 and score[:2] > (Grade.MISSES, _WORTH_WEIGHING)
    if not (weighted and weighted.weights) or is_far or score.grade == Grade.OVERLOADS:
        return layout
    problem = judge.problem(weighted)
    if not problem.owners.size:
        return weighted
    problem = replace(problem, max_ratio=min(problem.max_ratio, _MOST_WEIGHT))
    ideal = balanced(problem, np.ones(problem.class_count), _BALANCING_ROUNDS, even=0.005)
    nearly = Guarded.of(problem, 1.01 * problem.worst(ideal), 0)
    ladder = Ladder.whole(_MOST_WEIGHT)
    tried = legal.closest(nearly, ladder, ideal, repairs=2)
    rungs = min(tried, key=lambda each: problem.worst(ladder.weights[each]))
    judge.meter.replays += replays_in(problem)
    return weighted._replace(weights=tuple((rungs + 1).tolist()))
