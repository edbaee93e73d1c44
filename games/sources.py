"""Where a game's delays come from: a model's formulas, or replays."""

import numpy as np

from ..models import Model, NotCoveredError, Sampled, Simulation, Workload
from ..models.evaluation.registry import choose_model, named_model
from ..models.workloads.classes import steady_refusal
from .delays import Delays, ModelDelays, cell_policy, tier_cells
from .market import Market, require_tiers
from .sampled.delays import SampledDelays


def delays_for(
    market: Market, model: Model | str, margin: float = 0.0, simulation: Simulation | None = None
) -> Delays:
    """From the `game_model`. A search aims to keep each promise with `margin` to spare."""
    chosen = game_model(market, model, simulation)
    if isinstance(chosen, Simulation):
        return SampledDelays(market, chosen, margin)
    return ModelDelays(market, chosen, margin)


def game_model(market: Market, model: Model | str, simulation: Simulation | None = None) -> Model:
    """The model that `model` stands for. "auto" simulates where no exact one is quick."""
    require_tiers(market)
    named, reason = named_model(model, simulation), _needs_replays(market)
    if isinstance(named, Simulation) and (model != "auto" or reason or market.tiers_are_queues):
        return named
    if isinstance(named, Sampled) and model != "auto":
        raise NotCoveredError(
            f"Model {named.name!r} has sampling noise, and cannot say what one job would meet in "
            "another tier. Use the model 'simulation', which can."
        )
    if reason:
        raise NotCoveredError(
            f"Model {named.name!r} cannot solve this game: {reason}. Use the model 'simulation'."
        )
    evenly = np.full(market.options[:, :-1].shape, 1 / len(market.tiers))
    return steady_model(market, model, tier_cells(market, evenly), simulation)


def steady_model(
    market: Market, model: Model | str, workload: Workload, simulation: Simulation | None = None
) -> Model:
    """One that covers these cells, at a load that it can bear."""
    light = workload.at_speed(max(1, 2 * workload.loads.sum() / market.rule.servers))
    return choose_model(model, light, cell_policy(market), (), simulation)


def _needs_replays(market: Market) -> str | None:
    if reason := steady_refusal(market.workload):
        return reason
    if market.tiers_are_queues and len(market.options) > 1:
        return f"under {market.rule.name}, several classes would share each tier's queue"
    for row in market.promised.rows:
        if not row.measure.follows_from_mean:
            return f"the {row.metric} of tier {row.name!r} needs every job's time"
    return None
