"""The servers, policy and weights that a log points to."""

from typing import Any

import numpy as np

from ...models.logs.backtesting import Observed, System, backtest, have_own_queues, likely_system
from ...models.logs.backtesting.check import without_false_waits
from ...models.logs.backtesting.observed import ServerRange


def usual_policy(keys: dict[str, Any]) -> str:
    """A log that says when jobs started is of workers that each hold one job."""
    return "wfq" if "started" in keys or "wait" in keys else "dps"


def hosts_are_queues(observed: Observed, policy: str) -> bool | None:
    """Whether each host has a queue of its own; `None` if the log cannot tell."""
    if observed.logged == "responses":
        return have_own_queues(observed)
    if observed.logged == "sizes":
        return None
    pooled, apart = (likely_system(each, policy).fits for each in (observed.pooled(), observed))
    return None if pooled == apart else apart


def guess_system(observed: Observed, policy: str) -> tuple[System, dict[str, str]]:
    """Under `policy`, unless the log contradicts that and fits another.

    Also the keys that the log could not settle, each with what to check.
    """
    observed, doubts = without_false_waits(observed), {}
    system, servers, fits = likely_system(observed, policy)
    if observed.sampled is not None or not fits or servers is None:
        doubts["servers"] = _servers_note(observed, None)
    elif servers.least != servers.most:
        doubts["servers"] = _servers_note(observed, servers)
    elif _may_be_off_the_cpu(observed, system):
        doubts["servers"] = (
            "the cores; the log looks the same with fewer if jobs also wait off the CPU, as for a "
            "database"
        )
    if np.ptp(system.weights) > 0:
        doubts["weight"] = "today's weights, estimated from the order in which jobs started"
    if observed.logged != "sizes" and len(observed.jobs.names) > 1:
        rival = system.under("wfq" if system.policy.ignores_weights else "fcfs")
        is_sure = fits and backtest(observed, system).agrees
        if not is_sure or backtest(observed, rival).agrees is not False:
            doubts["policy"] = system.policy.rule.summary
    return system, doubts


def _may_be_off_the_cpu(observed: Observed, system: System) -> bool:
    """Jobs that wait for something else slow each other less, just as they do on more cores."""
    shares_cpus = not system.policy.runs_to_completion
    return observed.logged == "responses" and shares_cpus and system.policy.servers > 1


def _servers_note(observed: Observed, servers: ServerRange | None) -> str:
    note = "the cores or workers that ran these jobs"
    if observed.jobs.host_count > 1:
        note = "the cores or workers of one host"
    if servers is None or (servers.least, servers.most) == (1, None):
        return f"{note}; the log cannot tell"
    if servers.most is None:
        return f"{note}; the log fits {servers.least:,} or more"
    return f"{note}; the log fits {servers.least:,} to {servers.most:,}"
