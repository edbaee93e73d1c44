"""Logs under a study's system: their sizes recovered, and the study checked against them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...models import Backtest, ClosedLoop, Cpus, InputError, Policy, Trace, recover_sizes
from ...models.logs.backtesting import Observed, System, backtest, have_own_queues, likely_system
from ...models.logs.backtesting.check import second_opinion, without_false_waits
from ...models.logs.backtesting.logged_run import MeasuredRun
from ...models.logs.inference.calibration import calibrated
from ...models.policies.policy import with_run_queues
from ...models.policies.pools import longest_poll
from ...models.workloads.names import weight_vector
from ...models.workloads.trace import record_of, with_record
from ..files.quantities import format_duration, format_share
from ..findings import fix_sentence
from ..text import listed, system_phrase
from .reader import Reading

_MOST_IMPOSSIBLE = 0.05
_POLL_COUNTS_AS_WORK = (
    "Response times do not show how long a job waited for a poll, so that wait counts as work and "
    "the latencies come out too high. Also log when each job started, and set started to that "
    "column."
)
_WAITS_BEHIND_A_PROXY = (
    "The logged waits are next to zero, yet jobs take longer when more are present. So they seem "
    "to queue behind the program that wrote the log, and only their response times are used. "
    "servers is then the number of workers behind it. Its own priorities do nothing until it "
    "limits the requests that it passes on, as HAProxy does with maxconn."
)


@dataclass(frozen=True, eq=False)
class Logs:
    """The jobs, with their sizes at speed 1. `backtest` is `None` if the study turns it off."""

    trace: Trace
    paths: tuple[Path, ...]
    warnings: tuple[str, ...]
    backtest: Backtest | None


Neighbours = tuple[Sequence[ClosedLoop], Mapping[str, float]]
"""A study's closed loops, and the weights of all its classes."""


def under_system(
    reading: Reading, system: System, speed: float, check: bool, neighbours: Neighbours = ((), {})
) -> Logs:
    """The `system` is the one that wrote the logs. With `check`, it is backtested."""
    observed, warnings = without_false_waits(reading.observed), list(reading.warnings)
    if observed is not reading.observed:
        warnings.append(_WAITS_BEHIND_A_PROXY)
    jobs, real, (loops, weights) = observed.jobs, system, neighbours
    system, is_exact = System(with_run_queues(system.policy, False), system.weights), False
    if observed.logged == "responses":
        system = System(replace(system.policy, cpus=Cpus()), system.weights)
        if longest_poll(pools := system.policy.pools):
            warnings.append(_POLL_COUNTS_AS_WORK)
            awake = {name: replace(pool, poll=0) for name, pool in pools.items()}
            system = System(Policy.of_pools(awake), system.weights)
        jobs, is_exact, notes = _recovered(observed, system)
        observed = replace(observed, recovered=jobs)
        is_exact = is_exact and system.policy == real.policy
        if real.policy.has_cpu_rules:
            jobs = calibrated(jobs, observed.jobs.sizes, *real)
        if observed.sampled is None:  # otherwise the missing jobs are the cause of any fault
            warnings += [*notes, *_recovery_warnings(real.policy, loops)]
    # Logged sizes are taken to be for speed 1, but recovered ones are what the servers saw.
    trace = jobs.at_speed(1 / speed) if observed.logged == "responses" else jobs
    record = replace(record_of(observed.jobs), account=reading.account.sentence())
    if not check:
        return Logs(with_record(trace, record), reading.paths, tuple(warnings), None)
    result = backtest(observed, system)
    if result.agrees is False:
        result = second_opinion(result, observed, real, loops, weights, speed)
        if result.agrees and result.servers is None and loops:  # they ran beside the logged jobs
            jobs = jobs.with_loops(replace(c, size=c.size.scaled(1 / speed)) for c in loops)
            real = System(real.policy, weight_vector(jobs.names, weights))
    if reading.unused_host and _is_about_hosts(result, reading.unused_host[1], system):
        result = replace(result, agrees=False, key="host", fix={"host": reading.unused_host[0]})
    if result.agrees is not False:
        record = replace(record, run=(run := MeasuredRun(observed, jobs, real, is_exact)))
        # A proxy's wait is then only a part of the whole, and the rest passes for work.
        hides_waits = run.slowdown and observed.logged == "waits" and not observed.has_starts
        agrees = None if hides_waits else result.agrees
        result = replace(result, agrees=agrees, slowdown=run.slowdown)
    return Logs(with_record(trace, record), reading.paths, tuple(warnings), result)


def _recovery_warnings(policy: Policy, loops: Sequence[ClosedLoop]) -> list[str]:
    """What response times alone cannot show about shared CPUs."""
    warnings, fix = [], "Log each job's CPU time as size, if you can."
    if policy.cpus.has_limits or policy.cpus.groups:
        warnings.append(
            "Response times do not show how long a job was held up by its CPU limit or its group. "
            "The sizes are estimates that reproduce each class's mean, and they are too low "
            f"unless the study's limits and groups were in force when the log was written. {fix}"
        )
    if loops:
        warnings.append(
            f"If {listed([each.name for each in loops])} ran while the log was written, the time "
            f"lost to it counts as work, and the latencies come out too high. {fix}"
        )
    return warnings


def _is_about_hosts(result: Backtest, by_host: Observed, system: System) -> bool:
    """Whether the log shows separate queues, which the study takes for one."""
    if result.sampled:
        return False
    if result.logged == "responses":
        return not result.hidden_workers and bool(have_own_queues(by_host))
    is_unexplained = result.logged == "waits" and result.agrees is False and not result.fix
    if system.policy.pools:
        return is_unexplained and backtest(by_host, system).agrees is not False
    return is_unexplained and likely_system(by_host, system.policy.name).fits


def _recovered(observed: Observed, system: System) -> tuple[Trace, bool, list[str]]:
    """The jobs with their sizes; whether a replay must then match the log; and any warnings."""
    logged, policy = observed.jobs, system.policy
    trace, impossible, exact = recover_sizes(logged, *system, observed.resolution)
    warnings = []
    if impossible.size:
        first = int(impossible[0])
        fault = (
            f"The log cannot have come from {system_phrase(policy)}: {impossible.size:,} of "
            f"{len(trace):,} jobs finish before their turn, the first of them a job of "
            f"{listed([trace.names[trace.classes[first]]])} that arrives "
            f"{format_duration(trace.arrivals[first])} into the log. Set policy, servers and "
            "the weights to those in force when it was written."
        )
        if impossible.size > _MOST_IMPOSSIBLE * len(trace):
            found = backtest(replace(observed, recovered=trace), system)
            raise InputError(f"{fault} {fix_sentence(found)}".strip())
        warnings.append(
            f"{fault} The size of each is taken to be only the service time that it could have had."
        )
    if not exact:
        warnings.append(
            f"Under {system_phrase(policy)} a log does not show when each job started, so the "
            "sizes are estimates. Their total is right. Log the service time itself if you can."
        )
    span = float((logged.arrivals + logged.sizes).max() - trace.arrivals[0])
    busy = trace.sizes.sum() / (span or 1) / policy.servers / trace.mean_hosts
    if len(trace) >= 50 and busy > 0.97:
        warnings.append(
            f"By the response times, {system_phrase(policy)} is busy {format_share(busy)} of the "
            "time. If the jobs really had more servers, or waited on something else, the sizes "
            "worked out from those times are wrong; set servers to the real number."
        )
    return trace, exact and not impossible.size, warnings
