"""Results as pages of tables and plain sentences, for the terminal and for reports."""

from collections.abc import Callable, Iterable
from typing import Any

from ...games import Equilibria, Pricing
from ...models import Backtest, InputError, ModelComparison, Trace, Workload
from ...models.workloads.trace import record_of
from ...optimize import Assessment, Comparison, Plan, Tuning
from ...optimize.results import is_contradicted
from ..sweeps import Sweep
from ..timeline import Timeline
from .backtest_table import contradiction_page
from .class_table import assessment_page, tuning_page
from .game_tables import game_page
from .model_table import models_page
from .page import Page
from .plan_table import plan_page
from .policy_table import comparison_page
from .price_table import pricing_page
from .sweep_table import sweep_page
from .timeline_table import timeline_page

_PAGES: dict[type, Callable[[Any], Page]] = {
    Assessment: assessment_page,
    Comparison: comparison_page,
    Equilibria: game_page,
    ModelComparison: models_page,
    Plan: plan_page,
    Pricing: pricing_page,
    Sweep: sweep_page,
    Timeline: timeline_page,
    Tuning: tuning_page,
}


def page_of(result: object) -> Page:
    if type(result) not in _PAGES:
        raise InputError(f"A {type(result).__name__} has no page; give a result of a Study.")
    if found := contradiction_in(result):
        return contradiction_page(found)
    return _PAGES[type(result)](result)


def contradiction_in(result: object) -> Backtest | None:
    """The backtest behind a result, if it shows that the study is wrong."""
    result = _main_answer(result)
    return result.backtest if isinstance(result, Assessment) and is_contradicted(result) else None


def _main_answer(result: object) -> object:
    if isinstance(result, Plan):
        return result.tuning
    return result.rows[result.policy] if isinstance(result, Comparison) else result


def assumptions_of(result: object) -> list[str]:
    """What must be true of the real system for the figures to hold."""
    lines = [
        "All jobs compete for one set of servers. Nothing else delays them, and switching between "
        "them takes no time."
    ]
    result = _main_answer(result)
    if isinstance(result, Assessment | Timeline):
        policy = result.policy
        rule = f"The policy is {policy.name}: {policy.rule.summary}. A job uses at most one server."
        if policy.has_pool_rules:
            rule = (
                "A job holds one thread until it ends, and running jobs do not slow each other. A "
                "job that finds several workers idle goes to the one that has been idle longest."
            )
        lines.append(rule)
        if result.workload.loops:
            lines.append(
                "A client waits for its last job to end, pauses for a random time, then sends the "
                "next."
            )
        lines.append(
            "Future traffic is like the log's, and does not change when the latencies do."
            if isinstance(result.workload, Trace)
            else "Jobs arrive at random (Poisson), with independent sizes. If real traffic comes "
            "in bursts, jobs will wait longer."
        )
        if isinstance(result.workload, Trace) and result.workload.host_count > 1:
            lines[0] = lines[0].replace("All jobs", "Each host's jobs")
        others = result.scenarios.values() if isinstance(result, Assessment) else ()
        lines += _accounts(each.workload for each in (result, *others))
    if isinstance(result, Sweep):
        lines.append(
            "Each point is a full tune of the study, with the assumptions of its own model."
        )
    if isinstance(result, Equilibria | Pricing):
        lines.append(
            "Customers know each tier's average delay but cannot see the queue, and care only "
            "about price and mean delay. They choose a tier without knowing how large the job "
            "will be."
        )
        market = (result.today.game if isinstance(result, Pricing) else result).market
        if isinstance(market.workload, Trace):
            lines.append(
                "Future traffic is like the log's. Customers choose for the whole period, and do "
                "not buy more when it is busy."
            )
            lines += _accounts([market.workload])
    return lines


def _accounts(workloads: Iterable[Workload | Trace]) -> list[str]:
    """What became of the rows of each log."""
    sums = dict.fromkeys(record_of(each).account for each in workloads if isinstance(each, Trace))
    return [f"Every row of the log is accounted for: {each}" for each in sums if each]
