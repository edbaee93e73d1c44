"""How many servers the SLAs need, and how fast, in sentences."""

import math

from ...optimize import Tuning
from ...optimize.evidence.log_limits import can_size
from ...optimize.results import has_slas
from ..files.quantities import format_share, rounded_up
from ..text import counted, listed, server_word
from .effects import changes_phrase


def capacity_sentences(result: Tuning) -> str:
    """Both figures are for the chance, if the study asks for one."""
    if not all(map(can_size, result.question.cases)):
        return ""  # the verdict, or a warning, says why the log cannot tell
    is_untold = result.slas_met and result.chance is None and result.status != "met"
    if is_untold and (result.servers_needed or 0) <= result.policy.servers:
        return ""  # what is lacking is a longer log
    text = f"{servers_sentence(result)} {speed_sentence(result)}".strip()
    if text and any(each.growing for each in result.scenarios.values() or [result]):
        text += (
            " That is only what the SLAs need: the backlog of a class with no SLA may still grow."
        )
    if text and result.outlook and result.confidence is None:
        text += (
            " That is to meet the SLAs on this log alone; to allow for other periods like it, set "
            "confidence = 0.9 in the study."
        )
    return text


def servers_sentence(result: Tuning) -> str:
    """The fewest servers at today's speed."""
    needed, today = result.servers_needed, result.policy.servers
    if not has_slas(result) or (result.status == "met" and today == 1):
        return ""
    unit = server_word(result.policy)
    if needed is None:
        return f"No number of {unit}s of this speed was found to meet the SLAs."
    if result.status != "met" and result.slas_met and result.chance is not None:
        return ""  # the advice about the chance has said it
    each = " on each host" if getattr(result.workload, "host_count", 1) > 1 else ""
    if needed == today:
        return f"No settings were found that would do with fewer than {today:,} {unit}s{each}."
    outcome = f"would {'still ' if needed < today else ''}meet the SLAs{_for_chance(result)}"
    sentence = f"Tuned again, {counted(needed, unit)}{each} in place of {today:,} {outcome}."
    if needed < today and (changes := result._effects.on_fewer_servers):
        sentence += f" Classes with no target would pay for that: {changes_phrase(changes)}."
    return sentence


def _for_chance(result: Tuning) -> str:
    is_asked = result.confidence and any(
        each.outlook for each in result.scenarios.values() or [result]
    )
    return f" with a chance of {100 * (result.confidence or 0):g}%" if is_asked else ""


def format_speed(speed: float) -> str:
    """Four digits, rounded up so that the printed speed is enough."""
    return "none" if math.isinf(speed) else f"{rounded_up(speed, 4):.4g}"


def speed_sentence(result: Tuning) -> str:
    """The least speed of today's servers."""
    needed, interval = result.speed_needed, result.least_speed.interval
    if not has_slas(result) or not needed:
        return ""
    if math.isinf(needed):
        return "No server speed was found at which the SLAs are met."
    figure = f"speed = {format_speed(needed)}"
    if interval:
        high = "unbounded" if math.isinf(interval[1]) else format_speed(interval[1])
        figure += f"; 95% interval {interval[0]:.4g} to {high}"
    if result.least_speed.model != result.model:
        figure += f"; model {result.least_speed.model}"
    others = [(name, each.speed) for name, each in result.scenarios.items()]
    figure += "".join(
        f"; {format_speed(speed * needed / result.speed)} in scenario {listed([name])}"
        for name, speed in others
        if speed != result.speed
    )
    subject = f"{'The' if result.policy.servers == 1 else 'Each'} {server_word(result.policy)}"
    is_fixed = result.point is not None  # pools, say, which are not searched again at each speed
    if is_fixed:
        subject = f"With these settings, {subject.lower()}"
    about, change = "about " if interval else "", needed / result.speed - 1
    if result.status == "met" and change < -1e-4:
        kept = _for_chance(result).replace(" with", ", still with")
        slower = f"{about}{format_share(-change)} slower"
        again = "" if is_fixed else " if tuned again"
        return f"{subject} could be {slower}{again}{kept} ({figure})."
    if change <= 1e-4 and not _is_overloaded(result):
        return f"The speed needed is close to today's ({figure})."
    faster = f"{format_share(change)} faster" if change < 1 else f"{change + 1:,.3g} times as fast"
    shown = "settings" if is_fixed else "weights"
    weights = f" The {shown} shown are for that speed." if _is_overloaded(result) else ""
    aim = "keep up with all the work and " if weights else ""
    aim += f"meet the SLAs{_for_chance(result)}"
    return f"{subject} must be {about}{faster} to {aim} ({figure}).{weights}"


def _is_overloaded(result: Tuning) -> bool:
    return any(each.latencies is None for each in result.scenarios.values() or [result])
