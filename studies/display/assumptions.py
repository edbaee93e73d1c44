"""What must be true of the real system for a report's figures to hold."""

from collections.abc import Iterable

from ...games import Equilibria
from ...models import Trace, Workload
from ...models.workloads.trace import record_of
from ...optimize import Assessment
from ..timeline import Timeline

_SERVERS = (
    "compete for one set of servers. Nothing else delays them, and switching between them takes no "
    "time."
)
_ALWAYS = f"All jobs {_SERVERS}"


def of_models(_: object) -> list[str]:
    return [_ALWAYS]


def of_sweep(_: object) -> list[str]:
    return [
        _ALWAYS,
        "Each point is a full tune of the study, with the assumptions of its own model.",
    ]


def of_latencies(result: Assessment | Timeline) -> list[str]:
    policy, workload = result.policy, result.workload
    has_hosts = isinstance(workload, Trace) and workload.host_count > 1
    rule = f"The policy is {policy.name}: {policy.rule.summary}. A job uses at most one server."
    if policy.has_pool_rules:
        rule = (
            "A job holds one thread until it ends, and running jobs do not slow each other. A "
            "job that finds several workers idle goes to the one that has been idle longest."
        )
    lines = [f"Each host's jobs {_SERVERS}" if has_hosts else _ALWAYS, rule]
    if workload.loops:
        lines.append(
            "A client waits for its last job to end, pauses for a random time, then sends the next."
        )
    lines.append(
        "Future traffic is like the log's, and does not change when the latencies do."
        if isinstance(workload, Trace)
        else "Jobs arrive at random (Poisson), with independent sizes. If real traffic comes in "
        "bursts, jobs will wait longer."
    )
    others = result.scenarios.values() if isinstance(result, Assessment) else ()
    return lines + _accounts(each.workload for each in (result, *others))


def of_game(game: Equilibria) -> list[str]:
    lines = [
        _ALWAYS,
        "Customers know each tier's average delay but cannot see the queue, and care only about "
        "price and mean delay. They choose a tier without knowing how large the job will be.",
    ]
    if isinstance(game.market.workload, Trace):
        lines.append(
            "Future traffic is like the log's. Customers choose for the whole period, and do not "
            "buy more when it is busy."
        )
    return lines + _accounts([game.market.workload])


def _accounts(workloads: Iterable[Workload | Trace]) -> list[str]:
    """What became of the rows of each log."""
    sums = dict.fromkeys(record_of(each).account for each in workloads if isinstance(each, Trace))
    return [f"Every row of the log is accounted for: {each}" for each in sums if each]
