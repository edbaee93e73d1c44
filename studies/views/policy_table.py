"""The answer of `compare`: a table of the policies, and what each would cost."""

import math

from ...models.policies.policy import POOLS
from ...optimize import Comparison, Tuning
from ...optimize.comparison import EQUAL_WEIGHTS
from ..files.quantities import format_figure
from .capacity import format_speed
from .chance import format_chance
from .class_table import latency_cell
from .layout_comparison import layouts_page, outcome_cell, threads_sentence
from .method import knobs_for
from .page import Page, Row

_MOST_SLAS = 4
_MOST_WEIGHTS = 5
_POOLS_RULE = "the best split of the workers into pools; add max_pools to the study to get it"


def comparison_page(comparison: Comparison) -> Page:
    if comparison.policy == POOLS:
        return layouts_page(comparison)
    own = comparison.rows[comparison.policy]
    slas, names = own.slas.rows, own.workload.names
    shown, with_weights = _hardest_slas(own), len(names) <= _MOST_WEIGHTS
    labels = sorted(comparison.rows, key=lambda label: comparison.rows[label].speed_needed)
    titles = ["policy", *(["weights"] if with_weights else [])]
    titles += [f"{slas[row].name} {slas[row].metric}" for row in shown]
    targets: Row = ["(target)", *([""] if with_weights else [])]
    targets += [format_figure(slas[row].metric, slas[row].target) for row in shown]
    rows = [_row(comparison, label, shown, with_weights) for label in labels]

    page = Page()
    titles += ["SLAs", *(["chance"] if own.outlook else [])]
    page.table([*titles, "servers", "speed", "capacity"], [targets, *rows], part="settings")
    page.verdict(comparison_verdict(comparison))
    if POOLS in comparison.rows:
        page.paragraph(threads_sentence(comparison), part="verdict")
    sampled = any(each.least_speed.interval for each in comparison.rows.values())
    page.paragraph(
        '"servers" is the fewest servers with which a policy can meet the SLAs. "speed" is the '
        "lowest server speed at which it can, with",
        'today\'s number of servers. "capacity" is how much more (+) or less (-) speed that is '
        "than for",
        f"{comparison.reference} at its best weights.",
        "~ marks an estimate from a simulation." if sampled else "",
        f"Weights are in the order {', '.join(names)}." if with_weights else "",
        f"The {len(shown)} hardest SLAs are shown; --json has all."
        if len(shown) < len(slas)
        else "",
    )
    key: list[Row] = [
        [label, _POOLS_RULE if label == POOLS else result.policy.rule.summary, result.model]
        for label, result in comparison.rows.items()
        if label != EQUAL_WEIGHTS
    ]
    page.table(["policy", "rule", "model"], key, text_columns=3)
    if offers := _knobs_by_policy(comparison):
        page.table(["policy", "knobs that give settings for it"], offers, text_columns=2)
    return page


def _knobs_by_policy(comparison: Comparison) -> list[Row]:
    """A row for each policy that a real scheduler offers."""
    return [
        [label, ", ".join(knob.name for knob in knobs)]
        for label, result in comparison.rows.items()
        if label not in (EQUAL_WEIGHTS, POOLS) and (knobs := knobs_for(result.policy))
    ]


def _hardest_slas(result: Tuning) -> list[int]:
    """The rows of as many SLAs as a table has room for."""
    hardest = list(range(len(result.slas.rows)))
    if result.latencies:
        hardest = (-result.slas.ratios(result.latencies)).argsort(kind="stable").tolist()
    return sorted(hardest[:_MOST_SLAS])


def _row(comparison: Comparison, label: str, shown: list[int], with_weights: bool) -> Row:
    result, extra = comparison.rows[label], comparison.extra_capacity(label)
    row: Row = [f"{comparison.policy}, equal" if label == EQUAL_WEIGHTS else label]
    if with_weights:
        weights = (f"{w:.3g}" if w < 100 else f"{w:.0f}" for w in result.weights.values())
        row.append("-" if result.policy.ignores_weights else ":".join(weights))
    for index in shown:
        metric, job_class = result.slas.rows[index].metric, result.slas.classes[index]
        row.append(latency_cell(result, metric, job_class, interval=False))
    row.append(outcome_cell(result))
    if comparison.rows[comparison.policy].outlook:
        row.append(format_chance(result.chance))
    row.append(f"{result.servers_needed:,}" if result.servers_needed else "none")
    row.append(("~" if result.least_speed.interval else "") + format_speed(result.speed_needed))
    row.append(f"{extra:+,.1%}" if math.isfinite(extra) and label != comparison.reference else "-")
    return row


def comparison_verdict(comparison: Comparison) -> str:
    rows, reference = comparison.rows, comparison.reference
    if math.isinf(rows[reference].speed_needed):
        return f"No speed was found at which {reference} meets the SLAs."
    sentences = []
    for row, subject in (
        ("fcfs", "First come first served"),
        (EQUAL_WEIGHTS, "Leaving weights equal"),
    ):
        if row in rows and row != reference:
            sentences.append(f"{subject} {_capacity(comparison, row)}.")
    best = min(rows, key=lambda name: rows[name].speed_needed)
    if best != reference and _differs(comparison, best):
        saving = _amount(comparison.extra_capacity(best))
        sentences.append(f"{best} needs the least capacity: {saving} less than {reference}.")
    return " ".join(sentences)


def _differs(comparison: Comparison, row: str) -> bool:
    """Whether a row's speed differs from the reference's by more than sampling and search error."""
    first, second = (
        each.least_speed.interval or (each.speed_needed, each.speed_needed)
        for each in (comparison.rows[row], comparison.rows[comparison.reference])
    )
    return first[0] > 1.002 * second[1] or second[0] > 1.002 * first[1]


def _capacity(comparison: Comparison, row: str) -> str:
    extra = comparison.extra_capacity(row)
    if math.isinf(extra):
        return "does not meet the same SLAs at any speed tried"
    if not _differs(comparison, row):
        return "needs about the same capacity for the same SLAs"
    sampled = any(
        comparison.rows[each].least_speed.interval for each in (row, comparison.reference)
    )
    direction = "more" if extra > 0 else "less"
    about = "about " if sampled else ""
    return f"needs {about}{_amount(extra)} {direction} capacity for the same SLAs"


def _amount(share: float) -> str:
    return f"{abs(share):,.0%}" if abs(share) >= 0.02 else f"{abs(share):.1%}"
