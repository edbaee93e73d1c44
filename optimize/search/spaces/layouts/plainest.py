"""From the layouts that a search found to the one to recommend."""

import itertools
import math
from collections.abc import Callable, Iterator

from ....problem.layouts import Layout
from ....problem.score import Grade
from .explore import explore
from .judge import Judge
from .moves import with_other_pick, with_queue_dropped, with_threads_moved
from .splits import rankings, try_splits

_NEARLY_AS_GOOD, _WORTH_A_POOL = 0.01, 0.05
_FOR_OBJECTIVE, _FOR_PLAINNESS, _FOR_POLISH = 120, 100, 60  # replays


def plainest(judge: Judge, found: list[Layout]) -> Layout:
    """The fewest pools and shortest lists that are enough; or else that are nearly the best.

    `found` has the best for each number of pools.
    """
    request, best = judge.question.real, min(found, key=judge.checked)
    is_enough = judge.checked(best).grade == Grade.ENOUGH
    has_objective = not request.objective.is_about_targets
    if is_enough and has_objective:
        best = _for_objective(judge, best)
    grade, level = judge.checked(best)[:2]
    slack = math.inf if is_enough and not has_objective else _NEARLY_AS_GOOD * abs(level)
    quick_grade, quick_level = judge.score(best)[:2]
    if quick_grade > grade:
        slack = 0.0

    def will_do(layout: Layout) -> bool:
        is_promising = judge.score(layout)[:2] <= (quick_grade, quick_level + slack)
        return is_promising and judge.checked(layout)[:2] <= (grade, level + slack)

    plain = simplified(judge, next(filter(will_do, found), best), will_do)
    plain = _improved(judge, plain, _FOR_POLISH, lambda each: _is_as_plain(each, plain), 0.25)
    today = judge.space.tidy(judge.space.todays(request.today))
    if today and len(today.pools) <= len(plain.pools) and will_do(today):
        return min(today, plain, key=lambda each: judge.checked(each)[:2])
    return plain


def _for_objective(judge: Judge, layout: Layout) -> Layout:
    """From a layout that is enough. Today's pools may stay if they do better.

    Further pools are added only for a cost, or an objective of the user's own, that clearly gains.
    """
    space, request = judge.space, judge.question.real

    def lowest_near(start: Layout) -> Layout:
        count = len(start.pools)
        return _improved(judge, start, _FOR_OBJECTIVE, lambda each: len(each.pools) <= count)

    best = lowest_near(layout)
    today = space.tidy(space.todays(request.today))
    if today and judge.checked(today).beats(judge.checked(best), _NEARLY_AS_GOOD):
        best = lowest_near(today)
    while request.objective.name != "gentle" and len(best.pools) < (space.max_pools or 0):
        cuts = list(try_splits(judge, best, rankings(request)))
        more = lowest_near(min(cuts, key=judge.score)) if cuts else best
        if not judge.checked(more).beats(judge.checked(best), _WORTH_A_POOL):
            break
        best = more
    return best


def _is_as_plain(layout: Layout, other: Layout) -> bool:
    return layout.clutter <= other.clutter and sum(layout.weights) <= sum(other.weights)


def _improved(
    judge: Judge,
    layout: Layout,
    replays: int,
    is_allowed: Callable[[Layout], bool],
    patience: float = 1,
) -> Layout:
    found = explore(judge, [layout], replays, is_allowed, until_enough=False, patience=patience)
    return min(layout, found or layout, key=judge.checked)


def simplified(
    judge: Judge, layout: Layout, will_do: Callable[[Layout], bool], replays: int = _FOR_PLAINNESS
) -> Layout:
    """Plainer step by step, for as long as that `will_do`, within about so many `replays`."""
    limit = judge.meter.replays + replays
    while True:
        options = itertools.takewhile(
            lambda _: judge.meter.replays < limit, _plainer(judge, layout)
        )
        if (simpler := next(filter(will_do, options), None)) is None:
            return layout
        layout = simpler


def _plainer(judge: Judge, layout: Layout) -> Iterator[Layout]:
    """With no weights, a shorter list, or smaller weights. A shorter list may need a thread too."""
    space, pools = judge.space, range(len(layout.pools))
    steps = list(with_other_pick(layout, space.picks))
    if space.max_pools:
        shorter = list(with_queue_dropped(layout, pools))
        steps += shorter + [each for one in shorter for each in with_threads_moved(one, pools, 1)]
    for option in filter(None, map(space.tidy, steps)):
        if option.clutter < layout.clutter:
            yield option
    for power in (0, 0.5, 0.75, 0.9) if layout.weights else ():
        least = min(layout.weights)
        smaller = tuple(round((each / least) ** power) for each in layout.weights)
        if sum(smaller) < sum(layout.weights):
            yield layout._replace(weights=smaller)
