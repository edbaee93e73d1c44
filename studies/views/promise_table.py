"""Whether the tiers keep their SLAs in an equilibrium, as a table and in sentences."""

from collections.abc import Sequence

from ...games import Equilibrium, Market
from ...games.promises import Promise
from ...models import Trace
from ..files.quantities import format_duration
from ..text import listed
from .chance import format_chance, how_often
from .page import Outcome, Page, Row

_OUTCOMES = {True: "kept", False: "broken", None: "too close to tell"}
_SAFE_CHANCE = 0.9


def add_promises(page: Page, shown: Sequence[tuple[object, Equilibrium]]) -> None:
    """A row for each target of each equilibrium, after that equilibrium's label."""
    has_chances = any(each.chance is not None for _, one in shown for each in one.promises)
    rows: list[Row] = [
        [
            str(label) if index == 0 else "",
            each.tier,
            each.metric,
            format_duration(each.target),
            _figure(each),
            *([format_chance(each.chance)] if has_chances else []),
            Outcome(_OUTCOMES[each.kept], each.kept),
        ]
        for label, one in shown
        for index, each in enumerate(one.promises)
    ]
    if rows:
        titles = ["", "tier", "SLA", "target", "gets", *(["chance"] if has_chances else []), ""]
        page.table(titles, rows, text_columns=3)


def _figure(each: Promise) -> str:
    if each.value_ci is None:
        return format_duration(each.value)
    return "{} ({} to {})".format(*map(format_duration, (each.value, *each.value_ci)))


def worst_promise(promises: Sequence[Promise]) -> Promise:
    """The one that is furthest from being kept."""
    return max(promises, key=lambda each: (not each.kept, each.value / each.target))


def shortfall_phrase(each: Promise) -> str:
    """Such as "the p99 of 'paid' is 3 s, against a promise of 2 s"."""
    return (
        f"the {each.metric} of {listed([each.tier])} is {_figure(each)}, against a promise of "
        f"{format_duration(each.target)}"
    )


def promise_sentence(market: Market, found: Equilibrium) -> str:
    """Empty if no tier has an SLA."""
    if not found.promises:
        return ""
    if not (worst := worst_promise(found.promises)).kept:
        doubt = "A promise is broken" if worst.kept is False else "A promise is too close to tell"
        return f"{doubt}: {shortfall_phrase(worst)}."
    if not isinstance(market.workload, Trace):
        return "Every promise is kept."
    chances = [each.chance for each in found.promises if each.chance is not None]
    if len(chances) < len(found.promises):
        return "Every promise is kept on this log, which cannot tell whether that will hold again."
    is_low = min(chances) < _SAFE_CHANCE
    often = how_often(min(chances), market.workload.duration, "only " * is_low)
    subject = "it" if len(chances) == 1 else "the riskiest"
    link = ", but expect" if is_low else ". Expect"
    remedy = " A higher price, with fewer buyers, is usually safer." * is_low
    return f"Every promise is kept on this log{link} {subject} to hold in {often}.{remedy}"
