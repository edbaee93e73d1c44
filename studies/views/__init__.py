"""Results as pages of tables and plain sentences, for the terminal and for reports."""

from collections.abc import Callable
from typing import Any

from ...games import Equilibria, Pricing
from ...models import InputError, ModelComparison, Trace
from ...optimize import Assessment, Comparison, Plan, Tuning
from ..sweeps import Sweep
from ..timeline import Timeline
from .class_table import assessment_page, tuning_page
from .game_tables import game_page, pricing_page
from .model_table import models_page
from .page import Page
from .plan_table import plan_page
from .policy_table import comparison_page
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
    return _PAGES[type(result)](result)


def assumptions_of(result: object) -> list[str]:
    """What must be true of the real system for the figures to hold."""
    lines = [
        "All jobs meet at one queueing station. Nothing else delays them, and switching between "
        "them is free."
    ]
    if isinstance(result, Plan | Comparison):
        result = result.tuning if isinstance(result, Plan) else result.rows[result.policy]
    if isinstance(result, Assessment | Timeline):
        policy = result.policy
        lines.append(
            f"The policy is {policy.name}: {policy.rule.summary}. A job uses at most one server."
        )
        lines.append(
            "Future traffic is like the log's, and does not change when the latencies do."
            if isinstance(result.workload, Trace)
            else "Jobs arrive at random (Poisson), with independent sizes. Bursts wait longer."
        )
    if isinstance(result, Sweep):
        lines.append(
            "Each point is a full tune of the study, with the assumptions of its own model."
        )
    if isinstance(result, Equilibria | Pricing):
        lines.append(
            "Customers know the long-run delays but not the queue, and mind only price and mean "
            "delay."
        )
    return lines
