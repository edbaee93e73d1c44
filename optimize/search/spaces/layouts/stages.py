"""Search layouts on a given number of threads, with as few pools as will do."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ....knobs import Ladder
from ....problem.layouts import Draft, Layout
from ....problem.score import Grade
from ...methods.balance import balanced
from ..rungs import Rungs
from .explore import MOST_WEIGHT, Shape, explore, from_other_starts, shape_of
from .judge import Judge, replays_in
from .splits import rankings, try_splits

_BALANCING_ROUNDS = 14
_PARENTS = 2
_CHECKED = 2  # of the best layouts that seem to fall short
_WORTH_WEIGHING = 3.0  # a worst ratio beyond this is too far off for weights to mend


def best_by_pool_count(
    judge: Judge, replays: float, hints: Iterable[Layout] = (), fewest: int = 1
) -> list[Layout]:
    """The best found with the `fewest` pools, with one more, and so on, until one is enough.

    `hints` are further layouts to start from.
    """
    space, limit = judge.space, judge.meter.replays + replays
    orders = rankings(judge.question.real)
    hints = [space.todays(judge.question.real.today), *hints]
    hints = [each.on(judge.threads) for each in hints if len(each.pools) <= judge.threads]
    most = min(space.most_pools, judge.threads)
    found: list[Layout] = []
    for count in range(min(fewest, most), most + 1) if space.max_pools else [most]:
        # One pool has few layouts, and each further pool has many more.
        share = count / sum(range(count, most + 1))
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
    # The order by targets is seldom far from the best for one pool, and more pools may follow.
    is_first = count == 1 < space.most_pools
    patience = 0.25 if is_first else 1
    best = explore(judge, first, for_lists - judge.meter.replays, is_unweighted, patience=patience)
    if best and not (is_first or judge.is_enough(best)):
        best = from_other_starts(judge, best, for_lists, is_unweighted)
    if best and judge.is_enough(best):
        return best
    if may_weigh:
        weighed = [_with_balanced_weights(judge, best)] if best else []
        known = [*weighed, *([best] if best else []), *again]
        best = explore(
            judge, known, limit - judge.meter.replays, has_count, only_downhill=True, patience=0.3
        )
    if best is None or judge.is_enough(best):
        return best
    ranked = sorted(filter(has_count, judge.scores), key=judge.score)
    return min(ranked[:_CHECKED], key=judge.checked)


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
            best.setdefault(shape_of(layout), layout)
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
    problem = replace(problem, max_ratio=min(problem.max_ratio, MOST_WEIGHT))
    ideal = balanced(problem, np.ones(problem.class_count), _BALANCING_ROUNDS, even=0.005)
    nearly = problem.over(1.01 * problem.worst(ideal))
    rungs = Rungs(nearly, Ladder.whole(MOST_WEIGHT)).closest(ideal, repairs=2)
    judge.meter.replays += replays_in(problem)
    return weighted._replace(weights=tuple((rungs + 1).tolist()))
