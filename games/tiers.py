"""The equilibria of many small customers, each choosing a tier for its own job."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..models import Model, Simulation
from ..models.support.arrays import Floats
from .costs import deviation_gains
from .delays import Delays
from .dynamics import basin_edge
from .externalities import with_externalities
from .market import Market
from .promises import exact_promises
from .results import Equilibria, Equilibrium
from .sampled import doubts
from .sampled.confirm import confirmed, regret_interval, share_intervals
from .sampled.delays import SampledDelays
from .solver import Solver, not_found_error
from .sources import delays_for
from .stability import Kind, classify
from .welfare import Yardsticks

_MOST_TIPPING_POINTS = 4


def solve_tiers(
    market: Market,
    model: Model | str = "auto",
    tipping: bool = True,
    *,
    jobs: int | None = None,
    seed: int = 0,
) -> Equilibria:
    """Find who buys which tier at the market's prices, when customers are many and small.

    Delays depend on what everyone else buys, so the answer is an *equilibrium*: a split of the
    customers in which nobody gains by switching. There may be several. One is *stable* if customers
    who are nudged away from it drift back.

    Parameters
    ----------
    market : Market
        The customers, and the tiers with their weights and prices.
    model : str or Model, default "auto"
        Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
        simulates. `queuetune.evaluate` lists the others.
    tipping : bool, default True
        Whether to work out the tipping points between stable equilibria; see `tipping_point`.
    jobs : int, optional
        For a simulated game, the jobs in each replay: by default 200,000, or for a trace at least
        100,000. Raise it if the warnings say that the sample is too noisy.
    seed : int, default 0
        The seed of a simulated game's random numbers.

    Returns
    -------
    Equilibria
        Its `equilibria` are in order of rising revenue, and include the unstable ones. Each has
        `shares` by class and tier, `share_buying` (the share of all jobs that pay more than the
        cheapest tier), `revenue` per second, and `stable`. There may be others unless `complete` is
        true, which it never is for a simulated game.

    Examples
    --------
    The more who buy, the slower the free tier. So if more than 57% buy, the rest follow.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import solve_tiers
    >>> [(round(e.share_buying, 4), e.stable) for e in solve_tiers(market).equilibria]
    [(0.0, True), (0.5694, False), (1.0, True)]
    """
    delays = delays_for(market, model, simulation=Simulation(jobs, seed))
    game = TierGame(market, delays, Yardsticks.of(market, delays.model))
    return game.with_tipping_points(game.solved()) if tipping else game.solved()


@dataclass(frozen=True, eq=False)
class TierGame:
    """A `market` at its prices. The `delays` may be those of any market with the same weights."""

    market: Market
    delays: Delays
    yardsticks: Yardsticks

    def solved(self, hints: Floats | None = None) -> Equilibria:
        """With no tipping points. The search also starts from the stack of shares in `hints`."""
        distinct, spread = without_twins(self.market)
        delays = self._delays_without_twins
        hints = None if hints is None else hints @ (spread > 0).T
        found, complete = delays.learning(
            lambda: Solver(delays).thoroughly(distinct, hints), at=lambda answer: answer[0]
        )
        found = found[doubts.keeps_up(distinct, found)]
        if not len(found):
            raise not_found_error()
        kinds = [classify(distinct, delays, shares) for shares in found]
        kept = [
            n for n, kind in enumerate(kinds) if kind.isolated or _stands_for_more(n, found, kinds)
        ]
        described = {n: self._described(found[n] @ spread, kinds[n].stable) for n in kept}
        notes = market_notes(self.market) + _tie_notes(kinds)
        warnings = model_warnings(delays.model)
        if isinstance(delays, SampledDelays):
            kept = [n for n in kept if not doubts.is_refuted(described[n])]
            complete, warnings = False, doubts.warnings(self.market, list(described.values()))
            notes += doubts.notes(list(described.values()))
        elif not complete:
            notes.append(
                "Not every case of this game could be tried, so the list may be incomplete."
            )
        kept.sort(key=lambda n: (round(described[n].revenue, 12), described[n].share_buying))
        listed = tuple(described[n] for n in kept)
        return Equilibria(
            self.market, "tiers", delays.model, listed, complete, tuple(notes), (), warnings
        )

    def with_tipping_points(self, game: Equilibria) -> Equilibria:
        """What `solved` gave, with those between its stable equilibria."""
        distinct, spread = without_twins(self.market)
        found = np.array([each.as_array() for each in game.equilibria]) @ (spread > 0).T
        stable = [n for n, each in enumerate(game.equilibria) if each.stable]
        edges = tuple(
            (a, b, edge)
            for a, b in itertools.islice(itertools.pairwise(stable), _MOST_TIPPING_POINTS)
            if (edge := _edge(distinct, self._delays_without_twins, found, a, b)) is not None
        )
        return replace(game, tipping_points=edges)

    @cached_property
    def _delays_without_twins(self) -> Delays:
        distinct = without_twins(self.market)[0]
        has_twins = len(distinct.tiers) < len(self.market.tiers)
        return delays_for(distinct, self.delays.model) if has_twins else self.delays

    def _described(self, shares: Floats, stable: bool) -> Equilibrium:
        """From the model's ordinary route, or from fresh replays; not from the solver's delays."""
        market, delays, intervals = self.market, self.delays, {}
        if isinstance(delays, SampledDelays):
            by_replay, promises = confirmed(market, delays, shares)
            times = by_replay.mean(axis=0)
            intervals["regret_ci"] = regret_interval(market, shares, by_replay)
            intervals["share_buying_ci"], intervals["revenue_ci"] = share_intervals(
                market, delays, shares, by_replay
            )
        else:
            times = delays.plainly(shares)
            promises = exact_promises(market, shares, times)
        regrets = deviation_gains(market, shares, times).max(axis=1, initial=0)
        found = self.yardsticks.among_tiers(market, shares, times, regrets, stable)
        return replace(with_externalities(found, market, delays), promises=promises, **intervals)


def _tie_notes(kinds: list[Kind]) -> list[str]:
    if not all(kind.isolated for kind in kinds):
        return [
            "Some equilibria form a continuum, along which customers can swap places at no cost; "
            "the list gives its ends or one point of it."
        ]
    if any(kind.sign == 0 for kind in kinds):
        return [
            "A price is exactly on a threshold: in one equilibrium an unused option is just as "
            "good, so the least change of price adds or removes an equilibrium."
        ]
    return []


def _edge(market: Market, delays: Delays, found: Floats, first: int, second: int) -> float | None:
    """An equilibrium on the straight line between two others is the tipping point itself.

    Otherwise paths must be followed, which takes too long with a slow model.
    """
    offsets = (found - found[first]).reshape(len(found), -1)
    line = offsets[second]
    along = offsets @ line / (line @ line)
    is_on_line = np.abs(offsets - np.outer(along, line)).max(axis=1) < 1e-9
    between = is_on_line & (along * (1 - along) > 1e-9)
    if between.any():
        return float(along[between].min())
    if not delays.is_quick:
        return None
    return basin_edge(market, delays, found[first], found[second], halvings=10)


def _stands_for_more(n: int, found: Floats, kinds: list[Kind]) -> bool:
    """A point inside a continuum is listed only if no earlier one, with no more options, is."""
    earlier = zip(found[:n], kinds, strict=False)
    return not any(
        kind.sign == 0 and ((other > 0) <= (found[n] > 0)).all() for other, kind in earlier
    )


def without_twins(market: Market) -> tuple[Market, Floats]:
    """The market with one of each set of equal tiers, and the matrix that shares its users out."""
    terms = [(tier.weight, tier.price) for tier in market.tiers.values()]
    if market.tiers_are_queues or len(set(terms)) == len(terms):
        return market, np.eye(len(terms) + 1)
    firsts = sorted(map(terms.index, set(terms)))
    tiers = dict(list(market.tiers.items())[n] for n in firsts)
    same = np.array([[a == b for b in [*terms, None]] for a in [*(terms[n] for n in firsts), None]])
    return replace(market, tiers=tiers), same / same.sum(axis=1, keepdims=True)


def market_notes(market: Market) -> list[str]:
    """About tiers that give customers no real choice."""
    notes = []
    if len(market.tiers) == 1:
        notes.append(
            "There is one tier, so nothing faster is on offer; add another to give a choice."
        )
    if market.tiers_are_queues:  # an empty queue is worth joining, whatever its weight
        return notes
    for (a, first), (b, second) in itertools.permutations(market.tiers.items(), 2):
        are_equal = (first.weight, first.price) == (second.weight, second.price)
        if are_equal and a < b:
            notes.append(
                f"Tiers {a!r} and {b!r} are equal, so customers may split between them in any way."
            )
        elif not are_equal and first.weight >= second.weight and first.price <= second.price:
            why = "is free and no slower" if first.price == 0 else "is no dearer and no slower"
            notes.append(f"Tier {a!r} {why} than {b!r}, so nobody has a reason to choose {b!r}.")
    return notes[:6]


def model_warnings(model: Model) -> tuple[str, ...]:
    """That the model approximates, if it does."""
    warning = (
        f"Model {model.name!r} is an approximation, and so is every equilibrium that rests on it."
    )
    return () if model.exact or isinstance(model, Simulation) else (warning,)
