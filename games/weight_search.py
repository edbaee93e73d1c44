"""Choose the tiers' weights, with the best prices at each."""

import math
from collections.abc import Callable

import numpy as np

from ..models.support.arrays import Floats, Integers

Priced = Callable[[Floats, Floats | None], tuple[float, Floats]]
"""From weights, and steps in price to start from, to the best value and its steps."""


def best_weights(priced: Priced, order: Integers, max_ratio: float) -> tuple[Floats, Floats]:
    """The weights and their steps in price, by a pattern search on each tier's log-weight.

    The tiers keep their `order`, from a weight of 1 up to at most `max_ratio`.
    """
    span, results = math.log(max_ratio), {}

    def result(logs: Floats, start: Floats | None = None) -> tuple[float, Floats, Floats]:
        if (key := logs.round(9).tobytes()) not in results:
            weights = np.empty(order.size)
            weights[order] = [float(f"{each:.4g}") for each in np.exp(np.r_[0, logs])]
            weights = np.minimum(weights, round(max_ratio, 6))
            value, steps = priced(weights, start)
            results[key] = (value, weights, steps)
        return results[key]

    even = np.arange(1, order.size) / (order.size - 1)
    best = max(
        (even * span * part for part in (1, 0.6, 0.3, 0.1)), key=lambda logs: result(logs)[0]
    )
    for step in span / 2.0 ** np.arange(2, 7 if order.size == 2 else 4):
        for move in np.r_[np.eye(even.size), -np.eye(even.size)]:
            trial = np.sort(np.clip(best + step * move, 0, span))
            if result(trial, result(best)[2])[0] > result(best)[0] + 1e-4 * abs(result(best)[0]):
                best = trial
    return result(best)[1:]
