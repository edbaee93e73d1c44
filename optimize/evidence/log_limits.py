"""What a log rules out, or cannot tell, whatever settings a search finds."""

import math

import numpy as np

from ...models import Backtest, Latencies, Policy, Trace, Workload
from ...models.logs.backtesting.logged_run import with_targets
from ...models.simulation.judging import MOST_LOST_FOR_A_MEAN, levels_among_served
from ...models.support.arrays import Flags
from ...models.workloads.logged_run import Gap, LoggedRun
from ...models.workloads.trace import lost_shares_of, record_of
from ..problem.case import Case
from ..problem.slas import Sla, Slas, Targets


def logged_run_of(traffic: Workload | Trace) -> LoggedRun | None:
    """`None` for rates, and for jobs that were not checked against a study."""
    return record_of(traffic).run if isinstance(traffic, Trace) else None


def backtest_of_targets(
    found: Backtest | None, traffic: Workload | Trace, targets: Targets
) -> Backtest | None:
    """The backtest of a study's own log, with the figures that have these `targets`."""
    run = logged_run_of(traffic)
    return with_targets(found, run, targets) if found and run else found


def rows_ruled_by_losses(traffic: Workload | Trace, slas: Slas) -> Flags:
    """The targets whose class lost too many jobs for any latency of the others to meet them."""
    if not isinstance(traffic, Trace):
        return np.zeros(len(slas.rows), dtype=bool)
    flags = []
    for row, share in zip(slas.rows, lost_shares_of(traffic)[slas.classes], strict=True):
        if (percentile := row.measure.percentile) is None:
            flags.append(share > MOST_LOST_FOR_A_MEAN)
        else:
            flags.append(levels_among_served(percentile, share) > 1)
    return np.array(flags, dtype=bool)


def rows_beyond_the_log(trace: Trace, policy: Policy, slas: Slas) -> Flags:
    """The targets of which the log cannot tell whether they hold."""
    if (run := logged_run_of(trace)) and not run.speaks_for(policy.servers):
        return np.ones(len(slas.rows), dtype=bool)
    are_means = np.array([row.measure.percentile is None for row in slas.rows], dtype=bool)
    return rows_ruled_by_losses(trace, slas) & are_means


def gap_of(traffic: Workload | Trace, sla: Sla) -> Gap | None:
    """The target's figure as logged and as replayed; `None` if no log records it."""
    run = logged_run_of(traffic)
    if run is None:
        return None
    return run.gaps([sla.measure])[sla.measure].get(sla.name)


def rows_lost_to_gaps(traffic: Workload | Trace, slas: Slas, latencies: Latencies) -> list[int]:
    """The targets that the replay alone would meet, but that what the log shows puts in doubt."""
    rows, ratios = [], slas.ratios(latencies)
    for index, (sla, k) in enumerate(zip(slas.rows, slas.classes, strict=True)):
        gap, replayed = gap_of(traffic, sla), latencies.values[sla.metric][k]
        if gap is None or not replayed <= sla.target < ratios[index] * sla.target < math.inf:
            continue
        if gap.logged > sla.target >= gap.predicted or gap.carried(replayed) > sla.target:
            rows.append(index)
    return rows


def has_true_sizes(traffic: Workload | Trace) -> bool:
    """False if a log's jobs slow each other, or are a sample: nothing can be proved from it."""
    run = logged_run_of(traffic)
    return run is None or (run.slowdown is None and run.sampled is None)


def says_nothing_of_capacity(case: Case) -> bool:
    """Whether no speed of its servers would confirm the case's targets."""
    run = logged_run_of(case.traffic)
    if run and case.slas.rows and not run.speaks_for(case.policy.servers):
        return True
    return bool(rows_ruled_by_losses(case.traffic, case.slas).any())


def is_met_in_the_log(traffic: Workload | Trace, speed: float, policy: Policy, sla: Sla) -> bool:
    """Whether the real system met the target with no more capacity, which refutes any proof."""
    run, gap = logged_run_of(traffic), gap_of(traffic, sla)
    if run is None or gap is None or speed < 1 or policy.servers < run.servers:
        return False
    return gap.logged <= sla.target


def can_size(case: Case) -> bool:
    """Whether replays can tell how many servers the case's targets need."""
    return has_true_sizes(case.traffic) and not says_nothing_of_capacity(case)
