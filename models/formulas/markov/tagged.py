"""The law of one job's time in a chain, by following it until it leaves its window.

A tagged state is a state of the chain and the number of jobs of the tagged class that must leave
the window before the tagged one enters it. Tails come from uniformisation, a sum of positive terms.
"""

import math

import numpy as np

from ...errors import NotCoveredError
from ...support.arrays import Floats, Integers
from ...support.roots import falling_root
from .chain import OUTSIDE, Chain, rate_matrix
from .truncation import spread

_MOST_OPERATIONS = 5e10
_STEP_OVERHEAD = 10_000


def places_in_line(chain: Chain, tagged_class: int, window: float) -> Integers:
    """How many tagged states each state of the chain has."""
    queued = chain.queued[:, tagged_class]
    return (np.maximum(queued - window, 0) + (queued > 0)).astype(np.int64)


class TaggedJob:
    """Time from a job's arrival until it leaves its window, plus an optional exponential service.

    Under sharing, leaving the window is finishing. Otherwise it is the start of service.
    """

    def __init__(
        self, chain: Chain, law: Floats, tagged_class: int, window: float, mean_service: float = 0.0
    ) -> None:
        from scipy.sparse import diags_array

        places = places_in_line(chain, tagged_class, window)
        first = np.cumsum(places) - places
        state, ahead = spread(places)
        in_service = state.size
        rivals = np.minimum(chain.queued[state, tagged_class], window)
        parts = []
        for move in chain.moves:
            rows = np.flatnonzero((move.targets[state] != OUTSIDE) & (move.rates[state] > 0))
            rate, place = move.rates[state[rows]], ahead[rows]
            after = move.targets[state[rows]]
            if move.picked == tagged_class:
                own_rate = rate * (place == 0) / rivals[rows]
                parts.append((rows, np.full(rows.size, in_service), own_rate))
                rate, place = rate - own_rate, np.maximum(place - 1, 0)
            stays = rate > 0
            parts.append((rows[stays], (first[after] + place)[stays], rate[stays]))
        flows = rate_matrix(parts, in_service + 1)
        leaving = flows.sum(axis=1)
        leaving[in_service] = 1 / mean_service if mean_service else 0
        self._rate = float(leaving.max())
        self._step = (diags_array(1 - leaving / self._rate) + flows / self._rate).tocsr()

        # An arrival sees the stationary law, and joins the back of its class's line.
        entered = chain.moves[tagged_class].targets
        after, chance = entered[entered != OUTSIDE], law[entered != OUTSIDE]
        start = np.where(places[after] > 0, first[after] + places[after] - 1, in_service)
        self._start = np.bincount(start, chance / chance.sum(), minlength=in_service + 1)
        self._unfinished = np.r_[np.ones(in_service), float(mean_service > 0)]
        self._after_steps = [float(self._start @ self._unfinished)]

    def survival(self, time: float) -> float:
        from scipy.special import gammaln, xlogy

        expected = self._rate * time
        steps = math.ceil(expected + 8 * math.sqrt(expected) + 20)
        self._advance(steps)
        known = np.array(self._after_steps[: steps + 1])
        counts = np.arange(known.size)
        poisson = np.exp(xlogy(counts, expected) - expected - gammaln(counts + 1))
        return min(float(poisson @ known), 1.0)

    def percentile(self, percentile: float) -> float:
        tail = (100 - percentile) / 100
        if self._after_steps[0] <= tail:  # so many jobs never wait
            return 0.0
        while self._after_steps[-1] > tail:
            self._advance(math.ceil(1.1 * len(self._after_steps)))
        high = int(np.searchsorted(-np.array(self._after_steps), -tail) + 1) / self._rate
        while self.survival(high) > tail:
            high *= 1.1
        return falling_root(lambda time: self.survival(time) - tail, high, tolerance=1e-12)

    def _advance(self, steps: int) -> None:
        while len(self._after_steps) <= steps and self._after_steps[-1] > 1e-18:
            if len(self._after_steps) * (self._step.nnz + _STEP_OVERHEAD) > _MOST_OPERATIONS:
                raise NotCoveredError(
                    "Model 'ctmc' cannot answer: this tail is too long beside the smallest jobs. "
                    "Use the model 'simulation'."
                )
            self._unfinished = self._step @ self._unfinished
            self._after_steps.append(float(np.einsum("i,i", self._start, self._unfinished)))
