"""Look for a system that fits a log: to start a study from, or to name the key that is wrong."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...policies.policy import LONE_POOLS, Policy, as_pool_like, one_pool, undivided
from ...policies.pools import ALL, LONGEST_POLL, longest_poll
from ...workloads.trace import Trace
from ..inference.recovery import recover
from .evidence import Evidence
from .observed import Observed, ServerRange, System
from .responses import ResponseEvidence
from .result import Key
from .waits import LONGEST_PICKUP, WaitEvidence

_FEWEST_POLLS = 50  # in a log, to tell them from any other delay
_MOST_OVERTAKING = 0.002  # the share of odd rows that any log may have
Fitted = tuple[System, ServerRange]

_SHORTEST_POLL = 0.001
_ROUND_STEPS = (1, 2, 3, 5)
_WIDEST_GUESS = 3.0


def evidence_of(observed: Observed) -> Evidence:
    """The check that suits what was logged."""
    kinds = {"waits": WaitEvidence, "responses": ResponseEvidence, "sizes": Evidence}
    return kinds[observed.logged](observed)


class LikelySystem(NamedTuple):
    """`servers` fit its policy. If `fits` is False, the log contradicts every system tried."""

    system: System
    servers: ServerRange | None
    fits: bool


def likely_system(observed: Observed, policy: str) -> LikelySystem:
    """A system that the log does not contradict, under `policy` if possible."""
    evidence = evidence_of(observed)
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


def likely_fault(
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
    if found := next(_fitting(evidence, system), None):
        fix = _changes(names, system, found[0])
        return ("policy" if "policy" in fix else "weight" if "weight" in fix else "servers"), fix
    if observed.jobs.hosts is not None:
        pooled = evidence_of(observed.pooled())
        if found := next(_fitting(pooled, system), None):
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
    for candidate in _with_other_polls(system, jobs.names, longest):
        if evidence.agrees(candidate):
            pool = next(iter(candidate.policy.pools.values()))
            starts_to_wake = pool.wakes and not polls_already
            return {"poll": pool.poll, "wakes": True} if starts_to_wake else {"poll": pool.poll}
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
            if layout := _pool_changes(system, fitted):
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


def _with_other_polls(
    system: System, names: Sequence[str], longest_wait: float
) -> Iterator[System]:
    """The same workers with round polls near the `longest_wait` that is usual for an idle one."""
    if not (system.policy.pools or system.policy.name in LONE_POOLS.values()):
        return
    pools = system.policy.pools or {ALL: one_pool(system.policy, names, system.weights)}
    guess = min(max(longest_wait, _SHORTEST_POLL), LONGEST_POLL / _WIDEST_GUESS)
    power = math.floor(math.log10(guess))
    polls = [
        float(f"{step}e{each}") for each in (power - 1, power, power + 1) for step in _ROUND_STEPS
    ]
    near = [poll for poll in polls if 1 / _WIDEST_GUESS <= poll / guess <= _WIDEST_GUESS]
    kinds = {pool.wakes for pool in pools.values() if pool.poll} or {False, True}
    for poll in sorted(near, key=lambda each: abs(math.log(each / guess))):
        for wakes in sorted(kinds):
            polled = {name: replace(pool, poll=poll, wakes=wakes) for name, pool in pools.items()}
            yield System(Policy.of_pools(polled), system.weights)


def _pool_changes(old: System, new: System) -> dict[str, Any]:
    """The keys of the single pool of `new`, if it differs by more than threads and weights."""
    (pool,), (first, *others) = new.policy.pools.values(), old.policy.pools.values()
    listed = [name for name in first.queues if name in pool.queues]
    is_same_order = pool.pick != "order" or listed == list(pool.queues)
    if not others and pool.pick == first.pick and is_same_order:
        return {}
    queues = [*pool.queues, *(name for name in first.queues if name not in pool.queues)]
    return {"servers": pool.servers, "queues": queues, "pick": pool.pick}
