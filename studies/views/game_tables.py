"""The answer of `game`, and the tables that `price` shares with it."""

from collections.abc import Callable, Sequence

from ...games import Equilibria, Equilibrium
from ...models import Simulation, Trace
from ..files.quantities import format_duration, format_share
from ..text import listed, system_phrase
from .page import Outcome, Page, Row
from .promise_table import add_promises, promise_sentence

Labelled = Sequence[tuple[object, Equilibrium]]

_MOST_IN_FULL = 7
_STANDINGS = {"better": True, "same": None, "worse": False}


def game_page(game: Equilibria) -> Page:
    page, shown = Page(), list(enumerate(game.equilibria, start=1))[:_MOST_IN_FULL]
    if game.equilibria:
        _summary(page, game)
        add_classes(page, game, shown)
        add_thresholds(page, shown)
        add_promises(page, shown)
    page.verdict(_verdict(game))
    is_alone = len(game.equilibria) == 1
    for number, each in shown:
        if each.stable or is_alone:
            subject = "In this equilibrium," if is_alone else f"In equilibrium {number},"
            promises = promise_sentence(game.market, each)
            page.paragraph(subject, welfare_phrase(each), promises, part="verdict")
    for note in game.notes:
        page.paragraph("Note:", note, part="verdict")
    page.paragraph(
        f"The first {_MOST_IN_FULL} are shown by class; --json has all."
        if len(game.equilibria) > _MOST_IN_FULL
        else "",
        'An equilibrium is a state in which no customer gains by choosing differently. "cost" is '
        'what one job costs its customer: payment, delay, and any value lost by staying away. "no '
        'tiers" is that cost if no priority were sold. "regret" is the',
        'most that anyone could still gain by switching, so it should be near 0. "anarchy" is the '
        "total cost of delay and lost value, divided by the",
        "least possible: 1 means that nothing is wasted.",
        method_sentence(game),
        part="method",
    )
    return page


def format_money(amount: float | None) -> str:
    return "-" if amount is None else f"{amount:,.0f}" if amount >= 1e4 else f"{amount:.4g}"


def with_interval(
    as_text: Callable[[float], str], figure: float, ends: tuple[float, float] | None
) -> str:
    """A figure, and in brackets its interval if that has any width."""
    if ends is None or as_text(ends[0]) == as_text(ends[1]):
        return as_text(figure)
    return f"{as_text(figure)} ({as_text(ends[0])} to {as_text(ends[1])})"


def _regret(each: Equilibrium) -> str:
    if each.regret_ci:
        return "{:.2g} to {:.2g}".format(*each.regret_ci) if each.regret_ci[1] else "0"
    return f"{each.regret:.0e}" if each.regret else "0"


def _summary(page: Page, game: Equilibria) -> None:
    rows: list[Row] = [
        [
            str(number),
            Outcome("stable" if each.stable else "unstable", each.stable or None),
            with_interval(format_share, each.share_buying, each.share_buying_ci),
            with_interval(format_money, each.revenue, each.revenue_ci),
            "-" if each.price_of_anarchy is None else f"{each.price_of_anarchy:.3f}",
            _regret(each),
        ]
        for number, each in enumerate(game.equilibria, start=1)
    ]
    page.table(
        ["equilibrium", "", "buying", "revenue/s", "anarchy", "regret"], rows, text_columns=2
    )


def add_classes(page: Page, game: Equilibria, shown: Labelled) -> None:
    """What each class chooses, and how it fares."""
    leaving, rows = bool(game.market.values), []
    for label, each in shown:
        for index, (name, outcome) in enumerate(each.classes.items()):
            shares = [*each.shares[name].values(), *([1 - outcome.joining] if leaving else [])]
            row: Row = [str(label) if index == 0 else "", name]
            row += [format_share(share) if share > 1e-12 else "-" for share in shares]
            row.append("-" if outcome.delay is None else format_duration(outcome.delay))
            costs = (outcome.payment, outcome.total_cost, outcome.cost_without_tiers)
            standing = Outcome(outcome.standing, _STANDINGS[outcome.standing])
            rows.append([*row, *map(format_money, costs), standing])
    choices = [*game.market.tiers, *(["(away)"] if leaving else [])]
    page.table(
        ["", "class", *choices, "delay", "pays", "cost", "no tiers", ""], rows, text_columns=2
    )


def add_thresholds(page: Page, shown: Labelled) -> None:
    """Where the customers of a class differ: which of them choose what."""
    rows: list[Row] = []
    for label, each in shown:
        own = [(name, outcome) for name, outcome in each.classes.items() if outcome.thresholds]
        for index, (name, outcome) in enumerate(own):
            choices = list(outcome.thresholds.items())
            if outcome.stays_away_above is not None:
                choices.append(("(away)", outcome.stays_away_above))
            steps = [f"{choices[0][0]}"]
            steps += [f"{choice} above {format_money(cost)}" for choice, cost in choices[1:]]
            rows.append([str(label) if index == 0 else "", name, ", then ".join(steps)])
    if rows:
        page.table(
            ["", "class", "choice, by what a second of delay costs the customer"],
            rows,
            text_columns=3,
        )


def _verdict(game: Equilibria) -> str:
    count, stable = len(game.equilibria), [each for each in game.equilibria if each.stable]
    if not count:
        return "No equilibrium was found."
    found = "There is one equilibrium" if game.complete else "One equilibrium was found"
    if count == 1:
        only = game.equilibria[0]
        figures = f"revenue is {format_money(only.revenue)} a second."
        if game.kind != "bids":
            figures = f"{format_share(only.share_buying)} of jobs buy a dearer tier, and {figures}"
        if game.kind == "tiers" and not only.stable:
            figures += " It is unstable, so customers may keep switching tiers and never settle."
        return f"{found}: {figures}"
    low, high = (format_money(each.revenue) for each in (game.equilibria[0], game.equilibria[-1]))
    sentences = [
        f"There are {count} equilibria" if game.complete else f"{count} equilibria were found",
        f"and {len(stable)} {'is' if len(stable) == 1 else 'are'} stable.",
        f"Revenue is from {low} to {high} a second, depending on what customers do today."
        if low != high
        else "",
    ]
    sentences += [
        f"Once customers' choices have moved {format_share(share)} of the way from equilibrium "
        f"{a + 1} to equilibrium {b + 1}, the rest follow."
        for a, b, share in game.tipping_points
    ]
    return " ".join(filter(None, sentences))


def welfare_phrase(each: Equilibrium) -> str:
    """Who is better or worse off than with no tiers, as the end of a sentence."""
    names = {
        standing: [name for name, outcome in each.classes.items() if outcome.standing == standing]
        for standing in _STANDINGS
    }
    differ = any(outcome.thresholds for outcome in each.classes.values())
    if each.nobody_gains and not differ:
        all_buy = each.share_buying > 1 - 1e-9
        all_pay = all_buy and all(outcome.payment for outcome in each.classes.values())
        who = "everyone pays" if all_pay else "some pay"
        return f"{who} and nobody gains: no class is better off than with no tiers."
    parts = [
        f"{listed(names[standing])} {'is' if len(names[standing]) == 1 else 'are'} {standing} off"
        for standing in ("better", "worse")
        if names[standing]
    ]
    standings = ", and ".join(parts) or "nobody is better or worse off"
    return f"{standings} than with no tiers{', on average' if differ else ''}."


def method_sentence(game: Equilibria) -> str:
    """Where the delays come from."""
    market = game.market
    system = system_phrase(market.rule)
    if isinstance(market.workload, Trace):
        source = f"replays of all {len(market.workload):,} logged jobs"
    else:
        system += ", random (Poisson) arrivals"
        source = "simulation" if is_simulated(game) else f"the model {game.model}"
    method = f"Method: {system}; delays from {source}."
    if not is_simulated(game):
        return method
    return (
        f"{method} Each equilibrium was checked on fresh random numbers; brackets give 95% "
        "confidence intervals."
    )


def is_simulated(game: Equilibria) -> bool:
    return isinstance(game.delay_model, Simulation)
