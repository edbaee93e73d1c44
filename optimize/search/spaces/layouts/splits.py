"""Where a search for one more pool begins: the ways to cut a pool in two."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ....problem.layouts import Draft, Layout
from ....problem.request import Request
from ....problem.score import Grade
from .judge import Judge

_MOST_CUTS = 6
_FEW_QUEUES = 4  # so few can be cut in every way


def rankings(request: Request) -> list[tuple[int, ...]]:
    """The classes by how long their targets let them wait; and by size, the shortest first."""
    sizes = request.cases[0].workload.mean_sizes
    patience = np.full(sizes.size, np.inf)
    for case in request.cases:
        owners = case.members[case.slas.classes]
        waits = case.slas.targets - case.slas.of_responses * sizes[owners]
        np.minimum.at(patience, owners, waits)
    orders = (np.lexsort((sizes, patience)), np.lexsort((patience, sizes)))
    return list(dict.fromkeys(tuple(each.tolist()) for each in orders))


def try_splits(judge: Judge, layout: Layout, orders: Sequence[Sequence[int]]) -> Iterator[Layout]:
    """Each pool cut in two along each of the `orders`. A layout is yielded once it is scored."""
    for index, pool in enumerate(layout.pools):
        cuts = {}
        for order in orders:
            ranked = tuple(k for k in order if k in pool.queues)
            places = np.linspace(1, len(ranked) - 1, min(len(ranked) - 1, _MOST_CUTS))
            for place in places.round().astype(int).tolist():
                cuts.setdefault(frozenset(ranked[:place]), (ranked[:place], ranked[place:]))
        if len(layout.pools) == 1 and len(pool.queues) <= _FEW_QUEUES:
            for front in _every_part(tuple(orders[0])):
                back = tuple(k for k in orders[0] if k not in front)
                cuts.setdefault(frozenset(front), (front, back))
        for front, back in cuts.values():
            yield from _try_cut(judge, layout, index, front, back)


def _every_part(queues: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for size in range(1, len(queues)):
        yield from itertools.combinations(queues, size)


def _try_cut(
    judge: Judge, layout: Layout, index: int, front: tuple[int, ...], back: tuple[int, ...]
) -> Iterator[Layout]:
    """Some threads serve only the `front` queues. Either pool may also help the other."""
    space, total = judge.space, layout.pools[index].threads
    pick = "order" if "order" in space.picks else space.picks[0]

    def cut(threads: int, first: tuple[int, ...], second: tuple[int, ...]) -> Layout | None:
        halves = Draft(threads, first, pick), Draft(total - threads, second, pick)
        return space.tidy(layout.with_pool(index, *halves))

    counts = [
        n for n in range(1, total) if space.processes_for(n) and space.processes_for(total - n)
    ]
    tried: dict[int, Layout] = {}
    while counts:  # by halving: threads go to the side that has the class worst off
        middle = len(counts) // 2
        if (found := cut(counts[middle], front, back + front)) is None:
            break
        score, tried[counts[middle]] = judge.score(found), found
        yield found
        wants_more = score.needy in front and score.grade != Grade.OVERLOADS
        counts = counts[middle + 1 :] if wants_more else counts[:middle]
    if not tried:
        return
    best = min(tried, key=lambda threads: judge.score(tried[threads]))
    for lists in ((front, front + back), (front, back), (front + back, back)):
        if other := cut(best, *lists):
            judge.score(other)
            yield other
