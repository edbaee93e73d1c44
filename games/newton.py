"""Newton's method for equilibria, on a stack of starting points at once.

On a support, the set of options in use, each class's options must cost the same.
"""

import numpy as np

from ..models.support.arrays import Flags, Floats, Integers
from .costs import cost_slopes, excess_costs, option_costs
from .delays import Delays
from .market import Market

_MOST_STEPS = 40
_MOST_SETTLING_STEPS = 150
_MOST_PIVOTS = 6
_STABLE_STEPS = 12
_PAST_GROWTH = 1.05  # damping just above an unstable move's growth sends customers far along it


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
        shares, supports, stalls = shares[~done], supports[~done], stalls[~done]
        jacobians = cost_slopes(market, shares, times[~done], slopes[~done])
        damping = np.zeros(len(shares))
        change = newton_step(delays, shares, supports, costs[~done], jacobians, damping)
        stalls += (shares + change < -1e-9).any(axis=(1, 2))
        keep = stalls < patience
        shares = _moved(delays, shares, change)
        shares, supports, stalls = shares[keep], supports[keep], stalls[keep]
    return np.concatenate(found)


def settled(
    market: Market, delays: Delays, shares: Floats, pace: float, seeks_stable: bool = False
) -> Floats:
    """The equilibria that these starts lead to, as options come into use and go out of it.

    Steps are implicit ones of customers drifting to cheaper options. They lengthen until they are
    Newton's, so a slow first `pace` finds stable equilibria, and a quick one unstable ones too.
    A search that `seeks_stable` ones leads away from the others at any pace, in far fewer steps.
    """
    prices = np.tile(market.prices, (len(shares), 1))
    found = settled_at(market, delays, shares, prices, pace, seeks_stable)
    return found[~np.isnan(found[:, 0, 0])]


def settled_at(
    market: Market,
    delays: Delays,
    shares: Floats,
    prices: Floats,
    pace: float,
    seeks_stable: bool = False,
) -> Floats:
    """The same with a row of `prices` for each start. One that leads nowhere gives NaN."""
    found, starts = np.full(shares.shape, np.nan), np.arange(len(shares))
    paces, before = np.full(len(shares), float(pace)), 0 * shares
    for step in range(_MOST_SETTLING_STEPS if pace < 1 else _MOST_STEPS):
        if not len(shares):
            break
        # Many starts pass through the same shares, at other prices.
        distinct, which = _distinct(shares)
        times, slopes = delays.at(distinct, np.broadcast_to(market.options, distinct.shape))
        costs = option_costs(market, shares, times[which], prices[starts])
        regrets = np.where(shares > 0, excess_costs(costs), 0).max(axis=(1, 2))
        if (done := regrets <= delays.tolerance).any():
            is_found = done & (delays.load(shares) < 1)
            found[starts[is_found]] = shares[is_found]
            if done.all():
                break
            starts, which, shares = starts[~done], which[~done], shares[~done]
            paces, before, costs, regrets = (x[~done] for x in (paces, before, costs, regrets))
        jacobians = cost_slopes(market, distinct, times, slopes)[which]
        only_stable = seeks_stable and step < _STABLE_STEPS
        # With damping that shrinks with the regret, the last steps are as quick as Newton's.
        damping = np.minimum(regrets, 1) / paces if seeks_stable else 1 / paces
        change = _drift(delays, shares, costs, jacobians, damping, only_stable)
        # A step into overload was worked out from the wrong side of it; take a shorter one.
        change[delays.load(shares + change) >= 1] = 0
        change = _moved(delays, shares, change) - shares
        turned = (change * before).sum(axis=(1, 2)) < -0.25 * (before**2).sum(axis=(1, 2))
        stuck = np.abs(change).max(axis=(1, 2)) < 1e-13
        paces *= np.where(turned | stuck, 0.3, 1.7)
        paces = np.clip(paces, 1e-6, 1e12)
        shares, before = np.where(shares + change > 1e-14, shares + change, 0), change
    return found


def _distinct(shares: Floats) -> tuple[Floats, Integers]:
    """One of each in a stack, and the position among those of every member."""
    rows = np.ascontiguousarray(shares).reshape(len(shares), -1)
    keys = rows.view(np.dtype((np.void, rows[0].nbytes))).ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return shares[firsts], which


def _drift(
    delays: Delays,
    shares: Floats,
    costs: Floats,
    jacobians: Floats,
    damping: Floats,
    only_stable: bool,
) -> Floats:
    """A `newton_step` among the options in use and the cheapest, less those that it empties."""
    supports = (shares > 0) | (costs == costs.min(axis=-1, keepdims=True))
    change, runs = 0 * shares, np.arange(len(shares))
    for pivots_left in reversed(range(_MOST_PIVOTS)):
        state = (shares[runs], supports[runs], costs[runs], jacobians[runs], damping[runs])
        change[runs] = newton_step(delays, *state, only_stable)
        leaving = supports & (shares + change < 0)
        if pivots_left > 2:  # once the first has gone, the others may stay
            reach = np.where(leaving, shares / np.maximum(-change, 1e-100), np.inf)
            leaving &= reach == reach.min(axis=(1, 2), keepdims=True)
        supports &= ~leaving
        if not (runs := np.flatnonzero(leaving.any(axis=(1, 2)))).size:
            break
    return change


def newton_step(
    delays: Delays,
    shares: Floats,
    supports: Flags,
    costs: Floats,
    jacobians: Floats,
    damping: Floats,
    only_stable: bool = False,
) -> Floats:
    """The change of shares that makes each class's options on its support cost the same.

    The unknowns are the moves from each class's main option to its others, which are few.
    With `only_stable`, the step leads away from an unstable equilibrium, as customers would go.
    """
    sets, count, options = shares.shape
    runs, mains = np.arange(sets)[:, None], np.where(supports, shares, -1).argmax(axis=-1)
    is_main = np.arange(options) == mains[..., None]
    # Those in an option that is not on the support go to the main one first.
    change = np.where(supports, 0, -shares)
    change -= is_main * change.sum(axis=-1, keepdims=True)
    is_move = (supports & ~is_main).reshape(sets, count * options)
    if not (size := is_move.sum(axis=1).max(initial=0)):
        return change
    # A set with fewer moves than `size` is padded with ones that do nothing.
    ends = np.argsort(~is_move, axis=1, kind="stable")[:, :size]
    is_real, owners = is_move[runs, ends], ends // options
    moves = np.zeros((sets, size, count * options))
    moves[runs, np.arange(size), ends] = is_real
    moves[runs, np.arange(size), owners * options + mains[runs, owners]] -= is_real
    least = np.where(supports, costs, np.inf).min(axis=-1)[runs, owners]
    units = np.where(least > 0, least, 1.0)[..., None]
    gaps = moves @ np.where(supports, costs, 0).reshape(sets, -1, 1) / units
    # Delays grow like 1 / (1 - load), so the equations are multiplied by that to straighten them.
    loads = np.outer(delays.market.workload.loads, np.arange(options) < options - 1).ravel()
    idle = np.maximum(1 - delays.load(shares), 1e-9) * delays.market.rule.servers
    slopes = moves @ jacobians / units - gaps * loads / idle[:, None, None]
    matrices, overlaps = slopes @ moves.swapaxes(1, 2), moves @ moves.swapaxes(1, 2)
    # A trace of damping picks the nearest point of a continuum.
    damping = damping + 1e-12 * (1 + np.abs(matrices).max(axis=(1, 2)))
    overlaps[:, range(size), range(size)] += ~is_real
    if only_stable:
        damping = np.maximum(damping, _PAST_GROWTH * _growth(matrices, overlaps))
    matrices += damping[:, None, None] * overlaps
    sides = -gaps - (slopes + damping[:, None, None] * moves) @ change.reshape(sets, -1, 1)
    try:
        amounts = np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        amounts = np.linalg.pinv(matrices) @ sides
    return change + (amounts.swapaxes(1, 2) @ moves).reshape(shares.shape)


def _growth(matrices: Floats, overlaps: Floats) -> Floats:
    """How fast the most unstable move grows; 0 or less if none does."""
    if matrices.shape[-1] == 1:
        return -(matrices / overlaps).ravel()
    return -np.linalg.eigvals(np.linalg.solve(overlaps, matrices)).real.min(axis=1)


def _moved(delays: Delays, shares: Floats, change: Floats) -> Floats:
    """Within the shares' range, and at most nine tenths of the way to overload."""
    moved = np.maximum(shares + change, 0)
    moved /= np.maximum(moved.sum(axis=-1, keepdims=True), 1e-300)
    before, after = delays.load(shares), delays.load(moved)
    part = np.where(after > before, 0.9 * (1 - before) / np.maximum(after - before, 1e-300), 1)
    part = np.clip(part, 0, 1)[:, None, None]
    return np.where(part == 1, moved, shares + part * (moved - shares))


def below_capacity(delays: Delays, shares: Floats, supports: Flags) -> Floats:
    """Move those who may stay away on their support out, until some capacity is left."""
    leavers = supports[..., -1:]
    floor = delays.load(shares * ~leavers)
    room = np.clip(0.9 * (1 - floor) / np.maximum(delays.load(shares) - floor, 1e-300), 0, 1)
    joining = shares[..., :-1] * np.where(leavers, room[:, None, None], 1)
    return np.concatenate([joining, (1 - joining.sum(axis=-1, keepdims=True)) * leavers], axis=-1)
