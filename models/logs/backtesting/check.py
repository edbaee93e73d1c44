"""The backtest itself: judge the study, and on a contradiction look for the key to blame."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...policies.policy import LONE_POOLS, Policy, as_pool_like, undivided
from ...policies.pools import longest_poll
from ...workloads.trace import Trace
from ..inference.recovery import recover
from .evidence import Evidence
from .observed import Observed, ServerRange, System
from .pools import pool_changes, with_other_polls
from .responses import ResponseEvidence
from .result import Backtest, Key
from .sizes import SizeEvidence
from .waits import LONGEST_PICKUP, WaitEvidence

_EVIDENCE = {"waits": WaitEvidence, "responses": ResponseEvidence, "sizes": SizeEvidence}
_FEWEST_POLLS = 50  # in a log, to tell them from any other delay
_MOST_OVERTAKING = 0.002  # the share of odd rows that any log may have
Fitted = tuple[System, ServerRange]

log = logging.getLogger("queuetune")


def backtest(observed: Observed, system: System) -> Backtest:
    """Check the `system` that a study describes against the log that it is said to have written."""
    log.info("Checking the study against its log")
    evidence: Evidence = _EVIDENCE[observed.logged](observed)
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
    key, fix = _likely_fault(observed, evidence, system)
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


class LikelySystem(NamedTuple):
    """`servers` fit its policy. If `fits` is False, the log contradicts every system tried."""

    system: System
    servers: ServerRange | None
    fits: bool


def likely_system(observed: Observed, policy: str) -> LikelySystem:
    """A system that the log does not contradict, under `policy` if possible."""
    evidence: Evidence = _EVIDENCE[observed.logged](observed)
    usual = System(Policy(policy), np.ones(len(observed.jobs.names)))
    fitting = _fitting(evidence, usual)
    found = next(fitting, None)
    if found and observed.logged == "waits" and not observed.coarse_clock:
        # A system that only luck excuses gives way to one that the log bears out.
        agreeing = (each for each in itertools.chain([found], fitting) if evidence.agrees(each[0]))
        found = next(agreeing, found)
    if found:
        return LikelySystem(*found, fits=True)
    servers = evidence.servers(usual)
    return LikelySystem(usual.on(servers.likeliest if servers else 1), servers, fits=False)


def _fitting(evidence: Evidence, system: System) -> Iterator[Fitted]:
    """The system and its rivals, on their likeliest servers, unless the log contradicts them."""
    for candidate in itertools.chain([system], evidence.rivals(system)):
        if servers := evidence.servers(candidate):
            fitted = candidate.on(servers.likeliest)
            if evidence.agrees(fitted) is not False:
                yield fitted, servers


def _first_that_fits(evidence: Evidence, system: System) -> Fitted | None:
    return next(_fitting(evidence, system), None)


def _likely_fault(
    observed: Observed, evidence: Evidence, system: System
) -> tuple[Key, dict[str, Any] | None]:
    """The key, and the least change that was found to make the log agree."""
    names = observed.jobs.names
    if isinstance(evidence, WaitEvidence):
        if fix := _poll_that_fits(evidence, system, observed.jobs):
            return "poll", fix
        if system.policy.pools:
            return _fault_in_pools(evidence, system, names)
    if _had_one_worker_each(observed, evidence, system):
        return "policy", {"policy": "gps"}
    # Weights that never took effect can pass for a wrong number of servers, so they come first.
    equal = System(system.policy, np.ones(len(names)))
    if np.ptp(system.weights) > 0 and evidence.agrees(equal):
        return "weight", _changes(names, system, equal)
    if found := _first_that_fits(evidence, system):
        fix = _changes(names, system, found[0])
        return ("policy" if "policy" in fix else "weight" if "weight" in fix else "servers"), fix
    if observed.jobs.hosts is not None:
        pooled = _EVIDENCE[observed.logged](observed.pooled())
        if found := _first_that_fits(pooled, system):
            return "host", {"host": False, **_changes(names, system, found[0])}
    if observed.logged == "waits":
        return "time", None
    # All jobs together fit some number of servers, so it is the classes' shares that are off.
    shares_are_off = system.policy.is_weighted and evidence.servers(system) is not None
    return ("weight" if shares_are_off else "response"), None


def _had_one_worker_each(observed: Observed, evidence: Evidence, system: System) -> bool:
    """Whether classes that the study takes to run all their jobs at once ran one at a time."""
    if system.policy.rule.weights != "per class":
        return False
    one_each = system.under("gps", system.weights)
    if observed.logged == "responses":
        # Recovered sizes can look right even if jobs overtake others of their class.
        overtaking = recover(observed.jobs, *one_each, observed.resolution).impossible
        if overtaking.size > _MOST_OVERTAKING * len(observed.jobs):
            return False
    return evidence.agrees(one_each) is True


def _poll_that_fits(evidence: WaitEvidence, system: System, jobs: Trace) -> dict[str, Any] | None:
    polls_already = longest_poll(system.policy.pools) > 0
    if not polls_already and np.median(evidence.idle_waits) <= LONGEST_PICKUP:
        return None
    longest = float(np.percentile(evidence.idle_waits, 95))
    if longest > jobs.duration / _FEWEST_POLLS:
        return None
    for candidate in with_other_polls(system, jobs.names, longest):
        if evidence.agrees(candidate):
            pool = next(iter(candidate.policy.pools.values()))
            return {
                "poll": pool.poll,
                **({"wakes": True} if pool.wakes and not polls_already else {}),
            }
    return None


def _fault_in_pools(
    evidence: WaitEvidence, system: System, names: tuple[str, ...]
) -> tuple[Key, dict[str, Any] | None]:
    """Other layouts are not searched, but a single pool is tried."""
    plain = System(undivided(system.policy), system.weights)
    rivals = (
        System(as_pool_like(policy, system.policy.pools, names, weights), weights)
        for policy, weights in evidence.rivals(plain)
        if policy.name in LONE_POOLS.values()
    )
    own = [system] if len(system.policy.pools) == 1 else []
    for candidate in itertools.chain(own, rivals):
        if (servers := evidence.servers(candidate)) is None:
            continue
        if evidence.agrees(fitted := candidate.on(servers.likeliest)) is not False:
            changes = _changes(names, system, fitted)
            changes.pop("policy", None)
            if layout := pool_changes(system, fitted):
                return "pools", layout | changes
            return ("weight" if "weight" in changes else "servers"), changes
    return ("time" if own else "pools"), None


def _changes(names: tuple[str, ...], old: System, new: System) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if new.policy.name != old.policy.name:
        changes["policy"] = new.policy.name
    if new.policy.servers != old.policy.servers:
        changes["servers"] = new.policy.servers
    same_weights = np.allclose(new.weights / new.weights.min(), old.weights / old.weights.min())
    if not same_weights and not new.policy.ignores_weights:
        changes["weight"] = dict(zip(names, new.weights.tolist(), strict=True))
    return changes
