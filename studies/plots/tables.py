"""Plain figures of a table's rows, each of which has a "class"."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...models import InputError
from . import style
from .style import as_text

Rows = Iterable[Mapping[str, Any]]

_MOST_CLASSES = 12
_LEAST_PROBABILITY = 1e-6


def plot_bars(
    rows: Rows, columns: Mapping[str, str], title: str, unit: str, axes: Axes | None
) -> Axes:
    """A bar for each class in each of `columns`, which maps a column's title to its label."""
    if not (rows := list(rows)):
        raise InputError("The result has no figures to draw.")
    axes, shown = style.new_axes(axes), rows[:_MOST_CLASSES]
    height, places = 0.8 / len(columns), np.arange(len(shown))
    for at, (key, label) in enumerate(columns.items()):
        values = np.array([row[key] for row in shown], dtype=float)
        lengths = np.where(np.isfinite(values), values, 0)
        bars = axes.barh(places - 0.4 + (at + 0.5) * height, lengths, height, label=as_text(label))
        axes.bar_label(bars, list(map(_bar_text, values)), padding=3, fontsize="small")
    axes.set_yticks(places, [as_text(row["class"]) for row in shown])
    axes.set(ylim=(len(shown) - 0.4, -0.6), xlim=(0, 1.15 * axes.get_xlim()[1]))
    axes.grid(False, axis="y")
    style.grow_for(axes, len(shown) * len(columns), base=1.8)
    some = f", {len(shown)} of {len(rows):,} classes" if len(shown) < len(rows) else ""
    return style.finish(axes, as_text(title, 60) + some, unit, columns=4)


def _bar_text(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    if np.isinf(value):
        return "no bound"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def plot_laws(rows: Rows, axes: Axes | None) -> Axes:
    """Each class's "probability" of each number of "jobs", less the rarest."""
    likely = (row for row in rows if row["probability"] >= _LEAST_PROBABILITY)
    points = [(row["class"], row["jobs"], row["probability"]) for row in likely]
    axes = plot_lines(points, "Jobs present", "jobs of the class", "probability", axes)
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return axes


def plot_lines(
    points: Sequence[tuple[str, float, float]], title: str, x: str, y: str, axes: Axes | None
) -> Axes:
    """A line for each class, through its points (class, x, y)."""
    axes, names = style.new_axes(axes), list(dict.fromkeys(point[0] for point in points))
    for name in names[: style.MOST_LINES]:
        _, across, up = zip(*(point for point in points if point[0] == name), strict=True)
        axes.plot(across, up, marker=".", label=as_text(name))
    if len(names) > style.MOST_LINES:
        title += f", {style.MOST_LINES} of {len(names):,} classes"
    return style.finish(axes, title, x, y)
