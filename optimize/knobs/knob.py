"""A real scheduler's setting: its legal values, its policy, its snippet and its warnings."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...models import Cpus, InputError, Policy, Pool
from ...models.errors import require_between, require_integer
from ...models.policies.policy import LONE_POOLS
from ...models.policies.pools import listed_queues
from ...models.support.arrays import Floats, Integers
from ...models.support.shipping import by_value
from ...models.workloads.names import weight_vector
from ..problem.spaces import Configuration
from .ladder import Ladder

_CLOSE_ENOUGH = 0.02


class Snippet(NamedTuple):
    """Settings that are ready to paste, with what to do with them.

    Attributes
    ----------
    instruction : str
        Where `code` goes, or how to run it.
    code : str
        The commands or the configuration.
    condition : str
        What must be true of the real system for the predicted latencies to hold.

    Examples
    --------
    >>> from queuetune.studies import Snippet
    >>> Snippet("Put this in app.conf:", "slots = 3", "This holds on one core.").code
    'slots = 3'
    """

    instruction: str
    code: str
    condition: str


class KnobUse(NamedTuple):
    """How a study file uses the knob `name`: whether it sets servers, and unequal weights."""

    name: str
    has_servers: bool
    has_weights: bool


class JobQueue(NamedTuple):
    """What a job queue's pools of workers can do. Give one to a `Knob` as `job_queue`.

    A pool is a set of workers that serve the same list of queues. Its pick is the rule by which a
    free worker chooses its next job: "order", "weights", "oldest" or "turns", as in `Pool`.

    Attributes
    ----------
    picks : tuple of str
        The picks that the job queue offers. If a study describes no pool, the first is assumed
        to be the one in use today.
    listed : str
        The pick of a pool whose queues are listed without weights.
    poll : float
        Seconds that an idle worker sleeps, by default, between looks at its queues; 0 if workers
        do not poll.
    wakes : bool
        The `wakes` of each `Pool`: whether the end of a job cuts that sleep short.
    oldest_takes_all : bool
        Whether a pool that picks the oldest job must serve every queue.

    Examples
    --------
    >>> from queuetune.optimize import JobQueue, get_knob
    >>> JobQueue(picks=("weights", "order")) == get_knob("sidekiq").job_queue
    True
    """

    picks: tuple[str, ...]
    listed: str = "order"
    poll: float = 0.0
    wakes: bool = False
    oldest_takes_all: bool = False


Arranged = tuple[Policy, Mapping[str, float], Mapping[str, int]]


class SharedCpus(NamedTuple):
    """What a setting of Linux's CPU scheduler can do. Give one to a `Knob` as `cpus`.

    Under such a knob each core is modelled with its own queue of jobs, as in Linux.

    Attributes
    ----------
    has_limits : bool
        Whether a class may have a `cpu_limit`.
    tree_snippet : callable, optional
        Give it if classes can be put in nested groups. `tree_snippet(settings, group_settings,
        policy)` returns the `Snippet` to paste; both kinds of settings are integers by name.
    arrange : callable, optional
        Give it if settings also reserve capacity and decide which group a class is in, as CPU
        requests do in Kubernetes. `arrange(settings, policy)` returns the policy, the weights by
        class and the settings by class that are then in force.

    Examples
    --------
    >>> from queuetune.optimize import SharedCpus, get_knob
    >>> get_knob("docker").cpus == SharedCpus(has_limits=True)
    True
    """

    has_limits: bool = False
    tree_snippet: Callable[[Mapping[str, int], Mapping[str, int], Policy], Snippet] | None = None
    arrange: Callable[[Mapping[str, int], Policy], Arranged] | None = None


def _from_one(rungs: Integers) -> list[int]:
    return (rungs + 1).tolist()


@dataclass(frozen=True, eq=False)
class Knob:
    """A real scheduler's setting for each class. Most stand for a weight, as a nice level does.

    Given a knob, `tune` chooses only among values that the scheduler accepts. `get_knob` gives the
    built-in ones; build a `Knob` only for a scheduler of your own.

    Parameters
    ----------
    name : str
        What a study calls it, as in `knob = "nice"`.
    policies : tuple of str
        The names of the policies that describe what the scheduler does; the first is the default.
    default : int
        The setting's value when it is left alone.
    legal : range
        The values that the scheduler accepts.
    ladders : tuple of Ladder, optional
        The weights to search among, in order of preference. The last must reach the furthest. By
        default they are the whole numbers from 1 to the last legal value.
    weight_of : callable, optional
        `weight_of(setting)` returns the weight that one setting gives; by default the setting.
    settings_of : callable, optional
        `settings_of(rungs)` returns a setting for each class, from an integer array of shape
        (classes,) that holds each class's position on a ladder; by default 1 for the first.
    title : str
        The scheduler's own name for the setting, for tables; by default `name`.
    snippet : callable, optional
        `snippet(settings, policy)` returns the `Snippet` to paste, from the settings by class.
        By default they are printed as a plain list.
    warnings : callable, optional
        `warnings(use)` returns sentences on what may be wrong with how a study file uses the
        knob. `use` has the knob's `name`, and says whether the file `has_servers` and
        `has_weights` that differ.
    suggested : bool
        Whether an answer that has no knob offers this one.
    job_queue : JobQueue, optional
        Give it if the scheduler has pools of workers. `snippet` then reads `Policy.pools`.
    cpus : SharedCpus, optional
        Give it if the scheduler is Linux's.
    in_force : callable, optional
        Give it if the setting is no weight. `in_force(settings, policy)` returns the
        `Configuration` that the settings by class give, in place of any that `policy` has. `tune`
        then walks among the `legal` values.

    Examples
    --------
    A scheduler that gives each class from 1 to 8 slots:

    >>> from queuetune.optimize import Knob, Ladder
    >>> slots = Knob(
    ...     "slots",
    ...     policies=("dps",),
    ...     default=1,
    ...     legal=range(1, 9),
    ...     ladders=(Ladder.whole(8),),
    ...     weight_of=float,
    ...     settings_of=lambda rungs: rungs + 1,
    ... )
    >>> slots.nearest([0.6, 0.4])
    (3, 2)
    """

    name: str
    policies: tuple[str, ...]
    default: int
    legal: range
    ladders: tuple[Ladder, ...] = ()
    weight_of: Callable[[int], float] = float
    settings_of: Callable[[Integers], Sequence[int]] = field(default_factory=lambda: _from_one)
    _: KW_ONLY
    title: str = ""
    snippet: Callable[[Mapping[str, int], Policy], Snippet] | None = None
    warnings: Callable[[KnobUse], Sequence[str]] | None = None
    suggested: bool = True
    job_queue: JobQueue | None = None
    cpus: SharedCpus | None = None
    in_force: Callable[[Mapping[str, int], Policy], Configuration] | None = None

    def __post_init__(self) -> None:
        if not self.ladders:
            if not isinstance(self.legal, range) or self.default not in self.legal:
                raise InputError("A knob's legal values are a range that holds its default.")
            object.__setattr__(self, "ladders", (Ladder.whole(max(self.legal[-1], 1)),))

    @property
    def reserves(self) -> bool:
        """Whether larger settings cost capacity, so that the smallest that work are the best."""
        return bool(self.cpus and self.cpus.arrange)

    def __reduce__(self) -> tuple[Any, ...]:
        return by_value(self)

    def __repr__(self) -> str:
        return f"get_knob({self.name!r})"

    def weights(self, settings: Sequence[int]) -> Floats:
        """The weights that the scheduler derives from these settings.

        Parameters
        ----------
        settings : sequence of int
            One legal value for each class.

        Returns
        -------
        numpy.ndarray
            Shape (classes,). Only the ratios between weights matter.

        Raises
        ------
        InputError
            If a setting is not a whole number in the range `legal`.

        Examples
        --------
        >>> from queuetune.optimize import get_knob
        >>> get_knob("nice").weights([0, 5]).tolist()
        [1024.0, 335.0]
        """
        what, least, most = f"A {self.name} setting", self.legal[0], self.legal[-1]
        checked = [require_integer(what, each, least, most) for each in settings]
        return np.array([self.weight_of(each) for each in checked], dtype=float)

    def settings_at(self, rungs: Integers) -> tuple[int, ...]:
        """The settings that stand for positions on a ladder.

        Parameters
        ----------
        rungs : numpy.ndarray of int
            Shape (classes,): each class's position, counted from 0 at the lowest weight.

        Returns
        -------
        tuple of int
            One setting for each class.

        Examples
        --------
        >>> import numpy as np
        >>> from queuetune.optimize import get_knob
        >>> get_knob("nice").settings_at(np.array([19, 0]))
        (0, 19)
        """
        return tuple(int(each) for each in self.settings_of(rungs))

    def nearest(
        self, weights: Sequence[float] | Floats, max_ratio: float = 1000
    ) -> tuple[int, ...]:
        """Round weights to settings that the scheduler accepts.

        It gives the simplest settings whose ratios are within 2% of those of `weights`, or the
        closest if none are.

        Parameters
        ----------
        weights : sequence of float
            One weight above 0 for each class. Only their ratios matter.
        max_ratio : float
            The most that the largest weight may be, as a multiple of the smallest. Ratios beyond
            this, or beyond the knob's range, are cut back to it.

        Returns
        -------
        tuple of int
            One setting for each class.

        Examples
        --------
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
        """Whether the scheduler can run a policy, if only as a single pool of workers.

        Parameters
        ----------
        policy : str
            The policy's name, such as "dps".

        Returns
        -------
        bool
            True if it can.

        Examples
        --------
        >>> from queuetune.optimize import get_knob
        >>> get_knob("sidekiq").can_run("wfq"), get_knob("sidekiq").can_run("dps")
        (True, False)
        """
        picks = self.job_queue.picks if self.job_queue else ()
        return policy in (*self.policies, *map(LONE_POOLS.get, picks))

    def require_policy(self, policy: Policy) -> None:
        """Check that the scheduler can run a policy.

        Parameters
        ----------
        policy : Policy
            The policy, with any pools, groups and CPU limits.

        Raises
        ------
        InputError
            If it cannot; the message says what to change.
        """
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
            "tuned for one policy mislead under another. Remove the policy, or the knob, or use "
            f"the policy {self.policies[0]!r} with the same servers. If a log was written before "
            f"you used this knob, name it only as a flag: `queuetune tune --knob {self.name}`."
        )

    def require_cpus(self, cpus: Cpus) -> None:
        """Check that the scheduler has the groups and CPU limits that are asked for.

        Parameters
        ----------
        cpus : Cpus
            A policy's groups and CPU limits.

        Raises
        ------
        InputError
            If there are groups or limits, and the knob has none.
        """
        if cpus.groups and not (self.cpus and self.cpus.tree_snippet):
            raise InputError(
                f"The knob {self.name!r} cannot use the groups that the study defines. Remove the "
                "groups, or use the knob 'cgroup'."
            )
        if cpus.limits and not (self.cpus and self.cpus.has_limits):
            raise InputError(
                f"A cpu_limit needs a cgroup for each class, which the knob {self.name!r} does not "
                "have. Remove cpu_limit, or use the knob 'cgroup', 'docker' or 'kubernetes'."
            )

    def require_pool(self, pool: Pool, queue_count: int) -> None:
        """Check that the scheduler can run one pool of workers.

        Parameters
        ----------
        pool : Pool
            The pool.
        queue_count : int
            The number of different queues in all the pools together.

        Raises
        ------
        InputError
            If the knob has no pools, or cannot pick jobs as this one does.
        """
        rules = job_queue_of(self, "the pools")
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


def job_queue_of(knob: Knob, wanted_for: str) -> JobQueue:
    """What the knob's pools can do; an error that names what it is `wanted_for`, if it has none."""
    if knob.job_queue is None:
        raise InputError(
            f"The knob {knob.name!r} has no pools of workers. Remove {wanted_for}, or use the knob "
            "of a job queue, such as 'sidekiq'."
        )
    return knob.job_queue
