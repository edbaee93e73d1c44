"""The page, rows and drawings of each kind of result. A new kind is one entry of `KINDS`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...games import Equilibria, Equilibrium, Pricing
from ...games.externalities import PriorityPrices
from ...models import Backtest, InputError, Latencies, ModelComparison
from ...models.decomposition import Marginals
from ...models.formulas.markov.model import QueueLengths
from ...models.transient import Windows
from ...optimize import Assessment, Comparison, ConvexOptimum, Outlook, Plan, TradeOff, Tuning
from ...optimize.results import is_contradicted
from ..fit import Fit
from ..starter.study import Starter
from ..sweeps import Sweep
from ..timeline import Timeline
from ..views.backtest_table import contradiction_page
from ..views.class_table import assessment_page, tuning_page
from ..views.game_tables import game_page
from ..views.model_table import models_page
from ..views.page import Page
from ..views.plan_table import plan_page
from ..views.policy_table import comparison_page
from ..views.price_table import pricing_page
from ..views.sweep_table import sweep_page
from ..views.timeline_table import timeline_page
from . import assumptions, figures, meanings, rows
from .figures import Drawing, Plot, Rows, bars, plots


class Reported(NamedTuple):
    """A result that a command gives, with a page for the terminal and the report alike.

    The report has all its `drawings`, and a notebook its one `plot`. If it rests on an answer of
    `tune`, then `answer` finds that, and the `assumptions` are that answer's.
    """

    page: Callable[[Any], Page]
    rows: Rows
    drawings: Callable[[Any], list[Drawing]]
    plot: Plot
    assumptions: Callable[[Any], list[str]] = assumptions.of_latencies
    answer: Callable[[Any], Any] = lambda result: result


class Plain(NamedTuple):
    """A result that has no report. Its page in a notebook is its `rows`, under their `meaning`."""

    meaning: str | Callable[[Any], str]
    rows: Rows
    plot: Plot


_MEANS = ("Mean response time", "seconds")
KINDS: dict[type, Reported | Plain] = {
    Assessment: Reported(assessment_page, rows.of_assessment, figures.of_weights, plots.plot_slas),
    Tuning: Reported(tuning_page, rows.of_assessment, figures.of_weights, plots.plot_slas),
    Plan: Reported(
        plan_page, rows.of_plan, figures.of_plan, figures.plot_plan, answer=lambda plan: plan.tuning
    ),
    Comparison: Reported(
        comparison_page,
        rows.of_comparison,
        figures.of_comparison,
        plots.plot_comparison,
        answer=lambda comparison: comparison.rows[comparison.policy],
    ),
    ModelComparison: Reported(
        models_page, rows.of_models, figures.of_models, plots.plot_models, assumptions.of_models
    ),
    Sweep: Reported(
        sweep_page, rows.of_sweep, figures.of_sweep, plots.plot_sweep, assumptions.of_sweep
    ),
    Timeline: Reported(timeline_page, rows.of_timeline, figures.of_timeline, plots.plot_timeline),
    Equilibria: Reported(
        game_page, rows.of_game, figures.of_game, figures.plot_game, assumptions.of_game
    ),
    Pricing: Reported(
        pricing_page,
        rows.of_pricing,
        figures.of_pricing,
        figures.plot_pricing,
        lambda pricing: assumptions.of_game(pricing.today.game),
    ),
    Latencies: Plain(meanings.of_latencies, rows.of_latencies, figures.plot_latencies),
    Backtest: Plain(meanings.of_backtest, rows.of_backtest, plots.plot_backtest),
    Outlook: Plain(meanings.of_outlook, rows.of_outlook, figures.plot_outlook),
    TradeOff: Plain(meanings.of_trade_off, rows.of_trade_off, plots.plot_trade_off),
    ConvexOptimum: Plain(
        meanings.of_convex,
        rows.of_convex,
        bars(rows.of_convex, {"mean": "at these weights", "ideal_mean": "best scheduler"}, *_MEANS),
    ),
    Equilibrium: Plain(meanings.of_equilibrium, rows.of_equilibrium, plots.plot_costs),
    PriorityPrices: Plain(
        meanings.TARIFF,
        rows.of_tariff,
        bars(rows.of_tariff, {"per_job": ""}, "Price of an average job", "price"),
    ),
    Windows: Plain(meanings.WINDOWS, rows.of_windows, figures.plot_windows),
    Marginals: Plain(meanings.MARGINALS, rows.of_laws, figures.plot_laws),
    QueueLengths: Plain(meanings.QUEUE_LENGTHS, rows.of_laws, figures.plot_laws),
    Fit: Plain(
        meanings.FIT,
        rows.of_fit,
        bars(rows.of_fit, {"logged_mean": "log replayed", "fitted_mean": "fitted study"}, *_MEANS),
    ),
    Starter: Plain(
        meanings.STARTER,
        rows.of_starter,
        bars(rows.of_starter, {"jobs": ""}, "Classes in the log", "jobs"),
    ),
}


def contradiction_in(result: object) -> Backtest | None:
    """The backtest behind a result, if it shows that the study is wrong."""
    kind = _entry(result)
    answer = kind.answer(result) if isinstance(kind, Reported) else None
    return answer.backtest if isinstance(answer, Assessment) and is_contradicted(answer) else None


def kind_of(result: object) -> Reported | Plain:
    """How to show a result. If its log contradicts its study, only that is shown."""
    kind = _entry(result)
    if isinstance(kind, Reported) and (found := contradiction_in(result)):
        return kind._replace(
            page=lambda _: contradiction_page(found),
            drawings=lambda _: figures.of_backtest(found),
            plot=lambda _, axes: plots.plot_backtest(found, axes),
        )
    return kind


def reported(result: object) -> Reported:
    """Its `kind_of`, for a result that must have a report."""
    if isinstance(kind := kind_of(result), Reported):
        return kind
    raise InputError(f"A {type(result).__name__} has no page; give a result of a Study.")


def _entry(result: object) -> Reported | Plain:
    for each in type(result).__mro__:
        if each in KINDS:
            return KINDS[each]
    raise InputError(f"A {type(result).__name__} cannot be shown; give a result of queuetune.")
