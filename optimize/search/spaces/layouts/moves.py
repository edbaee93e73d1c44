"""The layouts that lie one step from another. They may be untidy, or no choice at all."""

import itertools
from collections.abc import Iterator, Sequence

from .....models.support.arrays import Floats
from ....problem.layouts import Draft, Layout, Layouts

_THREAD_STEPS = (1, 2, 3, 5, 8, 16, 40, 100, 400, 2000)


def neighbours(space: Layouts, layout: Layout, needy: int, loads: Floats) -> Iterator[Layout]:
    """First the steps that should help the class `needy`, and then all the others."""
    count, classes = len(layout.pools), range(len(space.names))
    own = [index for index in range(count) if needy in layout.pools[index].queues]
    may_divide = space.max_pools is not None
    if may_divide:
        yield from with_threads_moved(layout, own, max(layout.threads // 10, 2))
    yield from _with_queue_moved(layout, [needy], forwards=True)
    yield from _with_weight_scaled(layout, [needy], 1.5)
    if may_divide:
        yield from _with_queue_added(layout, [needy])
        yield from with_queue_dropped(layout, own)
        yield from _with_queue_handed_over(layout, classes, loads)
        yield from with_threads_moved(layout, range(count), max(layout.threads // 6, 2))
        yield from _with_queue_added(layout, classes)
        yield from with_queue_dropped(layout, range(count))
    yield from with_other_pick(layout, space.picks)
    yield from _with_queue_moved(layout, classes, forwards=True)
    yield from _with_queue_moved(layout, classes, forwards=False)
    for factor in (1 / 1.5, 1.5):
        yield from _with_weight_scaled(layout, classes, factor)
    if may_divide:
        yield from with_threads_moved(layout, range(count))


def with_threads_moved(layout: Layout, takers: Sequence[int], most: int = 2000) -> Iterator[Layout]:
    """From another pool to one of the `takers`; the fewest first, and at `most` so many."""
    for step in (each for each in _THREAD_STEPS if each <= most):
        for taker, giver in itertools.product(takers, range(len(layout.pools))):
            if taker != giver and step < layout.pools[giver].threads:
                yield _shifted(layout, giver, taker, step)


def with_queue_dropped(layout: Layout, pools: Sequence[int]) -> Iterator[Layout]:
    """From the list of one of these `pools`."""
    for index in pools:
        pool = layout.pools[index]
        for k in reversed(pool.queues):
            yield layout.with_pool(index, _without(pool, k))


def with_other_pick(layout: Layout, picks: Sequence[str]) -> Iterator[Layout]:
    """In one pool. Weights give way to their own order."""
    weights = layout.weights
    for index, pool in enumerate(layout.pools):
        queues = tuple(sorted(pool.queues, key=lambda k: -weights[k])) if weights else pool.queues
        for pick in picks:
            if pick != pool.pick:
                yield layout.with_pool(index, Draft(pool.threads, queues, pick))


def _shifted(layout: Layout, giver: int, taker: int, threads: int) -> Layout:
    for index, change in ((giver, -threads), (taker, threads)):
        pool = layout.pools[index]
        layout = layout.with_pool(index, pool._replace(threads=pool.threads + change))
    return layout


def _without(pool: Draft, k: int) -> Draft:
    return pool._replace(queues=tuple(other for other in pool.queues if other != k))


def _with(pool: Draft, k: int, place: int) -> Draft:
    return pool._replace(queues=(*pool.queues[:place], k, *pool.queues[place:]))


def _with_queue_moved(layout: Layout, classes: Sequence[int], forwards: bool) -> Iterator[Layout]:
    """Within a list: by one place, by two, or to the end."""
    for index, pool in enumerate(layout.pools):
        for k in (k for k in classes if k in pool.queues and pool.pick == "order"):
            place = pool.queues.index(k)
            places = (place - 1, place - 2, 0) if forwards else (place + 2, len(pool.queues))
            for other in places:
                yield layout.with_pool(index, _with(_without(pool, k), k, max(other, 0)))


def _with_queue_added(layout: Layout, classes: Sequence[int]) -> Iterator[Layout]:
    """At the end of a list, or at its front."""
    for is_first in (False, True):
        for (index, pool), k in itertools.product(enumerate(layout.pools), classes):
            if k not in pool.queues:
                yield layout.with_pool(index, _with(pool, k, 0 if is_first else len(pool.queues)))


def _with_queue_handed_over(
    layout: Layout, classes: Sequence[int], loads: Floats
) -> Iterator[Layout]:
    """To the front or the end of another pool, with the threads that its work keeps busy."""
    for giver, taker in itertools.permutations(range(len(layout.pools)), 2):
        old, new = layout.pools[giver], layout.pools[taker]
        for k in (k for k in classes if k in old.queues and k not in new.queues):
            for place in (len(new.queues), 0):
                moved = layout.with_pool(giver, _without(old, k))
                moved = moved.with_pool(taker, _with(new, k, place))
                yield _shifted(moved, giver, taker, int(min(loads[k] + 0.5, old.threads - 1)))


def _with_weight_scaled(layout: Layout, classes: Sequence[int], factor: float) -> Iterator[Layout]:
    for k in classes if layout.weights else ():
        weights = list(layout.weights)
        weights[k] = max(round(weights[k] * factor), 1)
        yield layout._replace(weights=tuple(weights))
