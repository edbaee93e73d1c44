"""Games on the simulator and on logs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from made_logs import served, study, table
from places import EXAMPLES, ROOT
from scipy.optimize import brentq
from systems import poisson, random_trace

from queuetune.games import Market, Tier, Uniform, best_prices, solve_tenants, solve_tiers
from queuetune.games.sampled.replays import TierReplays
from queuetune.models import MarkovChain, Policy, Simulation, Trace, evaluate
from queuetune.studies import load_study


def one_class(price, cost=1, policy="priority", size=1, sla=None):
    tiers = {"slow": Tier(1), "fast": Tier(4, price, sla=sla or {})}
    return Market(poisson([0.6], [size]), {"A": cost}, tiers, policy=policy)


def holds(interval, truth):
    """Twice a 95% interval, so that a right answer fails about once in 2,000 seeds."""
    return abs(truth - np.mean(interval)) <= np.ptp(interval) + 1e-9


def log_of(market, jobs, seed=0):
    rng, workload = np.random.default_rng(seed), market.workload
    classes = rng.choice(len(market.rates), jobs, p=market.rates / market.rates.sum())
    arrivals = np.cumsum(rng.exponential(1 / market.rates.sum(), jobs))
    sizes = rng.exponential(workload.mean_sizes[classes])
    return replace(market, workload=Trace(arrivals, classes, sizes, workload.names))


THREE = Market(
    poisson([0.3, 0.2, 0.1], [1, 1.5, 2]),
    {"A": Uniform(0, 2), "B": 0.1, "C": Uniform(0.5, 3)},
    {"slow": Tier(1), "fast": Tier(4, 2)},
    {"C": 12},
)
WITH_FORMULAS = {
    "priority": one_class(2),
    "priority-np": one_class(1.2, policy="priority-np"),
    "differ": one_class(1.8, Uniform(0, 2)),
    "dros": one_class(0.5, Uniform(0, 2), "dros"),
    "servers": one_class(0.7, Uniform(0, 2), Policy("priority-np", 3), size=3),
    "classes": THREE,
}


@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_simulated_equilibria_match_exact_ones(name):
    exact, game = solve_tiers(WITH_FORMULAS[name]), solve_tiers(WITH_FORMULAS[name], "simulation")
    assert (exact.complete, game.complete, game.model) == (True, False, "simulation")
    for truth, found in zip(exact.equilibria, game.equilibria, strict=True):
        assert found.stable == truth.stable
        assert holds(found.share_buying_ci, truth.share_buying)
        assert holds(found.revenue_ci, truth.revenue)
        assert np.ptp(found.share_buying_ci) < 0.1
        assert found.regret_ci[0] <= found.regret <= found.regret_ci[1]


def test_a_queue_for_each_tier_agrees_with_the_chain():
    def gain(share):
        split = poisson([0.6 * (1 - share), 0.6 * share], [1, 1])
        return -np.diff(MarkovChain(1e-9).evaluate(split, "gps", [1, 4]).means)[0] - 0.5

    (found,) = solve_tiers(one_class(0.5, policy="gps")).equilibria
    assert holds(found.share_buying_ci, brentq(gain, 0.3, 0.99, xtol=1e-4))


def test_a_small_change_of_shares_moves_few_jobs():
    replays = TierReplays(THREE, Simulation(20_000))
    shares = np.array([[0.5, 0.5, 0], [1, 0, 0], [0.2, 0.5, 0.3]])
    moved = shares + np.array([[0.01, -0.01, 0], [0, 0, 0], [0, 0, 0]])
    before, after = (replays.tiers_of(replays.common, each) for each in (shares, moved))
    assert np.mean(before != after) == pytest.approx(0.005, abs=4 * (0.005 / 20_000) ** 0.5)


def test_a_game_on_a_log_keeps_to_its_budget_of_replays(monkeypatch):
    runs, run = [], TierReplays.responses
    monkeypatch.setattr(TierReplays, "responses", lambda *own: runs.append(1) or run(*own))
    game = solve_tiers(log_of(THREE, 100_000))
    assert 20 < len(runs) < 300
    assert (game.complete, "may be others" in game.notes[0]) == (False, True)
    assert all(each.regret_ci[1] < 0.2 for each in game.equilibria)


def test_a_promise_that_is_kept_holds_in_a_plain_replay():
    market = log_of(one_class(1, Uniform(0, 2), sla={"p99": 5.6}), 50_000)
    found, log = best_prices(market), market.workload
    (promise,) = found.rounded.equilibrium.promises
    assert (found.slas_met, found.today.keeps_promises) == (True, False)
    tails = []
    for rng in map(np.random.default_rng, range(20)):
        buys = rng.random(len(log)) < found.rounded.equilibrium.share_buying
        split = Trace(log.arrivals, 1 * buys, log.sizes, ["slow", "fast"])
        tails.append(evaluate(split, "priority", [1, 4], percentiles=[99])["fast"]["p99"])
    reach = 4 * np.std(tails) / 20**0.5 + np.ptp(promise.value_ci)
    assert np.mean(tails) == pytest.approx(promise.value, abs=reach)
    assert 0.85 * 5.6 < np.mean(tails) < 5.6
    assert 0.5 < promise.chance <= 1


def test_a_percentile_of_an_empty_tier_is_that_of_a_lone_job():
    (found,) = solve_tiers(one_class(9, sla={"p90": 2})).equilibria
    (promise,) = found.promises
    assert (found.share_buying, promise.kept) == (0, False)
    assert holds(promise.value_ci, np.log(10))


def test_a_close_call_is_not_a_kept_promise():
    (found,) = solve_tiers(one_class(9, sla={"p90": np.log(10)}), jobs=5000).equilibria
    assert (found.promises[0].kept, found.keeps_promises) == (None, False)


def test_the_simulated_best_price_earns_nearly_the_most():
    market = one_class(1, Uniform(0, 2))
    found = best_prices(market, model="simulation", jobs=50_000)
    (truth,) = solve_tiers(found.rounded.game.market).equilibria
    assert truth.revenue > 0.98 * 0.67544
    assert holds(found.rounded.equilibrium.revenue_ci, truth.revenue)


def test_a_simulated_price_stays_below_the_cliff():
    found = best_prices(one_class(1), model="simulation", jobs=50_000)
    for offer in (found.safe, found.rounded):
        assert 1.2 < offer.game.market.prices[1] < 1.5


def test_simulated_tenants_choose_as_exact_ones():
    market = Market(poisson([0.3, 0.3], [1, 1]), {"A": 2, "B": 0.2}, one_class(1).tiers)
    exact, game = solve_tenants(market), solve_tenants(market, "simulation", jobs=20_000)
    assert [each.shares for each in game.equilibria] == [each.shares for each in exact.equilibria]
    assert (game.complete, game.equilibria[0].regret_ci) == (False, (0, 0))


def test_each_host_has_its_own_queue():
    market = log_of(one_class(1.8, Uniform(0, 2)), 30_000)
    log, (alone,) = market.workload, solve_tiers(market).equilibria
    twice = (np.repeat(each, 2) for each in (log.arrivals, log.classes, log.sizes))
    both = Trace(*twice, log.names, hosts=np.tile([0, 1], len(log)))
    (found,) = solve_tiers(replace(market, workload=both)).equilibria
    reach = np.ptp(alone.share_buying_ci) + np.ptp(found.share_buying_ci)
    assert found.share_buying == pytest.approx(alone.share_buying, abs=reach)
    assert found.revenue == pytest.approx(2 * alone.revenue, rel=2 * reach)


@pytest.mark.slow
def test_the_pricing_page_on_the_azure_trace(cli, real_logs):
    page = (ROOT / "docs/pricing.md").read_text("utf-8")
    text, shown = re.findall(r"```\w+\n(.*?)```", page.partition("## On a log")[2], re.S)
    words = cli.words("price", text.replace('path = "', f'path = "{real_logs.resolve()}/'))
    assert " ".join(shown.split()) in words


@pytest.mark.parametrize("command", ["game", "price"])
def test_a_study_that_its_log_contradicts_gets_no_answer(cli, command):
    log = table(served("fcfs", 3), at="at", kind="kind", size="size", wait="wait")
    keys = 'time = "at"\nclass = "kind"\nsize = { size = "1 s" }\nwait = { wait = "1 s" }'
    tiers = "[classes]\npage.cost = 1\nreport.cost = 2\n[tiers]\nslow.weight = 1\nfast.weight = 2"
    path = study(cli.folder, log, keys, 'policy = "priority-np"\nservers = 6', tiers)
    assert "does not match its log" in cli.error(command, path)


def test_a_short_log_is_said_to_be_too_short():
    log = random_trace(np.random.default_rng(0), 60, 2, 0.7)
    game = solve_tiers(Market(log, dict.fromkeys(log.names, 1), one_class(1).tiers))
    assert any("too few to tell" in each for each in game.warnings)


def test_the_range_of_prices_ends_where_nobody_buying_becomes_an_equilibrium():
    """Following alone misses that equilibrium here. A lone buyer would wait for nobody."""
    trace = load_study(EXAMPLES / "log.toml").workload
    tiers = {"free": Tier(1), "fast": Tier(2, price=0.5)}
    market = Market(trace, {"page": 2.0, "upload": 0.05}, tiers, policy="priority")
    wait = evaluate(trace, "fcfs").means[0] - trace.mean_sizes[0]
    _, highest = best_prices(market, jobs=30_000).price_ranges["fast"]
    # The search's delays are fitted to within a few percent; the wrong end was 24% further.
    assert highest == pytest.approx(2.0 * wait, rel=0.05)


@pytest.mark.slow
def test_a_price_that_later_replays_put_past_a_cliff_is_searched_again():
    """With this seed, the first optimistic price is one that nobody pays."""
    tiers = {"free": Tier(1), "fast": Tier(2, price=4)}
    market = Market(poisson([0.9], [1]), {"A": 1}, tiers, policy="priority")
    exact, found = (best_prices(market, model=each, seed=3) for each in ("auto", "simulation"))
    # The search keeps 3% from a cliff that it may misplace by as much.
    assert found.safe.equilibrium.revenue == pytest.approx(exact.safe.equilibrium.revenue, rel=0.06)
    assert found.optimistic.equilibrium.revenue > 0.8 * exact.optimistic.equilibrium.revenue
