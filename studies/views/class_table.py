"""The answer of `tune` and `evaluate`: a table of the classes, and a verdict."""

import math

from ...models import Latencies, Trace
from ...models.evaluation.measures import LOOP_FIGURES, MEAN, THROUGHPUT
from ...models.policies.overload import growth_sentence
from ...optimize import Assessment, Tuning
from ...optimize.evidence.log_limits import rows_beyond_the_log
from ...optimize.problem.slas import Sla
from ...optimize.results import knob_of
from .. import log_verdicts
from ..files.quantities import format_figure, format_share, format_weight
from ..snippets import snippet
from ..text import counted, listed
from . import method, verdicts
from .backtest_table import add_backtest
from .capacity import capacity_sentences
from .chance import format_chance, remedy_sentence
from .cpu_table import add_groups, add_limits, limit_advice
from .effects import effects_sentence
from .page import Outcome, Page, Part, Row
from .pool_table import add_layout, add_needed_layout, add_remedies, has_layout, picks_sentence

_WORTH_SHOWING = 0.002  # of a target


def tuning_page(result: Tuning) -> Page:
    page = Page()
    _class_tables(page, result)
    page.verdict(verdicts.tuning_verdict(result), verdicts.guessed_caveat(result))
    page.paragraph(method.point_sentence(result), part="settings")
    for name, part in (result.scenarios or {"": result}).items():
        if part.growth and not part.growing:
            growth = growth_sentence(part.workload.names, part.growth)
            page.paragraph(f"Scenario {listed([name])}:" if name and growth else "", growth)
    page.paragraph(effects_sentence(result), part="verdict")
    page.paragraph(remedy_sentence(result), _about_limits(result), part="verdict")
    add_remedies(page, result)
    page.paragraph(verdicts.objective_sentence(result), capacity_sentences(result), part="verdict")
    add_limits(page, result)
    add_backtest(page, result)
    if result.knob:
        _settings(page, result)
    add_needed_layout(page, result)
    meaning = (
        "" if result.knob or result.question.may_have_any_policy else method.policy_sentence(result)
    )
    if has_layout(result) or result.policy.has_pool_rules:
        meaning = picks_sentence(result.policy)
    page.paragraph(meaning, method.method_sentence(result), part="method")
    return page


def assessment_page(result: Assessment) -> Page:
    page = Page()
    _class_tables(page, result)
    page.verdict(verdicts.assessment_verdict(result), verdicts.guessed_caveat(result))
    page.paragraph(_about_limits(result), part="verdict")
    add_limits(page, result)
    add_backtest(page, result)
    if result.knob:
        _settings(page, result)
    page.paragraph(picks_sentence(result.policy), method.method_sentence(result), part="method")
    return page


def _about_limits(result: Assessment) -> str:
    advice = map(limit_advice, result.scenarios.values() or [result])
    return next(filter(None, advice), "")


def _settings(page: Page, result: Assessment) -> None:
    instruction, code, condition = snippet(result)
    caveat = ""
    if result.slas_met is False:
        caveat = "These settings do not meet the SLAs."
    elif result.slas.rows and result.slas_met is None:
        caveat = "These settings are not known to meet the SLAs."
    if isinstance(result, Tuning) and result.slas_met and result.status != "met":
        caveat = "These settings lack the chance that the study's confidence asks for."
    page.paragraph(caveat, instruction, part="settings")
    page.code(code)
    page.paragraph(condition, part="settings")


def _class_tables(page: Page, result: Assessment) -> None:
    """Without a knob, the weights in the tables are what to set."""
    where: Part = "settings" if isinstance(result, Tuning) and not result.knob else "results"
    if has_layout(result):
        add_layout(page, result.policy, result.weights, "settings")
        where = "results"
    for name, each in (result.scenarios or {"": result}).items():
        page.paragraph(f"Scenario {listed([name])}" if name else "", part=where, bold=True)
        page.table(*_class_table(each), part=where)
        page.paragraph(log_verdicts.losses(each), part=where)
    add_groups(page, result, where)


def latency_cell(result: Assessment, metric: str, index: int, interval: bool = True) -> str:
    if result.latencies:
        return format_latency(result.latencies, metric, index, interval)
    is_today = isinstance(result, Tuning) and result.weights == result.baseline
    return _overloaded(result, index, is_today and not has_layout(result))


def _overloaded(result: Assessment, index: int, at_todays_weights: bool) -> str:
    """The policy may shield a class from the overload."""
    growth = result.growth if isinstance(result, Tuning) and at_todays_weights else None
    grows = not result.policy.can_shield or (growth and growth.rates[index] > 0)
    return "unbounded" if grows else "unknown"


def format_latency(latencies: Latencies, metric: str, index: int, interval: bool = True) -> str:
    value = latencies.values[metric][index]
    if not (interval and latencies.intervals and 0 < value < math.inf):
        return format_figure(metric, value)
    error = max(abs(latencies.bounds(metric)[index] / value - 1))
    spread = "?" if math.isinf(error) else f"{error:.1%}" if error < 0.0995 else f"{error:.0%}"
    return f"{format_figure(metric, value)} \N{PLUS-MINUS SIGN}{spread}"


def _spares(result: Assessment) -> list[str]:
    """How much of each target is to spare."""
    if result.latencies is None:
        return ["-"] * len(result.slas.rows)
    ratios = result.slas.ratios(result.latencies)
    if isinstance(result.workload, Trace):
        ratios[rows_beyond_the_log(result.workload, result.policy, result.slas)] = math.inf
    return [format_share(1 - each) if math.isfinite(each) else "-" for each in ratios]


def _as_judged(result: Assessment) -> dict[tuple[str, str], str]:
    """By class and measure, the figures that count for more than the replay's; else nothing."""
    if not (result.latencies and isinstance(result.workload, Trace)):
        return {}
    cells, ratios = {}, result.slas.ratios(result.latencies)
    ratios[rows_beyond_the_log(result.workload, result.policy, result.slas)] = 0
    for (name, metric, target), ratio in zip(result.slas.rows, ratios, strict=True):
        replayed, judged = result.latencies[name][metric], ratio * target
        if metric not in LOOP_FIGURES and judged > replayed + _WORTH_SHOWING * target:
            cells[name, metric] = format_figure(metric, judged) if judged < math.inf else "lost"
    return cells


def _class_table(result: Assessment) -> tuple[list[str], list[Row]]:
    """A row for each class and measure: after tuning, only the measures that have a target."""
    latencies, tuned = result.latencies, isinstance(result, Tuning)
    outlook = result.outlook if isinstance(result, Tuning) else None
    targets: dict[str, dict[str, tuple[float, Outcome]]] = {name: {} for name in result.weights}
    outcomes = result.slas.outcomes(latencies) if latencies else [False] * len(result.slas.rows)
    spares, judged = _spares(result), _as_judged(result)
    for sla, spare, is_met in zip(result.slas.rows, spares, outcomes, strict=True):
        targets[sla.name][sla.metric] = (sla.target, Outcome(spare, is_met))
    clients = {each.name: counted(each.clients, "client") for each in result.workload.loops}
    rows, shows_weights = [], not has_layout(result)  # a layout has its own
    for index, (name, load) in enumerate(zip(result.weights, result.workload.loads, strict=True)):
        head = [name, format_share(load / result.policy.servers) if math.isfinite(load) else "-"]
        head[1] = clients.get(name, head[1])
        if shows_weights:
            head.append(format_weight(result.weights[name]))
            head += [str(result.settings.get(name))] if result.knob else []
        metrics = list(targets[name]) or [THROUGHPUT if name in clients and latencies else MEAN]
        if latencies and not tuned:
            metrics = [
                key for key in latencies.values if key not in LOOP_FIGURES or name in clients
            ]
        for metric in metrics:
            row: Row = [*head, metric]
            if isinstance(result, Tuning) and result.before:
                row.append(format_latency(result.before, metric, index, interval=False))
            elif tuned:
                row.append(_overloaded(result, index, at_todays_weights=True))
            row.append(latency_cell(result, metric, index))
            if metric in targets[name]:
                row += [judged.get((name, metric), "")] if judged else []
                target, outcome = targets[name][metric]
                row += [format_figure(metric, target), outcome]
                if outlook:
                    chance = outlook.by_sla[Sla(name, metric, target)]
                    is_safe = True if chance is not None and chance >= outlook.aim else None
                    row.append(Outcome(format_chance(chance), is_safe))
            rows.append(row)
            head = [""] * len(head)
    titles = ["class", "load", *(["weight"] if shows_weights else [])]
    if shows_weights and (knob := knob_of(result)):
        titles.append(knob.title or knob.name)
    titles += ["", "before", "after"] if tuned else ["", "latency"]
    titles += ["counts as"] if judged else []
    titles += ["target", "margin"] if result.slas.rows else []
    return [*titles, *(["chance"] if outlook else [])], rows
