"""The terminal answer of `tune` and `evaluate`: a table of the classes, and a verdict."""

import math

from ..models import Latencies
from ..models.latencies import MEAN
from ..models.overload import growth_sentence
from ..optimize import Assessment, Tuning
from . import verdicts
from .page import Page, Row, by_outcome
from .quantities import format_duration, format_share
from .snippets import snippet

_SETTING_TITLES = {"cgroup": "CPUWeight", "docker": "cpu-shares", "docker-older": "cpu-shares"}


def show_tuning(result: Tuning) -> None:
    page = Page()
    _class_table(page, result, result.before)
    page.paragraph(verdicts.tuning_verdict(result), style="bold")
    if result.growth:
        page.paragraph(growth_sentence(result.workload.names, result.growth))
    page.paragraph(verdicts.speed_sentence(result))
    if result.knob:
        _settings(page, result)
    page.paragraph(
        "" if result.knob else verdicts.policy_sentence(result), verdicts.method_sentence(result)
    )


def show_assessment(result: Assessment) -> None:
    page = Page()
    _class_table(page, result, None)
    page.paragraph(verdicts.assessment_verdict(result), style="bold")
    if result.knob:
        _settings(page, result)
    page.paragraph(verdicts.method_sentence(result))


def _settings(page: Page, result: Assessment) -> None:
    instruction, code, condition = snippet(result)
    caveat = "These settings are not known to meet the SLAs." * (
        bool(result.slas.rows) and not result.slas_met
    )
    page.paragraph(caveat, instruction)
    page.code(code)
    page.paragraph(condition)


def format_latency(
    latencies: Latencies | None, metric: str, index: int, interval: bool = True
) -> str:
    if latencies is None:
        return "unbounded"
    value = latencies.values[metric][index]
    if not (interval and latencies.intervals and value > 0):
        return format_duration(value)
    error = max(abs(latencies.bounds(metric)[index] / value - 1))
    spread = "?" if math.isinf(error) else f"{error:.1%}" if error < 0.0995 else f"{error:.0%}"
    return f"{format_duration(value)} \N{PLUS-MINUS SIGN}{spread}"


def _class_table(page: Page, result: Assessment, before: Latencies | None) -> None:
    """A row for each class and measure: after tuning, only the measures that have a target."""
    latencies, tuned = result.latencies, isinstance(result, Tuning)
    targets: dict[str, dict[str, tuple[float, bool | None]]] = {name: {} for name in result.weights}
    outcomes = result.slas.outcomes(latencies) if latencies else [False] * len(result.slas.rows)
    for (name, metric, target), outcome in zip(result.slas.rows, outcomes, strict=True):
        targets[name][metric] = (target, outcome)
    rows = []
    for index, (name, load) in enumerate(zip(result.weights, result.workload.loads, strict=True)):
        head = [name, format_share(load / result.policy.servers) if math.isfinite(load) else "-"]
        head += [
            _weight(result.weights[name]),
            *[str(result.settings.get(name))] * bool(result.knob),
        ]
        for metric in (targets[name] or [MEAN]) if tuned or not latencies else latencies.values:
            row: Row = [*head, metric]
            row += [format_latency(before, metric, index, interval=False)] * tuned
            row.append(format_latency(latencies, metric, index))
            if metric in targets[name]:
                target, outcome = targets[name][metric]
                spare = format_share(1 - latencies[name][metric] / target) if latencies else "-"
                row += [format_duration(target), by_outcome(spare, outcome)]
            rows.append(row)
            head = [""] * len(head)
    titles = ["class", "load", "weight"]
    if result.knob:
        titles.append(_SETTING_TITLES.get(result.knob, result.knob))
    titles += ["", "before", "after"] if tuned else ["", "latency"]
    page.table([*titles, *["target", "margin"] * bool(result.slas.rows)], rows)


def _weight(weight: float) -> str:
    return f"{weight:.0f}" if weight >= 1000 else f"{weight:.4g}"
