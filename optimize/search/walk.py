"""Walk from point to better point, in any space whose points have neighbours."""

import heapq
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

Point = TypeVar("Point", bound=Hashable)


def walk(
    starts: Iterable[Point],
    neighbours: Callable[[Point], Iterable[Point]],
    score: Callable[[Point], Any],
    turns_back: bool = False,
) -> Iterator[Point]:
    """Yield the best point so far, after each new one that is tried. Of equals it keeps the first.

    After the starts, each step tries the next neighbour of the best point, so the walk goes
    downhill as soon as it can. It ends at a local optimum; unless it `turns_back`, and goes on
    with the best point that has neighbours left.
    """
    frontier: list[tuple[Any, int, Iterator[Point]]] = []
    seen: set[Point] = set()

    def candidates() -> Iterator[Point]:
        yield from starts
        while frontier:
            try:
                yield next(frontier[0][2])
            except StopIteration:
                heapq.heappop(frontier)

    def steps_from(point: Point) -> Iterator[Point]:
        yield from neighbours(point)

    best: tuple[Any, Point] | None = None
    for point in (each for each in candidates() if each not in seen):
        seen.add(point)
        value = score(point)
        if best is None or value < best[0]:
            best = value, point
            if not turns_back:
                frontier.clear()
        if turns_back or best[1] is point:
            heapq.heappush(frontier, (value, len(seen), steps_from(point)))
        yield best[1]


def lowest_near(
    starts: Iterable[Point],
    neighbours: Callable[[Point], Iterable[Point]],
    score: Callable[[Point], Any],
    most: int,
) -> Point:
    """Where a walk downhill ends, or has got to after so many points. There must be a start."""
    *_, best = islice(walk(starts, neighbours, score), most)
    return best


def steepest(
    starts: Iterable[Point],
    neighbours: Callable[[Point], Iterable[Point]],
    score: Callable[[Point], Any],
    most: int,
) -> Point:
    """The same, but each step goes to the best of all the neighbours."""
    left = most

    def best_neighbour(point: Point) -> list[Point]:
        nonlocal left
        nearby = list(islice(neighbours(point), left))
        left -= len(nearby)
        return sorted(nearby, key=score)[:1]

    return lowest_near(starts, best_neighbour, score, 2 * most)
