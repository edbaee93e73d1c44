"""The games.

The long check values for one class are the closed forms of Altman, Avrachenkov and Ayesta, "A
Survey on Discriminatory Processor Sharing", as corrected in docs/errata.md and evaluated apart from
this package.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from systems import assert_sample_agrees, poisson, random_workload

from queuetune.games import (
    Market,
    Tier,
    best_prices,
    follow,
    price_curve,
    solve_bids,
    solve_bimatrix,
    solve_tenants,
    solve_tiers,
    symmetric_bid,
    tenant_costs,
    tipping_point,
    two_tiers,
)
from queuetune.models import Erlang, Exact, InputError, Lognormal, MarkovChain, Policy, evaluate


def one_class(price=2, low=0.2, high=0.8, size=0.5, policy="dps", rate=1.2, **others):
    tiers = {"slow": Tier(low), "fast": Tier(high, price)}
    return Market(poisson([rate], [size]), {"A": 3}, tiers, policy=policy, **others)


def random_market(seed, classes, tiers, leaving=False):
    rng = np.random.default_rng(seed)
    workload = random_workload(rng, classes, rng.uniform(0.6, 2 if leaving else 0.9), spread=0.4)
    costs = 10 ** rng.uniform(-0.4, 0.4, classes)
    unit = np.median(costs * workload.mean_sizes)
    prices = unit * np.r_[0, np.cumsum(rng.uniform(0.5, 5, tiers - 1))]
    menu = dict(
        zip("wxyz", map(Tier, np.cumprod(rng.uniform(1.5, 4, tiers)), prices), strict=False)
    )
    values = dict(zip(workload.names, unit * rng.uniform(3, 25, classes), strict=True))
    costs = dict(zip(workload.names, costs, strict=True))
    return Market(workload, costs, menu, values if leaving else {}, ["dps", "dros"][seed % 2])


def buying(game):
    return [each.shares["A"]["fast"] for each in game.equilibria]


def test_theorem_13_check_values():
    found = two_tiers(one_class())
    assert found[:2] == pytest.approx((1.53409091, 2.59615385))
    assert found.shares == pytest.approx((0, 0.56944444, 1))
    assert two_tiers(one_class(low=0, high=7))[:2] == pytest.approx((2.25, 5.625))
    game = solve_tiers(one_class(low=1, high=4))
    assert [each.revenue for each in game.equilibria] == pytest.approx([0, 1.36666667, 2.4])
    assert game.tipping_points == ((0, 2, pytest.approx(0.56944444)),)
    assert game.equilibria[2].nobody_gains


def test_the_thresholds_agree_with_the_chain():
    chain = MarkovChain(1e-12).evaluate(
        poisson([1.2 * 0.56944444, 1.2 * 0.43055556], [0.5] * 2), "dps", [4, 1]
    )
    assert 3 * np.diff(chain.means)[0] == pytest.approx(2)


@pytest.mark.parametrize("policy", ["dps", "dros"])
@pytest.mark.parametrize("low", [0, 0.2])
@pytest.mark.parametrize("place", [-0.5, 0, 0.01, 0.6, 1, 1.5])
def test_the_solver_agrees_with_the_closed_form(policy, low, place):
    first, last, *_ = two_tiers(one_class(low=low, policy=policy))
    market = one_class(
        {0: first, 1: last}.get(place, first + place * (last - first)), low, policy=policy
    )
    game, truth = solve_tiers(market), two_tiers(market)
    assert buying(game) == pytest.approx(truth.shares, abs=1e-8)
    assert tuple(each.stable for each in game.equilibria) == truth.stable
    assert any("threshold" in note for note in game.notes) == (place in (0, 1))
    assert game.complete


@pytest.mark.parametrize("size", [Erlang(0.5, 3), Lognormal(0.5, 2)])
def test_other_sizes_go_through_the_seam(size):
    def saving(share):
        workload = poisson([1.2 * (1 - share), 1.2 * share], [size] * 2)
        return -3 * np.diff(evaluate(workload, "dps", [1, 4]).means)[0]

    game = solve_tiers(one_class(size=size))
    assert buying(game) == pytest.approx(
        [0, brentq(lambda q: saving(q) - 2, 0.01, 0.99), 1], abs=1e-4
    )
    assert [each.stable for each in game.equilibria] == [True, False, True]


def test_many_rates_at_once_agree_with_one_at_a_time():
    workload, weights = random_workload(np.random.default_rng(0), 4), np.array([1.0, 2, 5, 3])
    for policy in map(Policy, ["dps", "dros"]):
        rates = workload.rates * np.r_[np.ones((1, 4)), 1 + 1e-7 * np.eye(4)]
        means, slopes = Exact().means_at_rates(workload, policy, weights, rates)
        assert means[0] == pytest.approx(evaluate(workload, policy, weights).means)
        assert slopes[0] == pytest.approx(
            (means[1:] - means[0]).T / (1e-7 * workload.rates), rel=1e-4
        )


def test_customers_at_a_mixed_equilibrium_are_indifferent_in_simulation():
    market = Market(
        poisson([0.4, 0.2], [1, 1.5]), {"A": 1, "B": 0.1}, {"slow": Tier(1), "fast": Tier(4, 1.9)}
    )
    (mixed,) = [each for each in solve_tiers(market).equilibria if 0 < each.shares["A"]["fast"] < 1]
    share = mixed.shares["A"]["fast"]
    split = poisson([0.4 * (1 - share), 0.4 * share, 0.2], [1, 1, 1.5])
    sample = evaluate(split, "dps", [1, 4, 1], model="simulation", jobs=2_000_000)
    cost = mixed.classes["A"].total_cost
    assert_sample_agrees(sample, [cost, cost - 1.9, mixed.classes["B"].delay])


@pytest.mark.parametrize("seed", range(16))
def test_two_classes_have_the_equilibria_that_a_grid_shows(seed):
    """Each cell of the grid in which both classes could be at rest must be near an equilibrium."""
    market, steps = random_market(seed, 2, 2), np.linspace(0, 1, 81)
    shares = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)
    rates = np.stack([1 - shares, shares], -1).reshape(-1, 4) * np.repeat(market.workload.rates, 2)
    cells = poisson([1e-3] * 4, np.repeat(market.workload.mean_sizes, 2))
    times = Exact().means_at_rates(cells, market.rule, np.tile(market.weights, 2), rates)[0]
    gains = market.delay_costs * (times[:, ::2] - times[:, 1::2]) - market.prices[1]
    moves = (np.clip(shares + gains, 0, 1) - shares).reshape(81, 81, 2)
    around = np.array([moves[a : 80 + a, b : 80 + b] for a in (0, 1) for b in (0, 1)])
    resting = np.argwhere(((around.min(0) <= 0) & (around.max(0) >= 0)).all(-1)) / 80
    found = np.array([each.as_array()[:, 1] for each in solve_tiers(market).equilibria])
    distances = np.abs(resting[:, None] - found).max(axis=-1)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 0.05


@pytest.mark.parametrize("leaving", [False, True])
@pytest.mark.parametrize(
    ("classes", "tiers", "seed"), [(3, 3, 0), (3, 3, 1), (3, 3, 7), (10, 4, 0), (10, 4, 1)]
)
def test_larger_games_have_no_regret(classes, tiers, seed, leaving):
    game = solve_tiers(random_market(seed, classes, tiers, leaving))
    assert game.complete == (classes == 3) != any("incomplete" in note for note in game.notes)
    for each in game.equilibria:
        assert each.relative_regret < 1e-8
        assert each.price_of_anarchy >= 1
        assert each.as_array().sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_stability_is_what_a_nudge_shows(seed):
    market = random_market(seed, 3, 2)
    for each in solve_tiers(market).equilibria:
        ends = []
        for towards in (0, 1):
            nudged = 0.998 * each.as_array()[:, :2] + 0.002 * np.abs(np.eye(2)[towards] - 0.1) / 1.0
            start = {
                n: dict(zip("wx", row, strict=True)) for n, row in zip("ABC", nudged, strict=True)
            }
            ends.append(follow(market, start, 1e4, points=2).shares[-1])
        assert np.allclose(ends, each.as_array(), atol=1e-3) == each.stable


def test_an_overloaded_market_thins_until_joining_is_just_worth_it():
    market = Market(poisson([5], [0.5]), {"A": 3}, {"only": Tier(1, 1)}, {"A": 7})
    (found,) = solve_tiers(market).equilibria
    # 1 + 3 / (2 - rate) = 7; a planner would stop at 2 - sqrt(6 / 7).
    assert 5 * found.classes["A"].joining == pytest.approx(1.5)
    best = 2 - (6 / 7) ** 0.5
    assert found.price_of_anarchy == pytest.approx(
        (9 + 3.5 * 7) / (3 * best / (2 - best) + (5 - best) * 7)
    )
    for aim in ("revenue", "welfare"):
        priced = best_prices(market, aim).safe.game.market
        assert priced.prices[0] == pytest.approx(7 - 3 / (2 - best), rel=1e-3)


@pytest.mark.parametrize("rule", ["replicator", "best-response"])
def test_paths_part_at_the_tipping_point(rule):
    low, _, high = solve_tiers(one_class()).equilibria
    edge = tipping_point(one_class(), low, high)
    assert edge == pytest.approx(0.56944444, abs=1e-5)
    for share, end in ((edge - 0.01, 0), (edge + 0.01, 1)):
        path = follow(one_class(), {"A": {"fast": share, "slow": 1 - share}}, 60, rule, points=20)
        assert path.shares[-1, 0, 1] == pytest.approx(end, abs=1e-3)


def test_ties_give_an_answer_and_a_note():
    twins = replace(one_class(), tiers={**one_class().tiers, "twin": Tier(0.8, 2)})
    game = solve_tiers(twins)
    assert buying(game) == pytest.approx([0, 0.56944444 / 2, 0.5])
    assert "are equal" in game.notes[0]
    free = solve_tiers(one_class(price=0))
    assert (buying(free), "is free" in free.notes[0]) == ([1], True)
    alike = Market(poisson([0.6, 0.6], [0.5] * 2), {"A": 3, "B": 3}, one_class().tiers)
    game = solve_tiers(alike)
    assert sorted({round(each.share_buying, 6) for each in game.equilibria}) == [0, 0.569444, 1]
    assert "continuum" in game.notes[0]
    careless = solve_tiers(replace(one_class(price=0), costs={"A": 0}))
    assert careless.equilibria
    assert all(each.regret == 0 for each in careless.equilibria)


@pytest.mark.parametrize(
    ("market", "bid"),
    [
        (one_class(), 1.60714286),
        (one_class(policy="dros"), 0.96428571),
        (one_class(policy="dros", size=Erlang(0.5, 2)), 0.72321429),
    ],
)
def test_bids_check_values(market, bid):
    assert symmetric_bid(market) == pytest.approx(bid)
    assert solve_bids(market).equilibria[0].classes["A"].payment == pytest.approx(bid)


@pytest.mark.parametrize("seed", range(4))
def test_no_job_gains_by_another_bid(seed):
    market = random_market(seed, 3, 2)
    (found,) = solve_bids(market).equilibria
    bids, workload = [each.payment for each in found.classes.values()], market.workload
    for k, factor in itertools.product(range(3), [0.3, 0.99, 1.01, 3]):
        deviating = poisson(
            [*workload.rates, 1e-12], [*workload.mean_sizes, workload.mean_sizes[k]]
        )
        delay = evaluate(deviating, market.policy, [*bids, factor * bids[k]]).means[3]
        assert factor * bids[k] + market.delay_costs[k] * delay > found.classes["ABC"[k]].total_cost
    assert found.relative_regret < 1e-8


def test_ties_lose_no_equilibria():
    found = solve_bimatrix([[3, 3], [3, 0]], [[3, 3], [3, 0]])
    assert [(a.argmax(), b.argmax()) for a, b in found.equilibria] == [(0, 0), (0, 1), (1, 0)]
    assert found.has_continua
    assert len(solve_bimatrix(np.zeros((2, 3)), np.zeros((2, 3))).equilibria) == 6


def test_random_bimatrix_games_have_an_odd_number_of_equilibria():
    rng = np.random.default_rng(0)
    for _ in range(100):
        found = solve_bimatrix(*rng.normal(size=(2, *rng.integers(1, 5, 2))))
        assert (len(found.equilibria) % 2, found.has_continua) == (1, False)


@pytest.mark.parametrize("leaving", [False, True])
@pytest.mark.parametrize(("tenants", "seed"), [(2, 0), (2, 1), (2, 4), (4, 2), (4, 3)])
def test_tenants_pure_equilibria_are_those_of_the_definition(tenants, seed, leaving):
    market = random_market(seed, tenants, 3, leaving)
    costs, truth = tenant_costs(market), set()
    for profile in np.ndindex(*costs.shape[:-1]):
        moves = (costs[(*profile[:k], slice(None), *profile[k + 1 :], k)] for k in range(tenants))
        if (
            all(costs[profile] <= [each.min() for each in moves])
            and np.isfinite(costs[profile]).all()
        ):
            truth.add(profile)
    game = solve_tenants(market)
    assert {tuple(e.as_array().argmax(axis=1)) for e in game.equilibria if e.stable} == truth
    assert all(each.relative_regret < 1e-8 for each in game.equilibria)


def test_two_tenants_may_mix_and_three_may_never_settle():
    pair = Market(
        poisson([0.3, 0.3], [1, 1]), {"A": 1, "B": 1}, {"slow": Tier(1), "fast": Tier(9, 0)}
    )
    gain = -np.diff(tenant_costs(pair)[:, 0, 0])[0]
    assert gain == pytest.approx(2.5 - evaluate(pair.workload, "dps", [9, 1]).means[0])
    uneven = Market(
        poisson([0.5, 0.2], [1, 1]), {"A": 2.2, "B": 1}, {"slow": Tier(1), "fast": Tier(9, 1.8)}
    )
    (mixed,) = solve_tenants(uneven).equilibria
    assert not mixed.stable
    assert mixed.relative_regret < 1e-9
    three = replace(
        uneven, workload=poisson([0.5, 0.2, 1e-6], [1] * 3), costs={**uneven.costs, "C": 0.01}
    )
    game = solve_tenants(three)
    assert (game.equilibria, "no pure equilibrium" in game.notes[0]) == ((), True)


def test_the_best_prices_are_the_thresholds():
    pricing = best_prices(one_class())
    assert pricing.safe.equilibrium.revenue == pytest.approx(1.84090909, rel=1e-4)
    assert pricing.optimistic.equilibrium.revenue == pytest.approx(3.11538462, rel=1e-4)
    assert [len(each.game.equilibria) for each in (pricing.safe, pricing.optimistic)] == [1, 3]
    weighted = best_prices(one_class(), choose_weights=True, max_ratio=100).safe
    assert weighted.game.market.weights.tolist() == [1, 100]
    assert weighted.game.market.prices[1] == pytest.approx(
        two_tiers(weighted.game.market)[0], rel=1e-4
    )


@pytest.mark.parametrize("seed", range(4))
def test_no_price_on_a_grid_earns_more(seed):
    market = random_market(seed, 2, 2, leaving=seed > 1)
    pricing = best_prices(market)
    top, revenues = 3 * pricing.optimistic.game.market.prices[1], {}
    for point in price_curve(market, "x", np.linspace(0, top, 150)):
        revenues.setdefault(point.price, []).append(point.revenue)
    assert pricing.safe.equilibrium.revenue >= max(map(min, revenues.values())) * (1 - 1e-4)
    assert pricing.optimistic.equilibrium.revenue >= max(map(max, revenues.values())) * (1 - 1e-4)


@pytest.mark.slow
def test_the_best_prices_are_the_thresholds_with_a_slow_model():
    def saving(share):
        workload = poisson([1.2 * (1 - share), 1.2 * share], [Lognormal(0.5, 2)] * 2)
        return -3 * np.diff(evaluate(workload, "dps", [1, 4]).means)[0]

    pricing = best_prices(one_class(size=Lognormal(0.5, 2)))
    revenues = [each.equilibrium.revenue for each in (pricing.safe, pricing.optimistic)]
    assert revenues == pytest.approx([1.2 * saving(1e-9), 1.2 * saving(1 - 1e-9)], rel=2e-3)


def test_prices_reach_what_a_tier_is_worth_once_a_crowd_has_thinned():
    tiers = {"free": Tier(1), "paid": Tier(2, 12)}
    market = Market(poisson([0.2, 0.2], [7, 1.5]), {"A": 0.065, "B": 1.5}, tiers, {"A": 2.7})
    (at_five,) = solve_tiers(market.with_tiers([0, 5])).equilibria
    assert best_prices(market).safe.equilibrium.revenue > at_five.revenue == pytest.approx(1)


def test_chosen_weights_stay_within_the_ratio_even_if_todays_earn_more():
    offer = best_prices(one_class(price=1.5), choose_weights=True, max_ratio=2).safe
    assert offer.game.market.weights.tolist() == [1, 2]


@pytest.mark.parametrize("size", [0.5, Lognormal(0.5, 2)])
def test_a_price_that_all_tiers_share_changes_no_choice(size):
    market = one_class(size=size)
    plain, dear = (solve_tiers(market.with_tiers([base, base + 2])) for base in (0, 1e9))
    assert buying(dear) == pytest.approx(buying(plain), abs=1e-4)
    assert dear.tipping_points == ((0, 2, pytest.approx(buying(dear)[1])),)
    assert tenant_costs(dear.market) == pytest.approx(tenant_costs(market) + 1e9, abs=1e-6)


@pytest.mark.parametrize("price", [2.25, 5.625])
def test_the_closed_form_keeps_both_ends_on_a_threshold(price):
    market = one_class(price, low=0, high=1)
    game = solve_tiers(market)
    assert two_tiers(market)[2:] == (tuple(buying(game)), tuple(e.stable for e in game.equilibria))


def test_a_users_model_gets_no_yardstick_from_the_plain_queue():
    class Own(Exact):
        pass

    assert solve_tiers(one_class(), Own()).equilibria[0].price_of_anarchy is None


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("cost above 0", lambda: replace(one_class(rate=4, values={"A": 9}), costs={"A": 0})),
        ("With bids everyone comes", lambda: solve_bids(one_class(rate=4, values={"A": 9}))),
        ("Tier\\(weight", lambda: replace(one_class(), tiers={"free": (1, 0)})),
        ("one figure for each", lambda: one_class().with_tiers([1])),
        (
            "two different equilibria",
            lambda: tipping_point(one_class(9), {"A": {"slow": 1}}, {"A": {"fast": 1}}),
        ),
    ],
)
def test_bad_arguments(message, call):
    with pytest.raises(InputError, match=message):
        call()


def test_a_threshold_that_is_a_round_number_is_not_stepped_on():
    pricing = best_prices(Market(poisson([8], [0.1]), {"A": 0.6}, one_class().tiers))
    assert pricing.optimistic.game.market.prices[1] == 0.39999


def test_raising_every_price_needs_customers_who_can_leave():
    with pytest.raises(InputError, match="without limit"):
        best_prices(one_class(), all_tiers=True)


STUDY = """
[classes.users]
rate = 1.2
size = 0.5
cost = 3

[tiers.slow]
weight = 1

[tiers.fast]
weight = 4
price = 2
"""


def test_the_commands(cli):
    last = cli.json("game", STUDY)["equilibria"][-1]
    assert (last["shares"], last["stable"], last["revenue"], last["regret"]) == (
        {"users": {"slow": 0, "fast": 1}},
        True,
        2.4,
        0,
    )
    assert "everyone pays and nobody gains" in cli.words("game", STUDY)
    assert cli.json("price", STUDY)["safe"]["prices"] == {"slow": 0, "fast": 1.534}
    assert "revenue is 1.929" in cli.words("game", STUDY, "--bids")
    assert cli.json("game", STUDY, "--tenants")["equilibria"][0]["revenue"] == 0


@pytest.mark.parametrize("command", ["game", "price"])
@pytest.mark.parametrize(
    ("study", "message"),
    [
        (STUDY.partition("[tiers")[0], "no tiers"),
        (STUDY.replace("cost = 3", ""), "'users' has no cost"),
        (STUDY.replace("price = 2", "price = -2"), "tiers.fast.price = -2"),
        (STUDY.replace("1.2", "2.4"), "cannot stay away"),
        ('policy = "fcfs"' + STUDY, "treats all jobs alike"),
        (STUDY.replace("cost = 3", "cost = -3"), "cost = -3. Use a number of 0 or more"),
        (STUDY.replace("cost = 3", "cost = { low = -1, high = 2 }"), "cost.low = -1"),
        (STUDY.replace("cost = 3", 'cost = { mean = "1 s" }'), "without quotes"),
        (STUDY + "sla = { throughput = 1 }", "cannot promise a throughput"),
    ],
    ids=range(9),
)
def test_bad_input(cli, command, study, message):
    assert message in cli.error(command, study)


DIFFER = 'policy = "priority"' + STUDY.replace("cost = 3", "cost = { low = 0, high = 6 }")


def test_the_answer_gives_thresholds_and_a_round_price(cli):
    # 6 (1 - q) 0.75 / (1 - 0.6 q) = 2 at q = 25 / 33, where the cost is 6 (1 - q).
    assert "slow, then fast above 1.455" in cli.words("game", DIFFER)
    words = cli.words("price", DIFFER)
    assert "Charge 2.8 for 'fast'" in words
    assert "optimistic" not in words


@pytest.mark.parametrize(
    ("target", "status", "verdict"),
    [(0.7, 0, "Every promise is kept."), (0.4, 1, "No prices were found that keep every promise.")],
)
def test_price_exits_with_1_unless_the_promises_are_kept(cli, target, status, verdict):
    study = f"{DIFFER}sla = {{ mean = {target} }}"
    assert (cli("price", study).exit_code, verdict in cli.words("price", study)) == (status, True)
    assert cli.json("price", study)["slas_met"] is (status == 0)


def test_a_sample_too_noisy_to_tell_is_not_a_kept_promise(cli):
    result = cli("price", DIFFER + 'sla = { "p99.99" = 60 }', "--jobs", "1000")
    assert (result.exit_code, "Not confirmed: the simulation is too noisy" in result.stdout) == (
        1,
        True,
    )


def test_tune_goes_by_the_mean_of_a_cost_that_varies(cli):
    other = "[classes.other]\nrate = 0.2\nsize = 1\ncost = 1\n[scenarios.slow]\nspeed = 0.9"
    varied, plain = (
        cli.json("tune", 'objective = "cost"' + STUDY.replace("cost = 3", cost) + other)
        for cost in ("cost = { low = 0, high = 6 }", "cost = 3")
    )
    assert varied == plain
