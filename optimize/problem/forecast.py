"""How a log's SLAs fare in the periods that might follow it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.forecast.blocks import Blocks
from ...models.forecast.periods import PERIODS, jobs_needed, next_periods
from ...models.simulation.replayed import Replays
from ...models.support.arrays import Flags, Floats, Integers
from .slas import Slas


@dataclass(frozen=True, eq=False)
class Forecast:
    """A row for each SLA. One whose class has too few jobs is not judged, and is left at 0.

    Attributes
    ----------
    ratios
        Latency over target, of shape (rows, periods).
    bursts
        About how many blocks of the log account for the variation of each row.
    """

    ratios: Floats
    bursts: Floats
    is_judged: Flags
    _safe: dict[float, Floats] = field(default_factory=dict, init=False, repr=False)

    def chance(self, rows: Integers | slice = slice(None)) -> float:
        """The share of periods in which all these rows hold; by default every row."""
        return float((self.ratios[rows] <= 1).all(axis=0).mean())

    def safe_ratios(self, confidence: float) -> Floats:
        """A ratio for each row. All are 1 or less just if the chance reaches `confidence`.

        Each is what its row stays under in that share of periods. The rows miss in different
        periods, so all are then raised until the largest is what they all stay under.
        """
        if confidence not in self._safe:
            rank = max(math.ceil(confidence * PERIODS - 1e-9), 1) - 1
            own = np.partition(self.ratios, rank)[:, rank].astype(float)
            together = float(np.partition(self.ratios.max(axis=0), rank)[rank])
            self._safe[confidence] = np.where(self.is_judged, together - (own.max() - own), 0)
        return self._safe[confidence]


def forecast_of(replays: Replays, blocks: Blocks, slas: Slas) -> Forecast:
    """From the replays of a log at some weights."""
    ratios = np.zeros((len(slas.rows), PERIODS), np.float32)
    bursts, is_judged = np.zeros(len(slas.rows)), np.zeros(len(slas.rows), dtype=bool)
    jobs, metrics = replays.trace.counts[slas.classes], np.array([r.metric for r in slas.rows])
    for measure in slas.measures:
        rows = (metrics == measure.key) & (jobs >= jobs_needed(measure))
        if rows.any():
            own = (slas.classes[rows], slas.targets[rows])
            ratios[rows], bursts[rows] = next_periods(replays, blocks, measure, *own)
            is_judged |= rows
    return Forecast(ratios, bursts, is_judged)
