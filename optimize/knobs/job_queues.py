"""What the knobs of job queues share."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from ...models import Policy, Pool
from ...models.policies.policy import LONE_POOLS
from ...models.policies.pools import ALL, listed_queues
from ...models.support.text import is_hidden, printable
from .knob import JobQueue, Knob, KnobUse, Snippet
from .ladder import Ladder

Writer = Callable[[Mapping[str, Pool], Mapping[str, int]], Snippet]
"""From the pools by label, and every listed queue's weight, to what to paste."""

_OTHER_QUEUES = (
    "These workers leave any other queue unserved, so check that the study lacks none that is "
    "rarely used."
)


def job_queue_knob(name: str, rules: JobQueue, write: Writer, usual_servers: str) -> Knob:
    """A knob whose weights, if it has any, are whole numbers.

    `usual_servers` says how many threads it runs by default, for a study that gives none.
    """
    return Knob(
        name=name,
        policies=tuple(LONE_POOLS[pick] for pick in rules.picks if pick in LONE_POOLS)[:1],
        default=1,
        legal=range(1, 1_000_001),
        # At every fetch they shuffle a list as long as the sum of the weights, so these stay small.
        ladders=(Ladder.whole(1000),),
        snippet=partial(_snippet, write),
        warnings=partial(_warnings, usual_servers),
        job_queue=rules,
    )


def _warnings(usual_servers: str, use: KnobUse) -> list[str]:
    if use.has_servers or not usual_servers:
        return []
    return [
        f"This study has one server, but {usual_servers} by default. Set servers to your number "
        "of threads."
    ]


def _snippet(write: Writer, settings: Mapping[str, int], policy: Policy) -> Snippet:
    pools = policy.pools or {ALL: Pool(policy.servers, list(settings), "weights")}
    weights = dict.fromkeys(listed_queues(pools), 1)
    for pool in pools.values():
        weights |= pool.idle_weights
    labelled = dict(zip(_labels(list(pools)), pools.values(), strict=True))
    found = write(labelled, weights | dict(settings))
    if any(pool.pick == "oldest" for pool in pools.values()):  # which names no queues
        return found
    return found._replace(condition=f"{found.condition} {_OTHER_QUEUES}")


def _labels(names: Sequence[str]) -> list[str]:
    """Pools' names, cut down to what is safe in a file's name, a comment and a shell."""
    labels = [re.sub(r"[^A-Za-z0-9]+", "_", name)[:40].strip("_") or "pool" for name in names]
    if len({each.lower() for each in labels}) == len(labels):
        return labels
    return [f"{label}_{number}" for number, label in enumerate(labels, start=1)]


def processes(pool: Pool) -> str:
    """As in "4 processes"."""
    return "1 process" if pool.processes == 1 else f"{pool.processes:,} processes"


def workers(pools: Mapping[str, Pool]) -> str:
    """What the model takes the workers to do."""
    total = sum(pool.servers for pool in pools.values())
    count = "one worker serves" if total == 1 else f"{total:,} workers in all serve"
    return f"{count} these queues and no others, and running jobs do not slow each other"


def about_processes(pools: Mapping[str, Pool], key: str) -> str:
    """That the setting `key` is for each process."""
    if any(pool.processes > 1 for pool in pools.values()):
        return f"{key} is for each process."
    return (
        f"{key} is for one process; if you run several, set processes under [pools] in the study."
    )


def about_names(pools: Mapping[str, Pool], forbidden: str, in_shell: bool = False) -> str:
    """A warning to go first, if some queue's name has what the pattern `forbidden` matches."""
    for name in listed_queues(pools):
        if re.search(forbidden, name) or (in_shell and any(map(is_hidden, name))):
            return (
                f"First rename the queue '{printable(name)}': these settings cannot express that "
                "name, so the queue would not be served. "
            )
    return ""
