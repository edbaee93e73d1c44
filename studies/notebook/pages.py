"""A result as HTML: the page of its report, or for one that has no report, its main table."""

from typing import Any

from ...games import Equilibrium
from ...games.externalities import PriorityPrices
from ...models import Backtest, Latencies
from ...models.decomposition import Marginals
from ...models.formulas.markov.model import QueueLengths
from ...models.support.text import printable
from ...models.transient import Windows
from ...optimize import ConvexOptimum, Outlook, TradeOff
from .. import findings
from ..files.quantities import format_duration
from ..fit import Fit
from ..report.html import rendered
from ..starter.study import Starter
from ..views import page_of
from ..views.page import Page
from ..views.plan_table import side_title
from .frames import rows_of

_MOST_ROWS = 30
_WEIGHTS_FOUND = {
    "met": (
        "These weights are the best found. ideal_mean is the best of any scheduler that cannot see "
        "job sizes, in seconds."
    ),
    "infeasible": "No scheduler that cannot see job sizes meets the constraints.",
    "not_found": "No weights were found that meet the constraints, though some may exist.",
}


def as_html(result: Any) -> str:
    """A fragment for a notebook's cell. It has no figures, which can take long to work out."""
    meaning = _meaning(result)
    page = page_of(result) if meaning is None else _table_page(result, meaning)
    warnings = list(map(printable, getattr(result, "warnings", ())))
    return rendered("cell.html", blocks=page.blocks, warnings=warnings)


def _meaning(result: object) -> str | None:
    """What the table shows; `None` for a result that has a report."""
    match result:
        case Latencies():
            kind = "Exact" if result.exact else "Sampled" if result.intervals else "Approximate"
            return f"{kind} figures from the model '{result.model}'. Times are in seconds."
        case Backtest():
            say = findings.contradiction if result.agrees is False else findings.agreement
            return say(result)
        case Outlook():
            return (
                "The estimated chance that each target holds in another period of "
                f"{format_duration(result.period)}, with traffic like the log's."
            )
        case TradeOff():
            return (
                f"As the first side's weights are multiplied by each factor. The first side is "
                f"{side_title(result.first)}, and the second is {side_title(result.second)}."
            )
        case ConvexOptimum():
            return _WEIGHTS_FOUND[result.status]
        case Equilibrium():
            stability = "A stable" if result.stable else "An unstable"
            return f"{stability} equilibrium. Delay, payment and costs are for one job."
        case PriorityPrices():
            return "What a job pays for its work at each level of priority, from the highest down."
        case Windows():
            return "Simulated times in seconds, for the jobs that arrive in each window."
        case Marginals() | QueueLengths():
            source = "a Markov chain" if isinstance(result, QueueLengths) else "an approximation"
            return f"How often each class has each number of jobs present, from {source}."
        case Fit():
            return "Rates and sizes fitted to the log. The means are response times, in seconds."
        case Starter():
            return "The classes in the log, and a first study for it. Save that as a .toml file."
    return None


def _table_page(result: object, meaning: str) -> Page:
    page, rows = Page(), list(rows_of(result))
    page.paragraph(meaning)
    if rows:
        titles = list(dict.fromkeys(title for row in rows for title in row))
        cells: list[Any] = [[_cell(row.get(key)) for key in titles] for row in rows[:_MOST_ROWS]]
        page.table(titles, cells)
    if len(rows) > _MOST_ROWS:
        page.paragraph(f"These are the first {_MOST_ROWS} rows; to_frame() has all {len(rows):,}.")
    if isinstance(result, Fit | Starter):
        page.code(result.text)
    return page


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "-" if value is None else str(value)
