"""The chance that settings hold in another period like the log, in sentences."""

import math

from ...optimize import Outlook, Tuning
from ..files.quantities import format_figure, rounded_up
from ..text import counted, listed, server_word
from .hours import NOT_AT_PEAKS, misses_at_peaks

_UNITS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_MOST_TARGETS = 3


def format_chance(chance: float | None) -> str:
    """Rounded down, and never certain."""
    if chance is None:
        return "?"
    return ">99%" if chance > 0.99 else f"{math.floor(100 * chance + 1e-9)}%"


def riskiest_part(result: Tuning) -> tuple[str, Outlook] | None:
    """The outlook with the least chance, after its scenario's name if there are scenarios."""
    parts = (result.scenarios or {"": result}).items()
    outlooks = [(name, part.outlook) for name, part in parts if part.outlook]
    return min(outlooks, key=lambda each: each[1].chance or 0, default=None)


def met_headline(result: Tuning) -> str:
    """For SLAs that count as met."""
    if (part := riskiest_part(result)) is None:
        return "Met."
    if misses_at_peaks(result):
        return NOT_AT_PEAKS
    if result.chance is None:
        return "Met on this log, which cannot tell whether it will hold again; see the warning."
    if not part[1].reaches_aim or result.chance < 0.9:
        return f"Met on this log, but expect it to hold in {_how_often(part[1], 'only ')}."
    return f"Met on this log. Expect it to hold in {_how_often(part[1])}."


def unsafe_headline(result: Tuning) -> str:
    """For SLAs that hold on the log, but lack the chance that `confidence` asks for."""
    part, asked = riskiest_part(result), f"{100 * (result.confidence or 0):g}%"
    if part is None or result.chance is None:
        return (
            "Not confirmed. Every SLA holds on this log, but the study's confidence asks for a "
            f"chance of {asked} that they hold in another period, and this log cannot show that; "
            "see the warning. To judge by this log alone, remove confidence from the study."
        )
    return (
        "Not safe enough. Every SLA holds on this log, but expect that in "
        f"{_how_often(part[1], 'only ')}. The chance is {format_chance(result.chance)}, and the "
        f"study's confidence asks for {asked}."
    )


def _how_often(outlook: Outlook, only: str = "") -> str:
    return how_often(outlook.chance or 0.0, outlook.period, only)


def how_often(chance: float, period: float, only: str = "") -> str:
    """Such as "about 9 of 10 hours like this one", for a `period` in seconds."""
    if chance > 0.99:
        share = "nearly all"
    elif chance >= 0.95:
        share = f"{only}about 19 of 20"
    elif chance >= 0.1:
        share = f"{only}about {math.floor(10 * chance + 1e-9)} of 10"
    else:
        share = "fewer than 1 of 10"
    return f"{share} {_periods_like(period)}"


def _periods_like(seconds: float) -> str:
    """Such as "hours like this one", or "periods like these 10 minutes"."""
    for unit, length in _UNITS.items():
        if 0.9 <= seconds / length <= 1.1:
            return f"{unit}s like this one"
        if seconds >= 2 * length:
            return f"periods like these {round(seconds / length):,} {unit}s"
    return "periods like this one"


def remedy_sentence(result: Tuning) -> str:
    """If the chance is low: which class is at risk, and what would make it safe."""
    part = riskiest_part(result)
    if part is None or not result.slas_met or result.chance is None or part[1].reaches_aim:
        return ""
    name, outlook = part
    sla, chance = min(outlook.by_sla.items(), key=lambda each: each[1] or 0)
    where = f" in scenario {listed([name])}" if name else ""
    risk = (
        f"Most at risk is the {sla.metric} target of {listed([sla.name])}{where}, with a chance of "
        f"{format_chance(chance)}."
    )
    servers = result.outlook.safe_servers if result.outlook else None
    unit = server_word(result.policy)
    fixes = [f"use {counted(servers, unit)} and tune again"] if servers else []
    targets = sorted(outlook.safe_targets, key=lambda each: each[:2] != sla[:2])
    looser = []
    for each in targets[:_MOST_TARGETS]:
        safe = each.target if each.measure.more_is_better else rounded_up(each.target, 3)
        figure = format_figure(each.metric, safe)
        looser.append(f"the {each.metric} of {listed([each.name])} to {figure}")
    if rest := len(targets) - len(looser):
        looser.append(f"{counted(rest, 'more target')} (--json lists them all)")
    if looser:
        fixes.append(f"loosen {' and '.join(looser)}")
    if not fixes:
        return risk
    how = f" To tune for that many, add --servers {servers}." if servers else ""
    aim = f"For a chance of {100 * outlook.aim:g}% that every target holds"
    return f"{risk} {aim}, {', or '.join(fixes)}.{how}"
