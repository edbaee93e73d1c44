"""The answer of `compare --models`."""

from ...models import ModelComparison
from ...models.evaluation.comparison import worst_error
from ..files.quantities import format_roughly
from .class_table import format_latency
from .page import Page, Row

_MOST_CLASSES = 10


def models_page(comparison: ModelComparison) -> Page:
    answers, references = comparison.answers, comparison.references
    errors = {name: comparison.errors(name) for name in answers}
    names = next(iter(answers.values())).names
    rows: list[Row] = []
    for k, class_name in enumerate(names[:_MOST_CLASSES]):
        for index, (metric, reference) in enumerate(references.items()):
            cells = [_error(each[metric][k]) if metric in each else "-" for each in errors.values()]
            cells[list(answers).index(reference)] = format_latency(answers[reference], metric, k)
            rows.append([class_name if index == 0 else "", metric, *cells])
    worst = map(worst_error, errors.values())
    rows.append(["worst error", "", *(_error(each).lstrip("+") for each in worst)])
    rows.append(["run time", "", *(format_roughly(comparison.seconds[key], 2) for key in answers)])
    page = Page()
    page.table(["class", "", *answers], rows, text_columns=2)
    sampled = [name for name in set(references.values()) if answers[name].intervals]
    page.paragraph(
        f"Each row gives the most reliable model's figure for {comparison.policy.name} at the "
        "study's weights, and",
        "how far each other model is from it.",
        "A simulated figure has an error of its own, shown by \N{PLUS-MINUS SIGN}."
        if sampled
        else "",
        f"The first {_MOST_CLASSES} classes are shown; --json has all."
        if len(names) > _MOST_CLASSES
        else "",
    )
    for name, reason in comparison.refusals.items():
        page.paragraph(f"{name}: {'means only' if name in answers else 'left out'}; {reason}.")
    return page


def _error(error: float) -> str:
    if abs(error) < 5e-5:
        return "0.00%"
    return f"{error:+.2%}" if abs(error) < 0.1 else f"{error:+.0%}"
