"""Judge shares that a search found, on random numbers that it never saw."""

from typing import NamedTuple

import numpy as np

from ...models import Trace
from ...models.logs.forecast.blocks import LEAST_BLOCKS, blocks_of
from ...models.simulation import outcomes
from ...models.simulation.judging import MOST_LOST_FOR_A_MEAN, carried, levels_among_served
from ...models.simulation.replay import replayed_jobs
from ...models.simulation.run import run
from ...models.support.arrays import Floats
from ...models.workloads.trace import lost_shares_of, part_of, record_of
from ...optimize.problem.forecast import forecast_of
from ...optimize.problem.slas import Sla, Slas
from ..costs import cost_slopes, deviation_gains, option_costs
from ..market import Market
from ..newton import newton_step
from ..promises import Promise, class_mix
from .delays import SampledDelays
from .replays import Outcomes

REPLAYS = 20
_LEAST_BEYOND = 10  # jobs on the far side of a percentile, for it to have an upper end
_CHANCE_REPLAYS = 5

Interval = tuple[float, float]


class Confirmation(NamedTuple):
    """`times` are by replay, class and tier."""

    times: Floats
    promises: tuple[Promise, ...]


def confirmed(market: Market, delays: SampledDelays, shares: Floats) -> Confirmation:
    """The delays and the promises at `shares`, in `REPLAYS` fresh replays."""
    promised, width, times, kept = market.promised, len(market.tiers), [], []
    for draw in delays.replays.fresh(REPLAYS):
        outcomes = delays.replays.run(draw, shares)
        times.append(delays.replays.times(outcomes))
        if promised.rows:
            is_wanted = np.isin(np.arange(width), promised.classes)[outcomes.cells % width]
            kept.append(Outcomes._make(each[is_wanted] for each in outcomes))
    chances = _chances(market, delays, shares)
    promises = (
        _promise(market, row, tier, shares, kept, chances.get(row))
        for row, tier in zip(promised.rows, promised.classes, strict=True)
    )
    return Confirmation(np.array(times), tuple(promises))


def regret_interval(market: Market, shares: Floats, times: Floats) -> Interval:
    """The 95% interval of the most that any customer gains by deviating."""
    gains = deviation_gains(market, shares, times).reshape(len(times), -1)
    gains = gains[:, np.isfinite(gains[0])]
    # Of many moves, one may look good by luck, so the lower end allows for their number.
    comparisons = np.unique(np.abs(gains[0])).size or 1
    low = gains.mean(axis=0) - _reach(gains, 0.025 / comparisons)
    high = gains.mean(axis=0) + _reach(gains)
    return float(low.max(initial=0)), float(high.max(initial=0))


def share_intervals(
    market: Market, delays: SampledDelays, shares: Floats, times: Floats
) -> tuple[Interval, Interval]:
    """Of the share that buys, and of the revenue, at the true equilibrium with the same options.

    Each replay's delays put that equilibrium one Newton step away. An interval always holds the
    figure at `shares` too.
    """
    stack = np.broadcast_to(shares, (len(times), *shares.shape))
    slopes = cost_slopes(market, stack, *delays.at(stack))
    costs = option_costs(market, stack, times)
    moved = stack + newton_step(delays, stack, stack > 0, costs, slopes, 0 * times[:, 0, 0])
    rates, intervals = market.rates, []
    for worth in (market.is_dear / rates.sum(), market.prices):
        own, figures = shares[:, :-1] @ worth @ rates, moved[..., :-1] @ worth @ rates
        ends = figures.mean() + _reach(figures) * np.array([-1, 1])
        low, high = np.clip(ends, 0, worth.max() * rates.sum())
        intervals.append((float(min(low, own)), float(max(high, own))))
    return intervals[0], intervals[1]


def _reach(values: Floats, tail: float = 0.025) -> Floats:
    """Half the width of Student's interval for the mean over the first axis."""
    from scipy.special import stdtrit

    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return stdtrit(len(values) - 1, 1 - tail) * error


def _promise(
    market: Market, row: Sla, tier: int, shares: Floats, runs: list[Outcomes], chance: float | None
) -> Promise:
    """Each class counts by its part of the tier's traffic, however many probes it has.

    On a log, it is kept only if it also allows for lost jobs and for what the replay leaves out.
    """
    mix, width, values, weights = class_mix(market, shares)[:, tier], len(market.tiers), [], []
    for each in runs:
        own = each.cells % width == tier
        classes = each.cells[own] // width
        values.append(row.measure.quantity.of_jobs(each.responses[own], each.sizes[own]))
        weights.append((mix / np.bincount(classes))[classes])
    log = market.workload if isinstance(market.workload, Trace) else None
    lost = float(mix @ lost_shares_of(log)) if log else 0.0
    if row.measure.percentile is None:
        means = np.array(list(map(np.dot, values, weights)))
        value, reach = float(means.mean()), float(_reach(means))
        low, high = max(value - reach, 0.0), value + reach
        most = np.inf if lost > MOST_LOST_FOR_A_MEAN else high
    else:
        low, value, high = _percentile(values, weights, row.measure.percentile / 100)
        level = float(levels_among_served(row.measure.percentile, np.array(lost)))
        most = high if not lost else np.inf if level > 1 else _percentile(values, weights, level)[2]
    if log and (run := record_of(log).run):
        gaps = run.gaps([row.measure])[row.measure]
        most = carried(np.full(mix.size, most), log.names, gaps)[mix > 1e-6].max()
        most = most if run.speaks_for(market.tier_policy.servers) else np.inf
    kept = True if most <= row.target else False if low > row.target else None
    return Promise(*row, value, (low, high), kept, chance)


def _percentile(values: list[Floats], weights: list[Floats], level: float) -> list[float]:
    """Its lower end, its value and its upper end, by Woodruff's method over the replays."""
    pooled = np.concatenate(values)
    order = np.argsort(pooled)
    ranked, below = pooled[order], np.cumsum(np.concatenate(weights)[order]) / len(values)

    def at(share: float) -> float:
        return float(ranked[min(np.searchsorted(below, share), ranked.size - 1)])

    value = at(level)
    late = np.array([own @ (each > value) for each, own in zip(values, weights, strict=True)])
    reach = float(_reach(late))
    is_bounded = level + reach < 1 and ranked.size * (1 - level) >= _LEAST_BEYOND
    return [at(level - reach), value, at(level + reach) if is_bounded else np.inf]


def _chances(market: Market, delays: SampledDelays, shares: Floats) -> dict[Sla, float]:
    """For each promise that a log can judge, averaged over who happens to buy."""
    log, names, found = market.workload, list(market.tiers), {}
    if not isinstance(log, Trace) or not market.promised.rows:
        return {}
    rng, cuts = np.random.default_rng(0), np.cumsum(shares[:, :-1], axis=1)[log.classes]
    for _ in range(_CHANCE_REPLAYS):
        tiers = (rng.random(len(log))[:, None] >= cuts).sum(axis=1)
        used = np.unique(tiers[tiers < len(names)])
        if not used.size:
            return {}
        came, own = part_of(log, tiers < len(names)), [names[each] for each in used]
        labels = np.searchsorted(used, tiers[tiers < len(names)])
        trace = Trace(came.arrivals, labels, came.sizes, own, hosts=came.hosts)
        policy = market.tier_policy.only(own)
        replay = run(replayed_jobs(trace, policy, rng), policy, delays.replays.weights[used], own)
        blocks = blocks_of(trace, float(trace.loads.sum()) / policy.servers)
        slas = Slas(own, {name: market.tiers[name].sla for name in own})
        if blocks.number < LEAST_BLOCKS or not slas.rows:
            return {}
        forecast = forecast_of(outcomes.Outcomes(trace, [replay]), blocks, slas)
        for n in np.flatnonzero(forecast.is_judged):
            found.setdefault(slas.rows[n], []).append(forecast.chance(np.array([n])))
    return {row: float(np.mean(each)) for row, each in found.items()}
