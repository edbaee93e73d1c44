"""A few large tenants, one for each class. Each picks a tier for all of its traffic."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..models import InputError, Model
from ..models.support.arrays import Floats
from .bimatrix import MOST_OPTIONS, solve_bimatrix
from .delays import MOST_LOAD, Delays, option_costs, unavoidable_costs
from .market import Market
from .results import Equilibria, Equilibrium
from .solver import MOST_ENTRIES
from .tiers import market_notes, model_warnings
from .welfare import Yardsticks

_MOST_PROFILES = {True: 100_000, False: 2000}  # by whether the model is quick
_MOST_LISTED = 200


def tenant_costs(market: Market, model: Model | str = "auto") -> Floats:
    """What a job costs each tenant (the last axis), with an axis before it for each one's choice.

    The choices are the tiers, then staying away if it has a value. Overload costs infinity.
    """
    return _table(market, Delays.of(market, model)) + unavoidable_costs(market)


def _table(market: Market, delays: Delays) -> Floats:
    shape = market.options.sum(axis=1).tolist()
    if (count := math.prod(shape)) > (most := _MOST_PROFILES[delays.is_quick]):
        raise InputError(
            f"The tenants can choose in {count:,} ways, and the limit is {most:,}. "
            "Use fewer tenants or tiers."
        )
    profiles = np.array(list(itertools.product(*map(range, shape))))
    costs = []
    for part in np.array_split(profiles, 1 + count * market.options.size**2 // MOST_ENTRIES):
        shares = np.eye(market.options.shape[1])[part]
        times = delays.at(shares)[0]
        own = np.take_along_axis(option_costs(market, times), part[..., None], axis=-1)[..., 0]
        stuck = (delays.load(shares) >= MOST_LOAD)[:, None] & (shares[..., -1] == 0)
        costs.append(np.where(stuck, np.inf, own))
    return np.concatenate(costs).reshape(*shape, len(shape))


def solve_tenants(market: Market, model: Model | str = "auto") -> Equilibria:
    """All equilibria of two tenants; of more, the pure ones, of which there may be none.

    One is `stable` if each tenant strictly prefers its choice.
    """
    delays, notes = Delays.of(market, model), market_notes(market)
    costs, count = _table(market, delays), len(market.options)
    if count == 2:
        if max(costs.shape) > MOST_OPTIONS:
            raise InputError(
                f"Two tenants may have {MOST_OPTIONS} choices each, staying away included. "
                "Use fewer tiers."
            )
        finite = np.isfinite(costs)
        bounded = np.where(finite, costs, 1e3 * costs[finite].max() + 1)
        mixes, has_continua = solve_bimatrix(-bounded[..., 0], -bounded[..., 1])
        if has_continua:
            notes.append(
                "Some choices tie, so continua of equilibria exist; their ends are listed."
            )
    else:
        own = np.moveaxis(costs, -1, 0)
        content = [
            each <= each.min(axis=k, keepdims=True) * (1 + 1e-9) for k, each in enumerate(own)
        ]
        profiles = np.argwhere(np.all(content, axis=0) & np.isfinite(own).all(axis=0))
        mixes = [
            [np.eye(n)[at] for n, at in zip(costs.shape, each, strict=False)] for each in profiles
        ]
        if not mixes:
            notes.append(
                "There is no pure equilibrium: whatever they choose, some tenant would move."
            )
        elif count > 2:
            notes.append("With more than two tenants, only pure equilibria are sought.")
        if len(mixes) > _MOST_LISTED:
            notes.append(f"There are {len(mixes):,}; the first {_MOST_LISTED} are listed.")
    yardsticks = Yardsticks.of(market, model)
    found = filter(None, (_describe(delays, yardsticks, each) for each in mixes[:_MOST_LISTED]))
    listed = tuple(sorted(found, key=lambda each: each.revenue))
    warnings = model_warnings(delays.model)
    return Equilibria(
        market, "tenants", delays.model, listed, count <= 2, tuple(notes), (), warnings
    )


def _describe(
    delays: Delays, yardsticks: Yardsticks, mixes: Sequence[Floats]
) -> Equilibrium | None:
    """Worked out again by the model's ordinary route. `None` if they may overload the server."""
    market = delays.market
    shares = np.array([np.r_[mix, 0][: market.options.shape[1]] for mix in mixes])
    times = np.zeros(shares[:, :-1].shape)
    for k, tier in np.ndindex(*times.shape):
        choices = [[tier] if n == k else np.flatnonzero(mix) for n, mix in enumerate(shares)]
        for profile in itertools.product(*choices):
            chance = math.prod(shares[n, at] for n, at in enumerate(profile) if n != k)
            pure = np.eye(shares.shape[1])[list(profile)]
            steady = delays.load(pure) < MOST_LOAD
            times[k, tier] += chance * delays.plainly(pure)[k, tier] if steady else 1e100
    if (times * shares[:, :-1] > 1e50).any():
        return None
    costs = option_costs(market, times)
    own = np.where(shares > 0, costs, 0).max(axis=1)
    strict = (costs <= own[:, None] * (1 + 1e-9)).sum() == len(shares)
    regrets = own - costs.min(axis=1)
    return yardsticks.among_tiers(
        shares, (shares[:, :-1] * times).sum(axis=1), regrets, bool(strict)
    )
