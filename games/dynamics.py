"""How customers' choices move over time, and where the pull of one equilibrium ends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..models import InputError, Model
from ..models.errors import require_between, require_integer, require_one_of, require_positive
from ..models.support.arrays import Floats
from ..models.support.frozen import frozen
from ..models.workloads.names import class_indices
from .costs import excess_costs, option_costs
from .delays import Delays
from .market import Market
from .results import Equilibrium
from .sources import delays_for

Shares = Equilibrium | Mapping[str, Mapping[str, float]]
"""By class and tier. What is missing from 1 stays away."""

_RULES = ("replicator", "best-response")


class Path(NamedTuple):
    """`shares` has the shape (times, classes, tiers + 1), with the share that stays away last."""

    times: Floats
    shares: Floats


def follow(
    market: Market,
    start: Shares,
    duration: float,
    rule: str = "replicator",
    points: int = 200,
    model: Model | str = "auto",
) -> Path:
    """Follow how customers' choices of tier change over time, from a given start.

    Choices are taken to change much more slowly than the queue does, so time here is not in
    seconds. Its unit is set by the `rule`.

    Parameters
    ----------
    market : Market
        The customers, and the tiers with their weights and prices.
    start : dict or Equilibrium
        The share of each class in each tier, such as `{"users": {"free": 0.3, "fast": 0.7}}`. A
        class's shares must add up to 1, unless it has a value: then the rest stay away.
    duration : float
        How long to follow them, in the rule's units of time.
    rule : str, default "replicator"
        How customers switch.

        - "replicator": an option's share grows at a relative rate equal to how much cheaper it is
          than its class's average. So an option that nobody uses stays unused.
        - "best-response": each customer moves to the cheapest option once in each unit of time, on
          average.
    points : int, default 200
        At how many evenly spaced times to report the shares, including 0 and `duration`.
    model : str or Model, default "auto"
        Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
        simulates. `queuetune.evaluate` lists the others.

    Returns
    -------
    Path
        A named tuple. `times` has the shape (points,). `shares` has the shape (points, classes,
        tiers + 1), with the share that stays away last.

    Examples
    --------
    If 70% buy the fast tier at first, in the end everybody does.

    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import follow
    >>> path = follow(market, {"users": {"free": 0.3, "fast": 0.7}}, duration=50)
    >>> path.shares[-1].round(2)
    array([[0., 1., 0.]])
    """
    require_one_of("rule", rule, _RULES)
    delays, shares = delays_for(market, model), _as_array(market, start)
    times = np.linspace(
        0, require_positive("duration", duration), require_integer("points", points, 2)
    )
    if rule == "replicator":
        solution, as_shares = _replicate(market, delays, shares, duration, t_eval=times, rtol=1e-8)
        return frozen(Path(times, np.array([as_shares(each) for each in solution.y.T])))
    path, substeps = [shares], int(np.clip(times[1] / 0.01, 1, 100))
    for _ in times[1:]:
        for _ in range(substeps):
            best = excess_costs(_costs(market, delays, shares)) <= delays.tolerance
            kept = shares * best + 1e-300 * best  # nobody leaves an option that is as good as any
            target = kept / kept.sum(axis=1, keepdims=True)
            shares = target + (shares - target) * np.exp(-times[1] / substeps)
        path.append(shares)
    return frozen(Path(times, np.array(path)))


def tipping_point(
    market: Market, first: Shares, second: Shares, model: Model | str = "auto"
) -> float:
    """Find how far customers must be pushed from one stable equilibrium to settle in another.

    The push is along the straight line between the two. Customers then drift by the "replicator"
    rule of `follow`.

    Parameters
    ----------
    market : Market
        The customers, and the tiers with their weights and prices.
    first, second : Equilibrium or dict
        Two stable equilibria of this market, from `solve_tiers` or as shares by class and tier.
    model : str or Model, default "auto"
        Where the delays come from. "auto" takes exact formulas if there are any, and otherwise
        simulates. `queuetune.evaluate` lists the others.

    Returns
    -------
    float
        A share of the way from `first` to `second`, between 0 and 1. After a smaller push,
        customers drift back to `first`.

    Raises
    ------
    InputError
        If the two are the same, or are not equilibria.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import tipping_point
    >>> nobody, everybody = {"users": {"free": 1}}, {"users": {"fast": 1}}
    >>> round(tipping_point(market, nobody, everybody), 3)
    0.569
    """
    delays = delays_for(market, model)
    ends = np.array([_as_array(market, each) for each in (first, second)])
    is_sampled = delays.learn(ends, is_careful=True)
    excess = excess_costs(option_costs(market, ends, delays.at(ends)[0]))
    if np.allclose(ends[0], ends[1]) or excess[ends > 0].max() > (0.1 if is_sampled else 1e-3):
        raise InputError("Give two different equilibria of this market, as solve_tiers finds them.")
    return basin_edge(market, delays, ends[0], ends[1], halvings=20)


def basin_edge(
    market: Market, delays: Delays, first: Floats, second: Floats, halvings: int
) -> float:
    """Under the replicator dynamics."""
    costs = _costs(market, delays, first).min(axis=1)
    duration = 1e6 / max(costs[costs > 0].min(initial=np.inf), 1e-100)
    gap = np.abs(second - first).max()
    low, high = 0.0, 1.0
    for _ in range(halvings):
        middle = (low + high) / 2
        start = first + middle * (second - first)

        def room(shares: Floats, near: float = 0.2 * gap * min(middle, 1 - middle)) -> float:
            return min(np.abs(shares - each).max() for each in (first, second)) - near

        solution, as_shares = _replicate(
            market, delays, start, duration or 1.0, room, rtol=2.0**-halvings / 10
        )
        returns = np.abs(as_shares(solution.y[:, -1]) - first).max() <= 0.21 * gap * middle
        low, high = (middle, high) if returns else (low, middle)
    return (low + high) / 2


def _replicate(
    market: Market,
    delays: Delays,
    start: Floats,
    duration: float,
    until: Callable[[Floats], float] | None = None,
    **options: Any,
) -> tuple[Any, Callable[[Floats], Floats]]:
    """SciPy's solution in the logarithms of the shares in use, and the way back to shares."""
    from scipy.integrate import solve_ivp

    used = start > 0

    def as_shares(logs: Floats) -> Floats:
        full = np.full(start.shape, -np.inf)
        full[used] = logs
        masses = np.exp(full - full.max(axis=1, keepdims=True))
        return masses / masses.sum(axis=1, keepdims=True)

    def drift(_: float, logs: Floats) -> Floats:
        shares = as_shares(logs)
        costs = np.where(used, _costs(market, delays, shares), 0)
        return ((shares * costs).sum(axis=1, keepdims=True) - costs)[used]

    if until is not None:
        options["events"] = event = lambda _, logs: until(as_shares(logs))
        event.terminal = True  # pyright: ignore[reportFunctionMemberAccess]
    logs = np.log(start[used])
    solution = solve_ivp(drift, (0, duration), logs, "LSODA", atol=options["rtol"], **options)
    return solution, as_shares


def _costs(market: Market, delays: Delays, shares: Floats) -> Floats:
    return option_costs(market, shares, delays.at(shares[None])[0][0])


def _as_array(market: Market, given: Shares) -> Floats:
    if isinstance(given, Equilibrium):
        given = given.shares
    if not isinstance(given, Mapping):
        raise InputError(f"The shares are {given!r}; give them by class and tier, in a dict.")
    names, tiers = market.workload.names, list(market.tiers)
    shares = np.zeros(market.options.shape)
    for k, row in zip(class_indices(names, given), given.values(), strict=True):
        for tier, share in row.items():
            require_one_of("tier", tier, tiers)
            shares[k, tiers.index(tier)] = require_between("A share", share, 0, 1)
    away = 1 - shares.sum(axis=1)
    for k in np.flatnonzero((away < -1e-9) | ((away > 1e-9) & ~market.may_leave)):
        raise InputError(
            f"The shares of class {names[k]!r} add up to {1 - away[k]:g}; make that 1."
        )
    shares[:, -1] = away * (away > 1e-9)
    return shares
