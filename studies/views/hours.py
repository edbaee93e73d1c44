"""The hours in which settings miss although they meet the targets over a whole log."""

import math
from datetime import datetime

from ...optimize import Assessment
from ...optimize.evidence.hours import ByWindow, MissedHour
from ..text import counted, listed

NOT_AT_PEAKS = "Met on this log as a whole, but missed in its busiest hours."

_FIRST_YEAR = 1973  # earlier times only count seconds from the start of a log


def misses_at_peaks(result: Assessment) -> bool:
    """Whether some day's busiest hour misses a target, in any scenario."""
    parts = result.scenarios.values() or [result]
    return any(each.by_window and each.by_window.peaks_missed for each in parts)


def hours_sentence(result: Assessment) -> str:
    """How many hours miss, and the worst of them; empty if none does."""
    parts = (result.scenarios or {"": result}).items()
    found = [(name, each.by_window) for name, each in parts if each.by_window]
    if not (found := [each for each in found if each[1].missed]):
        return ""
    name, hours = max(found, key=lambda each: (each[1].peaks_missed, each[1].worst[0].ratio))
    where = f"With these settings{f' in scenario {listed([name])}' if name else ''}, a"
    return (
        f"{where} target is missed in {hours.missed:,} of the {hours.count:,} hours, "
        f"{_among_peaks(hours)}. {_worst(hours.worst[0])}"
    )


def _among_peaks(hours: ByWindow) -> str:
    if not hours.peaks_missed:
        return "though never in the hour of a day that brings the most work"
    if hours.peaks == 1:
        return "among them the busiest"
    return f"and in the busiest hour on {hours.peaks_missed:,} of {counted(hours.peaks, 'day')}"


def _worst(hour: MissedHour) -> str:
    figure = f"the {hour.metric} of {listed([hour.name])} is {hour.ratio:,.3g} times its target"
    if hour.ratio >= 1000:
        figure = f"the {hour.metric} of {listed([hour.name])} is {hour.ratio:,.0f} times its target"
    if math.isinf(hour.ratio):
        figure = f"{listed([hour.name])} lost too many jobs for its {hour.metric} target"
    return f"The worst is {_hour_phrase(hour.start)}, when {figure}."


def _hour_phrase(start: datetime) -> str:
    if start.year < _FIRST_YEAR:
        return f"the hour from {round(start.timestamp() / 3600):,} h on the log's clock"
    return f"the hour from {start:%H:%M} on {start:%Y-%m-%d} ({start.tzname()})"
