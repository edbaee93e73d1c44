"""How a log's SLAs fare in the periods that might follow it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...models.logs.forecast.blocks import Blocks
from ...models.logs.forecast.periods import PERIODS, jobs_needed, next_lost_shares, next_periods
from ...models.simulation.judging import MOST_LOST_FOR_A_MEAN, carried
from ...models.simulation.loop_figures import loop_figures
from ...models.simulation.loops import joined_runs
from ...models.simulation.outcomes import Outcomes
from ...models.support.arrays import Flags, Floats, Integers
from ...models.workloads.trace import record_of
from .slas import Sla, Slas

TOO_MANY_LOST = 1e4
"""The ratio of a period in which so many jobs are lost that no latency target could hold."""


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


def forecast_of(replays: Outcomes, blocks: Blocks, slas: Slas) -> Forecast:
    """From the replays of a log at some weights."""
    ratios = np.zeros((len(slas.rows), PERIODS), np.float32)
    bursts, is_judged = np.zeros(len(slas.rows)), np.zeros(len(slas.rows), dtype=bool)
    jobs, metrics = replays.traffic.counts[slas.classes], np.array([r.metric for r in slas.rows])
    for measure in slas.measures:
        rows = (metrics == measure.key) & (jobs >= jobs_needed(measure))
        if rows.any():
            own = (slas.classes[rows], slas.targets[rows])
            ratios[rows], bursts[rows] = next_periods(replays, blocks, measure, *own)
            is_judged |= rows
            _allow_for_the_log(ratios, np.flatnonzero(rows), replays, blocks, slas)
    for row in np.flatnonzero(jobs == 0):
        ratios[row], bursts[row] = _of_loop(replays, slas.rows[row]), np.inf
        is_judged[row] = np.isfinite(ratios[row]).all()
    return Forecast(np.nan_to_num(ratios, posinf=0), bursts, is_judged)


def _allow_for_the_log(
    ratios: Floats, rows: Integers, replays: Outcomes, blocks: Blocks, slas: Slas
) -> None:
    """Raise these rows, which share a measure, by their gaps and where too many jobs are lost."""
    run, measure = record_of(replays.trace).run, slas.rows[rows[0]].measure
    if run:
        names, targets = [slas.rows[row].name for row in rows], slas.targets[rows, None]
        gaps = run.gaps([measure])[measure]
        if any(each.excess or each.excess_when_calm for each in gaps.values()):
            ratios[rows] = carried(ratios[rows] * targets, names, gaps) / targets
    most = MOST_LOST_FOR_A_MEAN if measure.percentile is None else 1 - measure.percentile / 100
    for row in rows[replays.lost_shares[slas.classes[rows]] > 0].tolist():
        ratios[row, next_lost_shares(replays.trace, blocks, int(slas.classes[row])) > most] = (
            TOO_MANY_LOST
        )


def _of_loop(replays: Outcomes, sla: Sla) -> Floats:
    """A loop has no logged jobs to resample, so its spread through the log's time stands in.

    Another period differs from this one by the luck of both. It is drawn apart from the other rows.
    """
    index = [each.name for each in replays.traffic.loops].index(sla.name)
    loop, runs = replays.traffic.loops[index], replays.loop_runs[index]
    measure, basis = sla.measure, sla.measure.basis
    value = loop_figures(loop, joined_runs(runs), [basis])[0][basis.key][0]
    first, bounds = (each[basis.key][0] for each in loop_figures(loop, runs[0], [basis]))
    if not (math.isfinite(value) and math.isfinite(bounds[1])):
        return np.full(PERIODS, np.inf)
    spread = math.sqrt(2) * math.log(bounds[1] / first) / 2 if first else 0.0
    luck = np.random.default_rng(index).standard_t(10, PERIODS)
    figures = value * np.exp(np.minimum(spread * luck, 20))
    if measure.of_loops:
        figures = measure.of_loops.of_loop(loop, figures)
    return measure.ratio(figures, sla.target)
