"""A real scheduler's setting: its legal values, its policy, its snippet and its warnings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from ...models import Cpus, InputError, Policy, Pool
from ...models.errors import require_between, require_integer
from ...models.policy import LONE_POOLS
from ...models.pools import listed_queues
from ...models.support.arrays import Floats, Integers
from ...models.support.shipping import by_value
from ...models.workloads.classes import weight_vector
from .ladder import Ladder

_CLOSE_ENOUGH = 0.02


class Snippet(NamedTuple):
    """What to do with `code`, and when the predicted latencies hold."""

    instruction: str
    code: str
    condition: str


class KnobUse(NamedTuple):
    """How a study file uses the knob `name`: whether it sets servers, and unequal weights."""

    name: str
    has_servers: bool
    has_weights: bool


class JobQueue(NamedTuple):
    """What the pools of a job queue can do.

    Attributes
    ----------
    picks
        The rules that it has. The first is taken for today's where a study describes no pool.
    listed
        The rule of a pool whose queues are listed without weights.
    poll, wakes
        As in `Pool`, by default; 0 if it does not poll.
    oldest_takes_all
        Whether a pool that picks the oldest job must serve every queue.
    """

    picks: tuple[str, ...]
    listed: str = "order"
    poll: float = 0.0
    wakes: bool = False
    oldest_takes_all: bool = False


Arranged = tuple[Policy, Mapping[str, float], Mapping[str, int]]


class SharedCpus(NamedTuple):
    """What a knob of Linux's CPU scheduler can do. On several cores, each has its own run queue.

    Attributes
    ----------
    has_limits
        Whether a class may have a `cpu_limit`.
    tree_snippet
        Given if it has groups: what to paste, from the settings of the classes and of the groups.
    arrange
        Given if settings also reserve capacity, and decide where a class sits in a tree. From the
        settings by class and the policy, it gives the policy, weights and settings in force.
    """

    has_limits: bool = False
    tree_snippet: Callable[[Mapping[str, int], Mapping[str, int], Policy], Snippet] | None = None
    arrange: Callable[[Mapping[str, int], Policy], Arranged] | None = None


@dataclass(frozen=True, eq=False)
class Knob:
    """A real setting that stands for a weight.

    Attributes
    ----------
    policies
        What the scheduler really does; the first is the default.
    default, legal
        The setting's value when it is left alone, and its range.
    ladders
        Where to search, in order of preference.
    weight_of, settings_of
        The weight that a setting gives; and the settings for a ladder's rungs, one for each class.
    title
        The scheduler's own name for the setting, for tables; by default `name`.
    snippet
        From the settings by class and the policy, what to paste; by default a plain list.
    warnings
        What may be wrong with how a study file uses it.
    suggested
        Whether answers that have no knob offer this one.
    job_queue
        Given if the scheduler has pools of workers. Its snippet then reads `Policy.pools`.
    cpus
        Given if the scheduler is Linux's.
    """

    name: str
    policies: tuple[str, ...]
    default: int
    legal: range
    ladders: tuple[Ladder, ...]
    weight_of: Callable[[int], float]
    settings_of: Callable[[Integers], Sequence[int]]
    _: KW_ONLY
    title: str = ""
    snippet: Callable[[Mapping[str, int], Policy], Snippet] | None = None
    warnings: Callable[[KnobUse], Sequence[str]] | None = None
    suggested: bool = True
    job_queue: JobQueue | None = None
    cpus: SharedCpus | None = None

    @property
    def reserves(self) -> bool:
        """Whether larger settings cost capacity, so that the smallest that work are the best."""
        return bool(self.cpus and self.cpus.arrange)

    def __reduce__(self) -> tuple[Any, ...]:
        return by_value(self)

    def __repr__(self) -> str:
        return f"get_knob({self.name!r})"

    def weights(self, settings: Sequence[int]) -> Floats:
        """The weights that the scheduler derives from these settings."""
        what, least, most = f"A {self.name} setting", self.legal[0], self.legal[-1]
        checked = [require_integer(what, each, least, most) for each in settings]
        return np.array([self.weight_of(each) for each in checked], dtype=float)

    def settings_at(self, rungs: Integers) -> tuple[int, ...]:
        """The settings for a ladder's rungs, as plain integers."""
        return tuple(int(each) for each in self.settings_of(rungs))

    def nearest(
        self, weights: Sequence[float] | Floats, max_ratio: float = 1000
    ) -> tuple[int, ...]:
        """The plainest settings whose ratios are within 2% of `weights`; failing that, the closest.

        Ratios beyond `max_ratio`, or beyond the knob's range, are cut back to it.

        >>> from queuetune.optimize import get_knob
        >>> get_knob("sidekiq").nearest([0.75, 0.25]), get_knob("nice").nearest([3, 1])
        ((3, 1), (0, 5))
        """
        most = min(require_between("max_ratio", max_ratio, 1, math.inf), self.ladders[-1].reach)
        wanted = weight_vector([f"#{k + 1}" for k in range(len(weights))], weights)
        wanted = np.maximum(wanted, wanted.max() / most)
        ladder = self.ladders[-1]
        options = list(ladder.roundings(wanted, most))
        errors = np.array([np.ptp(np.log(ladder.weights[rungs] / wanted)) for rungs in options])
        # Whole ratios are kept exactly; odd nice levels that hit one do so by coincidence.
        exact = errors.min() <= 1e-9 and not ladder.geometric
        enough = 1e-9 if exact else max(_CLOSE_ENOUGH, errors.min())
        return self.settings_at(options[int(np.argmax(errors <= enough))])

    def can_run(self, policy: str) -> bool:
        """Whether the scheduler has the policy of that name, if only as a single pool."""
        picks = self.job_queue.picks if self.job_queue else ()
        return policy in (*self.policies, *map(LONE_POOLS.get, picks))

    def require_policy(self, policy: Policy) -> None:
        """Raise `InputError` unless the scheduler can run the policy."""
        picks = self.job_queue.picks if self.job_queue else ()
        self.require_cpus(policy.cpus)
        queues = listed_queues(policy.pools)
        for pool in policy.pools.values():
            self.require_pool(pool, len(queues))
        if policy.pools or self.can_run(policy.name):
            return
        if picks and "weights" not in picks:
            raise InputError(
                f"The knob {self.name!r} cannot schedule as {policy.name!r}: its workers pick by "
                f"{' or '.join(map(repr, picks))}. Remove the policy, or the knob."
            )
        real = " or ".join(map(repr, self.policies))
        raise InputError(
            f"The knob {self.name!r} schedules as {real}, not as {policy.name!r}, and weights "
            "tuned for one policy mislead under another. Remove the policy, or the knob."
        )

    def require_cpus(self, cpus: Cpus) -> None:
        """The same for groups and CPU limits."""
        if cpus.groups and not (self.cpus and self.cpus.tree_snippet):
            raise InputError(
                f"The knob {self.name!r} has no groups of your own. Remove the groups, or use the "
                "knob 'cgroup'."
            )
        if cpus.limits and not (self.cpus and self.cpus.has_limits):
            raise InputError(
                f"A cpu_limit needs a cgroup for each class, which the knob {self.name!r} does not "
                "have. Remove cpu_limit, or use the knob 'cgroup', 'docker' or 'kubernetes'."
            )

    def require_pool(self, pool: Pool, queue_count: int) -> None:
        """The same for one pool of a layout that has so many queues in all."""
        if (rules := self.job_queue) is None:
            raise InputError(
                f"The knob {self.name!r} has no pools of workers. Remove the pools, or use the "
                "knob of a job queue, such as 'sidekiq'."
            )
        if pool.pick not in rules.picks:
            raise InputError(
                f"The knob {self.name!r} cannot pick by {pool.pick!r}. Use "
                f"{' or '.join(map(repr, rules.picks))}."
            )
        if rules.oldest_takes_all and pool.pick == "oldest" and len(pool.queues) < queue_count:
            raise InputError(
                f"The knob {self.name!r} picks the oldest job only in a pool that serves every "
                "queue. List them all, or pick by 'order'."
            )
