"""Results in a notebook. `models/support/shown.py` finds these functions by an entry point."""

from typing import TYPE_CHECKING, Any

from ..models import InputError
from ..models.support.text import printable
from . import findings
from .display.kinds import Plain, contradiction_in, kind_of
from .display.rows import titles_of
from .report.html import rendered
from .views.page import Page

if TYPE_CHECKING:
    import polars

_MOST_ROWS = 30


def as_frame(result: object) -> "polars.DataFrame":
    """The result's rows. A cell that a row lacks is null."""
    import polars

    if found := contradiction_in(result):
        raise InputError(f"No answer. {findings.contradiction(found)}")
    rows = list(kind_of(result).rows(result))
    columns = {title: [row.get(title) for row in rows] for title in titles_of(rows)}
    return polars.DataFrame(columns, strict=False)


def draw(result: object, axes: Any = None) -> Any:
    """Draw the result's main figure on `axes`, or on new ones, and return them."""
    return kind_of(result).plot(result, axes=axes)


def as_html(result: Any) -> str:
    """A fragment for a notebook's cell. It has no figures, which can take long to work out."""
    kind = kind_of(result)
    page = _table_page(result, kind) if isinstance(kind, Plain) else kind.page(result)
    warnings = list(map(printable, getattr(result, "warnings", ())))
    return rendered("cell.html", blocks=page.blocks, warnings=warnings)


def _table_page(result: Any, kind: Plain) -> Page:
    page, rows = Page(), list(kind.rows(result))
    page.paragraph(kind.meaning if isinstance(kind.meaning, str) else kind.meaning(result))
    if titles := titles_of(rows):
        page.table(titles, [[_cell(row.get(key)) for key in titles] for row in rows[:_MOST_ROWS]])
    if len(rows) > _MOST_ROWS:
        page.paragraph(f"These are the first {_MOST_ROWS} rows; to_frame() has all {len(rows):,}.")
    if hasattr(result, "text"):  # a study file
        page.code(result.text)
    return page


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "-" if value is None else str(value)
