"""The answer of `sweep`."""

from collections import Counter

from ..files.quantities import format_share, format_weight
from ..sweeps import Sweep
from ..sweeps.store import TABLE
from ..sweeps.table import cell_text
from ..text import listed
from .capacity import format_speed
from .chance import format_chance
from .page import Outcome, Page, Row

_MOST_ROWS = 40
_MOST_WEIGHTS = 5


def sweep_page(sweep: Sweep) -> Page:
    page, rows, names = Page(), [], []
    has_chance = any("chance" in (point.result or {}) for point in sweep.points)
    for point in sweep.points[:_MOST_ROWS]:
        row: Row = [cell_text(value) for value in point.values.values()]
        row.append(Outcome(point.status, point.status == "met"))
        if result := point.result:
            ratio, speed = result["worst_ratio"], result["speed_needed"]
            names = list(result["classes"])
            weights = [format_weight(each["weight"]) for each in result["classes"].values()]
            row.append("-" if ratio is None else format_share(1 - ratio))
            row += [format_chance(result.get("chance"))] if has_chance else []
            row.append(format_speed(speed) if speed else "-")
            pools = result.get("pools", {}).values()
            if not pools or any(pool["pick"] == "weights" for pool in pools):
                more = ":..." if len(weights) > _MOST_WEIGHTS else ""
                row.append(":".join(weights[:_MOST_WEIGHTS]) + more)
            else:
                row.append("-")
            row += [" + ".join(str(pool["servers"]) for pool in pools)] if pools else []
        rows.append(row)
    titles = ["status", "margin", *(["chance"] if has_chance else []), "speed needed", "weights"]
    if any("pools" in (point.result or {}) for point in sweep.points):
        titles.append("pools' threads")
    page.table([*sweep.axes, *titles], rows, len(sweep.axes) + 1)
    counts = Counter(point.status for point in sweep.points)
    summary = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    page.verdict(f"{len(sweep.points):,} points: {summary}.")
    reasons = Counter(point.reason for point in sweep.points if point.status == "failed")
    for reason, count in reasons.most_common(3):
        page.paragraph(f"{count:,} failed: {reason}")
    page.paragraph(
        f"The first {_MOST_ROWS} are shown." if len(sweep.points) > _MOST_ROWS else "",
        f"The weights are those of {listed(names, most=_MOST_WEIGHTS)}." if names else "",
        f"Every figure and setting is in {sweep.folder / TABLE}.",
        f"{sweep.reused:,} points were already stored." if sweep.reused else "",
        part="method",
    )
    return page
