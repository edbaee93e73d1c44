"""Where a log outranks its replay, in sentences: lost jobs, gaps, crowding and sampling."""

import numpy as np

from ..models import Policy, Trace
from ..models.simulation.judging import MOST_LOST_FOR_A_MEAN
from ..models.workloads.logged_run import Gap, LoggedRun
from ..models.workloads.trace import lost_shares_of, record_of
from ..optimize import Assessment
from ..optimize.evidence.log_limits import (
    gap_of,
    logged_run_of,
    rows_lost_to_gaps,
    rows_ruled_by_losses,
)
from ..optimize.problem.slas import Sla
from .files.quantities import format_duration, format_share
from .text import counted, listed, server_word

_WORTH_A_WARNING = 0.02  # of a target
_MOST_NAMED = 3


def headline(result: Assessment) -> str:
    """The verdict on one scenario, if what its log shows is the reason that it is not met."""
    trace, latencies, slas = result.workload, result.latencies, result.slas
    if not (isinstance(trace, Trace) and latencies and slas.rows):
        return ""
    outcomes = slas.outcomes(latencies)
    if (run := logged_run_of(trace)) and not run.speaks_for(result.policy.servers):
        return f"Not confirmed. {_beyond_the_log(run, result.policy)}"
    start = "Not met." if False in outcomes else "Not confirmed."
    if (ruled := np.flatnonzero(rows_ruled_by_losses(trace, slas))).size:
        row = max(ruled, key=lambda each: outcomes[each] is False)
        return f"{start} {_too_many_lost(trace, slas.rows[row])}"
    ratios, by_gaps = slas.ratios(latencies), rows_lost_to_gaps(trace, slas, latencies)
    if any(met is False and row not in by_gaps for row, met in enumerate(outcomes)):
        return ""  # the replay itself misses
    if by_gaps:
        row = max(by_gaps, key=lambda each: ratios[each])
        return f"{start} {_lost_to_a_gap(result, slas.rows[row], ratios[row])}"
    for sla, k, met in zip(slas.rows, slas.classes, outcomes, strict=True):
        gap = gap_of(trace, sla)
        if met is None and gap and gap.logged <= sla.target < latencies.bounds(sla.metric)[k, 0]:
            return (
                f"{start} {_both_figures(sla, gap)} So the log meets its target of "
                f"{format_duration(sla.target)}, but the model cannot say that it will again."
            )
    return ""


def _beyond_the_log(run: LoggedRun, policy: Policy) -> str:
    if run.sampled is not None:
        return "The log is only a sample of the jobs, so the figures above are too low."
    unit, servers = server_word(policy), policy.servers
    way = "low" if servers > run.servers else "high"
    return (
        f"{_crowding(run.slowdown or 0.0)} The model leaves that out, so its figures for "
        f"{counted(servers, unit)} in place of {run.servers:,} may be far too {way}. To find out, "
        f"run with {servers:,} for a while, and make a study of that log."
    )


def _too_many_lost(trace: Trace, sla: Sla) -> str:
    fault = f"The log lost {_lost_phrase(trace, sla.name)}"
    if (percentile := sla.measure.percentile) is None:
        return (
            f"{fault}. The mean of the rest confirms nothing if over "
            f"{format_share(MOST_LOST_FOR_A_MEAN)} are lost. Set the target on a percentile, "
            "which counts lost jobs as late, or cure the losses and log again."
        )
    return (
        f"{fault}, and a {sla.metric} target lets only {format_share(1 - percentile / 100)} be "
        "late. More servers or other settings may stop the losses, but this log cannot show that. "
        "Make the change, and log again."
    )


def _lost_phrase(trace: Trace, name: str) -> str:
    k, lost = trace.names.index(name), len(record_of(trace).lost[name])
    share = format_share(lost_shares_of(trace)[k])
    return f"{lost:,} of the {lost + trace.counts[k]:,} jobs of {listed([name])} ({share})"


def _lost_to_a_gap(result: Assessment, sla: Sla, ratio: float) -> str:
    gap = gap_of(result.workload, sla)
    assert gap is not None
    figure, target = ratio * sla.target, format_duration(sla.target)
    outcome = f"With that added, the {sla.metric} may be {format_duration(figure)}, over its"
    if np.isclose(figure, gap.logged):
        outcome = "The logged figure is over the"
    return f"{_both_figures(sla, gap)} {_unexplained(result, gap)} {outcome} target of {target}."


def _both_figures(sla: Sla, gap: Gap) -> str:
    logged, predicted = map(format_duration, (gap.logged, gap.predicted))
    return (
        f"At today's settings, the {sla.metric} of {listed([sla.name])} is {logged} in the log but "
        f"{predicted} in a replay."
    )


def _unexplained(result: Assessment, gap: Gap) -> str:
    if not (seconds := max(gap.excess, gap.excess_when_calm)):
        return "Luck or rounding may explain that."
    cause = "wait off the CPU, as for a database"
    if result.policy.runs_to_completion:
        cause = "wait for a worker to start up or fetch them, or for something else that they need"
    calm = " in jobs that it serves at once" if seconds > 1.1 * gap.excess else ""
    return f"The model cannot explain {format_duration(seconds)}{calm}; jobs may also {cause}."


def gap_warnings(result: Assessment) -> list[str]:
    """For the target whose figure the log raises most, if that is notable."""
    found = []
    for part in result.scenarios.values() or [result]:
        run = logged_run_of(part.workload)
        if part.latencies is None or run is None or not run.speaks_for(part.policy.servers):
            continue
        decisive = rows_lost_to_gaps(part.workload, part.slas, part.latencies)
        for row, sla in enumerate(part.slas.rows):
            if gap := gap_of(part.workload, sla):
                replayed = np.array(part.latencies[sla.name][sla.metric])
                added = float(gap.carried(replayed) - replayed) / sla.target
                if row in decisive or added > _WORTH_A_WARNING:
                    found.append(((row in decisive, added), sla, gap, part))
    if not found:
        return []
    (is_decisive, _), sla, gap, part = max(found, key=lambda each: each[0])
    why = "" if is_decisive else f" {_unexplained(part, gap)}"  # the headline has it otherwise
    return [f"{_both_figures(sla, gap)}{why} The verdict allows for the difference."]


def losses(result: Assessment) -> str:
    """For under a table of latencies, if the log has lost jobs."""
    trace = result.workload
    if not isinstance(trace, Trace) or not record_of(trace).lost:
        return ""
    shares = lost_shares_of(trace)
    has_no_target = ~np.isin(np.arange(shares.size), result.slas.classes)
    names = [trace.names[k] for k in np.lexsort((-shares, has_no_target)) if shares[k]]
    parts = [_lost_phrase(trace, name) for name in names[:_MOST_NAMED]]
    others = record_of(trace).lost_counts(list(record_of(trace).lost.keys() - names[:_MOST_NAMED]))
    if rest := int(others.sum()):
        parts.append(f"{counted(rest, 'job')} of other classes")
    lost = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return (
        f"The latencies are those of the jobs served. The log lost {lost}. Against a target, a "
        "lost job counts as later than any that was served."
    )


def slowdown(share: float, logged: Policy) -> str:
    """The warning for a log, written under the `logged` policy, whose jobs slow each other."""
    return (
        f"{_crowding(share)} Jobs may share a lock, cores or a database, or queue again behind a "
        "proxy. So nothing is promised for any number but the log's own "
        f"{counted(logged.servers, server_word(logged))}."
    )


def _crowding(share: float) -> str:
    rounded = format_share(float(f"{share:.2g}"))
    return f"In the log, a job takes about {rounded} longer for each job running at its start."


def sampled(share: float) -> str:
    """For a log that holds only that `share` of the jobs."""
    return (
        f"The log says that it is a sample of {format_share(share)} of the jobs. A replay lacks "
        "the others, and so lacks most of the waiting."
    )
