"""The main table of each kind of result, as rows for a data frame."""

from collections.abc import Iterable, Iterator
from typing import Any

from ...games import Equilibria, Equilibrium, Pricing
from ...games.externalities import PriorityPrices
from ...models import Backtest, Latencies, ModelComparison
from ...models.decomposition import Marginals
from ...models.formulas.markov.model import QueueLengths
from ...models.transient import Windows
from ...optimize import Assessment, Comparison, ConvexOptimum, Outlook, Plan, TradeOff, Tuning
from ...optimize.problem.slas import all_hold
from ..fit import Fit
from ..starter.study import Starter
from ..sweeps import Sweep
from ..sweeps.table import point_row
from ..timeline import Timeline

Row = dict[str, Any]
"""From a column's title to a number, a text, a truth value or `None`."""


def _with_interval(key: str, value: float, interval: Iterable[float] | None) -> Row:
    if interval is None:
        return {key: value}
    low, high = map(float, interval)
    return {key: value, f"{key}_low": low, f"{key}_high": high}


def of_latencies(latencies: Latencies) -> Iterator[Row]:
    for k, name in enumerate(latencies.names):
        row: Row = {"class": name}
        for metric, values in latencies.values.items():
            interval = latencies.intervals[metric][k] if metric in latencies.intervals else None
            row |= _with_interval(metric, float(values[k]), interval)
        yield row


def of_assessment(result: Assessment) -> Iterator[Row]:
    if not result.scenarios:
        yield from _of_one_scenario(result)
    for scenario, part in result.scenarios.items():
        yield from ({"scenario": scenario, **row} for row in _of_one_scenario(part))


def _of_one_scenario(result: Assessment) -> Iterable[Row]:
    rows: dict[str, Row] = {}
    for name, load in zip(result.workload.names, result.workload.loads.tolist(), strict=True):
        rows[name] = {"class": name, "load": load / result.policy.servers}
        rows[name]["weight"] = result.weights[name]
        if result.settings:
            rows[name]["setting"] = result.settings[name]
    for figures in of_latencies(result.latencies) if result.latencies else ():
        rows[figures["class"]] |= figures
    outcomes: dict[str, list[bool | None]] = {name: [] for name in rows}
    slas = result.slas.rows
    judged = result.slas.outcomes(result.latencies) if result.latencies else [False] * len(slas)
    for sla, outcome in zip(slas, judged, strict=True):
        rows[sla.name][f"{sla.metric}_target"] = float(sla.target)
        outcomes[sla.name].append(outcome)
        if isinstance(result, Tuning) and result.before:
            rows[sla.name][f"{sla.metric}_before"] = result.before[sla.name][sla.metric]
    # The same columns in the same order for every class, with the verdict last.
    titles = titles_of(rows.values())
    for name, row in rows.items():
        whole = {title: row.get(title) for title in titles}
        whole["within_targets"] = all_hold(outcomes[name])
        if isinstance(result, Tuning) and result.outlook:
            whole["chance"] = result.outlook.by_class.get(name)
        yield whole


def of_plan(plan: Plan) -> Iterator[Row]:
    leeway = {each.name: each for each in plan.leeway}
    for row in of_assessment(plan.tuning):
        if room := leeway.get(row["class"]):
            row |= {"least_weight": room.least_weight, "most_weight": room.most_weight}
            row["traffic_growth"] = room.growth
        yield row


def of_comparison(comparison: Comparison) -> Iterator[Row]:
    for label, tuning in comparison.rows.items():
        row = {"policy": label, "status": tuning.status, "worst_ratio": tuning.worst_ratio}
        row |= _with_interval("speed_needed", tuning.speed_needed, tuning.least_speed.interval)
        row["extra_capacity"] = comparison.extra_capacity(label)
        row["servers_needed"] = tuning.servers_needed
        if tuning.outlook:
            row["chance"] = tuning.chance
        yield {**row, "model": tuning.model}


def of_models(comparison: ModelComparison) -> Iterator[Row]:
    for model, answer in comparison.answers.items():
        errors = comparison.errors(model)
        for k, row in enumerate(of_latencies(answer)):
            row |= {f"{metric}_error": float(each[k]) for metric, each in errors.items()}
            yield {"model": model, "exact": bool(answer.exact), **row}


def of_trade_off(curve: TradeOff) -> Iterator[Row]:
    for at, factor in enumerate(curve.factors.tolist()):
        yield {
            "factor": factor,
            "first": float(curve.first.values[at]),
            "second": float(curve.second.values[at]),
            "met": bool(curve.met[at]),
            "chosen": at == curve.chosen,
        }


def of_convex(best: ConvexOptimum) -> Iterator[Row]:
    if best.weights is not None and best.means is not None and best.ideal_means is not None:
        figures = zip(best.weights.items(), best.means, best.ideal_means, strict=True)
        for (name, weight), mean, ideal in figures:
            yield {"class": name, "weight": weight, "mean": float(mean), "ideal_mean": float(ideal)}


def of_outlook(outlook: Outlook) -> Iterator[Row]:
    for sla, chance in outlook.by_sla.items():
        yield {"class": sla.name, "metric": sla.metric, "target": sla.target, "chance": chance}


def of_backtest(backtest: Backtest) -> Iterator[Row]:
    return ({"class": name, **each._asdict()} for name, each in backtest.classes.items())


def of_starter(starter: Starter) -> Iterator[Row]:
    return ({"class": name, "jobs": jobs} for name, jobs in starter.summary.classes.items())


def of_fit(fit: Fit) -> Iterator[Row]:
    for name, each in fit.classes.items():
        size = {"size": type(each.size.size).__name__, "mean_size": float(each.size.size.mean)}
        yield {"class": name, **vars(each), **size, "size_fits": bool(each.size.is_good)}


def of_sweep(sweep: Sweep) -> Iterator[Row]:
    return (point_row(point) for point in sweep.points)


def of_windows(windows: Windows) -> Iterator[Row]:
    for at, latencies in enumerate(windows.latencies):
        start, end = windows.edges[at : at + 2].tolist()
        window = {"start": start, "end": end, "load": float(windows.loads[at])}
        window["backlog"] = float(windows.backlogs[at])
        yield from ({**window, **row} for row in (of_latencies(latencies) if latencies else [{}]))


def of_laws(result: Marginals | QueueLengths) -> Iterator[Row]:
    for name in result.laws if isinstance(result, Marginals) else result.names:
        law = result.laws[name] if isinstance(result, Marginals) else result.marginal(name)
        for jobs, probability in enumerate(law.tolist()):
            yield {"class": name, "jobs": jobs, "probability": probability}


def of_timeline(timeline: Timeline) -> Iterable[Row]:
    return of_windows(timeline.windows)


def of_equilibrium(found: Equilibrium) -> Iterator[Row]:
    keys = ("joining", "delay", "payment", "total_cost", "cost_without_tiers")
    for name, outcome in found.classes.items():
        shares = {f"share_{tier}": share for tier, share in found.shares[name].items()}
        yield {"class": name, **shares, **{key: getattr(outcome, key) for key in keys}}


def _outcome_of(found: Equilibrium) -> Row:
    return {
        "stable": found.stable,
        **_with_interval("share_buying", found.share_buying, found.share_buying_ci),
        **_with_interval("revenue", found.revenue, found.revenue_ci),
        "social_cost": found.social_cost,
    }


def of_game(game: Equilibria) -> Iterator[Row]:
    for at, found in enumerate(game.equilibria):
        outcome = _outcome_of(found)
        if found.promises:
            outcome["keeps_promises"] = all_hold([each.kept for each in found.promises])
        yield from ({"equilibrium": at, **row, **outcome} for row in of_equilibrium(found))


def of_pricing(pricing: Pricing) -> Iterator[Row]:
    for name in ("today", "rounded", "safe", "optimistic"):
        if offer := getattr(pricing, name):
            tiers = offer.game.market.tiers.items()
            row = {"offer": name, **{f"price_{key}": float(tier.price) for key, tier in tiers}}
            row |= {f"weight_{key}": float(tier.weight) for key, tier in tiers}
            row |= _outcome_of(offer.equilibrium)
            if offer.equilibrium.promises:
                row["keeps_promises"] = offer.keeps_promises
            yield row


def of_tariff(tariff: PriorityPrices) -> Iterator[Row]:
    for name in tariff.order:
        yield {
            "class": name,
            "per_second": tariff.per_second[name],
            "per_square_second": tariff.per_square_second,
            "per_job": tariff.per_job[name],
            "joining": tariff.joining[name],
        }


def titles_of(rows: Iterable[Row]) -> list[str]:
    """Of every column, in order. A row may lack some."""
    return list(dict.fromkeys(title for row in rows for title in row))
