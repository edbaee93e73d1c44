"""The pools of workers that a study file describes, and its queues that have no jobs."""

import difflib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models import InputError, Policy, Pool
from ...models.errors import suggest
from ...models.policies.policy import LONE_POOLS, one_pool
from ...models.policies.pools import ALL, MAX_POOLS, listed_queues, longest_poll, membership
from ...optimize.knobs.in_force import with_knobs_pools
from ..text import listed
from .document import Document
from .schema import PoolTable, StudyTable

_LIKELY_TYPO = 0.85  # how alike two names must be


def is_job_queue(table: StudyTable) -> bool:
    """Whether its classes are the queues of pools of workers."""
    return bool(table.job_queue or table.pools or table.max_pools)


def is_in_a_pool(table: StudyTable, name: str) -> bool:
    """Whether some pool's list names the queue."""
    return any(name in (pool.queues or ()) for pool in table.pools.values())


def with_pools(
    document: Document, table: StudyTable, policy: Policy, names: Sequence[str]
) -> Policy:
    """The `policy` of the file's other keys, as its pools. `names` are the classes with jobs.

    It stays as it is where it says all that a pool would.
    """
    if not is_job_queue(table):
        return policy
    if (knob := table.knob) and not knob.job_queue:
        key = "pools" if table.pools else "max_pools"
        fix = f"{knob.name} has no pools of workers. Remove {key}, or use a knob such as 'sidekiq'."
        raise document.error(["knob"], fix)
    queues = list(dict.fromkeys([*table.classes, *names]))
    with document.blaming("policy"):
        usual = _usual_pool(table, policy, queues)
    if table.pools:
        pools = _listed_pools(document, table, usual, names)
    elif usual.pick == "weights" and len(queues) == len(names):
        return policy
    else:
        pools = {ALL: usual}
    return _policy_of(document, table, _with_idle_weights(table, pools, names))


def _weight(table: StudyTable, name: str) -> float | None:
    given = table.classes.get(name)
    return (given.setting or given.weight) if given else None


def _usual_pool(table: StudyTable, policy: Policy, queues: list[str]) -> Pool:
    """What the file comes to if it has no [pools]. Equal queues keep the file's order."""
    weights = np.array([_weight(table, name) or 1.0 for name in queues])
    if pools := with_knobs_pools(policy, table.knob, queues, weights).pools:
        return pools[ALL]
    return one_pool(policy, queues, weights)


def _listed_pools(
    document: Document, table: StudyTable, usual: Pool, names: Sequence[str]
) -> dict[str, Pool]:
    if len(table.pools) > MAX_POOLS:
        raise InputError(f"{document.where}there are over {MAX_POOLS} pools, which is the limit.")
    pools = {name: _pool(document, table, name, usual) for name in table.pools}
    for name, pool in pools.items():
        for queue in (each for each in pool.queues if each not in usual.queues):
            # A log may lack a rare queue, so there only a near miss of a name is an error.
            if not table.logs or difflib.get_close_matches(queue, usual.queues, 1, _LIKELY_TYPO):
                fix = f"There is no queue {queue!r}. {suggest(queue, usual.queues)}"
                fix += " If it is right but has no jobs, give it an empty table under [classes]."
                raise document.error(["pools", name, "queues"], fix)
        if table.knob:
            with document.blaming("pools", name, "pick"):
                table.knob.require_pool(pool, len({*usual.queues, *listed_queues(pools)}))
    with document.blaming("pools"):
        membership(usual.queues, pools)
    return pools


def _pool(document: Document, table: StudyTable, name: str, usual: Pool) -> Pool:
    """A single pool may leave out its threads and queues."""
    given, is_alone = table.pools[name], len(table.pools) == 1
    if not name:
        raise document.error(["pools", name], "Give the pool a name.")
    if given.servers is None and not (is_alone and table.servers):
        raise document.error(["pools", name, "servers"], "Add its number of threads.")
    if given.queues is None and not is_alone:
        raise document.error(["pools", name, "queues"], 'Add a list, such as ["default"].')
    if (knob := table.knob) and (rules := knob.job_queue) and rules.poll:
        if given.poll == 0:
            fix = f'{knob.name} always polls. Give its interval, such as "100 ms".'
            raise document.error(["pools", name, "poll"], fix)
        if given.wakes not in (None, rules.wakes):
            raise document.error(["pools", name, "wakes"], f"{knob.name} decides this; remove it.")
    with document.blaming("pools", name):
        return Pool(
            servers=given.servers or usual.servers,
            queues=given.queues or usual.queues,
            pick=given.pick or (_likely_pick(table, given) if given.queues else usual.pick),
            poll=usual.poll if given.poll is None else given.poll,
            processes=given.processes,
            wakes=usual.wakes if given.wakes is None else given.wakes,
        )


def _likely_pick(table: StudyTable, given: PoolTable) -> str:
    """As the job queue itself would read such a list."""
    has_weights = any(_weight(table, name) for name in given.queues or ())
    rules = table.job_queue
    if has_weights and (rules is None or "weights" in rules.picks):
        return "weights"
    return rules.listed if rules else "order"


def _with_idle_weights(
    table: StudyTable, pools: dict[str, Pool], names: Sequence[str]
) -> dict[str, Pool]:
    idle = {name: _weight(table, name) for name in set(table.classes) - set(names)}
    weights = {name: max(round(weight), 1) for name, weight in idle.items() if weight}
    return {name: replace(pool, idle_weights=weights) for name, pool in pools.items()}


def _policy_of(document: Document, table: StudyTable, pools: dict[str, Pool]) -> Policy:
    """A scenario or a sweep that changes `servers` keeps the pools' proportions."""
    with document.blaming("servers"):
        policy = Policy.of_pools(pools)
        if table.servers and "servers" in document.changed_keys:
            return replace(policy, servers=table.servers)
    if table.servers not in (None, policy.servers):
        fix = (
            f"The pools have {policy.servers:,} threads in all. Make them agree, or remove servers."
        )
        raise document.error(["servers"], fix)
    if table.policy not in (None, policy.name):
        raise document.error(["policy"], "Each pool's pick says how it schedules; remove policy.")
    return policy


def pool_warnings(table: StudyTable, policy: Policy, names: Sequence[str]) -> list[str]:
    """About queues that have no jobs, an unlikely poll, and weights that no pool uses."""
    warnings = []
    idle = [name for name in listed_queues(policy.pools) if name not in names]
    if idle:
        warnings.append(
            f"The study has no jobs of {listed(idle)}. The settings still serve such jobs, but the "
            "figures assume that they stay rare."
        )
    if unchecked := [name for name in idle if name in table.classes and table.classes[name].sla]:
        warnings.append(f"With no jobs to judge by, the SLA of {listed(unchecked)} is not checked.")
    knob = table.knob
    if knob and knob.job_queue and not knob.job_queue.poll and longest_poll(policy.pools):
        warnings.append(
            f"The workers of {knob.name} wait on their queues, and do not usually poll. Remove "
            "poll unless yours do: it is an idle worker's sleep, not the interval at which "
            "scheduled jobs are checked."
        )
    gives_order = not table.pools and policy.name == LONE_POOLS["order"]
    is_unequal = len({_weight(table, name) or 1 for name in names}) > 1
    if is_unequal and policy.pools and policy.ignores_weights and not gives_order:
        warnings.append("The weights have no effect today, since no pool picks by weights.")
    return warnings
