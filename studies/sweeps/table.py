"""A sweep as CSV, one row a point."""

import csv
import io
import json
import unicodedata
from typing import Any

from ...models.support.text import printable
from .store import Point, Sweep

_SUMMARY = ("policy", "model", "worst_ratio", "speed_needed")


def cell_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _inert(value: object) -> object:
    """A spreadsheet runs text that starts like a formula; an apostrophe makes it text again."""
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    text = printable(cell_text(value))
    start = unicodedata.normalize("NFKC", text).lstrip()
    return f"'{text}" if start.startswith(("=", "+", "-", "@")) else text


def point_row(point: Point) -> dict[str, Any]:
    """A point's cells, by the titles of their columns."""
    row = {"point": point.index, **point.values, "status": point.status, "reason": point.reason}
    result = point.result or {}
    row |= {key: result.get(key) for key in _SUMMARY if key not in row}
    achieved = result.get("objective", {})
    row.setdefault("objective", achieved.get("name"))
    row |= {
        "objective_value": achieved.get("value"),
        "conflict": ", ".join(result.get("conflict", [])),
        "warnings": " ".join(result.get("warnings", [])),
        "seed": point.seed,
        "version": point.version,
    }
    row |= {key: result[key] for key in ("servers_needed", "chance", "pools") if key in result}
    for name, figures in result.get("classes", {}).items():
        for key, value in figures.items():
            if key.endswith("_ci"):
                row[f"{name}.{key}_low"], row[f"{name}.{key}_high"] = value
            elif not isinstance(value, dict):
                row[f"{name}.{key}"] = value
    return row


def csv_text(sweep: Sweep) -> str:
    rows = [point_row(point) for point in sweep.points]
    titles = list(dict.fromkeys(title for row in rows for title in row))
    text = io.StringIO()
    writer = csv.writer(text)
    # In quotes, a semicolon or tab cannot start a new cell either.
    quoting = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for cells in (titles, *([row.get(title) for title in titles] for row in rows)):
        cells = list(map(_inert, cells))
        (quoting if any(";" in str(each) for each in cells) else writer).writerow(cells)
    return text.getvalue()
