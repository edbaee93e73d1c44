"""The groups of a tree, and what CPU limits cost, as tables and sentences."""

import math

from ...models import Policy
from ...models.policies.cpus import MOST_RUN_QUEUES
from ...optimize import Assessment, Tuning
from ...optimize.evidence.throttling import Throttling
from ...optimize.results import knob_of
from ..files.quantities import format_share, format_weight
from ..text import listed
from .page import Page, Part, Row

_MEASURED_CORES = 2


def add_groups(page: Page, result: Assessment, part: Part) -> None:
    """The user's own groups. Those that a knob arranges are named in its snippet."""
    cpus, knob = result.policy.cpus, knob_of(result)
    if not result.group_weights or (knob and knob.reserves):
        return
    rows: list[Row] = []
    for name, weight in result.group_weights.items():
        held = [each for each in result.weights if cpus.members.get(each) == name]
        held += [each for each in result.group_weights if cpus.groups[each].group == name]
        setting = [str(result.group_settings[name])] if knob else []
        rows.append([name, ", ".join(held), format_weight(weight), *setting])
    titles = ["group", "holds", "weight", *([knob.title or knob.name] if knob else [])]
    page.table(titles, rows, text_columns=2, part=part)


def add_limits(page: Page, result: Assessment) -> None:
    """With several scenarios, each figure is that of the worst."""
    parts = result.scenarios.values() or [result]
    found = {
        name: [part.throttling[name] for part in parts if name in part.throttling]
        for name in result.weights
    }
    worst = {name: _worst(each) for name, each in found.items() if each}
    if not worst:
        return
    cpus = result.policy.cpus
    rows: list[Row] = [
        [name, format_cores(cpus.limit_on(name)), format_share(round(each.share, 3)), _needed(each)]
        for name, each in worst.items()
    ]
    page.table(["class", "CPU limit", "throttling", "least limit"], rows)
    chance = max(each.chance or 0 for each in worst.values())
    has_least = any(each.limit_needed for each in worst.values())
    page.paragraph(
        "A class that has used up its limit is paused until the next 100 ms period begins, even "
        "on an idle machine.",
        '"throttling" is the share of its mean latency that removing the limit would save.',
        '"least limit" is the lowest CPU limit at which it meets its own SLA at these weights'
        + (f", with a chance of {100 * chance:g}% in another period." if chance else ".")
        if has_least
        else "",
    )


def _worst(by_scenario: list[Throttling]) -> Throttling:
    neediest = max(by_scenario, key=lambda each: each.limit_needed or 0)
    return neediest._replace(share=max(each.share for each in by_scenario))


def _needed(found: Throttling) -> str:
    if found.limit_needed is None:
        return "-"
    return "none will do" if math.isinf(found.limit_needed) else format_cores(found.limit_needed)


def format_cores(cores: float) -> str:
    """In millicores, which a study file takes too."""
    return f"{1000 * cores:.0f}m"


def limit_advice(result: Assessment) -> str:
    """If a class misses its SLA, and would not under a higher limit."""
    if result.latencies is None:
        return ""
    pairs = zip(result.slas.rows, result.slas.outcomes(result.latencies), strict=True)
    for name in (sla.name for sla, is_met in pairs if not is_met):
        found = result.throttling.get(name)
        needed = found and found.limit_needed
        if found and needed and result.policy.cpus.limits[name] < needed < math.inf:
            again = ", and tune again" if isinstance(result, Tuning) else ""
            return (
                f"Throttling is {format_share(round(found.share, 3))} of the mean latency of "
                f'{listed([name])}. Raise its cpu_limit to "{format_cores(needed)}" or more{again}.'
            )
    return ""


def cores_sentence(policy: Policy) -> str:
    """How far the figures for several cores can be trusted."""
    if policy.cpus.run_queues and policy.servers > MOST_RUN_QUEUES:
        return (
            f"With over {MOST_RUN_QUEUES:,} cores, the model shares them exactly by weight, which "
            "Linux does not quite do."
        )
    if not policy.has_run_queues:
        return ""
    text = "Each core has its own queue of jobs, as in Linux. That model was fitted on two cores"
    if policy.servers > _MEASURED_CORES:
        text += "; figures for more cores are an extrapolation"
    return f"{text}."
