"""The figures of each kind of result."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...games import Equilibria, Pricing
from ...games.bids import bid_costs
from ...games.curves import whole_curve
from ...games.tenants import choice_costs
from ...models import Backtest, InputError, Latencies, ModelComparison, Trace
from ...models.decomposition import Marginals
from ...models.evaluation.measures import SECONDS, unit_of
from ...models.formulas.markov.model import QueueLengths
from ...models.transient import Windows
from ...optimize import (
    Assessment,
    Comparison,
    Outlook,
    Plan,
    TradeOff,
    Tuning,
    trade_off,
)
from ...optimize.results import has_slas
from ..sweeps import Sweep
from ..text import listed
from ..timeline import Timeline
from ..views.pool_table import has_layout
from ..views.price_table import distinct_offers
from . import rows

Rows = Callable[[Any], Iterable[rows.Row]]
Plot = Callable[..., Any]
"""Takes a result and the keyword `axes`, and returns the axes that it drew on."""

_AGAINST_NO_TIERS = "A class whose bar passes its mark would be better off if nobody could pay."


class _ImportedOnCall(NamedTuple):
    """Stands for a module of plots. They need matplotlib, which is too slow for the terminal."""

    module: str

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            return getattr(import_module(self.module, __package__), name)(*arguments, **options)

        return call


if TYPE_CHECKING:
    from .. import plots
    from ..plots import tables
else:
    plots, tables = _ImportedOnCall("..plots"), _ImportedOnCall("..plots.tables")


class Drawing(NamedTuple):
    """`draw` takes the keyword `axes`."""

    draw: Callable[..., Any]
    caption: str


def of_plan(plan: Plan) -> list[Drawing]:
    return of_weights(plan.tuning, plan.trade_off)


def of_comparison(comparison: Comparison) -> list[Drawing]:
    caption = "A shorter bar needs less capacity. Each is at its own best settings."
    own = of_weights(comparison.rows[comparison.policy])
    return [Drawing(partial(plots.plot_comparison, comparison), caption), *own]


def of_models(comparison: ModelComparison) -> list[Drawing]:
    caption = "Each model's largest error, over all classes and measures."
    return [Drawing(partial(plots.plot_models, comparison), caption)]


def of_sweep(sweep: Sweep) -> list[Drawing]:
    captions = {
        "worst_ratio": "At the best weights for each point. Below 1, every SLA is met.",
        "speed_needed": "The least speed at which the SLAs can be met.",
    }
    return [Drawing(partial(plots.plot_sweep, sweep, key), text) for key, text in captions.items()]


def of_game(game: Equilibria) -> list[Drawing]:
    if not game.equilibria:
        return []
    if game.kind == "tiers":
        return _of_prices(game, {"today": game})
    return _of_tenants(game) if game.kind == "tenants" else _of_bids(game)


def of_pricing(pricing: Pricing) -> list[Drawing]:
    offers = distinct_offers(pricing)
    return _of_prices(pricing.safe.game, {name: each.game for name, each in offers.items()})


def _load(result: Assessment | Timeline, horizon: float | None = None) -> Drawing:
    arriving = result.workload.without_loops or result.workload
    draw = partial(plots.plot_load, arriving, result.policy.servers, horizon)
    return Drawing(
        draw, "Above the line, work arrives faster than it can be done, and a queue builds."
    )


def of_weights(result: Assessment, curve: TradeOff | None = None) -> list[Drawing]:
    drawings = []
    if has_layout(result):
        meaning = "A number is a queue's place in that pool's list; 1 is served first."
        has_order = any(pool.pick == "order" for pool in result.policy.pools.values())
        draw = partial(plots.plot_layout, result)
        drawings.append(Drawing(draw, meaning if has_order else "Each column is a pool."))
    if result.latencies is not None:
        meaning = (
            "Left of the line, the target is met." if has_slas(result) else "At these weights."
        )
        drawings.append(Drawing(partial(plots.plot_slas, result), meaning))
        with_tails = [each for each in result.slas.measures if each.percentile]
        meaning = "The jobs served meet a target if their solid line passes to the left of it."
        for name in dict.fromkeys(each.quantity.name for each in with_tails) or ["response"]:
            draw = partial(plots.plot_tails, result, quantity=name)
            if name == "wait":
                meaning += " A class with no solid line hardly ever waits."
            drawings.append(
                Drawing(draw, meaning if with_tails else "The slowest jobs of each class.")
            )
    tunable = (
        result.policy.is_weighted and len(result.weights) > 1 and math.isfinite(result.worst_ratio)
    )
    if curve is None and isinstance(result, Tuning) and tunable:
        curve = trade_off(result)
    if curve is not None and all(
        np.isfinite(side.values).all() for side in (curve.first, curve.second)
    ):
        caption = f"What other weights for {listed(curve.first.classes)} would give."
        drawings.append(Drawing(partial(plots.plot_trade_off, curve), caption))
    varies = isinstance(result.workload, Trace) or result.workload.period
    if varies:
        drawings.append(_load(result))
    return drawings + of_backtest(result.backtest)


def of_backtest(found: Backtest | None) -> list[Drawing]:
    if found is None or not (found.logged == "waits" or found.size_by_crowd):
        return []
    caption = "If the study is right, each dot lies in or near its ring."
    if found.logged == "responses":
        caption = (
            "A job's size should not depend on how many others were there when it arrived, so with "
            "the right study the blue line is flat. If it falls, the study has too few servers; if "
            "it rises, too many."
        )
    return [Drawing(partial(plots.plot_backtest, found), caption)]


def of_timeline(timeline: Timeline) -> list[Drawing]:
    drawings = [
        Drawing(partial(plots.plot_timeline, timeline), "Simulated, at the study's weights.")
    ]
    drawings.append(_load(timeline, float(timeline.windows.edges[-1])))
    if timeline.pooled:
        caption = (
            "With all jobs sharing equally. A virtual job is an imaginary one: the others slow it, "
            "but it slows nobody."
        )
        drawings.append(Drawing(partial(plots.plot_approximation, timeline), caption))
    return drawings


def _of_prices(game: Equilibria, marked: dict[str, Equilibria]) -> list[Drawing]:
    """As the price of the heaviest tier moves, up to where nobody would pay it."""
    market = game.market
    top = int(market.weights.argmax())
    tier = list(market.tiers)[top]
    marks = {name: float(each.market.prices[top]) for name, each in marked.items()}
    curve = whole_curve(market, tier, max(marks.values()), game.delay_model)
    caption = (
        f"Where customers settle at each price of {listed([tier])}. A dashed line is unstable: "
        "they drift away from it."
    )
    return [
        Drawing(partial(plots.plot_buying, curve, marks), caption),
        Drawing(
            partial(plots.plot_revenue, curve, marks),
            "Where one price has several lines, revenue depends on how many customers buy already."
            + " Prices that break a promise are drawn too." * bool(market.promised.rows),
        ),
    ]


def _of_tenants(game: Equilibria) -> list[Drawing]:
    """For the first stable equilibrium."""
    shown = max(game.equilibria, key=lambda each: each.stable)
    which = f"In equilibrium {game.equilibria.index(shown) + 1}. " * (len(game.equilibria) > 1)
    return [
        Drawing(
            partial(plots.plot_choices, choice_costs(game, shown)),
            f"{which}Each tenant picks the tier that costs it least, given the others' choices.",
        ),
        Drawing(partial(plots.plot_costs, shown), which + _AGAINST_NO_TIERS),
    ]


def _of_bids(game: Equilibria) -> list[Drawing]:
    return [
        Drawing(
            partial(plots.plot_bids, bid_costs(game)),
            "Each class's cost at each bid, if the rest keep theirs. It bids at the lowest point.",
        ),
        Drawing(partial(plots.plot_costs, game.equilibria[0]), _AGAINST_NO_TIERS),
    ]


# The rest draw the one figure of a result's `plot()`, where `plots` has none that fits.


def plot_plan(plan: Plan, axes: Any) -> Any:
    if plan.trade_off:
        return plots.plot_trade_off(plan.trade_off, axes)
    return plots.plot_slas(plan.tuning, axes)


def plot_game(game: Equilibria, axes: Any) -> Any:
    if not game.equilibria:
        raise InputError("No equilibrium was found, so there is nothing to draw.")
    return of_game(game)[0].draw(axes=axes)


def plot_pricing(pricing: Pricing, axes: Any) -> Any:
    _, revenue = of_pricing(pricing)
    return revenue.draw(axes=axes)


def plot_latencies(latencies: Latencies, axes: Any) -> Any:
    columns = {key: key for key in latencies.values if unit_of(key) == SECONDS}
    title = f"Latencies ({latencies.model})"
    return tables.plot_bars(rows.of_latencies(latencies), columns, title, "seconds", axes)


def plot_outlook(outlook: Outlook, axes: Any) -> Any:
    bars = [{**row, "class": f"{row['class']} {row['metric']}"} for row in rows.of_outlook(outlook)]
    return tables.plot_bars(bars, {"chance": ""}, "Chance that each target holds", "0 to 1", axes)


def bars(rows_of: Rows, columns: dict[str, str], title: str, unit: str) -> Plot:
    """A bar for each row and each of `columns`, which maps a column's title to its label."""
    return lambda result, axes: tables.plot_bars(rows_of(result), columns, title, unit, axes)


def plot_windows(windows: Windows, axes: Any) -> Any:
    """Each class's mean, at the middle of each window."""
    filled = (row for row in rows.of_windows(windows) if "class" in row)
    points = [(row["class"], (row["start"] + row["end"]) / 2, row["mean"]) for row in filled]
    title = "Mean response time"
    return tables.plot_lines(points, title, "arrival time, in seconds", "seconds", axes)


def plot_laws(result: Marginals | QueueLengths, axes: Any) -> Any:
    return tables.plot_laws(rows.of_laws(result), axes)
