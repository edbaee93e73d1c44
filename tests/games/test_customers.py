"""Strict tiers, customers who differ, tiers' promises, and prices that can be used; by formulas."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from systems import poisson

from queuetune.games import (
    Market,
    Tier,
    Uniform,
    best_prices,
    price_curve,
    priority_prices,
    solve_tiers,
)
from queuetune.games.costs import cost_slopes, option_costs
from queuetune.games.following import Aim
from queuetune.games.price_search import PriceSearch
from queuetune.games.robustness import price_ranges
from queuetune.games.sources import delays_for
from queuetune.models import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    InputError,
    Lognormal,
    Policy,
    evaluate,
)


def one_class(price=2, cost=1, policy="priority", size=1, rate=0.6, sla=None, **others):
    tiers = {"slow": Tier(1), "fast": Tier(2, price, sla=sla or {})}
    return Market(poisson([rate], [size]), {"A": cost}, tiers, policy=policy, **others)


def buying(game):
    return [each.share_buying for each in game.equilibria]


def time_saved(share):
    """By the upper of two preemptive levels in M/M/1 at load 0.6."""
    return 0.6 / 0.4 / (1 - 0.6 * share)


@pytest.mark.parametrize(("policy", "price"), [("priority", 2), ("priority-np", 1.2)])
def test_strict_priority_is_for_sale(policy, price):
    game = solve_tiers(one_class(price, policy=policy))
    assert buying(game) == pytest.approx([0, 5 / 12, 1])
    assert [each.stable for each in game.equilibria] == [True, False, True]
    assert game.complete


@pytest.mark.parametrize(
    ("policy", "size", "price"),
    [
        (Policy("priority"), Lognormal(1, 3), 3.5),
        (Policy("priority-np"), Deterministic(1), 0.6),
        (Policy("priority", 3), Exponential(3), 2.5),
        (Policy("priority-np", 3), Exponential(3), 0.7),
    ],
    ids=str,
)
def test_at_the_mixed_equilibrium_a_simulation_shows_no_gain(policy, size, price):
    _, mixed, _ = solve_tiers(one_class(price, policy=policy, size=size)).equilibria
    split = poisson(0.6 * np.array([1 - mixed.share_buying, mixed.share_buying]), [size] * 2)
    sample = evaluate(split, policy, [1, 2], model="simulation", jobs=3_000_000)
    reach = np.diff(sample.intervals["mean"]).sum()  # four standard errors
    assert sample.means[0] - sample.means[1] == pytest.approx(price, abs=reach)
    assert reach < 0.1 * price


@pytest.mark.parametrize("price", [0.01, 0.5, 1.8, 2.9, 3.1])
def test_customers_who_differ_have_one_equilibrium(price):
    (found,) = solve_tiers(one_class(price, Uniform(0, 2))).equilibria
    share = (3 - price) / (3 - 0.6 * price) if price < 3 else 0  # 2 (1 - q) time_saved(q) = price
    assert found.share_buying == pytest.approx(share, abs=1e-7)
    if share:
        assert found.classes["A"].thresholds["fast"] == pytest.approx(2 * (1 - share), abs=1e-6)


def test_the_best_price_for_customers_who_differ():
    found = best_prices(one_class(cost=Uniform(0, 2)))
    best = found.safe.equilibrium
    # Revenue is flat at its peak, so five digits of it fix only the price's first few.
    assert found.safe.game.market.prices[1] == pytest.approx(1.83772, abs=2e-4)
    assert best.share_buying == pytest.approx(0.61257, abs=1e-4)
    assert best.revenue == pytest.approx(0.67544, abs=1e-5)
    assert found.optimistic is found.safe

    def revenue(price, high=2):
        return 0.6 * price * (1.5 * high - price) / (1.5 * high - 0.6 * price)

    ends = [brentq(lambda p: revenue(p) - 0.95 * 0.675445, *span) for span in ((0, 1.8), (1.9, 3))]
    assert found.price_ranges["fast"] == pytest.approx(ends, abs=2e-3)
    price = found.rounded.game.market.prices[1]
    assert price in (1.8, 1.9, 2)
    stressed = [(each.factor, each.revenue) for each in found.stresses]
    assert stressed == [(f, pytest.approx(revenue(price, 2 * f))) for f in (0.75, 1.25)]


def test_a_round_price_keeps_off_the_cliff():
    found = best_prices(one_class())
    price = found.rounded.game.market.prices[1]
    assert found.safe.game.market.prices[1] == pytest.approx(time_saved(0), rel=1e-4)
    assert price == 1.4
    assert buying(solve_tiers(one_class(1.05 * price))) == [1]
    assert [each.revenue for each in found.stresses] == pytest.approx([0, 0.6 * price])


@pytest.mark.parametrize(
    ("cost", "law"),
    [
        (Exponential(1), stats.expon()),
        (Gamma(1, 0.25), stats.gamma(4, scale=0.25)),
        (Lognormal(1, 2), stats.lognorm(np.log(3) ** 0.5, scale=3**-0.5)),
    ],
    ids=["exponential", "gamma", "lognormal"],
)
def test_thresholds_and_losses_follow_the_distribution(cost, law):
    (found,) = solve_tiers(one_class(2, cost)).equilibria
    share = brentq(lambda q: law.isf(q) * time_saved(q) - 2, 1e-6, 1 - 1e-6)
    assert found.share_buying == pytest.approx(share, abs=1e-5)
    keen, fast = law.expect(lambda c: c, lb=law.isf(share)), 1 / (1 - 0.6 * share)
    loss = keen * fast + (1 - keen) * (fast + time_saved(share))
    assert found.social_cost == pytest.approx(0.6 * loss, rel=1e-4)


@pytest.mark.parametrize("price", [0.3, 2, 6])
def test_with_exponential_costs_tiers_leave_the_average_customer_as_well_off(price):
    """Payments then take back just what sorting gains, since the hazard rate is constant."""
    (found,) = solve_tiers(one_class(price, Exponential(1))).equilibria
    assert found.classes["A"].total_cost == pytest.approx(1 / 0.4, rel=1e-5)


def test_measured_costs_are_like_a_class_for_each():
    tiers = one_class(2).tiers
    apart = Market(poisson([0.15, 0.45], [1, 1]), {"A": 3, "B": 0.5}, tiers, policy="priority")
    together = solve_tiers(one_class(2, Empirical([3, 0.5, 0.5, 0.5])))
    assert buying(together) == pytest.approx(buying(solve_tiers(apart)), abs=1e-3)


def three_tiers(policy):
    tiers = {"top": Tier(9, 2.5), "free": Tier(1), "mid": Tier(3, 0.8)}
    costs = {"A": Uniform(0.2, 6), "B": Lognormal(0.5, 1)}
    return Market(poisson([0.6, 0.2], [1, 2]), costs, tiers, {"A": 8}, policy)


@pytest.mark.parametrize("policy", ["priority", "priority-np", "dps", "dros"])
def test_each_customer_takes_its_cheapest_option(policy):
    market, places = three_tiers(policy), (np.arange(20_000) + 0.5) / 20_000
    customers = [0.2 + 5.8 * places, stats.lognorm(np.log(2) ** 0.5, scale=0.5**1.5).ppf(places)]
    for found in solve_tiers(market).equilibria:
        shares = found.as_array()
        rates = np.maximum(shares[:, :3] * market.rates[:, None], 1e-12).ravel()
        cells = poisson(rates, np.repeat([1, 2], 3))
        times = evaluate(cells, policy, np.tile(market.weights, 2)).means.reshape(2, 3)
        for k, away in enumerate([8, np.inf]):
            bills = np.c_[market.prices + np.outer(customers[k], times[k]), away + 0 * places]
            chosen = np.bincount(bills.argmin(axis=1), minlength=4) / places.size
            assert shares[k] == pytest.approx(chosen, abs=2e-4)
        assert found.classes["A"].stays_away_above == pytest.approx(6 - 5.8 * shares[0, 3])


@pytest.mark.parametrize("policy", ["priority", "priority-np", "dps"])
def test_the_slopes_of_costs_agree_with_differences(policy):
    market = three_tiers(policy)
    delays, shares = (
        delays_for(market, "auto"),
        np.array([[0.2, 0.1, 0.3, 0.4], [0.3, 0.5, 0.2, 0]]),
    )
    move = np.array([[0.3, -0.5, 0.4, -0.2], [-0.1, 0.6, -0.5, 0]])
    ends = np.array([shares - 1e-6 * move, shares + 1e-6 * move])
    low, high = option_costs(market, ends, delays.at(ends)[0])[..., :3]
    slopes = cost_slopes(market, shares[None], *delays.at(shares[None]))[0] @ move.ravel()
    assert slopes.reshape(2, 4)[:, :3] == pytest.approx((high - low) / 2e-6, rel=1e-5)


def test_a_promise_raises_the_price_until_it_is_kept():
    market = one_class(0.1, Uniform(0, 2), sla={"mean": 1.25})
    found = best_prices(market, margin=0.04)
    # The fast tier's mean is 1 / (1 - 0.6 q), so q = 5 / 18 leaves the margin.
    assert found.safe.equilibrium.share_buying == pytest.approx(5 / 18, rel=1e-3)
    assert (found.slas_met, found.today.keeps_promises) == (True, False)
    assert found.rounded.equilibrium.promises[0].value <= 1.2
    assert found.price_ranges["fast"][0] == pytest.approx(found.safe.game.market.prices[1], 1e-3)


def test_the_range_of_prices_holds_though_the_best_is_inside_the_margin():
    market = one_class(1, Uniform(0, 2), sla={"mean": 1.2})
    search = PriceSearch(delays_for(market, "auto", margin=0.01), Aim("revenue"), np.arange(2), 1)
    # At 2.6 the share is 5 / 18 and the mean just 1.2.
    low, high = price_ranges(search, np.array([0, 2.6]), 0.6 * 2.6 * 5 / 18)["fast"]
    assert low == 2.6
    assert high * (3 - high) / (3 - 0.6 * high) == pytest.approx(0.95 * 2.6 * 5 / 18, rel=1e-3)


def test_weights_are_chosen_if_no_price_keeps_the_promise():
    market = one_class(1, Uniform(0, 2), "dps", sla={"mean": 1.3})
    assert not solve_tiers(market.with_tiers([0, 99])).equilibria[0].keeps_promises
    found = best_prices(market)
    offer = found.rounded
    share, weights = offer.equilibrium.share_buying, offer.game.market.weights
    split = poisson([0.6 * (1 - share), 0.6 * share], [1, 1])
    assert (found.slas_met, share > 0.05, weights[1] > 2) == (True, True, True)
    assert evaluate(split, "dps", weights).means[1] <= 1.3


def test_a_promise_must_hold_in_every_equilibrium():
    """If all buy, the fast tier is as slow as no tiers. Only a price that nobody pays is safe."""
    found = best_prices(one_class(2, sla={"mean": 2}))
    assert [each.keeps_promises for each in found.today.game.equilibria] == [True, True, False]
    assert not found.today.keeps_promises
    assert buying(found.safe.game) == [0]


def test_a_promise_below_the_size_is_never_kept():
    found = best_prices(one_class(1, Uniform(0, 2), sla={"mean": 0.9}))
    assert (found.slas_met, found.rounded, found.to_dict()["slas_met"]) == (False, None, False)


def test_an_externality_is_what_one_more_job_costs_the_others():
    tiers = {"slow": Tier(1), "fast": Tier(2, 1)}
    market = Market(poisson([0.2, 0.2], [1, 2]), {"A": 3, "B": 0.1}, tiers, policy="priority-np")
    (found,) = solve_tiers(market).equilibria
    assert found.as_array()[:, 1].tolist() == [1, 0]

    def others_cost(rate, size, weight):
        workload = poisson([0.2, 0.2, rate], [1, 2, size])
        return evaluate(workload, "priority-np", [2, 1, weight]).means[:2] @ [0.6, 0.02]

    for (name, size), (tier, weight) in itertools.product(
        zip("AB", [1, 2], strict=True), zip(tiers, [1, 2], strict=True)
    ):
        slope = (others_cost(2e-7, size, weight) - others_cost(1e-7, size, weight)) / 1e-7
        assert found.classes[name].externalities[tier] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("leaving", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_at_the_price_of_their_externality_customers_choose_the_c_mu_order(seed, leaving):
    rng = np.random.default_rng(seed)
    sizes, costs = 10 ** rng.uniform(-0.5, 0.5, (2, 4))
    rates = (1.3 if leaving else 0.8) * rng.dirichlet([2] * 4) / sizes
    values = dict(zip("ABCD", costs * sizes * rng.uniform(5, 30, 4), strict=True))
    costs_by_name = dict(zip("ABCD", costs, strict=True))
    market = Market(
        poisson(rates, sizes), costs_by_name, {}, values if leaving else {}, "priority-np"
    )
    tariff, urgency = priority_prices(market), costs / sizes
    joining = np.array([tariff.joining[name] for name in "ABCD"])
    coming = poisson(np.maximum(rates * joining, 1e-12), sizes)
    waits = evaluate(coming, "priority-np", urgency).means - sizes
    per_second = np.array([tariff.per_second[name] for name in "ABCD"])
    for k, name in enumerate("ABCD"):
        paid = per_second * sizes[k] + tariff.per_square_second * 2 * sizes[k] ** 2
        bills = paid + costs[k] * (waits + sizes[k])
        assert bills[k] <= bills.min() * (1 + 1e-9)
        if leaving:  # and just those come whom a planner would let in
            assert joining[k] > 1 - 1e-6 or bills[k] > values[name] * (1 - 1e-3)
            assert joining[k] < 1e-6 or bills[k] < values[name] * (1 + 1e-3)
    assert tariff.order == tuple("ABCD"[k] for k in np.argsort(-urgency))


def test_prices_for_welfare_sort_the_classes_by_c_mu():
    tiers = {"low": Tier(1), "mid": Tier(2), "top": Tier(3)}
    market = Market(
        poisson([0.2] * 3, [1] * 3), {"A": 3, "B": 10, "C": 1}, tiers, {}, "priority-np"
    )
    found = best_prices(market, "welfare")
    assert found.safe.equilibrium.as_array().argmax(axis=1).tolist() == [1, 2, 0]
    assert found.safe.equilibrium.price_of_anarchy == pytest.approx(1)
    charged = solve_tiers(market.with_tiers([found.tariff.per_job[name] for name in "CAB"]))
    assert [1, 2, 0] in [each.as_array().argmax(axis=1).tolist() for each in charged.equilibria]


@pytest.mark.parametrize("policy", ["priority", "dps"])
def test_no_price_on_a_grid_earns_more_from_customers_who_differ(policy):
    market = replace(three_tiers(policy), tiers={"free": Tier(1), "paid": Tier(5, 1)})
    curve = price_curve(market, "paid", np.linspace(0.05, 8, 60))
    best = best_prices(market).optimistic.equilibrium.revenue
    assert best >= max(each.revenue for each in curve) > 0.98 * best


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("lowest cost", lambda: Uniform(-1, 2)),
        ("swap them", lambda: Uniform(2, 1)),
        ("cost of class 'A'", lambda: one_class(cost=-1)),
        ("treats all jobs alike", lambda: one_class(policy="fcfs")),
        ("cannot promise a throughput", lambda: one_class(sla={"throughput": 1})),
        ("tariff does not apply", lambda: priority_prices(one_class())),
    ],
)
def test_bad_arguments(message, call):
    with pytest.raises(InputError, match=message):
        call()
