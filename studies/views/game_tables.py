"""The answers of `game` and `price`."""

from collections.abc import Sequence

from ...games import Equilibria, Equilibrium, Pricing
from ...games.pricing import Offer
from ..files.quantities import format_duration, format_share
from ..text import listed
from .page import Outcome, Page, Row

_MOST_IN_FULL = 7
_STANDINGS = {"better": True, "same": None, "worse": False}


def game_page(game: Equilibria) -> Page:
    page = Page()
    if game.equilibria:
        _summary(page, game)
        _classes(page, game, list(enumerate(game.equilibria, start=1))[:_MOST_IN_FULL])
    page.verdict(_verdict(game))
    for number, each in list(enumerate(game.equilibria, start=1))[:_MOST_IN_FULL]:
        if each.stable or len(game.equilibria) == 1:
            subject = f"In equilibrium {number}," if len(game.equilibria) > 1 else "There"
            page.paragraph(subject, _welfare(each), part="verdict")
    for note in game.notes:
        page.paragraph("Note:", note, part="verdict")
    page.paragraph(
        f"The first {_MOST_IN_FULL} are shown by class; --json has all."
        if len(game.equilibria) > _MOST_IN_FULL
        else "",
        "cost is payment plus delay for one job, and any value lost by staying away. regret is the",
        "most that anyone gains by deviating. anarchy is the cost of delay and lost value over the",
        "least that a planner could reach.",
        _method(game),
        part="method",
    )
    return page


def _money(amount: float | None) -> str:
    return "-" if amount is None else f"{amount:,.0f}" if amount >= 1e4 else f"{amount:.4g}"


def _summary(page: Page, game: Equilibria) -> None:
    rows: list[Row] = [
        [
            str(number),
            Outcome("stable" if each.stable else "unstable", each.stable or None),
            format_share(each.share_buying),
            _money(each.revenue),
            "-" if each.price_of_anarchy is None else f"{each.price_of_anarchy:.3f}",
            f"{each.regret:.0e}" if each.regret else "0",
        ]
        for number, each in enumerate(game.equilibria, start=1)
    ]
    page.table(
        ["equilibrium", "", "buying", "revenue/s", "anarchy", "regret"], rows, text_columns=2
    )


def _classes(page: Page, game: Equilibria, shown: Sequence[tuple[object, Equilibrium]]) -> None:
    leaving, rows = bool(game.market.values), []
    for label, each in shown:
        for index, (name, outcome) in enumerate(each.classes.items()):
            shares = [*each.shares[name].values(), *([1 - outcome.joining] if leaving else [])]
            rows.append(
                [
                    str(label) if index == 0 else "",
                    name,
                    *(format_share(share) if share > 1e-12 else "-" for share in shares),
                    "-" if outcome.delay is None else format_duration(outcome.delay),
                    *map(_money, (outcome.payment, outcome.total_cost, outcome.cost_without_tiers)),
                    Outcome(outcome.standing, _STANDINGS[outcome.standing]),
                ]
            )
    choices = [*game.market.tiers, *(["(away)"] if leaving else [])]
    page.table(
        ["", "class", *choices, "delay", "pays", "cost", "no tiers", ""], rows, text_columns=2
    )


def _verdict(game: Equilibria) -> str:
    count, stable = len(game.equilibria), [each for each in game.equilibria if each.stable]
    if not count:
        return "No equilibrium was found."
    found = "There is one equilibrium" if game.complete else "One equilibrium was found"
    if count == 1:
        only = game.equilibria[0]
        buying = (
            ""
            if game.kind == "bids"
            else f"{format_share(only.share_buying)} of jobs buy a dearer tier, and "
        )
        restless = (
            " It is unstable, so customers may circle it and never settle."
            if game.kind == "tiers" and not only.stable
            else ""
        )
        return f"{found}: {buying}revenue is {_money(only.revenue)} a second.{restless}"
    low, high = (_money(each.revenue) for each in (game.equilibria[0], game.equilibria[-1]))
    sentences = [
        f"There are {count} equilibria" if game.complete else f"{count} equilibria were found",
        f"and {len(stable)} {'is' if len(stable) == 1 else 'are'} stable.",
        f"Revenue is from {low} to {high} a second, depending on what customers do today."
        if low != high
        else "",
    ]
    sentences += [
        f"From equilibrium {a + 1}, customers tip over to {b + 1} once they are "
        f"{format_share(share)} of the way there."
        for a, b, share in game.tipping_points
    ]
    return " ".join(filter(None, sentences))


def _welfare(each: Equilibrium) -> str:
    names = {
        standing: [name for name, outcome in each.classes.items() if outcome.standing == standing]
        for standing in _STANDINGS
    }
    if each.nobody_gains:
        everyone = (
            all(outcome.payment for outcome in each.classes.values())
            and each.share_buying > 1 - 1e-9
        )
        return (
            f"{'everyone pays' if everyone else 'some pay'} and nobody gains: no class is "
            "better off than with no tiers."
        )
    parts = [
        f"{listed(names[standing])} {'is' if len(names[standing]) == 1 else 'are'} {standing} off"
        for standing in ("better", "worse")
        if names[standing]
    ]
    return f"{', and '.join(parts) or 'nobody is better or worse off'} than with no tiers."


def _method(game: Equilibria) -> str:
    return f"Method: {game.market.rule.name}, Poisson arrivals; delays from the model {game.model}."


def distinct_offers(pricing: Pricing) -> dict[str, Offer]:
    offers = {"today": pricing.today, "safe": pricing.safe}
    if pricing.optimistic is not pricing.safe:
        offers["optimistic"] = pricing.optimistic
    return offers


def pricing_page(pricing: Pricing) -> Page:
    page, same = Page(), pricing.optimistic is pricing.safe
    offers = distinct_offers(pricing)
    tiers = pricing.today.game.market.tiers
    rows: list[Row] = [
        [
            f"{name} {key}",
            *(f"{getattr(o.game.market.tiers[name], key):.6g}" for o in offers.values()),
        ]
        for key in ("price", "weight")
        for name in tiers
    ]
    counted = [each.equilibrium for each in offers.values()]
    rows.append(["buying", *(format_share(each.share_buying) for each in counted)])
    rows.append(["revenue/s", *(_money(each.revenue) for each in counted)])
    rows.append(["delay and loss/s", *(_money(each.social_cost) for each in counted)])
    rows.append(["equilibria", *(str(len(each.game.equilibria)) for each in offers.values())])
    page.table(["", *offers], rows, part="settings")
    _classes(page, pricing.safe.game, list(zip(offers, counted, strict=True))[1:])
    page.verdict(
        f"Charge {_prices(pricing.safe)}: that {_gain(pricing, pricing.safe)} whatever "
        "customers do today.",
        ""
        if same
        else f"If they already buy, {_prices(pricing.optimistic)} "
        f"{_gain(pricing, pricing.optimistic)}; "
        "but customers who stop may not start again.",
    )
    page.paragraph("At the safe price", _welfare(counted[1]), part="verdict")
    if not all(each.game.complete for each in offers.values()):
        page.paragraph(
            "Note: some equilibria may have been missed, so safe is not certain.", part="verdict"
        )
    page.paragraph(
        "today and safe count on the worst equilibrium, and optimistic on the best. The best price",
        "is often just under one at which customers switch, so keep a little below it.",
        _method(pricing.safe.game),
        part="method",
    )
    return page


def _prices(offer: Offer) -> str:
    tiers = offer.game.market.tiers.items()
    return (
        " and ".join(f"{t.price:.6g} for {listed([n])}" for n, t in tiers if t.price) or "nothing"
    )


def _gain(pricing: Pricing, offer: Offer) -> str:
    if pricing.aim == "revenue":
        return f"earns {_money(offer.equilibrium.revenue)} a second"
    return f"holds delay and lost value to {_money(offer.equilibrium.social_cost)} a second"
