"""The main figure of each kind of result."""

from typing import Any

from ...games import Equilibria, Equilibrium, Pricing
from ...games.externalities import PriorityPrices
from ...models import Backtest, InputError, Latencies, ModelComparison
from ...models.decomposition import Marginals
from ...models.evaluation.measures import THROUGHPUT
from ...models.formulas.markov.model import QueueLengths
from ...models.transient import Windows
from ...optimize import Assessment, Comparison, ConvexOptimum, Outlook, Plan, TradeOff
from ..fit import Fit
from ..starter.study import Starter
from ..sweeps import Sweep
from ..timeline import Timeline
from ..views import contradiction_in
from .frames import rows_of


def draw(result: object, axes: Any = None) -> Any:
    """Draw on `axes`, or on new ones, and return them."""
    from .. import plots
    from ..report.figures import drawings_of

    match contradiction_in(result) or result:
        case Backtest() as found:
            return plots.plot_backtest(found, axes)
        case Assessment() as answer:
            return plots.plot_slas(answer, axes)
        case Plan() as plan:
            return draw(plan.trade_off or plan.tuning, axes)
        case TradeOff() as curve:
            return plots.plot_trade_off(curve, axes)
        case Comparison() as comparison:
            return plots.plot_comparison(comparison, axes)
        case Equilibrium() as equilibrium:
            return plots.plot_costs(equilibrium, axes)
        case Pricing():
            _, revenue = drawings_of(result)
            return revenue.draw(axes=axes)
        case Equilibria(equilibria=()):
            raise InputError("No equilibrium was found, so there is nothing to draw.")
        case Equilibria() | ModelComparison() | Sweep() | Timeline():
            return drawings_of(result)[0].draw(axes=axes)
    return _draw_table(result, axes)


def _draw_table(result: object, axes: Any) -> Any:
    """For the results that are in no report."""
    from ..plots.tables import plot_bars, plot_laws, plot_windows

    rows = list(rows_of(result))
    if not rows:
        raise InputError(f"{result!r} has no figures to draw.")
    match result:
        case Latencies():
            columns = {key: key for key in result.values if key != THROUGHPUT}
            return plot_bars(rows, columns, f"Latencies ({result.model})", "seconds", axes)
        case Windows():
            return plot_windows(rows, axes)
        case Marginals() | QueueLengths():
            return plot_laws(rows, axes)
        case Outlook():
            rows = [{**row, "class": f"{row['class']} {row['metric']}"} for row in rows]
            return plot_bars(rows, {"chance": ""}, "Chance that each target holds", "0 to 1", axes)
        case ConvexOptimum():
            columns = {"mean": "at these weights", "ideal_mean": "best scheduler"}
            return plot_bars(rows, columns, "Mean response time", "seconds", axes)
        case PriorityPrices():
            return plot_bars(rows, {"per_job": ""}, "Price of an average job", "price", axes)
        case Fit():
            columns = {"logged_mean": "log replayed", "fitted_mean": "fitted study"}
            return plot_bars(rows, columns, "Mean response time", "seconds", axes)
        case Starter():
            return plot_bars(rows, {"jobs": ""}, "Classes in the log", "jobs", axes)
    raise InputError(f"A {type(result).__name__} has no figure; give a result of queuetune.")
