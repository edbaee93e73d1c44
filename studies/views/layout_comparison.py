"""The answer of `compare` for a job queue: one pool in three ways, beside the best pools."""

from ...models.policies.policy import POOLS
from ...optimize import Comparison, Tuning
from ..files.quantities import format_duration
from ..text import counted
from .chance import format_chance
from .class_table import latency_cell
from .page import Outcome, Page, Row
from .pool_table import add_layout, add_needed_layout

LAYOUT_TITLES = {
    "fcfs": "one queue",
    "priority-np": "strict order",
    "wfq": "best weights",
    POOLS: "best pools",
}
_OUTCOMES = {True: "met", False: "missed", None: "unclear"}


def outcome_cell(result: Tuning) -> Outcome:
    """Whether a row of a comparison meets its SLAs."""
    if result.slas_met and result.status != "met":
        return Outcome("not safe", None)
    return Outcome(_OUTCOMES[result.slas_met], result.slas_met)


def layouts_page(comparison: Comparison) -> Page:
    """A column for each way, since there are few of them and queues have long names."""
    results, best = list(comparison.rows.values()), comparison.rows[POOLS]
    rows: list[Row] = []
    for (name, metric, target), k in zip(best.slas.rows, best.slas.classes, strict=True):
        cells = [latency_cell(each, metric, k, interval=False) for each in results]
        rows.append([f"{name} {metric}", format_duration(target), *cells])
    rows.append(["SLAs", "", *map(outcome_cell, results)])
    if best.outlook:
        rows.append(["chance", "", *(format_chance(each.chance) for each in results)])
    needed = (f"{each.servers_needed:,}" if each.servers_needed else "none" for each in results)
    rows.append(["threads needed", "", *needed])
    titles = [LAYOUT_TITLES.get(label, label) for label in comparison.rows]

    page = Page()
    page.table([f"on {counted(best.policy.servers, 'thread')}", "target", *titles], rows)
    page.verdict(threads_sentence(comparison))
    page.paragraph(f"The best pools on {counted(best.policy.servers, 'thread')}:", part="settings")
    add_layout(page, best.policy, best.weights, "settings")
    add_needed_layout(page, best)
    page.paragraph(
        '"one queue" serves all jobs in order of arrival. "strict order" and "best weights" have '
        'a single pool of workers, which picks the next queue by priority or by weight. "threads '
        'needed" is the fewest with which settings were found that meet the SLAs'
        + (" with the chance asked for." if best.confidence and best.outlook else "."),
        "`queuetune tune` gives settings to paste.",
        part="method",
    )
    return page


def threads_sentence(comparison: Comparison) -> str:
    """What pools save against the best single pool."""
    rows = comparison.rows
    pooled = rows[POOLS].servers_needed
    counts = (
        rows[label].servers_needed for label in LAYOUT_TITLES if label in rows.keys() - {POOLS}
    )
    single = min(filter(None, counts), default=None)
    if pooled is None:
        return "No pools were found that meet the SLAs, on any number of threads."
    if single is None:
        return f"Pools meet the SLAs on {counted(pooled, 'thread')}."
    if pooled < single:
        return (
            f"Pools meet the SLAs on {counted(pooled, 'thread')}, where one pool needs {single:,}."
        )
    return f"Pools were not found to save any threads: one pool meets the SLAs on {single:,}."
