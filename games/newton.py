"""Newton's method for equilibria, on a stack of starting points at once.

On a support, the set of options in use, each class's options must cost the same.
"""

import numpy as np

from ..models.support.arrays import Flags, Floats
from .costs import cost_slopes, excess_costs, option_costs
from .delays import Delays
from .market import Market

_MOST_STEPS = 40
_MOST_SETTLING_STEPS = 150


def on_supports(
    market: Market, delays: Delays, shares: Floats, supports: Flags, patience: int = 5
) -> Floats:
    """The equilibria that these starts lead to without leaving their supports.

    A start is given up after `patience` steps that would have taken some share below 0.
    """
    found, stalls = [shares[:0]], np.zeros(len(shares), dtype=int)
    for _ in range(_MOST_STEPS):
        if not len(shares):
            break
        mixed = supports & (supports.sum(axis=-1, keepdims=True) > 1)
        times, slopes = delays.at(shares, mixed)
        costs = option_costs(market, shares, times)
        level = (excess_costs(np.where(supports, costs, np.inf)) < delays.tolerance / 8) | ~supports
        best = (excess_costs(costs) <= delays.tolerance) | (shares == 0)
        done = level.all(axis=(1, 2))
        found.append(shares[done & best.all(axis=(1, 2)) & (delays.load(shares) < 1)])
        jacobians = cost_slopes(market, shares[~done], times[~done], slopes[~done])
        shares, supports, stalls, costs = (
            shares[~done],
            supports[~done],
            stalls[~done],
            costs[~done],
        )
        change = newton_step(
            market, delays, shares, supports, costs, jacobians, np.zeros(len(shares))
        )
        stalls += (shares + change < -1e-9).any(axis=(1, 2))
        keep = stalls < patience
        shares, supports, stalls = (
            _moved(delays, shares, change)[keep],
            supports[keep],
            stalls[keep],
        )
    return np.concatenate(found)


def settled(market: Market, delays: Delays, shares: Floats, pace: float) -> Floats:
    """The equilibria that these starts lead to, as options come into use and go out of it.

    Steps are implicit ones of customers drifting to cheaper options. They lengthen until they are
    Newton's, so a slow first `pace` finds stable equilibria, and a quick one unstable ones too.
    """
    found = settled_at(market, delays, shares, np.tile(market.prices, (len(shares), 1)), pace)
    return found[~np.isnan(found[:, 0, 0])]


def settled_at(
    market: Market, delays: Delays, shares: Floats, prices: Floats, pace: float
) -> Floats:
    """The same with a row of `prices` for each start. One that leads nowhere gives NaN."""
    found, starts = np.full(shares.shape, np.nan), np.arange(len(shares))
    paces, before = np.full(len(shares), pace), 0 * shares
    for _ in range(_MOST_SETTLING_STEPS if pace < 1 else _MOST_STEPS):
        if not len(shares):
            break
        times, slopes = delays.at(shares, np.broadcast_to(market.options, shares.shape))
        costs = option_costs(market, shares, times, prices[starts])
        excess = excess_costs(costs)
        done = ((excess < delays.tolerance / 2) | (shares == 0)).all(axis=(1, 2))
        if done.any():
            is_found = done & (delays.load(shares) < 1)
            found[starts[is_found]] = shares[is_found]
            if done.all():
                break
            starts = starts[~done]
            shares, paces, before, times, slopes, costs, excess = (
                x[~done] for x in (shares, paces, before, times, slopes, costs, excess)
            )
        jacobians = cost_slopes(market, shares, times, slopes)
        supports, change = (shares > 0) | (excess == 0), 0 * shares
        runs = np.arange(len(shares))
        for _ in range(4):
            state = (shares[runs], supports[runs], costs[runs], jacobians[runs])
            change[runs] = newton_step(market, delays, *state, 1 / paces[runs])
            leaving = supports & (shares + change < 0)
            supports &= ~leaving
            if not (runs := np.flatnonzero(leaving.any(axis=(1, 2)))).size:
                break
        change = _moved(delays, shares, change) - shares
        turned = (change * before).sum(axis=(1, 2)) < -0.25 * (before**2).sum(axis=(1, 2))
        stuck = np.abs(change).max(axis=(1, 2)) < 1e-13
        paces = np.clip(paces * np.where(turned | stuck, 0.3, 1.7), 1e-6, 1e12)
        shares, before = np.where(shares + change > 1e-14, shares + change, 0), change
    return found


def newton_step(
    market: Market,
    delays: Delays,
    shares: Floats,
    supports: Flags,
    costs: Floats,
    jacobians: Floats,
    damping: Floats,
) -> Floats:
    """The change of shares that makes each class's options on its support cost the same.

    The unknowns are that change, and each class's common cost.
    """
    sets, count, options = shares.shape
    size, used = count * options, supports.reshape(sets, count * options)
    least = np.where(supports, costs, np.inf).min(axis=-1, keepdims=True)
    units = np.repeat(np.where(least > 0, least, 1.0), options, axis=-1).reshape(sets, size)
    gaps = np.where(supports, costs - least, 0).reshape(sets, size) / units
    # Delays grow like 1 / (1 - load), so the equations are multiplied by that to straighten them.
    loads = (market.workload.loads[:, None] * (np.arange(options) < options - 1)).ravel()
    idle = np.maximum(1 - delays.load(shares), 1e-9) * market.rule.servers
    slopes = jacobians / units[..., None] - gaps[..., None] * loads / idle[:, None, None]
    members = np.repeat(np.eye(count), options, axis=1)
    matrices = np.zeros((sets, size + count, size + count))
    matrices[:, :size] = np.concatenate(
        [slopes, np.broadcast_to(-members.T, (sets, size, count))], 2
    )
    matrices[:, :size] *= used[..., None]
    matrices[:, size:, :size] = members
    # A trace of damping picks the nearest point of a continuum.
    diagonal = np.where(
        used, damping[:, None] + 1e-12 * (1 + np.abs(slopes).max(axis=2, initial=0)), 1
    )
    matrices[:, range(size), range(size)] += diagonal
    sides = np.c_[-np.where(used, gaps, shares.reshape(sets, size)), np.zeros((sets, count))][
        ..., None
    ]
    try:
        solutions = np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        solutions = np.linalg.pinv(matrices) @ sides
    return np.where(supports, solutions[:, :size].reshape(shares.shape), -shares)


def _moved(delays: Delays, shares: Floats, change: Floats) -> Floats:
    """Within the shares' range, and at most nine tenths of the way to overload."""
    moved = np.maximum(shares + change, 0)
    moved /= np.maximum(moved.sum(axis=-1, keepdims=True), 1e-300)
    before, after = delays.load(shares), delays.load(moved)
    part = np.where(after > before, 0.9 * (1 - before) / np.maximum(after - before, 1e-300), 1)
    return np.where(
        part[:, None, None] >= 1,
        moved,
        shares + np.clip(part, 0, 1)[:, None, None] * (moved - shares),
    )


def below_capacity(delays: Delays, shares: Floats, supports: Flags) -> Floats:
    """Move those who may stay away on their support out, until some capacity is left."""
    leavers = supports[..., -1:]
    floor = delays.load(shares * ~leavers)
    room = np.clip(0.9 * (1 - floor) / np.maximum(delays.load(shares) - floor, 1e-300), 0, 1)
    joining = shares[..., :-1] * np.where(leavers, room[:, None, None], 1)
    return np.concatenate([joining, (1 - joining.sum(axis=-1, keepdims=True)) * leavers], axis=-1)
