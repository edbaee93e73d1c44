"""The layouts of pools that `tune` may choose from, and the policy that each one stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ...models import InputError, Policy, Pool
from ...models.errors import require_integer, suggest
from ...models.policies.policy import one_pool
from ...models.policies.pools import ALL, PICKS, listed_queues, shares_of
from ...models.support.arrays import Floats
from ..knobs.knob import Knob, job_queue_of

MOST_POOLS = 12
_POOL_NAMES = {1: [ALL], 2: ["short", "long"], 3: ["short", "medium", "long"]}


class Draft(NamedTuple):
    """A pool as a search sees it. Its `queues` are positions among the classes."""

    threads: int
    queues: tuple[int, ...]
    pick: str = "order"


class Layout(NamedTuple):
    """Pools, and a whole weight for each class if some pool picks by weights."""

    pools: tuple[Draft, ...]
    weights: tuple[int, ...] = ()

    @property
    def threads(self) -> int:
        """In all its pools."""
        return sum(pool.threads for pool in self.pools)

    @property
    def clutter(self) -> tuple[int, int, int]:
        """The less, the plainer: the pools, those with weights, and the length of their lists."""
        weighted = sum(pool.pick == "weights" for pool in self.pools)
        return len(self.pools), weighted, sum(len(pool.queues) for pool in self.pools)

    def with_pool(self, index: int, *drafts: Draft) -> "Layout":
        """With these in place of one of its pools."""
        return self._replace(pools=(*self.pools[:index], *drafts, *self.pools[index + 1 :]))

    def on(self, threads: int) -> "Layout":
        """On that many threads, which must be at least one a pool, in the same proportions."""
        counts = shares_of(threads, [pool.threads for pool in self.pools])
        pairs = zip(self.pools, counts, strict=True)
        return self._replace(pools=tuple(pool._replace(threads=count) for pool, count in pairs))


@dataclass(frozen=True, eq=False)
class Layouts:
    """What may change.

    Attributes
    ----------
    names, sizes
        The classes, and their mean sizes.
    today
        The policy in force, as pools.
    max_pools
        `None` keeps the threads and queues of today's pools, and changes only how they pick.
    picks
        The rules to choose from.
    oldest_takes_all
        As in `JobQueue`.
    """

    names: tuple[str, ...]
    sizes: Floats
    today: Policy
    max_pools: int | None
    picks: tuple[str, ...]
    oldest_takes_all: bool = False

    @property
    def most_pools(self) -> int:
        """That any of these layouts has."""
        return self.max_pools or len(self.today.pools)

    def todays(self, weights: Floats) -> Layout:
        """Today's layout. With `max_pools` it may not be among the choices."""
        pools = tuple(
            Draft(pool.servers, self._positions_of(pool.queues), pool.pick)
            for pool in self.today.pools.values()
        )
        return Layout(pools, tuple(round(each) for each in weights.tolist()))

    def tidy(self, layout: Layout) -> Layout | None:
        """The one way to write it, so that it is not tried twice; `None` if it is no choice."""
        pools = [self._tidy_pool(pool) for pool in layout.pools]
        if min(pool.threads for pool in pools) < 1:
            return None
        if self.max_pools:
            pools = sorted((pool for pool in pools if pool.queues), key=self._place_of)
            pools = _merged(pools, layout.threads)
        served = {k for pool in pools for k in pool.queues}
        if not pools or len(pools) > self.most_pools or len(served) < len(self.names):
            return None
        if not all(map(self._can_run, pools)):
            return None
        weighted = {k for pool in pools if pool.pick == "weights" for k in pool.queues}
        given = layout.weights or (1,) * len(self.names)
        weights = tuple(each if k in weighted else 1 for k, each in enumerate(given))
        return Layout(tuple(pools), weights if weighted else ())

    def processes_for(self, threads: int) -> int | None:
        """For a new pool; `None` if its threads cannot be shared out among processes.

        If today's pools have several processes, a new one is no larger than the largest of them,
        and at least half as large unless it holds the whole pool.
        """
        if (largest := self._largest_process) is None or threads <= largest:
            return 1
        sizes = range(largest, (largest - 1) // 2, -1)
        return next((threads // size for size in sizes if threads % size == 0), None)

    def policy_of(self, layout: Layout) -> Policy:
        """With the pools named, and the listed queues that have no jobs put back."""
        if self.max_pools is None:
            pairs = zip(self.today.pools.items(), layout.pools, strict=True)
            pools = {
                name: replace(pool, queues=self._listed(draft, pool.queues), pick=draft.pick)
                for (name, pool), draft in pairs
            }
        else:
            pools = dict(zip(self._pool_names(layout), self._new_pools(layout), strict=True))
        return Policy.of_pools(pools)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @cached_property
    def _largest_process(self) -> int | None:
        pools = self.today.pools.values()
        if all(pool.processes == 1 for pool in pools):
            return None
        return max(pool.threads_per_process for pool in pools)

    def _positions_of(self, queues: Sequence[str]) -> tuple[int, ...]:
        return tuple(self._positions[name] for name in queues if name in self._positions)

    def _tidy_pool(self, pool: Draft) -> Draft:
        if len(pool.queues) <= 1:
            return pool._replace(pick="order" if "order" in self.picks else self.picks[0])
        return pool if pool.pick == "order" else pool._replace(queues=tuple(sorted(pool.queues)))

    def _place_of(self, pool: Draft) -> tuple[object, ...]:
        """Pools of short jobs come first."""
        return max(self.sizes[k] for k in pool.queues), len(pool.queues), pool[1:]

    def _can_run(self, pool: Draft) -> bool:
        if self.max_pools and self.processes_for(pool.threads) is None:
            return False
        if self.oldest_takes_all and pool.pick == "oldest":
            return len(pool.queues) == len(self.names)
        return pool.pick in self.picks

    def _new_pools(self, layout: Layout) -> list[Pool]:
        """Nothing is known of a queue with no jobs, so it goes where the longest jobs do."""
        slowest = max(self.today.pools.values(), key=lambda pool: pool.poll)
        everything, longest = listed_queues(self.today.pools), int(self.sizes.argmax())
        host = max(layout.pools, key=lambda draft: (longest in draft.queues, draft.threads))
        weights = {k: w for pool in self.today.pools.values() for k, w in pool.idle_weights.items()}
        return [
            replace(
                slowest,
                servers=draft.threads,
                queues=self._listed(draft, everything if draft is host else ()),
                pick=draft.pick,
                processes=self.processes_for(draft.threads) or 1,
                idle_weights=weights,
            )
            for draft in layout.pools
        ]

    def _listed(self, draft: Draft, today: Sequence[str]) -> list[str]:
        """Its queues by name. Those of `today` that have no jobs stay ahead of what they led."""
        if self.oldest_takes_all and draft.pick == "oldest":
            today = listed_queues(self.today.pools)
        queues = [self.names[k] for k in draft.queues]
        for place, name in enumerate(today):
            if name not in self._positions:
                led = [queues.index(other) for other in today[place + 1 :] if other in queues]
                queues.insert(min(led, default=len(queues)), name)
        return queues

    def _pool_names(self, layout: Layout) -> list[str]:
        """Today's, if every pool has the queues of one of them; else by the length of its jobs."""
        known = {
            frozenset(self._positions_of(pool.queues)): name
            for name, pool in self.today.pools.items()
        }
        kept = [known.get(frozenset(draft.queues), "") for draft in layout.pools]
        if all(kept) and len(set(kept)) == len(kept):
            return kept
        numbered = [f"pool_{number + 1}" for number in range(len(kept))]
        longest = {self._place_of(draft)[0] for draft in layout.pools}
        return _POOL_NAMES.get(len(kept), numbered) if len(longest) == len(kept) else numbered


def _merged(pools: list[Draft], threads: int) -> list[Draft]:
    """Pools that are alike are one. They share out the `threads` of any that was emptied."""
    counts: dict[tuple[tuple[int, ...], str], int] = {}
    for pool in pools:
        counts[pool[1:]] = counts.get(pool[1:], 0) + pool.threads
    merged = Layout(tuple(Draft(count, *rest) for rest, count in counts.items()))
    return list((merged.on(threads) if 0 < merged.threads < threads else merged).pools)


def layouts_of(
    names: tuple[str, ...],
    sizes: Floats,
    policy: Policy,
    weights: Floats,
    knob: Knob | None,
    max_pools: int | None,
    picks: Sequence[str] | None,
) -> Layouts:
    """From the `policy` and `weights` in force, and the arguments of `tune`."""
    if max_pools is not None:
        require_integer("max_pools", max_pools, most=MOST_POOLS)
    rules = job_queue_of(knob, "max_pools") if knob else None
    possible = rules.picks if rules else tuple(PICKS)
    if picks is not None and (isinstance(picks, str) or not picks):
        raise InputError(f"picks is {picks!r}; give a list such as ['order'].")
    for pick in picks or ():
        if pick not in possible:
            raise InputError(f"These pools cannot pick by {pick!r}. {suggest(pick, possible)}")
    if not policy.pools:
        policy = Policy.of_pools({ALL: one_pool(policy, names, weights)})
    chosen = tuple(picks or possible)
    return Layouts(names, sizes, policy, max_pools, chosen, bool(rules and rules.oldest_takes_all))
