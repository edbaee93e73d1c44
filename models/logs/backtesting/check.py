"""The backtest itself: judge a study by its log, allowing for what either may leave out."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...evaluation.registry import evaluate
from ...workloads.loops import ClosedLoop
from ...workloads.trace import with_sizes
from .blame import evidence_of, likely_fault, likely_system
from .evidence import TOLERANCE, Evidence, figures_by_class, side_by_side
from .observed import Observed, System
from .responses import ResponseEvidence
from .result import Backtest, ClassCheck
from .waits import WaitEvidence

log = logging.getLogger("queuetune")

_FEWEST_JOBS = 10

_MOST_JOBS = 100_000
_NEXT_TO_NO_WAITING = 0.05  # of the time in the system


def backtest(observed: Observed, system: System) -> Backtest:
    """Check the `system` that a study describes against the log that it is said to have written."""
    log.info("Checking the study against its log")
    evidence = evidence_of(observed)
    servers = evidence.servers(system)
    result = Backtest(
        agrees=evidence.agrees(system),
        logged=observed.logged,
        policy=system.policy,
        servers=None if servers is None else (servers.least, servers.most),
        queueing=evidence.shows_queueing,
        classes=evidence.classes(system),
        size_by_crowd=evidence.size_by_crowd(system),
    )
    if observed.sampled is not None:
        # The missing jobs would explain any contradiction, and no agreement could be trusted.
        agrees, key = (False, "path") if result.agrees is False else (None, None)
        unknown: dict[str, Any] = {"servers": None, "queueing": None}
        return replace(result, agrees=agrees, key=key, sampled=observed.sampled, **unknown)
    if workers := evidence.hidden_queue_workers:
        return replace(result, agrees=False, key="time", queueing=None, hidden_workers=workers)
    result = _with_signs_from_starts(result, evidence, system)
    if result.agrees is not False or result.staffing:
        return result
    key, fix = likely_fault(observed, evidence, system)
    return replace(result, key=key, fix=fix)


def _with_signs_from_starts(result: Backtest, evidence: Evidence, system: System) -> Backtest:
    """Only a log with waits shows idle workers, and the order in which jobs started."""
    if not isinstance(evidence, WaitEvidence):
        return result
    idle, is_in_order = evidence.idle_workers(system), evidence.belies_the_order(system)
    # The latencies may match though some work is missing.
    agrees = None if idle and result.agrees else result.agrees
    if (idle or agrees is False) and (staffing := evidence.staffing(system)):
        return replace(result, agrees=False, key="servers", servers=None, staffing=staffing)
    return replace(result, agrees=agrees, idle_workers=idle, in_arrival_order=is_in_order)


def second_opinion(
    ideal: Backtest,
    observed: Observed,
    real: System,
    loops: Sequence[ClosedLoop],
    weights: Mapping[str, float],
    speed: float,
) -> Backtest:
    """The `ideal` backtest, which found a contradiction, unless the `real` system explains the log.

    A contradiction under ideal sharing may be none on real cores, or beside closed loops.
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
    verdicts = [True if each else None for each in is_judged]
    return _cleared(ideal, True, side_by_side(jobs, logged, predicted, verdicts))


def _cleared(ideal: Backtest, agrees: bool | None, classes: Mapping[str, ClassCheck]) -> Backtest:
    return Backtest(agrees, ideal.logged, ideal.policy, None, ideal.queueing, classes)


def without_false_waits(observed: Observed) -> Observed:
    """The log as one of response times alone, if those show a queue that its waits do not.

    A proxy logs only the wait in its own queue, and jobs may queue again behind it. Any other log
    is returned as it is. So is one in which workers stamped each job's start.
    """
    responses = observed.responses
    if observed.logged != "waits" or observed.has_starts or responses is None:
        return observed
    some = slice(None, None, 1 + responses.size // _MOST_JOBS)
    waits = responses[some] - observed.jobs.sizes[some]
    if np.sum(waits) > _NEXT_TO_NO_WAITING * np.sum(responses[some]):
        return observed
    # A log of CPU times has small waits too, but where they come they follow the crowd.
    if np.percentile(waits, 90) > max(observed.resolution, 0.01 * np.median(responses[some])):
        return observed
    alone = replace(observed, jobs=with_sizes(observed.jobs, responses), logged="responses")
    if ResponseEvidence(alone).shows_queueing and likely_system(alone, "fcfs").fits:
        return alone
    return observed
