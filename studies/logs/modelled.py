"""Logs under a study's system: their sizes recovered, and the study checked against them."""

from dataclasses import dataclass, replace
from pathlib import Path

from ...models import Backtest, InputError, Policy, Trace, recover_sizes
from ...models.backtesting import Observed, System, backtest
from ..quantities import format_duration, format_share
from ..text import counted, listed
from ..findings import fix_sentence
from .reader import Reading

_MOST_IMPOSSIBLE = 0.05


@dataclass(frozen=True, eq=False)
class Logs:
    """The jobs, with their sizes at speed 1. `backtest` is `None` if the study turns it off."""

    trace: Trace
    paths: tuple[Path, ...]
    warnings: tuple[str, ...]
    backtest: Backtest | None


def under_system(reading: Reading, system: System, speed: float, check: bool) -> Logs:
    """The `system` is the one that wrote the logs. With `check`, it is backtested."""
    observed, warnings = reading.observed, list(reading.warnings)
    trace = observed.jobs
    if observed.logged == "responses":
        recovered, notes = _recovered(observed, system)
        observed, trace = replace(observed, recovered=recovered), recovered.at_speed(1 / speed)
        warnings += notes
    result = backtest(observed, system) if check else None
    if result and result.agrees is False and reading.unused_host and _may_be_hosts(result):
        result = replace(result, key="host", fix={"host": reading.unused_host})
    return Logs(trace, reading.paths, tuple(warnings), result)


def _may_be_hosts(result: Backtest) -> bool:
    """Where waits are logged, a fix that was found has been replayed, and so is believed."""
    return not result.hidden_workers and (result.logged == "responses" or not result.fix)


def _recovered(observed: Observed, system: System) -> tuple[Trace, list[str]]:
    logged, policy = observed.jobs, system.policy
    trace, impossible, exact = recover_sizes(logged, *system, observed.resolution)
    warnings = []
    if impossible.size:
        first = int(impossible[0])
        fault = (
            f"The log cannot have come from {_named(policy)}: {impossible.size:,} of "
            f"{len(trace):,} jobs finish before their turn, the first of them a job of "
            f"{listed([trace.names[trace.classes[first]]])} that arrives "
            f"{format_duration(trace.arrivals[first])} into the log. Set policy, servers and "
            "the weights to those in force when it was written."
        )
        if impossible.size > _MOST_IMPOSSIBLE * len(trace):
            found = backtest(replace(observed, recovered=trace), system)
            raise InputError(f"{fault} {fix_sentence(found)}".strip())
        warnings.append(f"{fault} They count only the service that they could have had.")
    if not exact:
        warnings.append(
            f"Under {_named(policy)} a log does not show when each job started, so the sizes are "
            "estimates. Their total is right. Log the service time itself if you can."
        )
    span = float((logged.arrivals + logged.sizes).max() - trace.arrivals[0])
    busy = trace.sizes.sum() / (span or 1) / policy.servers / trace.mean_hosts
    if len(trace) >= 50 and busy > 0.97:
        warnings.append(
            f"By the response times, {_named(policy)} is busy {format_share(busy)} of the time. If "
            "the jobs had more servers, or waited on something else, the sizes are wrong; set "
            "servers."
        )
    return trace, warnings


def _named(policy: Policy) -> str:
    return f"{policy.name} on {counted(policy.servers, 'server')}"
