"""The answer of `plan`."""

import math

from ...models import Trace
from ...optimize import Plan, TradeOff
from ...optimize.planning.curve import WORST_RATIO, Side
from ...optimize.planning.sensitivity import MOST_GROWTH
from ...optimize.results import has_free_weights
from ..files.quantities import format_duration, format_share, format_weight
from ..text import listed
from . import method, verdicts
from .chance import remedy_sentence
from .page import Outcome, Page, Row
from .pool_table import add_layout, has_layout

_OBJECTIVES = {
    "headroom": "worst ratio to target",
    "plain": "worst ratio to target",
    "gentle": "worst slowdown",
}


def plan_page(plan: Plan) -> Page:
    page, tuning = Page(), plan.tuning
    if has_layout(tuning):
        add_layout(page, tuning.policy, tuning.weights, "settings")
    page.verdict(verdicts.tuning_verdict(tuning), verdicts.guessed_caveat(tuning))
    page.paragraph(method.point_sentence(tuning), remedy_sentence(tuning), part="verdict")
    if plan.leeway:
        _leeway(page, plan)
    _binding(page, plan)
    if plan.trade_off:
        _curve(page, plan.trade_off)
    sampled = bool(tuning.latencies and tuning.latencies.intervals)
    estimates = "The limits above are estimates from one simulation." if sampled else ""
    page.paragraph(method.method_sentence(tuning), estimates, part="method")
    return page


def _leeway(page: Page, plan: Plan) -> None:
    tuning, rows = plan.tuning, []
    unreached = f"over {format_share(MOST_GROWTH[type(tuning.workload)] - 1)}"
    for name, least, most, growth in plan.leeway:
        ends = [format_weight(end) if 0 < end < math.inf else "any" for end in (least, most)]
        room = format_share(growth) if math.isfinite(growth) else unreached
        room = "-" if math.isnan(growth) else room
        rows.append([name, format_weight(tuning.weights[name]), *ends, room])
    page.paragraph(
        "How far each class's weight can move, or its traffic grow, before an SLA breaks (one "
        "change at a time):",
        f"(the {len(rows)} busiest classes)" if len(rows) < len(tuning.weights) else "",
    )
    titles = ["class", "weight", "down to", "up to", "more traffic"]
    if not has_free_weights(tuning):
        titles, rows = [titles[0], titles[-1]], [[row[0], row[-1]] for row in rows]
    page.table(titles, rows)
    if isinstance(tuning.workload, Trace):
        page.paragraph(
            "The extra jobs are placed among the logged ones, so the log's bursts grow too."
        )


def _binding(page: Page, plan: Plan) -> None:
    if not plan.binding:
        page.paragraph(
            "No SLA limits the answer: each is met with more than the safety margin to spare."
        )
        return
    rest = len(plan.binding) - len(plan.loosenings)
    knob, is_fixed = plan.tuning.knob, plan.tuning.point is not None
    ideal = f"{knob} moves in steps, but this part allows any weights, even between those steps."
    page.paragraph(
        ideal.capitalize() if knob and not is_fixed else "",
        "These targets limit the answer. Each row shows what would change with that target 10% "
        "looser and",
        "the same settings:" if is_fixed else "the weights tuned again:",
        f"({rest:,} more are not shown)" if rest else "",
    )
    rows: list[Row] = [
        [each.name, each.metric, *(f"{round(change, 4) + 0:+.2%}" for change in plan.changes(each))]
        for each in plan.loosenings
    ]
    name = plan.tuning.objective.name
    page.table(["class", "", _OBJECTIVES.get(name, name), "speed needed"], rows, text_columns=2)


def side_title(side: Side) -> str:
    if len(side.classes) == 1:
        return f"{side.classes[0]} {side.metric}"
    return f"{side.metric} of {len(side.classes):,} classes"


def _curve(page: Page, curve: TradeOff) -> None:
    sides, count = (curve.first, curve.second), curve.factors.size

    def shown(side: Side, value: float | None) -> str:
        if value is None:
            return ""
        return f"{value:.3g}" if side.metric == WORST_RATIO else format_duration(value)

    nearby = (curve.chosen + step for step in (-5, -3, -2, 0, 2, 3, 5))
    rows: list[Row] = [["(target)", *(shown(side, side.target) for side in sides)]]
    for index in sorted({0, count - 1, *(each for each in nearby if 0 <= each < count)}):
        change = curve.factors[index]
        sign = "\N{MULTIPLICATION SIGN}" if change > 1 else "\N{DIVISION SIGN}"
        factor = f"{sign} {format_weight(max(change, 1 / change))}" if change != 1 else "chosen"
        met = bool(curve.met[index])
        figures = (shown(side, side.values[index]) for side in sides)
        rows.append([factor, *figures, Outcome("met" if met else "missed", met)])
    page.paragraph(f"The trade-off as the weight of {listed(curve.first.classes)} changes:")
    page.table(["weight", *map(side_title, sides), "SLAs"], rows)
