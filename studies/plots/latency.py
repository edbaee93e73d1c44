"""Latency against the SLAs, the tails, and the trade-off."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ...models import InputError, Latencies, Policy, Simulation, Trace, Workload, evaluate
from ...models.errors import suggest
from ...models.evaluation.measures import (
    QUANTITIES,
    THROUGHPUT,
    Measure,
    measures_of,
    parse_measure,
)
from ...models.evaluation.shielding import Shield
from ...models.workloads.classes import arrival_rates
from ...models.workloads.names import weight_vector
from ...optimize import Assessment, TradeOff, Tuning
from ...optimize.planning.curve import WORST_RATIO
from ...optimize.problem.slas import Slas
from ...optimize.results import has_slas
from ..views.plan_table import side_title
from . import style
from .style import as_text

_MOST_ROWS = 30
_TAILS = np.geomspace(0.95, 1e-3, 24)
_TAIL_JOBS = 1_000_000
_ENDLESS = 1000  # where a latency that has no bound is drawn, as a multiple of its target


def _require_latencies(result: Assessment) -> Latencies:
    if result.latencies is None:
        raise InputError("The servers are overloaded, so there are no latencies to draw.")
    return result.latencies


def plot_slas(result: Assessment, axes: Axes | None = None) -> Axes:
    """Draw each SLA's latency divided by its target, so that 1 or less is met.

    For a result of `tune` it shows today's weights too. The 30 highest ratios are drawn. With no
    SLAs, it draws each class's mean response time.

    Parameters
    ----------
    result : Tuning or Assessment
        From `tune` or `assess`, or from a study's `tune` or `evaluate`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Raises
    ------
    InputError
        If the servers are overloaded, so that there are no latencies.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}})
    >>> from queuetune.studies.plots import plot_slas
    >>> plot_slas(tuning).get_xlabel()
    'latency / target'
    """
    _require_latencies(result)
    rows = []
    for scenario, part in (result.scenarios or {"": result}).items():
        before, after = part.before if isinstance(part, Tuning) else None, part.latencies
        means = {name: {"mean": 1} for name in part.weights}
        slas = part.slas if has_slas(result) else Slas(part.workload.names, means)
        # As the verdict counts them: with lost jobs, and with what the log shows beyond the replay.
        both = [slas.ratios(each) if each else slas.targets * np.nan for each in (before, after)]
        for (name, metric, _), *ratios in zip(slas.rows, *both, strict=True) if after else ():
            label = f"{as_text(name, 22)} {metric}"
            if scenario:
                label += f" ({as_text(scenario, 12)})"
            if (measure := parse_measure(metric)).more_is_better:
                label += ", inverted"
            ratios = np.where(np.isinf(ratios), _ENDLESS if has_slas(result) else np.nan, ratios)
            least = 1e-6 if has_slas(result) else 1e-9
            if measure.quantity.name != "response":
                least = 0.01  # a wait of 0 has no place on this axis
            rows.append((label, *np.clip(ratios, least, 1e12)))
    count = len(rows)
    rows = [rows[at] for at in sorted(np.argsort([-row[2] for row in rows])[:_MOST_ROWS])]
    labels, olds, news = map(np.array, zip(*rows, strict=True))
    places = np.arange(len(rows))
    axes = style.new_axes(axes)
    style.grow_for(axes, len(rows), base=1.8)
    if tuned := not np.isnan(olds).all():
        axes.hlines(places, olds, news, color=style.BEFORE, linewidth=1)
        axes.scatter(
            olds, places, facecolor="white", edgecolor=style.BEFORE, label="before", zorder=2
        )
    missed = (news > 1 + 1e-9) & has_slas(result)
    for chosen, colour, marker, word in (
        (~missed, style.MET, "o", ""),
        (missed, style.MISSED, "X", ", missed"),
    ):
        if chosen.any():
            label = ("after" if tuned else "today") + word
            points = news[chosen], places[chosen]
            axes.scatter(*points, color=colour, marker=marker, label=label, zorder=3)
    if has_slas(result):
        axes.axvline(1, color="black", linewidth=1, label="target")
    axes.set(xscale="log", ylim=(len(rows) - 0.4, -0.6))
    axes.set_yticks(places, labels.tolist())
    some = f" (top {len(rows)})" if len(rows) < count else ""
    if not has_slas(result):
        style.log_ticks(axes.xaxis, [*olds, *news])
        return style.finish(axes, f"Mean latency{some}", columns=4)
    style.log_ticks(axes.xaxis, [*olds, *news, 1], as_time=False)
    return style.finish(axes, f"Latency against target{some}", "latency / target", columns=4)


def plot_tails(result: Assessment, axes: Axes | None = None, quantity: str = "response") -> Axes:
    """Draw the share of jobs that take longer than each time, for up to six classes.

    It replays the log, or simulates a million jobs. The classes that are nearest to missing an SLA
    are drawn, and a diamond marks each target on a percentile. For a result of `tune`, dotted lines
    show today's weights.

    Parameters
    ----------
    result : Tuning or Assessment
        From `tune` or `assess`, or from a study's `tune` or `evaluate`.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    quantity : str, default "response"
        The time to draw: "response", "wait", or a `Quantity` that you registered, by name.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Raises
    ------
    InputError
        If the servers are overloaded, so that there are no latencies.

    Examples
    --------
    >>> from queuetune.studies import load_study, plots
    >>> axes = plots.plot_tails(load_study("examples/log.toml").evaluate())
    >>> axes.get_ylabel()
    'jobs that take longer'
    """
    latencies = _require_latencies(result)
    if quantity not in QUANTITIES:
        raise InputError(f"There is no quantity {quantity!r}. {suggest(quantity, QUANTITIES)}")
    keys = [Measure(QUANTITIES[quantity], each).key for each in 100 * (1 - _TAILS)]
    workload, axes = result.workload, style.new_axes(axes)
    jobs = None if isinstance(workload, Trace) else _TAIL_JOBS
    rates = latencies.values.get(THROUGHPUT, arrival_rates(workload))
    if isinstance(workload, Trace):
        counts = np.where(workload.counts, workload.counts, rates * workload.duration)
    else:
        counts = _TAIL_JOBS * rates / rates.sum()
    tightness = np.zeros(counts.size)
    np.maximum.at(tightness, result.slas.classes, result.slas.ratios(latencies))
    shown = sorted(np.lexsort((-counts, -tightness))[: style.MOST_LINES].tolist())
    shown = [k for k in shown if np.isfinite(latencies.means[k])]
    systems = {"-": (result.policy, result.weights)}
    if isinstance(result, Tuning) and result.before:
        today = result.question.policy_today
        systems[":"] = (replace(today, servers=result.policy.servers), result.baseline)
    drawn = []
    for line, system in systems.items():
        sample = _sample(result, *system, jobs, keys)
        times = np.array([sample.values[key] for key in keys])
        for colour, k in enumerate(shown):
            seen = (_TAILS * counts[k] >= min(3, counts[k] / 2)) & (times[:, k] > 0)
            seen &= np.isfinite(times[:, k])
            label = as_text(workload.names[k], 20) if line == "-" else None
            axes.plot(times[seen, k], _TAILS[seen], line, color=f"C{colour}", label=label)
            drawn += times[seen, k].tolist()
    targets = []
    for k, row in zip(result.slas.classes.tolist(), result.slas.rows, strict=True):
        if k in shown and row.measure.quantity.name == quantity and row.measure.percentile:
            share = 1 - row.measure.percentile / 100
            axes.scatter(row.target, share, marker="D", color=f"C{shown.index(k)}", zorder=3)
            targets.append(row.target)
    if len(systems) > 1:
        axes.plot([], [], ":", color="black", label="before")
    if targets:
        axes.scatter([], [], marker="D", color="black", label="target")
    style.grow_for(axes, len(shown) // 2 + 1, base=3.4)
    if drawn or targets:
        axes.set(xscale="log", yscale="log")
        style.log_ticks(axes.xaxis, drawn + targets)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.yaxis.set_minor_formatter(lambda *_: "")
    source = "replayed" if jobs is None else "simulated"
    some = f", {len(shown)} of {counts.size} classes" if len(shown) < counts.size else ""
    return style.finish(
        axes, f"Tails ({source}{some})", QUANTITIES[quantity].title, "jobs that take longer"
    )


def _sample(
    result: Assessment,
    policy: Policy,
    weights: Mapping[str, float],
    jobs: int | None,
    keys: list[str],
) -> Latencies:
    workload = result.workload
    if not (result.growing and isinstance(workload, Workload)):
        return evaluate(workload, policy, weights, model="simulation", jobs=jobs, measures=keys)
    shield = Shield(workload, policy, [row.name for row in result.slas.rows])
    vector = weight_vector(workload.names, weights)
    return shield.latencies(Simulation(jobs), vector, measures_of((), keys))


def plot_trade_off(curve: TradeOff, axes: Axes | None = None) -> Axes:
    """Draw one side's latency against the other's as the weights shift between them.

    A star marks the chosen weights, and the region that is within both targets is shaded.

    Parameters
    ----------
    curve : TradeOff
        From `queuetune.optimize.trade_off`, or the `trade_off` of a plan.
    axes : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. `axes.figure.savefig("name.png")` saves the figure.

    Examples
    --------
    >>> from queuetune import Exponential, JobClass, Workload, tune
    >>> work = Workload([JobClass("A", 0.3, Exponential(1)), JobClass("B", 0.4, Exponential(1))])
    >>> tuning = tune(work, {"A": {"mean": 2.5}, "B": {"mean": 4.5}})
    >>> from queuetune.optimize import trade_off
    >>> from queuetune.studies.plots import plot_trade_off
    >>> axes = plot_trade_off(trade_off(tuning))
    """
    axes, sides = style.new_axes(axes), (curve.first, curve.second)
    # A wait may be 0, which has no place on these axes.
    floors = [1e-12 if side.values.all() else (side.target or 1) / 1000 for side in sides]
    x, y = (np.clip(side.values, least, 1e12) for side, least in zip(sides, floors, strict=True))
    axes.plot(x, y, color=style.BEFORE, label="other weights")
    if curve.met.any() and not curve.met.all():
        axes.scatter(
            x[curve.met], y[curve.met], s=14, color=style.MET, label="every SLA met", zorder=3
        )
    chosen = x[curve.chosen], y[curve.chosen]
    axes.scatter(*chosen, s=150, marker="*", color=style.CHOSEN, label="chosen", zorder=4)
    axes.set(xscale="log", yscale="log")
    ends = []
    for side, values, axis in zip(sides, (x, y), (axes.xaxis, axes.yaxis), strict=True):
        known = [*values, *filter(None, [side.target])]
        ends.append((min(known) / 1.15, max(known) * 1.15))
        style.log_ticks(axis, ends[-1], side.metric != WORST_RATIO)
    if curve.first.target or curve.second.target:
        right, top = (side.target or end[1] for side, end in zip(sides, ends, strict=True))
        area = ([ends[0][0], right], ends[1][0], top)
        axes.fill_between(
            *area, color=style.MET, alpha=0.12, linewidth=0, label="within the targets"
        )
    axes.set(xlim=ends[0], ylim=ends[1])
    style.grow_for(axes, 2, base=3.4)
    across, up = (as_text(side_title(side), 36) for side in sides)
    return style.finish(axes, "The trade-off", across, up)
