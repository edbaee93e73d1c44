"""Load and latency over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...models import InputError, Trace, Workload
from ...models.evaluation.measures import SECONDS
from ...models.workloads.classes import expected_work
from ..timeline import Timeline
from . import style
from .style import as_text

_STEPS = 60


def plot_load(
    workload: Workload | Trace,
    servers: int = 1,
    horizon: float | None = None,
    axes: Axes | None = None,
) -> Axes:
    """Draw the work that arrives over time, stacked by class, as a share of the capacity.

    Parameters
    ----------
    workload : Workload or Trace
        The traffic. For servers of another speed, pass `workload.at_speed(speed)`.
    servers : int, default 1
        The number of servers, which together are 100%.
    horizon : float, optional
        How many seconds to draw; by default the whole trace, or one cycle of the rates.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune.studies import load_study, plots
    >>> plots.plot_load(load_study("examples/spike.toml").workload).get_ylabel()
    'work arriving'
    """
    axes, names = style.new_axes(axes), workload.names
    if isinstance(workload, Trace):
        edges = np.linspace(
            0, horizon or workload.duration or 1, min(_STEPS, 1 + len(workload) // 10) + 1
        )
        bins = (np.arange(len(names) + 1) - 0.5, edges)
        times = workload.arrivals - workload.arrivals[0]
        work = np.histogram2d(workload.classes, times, bins, weights=workload.sizes)[0]
        work /= workload.mean_hosts
    else:
        edges = np.linspace(0, horizon or workload.period or 1, 4 * _STEPS + 1)
        work = np.diff(expected_work(workload, edges))
    shown = sorted(np.argsort(-work.sum(axis=1), kind="stable")[: style.MOST_LINES].tolist())
    layers = [(as_text(names[k], 20), work[k], f"C{colour}") for colour, k in enumerate(shown)]
    if rest := len(names) - len(shown):
        layers.append((f"{rest:,} more", np.delete(work, shown, axis=0).sum(axis=0), style.BEFORE))
    (unit, unit_name), below = style.time_unit(edges[-1]), np.zeros(edges.size - 1)
    for label, layer, colour in layers:
        above = below + layer / np.diff(edges) / servers
        axes.stairs(above, edges / unit, baseline=below, fill=True, color=colour, label=label)
        below = above
    axes.axhline(1, color="black", linewidth=1, label="capacity")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlim=(0, edges[-1] / unit), ylim=(0, None))
    style.grow_for(axes, len(layers) // 2 + 1, base=3.2)
    return style.finish(axes, "Load over time", unit_name, "work arriving")


def plot_timeline(timeline: Timeline, axes: Axes | None = None) -> Axes:
    """Draw the latency of the jobs that arrive in each window of time.

    It has a line for each of the first six SLAs, with the target dotted. With no SLAs, it draws the
    mean response times of the first six classes.

    Parameters
    ----------
    timeline : Timeline
        From a study's `transient`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.studies import Study, plots
    >>> axes = plots.plot_timeline(Study(work).transient(backlog=20, windows=4, jobs=5000))
    """
    axes, windows = style.new_axes(axes), timeline.windows
    times = [row for row in timeline.slas.rows if row.measure.unit == SECONDS]
    rows = times or [(name, "mean", None) for name in timeline.weights]
    (unit, unit_name), drawn = style.time_unit(windows.edges[-1]), []
    for colour, (name, metric, target) in enumerate(rows[: style.MOST_LINES]):
        values = [
            w[name][metric] or np.nan if w and name in w.names else np.nan
            for w in windows.latencies
        ]
        label = f"{as_text(name, 18)} {metric}"
        axes.stairs(
            values,
            windows.edges / unit,
            baseline=None,
            color=f"C{colour}",
            linewidth=1.6,
            label=label,
        )
        if target:
            axes.axhline(target, color=f"C{colour}", linestyle=":")
        drawn += [*values, target or np.nan]
    if times:
        axes.plot([], [], ":", color="black", label="target")
    if not np.isnan(drawn).all():
        axes.set_yscale("log")
        style.log_ticks(axes.yaxis, drawn)
    style.grow_for(axes, min(len(rows), style.MOST_LINES) // 2 + 1, base=3.2)
    some = f" (first {style.MOST_LINES})" if len(rows) > style.MOST_LINES else ""
    return style.finish(axes, f"Latency by time of arrival{some}", unit_name)


def plot_approximation(timeline: Timeline, axes: Axes | None = None) -> Axes:
    """Draw an approximation of one job's response time over time, beside simulation.

    The job has the mean size, and all jobs share one server equally, with exponential sizes. The
    fluid and diffusion approximation describes a *virtual* job, which slows nobody down. The figure
    shows its mean and standard deviation, beside the simulated means of a virtual job and of a real
    one.

    Parameters
    ----------
    timeline : Timeline
        From a study's `transient`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Raises
    ------
    InputError
        If the timeline has no approximation, which needs rates and one server.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> from queuetune.studies import Study, plots
    >>> axes = plots.plot_approximation(Study(work).transient(backlog=20, windows=4, jobs=5000))
    """
    if (job := timeline.pooled) is None:
        raise InputError("There is no approximation to draw; it needs rates and one server.")
    axes, edges = style.new_axes(axes), timeline.windows.edges
    unit, unit_name = style.time_unit(edges[-1])
    middles, (means, deviations) = (edges[1:] + edges[:-1]) / 2 / unit, job.approximate.T
    axes.plot(middles, means, color="black", label="virtual, approximate")
    band = (np.maximum(means - deviations, job.size), means + deviations)
    axes.fill_between(middles, *band, color="black", alpha=0.1, linewidth=0, label="its deviation")
    axes.plot(middles, job.virtual[:, 0], "C0o", markersize=5, label="virtual, simulated")
    axes.plot(middles, job.real[:, 0], "C1x", label="real, simulated")
    axes.set_yscale("log")
    style.log_ticks(axes.yaxis, [*band[0], *band[1], *job.real[:, 0]])
    style.grow_for(axes, 2, base=3.2)
    return style.finish(axes, "One job of the mean size", unit_name)
