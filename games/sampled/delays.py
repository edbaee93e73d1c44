"""Delays from replays, made smooth so that the solver can treat them as formulas.

A few dozen replays spread over all shares give a first picture. More are added wherever an answer
rests, first on the search's own random numbers, and then carefully on fresh ones.
"""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...models import InputError, Simulation
from ...models.support.arrays import Flags, Floats
from ..delays import MOST_LOAD, Answer, Delays
from ..market import Market
from ..newton import below_capacity
from ..promises import class_mix
from .replays import Draw, Outcomes, TierReplays
from .smoothing import Measurements, Smoother

MOST_CHOICES = 60
CAREFUL_REPLAYS = 8
_MOST_FIRST_REPLAYS = 150
_MOST_LEARNT_AT_ONCE = 8
_ROUNDS_OF_LEARNING = {False: 8, True: 2}  # by whether it is careful
_NEAR = 0.025  # in features: no new replay is made this close to an old one
_FULL = 1.001  # the load at which a finite sample's delays are taken to be endless
_CLUSTERING = 3.0  # neighbours' waits are alike, so a mean varies more than independent ones would
_LUCK_OF_RATES = 0.03  # how far the jobs of one draw are from their rates, in the delays

log = logging.getLogger("queuetune")


class _Point(NamedTuple):
    """The scores measured at some shares, with their variances."""

    features: Floats
    scores: Floats
    variances: Floats
    is_careful: bool


class SampledDelays(Delays):
    """The scores that it smooths are each class's wait in each tier, and then its part in each
    promise: 1 where its jobs just keep it with `margin` to spare.
    """

    is_quick = True
    tolerance = 1e-8

    def __init__(self, market: Market, model: Simulation, margin: float = 0.0) -> None:
        if (choices := market.options[:, :-1].size) > MOST_CHOICES:
            raise InputError(
                f"The number of classes times the number of tiers is {choices}, and a simulated "
                f"game allows at most {MOST_CHOICES}. Merge some classes."
            )
        self.market, self.model, self._margin = market, model, margin
        self.replays = TierReplays(market, model)
        loads, weights = market.workload.loads, self.replays.weights
        # Delays hang mostly on the load that goes before a job, and grow as it nears 1.
        goes_before = weights[:, None] >= weights
        self._to_loads = np.kron(loads[:, None] / market.rule.servers, goes_before)
        importance = np.sqrt(loads / loads.sum() * max(1, loads.sum() / market.rule.servers))
        self._share_scales = np.repeat(1.5 * importance + 0.1, weights.size)
        self._points = [self._measure(each, False) for each in self._first_shares()]
        self._floors = self._typical_scores()
        self._smoother, self._fitted_on = Smoother(self._measurements()), len(self._points)

    def at(self, shares: Floats, varied: Flags | None = None) -> tuple[Floats, Floats]:
        scores, slopes = self._smoothed(shares)
        shape, cells = shares[..., :-1].shape, self._share_scales.size
        times = scores[:, :cells].reshape(shape) + self.market.workload.mean_sizes[:, None]
        return times, slopes[:, :cells]

    def plainly(self, shares: Floats) -> Floats:
        draws = self.replays.fresh(CAREFUL_REPLAYS)
        return np.mean([self.replays.times(self.replays.run(each, shares)) for each in draws], 0)

    def strain(self, shares: Floats, times: Floats) -> Floats:
        tiers = self.market.promised.classes
        if not tiers.size:
            return np.zeros(len(shares))
        scores = self._smoothed(shares)[0][:, self._share_scales.size :]
        by_class = scores.reshape(len(shares), tiers.size, -1).swapaxes(1, 2)
        return (class_mix(self.market, shares)[..., tiers] * by_class).sum(axis=1).max(axis=1)

    def learn(self, shares: Floats, is_careful: bool = False) -> bool:
        before = len(self._points)
        for each in shares:
            known = [p.features for p in self._points if p.is_careful or not is_careful]
            features = self._features(each[None])[0]
            is_new = not known or np.linalg.norm(known - features, axis=1).min() > _NEAR
            if is_new and len(self._points) < before + _MOST_LEARNT_AT_ONCE:
                self._points.append(self._measure(each, is_careful))
        if len(self._points) == before:
            return False
        smoothness = self._smoother.smoothness
        if len(self._points) > 1.2 * self._fitted_on:
            smoothness, self._fitted_on = None, len(self._points)
        self._smoother = Smoother(self._measurements(), smoothness)
        self.lessons += 1
        return True

    def learning(self, solve: Callable[[], Answer], at: Callable[[Answer], Floats]) -> Answer:
        answer = solve()
        for is_careful, rounds in _ROUNDS_OF_LEARNING.items():
            for _ in range(rounds):
                if not self.learn(at(answer), is_careful):
                    break
                answer = solve()
        return answer

    def _first_shares(self) -> Floats:
        """Everyone in each tier, each class in some one option, and then any shares."""
        options, rng = self.market.options, np.random.default_rng(0)
        count, width = options.shape
        wanted = min(10 + 6 * int(options.sum() - count), _MOST_FIRST_REPLAYS)
        masses = rng.gamma(0.7, size=(wanted, count, width)) * options
        corners = masses[: wanted // 3] == masses[: wanted // 3].max(axis=-1, keepdims=True)
        together = np.repeat(np.eye(width)[:-1, None], count, axis=1)
        masses = np.concatenate([together, corners, masses[wanted // 3 :]])
        shares = masses / masses.sum(axis=-1, keepdims=True)
        shares = below_capacity(self, shares, np.broadcast_to(options, shares.shape))
        return np.unique(shares, axis=0)

    def _features(self, shares: Floats) -> tuple[Floats, Floats]:
        """Of shape (sets, features); and the spare capacity before each tier."""
        joining = self.within(shares, MOST_LOAD)[..., :-1].reshape(len(shares), -1)
        spare = _FULL - joining @ self._to_loads
        return np.c_[-np.log(spare), joining * self._share_scales], spare

    def _smoothed(self, shares: Floats) -> tuple[Floats, Floats]:
        """The scores, and their derivatives in the shares of the tiers."""
        features, spare = self._features(shares)
        logs, slopes = self._smoother.at(features)
        tiers, raised = spare.shape[1], np.exp(np.minimum(logs, 200))
        by_load = (slopes[..., :tiers] / spare[:, None]) @ self._to_loads.T
        slopes = by_load + slopes[..., tiers:] * self._share_scales
        is_positive = raised > self._floors
        return (raised - self._floors) * is_positive, slopes * (raised * is_positive)[..., None]

    def _measure(self, shares: Floats, is_careful: bool) -> _Point:
        log.info(f"Replaying the game{', carefully' if is_careful else ''}")
        draws: Iterable[Draw] = [self.replays.common]
        if is_careful:
            draws = self.replays.fresh(CAREFUL_REPLAYS)
        found = np.array([self._scores(self.replays.run(each, shares)) for each in draws])
        scores, variances = found.mean(axis=0)
        if is_careful:
            variances = np.maximum(found[:, 0].var(axis=0, ddof=1), variances / 10) / len(found)
        elif not self.replays.is_log:
            variances += (_LUCK_OF_RATES * scores) ** 2
        return _Point(self._features(shares[None])[0][0], scores, variances, is_careful)

    def _scores(self, outcomes: Outcomes) -> Floats:
        """The scores of one replay, and roughly their variances."""
        promised, counts = self.market.promised, self.replays.counts(outcomes.cells)

        def moments(values: Floats) -> Floats:
            means = np.bincount(outcomes.cells, values, counts.size) / counts
            squares = np.bincount(outcomes.cells, values * values, counts.size) / counts
            return np.array([means, _CLUSTERING * np.maximum(squares - means**2, 0) / counts])

        found = [moments(self.replays.waits(outcomes))]
        for row, tier in zip(promised.rows, promised.classes, strict=True):
            values = row.measure.quantity.of_jobs(outcomes.responses, outcomes.sizes)
            values = values / (row.target * (1 - self._margin))
            if row.measure.percentile is not None:  # the late jobs, over as many as may be late
                values = (values > 1) / (1 - row.measure.percentile / 100)
            found.append(moments(values)[:, tier :: len(self.market.tiers)])
        return np.concatenate(found, axis=1)

    def _typical_scores(self) -> Floats:
        """Added before the logarithm is taken, since a score can be 0."""
        scores, count = np.array([each.scores for each in self._points]), len(self.market.options)
        waits = scores[:, : self._share_scales.size].reshape(len(scores), count, -1)
        sizes = self.market.workload.mean_sizes
        floors = 0.2 * np.median(waits.mean(axis=2), axis=0) + 1e-3 * (sizes + sizes.mean())
        of_waits = np.repeat(floors, waits.shape[2])
        return np.r_[of_waits, np.full(scores.shape[1] - of_waits.size, 0.3)]

    def _measurements(self) -> Measurements:
        features, scores, variances, careful = map(np.array, zip(*self._points, strict=True))
        raised = scores + self._floors
        return Measurements(features, np.log(raised), variances / raised**2 + 1e-7, ~careful)
