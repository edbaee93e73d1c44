"""The equilibria of many small customers, each choosing a tier for its own job."""

import itertools
from dataclasses import replace

import numpy as np

from ..models import Model
from ..models.support.arrays import Floats
from .delays import Delays, option_costs
from .dynamics import basin_edge
from .market import Market, require_tiers
from .results import Equilibria, Equilibrium
from .solver import Solver, not_found_error
from .stability import Kind, classify
from .welfare import Yardsticks

_MOST_TIPPING_POINTS = 4


def solve_tiers(market: Market, model: Model | str = "auto", tipping: bool = True) -> Equilibria:
    """All equilibria, pure and mixed, stable and not; for a large game, those that a search finds.

    >>> from queuetune.games import Market, Tier
    >>> from queuetune.models import Exponential, JobClass, Workload
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> [(round(e.share_buying, 4), e.stable) for e in solve_tiers(market).equilibria]
    [(0.0, True), (0.5694, False), (1.0, True)]
    """
    require_tiers(market)
    distinct, spread = without_twins(market)
    delays = Delays.of(distinct, model)
    found, complete = Solver(delays).thoroughly(distinct)
    if not len(found):
        raise not_found_error()
    kinds = [classify(distinct, delays, shares) for shares in found]
    kept = [n for n, kind in enumerate(kinds) if kind.isolated or _stands_for_more(n, found, kinds)]
    every, yardsticks = Delays.of(market, delays.model), Yardsticks.of(market, model)
    described = {n: describe(every, yardsticks, found[n] @ spread, kinds[n].stable) for n in kept}
    kept.sort(key=lambda n: (round(described[n].revenue, 12), described[n].share_buying))
    notes = market_notes(market)
    if not all(kind.isolated for kind in kinds):
        notes.append(
            "Some equilibria form a continuum, along which customers can swap places at no cost; "
            "the list gives its ends or one point of it."
        )
    elif any(kind.sign == 0 for kind in kinds):
        notes.append(
            "A price is exactly on a threshold: in one equilibrium an unused option is just as "
            "good, so the least change of price adds or removes an equilibrium."
        )
    if not complete:
        notes.append("Not every case of this game could be tried, so the list may be incomplete.")
    stable = [place for place, n in enumerate(kept) if kinds[n].stable and tipping]
    pairs = itertools.islice(itertools.pairwise(stable), _MOST_TIPPING_POINTS)
    edges = tuple(
        (a, b, edge)
        for a, b in pairs
        if (edge := _edge(distinct, delays, found, kept[a], kept[b])) is not None
    )
    equilibria = tuple(described[n] for n in kept)
    warnings = model_warnings(delays.model)
    return Equilibria(
        market, "tiers", delays.model, equilibria, complete, tuple(notes), edges, warnings
    )


def _edge(market: Market, delays: Delays, found: Floats, first: int, second: int) -> float | None:
    """An equilibrium on the straight line between two others is the tipping point itself.

    Otherwise paths must be followed, which takes too long with a slow model.
    """
    line, offsets = (
        (found[second] - found[first]).ravel(),
        (found - found[first]).reshape(len(found), -1),
    )
    along = offsets @ line / (line @ line)
    between = (np.abs(offsets - np.outer(along, line)).max(axis=1) < 1e-9) & (
        along * (1 - along) > 1e-9
    )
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


def describe(delays: Delays, yardsticks: Yardsticks, shares: Floats, stable: bool) -> Equilibrium:
    """Everything here comes from the model's ordinary route, and nothing from the solver's."""
    times = delays.plainly(shares)
    costs = option_costs(yardsticks.market, times)
    regrets = np.where(shares > 0, costs, 0).max(axis=1) - costs.min(axis=1)
    return yardsticks.among_tiers(shares, (shares[:, :-1] * times).sum(axis=1), regrets, stable)


def without_twins(market: Market) -> tuple[Market, Floats]:
    """The market with one of each set of equal tiers, and the matrix that shares its users out."""
    firsts = {tier: name for name, tier in list(market.tiers.items())[::-1]}
    tiers = {name: tier for name, tier in market.tiers.items() if firsts[tier] == name}
    same = np.array(
        [[a == b for b in [*market.tiers.values(), None]] for a in [*tiers.values(), None]]
    )
    return replace(market, tiers=tiers), same / same.sum(axis=1, keepdims=True)


def market_notes(market: Market) -> list[str]:
    notes = []
    if len(market.tiers) == 1:
        notes.append(
            "There is one tier, so nothing faster is on offer; add another to give a choice."
        )
    for (a, first), (b, second) in itertools.permutations(market.tiers.items(), 2):
        if first == second and a < b:
            notes.append(
                f"Tiers {a!r} and {b!r} are equal, so customers may split between them in any way."
            )
        elif first != second and first.weight >= second.weight and first.price <= second.price:
            why = "is free and no slower" if first.price == 0 else "is no dearer and no slower"
            notes.append(f"Tier {a!r} {why} than {b!r}, so nobody has a reason to choose {b!r}.")
    return notes[:6]


def model_warnings(model: Model) -> tuple[str, ...]:
    warning = (
        f"Model {model.name!r} is an approximation, and so is every equilibrium that rests on it."
    )
    return () if model.exact else (warning,)
