"""Who buys, and what is earned, at each price."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...games.curves import CurvePoint
from . import style


def plot_buying(
    curve: Sequence[CurvePoint], marks: Mapping[str, float] | None = None, axes: Axes | None = None
) -> Axes:
    """Draw the share of jobs that buy a tier against its price.

    Stable equilibria are solid lines, and unstable ones are dashed.

    Parameters
    ----------
    curve : sequence of CurvePoint
        What `queuetune.games.price_curve` returned.
    marks : dict of str to float, optional
        Prices to mark with a vertical line, by their label, such as `{"today": 2}`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import price_curve
    >>> from queuetune.studies.plots import plot_buying
    >>> axes = plot_buying(price_curve(market, "fast", [1, 1.5, 2, 2.5, 3]), {"today": 2})
    """
    axes = _branches(curve, "share", marks or {}, axes)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return style.finish(axes, "Share of jobs that buy", "price", columns=3)


def plot_revenue(
    curve: Sequence[CurvePoint], marks: Mapping[str, float] | None = None, axes: Axes | None = None
) -> Axes:
    """Draw the revenue per second against one tier's price.

    Stable equilibria are solid lines, and unstable ones are dashed.

    Parameters
    ----------
    curve : sequence of CurvePoint
        What `queuetune.games.price_curve` returned.
    marks : dict of str to float, optional
        Prices to mark with a vertical line, by their label, such as `{"today": 2}`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.games import Market, Tier
    >>> users = Workload([JobClass("users", 1.2, Exponential(0.5))])
    >>> market = Market(users, {"users": 3}, {"free": Tier(1), "fast": Tier(4, price=2)})
    >>> from queuetune.games import price_curve
    >>> from queuetune.studies.plots import plot_revenue
    >>> axes = plot_revenue(price_curve(market, "fast", [1, 1.5, 2, 2.5, 3]), {"today": 2})
    """
    axes = _branches(curve, "revenue", marks or {}, axes)
    return style.finish(axes, "Revenue per second", "price", columns=3)


def _branches(
    curve: Sequence[CurvePoint], figure: str, marks: Mapping[str, float], axes: Axes | None
) -> Axes:
    axes, prices = style.new_axes(axes), sorted({point.price for point in curve})
    branches: dict[tuple[bool, int, int], dict[float, float]] = {}
    for point in sorted(curve, key=lambda each: each.share):
        # Two equilibria may use the same options at one price.
        keys = ((point.stable, point.branch, twin) for twin in itertools.count())
        key = next(each for each in keys if point.price not in branches.get(each, {}))
        branches.setdefault(key, {})[point.price] = getattr(point, figure)
    looks = {True: ("-", style.CHOSEN, 2), False: ("--", style.MISSED, 1.4)}
    labels = {True: "stable", False: "unstable"}  # each is used once, for the legend
    for (stable, *_), heights in branches.items():
        line, colour, width = looks[stable]
        line += "." if len(heights) < 3 else ""
        values = [heights.get(price, np.nan) for price in prices]
        axes.plot(prices, values, line, color=colour, lw=width, label=labels.pop(stable, None))
    colours = itertools.cycle(("black", style.MET, "C1", "C4"))
    for name, price in marks.items():
        axes.axvline(price, color=next(colours), linestyle=":", label=style.as_text(name))
    style.grow_for(axes, 2, base=3.2)
    return axes
