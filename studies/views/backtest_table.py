"""The backtest's part of a page: what was logged beside what the study predicts."""

from ...models import Backtest
from ...optimize import Assessment
from .. import findings
from ..files.quantities import format_duration
from .page import Outcome, Page, Row

_MOST_ROWS = 30
_OUTCOMES = {True: "agrees", False: "differs", None: "cannot tell"}


def contradiction_page(found: Backtest) -> Page:
    """In place of an answer, since no figure from such a study can be trusted."""
    page = Page()
    page.verdict("No answer.", findings.contradiction(found))
    _logged_beside_predicted(page, found)
    page.paragraph(
        "Correct the study and run this again. If you are sure that it is right, add backtest = "
        "false to it to turn this check off.",
        part="verdict",
    )
    return page


def add_backtest(page: Page, result: Assessment) -> None:
    """For a result whose study the log does not contradict."""
    if found := result.backtest:
        page.paragraph(findings.agreement(found), part="verdict")
        _logged_beside_predicted(page, found)


def _logged_beside_predicted(page: Page, found: Backtest) -> None:
    """With response times alone the two are equal by construction, and would only mislead."""
    if found.logged != "waits":
        return
    busiest = sorted(
        found.classes.items(), key=lambda each: (each[1].agrees is not False, -each[1].jobs)
    )
    shown = dict(busiest[:_MOST_ROWS])
    differing = {name: Outcome(f"{key} differs", None) for name, key in found._differing}
    rows: list[Row] = []
    for name, each in found.classes.items():
        if name in shown:
            times = (each.logged, each.predicted, each.logged_p95, each.predicted_p95)
            outcome = differing.get(name) or Outcome(_OUTCOMES[each.agrees], each.agrees)
            rows.append([name, f"{each.jobs:,}", *map(format_duration, times), outcome])
    page.paragraph("Response times at today's settings, as logged and as predicted:")
    page.table(["class", "jobs", "logged mean", "predicted", "logged p95", "predicted", ""], rows)
