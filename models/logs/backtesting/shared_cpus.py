"""A contradiction under ideal sharing may be none on real cores, or beside closed loops."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...evaluation.registry import evaluate
from ...workloads.loops import ClosedLoop
from .check import backtest
from .observed import Observed, System
from .replays import figures_by_class
from .result import Backtest, ClassCheck
from .waits import TOLERANCE

_FEWEST_JOBS = 10


def second_opinion(
    ideal: Backtest,
    observed: Observed,
    real: System,
    loops: Sequence[ClosedLoop],
    weights: Mapping[str, float],
    speed: float,
) -> Backtest:
    """The `ideal` backtest, which found a contradiction, unless the `real` system explains the log.

    `weights` are those of the logged classes and the `loops`, whose sizes are at speed 1.
    """
    cpus = real.policy.cpus
    if ideal.hidden_workers or ideal.sampled or ideal.staffing:
        return ideal
    if observed.logged == "responses":
        # That test takes all the time that a job lost for the work of other logged jobs.
        cannot_tell = loops or cpus.has_limits or cpus.groups
        return _cleared(ideal, None, {}) if cannot_tell else ideal
    if real.policy.has_run_queues and (found := backtest(observed, real)).agrees is not False:
        return found
    if not loops or observed.responses is None or real.policy.has_pool_rules:
        return ideal
    jobs = observed.jobs
    beside = jobs.with_loops(replace(each, size=each.size.scaled(1 / speed)) for each in loops)
    replayed = evaluate(beside, real.policy, weights, [95])
    logged, count = figures_by_class(jobs, observed.responses), len(jobs.names)
    predicted = np.column_stack([replayed.means, replayed.percentile(95)])[:count]
    is_near = np.maximum(logged, predicted) <= (1 + TOLERANCE) * np.minimum(logged, predicted)
    is_judged = jobs.counts >= _FEWEST_JOBS
    if not is_near[is_judged, 0].all():
        return ideal
    rows = zip(jobs.names, jobs.counts.tolist(), logged.tolist(), predicted.tolist(), strict=True)
    checks = {
        name: ClassCheck(n, then[0], now[0], then[1], now[1], True if n >= _FEWEST_JOBS else None)
        for name, n, then, now in rows
    }
    return _cleared(ideal, True, checks)


def _cleared(ideal: Backtest, agrees: bool | None, classes: Mapping[str, ClassCheck]) -> Backtest:
    return Backtest(agrees, ideal.logged, ideal.policy, None, ideal.queueing, classes)
