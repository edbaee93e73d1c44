"""The evidence for or against a study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...models import Backtest, InputError
from ...models.logs.backtesting.result import SizeByCrowd
from . import style

_MOST_CLASSES = 12


def plot_backtest(backtest: Backtest, axes: Axes | None = None) -> Axes:
    """Draw the evidence on whether a study explains its log.

    If the log shows how long jobs waited, it draws the logged mean and 95th percentile of the
    response time beside the predicted ones, for the 12 busiest classes. If it shows response times
    alone, it draws the sizes that the study implies against the number of jobs that each found on
    arrival. That line is flat if the study is right.

    Parameters
    ----------
    backtest : Backtest
        The `backtest` of a study that has a log.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Raises
    ------
    InputError
        If the log has nothing to compare, as when it shows only sizes.

    Examples
    --------
    >>> from queuetune.studies import load_study, plots
    >>> axes = plots.plot_backtest(load_study("examples/jobs.toml").backtest)
    >>> axes.get_xlabel()
    'response time'
    """
    if backtest.logged == "waits":
        return _logged_beside_predicted(backtest, style.new_axes(axes))
    if backtest.size_by_crowd is None:
        raise InputError("This log has nothing to set beside the study's predictions.")
    return _size_by_crowd(backtest.size_by_crowd, style.new_axes(axes))


def _logged_beside_predicted(backtest: Backtest, axes: Axes) -> Axes:
    busiest = sorted(backtest.classes.items(), key=lambda each: -each[1].jobs)[:_MOST_CLASSES]
    labels, pairs = [], []
    for name, each in busiest:
        labels += [f"{style.as_text(name)} {measure}" for measure in ("mean", "p95")]
        pairs += [(each.logged, each.predicted), (each.logged_p95, each.predicted_p95)]
    times, rows = np.array(pairs), np.arange(len(pairs))
    times = np.maximum(times, times[times > 0].min(initial=1.0))  # a log axis has no 0
    axes.hlines(rows, *times.T, color=style.BEFORE, linewidth=1)
    axes.scatter(
        times[:, 0], rows, s=70, color="none", edgecolors="black", label="logged", zorder=3
    )
    axes.scatter(times[:, 1], rows, s=25, color=style.CHOSEN, label="predicted", zorder=4)
    axes.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(rows, labels)
    style.log_ticks(axes.xaxis, times.ravel())
    style.grow_for(axes, len(rows))
    return style.finish(axes, "Logged and predicted, today", "response time")


def _size_by_crowd(groups: SizeByCrowd, axes: Axes) -> Axes:
    axes.plot(
        groups.found, groups.responses, "o-", color=style.BEFORE, label="response time, as logged"
    )
    axes.plot(groups.found, groups.sizes, "o-", color=style.CHOSEN, label="size, as worked out")
    axes.axhline(1, color="black", linewidth=1)
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.log_ticks(axes.yaxis, [*groups.responses, *groups.sizes], as_time=False)
    return style.finish(
        axes,
        "Does the study explain the log?",
        "other jobs present on arrival",
        "1 = the average job",
    )
