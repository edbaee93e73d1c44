"""The answer of `price`."""

import math

import numpy as np

from ...games import Pricing
from ...games.offers import Offer
from ...games.price_search import rounded_down
from ...games.robustness import CLEARANCE, NEAR_THE_BEST, Stress
from ...games.tiers import market_notes
from ..files.quantities import format_share, rounded_up
from ..text import listed
from .game_tables import (
    add_classes,
    add_thresholds,
    format_money,
    is_simulated,
    method_sentence,
    welfare_phrase,
    with_interval,
)
from .page import Page, Row
from .promise_table import add_promises, promise_sentence, shortfall_phrase, worst_promise

_MEANINGS = {
    "today": '"today" has the study\'s prices.',
    "round": '"round" has prices of one or two digits that still do well if they are '
    f"{CLEARANCE:.0%} higher or lower.",
    "safe": '"safe" has the best prices that the search found.',
    "nearest": '"nearest" comes closest to keeping the promises (the tiers\' SLAs).',
}


def distinct_offers(pricing: Pricing) -> dict[str, Offer]:
    """Those that are worth showing, by their titles."""
    if pricing.rounded is None:
        return {"today": pricing.today, "nearest": pricing.safe}
    offers = {"today": pricing.today, "round": pricing.rounded, "safe": pricing.safe}
    if pricing.rounded is pricing.safe:
        del offers["round"]
    if pricing.optimistic is not pricing.safe:
        offers["optimistic"] = pricing.optimistic
    return offers


def pricing_page(pricing: Pricing) -> Page:
    page, offers = Page(), distinct_offers(pricing)
    _summary(page, offers)
    counted = [(title, each.equilibrium) for title, each in offers.items()]
    add_classes(page, pricing.safe.game, counted[1:])
    add_thresholds(page, counted[1:])
    add_promises(page, counted)
    if pricing.rounded is None:
        page.verdict(*_failure(pricing))
    else:
        _advice(page, pricing, pricing.rounded)
    if pricing.aim == "welfare" and pricing.rounded:
        _externalities(page, pricing)
    _notes(page, pricing, offers)
    page.paragraph(
        *filter(None, map(_MEANINGS.get, offers)),
        "If customers could settle into several patterns of buying (equilibria), these figures "
        "assume the worst",
        'and "optimistic" assumes the best.' if "optimistic" in offers else "of them.",
        method_sentence(pricing.safe.game),
        part="method",
    )
    return page


def _summary(page: Page, offers: dict[str, Offer]) -> None:
    markets = [each.game.market for each in offers.values()]
    rows: list[Row] = [
        [f"{name} {key}", *(f"{getattr(each.tiers[name], key):.6g}" for each in markets)]
        for key in ("price", "weight")
        for name in markets[0].tiers
    ]
    counted = [each.equilibrium for each in offers.values()]
    rows.append(["buying", *(format_share(each.share_buying) for each in counted)])
    rows.append(["revenue/s", *(format_money(each.revenue) for each in counted)])
    rows.append(["delay and loss/s", *(format_money(each.social_cost) for each in counted)])
    rows.append(["equilibria", *(str(len(each.game.equilibria)) for each in offers.values())])
    page.table(["", *offers], rows, part="settings")


def _failure(pricing: Pricing) -> list[str]:
    game = pricing.safe.game
    worst = worst_promise([each for one in game.equilibria for each in one.promises])
    nearest = (
        f"At the prices that come nearest ({_prices(pricing.safe)}), {shortfall_phrase(worst)}."
    )
    if worst.kept is None:
        return [
            "Not confirmed: the simulation is too noisy to tell whether the promises are kept.",
            nearest,
            "Raise --jobs or margin, or use a longer log.",
        ]
    return [
        "No prices were found that keep every promise.",
        nearest,
        "Loosen that SLA, or add servers or speed.",
    ]


def _advice(page: Page, pricing: Pricing, offer: Offer) -> None:
    found, market = offer.equilibrium, offer.game.market
    weights = ""
    if (market.weights != pricing.today.game.market.weights).any():
        each = (f"{tier.weight:.6g} for {listed([name])}" for name, tier in market.tiers.items())
        weights = f", with weights of {' and '.join(each)}"
    if pricing.aim == "revenue" and not found.revenue:
        kept = " while every promise is kept" if found.promises else ""
        page.verdict(f"No price was found that is sure to earn anything{kept}.")
        page.paragraph(*market_notes(pricing.today.game.market), part="verdict")
    else:
        has_several = len(offer.game.equilibria) > 1 or pricing.optimistic is not pricing.safe
        page.verdict(
            f"Charge {_prices(offer)}{weights}: that {_gain(pricing, offer)}"
            f"{', whatever customers do today' if has_several else ''}.",
            promise_sentence(market, found),
        )
        page.paragraph(*_room(pricing), _cost_of_caution(pricing, offer), part="verdict")
        stresses = (_stress(pricing, offer, each) for each in pricing.stresses)
        page.paragraph(*stresses, part="verdict")
        page.paragraph("At the price to charge,", welfare_phrase(found), part="verdict")
    if pricing.optimistic is not pricing.safe:
        page.paragraph(
            f"If customers already buy, {_prices(pricing.optimistic)}",
            f"{_gain(pricing, pricing.optimistic)}; but those who stop may not start again.",
            part="verdict",
        )


def _room(pricing: Pricing) -> list[str]:
    """How far each price can be from the best."""
    best = pricing.safe.game.market.tiers
    ranges = [
        f"{listed([name])} costs {_span(*ends, best[name].price)}"
        for name, ends in pricing.price_ranges.items()
    ]
    return [
        f"The best price found is {_prices(pricing.safe)}, which {_gain(pricing, pricing.safe)}.",
        f"You come within {NEAR_THE_BEST:.0%} of that if {', or '.join(ranges)}"
        + (", with the other prices unchanged." if len(ranges) > 1 else "."),
        "These limits are simulated and may be a few percent off, so keep clear of them."
        if is_simulated(pricing.safe.game)
        else "",
    ]


def _cost_of_caution(pricing: Pricing, offer: Offer) -> str:
    """Why the prices to charge are outside that range, if they are."""
    tiers, ranges = offer.game.market.tiers, pricing.price_ranges.items()
    if all(low <= tiers[name].price <= high for name, (low, high) in ranges):
        return ""
    edge = (
        "customers switch or a promise breaks" if offer.equilibrium.promises else "customers switch"
    )
    return (
        "The price to charge is outside that range, to keep a safe distance from a price at which "
        f"{edge}."
    )


def _span(low: float, high: float, best: float) -> str:
    """Rounded inwards, since an end may be on a cliff; but never past the `best` price."""
    start = min(rounded_up(low, 3), best) if low else 0.0
    if math.isinf(high):
        return f"{start:g} or more"
    end = max(float(rounded_down(np.array(high), 3)), best)
    return f"from {start:g} to {end:g}" if start < end else f"from {low:g} to {high:g}"


def _stress(pricing: Pricing, offer: Offer, stress: Stress) -> str:
    change = f"{abs(stress.factor - 1):.0%} {'less' if stress.factor < 1 else 'more'}"
    if pricing.aim == "revenue":
        share = format_share(stress.revenue / offer.equilibrium.revenue)
        result = f"revenue is {format_money(stress.revenue)} a second ({share} of the above)"
    else:
        result = f"delay and lost value are {format_money(stress.social_cost)} a second"
    risk = "" if stress.keeps_promises else ", and a promise is at risk"
    return f"If delay costs customers {change} than the study says, {result}{risk}."


def _externalities(page: Page, pricing: Pricing) -> None:
    page.paragraph(
        "Each job delays the others. The table shows what one more job costs them, by its class "
        "and tier, at the safe prices.",
        "A customer who paid that much would bear the whole cost of their choice:",
    )
    classes = pricing.safe.equilibrium.classes.items()
    rows: list[Row] = [
        [name, *map(format_money, each.externalities.values())] for name, each in classes
    ]
    page.table(["class", *pricing.safe.game.market.tiers], rows)
    if tariff := pricing.tariff:
        page.paragraph(
            "If you can charge by a job's size, delay and lost value are lowest with one level of",
            "priority for each class, in this order. A job of t seconds pays its level's rate",
            f"times t, plus {format_money(tariff.per_square_second)} times t squared:",
        )
        figures = (tariff.per_second, tariff.per_job)
        rows = [[name, *(format_money(each[name]) for each in figures)] for name in tariff.order]
        page.table(["level of", "rate", "an average job pays"], rows)


def _notes(page: Page, pricing: Pricing, offers: dict[str, Offer]) -> None:
    if not all(each.game.complete for each in offers.values()):
        why = "This game is simulated" if is_simulated(pricing.safe.game) else "This game is large"
        page.paragraph(
            f"Note: {why}, so customers might also settle in a way that the search missed.",
            part="verdict",
        )


def _prices(offer: Offer) -> str:
    tiers = offer.game.market.tiers.items()
    return (
        " and ".join(f"{t.price:.6g} for {listed([n])}" for n, t in tiers if t.price) or "nothing"
    )


def _gain(pricing: Pricing, offer: Offer) -> str:
    found = offer.equilibrium
    if pricing.aim == "revenue":
        return f"earns {with_interval(format_money, found.revenue, found.revenue_ci)} a second"
    return f"holds delay and lost value to {format_money(found.social_cost)} a second"
