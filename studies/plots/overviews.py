"""Policies, models and sweeps side by side."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from ...models import ModelComparison
from ...models.evaluation.comparison import worst_error
from ...models.policies.policy import POOLS
from ...optimize import Comparison
from ..sweeps import Sweep
from ..sweeps.table import cell_text
from ..views.layout_comparison import LAYOUT_TITLES
from . import style
from .style import as_text

_MOST_SERIES = 8
_MOST_TICKS = 8


def _bars(
    axes: Axes, labels: Sequence[str], values: Sequence[float], texts: list[str], colours: list[str]
) -> None:
    lengths = [value if math.isfinite(value) else 0 for value in values]
    axes.bar_label(
        axes.barh(range(len(labels)), lengths, color=colours),
        texts,
        padding=3,
        backgroundcolor="white",
        zorder=0.8,
    )
    axes.set_yticks(range(len(labels)), list(map(as_text, labels)))
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlim=(0, 1.2 * max(lengths) or 1))
    axes.grid(False, axis="y")
    style.grow_for(axes, len(labels), each=0.28)


def plot_comparison(comparison: Comparison, axes: Axes | None = None) -> Axes:
    """Draw the speed that each policy needs to meet the SLAs.

    For a comparison about pools of workers, it draws the threads that each needs.

    Parameters
    ----------
    comparison : Comparison
        From `compare`, or from a study's `compare`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune.studies import load_study, plots
    >>> axes = plots.plot_comparison(load_study("examples/checkout.toml").compare(policies=["ps"]))
    """
    axes = style.new_axes(axes)
    if comparison.policy == POOLS:
        return _plot_threads(comparison, axes)
    labels = sorted(comparison.rows, key=lambda label: comparison.rows[label].speed_needed)
    speeds = [comparison.rows[label].speed_needed for label in labels]
    texts = [f"{speed:.3g}" if math.isfinite(speed) else "none is enough" for speed in speeds]
    colours = [style.CHOSEN if label == comparison.reference else "#b9bec7" for label in labels]
    _bars(axes, labels, speeds, texts, colours)
    _mark_today(axes, comparison.rows[comparison.policy].speed, "today's speed")
    return style.finish(axes, "Speed needed for the SLAs")


def _mark_today(axes: Axes, today: float, label: str) -> None:
    axes.axvline(today, color="black", linewidth=1, linestyle=":", zorder=0.5, label=label)
    axes.set_xlim(right=max(axes.get_xlim()[1], 1.05 * today))


def _plot_threads(comparison: Comparison, axes: Axes) -> Axes:
    needed = [row.servers_needed for row in comparison.rows.values()]
    texts = [f"{count:,}" if count else "none found" for count in needed]
    colours = [style.CHOSEN if label == POOLS else "#b9bec7" for label in comparison.rows]
    labels = [LAYOUT_TITLES.get(label, label) for label in comparison.rows]
    _bars(axes, labels, [count or math.inf for count in needed], texts, colours)
    _mark_today(axes, comparison.rows[POOLS].policy.servers, "today's")
    return style.finish(axes, "Threads needed for the SLAs")


def plot_models(comparison: ModelComparison, axes: Axes | None = None) -> Axes:
    """Draw each model's worst error in percent, against the most trustworthy model's figures.

    Parameters
    ----------
    comparison : ModelComparison
        From `compare_models`, or from a study's `compare_models`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> from queuetune.models import compare_models
    >>> from queuetune.studies.plots import plot_models
    >>> work = Workload([JobClass("A", 0.2, Exponential(1)), JobClass("B", 0.2, Exponential(1))])
    >>> axes = plot_models(compare_models(work, "dps", {"A": 3, "B": 1}, jobs=10_000))
    """
    axes, names = style.new_axes(axes), list(comparison.answers)
    errors = [100 * worst_error(comparison.errors(name)) for name in names]
    _bars(axes, names, errors, [f"{error:.2f}%" for error in errors], [style.CHOSEN] * len(names))
    return style.finish(axes, "Worst error of each model", "percent")


def plot_sweep(sweep: Sweep, figure: str = "worst_ratio", axes: Axes | None = None) -> Axes:
    """Draw one figure of a sweep's results against the key that takes the most values.

    Each combination of the other keys has a line, up to eight.

    Parameters
    ----------
    sweep : Sweep
        From a study's `sweep`, or from `load_sweep`.
    figure : str, default "worst_ratio"
        A top-level number in the JSON of `tune`, such as "speed_needed", "servers_needed" or
        "chance". "worst_ratio" is the largest latency over its target.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune.studies import load_study, plots
    >>> sweep = load_study("examples/cost.toml").sweep("cost-sweep", workers=1)
    >>> plots.plot_sweep(sweep, "speed_needed").get_xlabel()
    'speed'
    """
    axes = style.new_axes(axes)
    values = {
        key: list(dict.fromkeys(cell_text(p.values[key]) for p in sweep.points))
        for key in sweep.axes
    }
    along = max(values, key=lambda key: len(values[key]))
    numeric = all(isinstance(point.values[along], int | float) for point in sweep.points)
    series: dict[str, list[tuple[float, float]]] = {}
    for point in sweep.points:
        label = ", ".join(cell_text(value) for key, value in point.values.items() if key != along)
        x = point.values[along] if numeric else values[along].index(cell_text(point.values[along]))
        y = (point.result or {}).get(figure)
        series.setdefault(label, []).append((x, math.nan if y is None else y))
    for label, points in list(series.items())[:_MOST_SERIES]:
        axes.plot(
            *zip(*sorted(points), strict=True),
            marker="o",
            markersize=4,
            label=as_text(label) or None,
        )
    if not numeric:
        ticks = range(0, len(values[along]), 1 + len(values[along]) // _MOST_TICKS)
        axes.set_xticks(ticks, [as_text(values[along][at], 10) for at in ticks])
    if figure == "worst_ratio":
        axes.axhline(1, color="black", linewidth=1, label="target")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    style.grow_for(axes, min(len(series), _MOST_SERIES) // 2 + 1, base=3.2)
    titles = {"worst_ratio": "Worst latency over target", "speed_needed": "Speed needed"}
    some = f" ({_MOST_SERIES} of {len(series):,} lines)" if len(series) > _MOST_SERIES else ""
    return style.finish(axes, titles.get(figure, as_text(figure)) + some, as_text(along, 44))
